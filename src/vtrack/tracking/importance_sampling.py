"""Importance sampling from a Gaussian, with weights exp(sharpness * area evidence).

It finds the basin of the silhouette's likelihood. The samples are antithetic, so their mean stays put when
nothing is seen. A particle is a row of x, y, heading and weight.
"""

import math

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled
from vtrack.core.exchange import HEADING, STATE_SIZE, X, Y
from vtrack.tracking.likelihood.multi_view import MultiViewLikelihood, area_evidence, area_tables
from vtrack.tracking.matrices import cholesky, first_largest

_PUBLISHED_PARTICLES = 16


@compiled
def importance_sampled(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    noise: Floats,
    sharpness_per_m2: float,
) -> tuple[Floats, Floats]:
    """Each shape's weighted mean sample, and the leading shape's best particles.

    The shapes share the rows of standard normal `noise` (at least k, STATE_SIZE), and each row gives a pair.
    """
    samples = _antithetic_samples(means, covariances, noise, len(noise) // len(shapes))
    count, centres = len(samples) // len(shapes), np.zeros((len(shapes), STATE_SIZE))
    weights = area_evidence(likelihood, area_tables(likelihood), shapes, samples)
    for k in range(len(shapes)):
        _softmax(weights[k * count : (k + 1) * count], sharpness_per_m2)
        for n in range(k * count, (k + 1) * count):
            for column in range(STATE_SIZE):
                centres[k, column] += weights[n] * samples[n, column]
    return centres, _best_particles(samples, weights[:count])


@compiled
def drawn_particles(means: Floats, covariances: Floats, noise: Floats) -> Floats:
    """Particles of equal weight from the first Gaussian."""
    samples = _antithetic_samples(means[:1], covariances, noise, min(len(noise), _PUBLISHED_PARTICLES // 2))
    weights = np.zeros(len(samples))
    _softmax(weights, 1.0)
    return _best_particles(samples, weights)


@compiled
def _antithetic_samples(means: Floats, covariances: Floats, noise: Floats, pairs: int) -> Floats:
    """So many pairs of states from each of k Gaussians in turn."""
    samples, root = np.empty((2 * pairs * len(means), STATE_SIZE)), np.empty((STATE_SIZE, STATE_SIZE))
    for k in range(len(means)):
        cholesky(covariances[k], root)
        for pair in range(k * pairs, (k + 1) * pairs):
            for row in range(STATE_SIZE):
                offset = 0.0
                for column in range(row + 1):
                    offset += root[row, column] * noise[pair, column]
                samples[2 * pair, row] = means[k, row] + offset
                samples[2 * pair + 1, row] = means[k, row] - offset
    return samples


@compiled
def _best_particles(samples: Floats, weights: Floats) -> Floats:
    """The `weights` are spoilt."""
    particles = np.empty((min(len(weights), _PUBLISHED_PARTICLES), 4), np.float32)
    for k in range(len(particles)):
        best = first_largest(weights)
        particles[k, 0], particles[k, 1] = samples[best, X], samples[best, Y]
        particles[k, 2], particles[k, 3] = samples[best, HEADING], weights[best]
        weights[best] = -1.0
    return particles


@borrowing
def _softmax(values: Floats, sharpness: float) -> None:
    largest, total = values[first_largest(values)], 0.0
    for k in range(len(values)):
        values[k] = math.exp((values[k] - largest) * sharpness)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
