"""One camera's measurement as compiled code takes it, and the rectification of any part of it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vtrack.core.arrays import Bytes, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.detections import detections_of
from vtrack.core.exchange import HIDDEN, Blobs
from vtrack.core.poses import pose_of
from vtrack.geometry.camera import Camera, lens_pixel
from vtrack.geometry.ground import (
    Ground,
    eye_over,
    from_tangent_frame,
    tangent_plane,
    tangent_point,
    to_tangent_frame,
)
from vtrack.geometry.moved_camera import stabilised_camera

_GRID_PX = 8  # the lens is evaluated at this spacing, and interpolated between
_FIXED_POINT_BITS = 20
_FAR_PX = 1e6


class CameraMeasurement(NamedTuple):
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
    flow_px: Floats  # (n, 2): where they are now
    flow_interval_s: float
    boxes: Floats  # these three are as in Detections
    class_scores: Floats
    searched: Floats
    ground: Ground

    @staticmethod
    def of(blobs: Blobs, camera: Camera) -> CameraMeasurement:
        camera = stabilised_camera(camera, pose_of(blobs))
        rays: Floats = np.empty((0, 6))
        pixels, detections = blobs.flow[:, :2], detections_of(blobs)
        if len(pixels):
            rays = camera.rays(blobs.flow).reshape(-1, 6)
            usable = np.isfinite(rays[:, 0] + rays[:, 3])
            rays, pixels = rays.compress(usable, axis=0), pixels.compress(usable, axis=0)
        return CameraMeasurement(
            time_s=float(blobs.time_s),
            lens=camera.lens,
            rotation=np.ascontiguousarray(camera.rotation, float),
            position_m=np.array(camera.position_m, float),
            width=int(blobs.width),
            shrink=int(blobs.shrink),
            row_starts=_writable(blobs.row_starts, np.int32),
            run_ends=_writable(blobs.run_ends, np.uint16),
            run_kinds=_writable(blobs.run_kinds, np.uint8),
            flow_rays=rays,
            flow_px=np.array(pixels, np.float32, order="C"),
            flow_interval_s=float(blobs.flow_interval_s),
            boxes=detections.boxes,
            class_scores=detections.class_scores,
            searched=detections.searched,
            ground=camera.ground,
        )

    def eye_over(self, place_m: Floats) -> Floats:
        """The camera's position in the road's tangent frame at a place, as `ground.eye_over` gives it."""
        if self.ground.flat:
            return self.position_m
        return eye_over(self.ground, self.position_m, float(place_m[0]), float(place_m[1]))


def _writable(values: NDArray[Any], kind: type) -> NDArray[Any]:
    """numba would compile every kernel again for an array that is read-only or not contiguous."""
    array: NDArray[Any] = np.ascontiguousarray(values, kind)
    return array if array.flags.writeable else array.copy()


@compiled
def in_tangent_frame(camera: CameraMeasurement, x: float, y: float) -> tuple[Floats, Floats, Floats]:
    """The camera's position, rotation and flow rays in the frame in which the road at x, y is z = 0."""
    if not camera.ground.grid_m.size:
        return camera.position_m, camera.rotation, camera.flow_rays
    plane, rotation, rays = tangent_plane(camera.ground, x, y), np.zeros((3, 3)), camera.flow_rays.copy()
    for row in range(3):
        axis = from_tangent_frame(plane, 1.0 * (row == 0), 1.0 * (row == 1), 1.0 * (row == 2))
        for column in range(3):
            for k in range(3):
                rotation[row, column] += axis[k] * camera.rotation[k, column]
    for n in range(len(rays)):
        for k in (0, 3):
            ray = to_tangent_frame(plane, rays[n, k], rays[n, k + 1], rays[n, k + 2])
            rays[n, k], rays[n, k + 1], rays[n, k + 2] = ray
    return tangent_point(plane, x, y, camera.position_m), rotation, rays


@compiled
def rectified_labels(
    measurement: CameraMeasurement,
    to_optical: Floats,
    focal: float,
    left: float,
    top: float,
    rows: int,
    columns: int,
) -> Bytes:
    """The labels (rows, columns) of a pinhole view that starts at these tangents; empty if unseen."""
    height = len(measurement.row_starts) - 1
    grid = np.empty((-(-rows // _GRID_PX) + 1, -(-columns // _GRID_PX) + 1, 2))
    lens, scale = measurement.lens, 1 / measurement.shrink
    low_x, low_y, high_x, high_y = _write_grid(grid, lens, to_optical, left, top, _GRID_PX / focal, scale)
    if high_x <= 0 or high_y <= 0 or low_x >= measurement.width or low_y >= height:
        return np.empty((0, 0), np.uint8)
    x0, y0 = int(max(low_x, 0.0)), int(max(low_y, 0.0))
    x1, y1 = int(min(high_x + 1, measurement.width)), int(min(high_y + 1, height))
    window = np.zeros((y1 - y0, x1 - x0), np.uint8)
    _decode(measurement, x0, y0, window)
    labels = np.empty((rows + _GRID_PX) * columns + _GRID_PX, np.uint8)
    _resample(window, x0, y0, grid, columns, labels)
    return labels[: rows * columns].reshape((rows, columns))


@borrowing
def _write_grid(
    grid: Floats, lens: Floats, r: Floats, left: float, top: float, step: float, scale: float
) -> tuple[float, float, float, float]:
    """Write the places (rows, columns, 2) in the labels of a grid of tangents, and give their bounds."""
    low_x, low_y, high_x, high_y = np.inf, np.inf, -np.inf, -np.inf
    for i in range(grid.shape[0]):
        for j in range(grid.shape[1]):
            a, b = left + j * step, top + i * step
            u, v = lens_pixel(
                lens,
                r[0, 0] * a + r[0, 1] * b + r[0, 2],
                r[1, 0] * a + r[1, 1] * b + r[1, 2],
                r[2, 0] * a + r[2, 1] * b + r[2, 2],
            )
            # Shifted by half a pixel, so that truncating rounds.
            u, v = (u + 0.5) * scale, (v + 0.5) * scale
            grid[i, j, 0], grid[i, j, 1] = u, v
            if not math.isnan(u):
                low_x, low_y, high_x, high_y = min(low_x, u), min(low_y, v), max(high_x, u), max(high_y, v)
    return low_x, low_y, high_x, high_y


@borrowing
def _decode(measurement: CameraMeasurement, left: int, top: int, window: Bytes) -> None:
    """Write the labels of a part of the picture to a `window` of zeros."""
    ends, labels, starts = measurement.run_ends, measurement.run_kinds, measurement.row_starts[top:]
    for row in range(len(window)):
        start = 0
        for run in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            end, label = min(int(ends[run]) - left, window.shape[1]), labels[run]
            if end > start:
                if label:
                    for column in range(np.uint32(start), np.uint32(end)):
                        window[row, column] = label
                if end == window.shape[1]:
                    break
                start = end


@borrowing
def _resample(window: Bytes, left: int, top: int, grid: Floats, columns: int, labels: Bytes) -> None:
    """Write the flat `labels`, a whole cell of the grid at a time.

    Cells go from right to left, so what the last one spills into the next row is written over.
    """
    for i in range(grid.shape[0] - 1):
        for j in range(grid.shape[1] - 2, -1, -1):
            cell = labels[(i * columns + j) * _GRID_PX :]
            u, du, u_down, du_down, u_within = _bilinear(grid, i, j, np.int64(0), left, window.shape[1])
            v, dv, v_down, dv_down, v_within = _bilinear(grid, i, j, np.int64(1), top, window.shape[0])
            for row in range(_GRID_PX):
                line = cell[np.uint64(row * columns) :]
                if u_within and v_within:
                    for k in range(_GRID_PX):
                        line[k] = window[_pixel(v + k * dv), _pixel(u + k * du)]
                else:
                    for k in range(_GRID_PX):
                        y, x = _pixel(v + k * dv), _pixel(u + k * du)
                        seen = y < np.uint64(window.shape[0]) and x < np.uint64(window.shape[1])
                        line[k] = window[y, x] if seen else HIDDEN
                u, v, du, dv = u + u_down, v + v_down, du + du_down, dv + dv_down


@inlined
def _pixel(fixed_point: int) -> np.uint64:
    return np.uint64(fixed_point >> _FIXED_POINT_BITS)


@inlined
def _bilinear(
    grid: Floats, i: int, j: int, axis: np.int64, origin: int, size: int
) -> tuple[int, int, int, int, bool]:
    """One coordinate in a cell, in fixed point: its first value, its step along a row, and how both change
    from row to row. Also whether it stays well within the size."""
    a, b = grid[i, j, axis] - origin, grid[i, j + 1, axis] - origin
    c, d = grid[i + 1, j, axis] - origin, grid[i + 1, j + 1, axis] - origin
    unit = 1 << _FIXED_POINT_BITS
    if not abs(a) + abs(b) + abs(c) + abs(d) < _FAR_PX:
        return -unit, 0, 0, 0, False
    along, down, twist = (b - a) / _GRID_PX, (c - a) / _GRID_PX, (d - c - b + a) / _GRID_PX**2
    within = min(a, b, c, d) > 0.01 and max(a, b, c, d) < size - 0.01
    return int(a * unit), int(along * unit), int(down * unit), int(twist * unit), within
