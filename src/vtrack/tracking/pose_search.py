"""Finding the shapes and poses that best explain some foreground, from rough guesses.

A random search with shrinking steps maximises the area evidence of each shape. The weakest shapes drop
out after each step. The best few are then fitted by Gauss-Newton to the flow and the contour.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.exchange import BEND, CURVATURE, HEADING, LENGTH, SPEED, STATE_SIZE, X, Y
from vtrack.geometry.shapes import Catalogue, shape_log_priors
from vtrack.tracking.gauss_newton import FitPlan, fit_hypotheses
from vtrack.tracking.likelihood import multi_view
from vtrack.tracking.likelihood.multi_view import MeasurementSet, MultiViewLikelihood, Quality
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.matrices import first_largest
from vtrack.tracking.update import envelope

FINE_MARGIN_M, FINE_PX_PER_M = 1.0, 16.0
_COARSE_MARGIN_M, _COARSE_PX_PER_M = 2.5, 8.0
_STEPS_M = (0.6, 0.35, 0.2)
_SAMPLES_PER_STEP = 12
_SURVIVORS = (10, 7, 5, 4)  # shapes that are left after the guesses, and after each step
_PRIOR_WEIGHT_M2 = 0.5  # of a log prior, against the area evidence
_MAX_BLUR_M = 0.25

# The prior of the final fit.
_POSITION_SD_M = 1.0
_CURVATURE_SD_PER_M = 0.04
_BEND_SD_RAD = 0.15


class SearchResult(NamedTuple):
    """Fitted hypotheses, best first."""

    shapes: Integers
    states: Floats
    covariances: Floats
    llrs: Floats
    log_odds: Floats  # the log-likelihood ratio and the log prior together
    quality: Quality  # of the first
    likelihood: MultiViewLikelihood


class _Shapes(NamedTuple):
    """The catalogue's tables, for compiled code."""

    sizes_m: Floats
    sizes_sd_m: Floats
    priors: Floats


class PoseSearch:
    """Explains foreground at one step, among the `others`."""

    def __init__(
        self, measurements: MeasurementSet, catalogue: Catalogue, others: Traffic, rng: np.random.Generator
    ) -> None:
        self._measurements, self._others, self._rng = measurements, others, rng
        self._tables = _Shapes(catalogue.sizes_m, catalogue.sizes_sd_m, catalogue.priors)

    def run(
        self, shapes: Integers, guesses: Floats, box: Floats, eye_m: Floats, heading_sd_rad: float
    ) -> SearchResult | None:
        """`guesses` (shapes, n, STATE_SIZE) lie around the state `box`, as seen from `eye_m`."""
        measurements, others, tables = self._measurements, self._others, self._tables
        coarse = MultiViewLikelihood.of(measurements, others, box, _COARSE_MARGIN_M, _COARSE_PX_PER_M)
        if coarse.blind:
            return None
        noise = self._rng.standard_normal((len(_STEPS_M), _SURVIVORS[0], _SAMPLES_PER_STEP, 4))
        shapes, start, means, prior = _finalists(
            coarse, tables, shapes, guesses, noise, eye_m, heading_sd_rad
        )
        if not len(shapes):
            return None
        fine = MultiViewLikelihood.of(
            measurements, others, envelope(start), FINE_MARGIN_M, FINE_PX_PER_M, start[0]
        )
        plan = FitPlan(
            elapsed_s=0.0,
            frame_weight=1.0,
            sampling_sd_m=math.inf,
            sharpness_per_m2=0.0,
            max_blur_m=_MAX_BLUR_M,
            small_step=measurements.settings.update.small_step,
            rated=len(shapes),
        )
        states, covariances, llrs, qualities, *_ = fit_hypotheses(
            fine, shapes, means, prior, start[:, LENGTH].copy(), np.empty((0, STATE_SIZE)), plan
        )
        if not len(qualities):
            return None
        log_odds = llrs + shape_log_priors(shapes, states, tables.priors)
        order = (-log_odds).argsort()
        quality = Quality(*qualities[order[0]].tolist())
        return SearchResult(
            shapes[order], states[order], covariances[order], llrs[order], log_odds[order], quality, fine
        )


@compiled
def _finalists(
    likelihood: MultiViewLikelihood,
    tables: _Shapes,
    shapes: Integers,
    guesses: Floats,
    noise: Floats,
    eye_m: Floats,
    heading_sd_rad: float,
) -> tuple[Integers, Floats, Floats, Floats]:
    """The best few shapes, best first, with their states, and the means and covariances of their priors.

    There are none if the best covers more road than foreground. `noise` is (steps, shapes, samples, 4).
    """
    sums, samples = multi_view.area_tables(likelihood), guesses.reshape((-1, STATE_SIZE))
    states: Floats = np.empty((len(shapes), STATE_SIZE))
    scores: Floats = np.empty(len(shapes))
    for step in range(len(_SURVIVORS)):
        evidence = multi_view.area_evidence(likelihood, sums, shapes, samples)
        count = len(samples) // len(shapes)
        for k in range(len(shapes)):
            best = k * count + first_largest(evidence[k * count : (k + 1) * count])
            if not step or evidence[best] > scores[k]:
                scores[k] = evidence[best]
                for column in range(STATE_SIZE):
                    states[k, column] = samples[best, column]
        shapes, states, scores = _leading(tables, shapes, states, scores, min(len(shapes), _SURVIVORS[step]))
        if step < len(_STEPS_M):
            samples = _neighbours(tables, shapes, states, noise[step], eye_m, _STEPS_M[step], heading_sd_rad)
    means, covariances = _prior(tables, shapes, states, heading_sd_rad)
    return shapes[: len(shapes) if scores[0] > 0 else 0], states, means, covariances


@compiled
def _leading(
    tables: _Shapes, shapes: Integers, states: Floats, scores: Floats, count: int
) -> tuple[Integers, Floats, Floats]:
    """So many of the hypotheses, best first by their area evidence and their prior."""
    ranks = shape_log_priors(shapes, states, tables.priors)
    for k in range(len(shapes)):
        ranks[k] = scores[k] + _PRIOR_WEIGHT_M2 * ranks[k]
    kept_shapes, kept_states, kept_scores = (
        np.empty(count, np.int64),
        np.empty((count, STATE_SIZE)),
        np.empty(count),
    )
    for k in range(count):
        best = first_largest(ranks)
        kept_shapes[k], kept_scores[k], ranks[best] = shapes[best], scores[best], -np.inf
        for column in range(STATE_SIZE):
            kept_states[k, column] = states[best, column]
    return kept_shapes, kept_states, kept_scores


@compiled
def _neighbours(
    tables: _Shapes,
    shapes: Integers,
    states: Floats,
    noise: Floats,
    eye_m: Floats,
    step_m: float,
    heading_sd_rad: float,
) -> Floats:
    """Random neighbours of each state in turn. They spread most along the line of sight."""
    east, north = states[0, X] - eye_m[0], states[0, Y] - eye_m[1]
    range_m = math.sqrt(east * east + north * north) + 1e-6
    elongation, count = min(max(range_m / eye_m[2] / 1.5, 1.0), 5.0), noise.shape[1]
    samples = np.empty((len(states) * count, STATE_SIZE))
    for k in range(len(states)):
        usual_m, sd_m = tables.sizes_m[shapes[k], 0], tables.sizes_sd_m[shapes[k], 0]
        for n in range(count):
            row = k * count + n
            for column in range(STATE_SIZE):
                samples[row, column] = states[k, column]
            away, aside = step_m * noise[k, n, 0] * elongation / range_m, step_m * noise[k, n, 1] / range_m
            samples[row, X] += away * east - aside * north
            samples[row, Y] += away * north + aside * east
            samples[row, HEADING] += noise[k, n, 2] * heading_sd_rad * step_m
            length_m = states[k, LENGTH] + noise[k, n, 3] * sd_m * step_m
            samples[row, LENGTH] = min(max(length_m, usual_m - sd_m), usual_m + sd_m)
    return samples


@compiled
def _prior(tables: _Shapes, shapes: Integers, start: Floats, heading_sd_rad: float) -> tuple[Floats, Floats]:
    """The means and covariances of the final fit: the motion that was found, and the usual sizes."""
    means, covariances = start.copy(), np.zeros((len(shapes), STATE_SIZE, STATE_SIZE))
    speed_mps = abs(start[0, SPEED])
    for k in range(len(shapes)):
        covariances[k, X, X] = covariances[k, Y, Y] = _POSITION_SD_M**2
        covariances[k, HEADING, HEADING] = heading_sd_rad**2
        covariances[k, SPEED, SPEED] = (0.5 + 0.25 * speed_mps) ** 2
        covariances[k, CURVATURE, CURVATURE] = min(_CURVATURE_SD_PER_M, 2.0 / (speed_mps**2 + 1)) ** 2
        covariances[k, BEND, BEND] = _BEND_SD_RAD**2
        for side in range(3):
            means[k, LENGTH + side] = tables.sizes_m[shapes[k], side]
            covariances[k, LENGTH + side, LENGTH + side] = tables.sizes_sd_m[shapes[k], side] ** 2
    return means, covariances


def shift_in_body_frame(states: Floats, ahead_m: Floats, left_m: Floats) -> None:
    """Move states (..., STATE_SIZE) along and across their headings."""
    cosine, sine = np.cos(states[..., HEADING]), np.sin(states[..., HEADING])
    states[..., X] += ahead_m * cosine - left_m * sine
    states[..., Y] += ahead_m * sine + left_m * cosine
