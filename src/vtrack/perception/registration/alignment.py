"""The last step of registration: the shift of a few pixels that aligns a frame with the background.

The shift d and gain g minimise a Geman-McClure cost over points p on the reference's strong edges:

    sum of r^2 / (s^2 + r^2),  where r = I(p + d) / g - I_ref(p)

and s^2 grows with the gradient at p. A search over whole pixels starts a reweighted Gauss-Newton
iteration.
"""

import itertools
import math

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes, compiled, inlined
from vtrack.core.exchange import Frame
from vtrack.perception.background.illumination import BLACK
from vtrack.perception.registration.thumbnail import percentile

_MAX_POINTS, _MAX_COARSE_POINTS = 2000, 200
# Smallest first, so that a featureless picture is not shifted.
_COARSE_SHIFTS_PX = np.array(
    sorted(itertools.product(range(-5, 6), repeat=2), key=lambda shift: math.hypot(*shift))
)
NEGLIGIBLE_PX = 0.12
_EDGE_PERCENTILE, _MIN_EDGE = 93, 3.0  # the latter in grey levels for each pixel
_MARGIN_PX = 8  # also the largest shift
# Columns of a reference point.
_X, _Y, _LUMA, _GRADIENT_X, _GRADIENT_Y = range(5)


class Alignment:
    """Aligns frames with a reference picture."""

    def __init__(self, reference: Floats) -> None:
        picture = np.ascontiguousarray(reference, np.float32)
        strengths = _edge_strengths(picture)
        # A sample of the stronger edges everywhere, so that one caption cannot outvote the scene.
        edges = np.flatnonzero(strengths > max(percentile(strengths.ravel(), _EDGE_PERCENTILE), _MIN_EDGE))
        rows, columns = np.divmod(edges[:: len(edges) // _MAX_POINTS + 1], strengths.shape[1])
        self._points = _points_at(picture, 2 * rows + _MARGIN_PX + 1, 2 * columns + _MARGIN_PX + 1)
        self._coarse_points = self._points[:: len(self._points) // _MAX_COARSE_POINTS + 1].copy()

    def shift_px(self, luma: Bytes) -> Floats:
        """How far (2) a picture lies to the right of the reference, and below it; 0 if that is negligible."""
        # Gauss-Newton converges only from within about a pixel of a sharp edge.
        start_px = _COARSE_SHIFTS_PX[_best_whole_shift(luma, self._coarse_points, _COARSE_SHIFTS_PX)]
        return _find_shift(luma, self._points, start_px)

    def aligned(self, frame: Frame) -> Frame:
        shift_px = self.shift_px(frame.luma)
        if abs(shift_px).max() < NEGLIGIBLE_PX:
            return frame
        u, v = (_shifted(plane, shift_px / 2) for plane in (frame.chroma_u, frame.chroma_v))
        return Frame(time_s=frame.time_s, luma=_shifted(frame.luma, shift_px), chroma_u=u, chroma_v=v)


def _shifted(plane: Bytes, shift_px: Floats) -> Bytes:
    height, width = plane.shape
    centre = ((width - 1) / 2 + shift_px[0], (height - 1) / 2 + shift_px[1])
    return as_bytes(cv2.getRectSubPix(plane, (width, height), centre))


@compiled
def _edge_strengths(picture: Floats) -> Floats:
    """The sum of the gradient's two parts, at every other row and column inside the margin."""
    first = _MARGIN_PX + 1
    rows, columns = (
        max(picture.shape[0] + 1 - 2 * first, 0) // 2,
        max(picture.shape[1] + 1 - 2 * first, 0) // 2,
    )
    strengths = np.empty((rows, columns), np.float32)
    for row in range(rows):
        for column in range(columns):
            gradient_x, gradient_y = _sobel(picture, first + 2 * column, first + 2 * row)
            strengths[row, column] = abs(gradient_x) + abs(gradient_y)
    return strengths


@compiled
def _points_at(picture: Floats, rows: Integers, columns: Integers) -> Floats:
    """The reference points (n, 5) at these pixels."""
    points = np.empty((len(rows), 5))
    for i in range(len(rows)):
        points[i, _X], points[i, _Y], points[i, _LUMA] = columns[i], rows[i], picture[rows[i], columns[i]]
        points[i, _GRADIENT_X], points[i, _GRADIENT_Y] = _sobel(picture, columns[i], rows[i])
    return points


@inlined
def _sobel(picture: Floats, x: int, y: int) -> tuple[float, float]:
    falling, rising = (
        picture[y + 1, x + 1] - picture[y - 1, x - 1],
        picture[y - 1, x + 1] - picture[y + 1, x - 1],
    )
    across, down = picture[y, x + 1] - picture[y, x - 1], picture[y + 1, x] - picture[y - 1, x]
    return (falling + rising + across + across) / 8, (falling - rising + down + down) / 8


@compiled
def _best_whole_shift(luma: Bytes, points: Floats, shifts: Integers) -> int:
    """The index of the cheapest of the `shifts` (k, 2).

    A sum is given up once it exceeds the best so far. For a steady camera the first is best, so the rest
    end soon.
    """
    best, best_total = 0, np.inf
    for k in range(len(shifts)):
        total = 0.0
        for i in range(len(points)):
            observed = luma[int(points[i, _Y]) + shifts[k, 1], int(points[i, _X]) + shifts[k, 0]]
            total += _robust_cost(points, i, observed - points[i, _LUMA])
            if total >= best_total:
                break
        if total < best_total:
            best, best_total = k, total
    return best


@compiled
def _find_shift(luma: Bytes, points: Floats, start: Integers) -> Floats:
    """Refine the shift `start` (2) by robust Gauss-Newton, for `luma` (height, width) and `points` (n, 5)."""
    shift_x, shift_y, gain = float(start[0]), float(start[1]), 1.0
    for _ in range(12):
        xx, xy, yy, rhs_x, rhs_y, observed_sum, expected_sum = 200.0, 0.0, 200.0, 0.0, 0.0, 1.0, 1.0
        for i in range(len(points)):
            x, y, expected = points[i, _X] + shift_x, points[i, _Y] + shift_y, points[i, _LUMA] - BLACK
            gradient_x, gradient_y = points[i, _GRADIENT_X], points[i, _GRADIENT_Y]
            observed = _bilinear(luma, x, y)
            residual = observed / gain - expected
            weight = 1 / (_residual_variance(gradient_x, gradient_y) + residual * residual)
            observed_sum, expected_sum = observed_sum + weight * observed, expected_sum + weight * expected
            weight *= 100
            xx, xy = xx + weight * gradient_x * gradient_x, xy + weight * gradient_x * gradient_y
            yy += weight * gradient_y * gradient_y
            rhs_x, rhs_y = rhs_x + weight * gradient_x * residual, rhs_y + weight * gradient_y * residual
        gain = max(observed_sum, 0.1) / max(expected_sum, 0.1)
        step_x = (yy * rhs_x - xy * rhs_y) / (xx * yy - xy * xy)
        step_y = (xx * rhs_y - xy * rhs_x) / (xx * yy - xy * xy)
        shift_x = min(max(shift_x - step_x, -_MARGIN_PX + 1), _MARGIN_PX - 1)
        shift_y = min(max(shift_y - step_y, -_MARGIN_PX + 1), _MARGIN_PX - 1)
        if abs(step_x) + abs(step_y) < 0.02:
            break
    shift = np.zeros(2)
    # Edges of vehicles in the reference match nowhere, and can drag the search off a picture that is still.
    if math.hypot(shift_x, shift_y) >= NEGLIGIBLE_PX and (
        _total_cost(luma, points, shift_x, shift_y, gain) < _total_cost(luma, points, 0.0, 0.0, gain)
    ):
        shift[0], shift[1] = shift_x, shift_y
    return shift


@inlined
def _total_cost(luma: Bytes, points: Floats, shift_x: float, shift_y: float, gain: float) -> float:
    total = 0.0
    for i in range(len(points)):
        observed = _bilinear(luma, points[i, _X] + shift_x, points[i, _Y] + shift_y)
        total += _robust_cost(points, i, observed / gain - points[i, _LUMA] + BLACK)
    return total


@inlined
def _robust_cost(points: Floats, i: int, residual: float) -> float:
    square = residual * residual
    return float(square / (_residual_variance(points[i, _GRADIENT_X], points[i, _GRADIENT_Y]) + square))


@inlined
def _residual_variance(gradient_x: float, gradient_y: float) -> float:
    """The squared residual that noise and blur may cause at a point with this gradient."""
    return 30 + 0.5 * (gradient_x * gradient_x + gradient_y * gradient_y)


@inlined
def _bilinear(luma: Bytes, x: float, y: float) -> float:
    """The brightness above black at a sub-pixel position."""
    column, row = int(x), int(y)
    right, below = x - column, y - row
    upper = luma[row, column] * (1 - right) + luma[row, column + 1] * right
    lower = luma[row + 1, column] * (1 - right) + luma[row + 1, column + 1] * right
    return float(upper * (1 - below) + lower * below - BLACK)
