"""A scene written as a survey: site file, videos, calibrations and truth."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import Frame
from vtrack.geometry.road import crossings, inside
from vtrack.io.result_writer import TRAJECTORY_COLUMNS, VEHICLE_COLUMNS
from vtrack.io.site_writer import write_site
from vtrack.io.tables import output_folder
from vtrack.io.video_writer import write_video
from vtrack.site.model import Gate
from vtrack.tools.evaluation.truth import TRUE_TRAJECTORIES, TRUE_VEHICLES
from vtrack.tools.simulation.renderer import RenderedRecording
from vtrack.tools.simulation.scene import Scene

# How much of a vehicle shows changes slowly, and takes as long to find as a picture.
_VISIBILITY_STEP_S = 0.25


def write_survey(scene: Scene, folder: Path, advance: Callable[[float], None] = lambda share: None) -> Path:
    """Returns the site file. `advance` is told each share of the work that is done."""
    output_folder(folder)
    cameras = scene.site.cameras
    check_times_s = np.arange(0, scene.duration_s + _VISIBILITY_STEP_S, _VISIBILITY_STEP_S)

    def record(index: int) -> tuple[Floats, list[dict[int, float]]]:
        recording = RenderedRecording(scene, index)

        def counted() -> Iterator[Frame]:
            for frame in recording.frames():
                yield frame
                advance(1 / len(recording.times_s) / len(cameras))

        write_video(folder / f"{cameras[index].name}.mp4", counted(), scene.rate_hz)
        return recording.times_s, [recording.visible_shares(time_s) for time_s in check_times_s]

    with ThreadPoolExecutor() as pool:
        times_s, shares = zip(*pool.map(record, range(len(cameras))), strict=True)
    visible = np.max(
        [
            [[s.get(i, 0.0) for s in camera_shares] for i in range(len(scene.actors))]
            for camera_shares in shares
        ],
        axis=0,
    )
    _write_truth(scene, folder, times_s[0], [np.interp(times_s[0], check_times_s, row) for row in visible])
    return write_site(scene.site, folder)


def _write_truth(scene: Scene, folder: Path, times_s: Floats, visible: Sequence[Floats]) -> None:
    trajectories: list[Sequence[Any]] = [(*TRAJECTORY_COLUMNS, "visible")]
    vehicles: list[Sequence[Any]] = [VEHICLE_COLUMNS]
    for index, actor in enumerate(scene.actors):
        states = actor.states_at(times_s)
        present = (actor.times_s[0] <= times_s) & (times_s <= actor.times_s[-1])
        gates = _first_and_last_gate(states[present, :2], scene.site.gates)
        if scene.site.region_m is not None:
            present &= inside(states[:, :2], scene.site.region_m)
        if present.any():
            states[:, 2] = 180 - (180 - states[:, 2] * 180 / math.pi) % 360
            rows = np.column_stack([times_s, states, visible[index]])[present].round(3)
            trajectories += [(index + 1, *row) for row in rows.tolist()]
            vehicles.append((index + 1, actor.vehicle_class, *actor.size_m.tolist(), *gates))
    for name, table in ((TRUE_TRAJECTORIES, trajectories), (TRUE_VEHICLES, vehicles)):
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(table)


def _first_and_last_gate(positions_m: Floats, gates: Iterable[Gate]) -> tuple[str, str]:
    crossed = sorted((row, gate.name) for gate in gates for row in crossings(positions_m, gate.line_m)[0])
    return (crossed[0][1], crossed[-1][1]) if len(crossed) > 1 else ("", "")
