"""Illumination compensation: a smooth field of gain between background and frame, for exposure and cloud.

Each cell's gain is the least-squares ratio g = sum(I B) / sum(B B) of the frame I to the background B,
both above black. Cells that a gain alone does not explain are filled in by normalised convolution on a
pyramid.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vtrack.core.arrays import Bytes, Flags, Floats, as_bytes, compiled, inlined
from vtrack.core.lanes import LANES, Lanes, astype, count_bits, full, load, load_some, maximum, store, to_bits
from vtrack.perception.masks import Mask
from vtrack.perception.planes import pair_sums

CELL_PX = 8
CELL_LANES = LANES // CELL_PX
# Luma is 16 at black. The lower value keeps the ratios of near-black pixels stable.
BLACK = 12.0
_MAX_STEP = 0.07  # of log gain from frame to frame: anything more sudden is an object or its shadow
_MAX_LOCAL_STEP = 0.025
_NEGLIGIBLE_STEP, _MIN_CHANGED_SHARE = 0.025, 0.05
_MIN_KNOWN_SHARE = 0.02
_WATCHED_ROWS = 24  # of cells, at least
_MEDIAN_SAMPLES = 9  # along each side of a window, at most


def cell_grid_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return -(-shape[0] // CELL_PX), -(-shape[1] // CELL_PX)


def background_cells(foreground: Mask) -> Flags:
    """The cells whose middle pixel is not foreground."""
    clear = np.ones(cell_grid_shape(foreground.shape), np.bool_)
    middles = foreground.picture()[CELL_PX // 2 :: CELL_PX, CELL_PX // 2 :: CELL_PX]
    clear[: middles.shape[0], : middles.shape[1]] = middles == 0
    return clear


@inlined
def _cell_sums(values: Lanes) -> Lanes:
    """Of each CELL_PX lanes, and 1 more, so that no sum of squares is 0."""
    return pair_sums(pair_sums(pair_sums(values))) + 1


@inlined
def _fit_cells(luma: Bytes, background: Bytes, row: int, column: int) -> tuple[Lanes, Lanes, Lanes]:
    """For CELL_LANES cells: the gain, the share of the squared luma that it misses, and whether it fits."""
    observed_squares = products = expected_squares = full(np.float32(0))
    for y in range(row * CELL_PX, min((row + 1) * CELL_PX, luma.shape[0]), 2):
        observed = astype(load(luma, y, column * CELL_PX), np.float32) - BLACK
        expected = astype(load(background, y, column * CELL_PX), np.float32) - BLACK
        observed_squares += observed * observed
        products += observed * expected
        expected_squares += expected * expected
    product, expected_square = _cell_sums(products), _cell_sums(expected_squares)
    ratio = maximum(product / expected_square, 0.05)
    misfit = 1 - ratio * product / _cell_sums(observed_squares)
    return ratio, misfit, (misfit < 0.006) & (expected_square > 3000)


@compiled
def _cell_ratios(luma: Bytes, background: Bytes, ratios: Floats, explained: Flags) -> None:
    """Write each cell's gain (rows, columns), and whether the gain explains all of its change."""
    for row in range(ratios.shape[0]):
        for column in range(0, ratios.shape[1], CELL_LANES):
            ratio, _, is_explained = _fit_cells(luma, background, row, column)
            store(ratios, row, column, ratio)
            store(explained, row, column, is_explained)


@compiled
def has_light_changed(luma: Bytes, background: Bytes, gain: Floats, clear: Bytes) -> bool:
    """Whether many cells that were `clear` of traffic have left their `gain` by more than the noise.

    Some rows of cells stand for all. The cells that a gain explains decide, unless it is too dark for any.
    """
    rows, columns = gain.shape
    stride = max(rows // _WATCHED_ROWS, 1)
    watched = changed = known = known_changed = 0
    for row in range(stride // 2, rows, stride):
        for column in range(0, columns, CELL_LANES):
            ratio, misfit, is_explained = _fit_cells(luma, background, row, column)
            step = ratio / load_some(gain, row, column, CELL_LANES) - 1
            is_clear = load_some(clear, row, column, CELL_LANES) != 0
            has_moved = is_clear & (abs(step) > _NEGLIGIBLE_STEP) & (step * step > misfit)
            watched, changed = watched + CELL_LANES, changed + count_bits(to_bits(has_moved))
            known += count_bits(to_bits(is_clear & is_explained))
            known_changed += count_bits(to_bits(has_moved & is_explained))
    if known < _MIN_KNOWN_SHARE * watched:
        return changed >= _MIN_CHANGED_SHARE * watched
    return known_changed >= _MIN_CHANGED_SHARE * known


def _log_ratios(luma: Bytes, background: Bytes) -> tuple[Floats, Flags]:
    shape = cell_grid_shape(luma.shape)
    ratios, explained = np.empty(shape, np.float32), np.empty(shape, np.bool_)
    _cell_ratios(luma, background, ratios, explained)
    return np.log(ratios), explained


def _median(values: Floats) -> Floats:
    """Of about a thousand of the values, which is exact enough for a level that they share."""
    sample = np.sort(values[:: len(values) // 1000 + 1])
    return np.asarray(sample[len(sample) // 2])


def _regional_median(coded: Bytes, radius: int) -> Bytes:
    """The median of the cells within `radius` of each. A wide window is sampled."""
    stride = -(-(2 * radius + 1) // _MEDIAN_SAMPLES)
    sample = np.ascontiguousarray(coded[stride // 2 :: stride, stride // 2 :: stride])
    if not sample.size:
        sample = coded
    return as_bytes(cv2.resize(cv2.medianBlur(sample, round(radius / stride) * 2 + 1), coded.shape[::-1]))


def _interpolate(values: Floats, known: Flags) -> Floats:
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


def initial_log_gain(luma: Bytes, background: Bytes) -> Floats:
    """The log gain of each cell, from this frame alone."""
    ratios, explained = _log_ratios(luma, background)
    level = _median(ratios[explained]) if explained.any() else 0.0
    coded = np.clip(np.where(explained, ratios, level) * 128 + 128, 0, 255).astype(np.uint8)
    coarse_gain = (_regional_median(coded, max(ratios.shape) // 10).astype(np.float32) - 128) / 128
    return coarse_gain + _interpolate(ratios - coarse_gain, explained & (abs(ratios - coarse_gain) < 0.04))


def updated_log_gain(luma: Bytes, background: Bytes, previous: Floats, clear: Flags) -> Floats:
    """Update the previous log gain from the cells that were `clear` of traffic."""
    ratios, explained = _log_ratios(luma, background)
    known, steps = explained & clear, ratios - previous
    if np.count_nonzero(known) < _MIN_KNOWN_SHARE * known.size:
        return initial_log_gain(luma, background)
    steps -= _median(steps[known])
    known &= abs(steps) < _MAX_STEP
    # Light changes over wide areas, so a cell that changes alone is a grey vehicle's.
    coded = np.clip(steps * known * 1000 + 128, 0, 255).astype(np.uint8)
    regional = _regional_median(coded, max(ratios.shape) // 16)
    return _interpolate(ratios, known & (cv2.absdiff(coded, regional) < 1000 * _MAX_LOCAL_STEP))
