"""Ghost removal: tells a waiting vehicle from the ghost that a departed one leaves in the background."""

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes, compiled
from vtrack.core.lanes import LANES, load, store, to_bits, to_flags, where
from vtrack.perception.masks import Mask, empty_bits
from vtrack.perception.planes import distance, local_contrast

_STILL_S = 0.85
_STILL_LUMA = 10
_MIN_RETURNS = 3
# A region's sums: edge contrast that it adds and removes, its still pixels and those of them where the road
# has often returned, and the pixels of its rim and those of them that are foreground.
_GAINED, _LOST, _STILL, _RETURNED, _RIM, _BUSY_RIM = range(6)


def halved_foreground(labels: Bytes) -> Mask:
    """The foreground as StationaryPixels takes it."""
    return Mask.of(labels, 0.5)


class StationaryPixels:
    """Times how long foreground has been still, and finds what should become background.

    It works at half the resolution of the pictures that it is given.
    """

    def __init__(self, shape: tuple[int, int], max_wait_s: float) -> None:
        half = shape[0] // 2, shape[1] // 2
        # Set it if the background may hold any number of vehicles, because it is only a first frame.
        self.expects_ghosts = False
        self._max_wait_s = float(max_wait_s)
        self._luma, self._changed = np.zeros(half, np.uint8), Mask.nothing(half)
        self._still_s: Floats = np.zeros(half, np.float32)
        self._returns = np.zeros(half, np.uint8)  # how often the background has come back
        self._former_edges = np.zeros(half, np.uint8)  # of the road under parked vehicles

    def observe(self, changed: Mask) -> None:
        """Count where the background has come back."""
        cv2.add(self._returns, (self._changed & ~changed).picture(), self._returns)
        self._changed = changed

    def stale(self, luma: Bytes, expected: Bytes, changed: Mask, elapsed_s: float) -> Mask | None:
        """The ghosts, and foreground that was still for `max_wait_s`, at full size. None for neither."""
        self._changed = changed
        if not changed.any():
            self._still_s.fill(0)
            return None
        stationary, parked = self._timed(as_bytes(cv2.pyrDown(luma)), float(elapsed_s))
        if not stationary.any():
            return None
        frame_edges, background_edges = np.empty((2, *self._luma.shape), np.uint8)
        local_contrast(self._luma, 1.0, frame_edges)
        local_contrast(as_bytes(cv2.pyrDown(expected)), 1.0, background_edges)
        found = self._ghosts(stationary, frame_edges, background_edges) | parked
        if not found.any():
            return None
        stale = found.dilated(1).picture()
        self._returns *= 1 - stale
        if parked.any():
            np.maximum(
                self._former_edges, background_edges * parked.dilated(1).picture(), out=self._former_edges
            )
        return Mask.of(stale, 2.0)

    def _timed(self, luma: Bytes, elapsed_s: float) -> tuple[Mask, Mask]:
        """The foreground that is stationary now, and that which is parked."""
        stationary, parked = empty_bits(luma.shape), empty_bits(luma.shape)
        _time_stillness(
            luma,
            self._luma,
            self._changed.bits,
            elapsed_s,
            self._max_wait_s,
            self._still_s,
            stationary,
            parked,
        )
        self._luma = luma
        return Mask(stationary, luma.shape[1]), Mask(parked, luma.shape[1])

    def _ghosts(self, stationary: Mask, frame_edges: Bytes, background_edges: Bytes) -> Mask:
        """The stationary regions that add no edges to the background, as a real object would."""
        surround = stationary.dilated(2).picture()
        count, regions = cv2.connectedComponents(surround)
        within = np.flatnonzero(surround.view(np.bool_))
        members, sums = np.asarray(regions, np.int32).ravel()[within], np.zeros((count, _BUSY_RIM + 1))
        edges = frame_edges.ravel(), background_edges.ravel(), self._former_edges.ravel()
        masks = stationary.picture().ravel(), self._changed.picture().ravel()
        _sum_regions(within, members, edges, *masks, self._returns.ravel(), sums)
        gained, lost, still, returned, rim, busy_rim = sums.T
        # A dark car on road markings loses edges too, but there the road has often been seen to return.
        confirmed = returned > 0.5 * still
        # The plain roof of a slow lorry stands still too, but amid foreground that moves.
        amid_traffic = busy_rim > 0.5 * rim
        allowed = np.where(confirmed, 0.02, 0.25) * lost + np.where(confirmed, 0.05, 0.15) * (still + rim)
        is_ghost = gained < allowed
        if self.expects_ghosts:
            # Road markings that a plain vehicle had hidden add edges, but not along its ghost's outline.
            on_outline = (self._changed.dilated(1) & ~self._changed.eroded(1)).picture().ravel()[within] > 0
            sums = np.zeros_like(sums)
            _sum_regions(within[on_outline], members[on_outline], edges, *masks, self._returns.ravel(), sums)
            is_ghost |= ~confirmed & (sums[:, _GAINED] < 0.25 * sums[:, _LOST])
        surround.ravel()[within] = (is_ghost & ~amid_traffic).take(members)
        return Mask.of(surround) & stationary


@compiled
def _time_stillness(
    luma: Bytes,
    earlier: Bytes,
    changed: Integers,
    elapsed_s: float,
    max_wait_s: float,
    still_s: Floats,
    stationary: Integers,
    parked: Integers,
) -> None:
    """Update `still_s` (height, width), and write the bits of the `stationary` and the `parked` pixels."""
    for y in range(changed.shape[1]):
        for word in range(changed.shape[0]):
            x = word * LANES
            is_steady = distance(load(luma, y, x), load(earlier, y, x)) < _STILL_LUMA
            times_s = where(is_steady & to_flags(changed[word, y]), load(still_s, y, x) + elapsed_s, 0)
            store(still_s, y, x, times_s)
            stationary[word, y], parked[word, y] = to_bits(times_s >= _STILL_S), to_bits(times_s > max_wait_s)


@compiled
def _sum_regions(
    pixels: Integers,
    regions: Integers,
    edges: tuple[Bytes, Bytes, Bytes],
    stationary: Bytes,
    changed: Bytes,
    returns: Bytes,
    sums: Floats,
) -> None:
    """Add `pixels` (n), which index the flattened planes, to the `sums` (count, 6) of their `regions` (n).

    `edges` are those of the frame, of the background, and of the road under parked vehicles.
    """
    frame_edges, background_edges, former_edges = edges
    for k in range(len(pixels)):
        at, region = pixels[k], regions[k]
        seen, known = float(frame_edges[at]), float(background_edges[at])
        sums[region, _GAINED] += max(seen - 1.5 * max(known, float(former_edges[at])) - 6, 0.0)
        sums[region, _LOST] += max(known - 1.5 * seen - 6, 0.0)
        if stationary[at]:
            sums[region, _STILL] += 1
            sums[region, _RETURNED] += returns[at] >= _MIN_RETURNS
        else:
            sums[region, _RIM] += 1
            sums[region, _BUSY_RIM] += changed[at]
