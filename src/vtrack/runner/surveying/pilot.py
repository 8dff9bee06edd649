"""Calibrates one camera and tracks a few minutes with it. Both stay on disk until the site is written."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from rich.progress import Progress

from vtrack.autocalibration.calibration import TrafficCalibration
from vtrack.core.arrays import Floats
from vtrack.core.console import console, progress_bars
from vtrack.core.errors import InputError
from vtrack.core.exchange import Body, Transit
from vtrack.core.parameters import Parameters
from vtrack.geometry.camera import Camera
from vtrack.io.atomic import write_whole
from vtrack.io.recordings import Reader, open_recordings
from vtrack.io.run_record import setting_of
from vtrack.io.setup import load_setup
from vtrack.io.watched import watched
from vtrack.runner.checkpoint import RESUME_FOLDER
from vtrack.runner.chunks.excerpt import Excerpt
from vtrack.runner.chunks.serialisation import pack, unpack
from vtrack.runner.chunks.start import ChunkStart
from vtrack.runner.self_calibration import calibrate_from_traffic, check_scale_suffices
from vtrack.runner.single_camera import track_alone
from vtrack.site.model import Site
from vtrack.survey.discovery.paths import MIN_PATH_M
from vtrack.survey.study import NOT_VEHICLES

PILOTS = "pilot_*.npz"

# A stretch is longer than a signal's cycle. Several cameras need more, as their clocks are not yet known.
_STRETCH_S, _SHARED_STRETCH_S, _MIN_STRETCH_S = 150.0, 240.0, 10.0
# Where in a recording the stretches begin, as shares of it, so that a quiet start does not decide.
_BEGINNINGS = (0.0, 0.5, 0.25, 0.75)
_AMPLE_VEHICLES = 40
_CAMERA_FIELDS = ("width", "height", "matrix", "lens_model", "distortion", "position_m", "rotation")


@dataclass(frozen=True, eq=False)
class Pilot:
    calibration: TrafficCalibration
    transits: list[Transit]
    spans_s: Floats  # (n, 2): the periods that were tracked


def pilots_of(site: Site, parameters: Parameters, folder: Path, knows_scale: bool = False) -> list[Pilot]:
    """`parameters` are resolved. Work that an earlier call left in `folder` is not done again.

    `knows_scale` says that the user gives a height or a length of the first camera.
    """
    alone = [replace(site, cameras=(camera,)) for camera in site.cameras]
    readers = [open_recordings(each, parameters.step_s)[0] for each in alone]
    pilots = []
    for each, reader in zip(alone, readers, strict=True):
        stretches_s = list(_stretches_s(reader, readers))
        path = folder / RESUME_FOLDER / PILOTS.replace("*", _key(each, parameters, stretches_s))
        pilot = _stored(path)
        with progress_bars() as bars:
            if pilot is None:
                _store(path, pilot := Pilot(_calibration(each, parameters, bars), [], np.zeros((0, 2))))
            if not (knows_scale and each is alone[0]):
                check_scale_suffices(pilot.calibration, each.cameras[0])
            if not len(pilot.spans_s):
                _store(path, pilot := _tracked(pilot, each, parameters, reader, stretches_s, bars))
        pilots.append(pilot)
    return pilots


def _stretches_s(reader: Reader, readers: Sequence[Reader]) -> Iterator[tuple[float, float]]:
    """As far as they can, all cameras take the same times."""
    first_s, last_s = max(each.first_s for each in readers), min(each.last_s for each in readers)
    length_s = _STRETCH_S if len(readers) == 1 else _SHARED_STRETCH_S
    if last_s - first_s < len(_BEGINNINGS) * length_s:
        first_s = first_s if first_s < last_s else reader.first_s
        starts_s = np.arange(first_s, reader.last_s - _MIN_STRETCH_S, length_s)[
            : len(_BEGINNINGS)
        ].tolist() or [first_s]
    else:
        starts_s = [first_s + round(share * (last_s - first_s)) for share in _BEGINNINGS]
    return ((start_s, min(start_s + length_s, reader.last_s)) for start_s in starts_s)


def _calibration(site: Site, parameters: Parameters, bars: Progress) -> TrafficCalibration:
    name = site.cameras[0].name
    console.print(f"Finding camera '{name}' from its traffic.")
    task = bars.add_task("Starting", total=None)
    found = calibrate_from_traffic(
        site, parameters, lambda text: bars.update(task, description=f"{name}: {text}")
    )
    bars.remove_task(task)
    return found


def _tracked(
    pilot: Pilot,
    site: Site,
    parameters: Parameters,
    reader: Reader,
    stretches_s: Sequence[tuple[float, float]],
    bars: Progress,
) -> Pilot:
    camera = replace(site.cameras[0], camera=pilot.calibration.camera)
    console.print(f"Following the traffic of '{camera.name}', to find its roads.")
    setup = load_setup(replace(site, cameras=(camera,)), parameters)
    transits: list[Transit] = []
    spans_s = []
    for first_s, last_s in stretches_s:
        task = bars.add_task(f"{camera.name}: {first_s:.0f} to {last_s:.0f} s", total=1)
        (recording,) = watched(setup.site, [reader], setup.parameters, last_s)
        excerpt = Excerpt(recording, ChunkStart(first_s if first_s > reader.first_s else None), last_s)
        tracked = track_alone(setup, camera, excerpt, partial(bars.advance, task))
        bars.remove_task(task)
        transits += [t for t in tracked if np.hypot(*np.ptp(t.positions_m, axis=0)) > MIN_PATH_M]
        spans_s.append((first_s, last_s))
        if sum(transit.body.vehicle_class not in NOT_VEHICLES for transit in transits) >= _AMPLE_VEHICLES:
            break
    return replace(pilot, transits=transits, spans_s=np.array(spans_s))


def _key(site: Site, parameters: Parameters, stretches_s: Sequence[tuple[float, float]]) -> str:
    footage = site.cameras[0].footage
    inputs = [setting_of(site, parameters), site.fleet, footage and footage.rate_hz, stretches_s]
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:16]


def _store(path: Path, pilot: Pilot) -> None:
    camera = {name: getattr(pilot.calibration.camera, name) for name in _CAMERA_FIELDS}
    write_whole(path, pack([vars(pilot.calibration) | {"camera": camera}, pilot.transits, pilot.spans_s]))


def _stored(path: Path) -> Pilot | None:
    with suppress(InputError, TypeError):
        found, transits, spans_s = unpack(path, (Transit, Body))
        return Pilot(TrafficCalibration(**found | {"camera": Camera(**found["camera"])}), transits, spans_s)
    return None
