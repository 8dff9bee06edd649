"""The measurement update of one track's hypotheses, forward or backward in time.

It is an iterated extended Kalman filter update in three steps:

1. Optical flow corrects speed, heading and curvature.
2. Importance sampling from that Gaussian, with weights exp(sharpness * area evidence), finds the basin of
   the silhouette's likelihood. The samples are antithetic, so their mean stays put when nothing is seen.
3. Gauss-Newton iterations on the contour and the boxes, from coarse to fine, start from the weighted mean.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled
from vtrack.core.exchange import HEADING, HEIGHT, LENGTH, SPEED, STATE_SIZE, WIDTH, X, Y
from vtrack.tracking.gauss_newton import blur_schedule, fit_contour, fit_flow
from vtrack.tracking.kalman import kalman_update, normal_equations, position_sd_m
from vtrack.tracking.likelihood import multi_view
from vtrack.tracking.likelihood.flow import AGREEING, ON_SHAPE
from vtrack.tracking.likelihood.multi_view import NOT_IN_VIEW, MeasurementSet, MultiViewLikelihood, Quality
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.matrices import cholesky, first_largest

NO_PARTICLES = np.empty((0, 4), np.float32)

_DECORRELATION_M = 0.35  # after this much travel, a frame's errors are new ones
_STANDING_WEIGHT = 0.1
_PUBLISHED_PARTICLES = 16


class UpdateResult(NamedTuple):
    """One track's hypotheses after a step. Values that are not per hypothesis belong to the first."""

    states: Floats
    covariances: Floats
    llrs: Floats
    quality: Quality
    contradicted: bool  # most flow points on it move differently
    carried: bool  # it moves, and most flow points on it move with it
    particles: Floats  # float32 (n, 4): x, y, heading, weight
    visible_ratios: Floats  # per camera
    camera_weights: Floats
    camera_llrs: Floats  # these, times the weights, add up to the silhouettes' part of `llrs[0]`


class _Sampling(NamedTuple):
    """The settings of the importance sampling."""

    particles: int
    certain_particles: int
    certain_sd_m: float
    sharpness_per_m2: float


@borrowing
def sample_weight(speed_mps: float, elapsed_s: float) -> float:
    """How independent a frame is of the one before, 0 to 1. A standing vehicle repeats its errors."""
    return min(1.0, _STANDING_WEIGHT + abs(speed_mps * elapsed_s) / _DECORRELATION_M)


@compiled
def envelope(states: Floats) -> Floats:
    """The state of a box that is aligned with the first of `states` (k, STATE_SIZE) and holds them all."""
    box = states[0].copy()
    cosine, sine = math.cos(box[HEADING]), math.sin(box[HEADING])
    rear = front = right = left = 0.0
    for state in states:
        along = (state[X] - box[X]) * cosine + (state[Y] - box[Y]) * sine
        across = (state[Y] - box[Y]) * cosine - (state[X] - box[X]) * sine
        rear, front = min(rear, along - state[LENGTH] / 2), max(front, along + state[LENGTH] / 2)
        right, left = min(right, across - state[WIDTH] / 2), max(left, across + state[WIDTH] / 2)
        box[HEIGHT] = max(box[HEIGHT], state[HEIGHT])
    box[X] += (rear + front) / 2 * cosine - (right + left) / 2 * sine
    box[Y] += (rear + front) / 2 * sine + (right + left) / 2 * cosine
    box[LENGTH], box[WIDTH] = front - rear, left - right
    return box


def measurement_update(
    measurements: MeasurementSet,
    others: Traffic,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    elapsed_s: float,
    rng: np.random.Generator,
) -> UpdateResult:
    """`means` and `covariances` are the predictions, `elapsed_s` after the last update."""
    settings = measurements.settings.update
    margin_m = settings.margin_m + min(position_sd_m(covariances[0]), settings.max_uncertainty_margin_m)
    likelihood = MultiViewLikelihood.of(measurements, others, envelope(means), margin_m, lead=means[0])
    count = measurements.parameters.particles
    sampling = _Sampling(
        count,
        count // settings.certain_particle_divisor,
        settings.certain_sd_m,
        settings.particle_sharpness_per_m2,
    )
    noise = rng.standard_normal((max(count // 2, len(shapes)), STATE_SIZE))
    states, covariances, llrs, quality, points, agreeing, particles, (ratios, weights, camera_llrs) = (
        _updated(likelihood, shapes, means, covariances, float(elapsed_s), sampling, noise)
    )
    return UpdateResult(
        states=states,
        covariances=covariances,
        llrs=llrs,
        quality=quality,
        contradicted=points >= settings.min_contradicting_points
        and agreeing < settings.max_agreeing_share * points,
        carried=bool(
            agreeing >= max(settings.min_carrying_points, points / 2)
            and abs(states[0, SPEED]) > settings.min_carried_mps
        ),
        particles=particles,
        visible_ratios=ratios,
        camera_weights=weights,
        camera_llrs=camera_llrs,
    )


@compiled
def _updated(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    elapsed_s: float,
    sampling: _Sampling,
    noise: Floats,
) -> tuple[Floats, Floats, Floats, Quality, float, float, Floats, tuple[Floats, Floats, Floats]]:
    """The fields of UpdateResult, with the numbers of flow points on it and agreeing for its two flags."""
    multi_view.weigh(likelihood, shapes[0], means[0])
    if multi_view.is_blind(likelihood):
        states, posterior = _coasted(likelihood, shapes, means, covariances, elapsed_s)
        zeros, none = np.zeros(len(shapes)), np.empty((0, 4), np.float32)
        return states, posterior, zeros, NOT_IN_VIEW, 0.0, 0.0, none, _per_camera(likelihood)
    means, covariances, flow = fit_flow(likelihood, shapes, means, covariances)
    sd_m = math.sqrt(covariances[0, X, X] + covariances[0, Y, Y])
    count = sampling.certain_particles if sd_m < sampling.certain_sd_m else sampling.particles
    samples = _antithetic_samples(means, covariances, noise, max(count // len(shapes) // 2, 1))
    start, particles = _importance_sampled(likelihood, shapes, samples, sampling.sharpness_per_m2)
    # The ends of a long vehicle are less certain than its centre.
    blurs_m = blur_schedule(0.7 * sd_m + 0.01 * max(means[0, LENGTH] - 6, 0.0))
    frame_weight = sample_weight(means[0, SPEED], elapsed_s)
    states, posterior = fit_contour(likelihood, shapes, means, covariances, start, blurs_m, frame_weight)
    multi_view.weigh(likelihood, shapes[0], states[0])
    llrs, statistics = multi_view.llrs(likelihood, shapes, states)
    quality, points, agreeing = (
        multi_view.quality(likelihood, statistics[0]),
        flow[0, ON_SHAPE],
        flow[0, AGREEING],
    )
    return states, posterior, llrs, quality, points, agreeing, particles, _per_camera(likelihood)


@compiled
def _coasted(
    likelihood: MultiViewLikelihood, shapes: Integers, means: Floats, covariances: Floats, elapsed_s: float
) -> tuple[Floats, Floats]:
    """No camera sees its silhouette, so only its boxes and its neighbours say anything of it."""
    information, gradient = normal_equations(len(shapes))
    multi_view.add_following(likelihood, means, abs(elapsed_s), information, gradient)
    multi_view.add_boxes_and_spacing(likelihood, shapes, means, information, gradient)
    return kalman_update(means, covariances, means, information, gradient)


@compiled
def _per_camera(likelihood: MultiViewLikelihood) -> tuple[Floats, Floats, Floats]:
    """The last three fields of UpdateResult."""
    cameras = likelihood.cameras
    ratios, weights, llrs = np.empty(len(cameras)), np.empty(len(cameras)), np.empty(len(cameras))
    for k in range(len(cameras)):
        ratios[k], llrs[k] = cameras[k, multi_view.VISIBLE_RATIO], cameras[k, multi_view.LLR]
        weights[k] = multi_view.used_weight(likelihood, k) * cameras[k, multi_view.TRUST]
    return ratios, weights, llrs


@compiled
def _antithetic_samples(means: Floats, covariances: Floats, noise: Floats, pairs: int) -> Floats:
    """So many pairs of states from each of k Gaussians in turn, from as many rows of standard `noise`."""
    samples, root = np.empty((2 * pairs * len(means), STATE_SIZE)), np.empty((STATE_SIZE, STATE_SIZE))
    for k in range(len(means)):
        cholesky(covariances[k], root)
        for pair in range(k * pairs, (k + 1) * pairs):
            for row in range(STATE_SIZE):
                offset = 0.0
                for column in range(row + 1):
                    offset += root[row, column] * noise[pair, column]
                samples[2 * pair, row], samples[2 * pair + 1, row] = (
                    means[k, row] + offset,
                    means[k, row] - offset,
                )
    return samples


@compiled
def _importance_sampled(
    likelihood: MultiViewLikelihood, shapes: Integers, samples: Floats, sharpness_per_m2: float
) -> tuple[Floats, Floats]:
    """Each shape's weighted mean sample, and the leading shape's best particles."""
    count, means = len(samples) // len(shapes), np.zeros((len(shapes), STATE_SIZE))
    weights = multi_view.area_evidence(likelihood, multi_view.area_tables(likelihood), shapes, samples)
    for k in range(len(shapes)):
        _softmax(weights[k * count : (k + 1) * count], sharpness_per_m2)
        for n in range(k * count, (k + 1) * count):
            for column in range(STATE_SIZE):
                means[k, column] += weights[n] * samples[n, column]
    particles = np.empty((min(count, _PUBLISHED_PARTICLES), 4), np.float32)
    for k in range(len(particles)):
        best = first_largest(weights[:count])
        particles[k, 0], particles[k, 1], particles[k, 2] = (
            samples[best, X],
            samples[best, Y],
            samples[best, HEADING],
        )
        particles[k, 3], weights[best] = weights[best], -1.0
    return means, particles


@borrowing
def _softmax(values: Floats, sharpness: float) -> None:
    largest, total = values[first_largest(values)], 0.0
    for k in range(len(values)):
        values[k] = math.exp((values[k] - largest) * sharpness)
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
