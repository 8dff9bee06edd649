"""Background subtraction with shadow labelling, in integer arithmetic for speed.

A pixel is foreground if its luma difference plus its chroma difference exceeds a per-pixel threshold. It
is SHADE if it is no brighter than the background, keeps over 38% of its brightness, and has the colour of
a shadow on it. Morphology removes specks and fills holes.
"""

from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Integers, compiled, inlined
from vtrack.core.exchange import ROAD, SHADE, VEHICLE, Frame
from vtrack.core.lanes import (
    LANES,
    Lanes,
    alternate,
    astype,
    full,
    load,
    maximum,
    minimum,
    repeated,
    store,
    to_bits,
    to_flags,
    where,
)
from vtrack.perception.background.illumination import BLACK
from vtrack.perception.masks import Mask, empty_bits
from vtrack.perception.planes import load_doubled, load_half, local_range

LIMIT_STEPS, CHROMA_STEPS = 2, 4  # per level of luma, and of chroma

_MIN_SHADOW_PERCENT = 38  # of the road's brightness; darker than this is tyre, glass or underside
_SATURATED = 232  # a pixel this bright may be brighter than it shows
_MIN_DIFFERENCE = 3
_SMEAR_RADIUS_PX = 3  # in a chroma plane
_HOLE_RADIUS_PX, _BLUR_RADIUS_PX = 4, 2

Planes = tuple[Bytes, Bytes, Bytes]  # a frame's luma and chroma


class ExpectedBackground(NamedTuple):
    """The background under the current illumination. Chroma planes have half the height and width."""

    luma: Bytes
    limit: Bytes  # the foreground threshold, in LIMIT_STEPS
    edge_margin: Bytes  # the part of that limit, in levels, which is due to the road's own edges
    chroma_u: Integers  # int16, in CHROMA_STEPS
    chroma_v: Integers
    chroma_noise: Bytes  # in CHROMA_STEPS


def planes_of(frame: Frame) -> Planes:
    return frame.luma, frame.chroma_u, frame.chroma_v


def pixel_labels(frame: Frame, background: ExpectedBackground) -> Bytes:
    """ROAD, SHADE or VEHICLE for each pixel."""
    shape = frame.luma.shape
    tint, certain_tint = np.empty((2, *frame.chroma_u.shape), np.uint8)
    _compare_colour(frame.chroma_u, frame.chroma_v, background, tint)
    rows = np.empty((1, tint.shape[1]), np.uint8), np.empty((1, tint.shape[1]), np.uint16)
    _discount_smear(tint, background.chroma_noise, *rows, certain_tint)
    _compare(frame.luma, background, certain_tint, exceeding := empty_bits(shape))
    labels, changed = np.zeros(shape, np.uint8), Mask(exceeding, shape[1]).despeckled()
    if not changed.any():
        return labels
    changed = changed.closed(1)
    enclosed = changed.closed(_HOLE_RADIUS_PX)
    strength, differing = np.empty(shape, np.uint8), Mask.nothing(shape)
    _measure(frame.luma, background, tint, enclosed.dilated(1).bits, strength, differing.bits)
    # Glass and grey paint differ little from the road, but they lie between parts that differ more.
    changed |= enclosed & differing
    core = changed.eroded(_BLUR_RADIUS_PX)
    _label(planes_of(frame), background, strength, exceeding, changed.bits, core.bits, labels)
    return labels


@compiled
def _compare_colour(chroma_u: Bytes, chroma_v: Bytes, background: ExpectedBackground, tint: Bytes) -> None:
    """Write each chroma pixel's difference from the background, in CHROMA_STEPS."""
    expected_u, expected_v = background.chroma_u, background.chroma_v
    for y in range(tint.shape[0]):
        for x in range(0, tint.shape[1], LANES):
            off_u = CHROMA_STEPS * astype(load(chroma_u, y, x), np.int16) - load(expected_u, y, x)
            off_v = CHROMA_STEPS * astype(load(chroma_v, y, x), np.int16) - load(expected_v, y, x)
            store(tint, y, x, abs(off_u) + abs(off_v))


@compiled
def _discount_smear(tint: Bytes, noise: Bytes, peaks: Bytes, sums: Integers, certain: Bytes) -> None:
    """Write what each `tint` counts for, in LIMIT_STEPS. `peaks` and `sums` (1, width) are scratch space.

    Video smears colour over several pixels, so a faint tint counts only away from strong ones.
    """
    for y in range(tint.shape[0]):
        for x in range(0, tint.shape[1], LANES):
            peak, total = full(np.uint8(0)), full(np.uint16(0))
            for down in range(-_SMEAR_RADIUS_PX, _SMEAR_RADIUS_PX + 1):
                values = load(tint, y + down, x)
                peak = maximum(peak, values)
                if abs(down) <= 1:
                    total += astype(values, np.uint16)
            store(peaks, 0, x, peak)
            store(sums, 0, x, total)
        for x in range(0, tint.shape[1], LANES):
            smear = full(np.uint8(0))
            for across in range(-_SMEAR_RADIUS_PX, _SMEAR_RADIUS_PX + 1):
                smear = maximum(smear, load(peaks, 0, x + across))
            mean = (load(sums, 0, x - 1) + load(sums, 0, x) + load(sums, 0, x + 1) + 4) // 9
            smooth = minimum(astype(mean, np.int16), astype(load(tint, y, x), np.int16))
            # 2.5 levels of luma for each level of tint that is beyond the noise and 0.4 of the smear
            beyond = smooth - astype(load(noise, y, x), np.int16)
            store(certain, y, x, (5 * beyond - 2 * astype(smear, np.int16)) >> 2)


@inlined
def _luma_difference(observed: Lanes, expected: Lanes) -> Lanes:
    expected = where(observed >= _SATURATED, minimum(expected, observed), expected)
    return astype(observed, np.int16) - astype(expected, np.int16)


@compiled
def _compare(luma: Bytes, background: ExpectedBackground, certain_tint: Bytes, exceeding: Integers) -> None:
    """Write the bits of the pixels that exceed their threshold. `certain_tint` is half-size."""
    for y in range(luma.shape[0]):
        for word in range(exceeding.shape[0]):
            x = word * LANES
            difference = abs(_luma_difference(load(luma, y, x), load(background.luma, y, x)))
            evidence = LIMIT_STEPS * difference + astype(load_doubled(certain_tint, y, x), np.int16)
            exceeding[word, y] = to_bits(evidence > astype(load(background.limit, y, x), np.int16))


@compiled
def _measure(
    luma: Bytes,
    background: ExpectedBackground,
    tint: Bytes,
    wanted: Integers,
    strength: Bytes,
    differing: Integers,
) -> None:
    """Where the bits `wanted` are set, write the `strength` of the difference, and whether there is any."""
    for y in range(luma.shape[0]):
        for word in range(wanted.shape[0]):
            if not wanted[word, y]:
                continue
            x = word * LANES
            difference = abs(_luma_difference(load(luma, y, x), load(background.luma, y, x)))
            difference += astype(load_doubled(tint, y, x) // CHROMA_STEPS, np.int16)
            store(strength, y, x, difference)
            margin = astype(load(background.edge_margin, y, x), np.int16) + _MIN_DIFFERENCE
            differing[word, y] = to_bits(difference > margin)


@inlined
def _has_shadow_colour(frame: Planes, background: ExpectedBackground, y: int, x: int) -> Lanes:
    """Flags for the lanes at (y, x). Each chroma pixel is judged with the first of its luma pixels."""
    observed = astype(alternate(load(frame[0], y & ~1, x), 0), np.float32) - BLACK
    expected = astype(alternate(load(background.luma, y & ~1, x), 0), np.float32) - BLACK
    ratio = minimum(observed / maximum(expected, 4), 1)
    road_u = astype(load_half(background.chroma_u, y, x), np.float32) / CHROMA_STEPS - 128
    road_v = astype(load_half(background.chroma_v, y, x), np.float32) / CHROMA_STEPS - 128
    # Skylight makes a shadow bluer than the sunlit road.
    blue = 4 * (1 - ratio)
    off = abs(astype(load_half(frame[1], y, x), np.float32) - 128 - road_u * ratio - blue)
    off += abs(astype(load_half(frame[2], y, x), np.float32) - 128 - road_v * ratio + blue / 2)
    return repeated(off - 0.3 * (abs(road_u) + abs(road_v)), 2) <= 8


@inlined
def _has_shadow_luma(luma: Bytes, background: ExpectedBackground, y: int, x: int) -> Lanes:
    observed, expected, black = load(luma, y, x), load(background.luma, y, x), int(BLACK)
    limit = astype(load(background.limit, y, x), np.int16)
    darkest = _MIN_SHADOW_PERCENT * (astype(expected, np.int16) - black)
    is_lit = 100 * (astype(observed, np.int16) - black) > darkest
    return is_lit & (LIMIT_STEPS * _luma_difference(observed, expected) < limit)


@compiled
def _label(
    frame: Planes,
    background: ExpectedBackground,
    strength: Bytes,
    exceeding: Integers,
    changed: Integers,
    core: Integers,
    labels: Bytes,
) -> None:
    """Write the labels of the `changed` pixels. That, its `core` and `exceeding` are the bits of masks.

    Outlines are put at half of their contrast, so that blur does not make bright vehicles larger.
    """
    for y in range(labels.shape[0]):
        for word in range(changed.shape[0]):
            if not changed[word, y]:
                continue
            x = word * LANES
            peak, own = local_range(strength, y, x)[1], load(strength, y, x)
            faint = to_bits(own < peak - own)
            shadow = _has_shadow_luma(frame[0], background, y, x) & _has_shadow_colour(
                frame, background, y, x
            )
            kinds = where(to_flags(faint | ~exceeding[word, y]) | shadow, full(np.uint8(SHADE)), VEHICLE)
            store(labels, y, x, where(to_flags(changed[word, y] & (core[word, y] | ~faint)), kinds, ROAD))
