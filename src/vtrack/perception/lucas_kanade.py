"""Pyramidal Lucas-Kanade tracking of points (Bouguet 2000), which reads only the pixels around them.

On each level, from the coarsest, Gauss-Newton steps find the shift d that fits a window of the picture I to
the other picture J, where g is the gradient of I:

    d -= (sum of g g^T)^-1  sum of g (J(x + d) - I(x))

A window is copied into a flat patch, and sums are taken in whole numbers, so that their loops are vectorised.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, as_bytes, compiled, inlined

_WINDOW_PX = 8
_LEVELS = 5
# On the levels from this one up, windows overlap so far that the points of a small square share one.
_SHARED_LEVEL, _SHARED_PX = 2, 2
_MAX_STEPS, _MIN_STEP_PX = 10, 0.03
_MIN_EIGENVALUE = 0.1  # of the mean structure tensor, in (luma per pixel) squared

# A patch has the window, a margin for the gradients, and one more pixel for interpolation.
_ROW = _WINDOW_PX + 3
_FIRST = _ROW + 1  # the window's first pixel in its patch
# The window's rows and the whole patch, rounded up to whole vectors.
_WINDOW_SPAN, _PATCH_SPAN = 96, 128
_ROWS, _COLUMNS = np.divmod(np.arange(_WINDOW_SPAN, dtype=np.int32), _ROW)
_IN_WINDOW = (np.maximum(_ROWS, _COLUMNS) < _WINDOW_PX).astype(np.float32)
_PARTS = np.float32(512)  # sums count in these parts of a unit, with which they still fit 32 bits
_SCHARR_SIDE, _SCHARR_MIDDLE = np.float32(3 / 32), np.float32(10 / 32)

_Fractions = tuple[np.float32, np.float32]


def pyramid_of(picture: Bytes) -> list[Bytes]:
    """The picture and its halvings, as far as they are larger than a window."""
    levels = [picture]
    while len(levels) < _LEVELS and min(levels[-1].shape) > 2 * _WINDOW_PX:
        levels.append(as_bytes(cv2.pyrDown(levels[-1])))
    return levels


def followed(pyramid: Sequence[Bytes], other: Sequence[Bytes], points_px: Floats) -> tuple[Floats, Floats]:
    """The shifts (n, 2) of the points (n, 2) into the other picture, and their residuals (n).

    A residual is the mean difference in luma between the two windows, or infinite if the point is lost.
    """
    shifts_px, residuals = np.zeros_like(points_px), np.empty(len(points_px), np.float32)
    for level in reversed(range(len(pyramid))):
        shifts_px *= 2
        _refine(pyramid[level], other[level], level, points_px, shifts_px, residuals)
    return shifts_px, residuals


@compiled
def _refine(
    picture: Bytes, other: Bytes, level: int, points_px: Floats, shifts_px: Floats, residuals: Floats
) -> None:
    """Improve `shifts_px` (n, 2), in the pixels of this level. On level 0, also give the `residuals` (n)."""
    height, width = picture.shape
    patch = np.zeros(_PATCH_SPAN + _FIRST, np.uint8)
    template, shown = np.empty(_PATCH_SPAN, np.float32), np.empty(_WINDOW_SPAN, np.float32)
    gradient_x, gradient_y = np.empty(_WINDOW_SPAN, np.float32), np.empty(_WINDOW_SPAN, np.float32)
    is_last, is_shared = level == 0, level >= _SHARED_LEVEL
    leaders = np.full(((height // _SHARED_PX + 1) * is_shared, width // _SHARED_PX + 1), -1, np.int32)
    for n in range(len(points_px)):
        u, v = points_px[n, 0] / (1 << level), points_px[n, 1] / (1 << level)
        if is_shared:
            row, column = int(v) // _SHARED_PX, int(u) // _SHARED_PX
            leader = leaders[row, column]
            if leader >= 0:
                shifts_px[n, 0], shifts_px[n, 1] = shifts_px[leader, 0], shifts_px[leader, 1]
                continue
            leaders[row, column] = n
        residuals[n] = np.inf
        left, top = u - (_WINDOW_PX - 1) / 2, v - (_WINDOW_PX - 1) / 2
        column, row = math.floor(left), math.floor(top)
        _copy_patch(picture, column - 1, row - 1, _ROW, patch)
        fractions = np.float32(left - column), np.float32(top - row)
        for i in range(_PATCH_SPAN):
            template[i] = _interpolated(patch, i, fractions)
        _mark_shown(column, row, width, height, shown)
        xx, xy, yy = _structure_tensor(template, shown, gradient_x, gradient_y)
        if smaller_eigenvalue(xx, xy, yy) < _MIN_EIGENVALUE * _WINDOW_PX**2:
            continue
        inverse = 1 / (xx * yy - xy * xy)
        x, y, step_x, step_y = left + shifts_px[n, 0], top + shifts_px[n, 1], 0.0, 0.0
        is_done, column = False, width  # no patch of `other` is at hand yet
        for count in range(1, _MAX_STEPS + 2):
            if not (-_WINDOW_PX <= x < width and -_WINDOW_PX <= y < height) or (is_done and not is_last):
                break
            if math.floor(x) != column or math.floor(y) != row:
                column, row = math.floor(x), math.floor(y)
                _copy_patch(other, column, row, _WINDOW_PX + 1, patch)
            fractions = np.float32(x - column), np.float32(y - row)
            if is_done:
                residuals[n] = _residual(patch, fractions, template)
                break
            along_x, along_y = _mismatch(patch, fractions, template, gradient_x, gradient_y)
            earlier_x, step_x = step_x, (xy * along_y - yy * along_x) * inverse
            earlier_y, step_y = step_y, (xy * along_x - xx * along_y) * inverse
            is_swinging = max(abs(step_x + earlier_x), abs(step_y + earlier_y)) < _MIN_STEP_PX / 3
            share = 0.5 if is_swinging else 1.0
            x, y = x + share * step_x, y + share * step_y
            is_done = is_swinging or count == _MAX_STEPS or step_x**2 + step_y**2 <= _MIN_STEP_PX**2
        shifts_px[n, 0], shifts_px[n, 1] = x - left, y - top


@inlined
def smaller_eigenvalue(xx: float, xy: float, yy: float) -> float:
    """Of a symmetric matrix (2, 2)."""
    return (xx + yy) / 2 - math.sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)


@inlined
def _copy_patch(picture: Bytes, left: int, top: int, side: int, patch: Bytes) -> None:
    """Copy a square of pixels into the rows of `patch`. Beyond its edges the picture is mirrored."""
    height, width = picture.shape
    if 0 <= left <= width - side and 0 <= top <= height - side:
        for y in range(side):
            for x in range(side):
                patch[y * _ROW + x] = picture[np.uint64(top + y), np.uint64(left + x)]
        return
    for y in range(side):
        for x in range(side):
            patch[y * _ROW + x] = picture[_mirrored(top + y, height), _mirrored(left + x, width)]


@inlined
def _mirrored(index: int, count: int) -> np.uint64:
    return np.uint64(max(count - 1 - abs(count - 1 - abs(index)), 0))


@inlined
def _interpolated(patch: Bytes, i: int, fractions: _Fractions) -> np.float32:
    """The value that lies by `fractions` of a pixel to the right of pixel `i`, and below it."""
    right, below = fractions
    upper, lower = np.float32(patch[i]), np.float32(patch[i + _ROW])
    upper += right * (np.float32(patch[i + 1]) - upper)
    lower += right * (np.float32(patch[i + _ROW + 1]) - lower)
    return upper + below * (lower - upper)


@inlined
def _added(total: np.int32, value: np.float32) -> np.int32:
    return np.int32(total + np.int32(value * _PARTS))


@inlined
def _mark_shown(left: int, top: int, width: int, height: int, shown: Floats) -> None:
    """1 for the pixels of a window that are in the picture. A mirrored vehicle would move the wrong way."""
    for i in range(_WINDOW_SPAN):
        x, y = np.int32(left + _COLUMNS[i]), np.int32(top + _ROWS[i])
        shown[i] = _IN_WINDOW[i] * np.float32((x >= 0) & (x < width) & (y >= 0) & (y < height))


@inlined
def _structure_tensor(
    template: Floats, shown: Floats, gradient_x: Floats, gradient_y: Floats
) -> tuple[float, float, float]:
    """Fill in the window's Scharr gradients, with 0 where not `shown`, and sum their products xx, xy, yy."""
    xx = xy = yy = np.int32(0)
    for i in range(_WINDOW_SPAN):
        falling, rising = template[i + 2 * _FIRST] - template[i], template[i + 2] - template[i + 2 * _ROW]
        across, down = (
            template[i + _ROW + 2] - template[i + _ROW],
            template[i + 2 * _ROW + 1] - template[i + 1],
        )
        gradient_x[i] = x = (_SCHARR_SIDE * (falling + rising) + _SCHARR_MIDDLE * across) * shown[i]
        gradient_y[i] = y = (_SCHARR_SIDE * (falling - rising) + _SCHARR_MIDDLE * down) * shown[i]
        xx, xy, yy = _added(xx, x * x), _added(xy, x * y), _added(yy, y * y)
    return float(xx / _PARTS), float(xy / _PARTS), float(yy / _PARTS)


@inlined
def _mismatch(
    patch: Bytes, fractions: _Fractions, template: Floats, gradient_x: Floats, gradient_y: Floats
) -> tuple[float, float]:
    """The sum of the gradients, each times its pixel's difference."""
    along_x = along_y = np.int32(0)
    for i in range(_WINDOW_SPAN):
        difference = _interpolated(patch, i, fractions) - template[i + _FIRST]
        along_x = _added(along_x, difference * gradient_x[i])
        along_y = _added(along_y, difference * gradient_y[i])
    return float(along_x / _PARTS), float(along_y / _PARTS)


@inlined
def _residual(patch: Bytes, fractions: _Fractions, template: Floats) -> float:
    total = np.int32(0)
    for i in range(_WINDOW_SPAN):
        total = _added(total, abs(_interpolated(patch, i, fractions) - template[i + _FIRST]) * _IN_WINDOW[i])
    return float(total / _PARTS / _WINDOW_PX**2)
