"""Sparse optical flow in the foreground, by pyramidal Lucas-Kanade. It separates the vehicles of a queue.

Points are chosen by the Shi-Tomasi criterion: the smaller eigenvalue of the structure tensor, the sum of g
g^T over the image gradients g in a window. They are tracked back into the previous frame.
"""

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, compiled, inlined
from vtrack.perception.lucas_kanade import followed, pyramid_of, smaller_eigenvalue

CELL_PX = 4
_SPACING_M = 0.4
_MAX_LEVEL = 3
_MAX_POINTS = 700
_MIN_EIGENVALUE = 6.0  # of the mean structure tensor, in (luma per pixel) squared
_MAX_RESIDUAL = 9.0  # mean difference in luma between a point's two windows
_RUN_PX = 32  # gradients are summed for this many columns at once, which is vectorised
_RUN_CELLS = (_RUN_PX - 1) // CELL_PX
_NO_FLOW = np.empty((0, 4), np.float32)


class SparseFlow:
    """Follows well-textured foreground points back into the previous frame."""

    def __init__(self, pixels_per_m: Floats) -> None:
        """`pixels_per_m` gives the picture's scale in each cell of CELL_PX."""
        spacing = np.log2(np.maximum(pixels_per_m * _SPACING_M / CELL_PX, 1))
        self._levels = np.clip(spacing.round(), 0, _MAX_LEVEL).astype(np.uint8)
        self._previous: tuple[Bytes, Bytes] | None = None  # luma and labels
        # The previous frame's pyramid, if it needed one, and the `standing` that it was made with.
        self._kept: tuple[list[Bytes], Bytes | None] | None = None
        self._background_luma = 0

    def find(self, luma: Bytes, labels: Bytes, standing: Bytes | None = None) -> Floats:
        """The flow (n, 4): each point's u, v in this frame, and its u, v in the previous one.

        `standing` marks vehicles that the background may hold. Their flow shows that they stand, or crawl.
        """
        previous, self._previous = self._previous, (luma, labels)
        kept, self._kept = self._kept, None
        if previous is None:
            self._background_luma = int(np.median(luma[::4, ::4]))
            return _NO_FLOW
        shown = _with(labels, standing)
        points = _corners(luma, shown, self._levels)
        if not len(points):
            return _NO_FLOW
        if kept and _is_same(kept[1], standing):
            before = kept[0]
        else:
            before = self._pyramid(previous[0], _with(previous[1], standing))
        self._kept = self._pyramid(luma, shown), standing
        points = np.ascontiguousarray(points[:: len(points) // _MAX_POINTS + 1])
        shifts_px, residuals = followed(self._kept[0], before, points)
        return np.hstack([points, points + shifts_px])[residuals < _MAX_RESIDUAL]

    def _pyramid(self, luma: Bytes, labels: Bytes) -> list[Bytes]:
        return pyramid_of(_foreground_only(luma, labels, self._background_luma))


def _with(labels: Bytes, standing: Bytes | None) -> Bytes:
    return labels if standing is None else labels | standing


def _is_same(one: Bytes | None, other: Bytes | None) -> bool:
    if one is None or other is None:
        return one is other
    return not cv2.norm(one, other, cv2.NORM_INF)


@compiled
def _foreground_only(luma: Bytes, labels: Bytes, blank: int) -> Bytes:
    """Blank the background, so that road markings cannot pin a point on a vehicle's outline.

    `luma` and `labels` are (height, width). A rim of one pixel is kept.
    """
    height, width = luma.shape
    picture, near = np.empty((height, width), np.uint8), np.zeros(width + 2, np.uint8)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            near[x + 1] = labels[above, x] | labels[y, x] | labels[below, x]
            picture[y, x] = blank
        for x in range(width if _has_any(near) else 0):
            value = luma[y, x]
            picture[y, x] = value if near[x] | near[x + 1] | near[x + 2] else np.uint8(blank)
    return picture


@compiled
def _corners(luma: Bytes, labels: Bytes, levels: Bytes) -> Floats:
    """The centres (n, 2) of the best-textured foreground cell in each square of 2 ** level cells a side.

    `luma` and `labels` are (height, width), and `levels` has one entry for each cell of CELL_PX.
    """
    rows, columns, band = luma.shape[0] // CELL_PX, luma.shape[1] // CELL_PX, 1 << _MAX_LEVEL
    points, count = np.empty((rows * columns, 2), np.float32), 0
    # Of each square in one band of rows, which no square leaves.
    best, best_cells = np.zeros(band * columns, np.float32), np.zeros(band * columns, np.int32)
    sums = np.zeros(3 * _RUN_PX, np.float32)
    for top in range(0, rows - 1, band):
        has_corner = False
        for row in range(max(top, 1), min(top + band, rows - 1)):
            middles, first = labels[row * CELL_PX + CELL_PX // 2], -_RUN_CELLS
            for column in range(1, columns - 1 if _has_any(middles) else 0):
                if not middles[np.uint64(column * CELL_PX + CELL_PX // 2)]:
                    continue
                if column >= first + _RUN_CELLS:
                    first = column
                    _sum_columns(luma, labels, row * CELL_PX, first * CELL_PX, sums)
                eigenvalue, level = _eigenvalue(sums, column - first), np.int64(levels[row, column])
                square = ((row - top) >> level << level) * columns + (column >> level << level)
                if eigenvalue > max(best[square], _MIN_EIGENVALUE):
                    best[square], best_cells[square], has_corner = eigenvalue, row * columns + column, True
        for square in range(len(best) if has_corner else 0):
            if best[square]:
                points[count, 0] = best_cells[square] % columns * CELL_PX + CELL_PX // 2
                points[count, 1] = best_cells[square] // columns * CELL_PX + CELL_PX // 2
                best[square], count = 0, count + 1
    return points[:count]


@inlined
def _has_any(values: Bytes) -> bool:
    found = np.uint8(0)
    for i in range(len(values)):
        found = np.uint8(found | values[i])
    return bool(found)


@inlined
def _sum_columns(luma: Bytes, labels: Bytes, top: int, left: int, sums: Floats) -> None:
    """Sum the foreground's gradient products over the five rows from `top`.

    `sums` takes xx, then xy, then yy, each for the run of columns from `left`.
    """
    for i in range(min(_RUN_PX, luma.shape[1] - 1 - left)):
        before, x, after = np.uint64(left + i - 1), np.uint64(left + i), np.uint64(left + i + 1)
        xx = xy = yy = np.float32(0)
        for k in range(CELL_PX + 1):
            above, y, below = np.uint64(top + k - 1), np.uint64(top + k), np.uint64(top + k + 1)
            shown = np.float32(labels[y, x] != 0)
            across = shown * (np.float32(luma[y, after]) - np.float32(luma[y, before]))
            down = shown * (np.float32(luma[below, x]) - np.float32(luma[above, x]))
            xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
        sums[i], sums[_RUN_PX + i], sums[2 * _RUN_PX + i] = xx, xy, yy


@inlined
def _eigenvalue(sums: Floats, cell: int) -> float:
    """Of the mean structure tensor in the window of five pixels a side around a cell of the run."""
    xx = xy = yy = np.float32(0)
    for x in range(CELL_PX + 1):
        xx += sums[np.uint64(cell * CELL_PX + x)]
        xy += sums[np.uint64(cell * CELL_PX + x + _RUN_PX)]
        yy += sums[np.uint64(cell * CELL_PX + x + 2 * _RUN_PX)]
    return smaller_eigenvalue(np.float64(xx), np.float64(xy), np.float64(yy)) / 100
