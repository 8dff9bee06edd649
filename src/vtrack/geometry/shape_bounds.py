"""The bounding box of a shape in a camera's picture, and how its edges move with the state.

Each edge is set by one vertex, so only those four vertices are differentiated.
"""

import math

import numpy as np

from vtrack.core.arrays import Floats, borrowing, inlined
from vtrack.core.exchange import HEADING, HEIGHT, LENGTH, WIDTH, X, Y
from vtrack.geometry.camera import LENS_SIZE, lens_pixel
from vtrack.geometry.ground import Ground, from_tangent_frame, tangent_plane
from vtrack.geometry.rays import Vector
from vtrack.geometry.shapes import Solids, part_frame

VARIABLES = (X, Y, HEADING, LENGTH, WIDTH, HEIGHT)  # the columns of a Jacobian

# A camera's optics are its position, its rotation by rows, and its lens, in one flat array.
_ROTATION, _LENS = 3, 12
OPTICS_SIZE = _LENS + LENS_SIZE

# A shape takes in the dark road under its overhangs, but a box ends at the wheels.
_UNDERSIDE, _OVERHANG_M, _FOUR_WHEELS_M = 0.04, 0.7, 2.5
_DIFFERENCE_STEP_M = 1e-4

# The origin and the axes of a frame, in the optical frame.
_Frame = tuple[Vector, Vector, Vector, Vector]


def optics_of(position_m: Floats, rotation: Floats, lens: Floats) -> Floats:
    return np.concatenate((position_m, rotation.ravel(), lens))


@borrowing
def shape_bounds(
    optics: Floats, ground: Ground, solids: Solids, shape: int, state: Floats, jacobian: Floats
) -> tuple[float, float, float, float]:
    """Left, top, right and bottom of the shape. They are infinite if the lens sees none of it.

    Their derivatives are written to `jacobian` (4, VARIABLES), unless it has no rows.
    """
    lens, frame = optics[_LENS:], _tangent_frame(optics, ground, state[X], state[Y])
    left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
    leftmost = highest = rightmost = lowest = 0
    for part in range(solids.first_part[shape], solids.first_part[shape + 1]):
        x, y, cosine, sine = part_frame(solids, shape, part, state)
        x, y = x - state[X], y - state[Y]
        for k in range(solids.first_vertex[part], solids.first_vertex[part + 1]):
            along, across, up, _ = _vertex_m(solids.vertices, k, state)
            u, v = _pixel(
                lens, frame, x + along * cosine - across * sine, y + along * sine + across * cosine, up
            )
            left, leftmost = (u, k) if u < left else (left, leftmost)
            top, highest = (v, k) if v < top else (top, highest)
            right, rightmost = (u, k) if u > right else (right, rightmost)
            bottom, lowest = (v, k) if v > bottom else (bottom, lowest)
    for side in range(len(jacobian) if left < right else 0):
        vertex = (leftmost, highest, rightmost, lowest)[side]
        _differentiate(lens, frame, solids, shape, vertex, state, side, jacobian)
    return left, top, right, bottom


@borrowing
def rough_bounds(optics: Floats, ground: Ground, state: Floats) -> tuple[float, float, float, float]:
    """The middle and the half sides of the box of a cuboid, to first order. NaN if the lens misses it."""
    lens, frame = optics[_LENS:], _tangent_frame(optics, ground, state[X], state[Y])
    cosine, sine, up = math.cos(state[HEADING]) / 2, math.sin(state[HEADING]) / 2, state[HEIGHT] / 2
    u, v = _pixel(lens, frame, 0.0, 0.0, up)
    front = _pixel(lens, frame, cosine * state[LENGTH], sine * state[LENGTH], up)
    left = _pixel(lens, frame, -sine * state[WIDTH], cosine * state[WIDTH], up)
    top = _pixel(lens, frame, 0.0, 0.0, 2 * up)
    half_width = abs(front[0] - u) + abs(left[0] - u) + abs(top[0] - u)
    return u, v, half_width, abs(front[1] - v) + abs(left[1] - v) + abs(top[1] - v)


@inlined
def _tangent_frame(optics: Floats, ground: Ground, x: float, y: float) -> _Frame:
    """The road's tangent frame at a place."""
    plane = tangent_plane(ground, x, y) if ground.grid_m.size else (0.0, 0.0, 0.0)
    return (
        _optical(optics, (x - optics[0], y - optics[1], plane[0] - optics[2])),
        _optical(optics, from_tangent_frame(plane, 1.0, 0.0, 0.0)),
        _optical(optics, from_tangent_frame(plane, 0.0, 1.0, 0.0)),
        _optical(optics, from_tangent_frame(plane, 0.0, 0.0, 1.0)),
    )


@inlined
def _optical(optics: Floats, vector: Vector) -> Vector:
    (east, north, up), r = vector, _ROTATION
    return (
        optics[r] * east + optics[r + 3] * north + optics[r + 6] * up,
        optics[r + 1] * east + optics[r + 4] * north + optics[r + 7] * up,
        optics[r + 2] * east + optics[r + 5] * north + optics[r + 8] * up,
    )


@inlined
def _pixel(lens: Floats, frame: _Frame, east: float, north: float, up: float) -> tuple[float, float]:
    origin, a, b, c = frame
    return lens_pixel(
        lens,
        origin[0] + a[0] * east + b[0] * north + c[0] * up,
        origin[1] + a[1] * east + b[1] * north + c[1] * up,
        origin[2] + a[2] * east + b[2] * north + c[2] * up,
    )


@inlined
def _vertex_m(vertices: Floats, k: int, state: Floats) -> tuple[float, float, float, float]:
    """How far a vertex is along, across and up its part, and the first one's derivative by the length."""
    stretch = vertices[k, 0]
    along, reach_m = stretch * state[LENGTH], state[LENGTH] / 2 - _OVERHANG_M
    if vertices[k, 2] < _UNDERSIDE and state[LENGTH] > _FOUR_WHEELS_M and abs(along) > reach_m:
        along, stretch = math.copysign(reach_m, along), math.copysign(0.5, along)
    return along, vertices[k, 1] * state[WIDTH], vertices[k, 2] * state[HEIGHT], stretch


@inlined
def _differentiate(
    lens: Floats,
    frame: _Frame,
    solids: Solids,
    shape: int,
    vertex: int,
    state: Floats,
    side: int,
    jacobian: Floats,
) -> None:
    """Write the Jacobian's row for the edge that this vertex sets."""
    part = solids.first_part[shape]
    while solids.first_vertex[part + 1] <= vertex:
        part += 1
    x, y, cosine, sine = part_frame(solids, shape, part, state)
    x, y = x - state[X], y - state[Y]
    along, across, up, stretch = _vertex_m(solids.vertices, vertex, state)
    east, north = x + along * cosine - across * sine, y + along * sine + across * cosine
    axis, step = side % 2, _DIFFERENCE_STEP_M
    edge = _pixel(lens, frame, east, north, up)[axis]
    by_east = (_pixel(lens, frame, east + step, north, up)[axis] - edge) / step
    by_north = (_pixel(lens, frame, east, north + step, up)[axis] - edge) / step
    by_up = (_pixel(lens, frame, east, north, up + step)[axis] - edge) / step
    jacobian[side, 0], jacobian[side, 1] = by_east, by_north
    jacobian[side, 2] = by_north * east - by_east * north
    jacobian[side, 3] = (by_east * x + by_north * y) / state[LENGTH] + (
        by_east * cosine + by_north * sine
    ) * stretch
    jacobian[side, 4] = (by_north * cosine - by_east * sine) * solids.vertices[vertex, 1]
    jacobian[side, 5] = by_up * solids.vertices[vertex, 2]
