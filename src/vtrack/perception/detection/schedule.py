"""When the network looks, and at what. It is dear, so it does little while the foreground does the work."""

import enum
import math

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats
from vtrack.core.detections import Detections
from vtrack.core.exchange import DETECTED_KINDS
from vtrack.geometry.picture_boxes import areas, shared_areas

SURE_SCORE = 0.3
PEOPLE = [DETECTED_KINDS.index(kind) for kind in ("pedestrian", "bicycle")]

# In a calm scene, the wait between looks grows with the size of the road in the network's input.
_CALM_S_PER_INPUT, _FREE_INPUTS = 0.45, 0.6
_EMPTY_INTERVAL_S = 1.5  # with nothing that moves, only those that stand need a look
_MAX_INTERVAL_S = 2.3  # a tentative track must get two more looks before it expires
_CROWDED_INTERVAL_S = 0.45
_PROVEN_S, _MAX_PATIENCE = 15.0, 3.0  # the waits grow by this factor while the scene stays calm so long
_EMPTY_SHARE = 2e-4  # of the picture in the foreground
_PEOPLE_SCORE = 0.45
_PEOPLE_INTERVAL_S = 3.0  # between the finer looks for people, while there are none
_PEOPLE_MEMORY_S = 1.5
# A queue forms in seconds. The light changes slowly, and one lorry without a box is no dusk.
_BOXES_MEMORY_S, _FOREGROUND_MEMORY_S = 3.0, 10.0
_LATELY = 0.3  # a running sum of boxes falls below this a few seconds after the last
_MIN_FILL = 0.6
# Shares above which the foreground alone would lose road users. Clean daylight stays well below both.
_MAX_UNFILLED, _MAX_UNBOXED = 0.2, 0.4
_MERGED_SHARE = 0.15  # of a box within another
# A scene is crowded with this many people, or with this share of merged boxes and a few more.
_CROWD, _MAX_MERGED, _FEW_BOXES = 3, 0.2, 1


class Scope(enum.Enum):
    NOTHING = enum.auto()
    PEOPLE = enum.auto()  # the places of the people who move
    CHANGES = enum.auto()  # the road, of which the network need see only what has changed
    WHOLE = enum.auto()  # the road, all of which it sees


class LookSchedule:
    """It sees one camera's pictures only, so its choices do not depend on how the stages are run."""

    def __init__(self, inputs_per_look: float, *, small: bool) -> None:
        """The road fills this many of the network's own inputs. A `small` picture is cheap to see whole."""
        self._calm_interval_s = _CALM_S_PER_INPUT * (inputs_per_look - _FREE_INPUTS)
        self._small, self._calm_s = small, 0.0
        self._looked_s = self._looked_finely_s = self._people_s = self._crowd_s = -math.inf
        self._boxes = np.zeros(3)  # running sums: sure boxes that move, those unfilled, and those merged
        self._foreground = np.zeros(2)  # likewise over time: all foreground, and that in no box

    def scope(self, time_s: float, labels: Bytes) -> Scope:
        waited_s = abs(time_s - self._looked_s)
        among_people, failing = self.has_people(time_s), self._foreground_fails()
        patience = 1 + (_MAX_PATIENCE - 1) * min(self._calm_s / _PROVEN_S, 1)
        empty_interval_s = min(patience * _EMPTY_INTERVAL_S, _MAX_INTERVAL_S)
        limit_s = _CROWDED_INTERVAL_S if self._is_crowded(time_s) else empty_interval_s
        interval_s = min(patience * self._calm_interval_s, limit_s)
        if waited_s < interval_s and not (among_people or failing):
            return Scope.NOTHING
        if cv2.countNonZero(labels[::2]) < _EMPTY_SHARE * labels.size / 2:
            return Scope.CHANGES if waited_s >= empty_interval_s else Scope.NOTHING
        # Foreground without any traffic is most likely a bush in the wind, for which a crop will do.
        if self._small or (failing and self._boxes[0] > _LATELY):
            return Scope.WHOLE
        return Scope.CHANGES if failing or waited_s >= interval_s else Scope.PEOPLE

    def has_people(self, time_s: float) -> bool:
        return abs(time_s - self._people_s) < _PEOPLE_MEMORY_S

    def has_crowd(self, time_s: float) -> bool:
        return abs(time_s - self._crowd_s) < _PEOPLE_MEMORY_S

    def wants_people(self, time_s: float) -> bool:
        return self.has_people(time_s) or abs(time_s - self._looked_finely_s) >= _PEOPLE_INTERVAL_S

    def record_people(self, time_s: float, found: Detections, fills: Floats) -> None:
        """Take in a look at the scale for people. At a coarser one, a motorcyclist often passes for one."""
        self._looked_finely_s = time_s
        people = (found.scores > _PEOPLE_SCORE) & np.isin(found.kinds, PEOPLE) & (fills > _MIN_FILL / 2)
        if people.any():
            self._people_s = time_s
        if people.sum() >= _CROWD:
            self._crowd_s = time_s

    def record(
        self, time_s: float, found: Detections, standing: Flags, fills: Floats, foreground: Floats
    ) -> None:
        """Take in a look at the road. `standing` marks the boxes that have not moved since the one before.

        `foreground` (2) is the share of the picture that is foreground, and that is so but near no box.
        """
        waited_s, self._looked_s = abs(time_s - self._looked_s), time_s
        moving = (found.scores > SURE_SCORE) & ~standing
        boxes = found.boxes[moving]
        merged = (shared_areas(boxes, boxes) > _MERGED_SHARE * areas(boxes)[:, None]).sum(axis=1) > 1
        self._boxes *= math.exp(-waited_s / _BOXES_MEMORY_S)
        self._boxes += len(boxes), (fills[moving] < _MIN_FILL).sum(), merged.sum()
        self._foreground *= math.exp(-waited_s / _FOREGROUND_MEMORY_S)
        self._foreground += foreground * min(waited_s, 1)
        calm = not (self._small or self._is_crowded(time_s) or self._foreground_fails())
        self._calm_s = self._calm_s + min(waited_s, _MAX_INTERVAL_S) if calm else 0.0

    def _is_crowded(self, time_s: float) -> bool:
        boxes, _, merged = self._boxes.tolist()
        return self.has_crowd(time_s) or bool(merged > _MAX_MERGED * boxes + _FEW_BOXES)

    def _foreground_fails(self) -> bool:
        (boxes, unfilled, _), (foreground, unboxed) = self._boxes.tolist(), self._foreground.tolist()
        return bool(
            unfilled > max(_MAX_UNFILLED * boxes, _LATELY)
            or unboxed > max(_MAX_UNBOXED * foreground, _EMPTY_SHARE)
        )
