"""Reads as much of a recording as it takes to find its camera from the traffic."""

from collections.abc import Callable

import numpy as np

from vtrack.autocalibration.calibration import MIN_VEHICLES, TrafficCalibration, calibration_from
from vtrack.autocalibration.observer import TrafficObserver, picture_of
from vtrack.autocalibration.passes import Passes
from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters
from vtrack.io.recordings import open_recordings
from vtrack.io.setup import load_setup
from vtrack.io.watched import WatchedRecording, watched
from vtrack.methods.interface import Setup
from vtrack.site.calibration.fleets import FLEETS
from vtrack.site.model import Site, SiteCamera

_STRETCH_S = 90.0
_PREVIEW_FRAMES = 40
_AMPLE_PASSES, _FEW_PASSES = 120, 12
# After the first number of stretches, the search goes on only while it has few passes.
_STRETCHES, _MAX_STRETCHES = 4, 12
_PROGRESS_STEP_S = 10.0
_MAX_SCALE_SD = 0.15
_MAX_MENDABLE_SCALE_SD = 0.25  # the roads are found by tracking at the traffic's own scale


def calibrate_from_traffic(
    site: Site, parameters: Parameters, progress: Callable[[str], None]
) -> TrafficCalibration:
    """Of the site's one camera, only the footage, the mask and the picture's size count."""
    (camera,) = site.cameras
    setup = load_setup(site, parameters)
    (reader,) = watched(site, open_recordings(site), setup.parameters)
    passes, edges_px = _observed(setup, reader, progress)
    found = None
    if passes:
        progress(f"fitting the camera to {len(passes)} vehicles")
        found = calibration_from(
            Passes.joined(passes), edges_px, picture_of(camera), setup.catalogue, FLEETS[site.fleet]
        )
    source = camera.video or camera.bag
    if found and not found.fits:
        raise InputError(
            f"{source}: its vehicles fit no ordinary lens over a flat road. If it is a fisheye, give its "
            "lens and four landmarks with `vtrack calibrate`."
        )
    if found and (found.scale_sd <= _MAX_SCALE_SD or _is_mendable(found)):
        return found
    cause = (
        _uncertainty_text(found)
        if found
        else f"fewer than {MIN_VEHICLES} vehicles drive through the picture in plain view"
    )
    detector = "" if setup.detector else "install a detector with `vtrack models`, "
    raise InputError(
        f"{source}: has too little traffic to calibrate the camera, as {cause}. "
        f"Give a longer or busier recording, {detector}or give four landmarks with `vtrack calibrate`."
    )


def check_scale_suffices(found: TrafficCalibration, camera: SiteCamera) -> None:
    """For a camera of which the user gives no height or length."""
    if found.scale_sd > _MAX_SCALE_SD:
        raise InputError(
            f"{camera.video or camera.bag}: {_uncertainty_text(found)}. Give a longer or busier recording, "
            "or give this video first, with --height or --length."
        )


def _is_mendable(found: TrafficCalibration) -> bool:
    """Whether a known height or length would make the scale sure enough."""
    return found.shape_sd <= _MAX_SCALE_SD and found.scale_sd <= _MAX_MENDABLE_SCALE_SD


def _uncertainty_text(found: TrafficCalibration) -> str:
    return f"its {found.vehicles} vehicles leave the scale uncertain by {found.scale_sd:.0%}"


def _observed(
    setup: Setup, reader: WatchedRecording, progress: Callable[[str], None]
) -> tuple[list[Passes], Floats]:
    """The passes, and the straight edges of the last stretch.

    After a quiet stretch the next one is further on, so that a night is crossed quickly.
    """
    passes: list[Passes] = []
    first_s = reader.first_s
    for count in range(1, _MAX_STRETCHES + 1):
        last_s = min(first_s + _STRETCH_S, reader.last_s)
        observer = TrafficObserver(setup.site.cameras[0], setup.parameters, setup.detector)
        observer.preview(reader.frames_near(np.linspace(first_s, last_s, _PREVIEW_FRAMES)))
        told_s = -np.inf
        for frame in reader.frames(observer.wants, first_s):
            so_far = len(passes) + len(observer.passes)
            if frame.time_s > last_s or so_far >= _AMPLE_PASSES:
                break
            if frame.time_s >= first_s:
                observer.process(frame)
            if frame.time_s >= told_s + _PROGRESS_STEP_S:
                told_s = frame.time_s
                progress(f"{so_far} vehicles after {told_s - reader.first_s:.0f} s of video")
        observer.close()
        passes += observer.passes
        if last_s >= reader.last_s or len(passes) >= (_FEW_PASSES if count >= _STRETCHES else _AMPLE_PASSES):
            break
        spare_s = (reader.last_s - last_s) / max(_MAX_STRETCHES - count, 1) - _STRETCH_S
        first_s = last_s + (max(spare_s, 0) if len(observer.passes) < _FEW_PASSES else 0)
    return passes, observer.edges_px
