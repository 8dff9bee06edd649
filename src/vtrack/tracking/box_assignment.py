"""Global nearest-neighbour assignment of one camera's detections to road users, by the Hungarian method.

A pair's gain is the overlap (IoU) of the detection with the predicted box, times a factor for its class and
one for its score. The predicted box may first move as far as its position is uncertain, and loses what lies
beyond the detection's open edges.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled, inlined
from vtrack.core.detections import BOTTOM, LEFT, RIGHT, TOP
from vtrack.core.exchange import X, Y
from vtrack.geometry.shape_bounds import VARIABLES, shape_bounds
from vtrack.geometry.shapes import Solids
from vtrack.tracking.box_occlusion import find_openness, shown_share
from vtrack.tracking.hungarian import best_pairs
from vtrack.tracking.likelihood.boxes import Sighting
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.motion import propagated
from vtrack.tracking.searches import HEIGHT_PX, OPTICS, TIME_S, WIDTH_PX, Searches

_MIN_GAIN = 0.25
_LIKELY_CLASS = 0.15  # a class that a detector gives to a shape less often than this lowers the gain
_OCCLUDER_SCORE = 0.35
_MIN_SLACK_M = 0.1
_MAX_SHIFT = 2.0  # of a predicted box, in standard deviations
_MAX_HIDDEN = 0.6  # of a predicted box's side, beyond an open edge
# A road user is hardly ever detected below the first visible share, and as usual above the second.
_EXPOSED = 0.4, 0.85


class BoxAssignment(NamedTuple):
    """The first three have a row for each road user."""

    picks: Integers  # its detection, or -1
    overlaps: Floats
    exposures: Floats  # how plainly it was shown to the detector, 0 to 1
    openness: Floats  # (detections, 4)

    def sighting(self, camera: CameraMeasurement, row: int) -> Sighting | None:
        if (pick := self.picks[row]) < 0:
            return None
        overlap = float(self.overlaps[row])
        return Sighting(camera, camera.boxes[pick], self.openness[pick], camera.class_scores[pick], overlap)


@compiled
def assign_boxes(
    search: Searches,
    solids: Solids,
    traffic: Traffic,
    spreads: Floats,
    priorities: Floats,
    focus: int,
) -> BoxAssignment:
    """In one frame. `spreads` (n, 2, 2) are the positions' covariances, and `priorities` (n) scale gains.

    Unless `focus` is negative, only that road user's result is wanted, and only the openness that it needs.
    """
    count, boxes = len(traffic.shapes), search.boxes
    size_px = search.frames[0, WIDTH_PX], search.frames[0, HEIGHT_PX]
    predicted, slack_px, in_picture = _predicted_boxes(search, size_px, solids, traffic, spreads)
    occluders, openness = _occluders(search, predicted), np.zeros((len(boxes), 4))
    overlaps, gains = np.zeros((count, len(boxes))), np.zeros((count, len(boxes)))
    for n in range(len(boxes)):
        box, known = boxes[n], focus < 0
        if known:
            find_openness(box, size_px, occluders, openness[n])
        for k in range(count):
            if not _may_overlap(predicted, slack_px, k, box):
                continue
            if not known:
                known = True
                find_openness(box, size_px, occluders, openness[n])
            overlaps[k, n] = _overlap(predicted, slack_px, k, box, openness[n])
            if overlaps[k, n] > _MIN_GAIN:
                gain = overlaps[k, n] * _class_factor(
                    solids.detected_as[traffic.shapes[k]], search.class_scores[n]
                )
                gains[k, n] = gain * priorities[k] if gain > _MIN_GAIN else 0.0
    picks, matched, exposures = best_pairs(gains), np.zeros(count), np.zeros(count)
    for k in range(count):
        matched[k] = overlaps[k, picks[k]] if picks[k] >= 0 else 0.0
        if in_picture[k] > _EXPOSED[0] and (focus < 0 or focus == k):
            shown = in_picture[k] * shown_share(predicted[k], predicted, search.windows)
            exposures[k] = min(max((shown - _EXPOSED[0]) / (_EXPOSED[1] - _EXPOSED[0]), 0.0), 1.0)
    return BoxAssignment(picks, matched, exposures, openness)


@compiled
def _predicted_boxes(
    search: Searches, size_px: tuple[float, float], solids: Solids, traffic: Traffic, spreads: Floats
) -> tuple[Floats, Floats, Floats]:
    """Boxes (n, 4) cut to the picture, their centres' deviations (n, 2), and the shares that are left."""
    count, jacobian = len(traffic.shapes), np.zeros((4, len(VARIABLES)))
    boxes, slack_px, in_picture = np.zeros((count, 4)), np.zeros((count, 2)), np.zeros(count)
    optics, delay_s = search.frames[0, OPTICS:], search.frames[0, TIME_S] - traffic.time_s
    for k in range(count):
        state = propagated(traffic.states[k], delay_s) if delay_s else traffic.states[k]
        edges = shape_bounds(optics, search.ground, solids, traffic.shapes[k], state, jacobian)
        if not (
            edges[LEFT] < size_px[0] and edges[TOP] < size_px[1] and min(edges[RIGHT], edges[BOTTOM]) > 0
        ):
            continue
        in_picture[k] = 1.0
        for axis in range(2):
            low, high = max(edges[axis], 0.0), min(edges[axis + 2], size_px[axis] - 1)
            boxes[k, axis], boxes[k, axis + 2] = low, high
            in_picture[k] *= (high - low) / (edges[axis + 2] - edges[axis] + 1e-9)
            by_x = (jacobian[axis, X] + jacobian[axis + 2, X]) / 2
            by_y = (jacobian[axis, Y] + jacobian[axis + 2, Y]) / 2
            variance = by_x * by_x * spreads[k, 0, 0] + 2 * by_x * by_y * spreads[k, 0, 1]
            variance += by_y * by_y * spreads[k, 1, 1] + _MIN_SLACK_M**2 * (by_x * by_x + by_y * by_y)
            slack_px[k, axis] = min(math.sqrt(variance) + 1e-6, high - low + 1)
    return boxes, slack_px, in_picture


@compiled
def _occluders(search: Searches, predicted: Floats) -> Floats:
    """The predicted boxes and the sure detections."""
    occluders, count = np.empty((len(predicted) + len(search.boxes), 4)), len(predicted)
    for k in range(count):
        for side in range(4):
            occluders[k, side] = predicted[k, side]
    for n in range(len(search.boxes)):
        sure = False
        for kind in range(search.class_scores.shape[1]):
            sure |= search.class_scores[n, kind] > _OCCLUDER_SCORE
        for side in range(4):
            occluders[count, side] = search.boxes[n, side]
        count += sure
    return occluders[:count]


@inlined
def _may_overlap(predicted: Floats, slack_px: Floats, k: int, box: Floats) -> bool:
    """Whether prediction k, if it is in the picture, can move far enough to overlap a detection much."""
    shared = 1.0
    for axis in range(2):
        low, high, reach = predicted[k, axis], predicted[k, axis + 2], _MAX_SHIFT * slack_px[k, axis]
        shared *= max(min(high + reach, box[axis + 2]) - max(low - reach, box[axis]), 0.0)
    return bool(shared > _MIN_GAIN * (box[RIGHT] - box[LEFT]) * (box[BOTTOM] - box[TOP]))


@inlined
def _overlap(predicted: Floats, slack_px: Floats, k: int, box: Floats, openness: Floats) -> float:
    """The IoU of prediction k and a detection, less for each standard deviation that it had to move."""
    shared, own, other, moved = 1.0, 1.0, 1.0, 0.0
    for axis in range(2):
        low, high = predicted[k, axis], predicted[k, axis + 2]
        start, end, hidden = box[axis], box[axis + 2], _MAX_HIDDEN * (high - low)
        low += min(max(start - low, 0.0), hidden) * 0.8 * min(openness[axis], 1.0)
        high -= min(max(high - end, 0.0), hidden) * 0.8 * min(abs(openness[axis + 2]), 1.0)
        high = max(high, low)
        offset, slack = (start + end - low - high) / 2, slack_px[k, axis]
        shift = offset * slack**2 / (slack**2 + (0.2 * (high - low)) ** 2)
        shift = min(max(shift, -_MAX_SHIFT * slack), _MAX_SHIFT * slack)
        shared *= max(min(high + shift, end) - max(low + shift, start), 0.0)
        own, other, moved = own * (high - low), other * (end - start), moved + (shift / slack) ** 2
    return shared / (own + other - shared + 1e-9) / (1 + 0.1 * moved)


@inlined
def _class_factor(detected_as: Floats, class_scores: Floats) -> float:
    """The factor on a gain for how well a detection's classes suit a shape, and for its score."""
    fit = total = score = 0.0
    for kind in range(len(class_scores)):
        share = class_scores[kind] ** 2
        fit, total, score = fit + detected_as[kind] * share, total + share, max(score, class_scores[kind])
    return math.sqrt(math.sqrt(min(fit / total / _LIKELY_CLASS, 1.0))) * (0.7 + 0.3 * math.sqrt(score))
