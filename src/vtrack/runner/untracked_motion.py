"""Looks at the periods in which a camera yielded no track, to tell an empty road from a blind tracker."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np

from vtrack.core.arrays import Flags, Floats
from vtrack.core.exchange import Frame, Transit
from vtrack.core.scheduling import usable_cores
from vtrack.geometry.coverage import car_size
from vtrack.io.recordings import Reader
from vtrack.io.run_record import SceneWarning
from vtrack.io.video import VideoReader
from vtrack.site.model import Site, SiteCamera

WARNING = (
    "the picture shows motion, but no vehicle was tracked. Unless that was not traffic, check the "
    "calibration and the region with 'vtrack check', the frame rate and the light"
)

_MIN_TRAVEL_M = 2.0
_LONG_SILENCE_S = 300.0
_MAX_SILENCES, _SAMPLES = 12, 16
_APART_S, _AFTER_KEY_S = 0.5, 2.0
_MIN_MOVING_SHARE = 0.18
_GRID_COLUMNS = 160
_MIN_CHANGE = 18  # grey levels
# The share of the picture in one patch of change: from a distant car to where it is the light that changed.
_PATCH_SHARES = (0.001, 0.4)


def untracked_motion(
    site: Site, readers: Sequence[Reader], transits: Sequence[Transit]
) -> list[SceneWarning]:
    """Check a recording without any track, and each silence of five minutes or more."""
    moving = [t for t in transits if len(t.times_s) and np.ptp(t.positions_m, axis=0).max() > _MIN_TRAVEL_M]

    def of_camera(camera: SiteCamera, reader: Reader) -> list[SceneWarning]:
        silences_s = _silences_s(moving, reader) if moving else [(reader.first_s, reader.last_s)]
        # Without any track the calibration is in doubt, and with it where the road lies in the picture.
        return [
            SceneWarning(camera=camera.name, text=WARNING, first_s=first_s, last_s=last_s)
            for first_s, last_s in silences_s
            if _moves(reader, first_s, last_s, _watched(site, camera, anywhere=not moving))
        ]

    with ThreadPoolExecutor(usable_cores()) as pool:
        found = list(pool.map(of_camera, () if site.on_vehicle else site.cameras, readers))
    return [warning for warnings in found for warning in warnings]


def _silences_s(transits: Sequence[Transit], reader: Reader) -> list[tuple[float, float]]:
    spans_s = np.array(sorted(transit.times_s[[0, -1]].tolist() for transit in transits))
    firsts_s = np.append(reader.first_s, np.maximum.accumulate(spans_s[:, 1])).clip(reader.first_s)
    lasts_s = np.append(spans_s[:, 0], reader.last_s).clip(max=reader.last_s)
    longest = np.sort(np.argsort(firsts_s - lasts_s)[:_MAX_SILENCES])
    return [
        (float(firsts_s[k]), float(lasts_s[k]))
        for k in longest
        if lasts_s[k] - firsts_s[k] >= _LONG_SILENCE_S
    ]


def _watched(site: Site, camera: SiteCamera, *, anywhere: bool) -> Flags:
    """The cells of a coarse grid over the picture in which motion counts."""
    lens = camera.camera
    rows = max(round(_GRID_COLUMNS * lens.height / lens.width), 1)
    across, down = (
        ((np.arange(count) + 0.5) * side / count).astype(int)
        for count, side in ((_GRID_COLUMNS, lens.width), (rows, lens.height))
    )
    watched = (
        np.ones((rows, _GRID_COLUMNS), bool) if camera.mask is None else ~camera.mask[np.ix_(down, across)]
    )
    if anywhere:
        return watched
    places_m: Floats = lens.on_ground(np.dstack(np.meshgrid(across, down)).astype(float), 0.75)[:, :2]
    on_road = np.isfinite(places_m[:, 0])
    on_road[on_road] = site.domain().reports(places_m[on_road]) & (car_size(lens, places_m[on_road]) >= 1)
    return np.asarray(watched & on_road.reshape(watched.shape))


def _moves(reader: Reader, first_s: float, last_s: float, watched: Flags) -> bool:
    apart_s = max(_APART_S, 1.01 / reader.rate_hz)
    found = 0
    for due_s in np.linspace(first_s, last_s - apart_s, 2 * _SAMPLES + 1)[1::2].tolist():
        key_s = reader.key_time_s(due_s) if isinstance(reader, VideoReader) else due_s
        # All frames since the key frame must be decoded, so a time nearer to that saves work.
        is_near = 0 <= due_s - key_s < (last_s - first_s) / _SAMPLES and key_s >= first_s
        time_s = key_s + (due_s - key_s) % _AFTER_KEY_S if is_near else due_s
        frames = list(reader.frames_near([time_s, time_s + apart_s], exact=True))
        found += len(frames) == 2 and _differ(frames, watched)
    return found >= _MIN_MOVING_SHARE * _SAMPLES


def _differ(frames: Sequence[Frame], watched: Flags) -> bool:
    before, after = (
        cv2.resize(frame.luma, watched.shape[::-1], interpolation=cv2.INTER_AREA).astype(float)
        for frame in frames
    )
    changed = (abs(after - before - np.median(after - before)) > _MIN_CHANGE) & watched
    # Opening removes noise, rain, and the edges that a shaking camera moves.
    patches = cv2.morphologyEx(changed.astype(np.uint8), cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    areas = cv2.connectedComponentsWithStats(patches)[2][1:, cv2.CC_STAT_AREA]
    return bool(_PATCH_SHARES[0] <= areas.max(initial=0) / watched.size and changed.mean() < _PATCH_SHARES[1])
