"""Finding the empty road in frames that all hold traffic."""

from collections.abc import Sequence

import cv2
import numpy as np

from vtrack.arrays import Bytes, Floats, compiled
from vtrack.blobs.lighting import BLACK, fresh_log_gain
from vtrack.blobs.shake import Stabiliser
from vtrack.exchange import Frame


def empty_road(frames: Sequence[Frame]) -> tuple[Floats, Floats, Floats, Floats]:
    """The road's luma and two chroma planes, and its luma's mean deviation, from frames in time order."""
    rough = np.median([frame.luma for frame in frames[:: len(frames) // 12 + 1]], axis=0).astype(np.float32)
    stabiliser = Stabiliser(rough)
    luma = np.empty((len(frames), *rough.shape), np.uint8)
    chroma = np.empty((2, len(frames), *frames[0].chroma_u.shape), np.uint8)
    for index, frame in enumerate(map(stabiliser.steady, frames)):
        dimming = np.exp(-fresh_log_gain(frame.luma, rough))
        luma[index] = _relit(frame.luma, dimming, BLACK)
        chroma[:, index] = _relit(frame.chroma_u, dimming, 128), _relit(frame.chroma_v, dimming, 128)
    return _most_revisited(luma, chroma[0], chroma[1])


def _relit(plane: Bytes, gain: Floats, zero: float) -> Bytes:
    lit = (plane - np.float32(zero)) * cv2.resize(gain, plane.shape[::-1]) + np.float32(zero + 0.5)
    return np.asarray(np.clip(lit, 0, 255), np.uint8)


@compiled
def _visits(samples: Floats, pick: int, visit_worth: Floats, alike: Floats) -> float:
    """Mark the samples that look like the picked one, and add up the worth of their unbroken runs."""
    luma, u, v = samples[0, pick], samples[1, pick], samples[2, pick]
    tolerance = 3 + 0.05 * luma
    for k in range(len(alike)):
        colour = abs(samples[1, k] - u) + abs(samples[2, k] - v)
        alike[k] = (abs(samples[0, k] - luma) < tolerance) & (colour < 7)
    worth, run = 0.0, 0
    for k in range(len(alike)):
        if alike[k]:
            run += 1
        else:
            worth, run = worth + visit_worth[run], 0
    return worth + visit_worth[run]


@compiled
def _most_revisited(luma: Bytes, chroma_u: Bytes, chroma_v: Bytes) -> tuple[Floats, Floats, Floats, Floats]:
    """A vehicle may stay longer than the road is seen, but only the road keeps coming back."""
    count, height, width = luma.shape
    road, deviation = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    road_chroma = np.zeros((2, height // 2, width // 2), np.float32)
    visit_worth = np.arange(count + 1.0) ** 0.4
    samples, alike = np.empty((3, count), np.float32), np.empty(count, np.float32)
    for y in range(height):
        for x in range(width):
            for k in range(count):
                samples[0, k] = luma[k, y, x]
                samples[1, k], samples[2, k] = chroma_u[k, y // 2, x // 2], chroma_v[k, y // 2, x // 2]
            best, best_worth = 0, 0.0
            for pick in range(count):
                worth = _visits(samples, pick, visit_worth, alike)
                share = alike.sum() / count
                if share > 0.85:
                    best = pick
                    break
                # The share keeps a value at the edge of the noise, which comes and goes, from winning.
                if worth * share**0.5 > best_worth:
                    best, best_worth = pick, worth * share**0.5
            for _ in range(2):
                _visits(samples, best, visit_worth, alike)
                for plane in range(3):
                    total = np.float32(0)
                    for k in range(count):
                        total += alike[k] * samples[plane, k]
                    samples[plane, best] = total / alike.sum()
            road[y, x] = samples[0, best]
            road_chroma[0, y // 2, x // 2] += samples[1, best] / 4
            road_chroma[1, y // 2, x // 2] += samples[2, best] / 4
            total = np.float32(0)
            for k in range(count):
                total += alike[k] * abs(samples[0, k] - road[y, x])
            deviation[y, x] = total / alike.sum()
    return road, road_chroma[0], road_chroma[1], deviation
