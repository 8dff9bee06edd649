"""Gauss-Newton iterations on a Gaussian prior and a cue's likelihood: the iterated Kalman update."""

import math

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.exchange import SPEED
from vtrack.tracking.kalman import kalman_update, normal_equations
from vtrack.tracking.likelihood.multi_view import (
    MultiViewLikelihood,
    add_boxes_and_spacing,
    add_contour,
    add_flow,
)

_COARSEST_BLUR_M, _FINEST_BLUR_M = 0.5, 0.04
_BLUR_RATIO = 2.2
_UNCERTAIN_SPEED_MPS = 1.0  # beyond this, a first iteration with a wide gate finds the right points


@compiled
def fit_flow(
    likelihood: MultiViewLikelihood, shapes: Integers, means: Floats, covariances: Floats
) -> tuple[Floats, Floats, Floats]:
    """The means and covariances after the optical flow on each shape, and the flow's statistics."""
    sd_mps = math.sqrt(covariances[0, SPEED, SPEED])
    states, gate_mps = means, 2 * sd_mps if sd_mps > _UNCERTAIN_SPEED_MPS else sd_mps
    while True:
        information, gradient = normal_equations(len(means))
        statistics = add_flow(likelihood, shapes, states, gate_mps, information, gradient)
        states, posterior = kalman_update(means, covariances, states, information, gradient)
        if not gate_mps > sd_mps:
            return states, posterior, statistics
        gate_mps = sd_mps / 2


@compiled
def fit_contour(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    start: Floats,
    blurs_m: Floats,
    frame_weight: float,
) -> tuple[Floats, Floats]:
    """The means and covariances after one iteration for each blur, beginning at `start`."""
    states, posterior = start, covariances
    for blur_m in blurs_m:
        information, gradient = normal_equations(len(means))
        add_contour(likelihood, shapes, states, blur_m, frame_weight, information, gradient)
        add_boxes_and_spacing(likelihood, shapes, states, information, gradient)
        states, posterior = kalman_update(means, covariances, states, information, gradient)
    return states, posterior


@compiled
def blur_schedule(position_sd_m: float) -> Floats:
    """Blurs that fall from the uncertainty of a position to none."""
    first_m, count = min(position_sd_m, _COARSEST_BLUR_M), 1
    while first_m / _BLUR_RATIO ** (count - 1) > 2 * _FINEST_BLUR_M:
        count += 1
    blurs_m = np.zeros(count + 1)
    for k in range(count):
        blurs_m[k] = first_m / _BLUR_RATIO**k
    return blurs_m
