"""Decides whether a camera shows its calibrated scene, is covered, or looks elsewhere."""

import math
from collections import deque
from copy import deepcopy

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.perception.registration.following import STEADY_PX, PoseFollower
from vtrack.perception.registration.reference import Reference
from vtrack.perception.registration.scene import SceneMemory, Sighting
from vtrack.perception.registration.steadiness import Edges
from vtrack.perception.registration.thumbnail import Layout, Thumbnail, percentile
from vtrack.perception.watch.coverage import ViewCoverage
from vtrack.perception.watch.reasons import COVERED, ELSEWHERE

CHECK_EVERY_S = 0.5
# An uncorrected move is lasting after the first time or, if it is small and the camera still sways, after the
# second. It counts from at most the first time ago, as the vehicles before that may already be reported.
LASTING_S, SMALL_LASTING_S = 3.0, 8.0

_MATCH_EVERY_S = 10.0  # even if a camera is plainly steady
_MIN_TURN_DEG = 0.4
_MIN_SHIFT_LIMITS_PX = (1.0, 2.5)  # of a thumbnail, for very wide and very long lenses
_UNREST_DECAY = 0.9  # from one check to the next
_CONTRAST_SAMPLES = 40
_SWAY_MARGIN = 1.5
_MAX_BLUR_S = 2.0
_ELSEWHERE_SHARE, _MAX_STEP_SHARE = 0.35, 0.2  # of the picture's width
# The light may change beyond recognition in a longer pause.
_LONG_PAUSE_S = 600.0

# In grey levels.
_BLANK_CONTRAST, _MIN_SCENE_CONTRAST, _NOISE_CONTRAST = 2.0, 1.0, 0.4
_COVERED_CONTRAST_SHARE = 0.25
_DARK, _DUSK_STEP, _HEADLIGHT_CHANGE, _SUDDEN_CHANGE = 40.0, 8.0, 30.0, 6.0
_MIN_HEADLIGHT_S = 1.0
# A cover hides this share of the road's texture and of the picture, for longer than a passing lorry does.
_HIDDEN_SHARE, _MIN_HIDDEN_SHARE, _MIN_HIDDEN_S = 0.5, 0.1, 2.0
_TEXTURE_GROWTH = 1.02


def is_blank(thumbnail: Thumbnail, layout: Layout) -> bool:
    return thumbnail.contrast(layout.scene, 99.5) < _BLANK_CONTRAST


class ViewWatch:
    """`blind` is why the latest picture does not show the road, or empty.

    `moved_s` is the time since which the camera has been out of its calibrated pose, or None.
    That counts only if the watch is not `correcting`, or if the pose is unknown.
    `is_exact` says that the first picture is the calibrated view itself, even if the camera sways.
    """

    def __init__(self, layout: Layout, coverage: ViewCoverage, correcting: bool, is_exact: bool) -> None:
        self.blind = ""
        self.moved_s: float | None = None
        self.hidden_s: float | None = None  # since when most of the road has been hidden
        self.memory: SceneMemory | None = None
        self.follower = PoseFollower(layout)
        self._layout, self._coverage = layout, coverage
        self._correcting, self._is_exact = correcting, is_exact
        self._min_shift_px = float(
            np.clip(math.radians(_MIN_TURN_DEG) * layout.focal_px, *_MIN_SHIFT_LIMITS_PX)
        )
        self._road_contrasts: deque[float] = deque(maxlen=_CONTRAST_SAMPLES)
        self._texture: Floats | None = None
        self._changed_s: float | None = None  # since when the pose has contradicted `moved_s`
        self._checked: Thumbnail | None = None
        self._checked_s = self._matched_s = -math.inf
        self._unrest: Floats = np.zeros(
            layout.scene.shape, np.float32
        )  # how much each block has lately changed
        self._edges: Edges | None = None  # of the picture that was last matched
        self._sighting: Sighting | None = None  # in that picture
        self._seen_s, self._seen_brightness = -math.inf, math.inf
        self._lit_s, self._is_night = 0.0, False

    @property
    def is_settled(self) -> bool:
        return self.follower.rest is not None

    @property
    def is_following(self) -> bool:
        """Whether the scene was in sight at the last check."""
        return self.is_settled and not self.blind and not self._is_night

    @property
    def homography(self) -> Floats | None:
        """By which the latest frame is to be corrected, if at all."""
        return self.follower.homography if self._correcting else None

    @property
    def uncorrected_px(self) -> float:
        return 0.0 if self._correcting else self._layout.apart_px(self.follower.from_rest, np.eye(3))

    @property
    def reach_px(self) -> float:
        """How far sway may shift a picture."""
        return self._min_shift_px + 4 * self.follower.sway_px

    def restore(self, memory: SceneMemory, rest: Floats) -> None:
        """Go on from what an earlier watch knew of the scene."""
        self.memory, self.follower, self._sighting = memory, PoseFollower(self._layout, rest), None

    def recognises(self, thumbnail: Thumbnail, time_s: float) -> bool:
        """Whether it could go straight on to this picture. A junction looks alike after a quarter turn."""
        if self.memory is None or (sighting := deepcopy(self.memory).find(thumbnail, time_s)) is None:
            return False
        step_px = self._layout.apart_px(sighting.transform, self.follower.latest)
        return not self._layout.airborne or step_px < _MAX_STEP_SHARE * self._layout.width

    def update(self, thumbnail: Thumbnail, time_s: float) -> None:
        elapsed_s, earlier = abs(time_s - self._checked_s), self._checked or thumbnail
        change = abs(thumbnail.blocks - earlier.blocks)[self._layout.scene]
        is_sudden = change.sum() > _SUDDEN_CHANGE * len(change) and percentile(change, 50) > _SUDDEN_CHANGE
        is_due = elapsed_s >= CHECK_EVERY_S - 0.05 or is_sudden or self.blind == COVERED
        if not (is_due or self._may_have_moved(thumbnail)):
            return
        self._checked, self._checked_s = thumbnail, time_s
        self._unrest = np.maximum(_UNREST_DECAY * self._unrest, abs(thumbnail.relief - earlier.relief))
        is_lit = elapsed_s <= _MIN_HEADLIGHT_S and change.max() > _HEADLIGHT_CHANGE and not is_sudden
        self._lit_s = self._lit_s + elapsed_s if is_lit else 0.0

        if is_sudden or not self._is_plainly_steady(thumbnail, time_s):
            self._match(thumbnail, time_s)
        sighting = self._sighting
        self.hidden_s = self.hidden_s if sighting else None
        if sighting is None and not self.follower.has_view:
            self._begin(thumbnail, time_s)
        elif sighting is None or self._is_road_covered(thumbnail, sighting):
            self._lose(thumbnail, time_s, elapsed_s)
        else:
            self._see(thumbnail, time_s, sighting)

    def _may_have_moved(self, thumbnail: Thumbnail) -> bool:
        if not self._correcting or self._checked is None:
            return False
        return self.follower.is_restless or self._edges is None or self._edges.are_jolted(thumbnail)

    def _is_plainly_steady(self, thumbnail: Thumbnail, time_s: float) -> bool:
        """Whether the last match still holds."""
        if self._edges is None or self._sighting is None or math.isinf(self._sighting.sd_px):
            return False
        is_calm = self.is_following and self.follower.is_at_rest
        return (
            is_calm and abs(time_s - self._matched_s) < _MATCH_EVERY_S and self._edges.are_steady(thumbnail)
        )

    def _match(self, thumbnail: Thumbnail, time_s: float) -> None:
        self._matched_s, self._sighting = time_s, None
        self._edges = (
            None if self.follower.is_restless else Edges(thumbnail, self._unrest, self._layout.scene)
        )
        if self.memory and not (self.blind and is_blank(thumbnail, self._layout)):
            self._sighting = self.memory.find(thumbnail, time_s)

    def _begin(self, thumbnail: Thumbnail, time_s: float) -> None:
        """Take this picture for the calibrated view, if it shows enough."""
        has_scene = thumbnail.contrast(self._layout.scene, 90) >= _MIN_SCENE_CONTRAST
        self.memory, self.follower, self._texture = None, PoseFollower(self._layout), None
        if has_scene:
            first = Reference(thumbnail, self._layout, np.eye(3))
            self.memory = SceneMemory([first], self._layout)
            self.follower.rest = first.pose if self._is_exact else None
            self.follower.update(Sighting(first.pose, 0.0, True, first), time_s)
        self._road_contrasts.clear()
        self._is_night = thumbnail.brightness < _DARK and (self._is_night or self._lit_s >= _MIN_HEADLIGHT_S)
        self.blind = COVERED if is_blank(thumbnail, self._layout) and not self._is_night else ""

    def _is_flat(self, thumbnail: Thumbnail) -> bool:
        usual = min(self._road_contrasts, default=0.0)
        limit = max(_COVERED_CONTRAST_SHARE * usual, min(_MIN_SCENE_CONTRAST, usual / 2))
        return thumbnail.contrast(self._layout.road, 90) < limit

    def _is_road_covered(self, thumbnail: Thumbnail, sighting: Sighting) -> bool:
        """Whether the road is hidden while the rest is in sight: wholly, or mostly and for a while."""
        assert self.memory is not None
        if self._is_flat(thumbnail) and not self.memory.shows(thumbnail, sighting, self._layout.road):
            return True
        usual = thumbnail.texture if self._texture is None else self._texture
        textured = self._layout.road & (usual > _MIN_SCENE_CONTRAST)
        lost = textured & (thumbnail.texture < np.maximum(_COVERED_CONTRAST_SHARE * usual, _NOISE_CONTRAST))
        is_most = lost.sum() > max(_HIDDEN_SHARE * textured.sum(), _MIN_HIDDEN_SHARE * lost.size)
        if is_most and not self.memory.shows(thumbnail, sighting, lost):
            self.hidden_s = self._checked_s if self.hidden_s is None else min(self.hidden_s, self._checked_s)
            return self._checked_s - self.hidden_s >= _MIN_HIDDEN_S
        # Only what is always there counts, and not the traffic.
        self.hidden_s, self._texture = None, np.minimum(thumbnail.texture, usual * _TEXTURE_GROWTH + 0.01)
        return False

    def _lose(self, thumbnail: Thumbnail, time_s: float, elapsed_s: float) -> None:
        """An unlit road is as black as a covered lens, but it darkens slowly, and headlights cross it."""
        assert self.memory is not None
        is_black = (
            thumbnail.brightness < _DARK and thumbnail.contrast(self._layout.scene, 75) < _MIN_SCENE_CONTRAST
        )
        has_faded = not self.blind and self._seen_brightness - thumbnail.brightness < _DUSK_STEP
        is_pause = not self.blind and elapsed_s > _LONG_PAUSE_S
        is_dawn = self._is_night and thumbnail.brightness < 1.5 * _DARK
        self._is_night = is_dawn or (is_black and (has_faded or is_pause or self._lit_s >= _MIN_HEADLIGHT_S))
        if self._layout.airborne:
            self.blind = COVERED if is_blank(thumbnail, self._layout) else ELSEWHERE
        elif self._is_night:
            self.blind = ""
        elif self._is_flat(thumbnail) or is_blank(thumbnail, self._layout) or self.hidden_s is not None:
            self.blind = COVERED
        elif is_pause:
            self.memory.learn(thumbnail, time_s, is_placed=False)
            self.moved_s = time_s if self.moved_s is None else self.moved_s
        # Violent shaking blurs single pictures beyond recognition.
        elif self.follower.sway_px < _MIN_SHIFT_LIMITS_PX[0] or abs(time_s - self._seen_s) > _MAX_BLUR_S:
            self.blind = ELSEWHERE

    def _see(self, thumbnail: Thumbnail, time_s: float, sighting: Sighting) -> None:
        self.blind, self._is_night = "", False
        self._seen_s, self._seen_brightness = time_s, thumbnail.brightness
        if self.hidden_s is None:
            self._road_contrasts.append(thumbnail.contrast(self._layout.road, 90))
        self.follower.update(sighting, time_s)
        if self._is_elsewhere():
            self.blind = ELSEWHERE
        elif self.is_settled:
            self._judge_pose(self.uncorrected_px if sighting.is_placed else math.inf, time_s)

    def _is_elsewhere(self) -> bool:
        if (homography := self.follower.homography) is None:
            return False
        shift_px = self._layout.apart_px(homography, np.eye(3))
        is_far = not self._layout.airborne and shift_px > _ELSEWHERE_SHARE * self._layout.width
        return is_far or self._coverage.is_lost(homography)

    def _judge_pose(self, shift_px: float, time_s: float) -> None:
        was_moved = self.moved_s is not None
        # A camera counts as back only well within the limit, so that the verdict does not flicker.
        limit_px = (0.7 if was_moved else 1) * self._min_shift_px + _SWAY_MARGIN * self.follower.sway_px
        if (shift_px > limit_px) == was_moved:
            self._changed_s = None
            return
        self._changed_s = time_s if self._changed_s is None else min(self._changed_s, time_s)
        latest_px = list(self.follower.steps_px)[-round(LASTING_S / CHECK_EVERY_S) + 2 :]
        is_small = not was_moved and max(latest_px, default=0) >= STEADY_PX and shift_px < self.reach_px
        if time_s - self._changed_s >= (SMALL_LASTING_S if is_small else LASTING_S):
            since_s = max(self._changed_s, time_s - LASTING_S - CHECK_EVERY_S)
            self.moved_s, self._changed_s = None if was_moved else since_s, None
