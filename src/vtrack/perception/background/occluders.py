"""Learning which pixels show a pole or a sign in front of the road."""

import numpy as np

from vtrack.core.arrays import Bytes, Integers, compiled
from vtrack.core.lanes import LANES, astype, load, store, to_bits, to_flags, where
from vtrack.perception.masks import Mask

_MAX_WIDTH = 1 / 45  # of the picture's width
_MIN_PASSAGES = 3
_MAX_PASSAGES = 200  # then a pixel's counts are halved


class Occluders:
    """Finds narrow strips that stay unchanged while traffic passes on both sides of them."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._bridge_radius_px = int(shape[1] * _MAX_WIDTH) // 2
        self._passages, self._covered = np.zeros((2, *shape), np.uint8)
        self._bridged, self._found = Mask.nothing(shape), Mask.nothing(shape)

    def observe(self, changed: Mask) -> None:
        bridged = changed.closed(self._bridge_radius_px) if changed.any() else changed
        # Count arrivals, so that the gap between two waiting cars is seen once.
        arrived, self._bridged = bridged & ~self._bridged, bridged
        _count_passages(arrived.bits, changed.bits, self._passages, self._covered, self._found.bits)

    def mask(self) -> Mask:
        return self._found.despeckled().dilated(1)


@compiled
def _count_passages(
    arrived: Integers, changed: Integers, passages: Bytes, covered: Bytes, found: Integers
) -> None:
    """Count the passages at each pixel, and those that changed it. Update the `found` occluders."""
    for y in range(arrived.shape[1]):
        for word in range(arrived.shape[0]):
            bits = arrived[word, y]
            if not bits:
                continue
            x = word * LANES
            passed = load(passages, y, x) + astype(to_flags(bits), np.uint8)
            seen = load(covered, y, x) + astype(to_flags(bits & changed[word, y]), np.uint8)
            is_full = passed > _MAX_PASSAGES
            passed, seen = where(is_full, passed >> 1, passed), where(is_full, seen >> 1, seen)
            store(passages, y, x, passed)
            store(covered, y, x, seen)
            is_found = to_bits((passed >= _MIN_PASSAGES) & (seen <= passed // 7))
            found[word, y] = is_found & bits | found[word, y] & ~bits
