"""A finished result: the site's own frames, labelled with the vehicles that were tracked in them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from vtrack.core.errors import InputError
from vtrack.core.exchange import PARKED, Frame
from vtrack.geometry.camera import Camera
from vtrack.io.pose_table import with_stored_poses
from vtrack.io.recordings import Reader, open_recordings
from vtrack.io.result_reader import read_parked, read_record
from vtrack.io.result_writer import RECORD
from vtrack.methods.training.examples import Labelled
from vtrack.methods.training.placed import placed_labels
from vtrack.site.files.loader import load_site
from vtrack.site.files.sources import Sources
from vtrack.site.files.terrain import require_flat
from vtrack.site.model import SiteCamera
from vtrack.survey.files.study_reader import read_study
from vtrack.survey.study import NOT_VEHICLES, Study

MAX_FRAMES = 600

_SHORTEST_STEP_S = 0.4
_MISLEADING_DOUBTS = {"poor_fit", "difficult_scene", "camera_moved", "mostly_hidden", PARKED}


def read_result_frames(folder: Path) -> Iterator[Labelled]:
    """Frames that are spread over the recording, in order of time. The user's corrections count."""
    study = read_study(folder)
    site_file, bag = _inputs(folder / RECORD)
    if not study.transits:
        raise InputError(f"{folder}: holds no vehicle to learn from. Give the result of a busier recording.")
    site = load_site(site_file, Sources(bag))
    require_flat(site, "training", "Give the result of another site")
    # The positions belong to the calibration that the run had.
    cameras = {entry.name: entry for entry in with_stored_poses(study.site, folder).cameras}
    views = []
    for entry, reader in zip(site.cameras, open_recordings(site), strict=True):
        calibrated = cameras.get(entry.name)
        if calibrated is None or (calibrated.camera.width, calibrated.camera.height) != (
            entry.camera.width,
            entry.camera.height,
        ):
            raise InputError(f"{site_file}: camera '{entry.name}' has changed since {folder}. Run it again.")
        views.append((calibrated, reader))
    # Without a label, a parked vehicle would be learned as background.
    return _frames(replace(study, transits=(*study.transits, *read_parked(folder))), views)


def _inputs(path: Path) -> tuple[Path, Path | None]:
    """The site file, and the bag if all frames came from one."""
    record = read_record(path)
    if not record["completed"]:
        raise InputError(f"{path}: the run was stopped before its end. Finish it, or give another result.")
    try:
        roles = [(entry["role"], Path(entry.get("path", ""))) for entry in record["inputs"]]
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: its 'inputs' are damaged. Restore it, or run the site again.") from None
    sites, bags = ([file for role, file in roles if role == wanted] for wanted in ("site", "bag"))
    if not sites:
        raise InputError(f"{path}: names no site file. Give a result of 'vtrack run'.")
    if not sites[0].is_file():
        raise InputError(f"{path}: its site file {sites[0]} is gone. Put it back, or run the site again.")
    return sites[0], bags[0] if len(bags) == len(record["cameras"]) and len(set(bags)) == 1 else None


def _frames(study: Study, views: list[tuple[SiteCamera, Reader]]) -> Iterator[Labelled]:
    spans_s = np.array([transit.times_s[[0, -1]] for transit in study.transits])
    step_s = max(_SHORTEST_STEP_S, (study.span_s[1] - study.span_s[0]) * len(views) / MAX_FRAMES)
    times_s = np.arange(*study.span_s, step_s).tolist()
    feeds = [(camera, reader.frames_near(times_s, exact=True)) for camera, reader in views]
    for _ in times_s:
        for camera, frames in feeds:
            if (frame := next(frames, None)) and not study.interrupted(frame.time_s, frame.time_s):
                present = np.flatnonzero((spans_s[:, 0] <= frame.time_s) & (frame.time_s <= spans_s[:, 1]))
                yield _labelled(study, present.tolist(), camera.at(frame.time_s), frame)


def _labelled(study: Study, present: list[int], camera: Camera, frame: Frame) -> Labelled:
    transits = [study.transits[k] for k in present]
    poses = [
        np.interp(frame.time_s, transit.times_s, column)
        for transit in transits
        for column in (*transit.positions_m.T, np.unwrap(transit.headings_rad))
    ]
    classes = [transit.body.vehicle_class for transit in transits]
    sizes_m = np.reshape([transit.body.size_m for transit in transits], (-1, 3))
    labels = tuple(
        replace(label, difficult=True)
        if classes[k] in NOT_VEHICLES or _MISLEADING_DOUBTS.intersection(transits[k].doubts)
        else label
        for k, label in placed_labels(camera, classes, np.reshape(poses, (-1, 3)), sizes_m).items()
    )
    return Labelled(bgr=frame.to_bgr(), labels=labels, camera=camera, labelled_m=study.site.region_m)
