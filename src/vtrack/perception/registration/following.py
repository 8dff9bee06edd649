"""Decides from a camera's sightings where its calibrated view is, and which pose each frame is given."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.perception.registration.scene import Sighting
from vtrack.perception.registration.thumbnail import Layout, percentile

STEADY_PX = 0.3  # of a thumbnail

# The first time shows whether a mast sways. If it does, the mean of the second is the calibrated view.
_SETTLING_S, _SWAY_SETTLING_S = 3.0, 20.0
_MIN_DETOUR, _SWAY_REACH = 1.5, 2.0
# Shadows that creep can shift a match by nearly this much, so a smaller motion is left to the fine alignment.
_MIN_SHIFT_PX = 0.5
_ALIGNED_PX = 3.0  # of a frame: the sway that the fine alignment finds by itself
_SWAY_SAMPLES, _SWAY_MARGIN = 40, 1.5
_CALM_S = 3.0
_BACK_SHARE = 0.7  # a camera counts as back only well within the limit, so that the verdict does not flicker


class PoseFollower:
    """`homography` leads from the calibrated view to the latest picture. It is None while they are the same.

    `rest` is the transform of the calibrated view, once it is known, and `latest` that of the latest picture.
    """

    def __init__(self, layout: Layout, rest: Floats | None = None) -> None:
        self.rest = rest
        self.latest: Floats = np.eye(3)
        self.homography: Floats | None = None
        self.steps_px: deque[float] = deque(maxlen=_SWAY_SAMPLES)  # from each sighting to the next
        self._layout = layout
        self._settling: list[tuple[float, Floats]] = []
        self._latest_s = self._away_s = self._stirred_s = -math.inf

    @property
    def sway_px(self) -> float:
        """The usual step. A knock is a single step, and does not raise it."""
        return percentile(self.steps_px, 70) if self.steps_px else 0.0

    @property
    def has_view(self) -> bool:
        """Whether the first view has lasted, so that another one is no longer taken in its place."""
        return self.rest is not None or (bool(self._settling) and len(self._settling) > len(self._early()))

    @property
    def is_restless(self) -> bool:
        """Whether every frame needs a sighting of its own."""
        is_stirring = self.homography is not None and abs(self._latest_s - self._stirred_s) < _CALM_S
        return self._layout.airborne or is_stirring

    @property
    def is_at_rest(self) -> bool:
        """Whether the camera is in its calibrated view, and does not sway."""
        return self.rest is not None and self.homography is None and self.sway_px < STEADY_PX

    @property
    def from_rest(self) -> Floats:
        """The homography of the latest sighting, however slight."""
        return self.latest if self.rest is None else self.latest @ np.linalg.inv(self.rest)

    def update(self, sighting: Sighting, time_s: float) -> None:
        if sighting.transform is self.latest and math.isfinite(sighting.sd_px) and self.is_at_rest:
            self.steps_px.append(0.0)
            self._latest_s = time_s
            return
        layout, step_px = self._layout, self._layout.apart_px(sighting.transform, self.latest)
        if abs(time_s - self._latest_s) < _CALM_S:
            self.steps_px.append(step_px)
        if step_px > STEADY_PX or math.isinf(sighting.sd_px):
            self._stirred_s = time_s
        is_unbroken = 0 <= time_s - self._latest_s < _CALM_S
        self.latest, self._latest_s = sighting.transform, time_s
        if self.rest is None:
            self._settling.append((time_s, self.latest))
            if self._is_due_to_settle(time_s):
                self.settle()
        homography, held = self.from_rest, self.homography
        if layout.airborne:
            self.homography = homography
        elif math.isfinite(sighting.sd_px):
            sway_px = min(_MIN_SHIFT_PX + _SWAY_MARGIN * self.sway_px, _ALIGNED_PX / layout.factor)
            limit_px = (max(sway_px, _MIN_SHIFT_PX) + 2 * sighting.sd_px) * (
                1 if held is None else _BACK_SHARE
            )
            if layout.apart_px(homography, np.eye(3)) > limit_px:
                self._away_s = time_s
            elif held is None or not (is_unbroken and time_s - self._away_s < _CALM_S):
                self.homography = None
                return
            if held is None or layout.apart_px(homography, held) > sighting.sd_px:
                self.homography = homography

    def settle(self) -> None:
        """Fix the calibrated view: the mean of a sway, or else the first picture."""
        transforms = [transform for _, transform in self._settling]
        self.rest = transforms[0]
        if self._sways():
            # What follows a knock lies much further off than the sway of the first seconds.
            early = self._early()
            reach_px = _SWAY_REACH * max(self._layout.apart_px(each, early[0]) for each in early)
            near = [each for each in transforms if self._layout.apart_px(each, early[0]) <= reach_px]
            self.rest = np.mean(near, axis=0)

    def _is_due_to_settle(self, time_s: float) -> bool:
        elapsed_s = abs(time_s - self._settling[0][0])
        if elapsed_s < _SETTLING_S or len(self._settling) <= 2:
            return False
        return elapsed_s >= _SWAY_SETTLING_S or not (self.sway_px > STEADY_PX and self._sways())

    def _early(self) -> list[Floats]:
        first_s = self._settling[0][0]
        return [transform for time_s, transform in self._settling if abs(time_s - first_s) <= _SETTLING_S]

    def _sways(self) -> bool:
        """Whether the view went to and fro in the first seconds. A knock or a drift takes it one way."""
        early, apart_px = self._early(), self._layout.apart_px
        path_px = sum(apart_px(*pair) for pair in pairwise(early))
        return path_px > _MIN_DETOUR * max(apart_px(each, early[0]) for each in early)
