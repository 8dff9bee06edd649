"""Codebook background subtraction (Kim et al., 2005): each pixel keeps a few recurring colours.

A pixel of brightness I matches a codeword if its colour distortion, the distance from the line through
black and the codeword's colour, is small, and min(low, alpha mean) <= I <= max(high, beta mean), give or
take noise.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes, compiled, inlined
from vtrack.core.exchange import ROAD, SHADE, VEHICLE, Frame
from vtrack.core.parameters import Parameters
from vtrack.perception.background.illumination import (
    BLACK,
    background_cells,
    initial_log_gain,
    updated_log_gain,
)
from vtrack.perception.background.initialisation import align, initial_background
from vtrack.perception.background.occluders import Occluders
from vtrack.perception.background.stationary_pixels import StationaryPixels, halved_foreground
from vtrack.perception.masks import Mask
from vtrack.perception.planes import local_contrast
from vtrack.perception.registration.alignment import Alignment

# A codeword: its mean colour, its range of brightness, and when it was first and last matched.
_LUMA, _U, _V, _LOW, _HIGH, _FIRST_S, _LAST_S = range(7)
# The first codeword is the background, and is never deleted. The others are the cache.
_CODEWORDS = 3

_COLOUR_DISTORTION = 4.5  # levels of chroma
_SHADE_DISTORTION = 8.0  # skylight tints a shadow
_ALPHA, _BETA = 0.93, 1.02  # of the codeword's brightness: the paper's alpha and beta
_NOISE = 2.5
_MIN_SHADOW_RATIO = 0.38
_MAX_NEGATIVE_RUN_S = 1.3  # the maximum negative run length of a word in the cache
_PROMOTION_S = 8.0
_EXPIRY_S = 6.0
_MEMORY_S = 1.5
_SAMPLE_S = 0.6  # what a sample of the preview counts for: a word may miss one
_MAINTENANCE_INTERVAL_S = 0.5
_CLOCK_WRAP_S = 4096.0  # times are float32

_Single = np.float32


class CodebookBackground:
    def __init__(self, shape: tuple[int, int], parameters: Parameters) -> None:
        self.occluded = Mask.nothing(shape)
        self.alignment: Alignment | None = None
        self._parameters = parameters
        self._stationary = StationaryPixels(shape, parameters.max_wait_s)
        self._occluders = Occluders(shape)
        self._words = np.zeros((shape[0], _CODEWORDS, _LAST_S + 1, shape[1]), np.float32)
        self._background = np.zeros(shape, np.uint8)  # the first words' luma at the last upkeep
        self._edge_margin, self._foreground = np.zeros(shape, np.uint8), Mask.nothing(shape)
        self._log_gain: Floats | None = None
        self._clock_s = self._maintained_s = 2 * _EXPIRY_S

    def preview(self, samples: list[Frame]) -> None:
        """Initialise the first codewords from the empty road.

        The paper takes any pixel value that persists for the background, so a long queue would become
        background.
        """
        align(samples)
        self._initialise(*initial_background(samples))
        for sample in samples:
            self._clock_s += _SAMPLE_S
            labels, _ = self._matched(sample, initial_log_gain(sample.luma, self._background), 0.0)
            self._stationary.observe(halved_foreground(labels))
            self._occluders.observe(Mask.of(labels))

    def classify(self, frame: Frame, elapsed_s: float) -> Bytes:
        if self.alignment is None:
            self._initialise(frame.luma, frame.chroma_u, frame.chroma_v, 1.0)
        if self._log_gain is None:
            self._log_gain = initial_log_gain(frame.luma, self._background)
        else:
            clear = background_cells(self._foreground)
            self._log_gain = updated_log_gain(frame.luma, self._background, self._log_gain, clear)
        self._clock_s += min(elapsed_s, _MAINTENANCE_INTERVAL_S)
        labels, gain = self._matched(frame, self._log_gain, 1 - math.exp(-elapsed_s / _MEMORY_S))
        if self._clock_s - self._maintained_s >= _MAINTENANCE_INTERVAL_S:
            self._maintain(frame, labels, gain)
        return labels

    def adopt(self, frame: Frame, where: Bytes) -> None:
        gain = np.ones(where.shape, np.float32) if self._log_gain is None else self._gain(self._log_gain)
        self._set_background((frame.luma, frame.chroma_u, frame.chroma_v), gain, *np.nonzero(where))

    def _gain(self, log_gain: Floats) -> Floats:
        return np.asarray(cv2.resize(np.exp(log_gain), self._background.shape[::-1]), np.float32)

    def _initialise(
        self, luma: Floats | Bytes, u: Floats | Bytes, v: Floats | Bytes, deviation: Floats | float
    ) -> None:
        y, x = np.ogrid[: len(luma), : luma.shape[1]]
        self._set_background((luma, u, v), np.ones(luma.shape, np.float32), y, x)
        self._words[:, 0, _LOW] -= 2 * deviation
        self._words[:, 0, _HIGH] += 2 * deviation
        self._refresh()
        self.alignment = Alignment(self._words[:, 0, _LUMA] + np.float32(BLACK))

    def _set_background(
        self, planes: Sequence[Floats | Bytes], gain: Floats, y: Integers, x: Integers
    ) -> None:
        """Make the given pixels' values their background codewords."""
        level = (planes[0][y, x] - np.float32(BLACK)) / gain[y, x]
        tints = ((plane[y // 2, x // 2] - np.float32(128)) / gain[y, x] for plane in planes[1:])
        for field, values in enumerate((level, *tints, level, level)):
            self._words[y, 0, field, x] = values
        self._words[y, 0, _LAST_S, x] = self._clock_s

    def _matched(self, frame: Frame, log_gain: Floats, rate: float) -> tuple[Bytes, Floats]:
        gain = self._gain(log_gain)
        planes, labels = (frame.luma, frame.chroma_u, frame.chroma_v), np.empty_like(self._background)
        rows, foreground = np.empty((4, labels.shape[1]), np.float32), self._foreground.picture()
        _match(self._words, planes, gain, self._edge_margin, foreground, self._clock_s, rate, labels, rows)
        changed = Mask.of(labels).despeckled().closed(2)
        self._foreground, flags = changed.eroded(1).dilated(6), changed.picture()
        return as_bytes(cv2.max(labels, flags)) * flags, gain

    def _maintain(self, frame: Frame, labels: Bytes, gain: Floats) -> None:
        """Absorb parked vehicles and ghosts into the background, and learn occluders."""
        self._stationary.observe(changed := halved_foreground(labels))
        expected = as_bytes(cv2.convertScaleAbs(self._words[:, 0, _LUMA] * gain + BLACK))
        elapsed_s = min(self._clock_s - self._maintained_s, 2 * _MAINTENANCE_INTERVAL_S)
        stale = self._stationary.stale(frame.luma, expected, changed, elapsed_s)
        if stale is not None:
            self._set_background(
                (frame.luma, frame.chroma_u, frame.chroma_v), gain, *np.nonzero(stale.picture())
            )
        if self._clock_s > 2 * _CLOCK_WRAP_S:
            self._clock_s -= _CLOCK_WRAP_S
            self._words[:, :, _FIRST_S:] -= _CLOCK_WRAP_S
        if self._parameters.learn_occluders:
            self._occluders.observe(Mask.of(labels))
            self.occluded = self._occluders.mask()
        self._maintained_s = self._clock_s
        self._refresh()

    def _refresh(self) -> None:
        """Widen the thresholds at the background's edges, which flicker with any sway or recoding."""
        self._background = as_bytes(cv2.convertScaleAbs(self._words[:, 0, _LUMA], beta=BLACK))
        local_contrast(self._background, 0.2, self._edge_margin)


@inlined
def _label(words: Floats, x: int, level: _Single, u: _Single, v: _Single, edge_margin: _Single) -> np.uint8:
    """Label pixel x against `words` (7, width): ROAD if it matches, SHADE if only too dark, else VEHICLE."""
    f, expected = np.float32, words[_LUMA, x]
    # A change of light moves a colour along the line through black.
    scale = min(level / max(expected, f(4)), f(1.5))
    off_u, off_v = u - scale * words[_U, x], v - scale * words[_V, x]
    distortion, allowed = off_u * off_u + off_v * off_v, f(_COLOUR_DISTORTION) + f(0.3) * edge_margin
    bright = level > max(words[_HIGH, x], f(_BETA) * expected) + f(_NOISE) + edge_margin
    dim = level < min(words[_LOW, x], f(_ALPHA) * expected) - f(_NOISE) - edge_margin
    changed = bright | dim | (distortion > allowed * allowed)
    unshadowlike = bright | (level < f(_MIN_SHADOW_RATIO) * expected) | (distortion > f(_SHADE_DISTORTION**2))
    return np.uint8(changed * (SHADE + unshadowlike * (VEHICLE - SHADE)))


@inlined
def _widened(bound: _Single, level: _Single, beyond: bool, rate: _Single) -> _Single:
    """A range of brightness widens quickly and narrows slowly."""
    f = np.float32
    return bound + min(rate * (f(4) if beyond else f(0.3)), f(1)) * (level - bound)


@inlined
def _is_cached(cache: Floats, x: int, observed: Floats, background_absent_s: float, now_s: float) -> bool:
    """Whether a pixel matches a promoted word of the `cache` (words, 7, width).

    A pixel that matches no word replaces the youngest.
    """
    spare, shortest_s = 0, np.inf
    for k in range(len(cache)):
        lasted_s = cache[k, _LAST_S, x] - cache[k, _FIRST_S, x]
        timeout_s = _EXPIRY_S if lasted_s >= _PROMOTION_S else _MAX_NEGATIVE_RUN_S
        if now_s - cache[k, _LAST_S, x] > timeout_s:
            lasted_s = -1.0
        elif (
            _label(cache[k], x, observed[_LUMA, x], observed[_U, x], observed[_V, x], np.float32(_NOISE))
            == ROAD
        ):
            cache[k, _LAST_S, x] = now_s
            # Leaves take turns with what is behind them; a waiting vehicle does not.
            if background_absent_s > timeout_s:
                cache[k, _FIRST_S, x] = now_s
            return bool(now_s - cache[k, _FIRST_S, x] >= _PROMOTION_S)
        if lasted_s < shortest_s:
            spare, shortest_s = k, lasted_s
    cache[spare, _LUMA, x] = cache[spare, _LOW, x] = cache[spare, _HIGH, x] = observed[_LUMA, x]
    cache[spare, _U, x], cache[spare, _V, x] = observed[_U, x], observed[_V, x]
    cache[spare, _FIRST_S, x] = cache[spare, _LAST_S, x] = now_s
    return False


@compiled
def _match(
    words: Floats,
    frame: tuple[Bytes, Bytes, Bytes],
    gain: Floats,
    edge_margin: Bytes,
    foreground: Bytes,
    now_s: float,
    rate: float,
    labels: Bytes,
    observed: Floats,
) -> None:
    """Write `labels` (height, width), and update the codebook `words` (height, codewords, 7, width).

    `gain`, `edge_margin` and `foreground` are (height, width). `observed` (4, width) is scratch space.
    """
    f, width = np.float32, labels.shape[1]
    for y in range(len(labels)):
        background, label, light, rates = words[y, 0], labels[y], gain[y], observed[3]
        luma, spare, covered = frame[0][y], edge_margin[y], foreground[y]
        for field in range(_U, _V + 1):
            chroma, row = frame[field][y // 2], observed[field]
            for x in range(width // 2):
                row[2 * x] = row[2 * x + 1] = (f(chroma[x]) - f(128)) / light[2 * x]
        for x in range(width):
            observed[_LUMA, x] = (f(luma[x]) - f(BLACK)) / light[x]
        for x in range(width):
            label[x] = _label(
                background, x, observed[_LUMA, x], observed[_U, x], observed[_V, x], f(spare[x])
            )
        for x in range(width):
            rates[x] = f(rate) * f((label[x] | covered[x]) == 0)
        for field in range(_HIGH + 1):
            expected, row = background[field], observed[field if field <= _V else _LUMA]
            outward = f(1 if field == _HIGH else -1)
            if field <= _V:
                for x in range(width):
                    expected[x] += rates[x] * (row[x] - expected[x])
            else:
                for x in range(width):
                    expected[x] = _widened(
                        expected[x], row[x], (row[x] - expected[x]) * outward > 0, rates[x]
                    )
        cache = words[y, 1:]
        for x in range(width):
            if label[x] == ROAD:
                background[_LAST_S, x] = now_s
            elif _is_cached(cache, x, observed, now_s - background[_LAST_S, x], now_s):
                label[x] = ROAD
