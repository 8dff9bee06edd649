"""Kernels that work in lanes, against NumPy and OpenCV, on pictures of awkward sizes."""

import cv2
import numpy as np
import pytest

from vtrack.core.arrays import compiled
from vtrack.core.exchange import HIDDEN, VEHICLE
from vtrack.core.lanes import load, store
from vtrack.perception import run_length
from vtrack.perception.masks import Mask
from vtrack.perception.planes import local_contrast, shrunk

SHAPES = [(2, 2), (6, 62), (64, 64), (70, 130), (130, 192)]


def speckle(shape, share):
    return (np.random.default_rng(shape).random(shape) < share).astype(np.uint8)


@compiled
def copy_lanes(source, y, x, target, row, column):
    store(target, row, column, load(source, y, x))


@pytest.mark.parametrize("width", [1, 5, 64, 100])
def test_loads_repeat_the_border_and_stores_round_and_end_at_it(width):
    rng = np.random.default_rng(width)
    source = rng.uniform(-50, 300, (3, width)).astype(np.float32)
    for y, x, row, column in rng.integers((-2, -140, -1, 0), (5, 170, 4, width + 2), (300, 4)).tolist():
        target, expected = np.full((2, 5, width), 7, np.uint8)
        copy_lanes(source, y, x, target[1:4], row, column)
        if 0 <= row < 3:
            values = source[np.clip(y, 0, 2)].take(range(x, x + 64), mode="clip").round().clip(0, 255)
            written = expected[row + 1, column : column + 64]
            written[:] = values[: len(written)]
        assert (target == expected).all()


@pytest.mark.parametrize("source, target", [(np.uint8, np.int16), (np.int16, np.uint8)])
def test_stores_limit_integers_to_the_planes_range(source, target):
    values = np.linspace(np.iinfo(source).min, np.iinfo(source).max, 64).astype(source)[None]
    copy_lanes(values, 0, 0, stored := np.empty((1, 64), target), 0, 0)
    assert (stored == values.astype(int).clip(np.iinfo(target).min, np.iinfo(target).max)).all()


@pytest.mark.parametrize("shape", [*SHAPES, (5, 63)])
@pytest.mark.parametrize("radius", [0, 1, 4, 70])
def test_morphology_on_bits_is_that_of_opencv(shape, radius):
    window, sparse = np.ones((2 * radius + 1,) * 2, np.uint8), speckle(shape, 0.7 / (2 * radius + 1) ** 2)
    assert (Mask.of(sparse).dilated(radius).picture() == cv2.dilate(sparse, window)).all()
    assert (Mask.of(1 - sparse).eroded(radius).picture() == cv2.erode(1 - sparse, window)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_masks_are_despeckled_scaled_and_erased(shape):
    picture = speckle(shape, 0.5)
    median = cv2.medianBlur(np.pad(picture, ((0, 0), (1, 1))), 3)[:, 1:-1]
    assert (Mask.of(picture).despeckled().picture() == median).all()
    assert (Mask.of(picture, 0.5).picture() == picture[::2, ::2]).all()
    assert (Mask.of(picture, 2.0).picture() == picture.repeat(2, 0).repeat(2, 1)).all()
    assert not (~Mask.of(picture | 1)).any()
    Mask.of(picture).erase(erased := np.full(shape, 5, np.uint8))
    assert (erased == 5 - 5 * picture).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_local_contrast_is_the_morphological_gradient(shape):
    picture = np.random.default_rng(shape).integers(0, 256, shape, np.uint8)
    local_contrast(picture, 1.0, contrast := np.empty_like(picture))
    assert (contrast == cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))).all()


@pytest.mark.parametrize("factor", [2, 3, 4, 7])
def test_a_shrunk_plane_has_the_rounded_means(factor):
    picture = np.random.default_rng(factor).integers(0, 256, (5 * factor + 1, 70 * factor + 1), np.uint8)
    means = picture[:-1, :-1].reshape(5, factor, 70, factor).mean(axis=(1, 3))
    assert (shrunk(picture, factor, (5, 70)) == np.floor(means + 0.5)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_only_road_is_coded_as_hidden(shape):
    labels, hidden = speckle(shape, 0.3) * VEHICLE, speckle(shape[::-1], 0.5).T.copy()
    shown = np.where(labels, labels, hidden * HIDDEN)
    row_starts, run_ends, run_kinds = run_length.encode(labels, Mask.of(hidden))
    rows, lasts = np.nonzero(np.diff(shown, append=9))
    assert (run_ends == lasts + 1).all()
    assert (run_kinds == shown[rows, lasts]).all()
    assert (row_starts == rows.searchsorted(range(len(labels) + 1))).all()
