"""Small filters on the planes of a picture, and parts of kernels that work in lanes."""

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes, compiled, inlined
from vtrack.core.lanes import (
    LANES,
    Lanes,
    alternate,
    astype,
    full,
    load,
    load_some,
    maximum,
    minimum,
    repeated,
    store,
)

HALF_LANES, QUARTER_LANES, _TWICE_LANES = LANES // 2, LANES // 4, 2 * LANES


@inlined
def load_half(plane: Integers | Floats, y: int, x: int) -> Lanes:
    """The HALF_LANES pixels of a half-size plane that lie under the lanes at (y, x)."""
    return load_some(plane, y >> 1, x >> 1, HALF_LANES)


@inlined
def load_doubled(plane: Bytes, y: int, x: int) -> Lanes:
    """The lanes at (y, x) of a picture twice the plane's size."""
    return repeated(load_half(plane, y, x), 2)


@inlined
def load_halved(plane: Bytes, y: int, x: int) -> Lanes:
    """The lanes at (y, x) of plane[::2, ::2]."""
    return alternate(load_some(plane, 2 * y, 2 * x, _TWICE_LANES), 0)


@inlined
def pair_sums(values: Lanes) -> Lanes:
    return alternate(values, 0) + alternate(values, 1)


@inlined
def distance(left: Lanes, right: Lanes) -> Lanes:
    """The absolute difference, also of unsigned values."""
    return maximum(left, right) - minimum(left, right)


@inlined
def local_range(plane: Bytes, y: int, x: int) -> tuple[Lanes, Lanes]:
    """The least and the greatest value in the 3 x 3 pixels around each lane."""
    least = greatest = load(plane, y, x)
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            values = load(plane, row, column)
            least, greatest = minimum(least, values), maximum(greatest, values)
    return least, greatest


def shrunk(plane: Bytes, factor: int, shape: tuple[int, int]) -> Bytes:
    """The mean of each square of `factor` pixels a side."""
    if factor == 2:  # the only one for which OpenCV is quick
        whole = plane[: 2 * shape[0], : 2 * shape[1]]
        return as_bytes(cv2.resize(whole, shape[::-1], interpolation=cv2.INTER_AREA))
    sums, means = np.empty((1, plane.shape[1]), np.int32), np.empty((1, plane.shape[1]), np.uint8)
    _shrink(np.ascontiguousarray(plane), factor, sums, means, small := np.empty(shape, np.uint8))
    return small


@compiled
def _shrink(plane: Bytes, factor: int, sums: Integers, means: Bytes, small: Bytes) -> None:
    """Write `small`. `sums` and `means` (1, width of the plane) are scratch space."""
    for row in range(small.shape[0]):
        for x in range(0, plane.shape[1], LANES):
            total = full(np.int32(0))
            for y in range(row * factor, (row + 1) * factor):
                total += astype(load(plane, y, x), np.int32)
            store(sums, 0, x, total)
        for x in range(0, plane.shape[1], LANES):
            total = full(np.int32(0))
            for across in range(factor):
                total += load(sums, 0, x + across)
            store(means, 0, x, (astype(total, np.float32) + 0.25) * (1 / factor**2))  # halves round up
        for column in range(min(small.shape[1], plane.shape[1] // factor)):
            small[row, column] = means[0, np.uint64(column * factor)]


@compiled
def local_contrast(plane: Bytes, scale: float, contrast: Bytes) -> None:
    """Write the morphological gradient of a plane, times `scale`."""
    for y in range(plane.shape[0]):
        for x in range(0, plane.shape[1], LANES):
            least, greatest = local_range(plane, y, x)
            store(contrast, y, x, astype(greatest - least, np.float32) * scale)
