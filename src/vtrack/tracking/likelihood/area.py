"""The area cue: the labels under a silhouette, each counted for or against the vehicle.

    evidence = sum over the silhouette of AREA_EVIDENCE[label] + sum over its shadow of SHADOW_EVIDENCE[label]

A few hypotheses are summed pixel by pixel. For many, row-wise prefix sums make it two look-ups per span.
"""

import math

import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import HEADING, SPEED, X, Y
from vtrack.geometry.shapes import Solids
from vtrack.geometry.silhouette import (
    BOTTOM,
    TOP,
    Silhouette,
    flattened,
    new_silhouette,
    overlaps,
    project,
    write_prefix_sums,
)
from vtrack.tracking.likelihood.label_costs import (
    AREA_EVIDENCE,
    IS_ROAD,
    IS_VISIBLE,
    SHADOW_EVIDENCE,
    UNEXPLAINED,
)
from vtrack.tracking.likelihood.rectified_view import RectifiedView

# The area statistics, in square metres of silhouette.
WHOLE_M2, VISIBLE_M2, ROAD_M2, EXCLUSIVE_M2, COLUMNS = range(5)

_SAMPLED_ROWS_PER_M = 7.0  # enough to find the basin of the contour's likelihood
# Three tables are summed at once, in fields of an integer. Their values are multiples of this unit.
_UNIT, _OFFSET, _FIELD_BITS = 0.05, 32, 21


def _side_by_side(*tables: Floats) -> Integers:
    """A field holds the sum of a whole row, as no view is more than 32,000 pixels wide."""
    fields = np.rint(np.array(tables) / _UNIT).astype(np.int64) + _OFFSET
    return np.asarray((fields.T << _FIELD_BITS * np.arange(len(tables))).sum(axis=1))


_STATISTICS = _side_by_side(IS_VISIBLE, IS_VISIBLE * IS_ROAD, UNEXPLAINED)
_EVIDENCE = _side_by_side(AREA_EVIDENCE, SHADOW_EVIDENCE)


@compiled
def area_statistics(
    view: RectifiedView, solids: Solids, shape: int, state: Floats
) -> tuple[float, float, float, float]:
    """The areas of a silhouette: all, visible, on road, and on foreground of no other vehicle."""
    return _areas_m2(view, view.projection, _STATISTICS, solids, shape, state)


@compiled
def evidence_m2(view: RectifiedView, solids: Solids, shape: int, state: Floats) -> float:
    """Foreground that the body and its shadow explain, less the road that they cover."""
    total_m2 = _areas_m2(view, view.projection, _EVIDENCE, solids, shape, state)[1]
    if view.shadow[0] or view.shadow[1]:
        cast = flattened(view.projection, view.shadow[0], view.shadow[1])
        total_m2 += _areas_m2(view, cast, _EVIDENCE, solids, shape, state)[2]
    return total_m2


@compiled
def _areas_m2(
    view: RectifiedView, projection: Floats, tables: Integers, solids: Solids, shape: int, state: Floats
) -> tuple[float, float, float, float]:
    """The silhouette's area, and that area weighted by each of the `tables`."""
    silhouette, later, pixel_m2 = new_silhouette(len(view.label_map)), state.copy(), 1 / view.px_per_m**2
    _advance(later, view.delay_s)
    parts = project(silhouette, projection, solids, shape, later, 0.0, view.label_map.shape[1])
    count, first, second, third = _sums(view.label_map, tables, silhouette, parts)
    return count * pixel_m2, first * pixel_m2, second * pixel_m2, third * pixel_m2


@borrowing
def _sums(
    label_map: Bytes, tables: Integers, silhouette: Silhouette, parts: int
) -> tuple[int, float, float, float]:
    count = first = second = third = 0
    mask = (1 << _FIELD_BITS) - 1
    for slot in range(parts):
        spans, extent = silhouette.spans[slot], silhouette.extents[slot]
        for row in range(np.uint32(extent[TOP]), np.uint32(extent[BOTTOM])):
            fields = 0
            for column in range(np.uint32(spans[0, row]), np.uint32(spans[1, row])):
                fields += tables[label_map[row, column]]
            count += max(spans[1, row] - spans[0, row], 0)
            first += fields & mask
            second += fields >> _FIELD_BITS & mask
            third += fields >> 2 * _FIELD_BITS
    offset = _OFFSET * count
    return count, (first - offset) * _UNIT, (second - offset) * _UNIT, (third - offset) * _UNIT


@inlined
def _advance(state: Floats, delay_s: float) -> None:
    if delay_s:
        distance_m, heading = delay_s * state[SPEED], state[HEADING]
        cosine, sine = math.cos(heading), math.sin(heading)
        state[X] += distance_m * cosine
        state[Y] += distance_m * sine


@inlined
def _row_step(view: RectifiedView) -> int:
    return max(int(view.px_per_m / _SAMPLED_ROWS_PER_M), 1)


@inlined
def _table_shape(view: RectifiedView) -> tuple[int, int]:
    return -(-len(view.label_map) // _row_step(view)), view.label_map.shape[1] + 1


@inlined
def table_size(view: RectifiedView) -> int:
    rows, columns = _table_shape(view)
    return rows * columns


@compiled
def fill_tables(view: RectifiedView, tables: Floats) -> None:
    """Write the prefix sums for the body and for the shadow to `tables` (2, at least `table_size`)."""
    for layer in range(2 if view.shadow[0] or view.shadow[1] else 1):
        prefix = tables[layer, : table_size(view)].reshape(_table_shape(view))
        write_prefix_sums(
            view.label_map, SHADOW_EVIDENCE if layer else AREA_EVIDENCE, _row_step(view), prefix
        )


@compiled
def add_evidence(
    view: RectifiedView,
    tables: Floats,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    weight: float,
    totals_m2: Floats,
) -> None:
    """Add the weighted `evidence_m2` of k hypotheses, from a sample of the rows, to `totals_m2` (k)."""
    later, projection, step = states.copy(), view.projection.copy(), _row_step(view)
    for k in range(len(states)):
        _advance(later[k], view.delay_s)
    for column in range(4):
        projection[1, column] /= step
    for layer in range(2 if view.shadow[0] or view.shadow[1] else 1):
        prefix = tables[layer, : table_size(view)].reshape(_table_shape(view))
        onto = flattened(projection, view.shadow[0], view.shadow[1]) if layer else projection
        sums, _ = overlaps(prefix, onto, solids, shapes, later)
        for k in range(len(states)):
            totals_m2[k] += weight * step / view.px_per_m**2 * sums[k]
