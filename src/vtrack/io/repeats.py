"""Finds the pictures that an export has repeated to reach a higher frame rate.

A repeat shows no motion and has the wrong time. It cannot be told from a still road by itself, so the
test is made where something moves: repeats are the unchanged frames between changed ones.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, as_bytes
from vtrack.core.exchange import Frame
from vtrack.io.clips import LazyFrame

_THUMBNAIL_WIDTH_PX = 160
# In grey levels. Encoding a picture again changes it by less than motion does.
_MIN_MOTION, _CODING_NOISE = 12, 4
_MAX_REPEAT_SHARE = 0.25  # of the change that motion makes
_MAX_HOLD_S = 1.1
_BURST_S = 3.0
_MIN_BURSTS, _MAX_BURSTS, _BURST_EVERY_S = 3, 12, 20.0
# In a longer file the camera may slow down, as many do at night, so steady motion does not end the search.
_MAX_UNIFORM_S = 600.0
_MIN_HOLDS = 2
_MIN_STEADY_S = 0.6
_PLAIN_FRAMES = 12  # a burst ends early if so many frames in a row are new
_MIN_REPEATED_SHARE = 0.3
# A clock in the picture also changes at intervals, but stays in one place.
_MIN_TRAVEL_SHARE = 0.08


@dataclass(frozen=True)
class Cadence:
    rate_hz: float  # of new pictures
    longest_hold_s: float


def find_cadence(frames_from: Callable[[float], Iterable[LazyFrame]], length_s: float) -> Cadence | None:
    """Look at a few bursts of frames. Returns None unless pictures are repeated."""
    count = int(np.clip(length_s / _BURST_EVERY_S, _MIN_BURSTS, _MAX_BURSTS))
    seen_s = -np.inf
    for from_s in np.linspace(0, length_s, count, endpoint=False).tolist():
        times_s, thumbnails = _burst(frames_from(from_s), seen_s)
        if len(times_s) <= _MIN_HOLDS:
            continue
        seen_s = times_s[-1]
        differences = [cv2.absdiff(earlier, later) for earlier, later in pairwise(thumbnails)]
        changes = np.array([difference.max() for difference in differences], float)
        moves = np.flatnonzero(changes >= _MIN_MOTION)
        steps = [(a, b) for a, b in pairwise(moves) if times_s[b] - times_s[a] <= _MAX_HOLD_S]
        holds = [
            (a, b)
            for a, b in steps
            if b > a + 1 and changes[a + 1 : b].max() < _MAX_REPEAT_SHARE * min(changes[a], changes[b])
        ]
        moving_s = sum(times_s[b] - times_s[a] for a, b in steps)
        repeated_s = sum(times_s[b] - times_s[a + 1] for a, b in holds)
        if len(holds) >= _MIN_HOLDS and repeated_s >= _MIN_REPEATED_SHARE * moving_s:
            places = [cv2.minMaxLoc(differences[move])[3] for move in np.unique(holds)]
            if np.ptp(places, axis=0).max() >= _MIN_TRAVEL_SHARE * thumbnails[0].shape[1]:
                return Cadence(len(steps) / moving_s, max(times_s[b] - times_s[a] for a, b in holds))
        elif moving_s >= _MIN_STEADY_S and not holds and length_s < _MAX_UNIFORM_S:
            break
    return None


def without_repeats(lazy_frames: Iterable[LazyFrame], cadence: Cadence) -> Iterator[LazyFrame]:
    """Leave out the repeats. Where nothing has moved for a while, all frames are kept."""
    previous: Bytes | None = None
    recent: deque[tuple[float, float]] = deque()
    for lazy in lazy_frames:
        if (frame := lazy.convert(lazy.time_s)) is None:
            continue
        thumbnail, is_repeat = _thumbnail(frame), False
        if previous is not None and previous.shape == thumbnail.shape:
            while recent and lazy.time_s - recent[0][0] > cadence.longest_hold_s:
                recent.popleft()
            change = float(cv2.absdiff(previous, thumbnail).max())
            motion = max((earlier for _, earlier in recent), default=0.0)
            is_repeat = motion > _CODING_NOISE and change < min(_MIN_MOTION, _MAX_REPEAT_SHARE * motion)
            recent.append((lazy.time_s, change))
        previous = thumbnail
        if not is_repeat:
            yield LazyFrame(lazy.time_s, _converter(frame))


def _converter(frame: Frame) -> Callable[[float], Frame]:
    return lambda time_s: replace(frame, time_s=time_s)


def _burst(lazy_frames: Iterable[LazyFrame], after_s: float) -> tuple[list[float], list[Bytes]]:
    times_s: list[float] = []
    thumbnails: list[Bytes] = []
    all_move, any_moves = True, False
    for lazy in takewhile(lambda lazy: not times_s or lazy.time_s <= times_s[0] + _BURST_S, lazy_frames):
        if lazy.time_s > after_s and (frame := lazy.convert(lazy.time_s)) is not None:
            thumbnail = _thumbnail(frame)
            if thumbnails and thumbnail.shape != thumbnails[0].shape:
                break
            if thumbnails:
                moves = bool(cv2.absdiff(thumbnails[-1], thumbnail).max() >= _MIN_MOTION)
                all_move, any_moves = all_move and moves, any_moves or moves
            times_s.append(lazy.time_s)
            thumbnails.append(thumbnail)
            seen_s = lazy.time_s - times_s[0]
            if all_move and len(times_s) > _PLAIN_FRAMES and seen_s > _MIN_STEADY_S:
                break
            if not any_moves and seen_s > _MAX_HOLD_S:
                break
    return times_s, thumbnails


def _thumbnail(frame: Frame) -> Bytes:
    height, width = frame.luma.shape
    factor = max(width // _THUMBNAIL_WIDTH_PX, 1)
    picture = frame.luma[: height // factor * factor, : width // factor * factor]
    # OpenCV is many times quicker at halving than at any other factor.
    while factor > 1:
        step = factor if factor % 2 else 2
        size, factor = (picture.shape[1] // step, picture.shape[0] // step), factor // step
        picture = as_bytes(cv2.resize(picture, size, interpolation=cv2.INTER_AREA))
    return picture
