"""A selective running average of the background, with a per-pixel noise level.

Away from the foreground, with frame I, gain g and rate a = 1 - exp(-dt / memory):

    B += a (I / g - B),  D += a' (|I / g - B| - D)

The expected frame is g B, and the foreground threshold is max(3 + 0.06 g B, 4.5 D), plus a margin at
edges.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats, Integers, as_bytes, compiled, inlined
from vtrack.core.exchange import Frame
from vtrack.core.lanes import (
    LANES,
    Lanes,
    alternate,
    astype,
    load,
    load_some,
    maximum,
    minimum,
    repeated,
    store,
    to_flags,
)
from vtrack.perception.background.illumination import (
    BLACK,
    background_cells,
    cell_grid_shape,
    has_light_changed,
    initial_log_gain,
    updated_log_gain,
)
from vtrack.perception.background.subtraction import (
    CHROMA_STEPS,
    LIMIT_STEPS,
    ExpectedBackground,
    Planes,
    pixel_labels,
    planes_of,
)
from vtrack.perception.masks import Mask
from vtrack.perception.planes import QUARTER_LANES, load_half, local_contrast

_MEMORY_S = 1.6
_NOISE_MEMORY_S = 8.0
_FOREGROUND_MARGIN_PX = 6
# Per level. Moving the averages through memory takes most of the time, so they have only 16 bits.
_LUMA_STEPS, _TINT_STEPS, _DEVIATION_STEPS = 16, 64, 256


class _Averages(NamedTuple):
    """The background at a gain of 1, which may be far brighter than a frame can be."""

    luma: Integers  # uint16, in _LUMA_STEPS
    tint_u: Integers  # int16, in _TINT_STEPS from grey
    tint_v: Integers
    deviation: Integers  # uint16, of the luma, in _DEVIATION_STEPS
    rounded: Bytes  # the luma in whole levels


class RunningAverage:
    """The mean background, updated a few times a second.

    Frames are compared with `expected`, which is a rounded copy under their illumination.
    """

    def __init__(self, luma: Floats, chroma_u: Floats, chroma_v: Floats, deviation: Floats) -> None:
        self._averages = _Averages(
            luma=np.rint(luma * _LUMA_STEPS).astype(np.uint16),
            tint_u=np.rint((chroma_u - 128) * _TINT_STEPS).astype(np.int16),
            tint_v=np.rint((chroma_v - 128) * _TINT_STEPS).astype(np.int16),
            deviation=np.rint(deviation * _DEVIATION_STEPS).astype(np.uint16),
            rounded=as_bytes(cv2.convertScaleAbs(luma)),
        )
        full, half = np.zeros((3, *luma.shape), np.uint8), np.zeros(chroma_u.shape, np.uint8)
        colour = np.zeros((2, *chroma_u.shape), np.int16)
        self.expected = ExpectedBackground(
            luma=full[0],
            limit=full[1],
            edge_margin=full[2],
            chroma_u=colour[0],
            chroma_v=colour[1],
            chroma_noise=half,
        )
        self._gain = np.ones([-(-side // 4) for side in luma.shape], np.float32)
        self.reset_gain()
        self.refresh()

    @staticmethod
    def of_frame(frame: Frame) -> "RunningAverage":
        planes = (plane.astype(np.float32) for plane in (frame.luma, frame.chroma_u, frame.chroma_v))
        luma, chroma_u, chroma_v = planes
        return RunningAverage(luma, chroma_u, chroma_v, np.full_like(luma, 1.5))

    def luma(self) -> Floats:
        return self._averages.luma * np.float32(1 / _LUMA_STEPS)

    def reset_gain(self) -> None:
        """Estimate the gain afresh at the next frame, which does not follow the last one."""
        self._cell_gain: Floats | None = None
        self._clear: Flags = np.ones(cell_grid_shape(self._averages.rounded.shape), np.bool_)

    def refresh(self) -> None:
        """Widen the thresholds at the background's edges, which flicker with any sway or recoding."""
        local_contrast(self._averages.rounded, 0.2, self.expected.edge_margin)
        self._outdated = True

    def classify(self, frame: Frame) -> Bytes:
        """ROAD, SHADE or VEHICLE for each pixel."""
        if (
            self._outdated
            or self._cell_gain is None
            or has_light_changed(
                frame.luma, self._averages.rounded, self._cell_gain, self._clear.view(np.uint8)
            )
        ):
            self.update_gain(frame)
            _predict(self._averages, self._gain, self.expected)
        return pixel_labels(frame, self.expected)

    def update_gain(self, frame: Frame) -> None:
        if self._cell_gain is None:
            log_gain = initial_log_gain(frame.luma, self._averages.rounded)
        else:
            log_gain = updated_log_gain(
                frame.luma, self._averages.rounded, np.log(self._cell_gain), self._clear
            )
        self._cell_gain, self._outdated = np.exp(log_gain), False
        cv2.resize(self._cell_gain, self._gain.shape[::-1], dst=self._gain)

    def learn(self, frame: Frame, changed: Mask, elapsed_s: float) -> None:
        """Move the background toward the frame, except in and beside the foreground."""
        foreground = changed.eroded(1).dilated(_FOREGROUND_MARGIN_PX)
        self._clear = background_cells(foreground)
        rates = 1 - math.exp(-elapsed_s / _MEMORY_S), 1 - math.exp(-elapsed_s / _NOISE_MEMORY_S)
        self._blend(frame, ~foreground, *rates)

    def replace(self, frame: Frame, where: Mask) -> None:
        """Copy the frame into the background at these pixels."""
        self._blend(frame, where, 1.0, 0.0)

    def _blend(self, frame: Frame, where: Mask, rate: float, noise_rate: float) -> None:
        _blend(planes_of(frame), self._gain, where.bits, rate, noise_rate, self._averages)
        self._outdated = True


@inlined
def _chroma_gain(gain: Floats, y: int, x: int) -> Lanes:
    """For the chroma pixels under the lanes at (y, x). `gain` has a quarter of the picture's sides."""
    return repeated(load_some(gain, y >> 2, x >> 2, QUARTER_LANES), 2)


@inlined
def _levels(values: Lanes, steps: int) -> Lanes:
    return astype(values, np.float32) * (1 / steps)


@compiled
def _predict(averages: _Averages, gain: Floats, expected: ExpectedBackground) -> None:
    """Write `expected`, which is the background under this gain."""
    for y in range(averages.luma.shape[0]):
        for x in range(0, averages.luma.shape[1], LANES):
            light, noise = _chroma_gain(gain, y, x), _levels(load(averages.deviation, y, x), _DEVIATION_STEPS)
            level = (_levels(load(averages.luma, y, x), _LUMA_STEPS) - BLACK) * repeated(light, 2)
            store(expected.luma, y, x, level + BLACK)
            margin = astype(load(expected.edge_margin, y, x), np.float32)
            threshold = maximum(3 + 0.06 * level, 4.5 * noise) + margin
            store(expected.limit, y, x, astype(minimum(LIMIT_STEPS * threshold, 255), np.uint8))
            if y % 2 == 0:
                store(expected.chroma_noise, y >> 1, x >> 1, CHROMA_STEPS / 2 * alternate(noise, 0))
                u = _levels(load_half(averages.tint_u, y, x), _TINT_STEPS) * light
                v = _levels(load_half(averages.tint_v, y, x), _TINT_STEPS) * light
                store(expected.chroma_u, y >> 1, x >> 1, (u + 128) * CHROMA_STEPS)
                store(expected.chroma_v, y >> 1, x >> 1, (v + 128) * CHROMA_STEPS)


@inlined
def _blend_tint(chroma: Bytes, tint: Integers, y: int, x: int, inverse_gain: Lanes, rates: Lanes) -> None:
    mean = _levels(load_half(tint, y, x), _TINT_STEPS)
    error = (astype(load_half(chroma, y, x), np.float32) - 128) * inverse_gain - mean
    store(tint, y >> 1, x >> 1, (mean + rates * error) * _TINT_STEPS)


@compiled
def _blend(
    frame: Planes, gain: Floats, chosen: Integers, rate: float, noise_rate: float, averages: _Averages
) -> None:
    """Move the averages toward the frame where the bits of the mask `chosen` are set."""
    for y in range(chosen.shape[1]):
        for word in range(chosen.shape[0]):
            if not chosen[word, y]:
                continue
            x, shares = word * LANES, astype(to_flags(chosen[word, y]), np.float32)
            inverse_gain = 1 / _chroma_gain(gain, y, x)
            level = (astype(load(frame[0], y, x), np.float32) - BLACK) * repeated(inverse_gain, 2) + BLACK
            mean = _levels(load(averages.luma, y, x), _LUMA_STEPS)
            noise = _levels(load(averages.deviation, y, x), _DEVIATION_STEPS)
            noise += shares * noise_rate * (abs(level - mean) - noise)
            mean += shares * rate * (level - mean)
            store(averages.luma, y, x, mean * _LUMA_STEPS)
            store(averages.rounded, y, x, mean)
            store(averages.deviation, y, x, noise * _DEVIATION_STEPS)
            if y % 2 == 0:
                rates = alternate(shares, 0) * alternate(shares, 1) * rate
                _blend_tint(frame[1], averages.tint_u, y, x, inverse_gain, rates)
                _blend_tint(frame[2], averages.tint_v, y, x, inverse_gain, rates)
