"""Background initialisation from frames that all contain traffic.

The frames are aligned and brought to one exposure. Each pixel takes the value that recurs most, scored
by sqrt(share of similar samples) * sum(length ** 0.4) over the unbroken runs of similar samples. Unlike a
median, this prefers road that shows often and briefly to a vehicle that waits.
"""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, as_bytes, compiled, inlined, median_plane
from vtrack.core.exchange import Frame
from vtrack.core.lanes import (
    LANES,
    Lanes,
    alternate,
    astype,
    full,
    load,
    load_some,
    minimum,
    repeated,
    store,
    to_bits,
    where,
)
from vtrack.perception.background.illumination import BLACK, CELL_LANES, CELL_PX, initial_log_gain
from vtrack.perception.background.subtraction import Planes, planes_of
from vtrack.perception.planes import distance, load_doubled, load_half
from vtrack.perception.registration.alignment import Alignment

_BAND_PX = 3 * CELL_PX  # rows of all frames that are held at one exposure at a time
_MAX_TINT = 7  # between similar samples
_SURE_SHARE = 0.85  # a value that this share of the samples resemble is taken at once


def align(frames: list[Frame]) -> None:
    """Shift frames onto their median. That is done in place, so that they are held only once."""
    alignment = Alignment(_median_luma(frames).astype(np.float32))
    for index, frame in enumerate(frames):
        frames[index] = alignment.aligned(frame)


def initial_background(frames: Sequence[Frame]) -> tuple[Floats, Floats, Floats, Floats]:
    """The background's luma, its two chroma planes and its luma's mean deviation.

    The frames are aligned and in time order, and there are at most 255.
    """
    median, half = _median_luma(frames), frames[0].chroma_u.shape
    inverse_gains = [np.exp(-initial_log_gain(frame.luma, median)) for frame in frames]
    small, rough = np.empty((len(frames), *half), np.uint8), np.empty(half, np.uint8)
    for _, rows, (luma, u, v) in _bands(frames, inverse_gains):
        halved = cv2.resize(
            luma.reshape(-1, luma.shape[2]), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA
        )
        small[:, rows] = halved = as_bytes(halved).reshape(u.shape)
        _most_recurrent((halved, u, v), rough[rows])
    picks = _closest_samples(small, rough)
    del small
    mean, deviation = np.empty((2, *median.shape), np.float32)
    mean_u, mean_v = np.empty((2, *half), np.float32)
    for rows, half_rows, samples in _bands(frames, inverse_gains):
        means = mean[rows], mean_u[half_rows], mean_v[half_rows]
        _mean_of_similar(samples, picks[half_rows], means, deviation[rows])
    return mean, mean_u, mean_v, deviation


def _median_luma(frames: Sequence[Frame]) -> Bytes:
    return median_plane([frame.luma for frame in frames[:: len(frames) // 12 + 1]])


def _bands(frames: Sequence[Frame], gains: Sequence[Floats]) -> Iterator[tuple[slice, slice, Planes]]:
    """Bands of the frames times their gains: the rows in luma and in chroma, and planes (n, rows, width)."""
    height, width = frames[0].luma.shape
    for top in range(0, height, _BAND_PX):
        bottom = min(top + _BAND_PX, height)
        luma = np.empty((len(frames), bottom - top, width), np.uint8)
        u, v = np.empty((2, len(frames), (bottom - top) // 2, width // 2), np.uint8)
        for index, (frame, gain) in enumerate(zip(frames, gains, strict=True)):
            _apply_gain(planes_of(frame), gain, top, (luma[index], u[index], v[index]))
        yield slice(top, bottom), slice(top // 2, bottom // 2), (luma, u, v)


def _closest_samples(luma: Bytes, rough_background: Bytes) -> Bytes:
    """For each pixel, the sample closest to the background in a window: one pixel alone may pick a dark
    car.
    """
    window = (luma.shape[2] // 50 | 1,) * 2
    min_difference, picks = np.full_like(rough_background, 255), np.zeros_like(rough_background)
    ceiling = np.full_like(rough_background, 16)
    for index, plane in enumerate(luma):
        difference = cv2.blur(np.minimum(cv2.absdiff(plane, rough_background), ceiling) * 15, window)
        np.maximum(picks, (difference < min_difference).view(np.uint8) * np.uint8(index), out=picks)
        np.minimum(min_difference, difference, out=min_difference)
    return picks


@compiled
def _apply_gain(frame: Planes, gain: Floats, top: int, band: Planes) -> None:
    """Write the `band` of the frame from row `top` on, times the `gain` of each cell."""
    for row in range(band[0].shape[0]):
        for x in range(0, band[0].shape[1], LANES):
            y = top + row
            gains = repeated(load_some(gain, y // CELL_PX, x // CELL_PX, CELL_LANES), CELL_PX)
            store(band[0], row, x, (astype(load(frame[0], y, x), np.float32) - BLACK) * gains + BLACK)
            plane = 1 + row % 2  # each of a pair of rows does one chroma plane
            tint = astype(load_half(frame[plane], y, x), np.float32) - 128
            store(band[plane], row >> 1, x >> 1, tint * alternate(gains, 0) + 128)


@inlined
def _similar_colour(u: Lanes, v: Lanes, other_u: Lanes, other_v: Lanes) -> Lanes:
    return minimum(distance(u, other_u), _MAX_TINT) + minimum(distance(v, other_v), _MAX_TINT) < _MAX_TINT


@inlined
def _recurrence(samples: Planes, pick: int, y: int, x: int) -> tuple[Lanes, Lanes]:
    """The score of the runs of samples that resemble the picked one, and their share of all.

    A run scores length ** 0.4, interpolated between lengths of 1, 4, 16 and 60.
    """
    luma, u, v = samples
    level, own_u, own_v = load(luma[pick], y, x), load(u[pick], y, x), load(v[pick], y, x)
    tolerance = (level - minimum(level, 1)) // 20 + 3
    run = total = firsts = early = middle = full(np.uint8(0))
    for k in range(len(luma)):
        similar = distance(load(luma[k], y, x), level) <= tolerance
        similar &= _similar_colour(load(u[k], y, x), load(v[k], y, x), own_u, own_v)
        run, total = where(similar, run + 1, 0), where(similar, total + 1, total)
        firsts = where(run == 1, firsts + 1, firsts)
        early, middle = (
            where(similar & (run <= 4), early + 1, early),
            where(similar & (run <= 16), middle + 1, middle),
        )
    score = astype(firsts, np.float32) + 0.247 * astype(early - firsts, np.float32)
    score += 0.108 * astype(middle - early, np.float32) + 0.048 * astype(total - middle, np.float32)
    return score, astype(total, np.float32) / len(luma)


@compiled
def _most_recurrent(samples: Planes, background: Bytes) -> None:
    """Write the most recurrent luma (height, width) among samples whose planes are all (n, height, width)."""
    count, height, width = samples[0].shape
    for y in range(height):
        for x in range(0, width, LANES):
            best, best_merit = full(np.uint8(0)), full(np.float32(0))
            for pick in range(0, count, 1 + count // 40):
                score, share = _recurrence(samples, pick, y, x)
                # The share keeps a value at the edge of the noise, which comes and goes, from winning.
                merit = where(share > _SURE_SHARE, np.inf, score * score * share)
                is_better = merit > best_merit
                best, best_merit = (
                    where(is_better, load(samples[0][pick], y, x), best),
                    where(is_better, merit, best_merit),
                )
                if not to_bits(best_merit < np.inf):
                    break
            store(background, y, x, best)


@inlined
def _sample(samples: Planes, k: int, y: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(samples[0][k], y, x), load_doubled(samples[1][k], y, x), load_doubled(samples[2][k], y, x)


@compiled
def _mean_of_similar(
    samples: Planes, picks: Bytes, means: tuple[Floats, Floats, Floats], deviation: Floats
) -> None:
    """Write the `means` of the samples that resemble the picked one, and their luma's mean `deviation`.

    The luma samples are (n, height, width). The chroma samples and `picks` have half that height and width.
    """
    count, height, width = samples[0].shape
    for y in range(height):
        for x in range(0, width, LANES):
            pick, (level, own_u, own_v) = load_doubled(picks, y, x), _sample(samples, 0, y, x)
            for k in range(1, count):
                luma, u, v = _sample(samples, k, y, x)
                level, own_u, own_v = (
                    where(pick == k, luma, level),
                    where(pick == k, u, own_u),
                    where(pick == k, v, own_v),
                )
            mean = astype(level, np.float32)
            for _ in range(2):
                total = luma_sum = u_sum = v_sum = full(np.uint16(0))
                spread, tolerance = full(np.float32(0)), 3 + 0.05 * mean
                for k in range(count):
                    luma, u, v = _sample(samples, k, y, x)
                    difference = abs(astype(luma, np.float32) - mean)
                    # The picked sample always counts, so that there is a mean.
                    similar = (difference < tolerance) & _similar_colour(u, v, own_u, own_v) | (pick == k)
                    total, spread = (
                        where(similar, total + 1, total),
                        where(similar, spread + difference, spread),
                    )
                    luma_sum += astype(where(similar, luma, 0), np.uint16)
                    u_sum += astype(where(similar, u, 0), np.uint16)
                    v_sum += astype(where(similar, v, 0), np.uint16)
                weight = 1 / astype(total, np.float32)
                mean = astype(luma_sum, np.float32) * weight
            store(means[0], y, x, mean)
            store(deviation, y, x, spread * weight)
            store(means[1], y >> 1, x >> 1, alternate(astype(u_sum, np.float32) * weight, 1))
            store(means[2], y >> 1, x >> 1, alternate(astype(v_sum, np.float32) * weight, 1))
