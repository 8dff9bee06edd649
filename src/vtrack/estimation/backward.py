"""Model choice and backward simulation over the forward filter's beliefs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from vtrack.arrays import Floats
from vtrack.evidence.follow import novelty, position_doubt_m
from vtrack.exchange import HEADING, LENGTH, SPEED, STATE_SIZE, Hypotheses
from vtrack.geometry.motion import transitions

_PATHS = 32
_SIZE_DRIFT = np.diag(np.r_[np.zeros(LENGTH), 0.03, 0.006, 0.006] ** 2)
_JUMP_M, _JUMP_RAD = 0.8, 0.3


class Stretch(NamedTuple):
    """The smoothed part of a track that had one shape, from its step `first` on."""

    shape: int
    first: int
    states: Floats
    covariances: Floats


def shape_votes(times_s: Floats, beliefs: Sequence[Hypotheses], shape_count: int) -> Floats:
    """Each shape's probability, added up over the steps by how well and how newly the vehicle was seen."""
    votes = np.zeros(shape_count)
    for belief, worth in zip(beliefs, _worths(times_s, beliefs), strict=True):
        votes[belief.shapes] += worth * belief.probabilities
    return votes / votes.sum()


def _worths(times_s: Floats, beliefs: Sequence[Hypotheses]) -> Floats:
    step_s = float(np.median(np.diff(times_s)))
    return np.array(
        [
            novelty(b.states[0, SPEED], step_s)
            * (b.support + 0.01) ** 2
            / (position_doubt_m(b.covariances[0]) + 0.1)
            for b in beliefs
        ]
    )


def simulate_backward(
    times_s: Floats, beliefs: Sequence[Hypotheses], shape: int, rng: np.random.Generator
) -> Stretch:
    """Smooth the unbroken stretch around the step at which this shape was seen best."""
    rows = [np.flatnonzero(belief.shapes == shape) for belief in beliefs]
    held = np.array([len(row) > 0 for row in rows])
    picks = [(belief, row[0] if len(row) else 0) for belief, row in zip(beliefs, rows, strict=True)]
    means = np.array([belief.states[row] for belief, row in picks])
    covariances = np.array([belief.covariances[row] for belief, row in picks])
    odds = np.array([belief.probabilities[row] for belief, row in picks]) * held
    anchor = int(np.argmax(uniform_filter1d(_worths(times_s, beliefs) * (odds + 0.01), 5) * held))
    ahead, slopes, noises = transitions(means[:-1], np.diff(times_s))
    surprise = means[1:] - ahead
    jumped = (np.hypot(*surprise[:, :2].T) > _JUMP_M) | (abs(surprise[:, HEADING]) > _JUMP_RAD)
    breaks = np.flatnonzero(jumped | ~held[1:] | ~held[:-1])
    first, last = (
        max(breaks[breaks < anchor], default=-1) + 1,
        min(breaks[breaks >= anchor], default=len(means) - 1),
    )

    shared = covariances[:-1] @ slopes.transpose(0, 2, 1)
    gains = shared @ np.linalg.inv(slopes @ shared + noises + _SIZE_DRIFT)
    left = np.concatenate([covariances[:-1] - gains @ shared.transpose(0, 2, 1), covariances[-1:]])
    left[last] = covariances[last]
    paths = means[first : last + 1, None] + _mirrored_draws(left[first : last + 1], rng)
    for k in range(last - 1, first - 1, -1):
        paths[k - first] += (paths[k - first + 1] - ahead[k]) @ gains[k].T
    spread = paths - paths.mean(axis=1, keepdims=True)
    return Stretch(shape, int(first), paths.mean(axis=1), spread.transpose(0, 2, 1) @ spread / _PATHS)


def _mirrored_draws(covariances: Floats, rng: np.random.Generator) -> Floats:
    """Zero-mean draws (n, _PATHS, STATE_SIZE), in opposite pairs so that chance does not move the mean."""
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    draws = rng.standard_normal((len(covariances), _PATHS // 2, STATE_SIZE)) @ roots.transpose(0, 2, 1)
    return np.concatenate([draws, -draws], axis=1)
