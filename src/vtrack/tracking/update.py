"""The measurement update of one track's hypotheses, forward or backward in time.

This builds the track's views and reads the result. `gauss_newton.py` does the fitting.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled
from vtrack.core.exchange import HEADING, HEIGHT, LENGTH, SPEED, STATE_SIZE, WIDTH, X, Y
from vtrack.tracking.gauss_newton import FitPlan, fit_hypotheses
from vtrack.tracking.kalman import position_sd_m
from vtrack.tracking.likelihood.multi_view import (
    LLR,
    NOT_IN_VIEW,
    TRUST,
    VISIBLE_RATIO,
    WEIGHT,
    MeasurementSet,
    MultiViewLikelihood,
    Quality,
)
from vtrack.tracking.likelihood.rectified_view import Traffic

NO_PARTICLES = np.empty((0, 4), np.float32)

_DECORRELATION_M = 0.35  # after this much travel, a frame's errors are new ones
_STANDING_WEIGHT = 0.1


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
    likelihood = MultiViewLikelihood.of(
        measurements, others, envelope(means), margin_m, settings.px_per_m, means[0]
    )
    plan = FitPlan(
        elapsed_s=abs(float(elapsed_s)),
        frame_weight=sample_weight(means.item(0, SPEED), elapsed_s),
        sampling_sd_m=settings.sampling_sd_m,
        sharpness_per_m2=settings.particle_sharpness_per_m2,
        max_blur_m=settings.max_blur_m,
        small_step=settings.small_step,
        rated=1,
    )
    noise = rng.standard_normal((max(measurements.parameters.particles // 2, len(shapes)), STATE_SIZE))
    states, covariances, llrs, qualities, particles, points, agreeing = fit_hypotheses(
        likelihood, shapes, means, covariances, means[:, LENGTH].copy(), noise, plan
    )
    cameras, min_weight = likelihood.cameras.tolist(), likelihood.weighting.min_camera_weight
    return UpdateResult(
        states=states,
        covariances=covariances,
        llrs=llrs,
        quality=Quality(*qualities.tolist()[0]) if len(qualities) else NOT_IN_VIEW,
        contradicted=points >= settings.min_contradicting_points
        and agreeing < settings.max_agreeing_share * points,
        carried=agreeing >= max(settings.min_carrying_points, points / 2)
        and abs(states.item(0, SPEED)) > settings.min_carried_mps,
        particles=particles,
        visible_ratios=np.array([row[VISIBLE_RATIO] for row in cameras]),
        camera_weights=np.array([row[WEIGHT] * row[TRUST] * (row[WEIGHT] > min_weight) for row in cameras]),
        camera_llrs=np.array([row[LLR] for row in cameras]),
    )
