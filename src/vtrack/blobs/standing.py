"""Telling a vehicle that waits from the gap that one left in the background."""

import cv2
import numpy as np

from vtrack.arrays import Bytes, Floats

_STILL_S = 1.0
_STILL_LUMA = 10
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class StandingPixels:
    """Times how long foreground has stood still, and names what should become road."""

    def __init__(self, max_wait_s: float) -> None:
        self._max_wait_s = max_wait_s
        self._luma: Bytes | None = None
        self._still_s: Floats = np.zeros(0, np.float32)

    def stale(self, luma: Bytes, expected: Bytes, kinds: Bytes, elapsed_s: float) -> Bytes:
        """A mask of still foreground that shows no object, or has outstayed `max_wait_s`."""
        height, width = luma.shape
        luma, expected = (np.asarray(cv2.pyrDown(picture), np.uint8) for picture in (luma, expected))
        changed = np.minimum(kinds[::2, ::2], 1)
        if self._luma is None:
            self._luma, self._still_s = luma, np.zeros(luma.shape, np.float32)
        still = (cv2.absdiff(luma, self._luma) < _STILL_LUMA) & (changed > 0)
        self._luma, self._still_s = luma, (self._still_s + np.float32(elapsed_s)) * still
        standing = (self._still_s >= _STILL_S).astype(np.uint8)
        stale = (self._still_s > self._max_wait_s).astype(np.uint8)
        if standing.any():
            stale |= _without_object(standing, changed, luma, expected)
        return np.asarray(cv2.resize(cv2.dilate(stale, _NEIGHBOURS), (width, height)), np.uint8)


def _without_object(standing: Bytes, changed: Bytes, luma: Bytes, expected: Bytes) -> Bytes:
    """An object brings edges that the road lacks; a gap, or a patch of changed light, brings none."""
    surround = cv2.dilate(standing, _NEIGHBOURS, iterations=2)
    count, labels = cv2.connectedComponents(surround)
    within = surround > 0
    now, usual = (
        cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _NEIGHBOURS)[within].astype(np.float32)
        for picture in (luma, expected)
    )
    members, rim = labels[within], standing[within] == 0

    def total(values: Floats) -> Floats:
        return np.bincount(members, values, count)

    gained, lost = total(np.maximum(now - 1.5 * usual - 6, 0)), total(np.maximum(usual - 1.5 * now - 6, 0))
    # The plain roof of a slow lorry stands still too, but amid foreground that moves.
    amid_traffic = total(rim * changed[within].astype(np.float32)) > 0.5 * total(rim.astype(np.float32))
    empty = (gained < 0.25 * lost + 0.15 * total(np.ones_like(now))) & ~amid_traffic
    return np.asarray(empty[labels] & (standing > 0), np.uint8)
