"""Which parts of a box are behind other boxes or beyond the picture's border.

A box that stands lower in the picture is taken to be nearer. Boxes are rows of left, top, right and bottom.
"""

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled, inlined
from vtrack.core.detections import BOTTOM, LEFT, RIGHT, TOP
from vtrack.tracking.likelihood.boxes import TRUNCATED

_BORDER = 0.04  # of a box's side: an edge that is nearer to the picture's border lies on it
_TAKEN_IN = 0.7  # the openness of a bottom edge that may be a smaller vehicle's
_SAMPLES = 6  # along each side of a box


@compiled
def find_openness(box: Floats, size_px: tuple[float, float], occluders: Floats, openness: Floats) -> None:
    """Write, for each edge (4) of a detection, how likely the road user goes on beyond it.

    `openness` comes in as zeros. It is negative where the edge may be another's, and so wrong either way.
    """
    found = np.empty(len(occluders), np.int64)
    count = _find_occluders(box, occluders, found)
    for side in range(4):
        axis, along = side % 2, 1 - side % 2
        margin = 1.5 + _BORDER * (box[axis + 2] - box[axis])
        if box[side] < margin if side < 2 else box[side] > size_px[axis] - 1 - margin:
            openness[side] = TRUNCATED
            # What is out of the picture may also be the highest or the widest part.
            openness[along], openness[along + 2] = max(openness[along], 0.4), max(openness[along + 2], 0.4)
            continue
        hidden = 0
        for k in range(_SAMPLES if count else 0):
            place = box[along] + (k + 0.5) / _SAMPLES * (box[along + 2] - box[along])
            u, v = (place, box[side]) if axis else (box[side], place)
            hidden += _is_within(u, v, occluders, found, count)
        openness[side] = max(openness[side], min((hidden / _SAMPLES - 0.3) / 0.5, 1.0))
    if openness[BOTTOM] < TRUNCATED and any_at_foot(occluders, box[None]):
        openness[BOTTOM] = -_TAKEN_IN


@inlined
def any_at_foot(small: Floats, large: Floats) -> bool:
    """Whether one of n boxes is at the foot of a much larger one of m.

    A network often takes a car into a bus's box.
    """
    for n in range(len(large)):
        width, height = large[n, RIGHT] - large[n, LEFT], large[n, BOTTOM] - large[n, TOP]
        for k in range(len(small)):
            small_width = small[k, RIGHT] - small[k, LEFT]
            if (
                abs(small[k, BOTTOM] - large[n, BOTTOM]) < 0.1 * height
                and large[n, LEFT] < small[k, LEFT]
                and small[k, RIGHT] < large[n, RIGHT]
                and small_width > 0.3 * width
                and small_width * (small[k, BOTTOM] - small[k, TOP]) < 0.4 * width * height
            ):
                return True
    return False


@compiled
def shown_share(box: Floats, boxes: Floats, searched: Floats) -> float:
    """The share of a box that was searched, and is behind none of the boxes."""
    found, shown = np.empty(len(boxes), np.int64), 0
    count = _find_occluders(box, boxes, found)
    for k in range(_SAMPLES**2):
        u = box[LEFT] + (k % _SAMPLES + 0.5) / _SAMPLES * (box[RIGHT] - box[LEFT])
        v = box[TOP] + (k // _SAMPLES + 0.5) / _SAMPLES * (box[BOTTOM] - box[TOP])
        within = False
        for window in range(len(searched)):
            within |= _holds(searched, window, u, v)
        shown += within and not _is_within(u, v, boxes, found, count)
    return shown / _SAMPLES**2


@inlined
def _find_occluders(box: Floats, boxes: Floats, found: Integers) -> int:
    """List in `found` the nearer boxes that overlap this one. One that is much the same is its own."""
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
        within |= _holds(boxes, rows[k], u, v)
    return within


@inlined
def _holds(boxes: Floats, row: int, u: float, v: float) -> bool:
    return bool(
        (boxes[row, LEFT] < u) & (u < boxes[row, RIGHT]) & (boxes[row, TOP] < v) & (v < boxes[row, BOTTOM])
    )
