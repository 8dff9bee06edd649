"""Tells a frozen picture from a still road.

Stillness alone proves nothing, since a codec may leave an empty road unchanged for many frames. A picture
has frozen if the sensor's noise stops all at once, or if traffic stops dead all over the road. If a single
vehicle stops dead, the picture was frozen if that vehicle later vanishes from one frame to the next.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from vtrack.core.arrays import Flags, Floats, as_bytes
from vtrack.perception.registration.thumbnail import Layout, Thumbnail, block_means, percentile
from vtrack.perception.watch.frozen_start import FrozenStart

_MEMORY_S, _MIN_MEMORY_S = 10.0, 1.0
_MAX_STEP_S = 1.1
# An export may repeat a picture for the first time. After the second, even one vehicle is proof enough.
_MIN_STILL_S, _MAX_DOUBT_S = 0.3, 180.0
# In grey levels. A recorder that encodes a frozen picture again and again adds the codec's noise.
_MIN_NOISE, _CODEC_NOISE, _MOTION = 0.3, 0.9, 12.0
_STILL_NOISE_SHARE, _LIVE_NOISE_SHARE, _STEADY_NOISE_SHARE = 0.25, 0.5, 0.8
# A key frame of a frozen picture also brings some noise, but not in this many frames running.
_LIVE_FRAMES = 3
_MOVING_FRAMES, _MIN_MOVING_BLOCKS = 3, 3
# A vehicle that brakes moves fewer and fewer blocks.
_ABRUPT_SHARE, _MANY_MOVING_BLOCKS = 0.5, 25
_CROWD_OBJECTS, _CROWD_SHARE = 3, 0.1
# The empty road is the median of this many views that are this many seconds apart. The longer memory is for
# a vehicle that has waited, and then leaves.
_VIEWS = {0.9: 10, 15.0: 20}
_OCCUPIED_SHARE, _VANISHED_SHARE = 0.35, 0.2


@dataclass
class _Stop:
    """A picture that has stopped changing."""

    time_s: float
    live_noise: float  # more than this shows that the camera runs
    vehicle: Flags | None = None  # where the one vehicle stands, if that is the only evidence
    live_frames: int = 0


class FreezeWatch:
    """`frozen_s` is the time of the picture that is frozen, or None.

    A freeze that shows only as it ends sets it for the one frame after it.
    """

    def __init__(self, layout: Layout) -> None:
        self.frozen_s: float | None = None
        self.start = FrozenStart(_MIN_NOISE, _CODEC_NOISE)
        self._layout = layout
        self._previous: Thumbnail | None = None
        self._previous_s = -math.inf
        self._noises: deque[tuple[float, float]] = deque()
        self._motions: deque[Flags] = deque(maxlen=_MOVING_FRAMES)
        self._views = {every_s: deque[tuple[float, Floats]](maxlen=n) for every_s, n in _VIEWS.items()}
        self._stop: _Stop | None = None

    def update(self, thumbnail: Thumbnail, time_s: float) -> None:
        previous, previous_s = self._previous, self._previous_s
        self._previous, self._previous_s = thumbnail, time_s
        is_frozen = self._stop is not None and self.frozen_s is not None
        if previous is None or not (is_frozen or 0 < time_s - previous_s <= _MAX_STEP_S):
            self._forget()
            return
        change = cv2.absdiff(thumbnail.blocks, previous.blocks)
        spread = block_means(as_bytes(cv2.absdiff(thumbnail.samples, previous.samples)))
        # A change of exposure is no noise.
        noise = percentile((spread - change)[self._layout.scene], 50)
        moving = (change > _MOTION) & self._layout.road
        has_motion = bool(moving.any())
        self.start.update(previous_s, noise, has_motion)

        if self._stop is None and not has_motion:
            self._stop = self._new_stop(thumbnail, previous_s, noise)
        if not is_frozen:
            self.frozen_s = None
        if stop := self._stop:
            stop.live_frames = stop.live_frames + 1 if noise > stop.live_noise else 0
            if not has_motion and stop.live_frames < _LIVE_FRAMES:
                wait_s = _MIN_STILL_S if stop.vehicle is None else _MAX_DOUBT_S
                if time_s - stop.time_s >= wait_s and not stop.live_frames:
                    self.frozen_s = stop.time_s
                return
            is_proven = (
                not is_frozen and time_s - stop.time_s > _MAX_STEP_S and self._has_vanished(thumbnail, stop)
            )
            self._stop, self.frozen_s = None, stop.time_s if is_proven else None
        self._noises.append((time_s, noise))
        self._motions.append(moving)
        for every_s, views in self._views.items():
            if not views or time_s - views[-1][0] >= every_s:
                views.append((time_s, thumbnail.blocks))

    def _forget(self) -> None:
        self._stop = self.frozen_s = None
        self._noises.clear()
        self._motions.clear()
        for views in self._views.values():
            views.clear()

    def _new_stop(self, thumbnail: Thumbnail, time_s: float, noise: float) -> _Stop | None:
        usual = self._usual_noise(time_s)
        is_noisy = usual >= _MIN_NOISE
        has_hushed = is_noisy and noise < min(_STILL_NOISE_SHARE * usual, _CODEC_NOISE)
        is_quiet = noise < _CODEC_NOISE and not (is_noisy and noise > _STEADY_NOISE_SHARE * usual)
        if not (is_quiet and self._has_stopped_dead(thumbnail)):
            return _Stop(time_s, _LIVE_NOISE_SHARE * usual) if has_hushed else None
        trails = cv2.dilate(np.any(self._motions, axis=0).astype(np.uint8), np.ones((5, 5), np.uint8))
        objects = cv2.connectedComponents(trails)[0] - 1
        is_crowd = (
            objects >= _CROWD_OBJECTS or self._motions[-1].sum() > _CROWD_SHARE * self._layout.scene.sum()
        )
        vehicle = None if has_hushed or is_noisy or is_crowd else self._occupied(thumbnail) & (trails > 0)
        return _Stop(time_s, max(_LIVE_NOISE_SHARE * usual, _CODEC_NOISE), vehicle)

    def _usual_noise(self, time_s: float) -> float:
        """The noise that nearly all recent frames had. A freeze does not age them."""
        while self._noises and self._noises[-1][0] - self._noises[0][0] > _MEMORY_S:
            self._noises.popleft()
        if not self._noises or time_s - self._noises[0][0] < _MIN_MEMORY_S:
            return 0.0
        return sorted(noise for _, noise in self._noises)[len(self._noises) // 10]

    def _has_stopped_dead(self, thumbnail: Thumbnail) -> bool:
        """Whether something was in full motion over the last frames, and is still in the picture."""
        counts = [int(moving.sum()) for moving in self._motions]
        if len(counts) < _MOVING_FRAMES or min(counts) < _MIN_MOVING_BLOCKS:
            return False
        is_abrupt = max(counts[1:]) >= _ABRUPT_SHARE * counts[0] or counts[-1] >= _MANY_MOVING_BLOCKS
        is_blinking = all((earlier == later).all() for earlier, later in pairwise(self._motions))
        if is_blinking or not is_abrupt:
            return False
        return bool(self._occupied(thumbnail)[self._motions[-1]].mean() > _OCCUPIED_SHARE)

    def _has_vanished(self, thumbnail: Thumbnail, stop: _Stop) -> bool:
        return stop.vehicle is not None and self._occupied(thumbnail)[stop.vehicle].mean() < _VANISHED_SHARE

    def _occupied(self, thumbnail: Thumbnail) -> Flags:
        """The blocks that differ from the empty road."""
        roads = [
            np.median([view for _, view in views], axis=0) for views in self._views.values() if len(views) > 2
        ]
        if not roads:
            return np.zeros(thumbnail.blocks.shape, bool)
        return np.asarray(np.all([abs(thumbnail.blocks - road) > _MOTION for road in roads], axis=0))
