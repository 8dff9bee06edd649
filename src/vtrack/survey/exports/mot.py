"""MOTChallenge: for each camera, the box round each vehicle's shape in every frame."""

import json
import math

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.core.exchange import BEND, SIZE, STATE_SIZE, Transit
from vtrack.core.parameters import Parameters
from vtrack.geometry.shapes import Catalogue
from vtrack.io.file_names import file_stems
from vtrack.io.pose_table import POSES, with_stored_poses
from vtrack.io.result_reader import read_record
from vtrack.io.result_writer import FRAME_RATES, RECORD, timestamps_path
from vtrack.site.files.classes import load_catalogue
from vtrack.site.files.timestamps import load_timestamps
from vtrack.site.model import SiteCamera
from vtrack.survey.exports.job import ExportJob
from vtrack.survey.resampling import resampled

# A vehicle with less of its box in the picture is left out.
_MIN_SHARE_INSIDE = 0.1
_BOX = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (0, 1)])


def write(job: ExportJob) -> None:
    if not job.study.site.cameras:
        raise InputError(f"{job.result / RECORD}: holds no cameras, which boxes need. Track the site again.")
    catalogue = load_catalogue(Parameters())
    cameras = _posed_cameras(job)
    frame_times_s = [_frame_times_s(job, camera.name) for camera in cameras]
    # Ids start at 1 in this format.
    shift = max(0, 1 - min((transit.vehicle_id for transit in job.study.transits), default=1))
    names = list(file_stems(camera.name for camera in job.study.site.cameras).values())
    for name, site_camera, times_s in zip(names, cameras, frame_times_s, strict=True):
        camera = site_camera.camera
        blocks = [_rows(transit, times_s, site_camera, catalogue) for transit in job.study.transits]
        rows = np.concatenate([np.empty((0, 6)), *blocks]) + np.array([0, shift, 0, 0, 0, 0])
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        np.savetxt(job.path(f"{name}.txt"), rows, "%d,%d,%.2f,%.2f,%.2f,%.2f,1,-1,-1,-1")
        rate_hz = (len(times_s) - 1) / np.ptp(times_s) if len(times_s) > 1 else 1
        facts = {"name": name, "frameRate": f"{rate_hz:.5g}", "seqLength": len(times_s)}
        facts |= {"imWidth": camera.width, "imHeight": camera.height}
        lines = ["[Sequence]", *(f"{key}={value}".replace("%", "%%") for key, value in facts.items())]
        job.path(f"{name}/seqinfo.ini").write_text("\n".join(lines) + "\n", encoding="utf-8")
    job.path("seqmap.txt").write_text("\n".join(["name", *names]) + "\n", encoding="utf-8")


def _posed_cameras(job: ExportJob) -> tuple[SiteCamera, ...]:
    if read_record(job.result / RECORD).get("camera_moves") and not (job.result / POSES).is_file():
        raise InputError(
            f"{job.result / POSES}: is missing, and boxes need it, as a camera moved. "
            "Track the recording with 'vtrack run'."
        )
    return with_stored_poses(job.study.site, job.result).cameras


def _frame_times_s(job: ExportJob, camera: str) -> Floats:
    if not job.rate_hz and (path := timestamps_path(job.result, camera, job.study.site)).is_file():
        return load_timestamps(path, camera, None)
    recorded = read_record(job.result / RECORD)["cameras"].get(camera, {})
    rates = job.result / FRAME_RATES
    recorded_hz = json.loads(rates.read_bytes()).get(camera) if rates.is_file() else None
    rate_hz = job.rate_hz or recorded_hz
    if not rate_hz:
        raise InputError(f"{job.result}: has no frame rate for camera {camera!r}. Give --rate.")
    spans_s = recorded.get("stretches_s") or [job.study.span_s]
    first_s, last_s = spans_s[0][0], spans_s[-1][1]
    count = math.floor((last_s - first_s) * rate_hz + 0.5) + 1
    if rate_hz == recorded_hz:
        count = max(count, recorded["frames_read"] or 0)
    return np.asarray(first_s + np.arange(count) / rate_hz)


def _rows(transit: Transit, times_s: Floats, site_camera: SiteCamera, catalogue: Catalogue) -> Floats:
    """Frame, id, left, top, width and height; frames and pixels count from 1."""
    frames = np.arange(*np.searchsorted(times_s, transit.times_s[[0, -1]] + (-1e-3, 1e-3)))
    if not len(frames):
        return np.empty((0, 6))
    path, camera = resampled(transit, times_s[frames]), site_camera.camera
    vertices_m = camera.ground.placed(_vertices_m(path, catalogue), path.positions_m)
    pixels = site_camera.project_at(path.times_s, vertices_m) + 0.5
    whole = np.stack([np.fmin.reduce(pixels, axis=1), np.fmax.reduce(pixels, axis=1)])
    low, high = whole.clip(0, (camera.width, camera.height))
    area = (high - low).prod(axis=1)
    shown = (area > 1) & (area >= _MIN_SHARE_INSIDE * (whole[1] - whole[0]).prod(axis=1))
    return np.column_stack([frames + 1, np.full(len(frames), transit.vehicle_id), low + 1, high - low])[shown]


def _vertices_m(transit: Transit, catalogue: Catalogue) -> Floats:
    """Return the shape's vertices (times, vertices, 3).

    A shape outside the built-in catalogue becomes a box.
    """
    states = np.zeros((len(transit.times_s), STATE_SIZE))
    states[:, SIZE], states[:, BEND] = transit.body.size_m, transit.bends_rad
    try:
        shape = catalogue.index(transit.body.shape)
    except ValueError:
        local_m = np.tile(_BOX * transit.body.size_m, (len(states), 1, 1))
    else:
        _, firsts, which = np.unique(states[:, BEND].round(2), return_index=True, return_inverse=True)
        local_m = np.array(
            [np.concatenate(catalogue.placed_parts(shape, state)) for state in states[firsts]]
        )[which]
    places = (local_m[..., 0] + 1j * local_m[..., 1]) * np.exp(1j * transit.headings_rad)[:, None]
    places += (transit.positions_m @ (1, 1j))[:, None]
    return np.stack([places.real, places.imag, local_m[..., 2]], axis=-1)
