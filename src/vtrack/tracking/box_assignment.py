"""Global nearest-neighbour assignment of one camera's detections to road users, by the Hungarian method.

A pair's gain is the overlap (IoU) of the detection with the predicted box, times a factor for its class and
one for its score. The predicted box may first move as far as its position is uncertain, and loses what lies
beyond the detection's open edges.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from vtrack.core.arrays import Flags, Floats, Integers, compiled, inlined
from vtrack.core.detections import BOTTOM, LEFT, RIGHT, TOP
from vtrack.core.exchange import HEIGHT, LENGTH, X, Y
from vtrack.geometry.ground import height_at
from vtrack.geometry.shape_bounds import VARIABLES, optics_of, shape_bounds
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood.boxes import TRUNCATED, Sighting
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.motion import propagated

_MIN_GAIN = 0.25
_LIKELY_CLASS = 0.15  # a class that a detector gives to a shape less often than this lowers the gain
_OCCLUDER_SCORE = 0.35
_BORDER = 0.04  # of a box's side: an edge that is nearer to the picture's border lies on it
_MIN_SLACK_M = 0.1
_MAX_HIDDEN = 0.6  # of a predicted box's side, beyond an open edge
_TAKEN_IN = 0.7  # the openness of a bottom edge that may be a smaller vehicle's
_SAMPLES = 6  # along each side of a box
# A road user is hardly ever detected below the first visible share, and as usual above the second.
_EXPOSED = 0.4, 0.85


class BoxAssignment(NamedTuple):
    """The first four have a row for each road user."""

    picks: Integers  # its detection, or -1
    overlaps: Floats
    exposures: Floats  # how plainly it was shown to the detector, 0 to 1
    predicted: Floats  # (n, 4): its box within the picture
    openness: Floats  # (detections, 4)

    def sighting(self, camera: CameraMeasurement, row: int) -> Sighting | None:
        if (pick := self.picks[row]) < 0:
            return None
        overlap = float(self.overlaps[row])
        return Sighting(camera, camera.boxes[pick], self.openness[pick], camera.class_scores[pick], overlap)


def assign_boxes(
    camera: CameraMeasurement, solids: Solids, traffic: Traffic, spreads: Floats, priorities: Floats
) -> BoxAssignment:
    """`spreads` (n, 2, 2) are the covariances of the positions, and `priorities` (n) scale the gains."""
    optics = optics_of(camera.position_m, camera.rotation, camera.lens)
    predicted, slack_px, in_picture = _predicted_boxes(camera, optics, solids, traffic, spreads)
    scores, shares = camera.class_scores.max(axis=1), camera.class_scores**2
    class_fits = solids.detected_as[traffic.shapes] @ (shares / shares.sum(axis=1, keepdims=True)).T
    factors = np.minimum(class_fits / _LIKELY_CLASS, 1) ** 0.25 * (0.7 + 0.3 * np.sqrt(scores))

    openness = _openness(camera, np.vstack([camera.boxes[scores > _OCCLUDER_SCORE], predicted]))
    overlaps = _overlaps(predicted, slack_px, camera.boxes, openness)
    gains = overlaps * factors
    gains = np.where(gains > _MIN_GAIN, gains * priorities[:, None], 0)
    picks, matched = np.full(len(predicted), -1), np.zeros(len(predicted))
    for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
        if gains[row, column]:
            picks[row], matched[row] = column, overlaps[row, column]

    exposures = np.interp(in_picture * _shown_shares(predicted, camera.searched), _EXPOSED, (0, 1))
    return BoxAssignment(picks, matched, exposures, predicted, openness)


@compiled
def _predicted_boxes(
    camera: CameraMeasurement, optics: Floats, solids: Solids, traffic: Traffic, spreads: Floats
) -> tuple[Floats, Floats, Floats]:
    """Boxes (n, 4) cut to the picture, their centres' deviations (n, 2), and the shares that are left."""
    count, jacobian = len(traffic.shapes), np.empty((4, len(VARIABLES)))
    boxes, slack_px, in_picture = np.zeros((count, 4)), np.ones((count, 2)), np.zeros(count)
    size_px = float(camera.width * camera.shrink), float((len(camera.row_starts) - 1) * camera.shrink)
    for k in range(count):
        state = propagated(traffic.states[k], camera.time_s - traffic.time_s)
        edges = shape_bounds(optics, camera.ground, solids, traffic.shapes[k], state, jacobian)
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
def _overlaps(predicted: Floats, slack_px: Floats, boxes: Floats, openness: Floats) -> Floats:
    """The IoU (n, m) of each pair, less for each standard deviation that the prediction had to move."""
    overlaps = np.zeros((len(predicted), len(boxes)))
    for k in range(len(predicted)):
        for n in range(len(boxes)):
            shared, own, other, moved = 1.0, 1.0, 1.0, 0.0
            for axis in range(2):
                low, high = predicted[k, axis], predicted[k, axis + 2]
                start, end, hidden = boxes[n, axis], boxes[n, axis + 2], _MAX_HIDDEN * (high - low)
                low += min(max(start - low, 0.0), hidden) * 0.8 * min(openness[n, axis], 1.0)
                high -= min(max(high - end, 0.0), hidden) * 0.8 * min(abs(openness[n, axis + 2]), 1.0)
                high = max(high, low)
                offset, slack = (start + end - low - high) / 2, slack_px[k, axis]
                shift = min(
                    max(offset * slack**2 / (slack**2 + (0.2 * (high - low)) ** 2), -2 * slack), 2 * slack
                )
                shared *= max(min(high + shift, end) - max(low + shift, start), 0.0)
                own, other, moved = own * (high - low), other * (end - start), moved + (shift / slack) ** 2
            overlaps[k, n] = shared / (own + other - shared + 1e-9) / (1 + 0.1 * moved)
    return overlaps


@compiled
def _find_occluders(box: Floats, boxes: Floats, found: Integers) -> int:
    """List in `found` the boxes that overlap this one and stand lower in the picture, and so nearer.

    One that is much the same box is of the same road user.
    """
    count, area = 0, (box[RIGHT] - box[LEFT]) * (box[BOTTOM] - box[TOP])
    for k in range(len(boxes)):
        width = min(box[RIGHT], boxes[k, RIGHT]) - max(box[LEFT], boxes[k, LEFT])
        height = box[BOTTOM] - max(box[TOP], boxes[k, TOP])
        other = (boxes[k, RIGHT] - boxes[k, LEFT]) * (boxes[k, BOTTOM] - boxes[k, TOP])
        if width > 0 and height > 0 and boxes[k, BOTTOM] > box[BOTTOM] and 3 * width * height < area + other:
            found[count] = k
            count += 1
    return count


@inlined
def _is_within(u: float, v: float, boxes: Floats, rows: Integers, count: int) -> bool:
    within = False
    for k in range(count):
        n = rows[k]
        within |= boxes[n, LEFT] < u < boxes[n, RIGHT] and boxes[n, TOP] < v < boxes[n, BOTTOM]
    return within


@compiled
def near_in_picture(camera: CameraMeasurement, traffic: Traffic, state: Floats) -> Flags:
    """Which of the traffic may overlap a road user in the picture, or claim the same detection."""
    near, eye = np.empty(len(traffic.shapes), np.bool_), camera.position_m
    x, y, z = state[X] - eye[0], state[Y] - eye[1], state[HEIGHT] / 2 - eye[2]
    z += height_at(camera.ground, state[X], state[Y])
    distance = math.sqrt(x * x + y * y + z * z)
    for k in range(len(near)):
        other = traffic.states[k]
        a, b, c = other[X] - eye[0], other[Y] - eye[1], other[HEIGHT] / 2 - eye[2]
        c += height_at(camera.ground, other[X], other[Y])
        far = math.sqrt(a * a + b * b + c * c)
        apart = math.sqrt(
            (a / far - x / distance) ** 2 + (b / far - y / distance) ** 2 + (c / far - z / distance) ** 2
        )
        near[k] = (
            apart < (state[LENGTH] + state[HEIGHT]) / 2 / distance + (other[LENGTH] + other[HEIGHT]) / 2 / far
        )
    return near


@compiled
def _openness(camera: CameraMeasurement, occluders: Floats) -> Floats:
    """For each edge (m, 4) of each detection, how likely the road user goes on beyond it.

    It is negative where the edge may be another's, and so wrong either way.
    """
    boxes, openness = camera.boxes, np.zeros((len(camera.boxes), 4))
    size_px = float(camera.width * camera.shrink), float((len(camera.row_starts) - 1) * camera.shrink)
    found = np.empty(len(occluders), np.int64)
    for n in range(len(boxes)):
        box = boxes[n]
        count = _find_occluders(box, occluders, found)
        for side in range(4):
            axis, along = side % 2, 1 - side % 2
            margin = 1.5 + _BORDER * (box[axis + 2] - box[axis])
            if box[side] < margin if side < 2 else box[side] > size_px[axis] - 1 - margin:
                openness[n, side] = TRUNCATED
                # What is out of the picture may also be the highest or the widest part.
                openness[n, along] = max(openness[n, along], 0.4)
                openness[n, along + 2] = max(openness[n, along + 2], 0.4)
                continue
            hidden = 0
            for k in range(_SAMPLES if count else 0):
                place = box[along] + (k + 0.5) / _SAMPLES * (box[along + 2] - box[along])
                u, v = (place, box[side]) if axis else (box[side], place)
                hidden += _is_within(u, v, occluders, found, count)
            openness[n, side] = max(openness[n, side], min((hidden / _SAMPLES - 0.3) / 0.5, 1.0))
        for other in occluders:
            if at_foot(other, box) and openness[n, BOTTOM] < TRUNCATED:
                openness[n, BOTTOM] = -_TAKEN_IN
    return openness


@compiled
def at_foot(small: Floats, large: Floats) -> bool:
    """Whether a box is at the foot of a much larger one. A network often takes a car into a bus's box."""
    width, height = large[RIGHT] - large[LEFT], large[BOTTOM] - large[TOP]
    smaller = (small[RIGHT] - small[LEFT]) * (small[BOTTOM] - small[TOP]) < 0.4 * width * height
    within = (
        large[LEFT] < small[LEFT] and small[RIGHT] < large[RIGHT] and small[RIGHT] - small[LEFT] > 0.3 * width
    )
    return bool(smaller and within and abs(small[BOTTOM] - large[BOTTOM]) < 0.1 * height)


@compiled
def _shown_shares(boxes: Floats, searched: Floats) -> Floats:
    """Of each box, the share that was searched and is behind no other."""
    shares, found, windows = np.zeros(len(boxes)), np.empty(len(boxes), np.int64), np.arange(len(searched))
    for n in range(len(boxes)):
        box = boxes[n]
        count = _find_occluders(box, boxes, found)
        for k in range(_SAMPLES**2):
            u = box[LEFT] + (k % _SAMPLES + 0.5) / _SAMPLES * (box[RIGHT] - box[LEFT])
            v = box[TOP] + (k // _SAMPLES + 0.5) / _SAMPLES * (box[BOTTOM] - box[TOP])
            if _is_within(u, v, searched, windows, len(windows)) and not _is_within(
                u, v, boxes, found, count
            ):
                shares[n] += 1 / _SAMPLES**2
    return shares
