"""Fitting hypotheses to one step's measurements: an iterated extended Kalman update in three stages.

1. Optical flow corrects speed, heading and curvature.
2. If the position is uncertain, importance sampling finds the basin of the silhouette's likelihood.
3. Gauss-Newton iterations on the contour and the boxes go from coarse to fine. The finest also scores the
   hypotheses, so it is repeated if its step d was not small: if d' H d is large, with H its information.
   The first hypothesis, which is the one that is published, then gets an iteration with no blur.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled
from vtrack.core.exchange import LENGTH, SPEED, STATE_SIZE, X, Y
from vtrack.tracking.importance_sampling import drawn_particles, importance_sampled
from vtrack.tracking.kalman import kalman_update, normal_equations
from vtrack.tracking.likelihood import multi_view
from vtrack.tracking.likelihood.flow import AGREEING, ON_SHAPE
from vtrack.tracking.likelihood.multi_view import SCORING_BLUR_M, MultiViewLikelihood
from vtrack.tracking.likelihood.packed_views import view_at

_BLUR_RATIO = 2.2
_NEARLY_FINE = 1.6  # a blur that is less than this times the finest is left out
_UNCERTAIN_SPEED_MPS = 1.0  # beyond this, a first iteration with a wide gate finds the right points


class FitPlan(NamedTuple):
    """What differs between the update of a track and the end of a search."""

    elapsed_s: float  # for which a hidden vehicle has followed the one ahead
    frame_weight: float
    sampling_sd_m: float  # a position that looks less certain is sampled first
    sharpness_per_m2: float
    max_blur_m: float
    small_step: float  # the largest d' H d, for a frame of full weight
    rated: int  # the number of hypotheses whose quality is wanted


@compiled
def fit_hypotheses(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    lengths_m: Floats,
    noise: Floats,
    plan: FitPlan,
) -> tuple[Floats, Floats, Floats, Floats, Floats, float, float]:
    """Fit k hypotheses with these priors. Without sampling, they start from `lengths_m` (k).

    Gives their states, covariances and LLRs, the fields of Quality (rated, 5), and for the first hypothesis
    its particles, the number of flow points on it, and the number of those that agree. If no camera sees a
    silhouette, only the boxes and the neighbours say anything, and there are no qualities and no particles.
    """
    multi_view.weigh(likelihood, shapes[0], means[0])
    if multi_view.is_blind(likelihood):
        information, gradient = normal_equations(len(shapes))
        multi_view.add_following(likelihood, means, plan.elapsed_s, information, gradient)
        multi_view.add_boxes_and_spacing(likelihood, shapes, means, information, gradient)
        states, posterior = kalman_update(means, covariances, means, information, gradient)
        return (
            states,
            posterior,
            np.zeros(len(shapes)),
            np.empty((0, 5)),
            np.empty((0, 4), np.float32),
            0.0,
            0.0,
        )
    means, covariances, flow = _fit_flow(likelihood, shapes, means, covariances)
    sd_m = _apparent_sd_m(likelihood, means[0], covariances[0])
    start, particles = means.copy(), np.empty((0, 4), np.float32)
    for k in range(len(shapes)):
        start[k, LENGTH] = lengths_m[k]
    if sd_m > plan.sampling_sd_m:
        start, particles = importance_sampled(
            likelihood, shapes, means, covariances, noise, plan.sharpness_per_m2
        )
    # The ends of a long vehicle are less certain than its centre.
    blur_m = min(0.7 * sd_m + 0.01 * max(means[0, LENGTH] - 6, 0.0), plan.max_blur_m)
    states, posterior, statistics = _fit_contour(likelihood, shapes, means, covariances, start, blur_m, plan)
    llrs, qualities = multi_view.llrs_given(likelihood, shapes, states, statistics), np.empty((plan.rated, 5))
    for k in range(plan.rated):
        multi_view.measure_areas(likelihood, shapes[k], states[k])
        for column, value in enumerate(multi_view.quality(likelihood, statistics[k])):
            qualities[k, column] = value
    if not len(particles):
        particles = drawn_particles(states, posterior, noise)
    return states, posterior, llrs, qualities, particles, flow[0, ON_SHAPE], flow[0, AGREEING]


@compiled
def _apparent_sd_m(likelihood: MultiViewLikelihood, state: Floats, covariance: Floats) -> float:
    """The position's uncertainty across the line of sight, for the camera in which that is largest."""
    least_along = math.inf
    for camera in range(len(likelihood.cameras)):
        if multi_view.used_weight(likelihood, camera):
            eye_m = view_at(likelihood.views, camera).eye_m
            x, y = state[X] - eye_m[0], state[Y] - eye_m[1]
            along = x * x * covariance[X, X] + 2 * x * y * covariance[X, Y] + y * y * covariance[Y, Y]
            least_along = min(least_along, along / (x * x + y * y + eye_m[2] ** 2))
    return math.sqrt(max(covariance[X, X] + covariance[Y, Y] - least_along, 0.0))


@compiled
def _fit_flow(
    likelihood: MultiViewLikelihood, shapes: Integers, means: Floats, covariances: Floats
) -> tuple[Floats, Floats, Floats]:
    """The means and covariances after the optical flow on each shape, and the flow's statistics."""
    sd_mps = math.sqrt(covariances[0, SPEED, SPEED])
    states, gate_mps = means, 2 * sd_mps if sd_mps > _UNCERTAIN_SPEED_MPS else sd_mps
    while True:
        information, gradient = normal_equations(len(means))
        statistics = multi_view.add_flow(likelihood, shapes, states, gate_mps, information, gradient)
        states, posterior = kalman_update(means, covariances, states, information, gradient)
        if not gate_mps > sd_mps:
            return states, posterior, statistics
        gate_mps = sd_mps / 2


@compiled
def _fit_contour(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    states: Floats,
    blur_m: float,
    plan: FitPlan,
) -> tuple[Floats, Floats, Floats]:
    """The means and covariances after iterating from these states and this blur, and the scores."""
    scorings, weight = 0, plan.frame_weight
    while True:
        if not blur_m > _NEARLY_FINE * SCORING_BLUR_M:
            blur_m, scorings = SCORING_BLUR_M, scorings + 1
        states, posterior, statistics, step = _iterate(
            likelihood, shapes, means, covariances, states, blur_m, weight
        )
        if scorings > (step > plan.small_step * weight):
            break
        blur_m /= _BLUR_RATIO
    leader, spread, _, _ = _iterate(
        likelihood, shapes[:1], means[:1], covariances[:1], states[:1], 0.0, weight
    )
    for row in range(STATE_SIZE):
        states[0, row] = leader[0, row]
        for column in range(STATE_SIZE):
            posterior[0, row, column] = spread[0, row, column]
    return states, posterior, statistics


@compiled
def _iterate(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    means: Floats,
    covariances: Floats,
    states: Floats,
    blur_m: float,
    frame_weight: float,
) -> tuple[Floats, Floats, Floats, float]:
    """The states and covariances after one iteration, the contours' statistics, and the longest step."""
    information, gradient = normal_equations(len(means))
    statistics = multi_view.add_contour(
        likelihood, shapes, states, blur_m, frame_weight, information, gradient
    )
    multi_view.add_boxes_and_spacing(likelihood, shapes, states, information, gradient)
    moved, posterior = kalman_update(means, covariances, states, information, gradient)
    return moved, posterior, statistics, _longest_step(states, moved, information)


@borrowing
def _longest_step(states: Floats, moved: Floats, information: Floats) -> float:
    """The largest d' H d of k hypotheses."""
    longest = 0.0
    for k in range(len(states)):
        square = 0.0
        for i in range(STATE_SIZE):
            for j in range(STATE_SIZE):
                square += (moved[k, i] - states[k, i]) * information[k, i, j] * (moved[k, j] - states[k, j])
        longest = max(longest, square)
    return longest
