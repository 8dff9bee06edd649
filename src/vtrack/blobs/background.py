"""The empty road as one camera sees it, and how each pixel of a frame differs from it."""

import math

import cv2
import numpy as np

from vtrack.arrays import Bytes, Flags, Floats, as_bytes, compiled
from vtrack.blobs.lighting import BLACK, CELL_PX, cells_of, fresh_log_gain, next_log_gain
from vtrack.blobs.masks import above
from vtrack.exchange import ROAD, SHADE, VEHICLE, Frame

_MEMORY_S = 1.2
_NOISE_MEMORY_S = 8.0
_DEEPEST_SHADE = 0.38  # of the road's brightness; darker than this is tyre, glass or underside
_WHITE = 232  # a pixel this bright may be brighter than it shows
_SPECK_PX = 6
_SMEAR_PX = 6
_HOLE_PX = 9
_LEAST_DIFFERENCE = 3
_TINT_STEPS = 4  # per level of chroma
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class Background:
    """A picture of the road that follows the light, and never learns from pixels under traffic."""

    def __init__(self, luma: Floats, chroma_u: Floats, chroma_v: Floats, deviation: Floats) -> None:
        self.luma, self._chroma_u, self._chroma_v, self._deviation = luma, chroma_u, chroma_v, deviation
        self._log_gain: Floats | None = None
        self._gain = np.ones_like(luma)
        self._clear: Flags = np.ones(cells_of(luma), np.bool_)
        self._slack = np.zeros(luma.shape, np.uint8)
        self.refresh()

    @staticmethod
    def of_frame(frame: Frame) -> "Background":
        planes = (plane.astype(np.float32) for plane in (frame.luma, frame.chroma_u, frame.chroma_v))
        luma, chroma_u, chroma_v = planes
        return Background(luma, chroma_u, chroma_v, np.full_like(luma, 1.5))

    def refresh(self) -> None:
        """Allow more change beside the road's own edges, which flicker with any sway or recoding."""
        contrast = cv2.morphologyEx(cv2.convertScaleAbs(self.luma), cv2.MORPH_GRADIENT, _NEIGHBOURS)
        self._slack = as_bytes(cv2.convertScaleAbs(contrast, alpha=0.2))

    def expected_luma(self) -> Bytes:
        return as_bytes(cv2.convertScaleAbs((self.luma - BLACK) * self._gain + BLACK))

    def classify(self, frame: Frame) -> Bytes:
        """ROAD, SHADE or VEHICLE for each pixel."""
        if self._log_gain is None:
            self._log_gain = fresh_log_gain(frame.luma, self.luma)
        else:
            self._log_gain = next_log_gain(frame.luma, self.luma, self._log_gain, self._clear)
        cv2.resize(np.exp(self._log_gain), self.luma.shape[::-1], dst=self._gain)
        planes, road = (
            (frame.luma, frame.chroma_u, frame.chroma_v),
            (self.luma, self._chroma_u, self._chroma_v),
        )
        tint, unshadowlike = _compare_colour(planes, road, self._gain)
        # Video smears colour over several pixels, so a faint tint counts only away from strong ones.
        smear = as_bytes(cv2.dilate(tint, np.ones((_SMEAR_PX + 1,) * 2, np.uint8)))
        colour = tint, as_bytes(cv2.blur(tint, (3, 3))), smear, unshadowlike
        kinds, strength = _compare(frame.luma, self.luma, colour, self._gain, self._deviation, self._slack)
        despeckled = cv2.medianBlur(above(kinds), 3)
        changed = as_bytes(cv2.morphologyEx(despeckled, cv2.MORPH_CLOSE, _NEIGHBOURS))
        # Glass and grey paint differ little from the road, but they lie between parts that differ more.
        enclosed = cv2.morphologyEx(changed, cv2.MORPH_CLOSE, np.ones((_HOLE_PX, _HOLE_PX), np.uint8))
        changed |= as_bytes(enclosed) & above(
            as_bytes(cv2.subtract(strength, self._slack)), _LEAST_DIFFERENCE
        )
        core = as_bytes(cv2.erode(changed, _NEIGHBOURS, iterations=2))
        _trim_blur(kinds, changed, core, strength, as_bytes(cv2.dilate(strength, _NEIGHBOURS)))
        return kinds

    def learn(self, frame: Frame, kinds: Bytes, elapsed_s: float) -> None:
        """Move the road's pixels toward the frame, except beside traffic."""
        solid = cv2.erode(above(kinds), _NEIGHBOURS)
        busy = cv2.dilate(solid, np.ones((2 * _SPECK_PX + 1,) * 2, np.uint8))
        self._clear = np.ones_like(self._clear)
        middles = busy[CELL_PX // 2 :: CELL_PX, CELL_PX // 2 :: CELL_PX]
        self._clear[: middles.shape[0], : middles.shape[1]] = middles == 0
        rates = 1 - math.exp(-elapsed_s / _MEMORY_S), 1 - math.exp(-elapsed_s / _NOISE_MEMORY_S)
        self._blend(frame, as_bytes(busy), *rates)

    def replace(self, frame: Frame, where: Bytes) -> None:
        """Take the frame for the road at these pixels."""
        self._blend(frame, (where == 0).astype(np.uint8), 1.0, 0.0)

    def _blend(self, frame: Frame, spared: Bytes, rate: float, noise_rate: float) -> None:
        _blend(
            (frame.luma, frame.chroma_u, frame.chroma_v),
            (self.luma, self._chroma_u, self._chroma_v),
            self._gain,
            self._deviation,
            spared,
            np.float32(rate),
            np.float32(noise_rate),
        )


@compiled
def _compare_colour(
    frame: tuple[Bytes, Bytes, Bytes], road: tuple[Floats, Floats, Floats], gain: Floats
) -> tuple[Bytes, Bytes]:
    """How far each chroma pixel is from the road's, and from the road's in shadow, in _TINT_STEPS."""
    tint, unshadowlike = np.empty_like(frame[1]), np.empty_like(frame[1])
    f = np.float32
    for y in range(len(tint)):
        luma, usual, light = frame[0][2 * y], road[0][2 * y], gain[2 * y]
        seen_u, seen_v, usual_u, usual_v = frame[1][y], frame[2][y], road[1][y], road[2][y]
        for x in range(len(seen_u)):
            u, v = f(seen_u[x]) - f(128), f(seen_v[x]) - f(128)
            road_u, road_v = (usual_u[x] - f(128)) * light[2 * x], (usual_v[x] - f(128)) * light[2 * x]
            tint[y, x] = np.uint8(min((abs(u - road_u) + abs(v - road_v)) * f(_TINT_STEPS), f(255)))
            ratio = (f(luma[2 * x]) - f(BLACK)) / max((usual[2 * x] - f(BLACK)) * light[2 * x], f(4))
            ratio = min(ratio, f(1))
            # Skylight makes a shadow bluer than the sunlit road.
            blue = f(4) * (f(1) - ratio)
            off = abs(u - road_u * ratio - blue) + abs(v - road_v * ratio + blue / f(2))
            unshadowlike[y, x] = off - f(0.3) * (abs(road_u) + abs(road_v)) > f(8)
    return tint, unshadowlike


@compiled
def _compare(
    luma: Bytes,
    road: Floats,
    colour: tuple[Bytes, Bytes, Bytes, Bytes],
    gain: Floats,
    deviation: Floats,
    slack: Bytes,
) -> tuple[Bytes, Bytes]:
    """Each pixel's kind, and how strongly it differs from the road."""
    height, width = luma.shape
    kinds, strength = np.empty((height, width), np.uint8), np.empty((height, width), np.uint8)
    tint, clear_tint = np.empty(width, np.float32), np.empty(width, np.float32)
    coloured = np.empty(width, np.uint8)
    f = np.float32
    for y in range(height):
        if y % 2 == 0:
            sharp, smooth, smear, unshadowlike = (
                colour[0][y // 2],
                colour[1][y // 2],
                colour[2][y // 2],
                colour[3][y // 2],
            )
            for x in range(width // 2):
                tint[2 * x] = tint[2 * x + 1] = f(sharp[x]) / f(_TINT_STEPS)
                clear = (f(min(sharp[x], smooth[x])) - f(0.4) * f(smear[x])) / f(_TINT_STEPS)
                clear_tint[2 * x] = clear_tint[2 * x + 1] = max(clear, f(0))
                coloured[2 * x] = coloured[2 * x + 1] = unshadowlike[x]
        now, usual, light, noise, spare = luma[y], road[y], gain[y], deviation[y], slack[y]
        kind, differs = kinds[y], strength[y]
        for x in range(width):
            expected, seen = (usual[x] - f(BLACK)) * light[x], f(now[x]) - f(BLACK)
            difference = seen - (min(expected, seen) if now[x] >= _WHITE else expected)
            limit = max(f(3) + f(0.06) * expected, f(4.5) * noise[x]) + f(spare[x])
            changed = abs(difference) + f(2.5) * max(clear_tint[x] - f(0.5) * noise[x], f(0)) > limit
            shade = (difference < limit) & (seen > f(_DEEPEST_SHADE) * expected) & (coloured[x] == 0)
            kind[x] = np.uint8(changed) * (np.uint8(VEHICLE) - np.uint8(shade) * np.uint8(VEHICLE - SHADE))
            differs[x] = np.uint8(min(abs(difference) + tint[x], f(255)))
    return kinds, strength


@compiled
def _trim_blur(kinds: Bytes, changed: Bytes, core: Bytes, strength: Bytes, peak: Bytes) -> None:
    """Put outlines at half of their contrast, so that blur does not make bright vehicles larger."""
    for y in range(kinds.shape[0]):
        for x in range(kinds.shape[1]):
            faint = np.int32(strength[y, x]) * 2 < np.int32(peak[y, x])
            road = (changed[y, x] == 0) | (faint & (core[y, x] == 0))
            kinds[y, x] = ROAD if road else (SHADE if faint | (kinds[y, x] == ROAD) else kinds[y, x])


@compiled
def _blend(
    frame: tuple[Bytes, Bytes, Bytes],
    road: tuple[Floats, Floats, Floats],
    gain: Floats,
    deviation: Floats,
    spared: Bytes,
    rate: np.float32,
    noise_rate: np.float32,
) -> None:
    f = np.float32
    for y in range(len(spared)):
        luma, usual, light, noise, busy = frame[0][y], road[0][y], gain[y], deviation[y], spared[y]
        for x in range(len(luma)):
            share = f(busy[x] == 0)
            error = (f(luma[x]) - f(BLACK)) / light[x] + f(BLACK) - usual[x]
            usual[x] += share * rate * error
            noise[x] += share * noise_rate * (abs(error) - noise[x])
        if y % 2 == 0:
            for plane in (1, 2):
                chroma, usual = frame[plane][y // 2], road[plane][y // 2]
                for x in range(len(chroma)):
                    error = (f(chroma[x]) - f(128)) / light[2 * x] + f(128) - usual[x]
                    usual[x] += f(busy[2 * x] == 0) * rate * error
