"""A camera's blobs around one vehicle, redrawn as a small pinhole picture that looks straight at it.

The lens is dealt with here, once, so that edges are straight even in a fisheye, and the cost of a
hypothesis does not depend on the camera's resolution.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vtrack.arrays import Bytes, Floats, Integers, compiled, inlined
from vtrack.evidence.cells import CONTACT, FARTHER, NEARER, OTHER_SHADOW
from vtrack.exchange import HEADING, HEIGHT, HIDDEN, LENGTH, WIDTH, Blobs, X, Y
from vtrack.geometry.camera import Camera, lens_pixel
from vtrack.geometry.footprint import clashes
from vtrack.geometry.motion import advanced
from vtrack.geometry.shapes import Solids
from vtrack.geometry.silhouette import flattened, paint

_MAX_SIDE_PX = 220
_MAX_TANGENT = 2.5
_GRID_PX = 8  # the lens is evaluated at this spacing, and interpolated between
_CONTACT_REACH = 0.45  # of the height
_MAX_FLOW = 40


class Picture(NamedTuple):
    """One camera's Blobs with its calibration, for compiled code."""

    time_s: float
    lens: Floats
    rotation: Floats
    position_m: Floats
    width: int
    shrink: int
    row_starts: Integers
    run_ends: Integers
    run_kinds: Bytes
    flow_rays: Floats  # (n, 6): directions in the site frame, now and earlier
    flow_interval_s: float
    detections: Floats

    @staticmethod
    def of(blobs: Blobs, camera: Camera) -> Picture:
        rays = camera.rays(blobs.flow).reshape(-1, 6)
        return Picture(
            float(blobs.time_s),
            camera.lens,
            np.ascontiguousarray(camera.rotation, float),
            np.array(camera.position_m, float),
            int(blobs.width),
            int(blobs.shrink),
            np.require(blobs.row_starts, np.int32, ["C", "W"]),
            np.require(blobs.run_ends, np.uint16, ["C", "W"]),
            np.require(blobs.run_kinds, np.uint8, ["C", "W"]),
            rays[np.isfinite(rays).all(axis=1)],
            float(blobs.flow_interval_s),
            np.array(blobs.detections, float).reshape(-1, 6),
        )


class Traffic(NamedTuple):
    """The vehicles at one time, and the light on them."""

    time_s: float
    shapes: Integers  # int64 (n)
    states: Floats  # (n, STATE_SIZE)
    shadow: Floats

    def clear_of(self, solids: Solids, shapes: Integers, states: Floats) -> Traffic:
        """Without the vehicles that claim the first hypothesis's place, which are taken for mistakes."""
        clear = ~clashes(solids, shapes[:1], states[:1], self.shapes, self.states)
        return self if clear.all() else self._replace(shapes=self.shapes[clear], states=self.states[clear])


class View(NamedTuple):
    cells: Bytes  # (rows, columns) of the values in cells.py; empty if the camera sees nothing of it
    projection: Floats  # (3, 4): from the site frame to cells
    eye_m: Floats
    delay_s: float  # from the states' time to the picture's
    cells_per_m: float  # at the vehicle
    pixel_m: float  # the size there of one of the camera's own pixels
    flow_rays: Floats
    flow_interval_s: float
    shadow: Floats


@compiled
def view_of(
    picture: Picture,
    solids: Solids,
    state: Floats,
    lead: Floats,
    margin_m: float,
    finest_per_m: float,
    others: Traffic,
) -> View:
    """The view of the box of `state`, with a margin, in which `others` and their shade are marked.

    They are nearer or farther than `lead`.
    """
    delay_s = picture.time_s - others.time_s
    state, lead = advanced(state, delay_s), advanced(lead, delay_s)
    axes, distance_m = _axes_toward(picture.position_m, state)
    left, top, right, bottom = _tangent_bounds(axes, picture.position_m, state, others.shadow)
    margin = margin_m / distance_m
    left, top, right, bottom = left - margin, top - margin, right + margin, bottom + margin
    to_optical = np.zeros((3, 3))
    for row in range(3):
        for column in range(3):
            for k in range(3):
                to_optical[row, column] += picture.rotation[k, row] * axes[column, k]
    native = (picture.lens[0] + picture.lens[1]) / 2 / picture.shrink
    focal = min(native, finest_per_m * distance_m, _MAX_SIDE_PX / max(right - left, bottom - top))
    rows, columns = int((bottom - top) * focal) + 2, int((right - left) * focal) + 2
    cells = _resampled(picture, to_optical, focal, left, top, rows, columns)
    projection = np.zeros((3, 4))
    for k in range(3):
        projection[0, k] = focal * (axes[0, k] - left * axes[2, k])
        projection[1, k] = focal * (axes[1, k] - top * axes[2, k])
        projection[2, k] = axes[2, k]
        for row in range(3):
            projection[row, 3] -= projection[row, k] * picture.position_m[k]
    if cells.size:
        for k in range(len(others.shapes)):
            other = advanced(others.states[k], delay_s)
            if _may_reach(cells, projection, focal, other, others.shadow):
                flag = NEARER if _in_front(other, lead, picture.position_m) else FARTHER
                paint(cells, projection, solids, others.shapes[k], other, flag)
                paint_shade(cells, projection, solids, others.shapes[k], other, others.shadow, OTHER_SHADOW)
    flow = _flow_within(cells, projection, picture.flow_rays)
    return View(
        cells,
        projection,
        picture.position_m,
        delay_s,
        focal / distance_m,
        distance_m / native,
        flow,
        picture.flow_interval_s,
        others.shadow,
    )


@compiled
def paint_shade(
    cells: Bytes,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    shadow: Floats,
    flag: np.uint8,
) -> None:
    """Mark where a vehicle is expected to darken the road."""
    if shadow[0] or shadow[1]:
        paint(cells, flattened(projection, shadow[0], shadow[1]), solids, shape, state, flag)
    patch = state.copy()
    reach_m = _CONTACT_REACH * min(state[HEIGHT], 1.5 * state[WIDTH])
    patch[LENGTH] += 2 * reach_m
    patch[WIDTH] += 2 * reach_m
    paint(
        cells, flattened(projection, 0.0, 0.0), solids, shape, patch, np.uint8(CONTACT | flag & OTHER_SHADOW)
    )


@compiled
def _axes_toward(eye_m: Floats, state: Floats) -> tuple[Floats, float]:
    """Rows right, down and forward of a level view of the vehicle's middle, and how far that is."""
    x, y, z = state[X] - eye_m[0], state[Y] - eye_m[1] + 1e-9, state[HEIGHT] / 2 - eye_m[2]
    level, distance = math.hypot(x, y), math.sqrt(x * x + y * y + z * z)
    axes = np.empty((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = y / level, -x / level, 0.0
    axes[1, 0], axes[1, 1] = x / level * z / distance, y / level * z / distance
    axes[1, 2] = -level / distance
    axes[2, 0], axes[2, 1], axes[2, 2] = x / distance, y / distance, z / distance
    return axes, distance


@compiled
def _tangent_bounds(
    axes: Floats, eye_m: Floats, state: Floats, shadow: Floats
) -> tuple[float, float, float, float]:
    """The extent of the vehicle's box, and of as much of its shadow as is worth looking at."""
    cosine, sine = math.cos(state[HEADING]), math.sin(state[HEADING])
    cast = state[HEIGHT] * min(1.0, 2.0 / (math.hypot(shadow[0], shadow[1]) + 1e-9))
    left = top = right = bottom = 0.0
    for corner in range(12):
        along, across = (corner % 2 - 0.5) * state[LENGTH], (corner // 2 % 2 - 0.5) * state[WIDTH]
        x = state[X] + along * cosine - across * sine - eye_m[0] + (corner >= 8) * cast * shadow[0]
        y = state[Y] + along * sine + across * cosine - eye_m[1] + (corner >= 8) * cast * shadow[1]
        z = (corner // 4 == 1) * state[HEIGHT] - eye_m[2]
        depth = max(axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z, 0.3)
        u = (axes[0, 0] * x + axes[0, 1] * y) / depth
        v = (axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z) / depth
        left, top, right, bottom = min(left, u), min(top, v), max(right, u), max(bottom, v)
    limit = _MAX_TANGENT
    return max(left, -limit), max(top, -limit), min(right, limit), min(bottom, limit)


@compiled
def _resampled(
    picture: Picture, to_optical: Floats, focal: float, left: float, top: float, rows: int, columns: int
) -> Bytes:
    height, r = len(picture.row_starts) - 1, to_optical
    grid = np.empty((rows // _GRID_PX + 2, columns // _GRID_PX + 2, 2), np.float32)
    low_x, low_y, high_x, high_y = np.inf, np.inf, -np.inf, -np.inf
    for i in range(grid.shape[0]):
        for j in range(grid.shape[1]):
            a, b = left + j * _GRID_PX / focal, top + i * _GRID_PX / focal
            u, v = lens_pixel(
                picture.lens,
                r[0, 0] * a + r[0, 1] * b + r[0, 2],
                r[1, 0] * a + r[1, 1] * b + r[1, 2],
                r[2, 0] * a + r[2, 1] * b + r[2, 2],
            )
            # Shifted by half a pixel, so that truncating rounds.
            u, v = (u + 0.5) / picture.shrink, (v + 0.5) / picture.shrink
            grid[i, j, 0], grid[i, j, 1] = u, v
            if not math.isnan(u):
                low_x, low_y, high_x, high_y = min(low_x, u), min(low_y, v), max(high_x, u), max(high_y, v)
    if high_x <= 0 or high_y <= 0 or low_x >= picture.width or low_y >= height:
        return np.empty((0, 0), np.uint8)
    x0, y0 = int(max(low_x, 0.0)), int(max(low_y, 0.0))
    window = _decoded(picture, x0, y0, int(min(high_x + 1, picture.width)), int(min(high_y + 1, height)))
    cells = np.empty((rows, columns), np.uint8)
    f = np.float32
    window_rows, window_columns = f(window.shape[0]), f(window.shape[1])
    for row in range(rows):
        i, down = row // _GRID_PX, f(row % _GRID_PX / _GRID_PX)
        next_u = grid[i, 0, 0] + down * (grid[i + 1, 0, 0] - grid[i, 0, 0]) - f(x0)
        next_v = grid[i, 0, 1] + down * (grid[i + 1, 0, 1] - grid[i, 0, 1]) - f(y0)
        for j in range(1, (columns - 1) // _GRID_PX + 2):
            u, v = next_u, next_v
            next_u = grid[i, j, 0] + down * (grid[i + 1, j, 0] - grid[i, j, 0]) - f(x0)
            next_v = grid[i, j, 1] + down * (grid[i + 1, j, 1] - grid[i, j, 1]) - f(y0)
            step_u, step_v = (next_u - u) / f(_GRID_PX), (next_v - v) / f(_GRID_PX)
            for column in range(np.uint32((j - 1) * _GRID_PX), np.uint32(min(j * _GRID_PX, columns))):
                seen = (u >= 0) & (u < window_columns) & (v >= 0) & (v < window_rows)
                cells[row, column] = window[np.uint32(v), np.uint32(u)] if seen else HIDDEN
                u, v = u + step_u, v + step_v
    return cells


@compiled
def _decoded(picture: Picture, left: int, top: int, right: int, bottom: int) -> Bytes:
    window = np.zeros((bottom - top, right - left), np.uint8)
    ends, kinds, starts = picture.run_ends, picture.run_kinds, picture.row_starts
    for row in range(top, bottom):
        start = left
        for run in range(starts[row], starts[row + 1]):
            end = min(int(ends[run]), right)
            if end > start:
                if kinds[run]:
                    for column in range(np.uint32(start - left), np.uint32(end - left)):
                        window[row - top, column] = kinds[run]
                if end == right:
                    break
                start = end
    return window


@inlined
def _may_reach(cells: Bytes, projection: Floats, focal: float, state: Floats, shadow: Floats) -> bool:
    """Whether a sphere around a vehicle and its shadow comes into the view."""
    p, x, y, z = projection, state[X], state[Y], state[HEIGHT] / 2
    radius_m = state[LENGTH] / 2 + state[HEIGHT] * (0.5 + math.hypot(shadow[0], shadow[1])) + 1
    depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
    if depth < 2 * radius_m:
        return bool(depth > 0)
    u = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / depth
    v = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / depth
    reach = radius_m * focal / (depth - radius_m)
    return bool(-reach < u < cells.shape[1] + reach and -reach < v < cells.shape[0] + reach)


@inlined
def _in_front(other: Floats, own: Floats, eye_m: Floats) -> bool:
    """Whether the eye is on the other's side of the line that best separates the two footprints."""
    dx, dy = other[X] - own[X], other[Y] - own[Y]
    widest, result = -np.inf, False
    for axis in range(4):
        angle = (own[HEADING] if axis < 2 else other[HEADING]) + axis % 2 * math.pi / 2
        x, y = math.cos(angle), math.sin(angle)
        if x * dx + y * dy < 0:
            x, y = -x, -y
        own_reach, other_reach = _reach_m(own, angle), _reach_m(other, angle)
        gap = x * dx + y * dy - own_reach - other_reach
        if gap > widest:
            widest, result = gap, x * (eye_m[0] - own[X]) + y * (eye_m[1] - own[Y]) > own_reach + gap / 2
    return result


@inlined
def _reach_m(state: Floats, angle: float) -> float:
    turn = angle - state[HEADING]
    return float(abs(math.cos(turn)) * state[LENGTH] + abs(math.sin(turn)) * state[WIDTH]) / 2


@compiled
def _flow_within(cells: Bytes, projection: Floats, rays: Floats) -> Floats:
    """An even sample of the flow that is in the view, and not on a nearer vehicle."""
    chosen, count, p = np.empty(len(rays), np.int64), 0, projection
    for k in range(len(rays)):
        x, y, z = rays[k, 0], rays[k, 1], rays[k, 2]
        depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z
        u = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z) / depth + 0.5
        v = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z) / depth + 0.5
        within = depth > 0 and 0 <= u < cells.shape[1] and 0 <= v < cells.shape[0]
        if within and not cells[int(v), int(u)] & NEARER:
            chosen[count] = k
            count += 1
    return rays[chosen[: count : count // (2 * _MAX_FLOW) + 1]]
