"""Silhouettes of shapes in a pinhole view, and their overlap with a picture, without rasterising.

The outline of a convex part is the loop of edges between the faces that look toward the eye and those that
look away. It is projected and cut into one span of columns for each row, and spans of different parts that
overlap are joined. With the picture's running sums P along its rows, the sum over a silhouette is

    sum over spans of P[row, right] - P[row, left]
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import HEIGHT, LENGTH, WIDTH
from vtrack.geometry.shapes import MAX_PART_POINTS, MAX_PARTS, Solids, part_frame

# Columns of a corner: its pixel, the inverse of its depth, and then its three coordinates in the unit box.
U, V, NEARNESS, IN_BOX = range(4)
# Columns of a part's extent: the number of its edges, its first row, and the row after its last.
EDGES, TOP, BOTTOM = range(3)

_MAX_VERTICES = 2 * MAX_PART_POINTS
_SLOTS = 3 * MAX_PARTS  # for a body, its shadow and its dark patch
# A vertex that is nearer than this to the view's plane, or behind it, is held at this depth.
_NEAREST_M = 0.3

_Frame = tuple[float, float, float, float]  # a body's x, y, and the cosine and sine of its heading
_Row = tuple[float, float, float, float]  # of a projection


class Silhouette(NamedTuple):
    """Room for projected parts, each in a slot. One serves many hypotheses in turn."""

    corners: Floats  # (slots, corners, 6): a closed loop, down the left side
    extents: Integers  # (slots, 3)
    spans: Integers  # (slots, 2, rows): each row's first column, and the one after its last
    links: Bytes  # scratch: the vertex that follows each on an outline


@compiled
def new_silhouette(rows: int) -> Silhouette:
    """For a picture of so many rows."""
    return Silhouette(
        np.empty((_SLOTS, _MAX_VERTICES + 1, IN_BOX + 3)),
        np.empty((_SLOTS, 3), np.int64),
        np.empty((_SLOTS, 2, rows), np.int32),
        np.zeros(_MAX_VERTICES + 1, np.uint8),
    )


@inlined
def project_vertex(
    projection: Floats, frame: _Frame, along: float, across: float, up: float
) -> tuple[float, float]:
    """The pixel of a point of a body."""
    (x, y, cosine, sine), p = frame, projection
    east, north = x + along * cosine - across * sine, y + along * sine + across * cosine
    scale = 1 / max(p[2, 0] * east + p[2, 1] * north + p[2, 2] * up + p[2, 3], _NEAREST_M)
    return (
        (p[0, 0] * east + p[0, 1] * north + p[0, 2] * up + p[0, 3]) * scale,
        (p[1, 0] * east + p[1, 1] * north + p[1, 2] * up + p[1, 3]) * scale,
    )


@borrowing
def trace(
    silhouette: Silhouette,
    slot: int | np.int64,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    margin_m: float,
) -> int:
    """Write the outlines of a shape's parts from this slot on; give the next free slot.

    `projection` is (3, 4). The shape is stretched by the margin at its ends and sides.
    """
    first = solids.first_part[shape]
    size_m = state[LENGTH] + 2 * margin_m, state[WIDTH] + 2 * margin_m, state[HEIGHT]
    frame, free = part_frame(solids, shape, first, state), int(slot)
    for part in range(first, solids.first_part[shape + 1]):
        if part > first and not math.isnan(solids.hinges[shape]):
            frame = part_frame(solids, shape, part, state)
        u, v = _of_unit_box(projection[0], frame, size_m), _of_unit_box(projection[1], frame, size_m)
        depth, corners = _of_unit_box(projection[2], frame, size_m), silhouette.corners[free]
        start = vertex = _link_outline(solids, part, _eye(u, v, depth), silhouette.links)
        vertices, edges = solids.vertices[solids.first_vertex[part] :], 0
        while vertex < _MAX_VERTICES and edges < _MAX_VERTICES:
            x, y, z = vertices[vertex, 0], vertices[vertex, 1], vertices[vertex, 2]
            nearness = 1 / max(depth[0] * x + depth[1] * y + depth[2] * z + depth[3], _NEAREST_M)
            corner = corners[np.uint32(edges)]
            corner[U] = (u[0] * x + u[1] * y + u[2] * z + u[3]) * nearness
            corner[V] = (v[0] * x + v[1] * y + v[2] * z + v[3]) * nearness
            corner[NEARNESS], corner[IN_BOX], corner[IN_BOX + 1], corner[IN_BOX + 2] = nearness, x, y, z
            vertex, edges = silhouette.links[vertex], edges + 1
            if vertex == start:
                break
        for column in range(IN_BOX + 3):
            corners[edges, column] = corners[0, column]
        silhouette.extents[free, EDGES] = edges
        free += 1
    return free


@inlined
def _of_unit_box(row: Floats, frame: _Frame, size_m: tuple[float, float, float]) -> _Row:
    """A row of a projection, for points of the unit box that is stretched to this size and placed."""
    x, y, cosine, sine = frame
    return (
        (row[0] * cosine + row[1] * sine) * size_m[0],
        (row[1] * cosine - row[0] * sine) * size_m[1],
        row[2] * size_m[2],
        row[0] * x + row[1] * y + row[3],
    )


@inlined
def _eye(a: _Row, b: _Row, c: _Row) -> _Row:
    """The null vector of a projection, by cofactors. For a shadow it lies at infinity, toward the sun."""
    xy, xz, xw = b[0] * c[1] - b[1] * c[0], b[0] * c[2] - b[2] * c[0], b[0] * c[3] - b[3] * c[0]
    yz, yw, zw = b[1] * c[2] - b[2] * c[1], b[1] * c[3] - b[3] * c[1], b[2] * c[3] - b[3] * c[2]
    return (
        a[2] * yw - a[1] * zw - a[3] * yz,
        a[0] * zw - a[2] * xw + a[3] * xz,
        a[1] * xw - a[0] * yw - a[3] * xy,
        a[0] * yz - a[1] * xz + a[2] * xy,
    )


@inlined
def _link_outline(solids: Solids, part: int, eye: _Row, links: Bytes) -> np.uint8:
    """Link each vertex of a part's outline to the next, and give one; _MAX_VERTICES if the eye is inside."""
    faces = solids.faces[solids.first_face[part] : solids.first_face[part + 1]]
    # Faces that are seen edge on must all count alike, whatever their rounding.
    edge_on, facing = 1e-7 * (abs(eye[0]) + abs(eye[1]) + abs(eye[2]) + abs(eye[3])), 0
    for k in range(len(faces)):
        height = faces[k, 0] * eye[0] + faces[k, 1] * eye[1] + faces[k, 2] * eye[2] + faces[k, 3] * eye[3]
        facing |= int(height > edge_on) << k
    edges = solids.edges[solids.first_edge[part] : solids.first_edge[part + 1]]
    start = nowhere = np.uint8(_MAX_VERTICES)
    for k in range(len(edges)):
        left, right = facing >> np.int64(edges[k, 2]) & 1, facing >> np.int64(edges[k, 3]) & 1
        # Without branches, which could not be predicted.
        source = np.uint8(nowhere ^ (edges[k, np.uint8(right)] ^ nowhere) * (left ^ right))
        links[source] = edges[k, np.uint8(left)]
        start = min(start, source)
    return start


@borrowing
def cut_into_spans(silhouette: Silhouette, first: int | np.int64, last: int, columns: int) -> None:
    """Write the spans of the slots from `first` to before `last`, such that none of them overlap."""
    spans, extents = silhouette.spans, silhouette.extents
    for slot in range(first, last):
        top, bottom = _row_spans(silhouette.corners[slot], extents[slot, EDGES], columns, spans[slot])
        extents[slot, TOP], extents[slot, BOTTOM] = top, max(top, bottom)
        own = spans[slot]
        for earlier in range(first, slot):
            other = spans[earlier]
            upper, lower = max(top, extents[earlier, TOP]), min(bottom, extents[earlier, BOTTOM])
            for row in range(np.uint32(upper), np.uint32(lower)):
                if own[0, row] < other[1, row] and other[0, row] < own[1, row]:
                    own[0, row], own[1, row] = (
                        min(own[0, row], other[0, row]),
                        max(own[1, row], other[1, row]),
                    )
                    other[0, row] = other[1, row] = 0


@inlined
def _row_spans(corners: Floats, edges: int, columns: int, spans: Integers) -> tuple[int, int]:
    """Write the spans (2, rows) of one outline, and give the range of its rows."""
    height = spans.shape[1]
    top, bottom = height, 0
    end = math.ceil(min(max(0.0, corners[0, V]), height))
    for k in range(edges):
        start, end = end, math.ceil(min(max(0.0, corners[k + 1, V]), height))
        if start != end:
            first, last, side = min(start, end), max(start, end), spans[np.uint8(start > end)]
            top, bottom = min(top, first), max(bottom, last)
            slope = (corners[k + 1, U] - corners[k, U]) / (corners[k + 1, V] - corners[k, V])
            column = corners[k, U] + slope * (first - corners[k, V]) + 1
            for row in range(np.uint32(first), np.uint32(last)):
                side[row] = min(max(int(column), 0), columns)
                column += slope
    return top, bottom


@inlined
def covers(silhouette: Silhouette, first: int, last: int, row: int, column: int) -> bool:
    """Whether a pixel is in a span of the slots from `first` to before `last`."""
    spans, extents, covered = silhouette.spans, silhouette.extents, False
    for slot in range(np.uint32(first), np.uint32(last)):
        within = (extents[slot, TOP] <= row) & (row < extents[slot, BOTTOM])
        covered |= (
            within & (spans[slot, 0, np.uint32(row)] <= column) & (column < spans[slot, 1, np.uint32(row)])
        )
    return covered


@borrowing
def project(
    silhouette: Silhouette,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    margin_m: float,
    columns: int,
) -> int:
    """Write one shape's outlines and spans to the first slots; give their number."""
    parts = trace(silhouette, np.int64(0), projection, solids, shape, state, margin_m)
    cut_into_spans(silhouette, np.int64(0), parts, columns)
    return parts


@compiled
def overlaps(
    prefix: Floats, projection: Floats, solids: Solids, shapes: Integers, states: Floats
) -> tuple[Floats, Floats]:
    """For n hypotheses, the sum of a picture over each silhouette (n), and its area in pixels (n).

    `prefix` (rows, columns + 1) holds the picture's running sums along each row. `projection` is (3, 4),
    `shapes` (n) and `states` (n, STATE_SIZE).
    """
    sums, areas, silhouette = np.zeros(len(states)), np.zeros(len(states)), new_silhouette(len(prefix))
    _write_overlaps(silhouette, prefix, projection, solids, shapes, states, sums, areas)
    return sums, areas


@borrowing
def _write_overlaps(
    silhouette: Silhouette,
    prefix: Floats,
    projection: Floats,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    sums: Floats,
    areas: Floats,
) -> None:
    for k in range(len(states)):
        total, area = np.float32(0), 0
        for slot in range(
            project(silhouette, projection, solids, shapes[k], states[k], 0.0, prefix.shape[1] - 1)
        ):
            spans, extent = silhouette.spans[slot], silhouette.extents[slot]
            for row in range(np.uint32(extent[TOP]), np.uint32(extent[BOTTOM])):
                left, right = spans[0, row], max(spans[0, row], spans[1, row])
                total += prefix[row, np.uint32(right)] - prefix[row, np.uint32(left)]
                area += right - left
        sums[k], areas[k] = total, area


@compiled
def prefix_sums(label_map: Bytes, values: Floats) -> Floats:
    """The table that `overlaps` needs, for the picture `values[label_map]`."""
    prefix = np.empty((label_map.shape[0], label_map.shape[1] + 1), np.float32)
    write_prefix_sums(label_map, values, np.int64(1), prefix)
    return prefix


@borrowing
def write_prefix_sums(label_map: Bytes, values: Floats, row_step: int | np.int64, prefix: Floats) -> None:
    """The same for the first row, and the others at this step."""
    for row in range(len(prefix)):
        labels, sums, total = label_map[row * row_step], prefix[row], np.float32(0)
        sums[0] = 0
        for column in range(len(labels)):
            total += values[labels[column]]
            sums[column + 1] = total


@compiled
def paint(
    label_map: Bytes, projection: Floats, solids: Solids, shape: int, state: Floats, flag: np.uint8
) -> None:
    """Set the bits of `flag` in `label_map` (rows, columns), within the silhouette."""
    paint_with(new_silhouette(len(label_map)), label_map, projection, solids, shape, state, 0.0, flag)


@borrowing
def paint_with(
    silhouette: Silhouette,
    label_map: Bytes,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    margin_m: float,
    flag: np.uint8,
) -> None:
    """The same with a margin, and with room that the caller keeps."""
    for slot in range(project(silhouette, projection, solids, shape, state, margin_m, label_map.shape[1])):
        spans, extent = silhouette.spans[slot], silhouette.extents[slot]
        for row in range(np.uint32(extent[TOP]), np.uint32(extent[BOTTOM])):
            for column in range(np.uint32(spans[0, row]), np.uint32(spans[1, row])):
                label_map[row, column] |= flag


@compiled
def flattened(projection: Floats, shadow_x: float, shadow_y: float) -> Floats:
    """The projection (3, 4) of points' shadows on the road, given the shadow offset of a point 1 m up."""
    flat = projection.copy()
    for row in range(3):
        flat[row, 2] = projection[row, 0] * shadow_x + projection[row, 1] * shadow_y
    return flat
