"""Overlap of vehicles' footprints, rigid or articulated, by the separating axis test."""

import math

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import LENGTH, WIDTH, X, Y
from vtrack.geometry.shapes import Solids, part_frame

# x, y, cosine and sine of the heading, length, width
Rectangle = tuple[float, float, float, float, float, float]
_MIN_OVERLAP = 0.45  # of the narrower width: less than this is an error of measurement


@borrowing
def overlap_m(solids: Solids, shape: int, state: Floats, other_shape: int, other: Floats) -> float:
    """The penetration depth of two vehicles, which is negative when there is a gap between them."""
    gap_m = distance_m(state, other) - (other[LENGTH] + state[LENGTH]) / 2
    if gap_m > 8:
        return -gap_m
    deepest = -np.inf
    for end in range(1 if math.isnan(solids.hinges[shape]) else 2):
        first = _rectangle(solids, shape, state, end)
        for other_end in range(1 if math.isnan(solids.hinges[other_shape]) else 2):
            second = _rectangle(solids, other_shape, other, other_end)
            deepest = max(deepest, penetration_m(first, second))
    return deepest


@inlined
def distance_m(state: Floats, other: Floats) -> float:
    east, north = other[X] - state[X], other[Y] - state[Y]
    return math.sqrt(east * east + north * north)


@inlined
def may_touch(state: Floats, other: Floats, gap_m: float) -> bool:
    """False if two footprints are surely farther apart than the gap, whatever their headings."""
    reach_m = (state[LENGTH] + state[WIDTH] + other[LENGTH] + other[WIDTH]) / 2
    return bool(distance_m(state, other) < reach_m + 2 * gap_m)


@inlined
def claims_place(solids: Solids, shape: int, state: Floats, other_shape: int, other: Floats) -> bool:
    """Whether two vehicles overlap by more than an error of measurement."""
    limit_m = _MIN_OVERLAP * min(state[WIDTH], other[WIDTH])
    return may_touch(state, other, 0.0) and bool(
        overlap_m(solids, shape, state, other_shape, other) > limit_m
    )


@compiled
def footprints_overlap(
    solids: Solids, shapes: Integers, states: Floats, other_shapes: Integers, others: Floats
) -> Flags:
    """Which pairs of vehicles overlap, for `shapes` (n) and `states` (n, STATE_SIZE) on each side.

    A single first vehicle is paired with all the others.
    """
    result = np.empty(len(others), np.bool_)
    for k in range(len(others)):
        shape, state = shapes[k % len(shapes)], states[k % len(states)]
        result[k] = claims_place(solids, shape, state, other_shapes[k % len(other_shapes)], others[k])
    return result


@compiled
def overlapping_pairs(solids: Solids, shapes: Integers, states: Floats) -> Integers:
    """The rows (m, 2) of the pairs that overlap, among `shapes` (n) and `states` (n, STATE_SIZE)."""
    pairs = np.empty((len(shapes) * len(shapes) // 2, 2), np.int64)
    return pairs[: _write_overlapping(solids, shapes, states, pairs)]


@borrowing
def _write_overlapping(solids: Solids, shapes: Integers, states: Floats, pairs: Integers) -> int:
    count = 0
    for second in range(len(shapes)):
        for first in range(second):
            if claims_place(solids, shapes[first], states[first], shapes[second], states[second]):
                pairs[count, 0], pairs[count, 1] = first, second
                count += 1
    return count


@inlined
def _rectangle(solids: Solids, shape: int, state: Floats, end: int) -> Rectangle:
    """A rigid vehicle's footprint, or that of a trailer (`end` 0) or its tractor (1)."""
    hinge = 0.5 if math.isnan(solids.hinges[shape]) else solids.hinges[shape]
    rear, front = (hinge, 0.5) if end else (-0.5, hinge)
    part = solids.first_part[shape + 1] - 1 if end else solids.first_part[shape]
    x, y, cosine, sine = part_frame(solids, shape, part, state)
    middle_m, length_m = (rear + front) / 2 * state[LENGTH], (front - rear) * state[LENGTH]
    return x + middle_m * cosine, y + middle_m * sine, cosine, sine, length_m, state[WIDTH]


@inlined
def penetration_m(first: Rectangle, other: Rectangle) -> float:
    """The smallest overlap of two rectangles along their four axes, which is negative if they are apart."""
    return min(axis_overlap_m(first, other), axis_overlap_m(other, first))


@inlined
def axis_overlap_m(first: Rectangle, other: Rectangle) -> float:
    """The smaller overlap along the first rectangle's two axes."""
    x, y, cosine, sine, length, width = first
    aligned, crossed = abs(cosine * other[2] + sine * other[3]), abs(cosine * other[3] - sine * other[2])
    along = abs((other[0] - x) * cosine + (other[1] - y) * sine)
    across = abs((other[1] - y) * cosine - (other[0] - x) * sine)
    return min(
        (length + other[4] * aligned + other[5] * crossed) / 2 - along,
        (width + other[4] * crossed + other[5] * aligned) / 2 - across,
    )
