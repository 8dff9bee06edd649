"""How much brighter than the background each part of a frame is lit: exposure steps and cloud."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vtrack.arrays import Bytes, Flags, Floats, compiled

CELL_PX = 8
# Luma is 16 at black; the rest keeps ratios of near-black pixels calm.
BLACK = 12.0
_MAX_STEP = 0.07  # of log gain from frame to frame: anything more sudden is an object or its shadow
_MAX_LONE_STEP = 0.025


def cells_of(picture: Bytes | Floats) -> tuple[int, int]:
    return -(-picture.shape[0] // CELL_PX), -(-picture.shape[1] // CELL_PX)


@compiled
def _cell_ratios(luma: Bytes, background: Floats, rows: int, columns: int) -> tuple[Floats, Flags]:
    """Each cell's log ratio to the background, and whether that ratio is all that changed in it."""
    ratios, plain = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.bool_)
    height, width = luma.shape
    sums = np.empty((3, columns * CELL_PX), np.float32)
    for row in range(rows):
        sums[:] = 0
        for y in range(row * CELL_PX, min((row + 1) * CELL_PX, height), 2):
            for x in range(width):
                now, usual = np.float32(luma[y, x]) - np.float32(BLACK), background[y, x] - np.float32(BLACK)
                sums[0, x] += now * now
                sums[1, x] += now * usual
                sums[2, x] += usual * usual
        for column in range(columns):
            now_now = now_usual = usual_usual = np.float32(1)
            for x in range(column * CELL_PX, (column + 1) * CELL_PX):
                now_now, now_usual = now_now + sums[0, x], now_usual + sums[1, x]
                usual_usual += sums[2, x]
            ratio = np.maximum(now_usual / usual_usual, 0.05)
            ratios[row, column] = np.log(ratio)
            plain[row, column] = now_now - ratio * now_usual < 0.006 * now_now and usual_usual > 3000
    return ratios, plain


def _spread(values: Floats, known: Flags) -> Floats:
    """Smooth the known cells, and fill each gap from the nearest scale that bridges it."""
    weights = known.astype(np.float32)
    levels: list[tuple[NDArray[Any], NDArray[Any]]] = [(values * weights, weights)]
    while min(levels[-1][1].shape) > 2 or len(levels) < 2:
        levels.append((cv2.pyrDown(levels[-1][0]), cv2.pyrDown(levels[-1][1])))
    total, weight = levels[-1]
    filled = np.full_like(total, total.sum() / max(weight.sum(), 1e-6))
    for total, weight in reversed(levels[1:]):
        coarse = cv2.resize(filled, total.shape[::-1])
        filled = (cv2.blur(total, (3, 3)) + 0.05 * coarse) / (cv2.blur(weight, (3, 3)) + 0.05)
    return np.asarray(cv2.resize(filled, values.shape[::-1]), np.float32)


def fresh_log_gain(luma: Bytes, background: Floats) -> Floats:
    """The log gain of each cell, from this frame alone."""
    ratios, plain = _cell_ratios(luma, background, *cells_of(luma))
    level = np.median(ratios[plain]) if plain.any() else 0.0
    coded = np.clip(np.where(plain, ratios, level) * 128 + 128, 0, 255).astype(np.uint8)
    rough = (cv2.medianBlur(coded, max(ratios.shape) // 10 * 2 + 1).astype(np.float32) - 128) / 128
    return rough + _spread(ratios - rough, plain & (abs(ratios - rough) < 0.04))


def next_log_gain(luma: Bytes, background: Floats, previous: Floats, clear: Flags) -> Floats:
    """Follow the light from the previous frame's, in the cells that were `clear` of traffic."""
    ratios, plain = _cell_ratios(luma, background, *cells_of(luma))
    known = plain & clear
    if known.mean() < 0.02:
        return fresh_log_gain(luma, background)
    steps = ratios - previous
    steps -= np.median(steps[known])
    known &= abs(steps) < _MAX_STEP
    # Light changes over wide areas, so a cell that changes alone is a grey vehicle's.
    coded = np.clip(steps * known * 1000 + 128, 0, 255).astype(np.uint8)
    wide = cv2.medianBlur(coded, max(ratios.shape) // 16 * 2 + 1)
    return _spread(ratios, known & (cv2.absdiff(coded, wide) < 1000 * _MAX_LONE_STEP))
