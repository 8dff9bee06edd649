"""The segments of a track in which the forward filter held one shape, and their smoothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers, percentile
from vtrack.core.exchange import HEADING, POSITION, SIZE, SPEED, STATE_SIZE, Hypotheses, X, Y
from vtrack.tracking.motion import transitions
from vtrack.tracking.smoothing.rts_smoother import smooth_backward
from vtrack.tracking.update import sample_weight

# The forward filter lets sizes drift, by about this much in a step.
_SIZE_DRIFT = np.zeros((STATE_SIZE, STATE_SIZE))
_SIZE_DRIFT[SIZE, SIZE] = np.diag(np.array([0.03, 0.006, 0.006]) ** 2)
_JUMP_M, _JUMP_RAD = 0.8, 0.3
_RESTING_MPS = 1e-2
_RESTING_WEIGHT = 0.01  # the heading of a track at rest is a guess


class Segment(NamedTuple):
    """Steps in which the filter held one shape without a break."""

    shape: int
    weight: float  # its probability, added up by how well and how independently the vehicle was seen
    times_s: Floats
    means: Floats
    covariances: Floats


class FilteredTrack(NamedTuple):
    """All that the forward filter believed of a track. The last five have a row for each hypothesis."""

    times_s: Floats  # (steps)
    supports: Floats
    leaders: Integers  # the row of each step's leading hypothesis
    steps: Integers
    shapes: Integers
    probabilities: Floats
    states: Floats
    covariances: Floats

    @staticmethod
    def of(times_s: Floats, estimates: Sequence[Hypotheses]) -> FilteredTrack:
        counts = [len(estimate.shapes) for estimate in estimates]
        return FilteredTrack(
            times_s=times_s,
            supports=np.array([estimate.support for estimate in estimates]),
            leaders=np.cumsum([0, *counts[:-1]]),
            steps=np.arange(len(counts)).repeat(counts),
            shapes=np.concatenate([estimate.shapes for estimate in estimates]),
            probabilities=np.concatenate([estimate.probabilities for estimate in estimates]),
            states=np.concatenate([estimate.states for estimate in estimates]),
            covariances=np.concatenate([estimate.covariances for estimate in estimates]),
        )

    @property
    def resting(self) -> Flags:
        """For each step, whether the filter had never seen the road user move."""
        certain = self.covariances[self.leaders, SPEED, SPEED] < _RESTING_MPS**2
        return np.asarray(certain & (abs(self.states[self.leaders, SPEED]) < _RESTING_MPS))

    def rows_of(self, shape: int) -> Integers:
        """For each step, the row of this shape's hypothesis, or -1."""
        rows, found = np.full(len(self.times_s), -1), np.flatnonzero(self.shapes == shape)
        rows[self.steps[found]] = found
        return rows


def track_segments(track: FilteredTrack, noise_sds: Floats, box_support: float) -> list[Segment]:
    """All segments of a track, the heaviest first. `box_support` is what its boxes are worth as contour."""
    step_s, leaders = float(percentile(np.diff(track.times_s), 50)), track.leaders
    weights = np.array(
        [sample_weight(speed_mps, step_s) for speed_mps in track.states[leaders, SPEED].tolist()]
    )
    weights *= (track.supports + box_support + 0.01) ** 2 * np.where(track.resting, _RESTING_WEIGHT, 1)
    weights /= np.sqrt(track.covariances[leaders, X, X] + track.covariances[leaders, Y, Y]) + 0.1
    rows = np.argsort(track.shapes, kind="stable")
    steps, shapes, means, covariances = (
        track.steps[rows],
        track.shapes[rows],
        track.states[rows],
        track.covariances[rows],
    )
    times_s = track.times_s[steps]
    innovations = means[1:] - transitions(means[:-1], np.diff(times_s), noise_sds[shapes[:-1]])[0]
    jumped = (np.hypot(*innovations[:, POSITION].T) > _JUMP_M) | (abs(innovations[:, HEADING]) > _JUMP_RAD)
    starts = [0, *(np.flatnonzero(jumped | (np.diff(steps) > 1) | (np.diff(shapes) > 0)) + 1).tolist()]
    totals = np.add.reduceat(weights[steps] * track.probabilities[rows], starts).tolist()
    found = [
        Segment(int(shapes[first]), weight, times_s[first:last], means[first:last], covariances[first:last])
        for weight, first, last in zip(totals, starts, [*starts[1:], None], strict=True)
    ]
    return sorted(found, key=lambda segment: -segment.weight)


def smoothed_segment(segment: Segment, noise_sds: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance at each step, given all of the segment."""
    means, covariances = segment.means.copy(), segment.covariances.copy()
    ahead, jacobians, noises = transitions(means[:-1], np.diff(segment.times_s), noise_sds[[segment.shape]])
    cross_covariances = jacobians @ covariances[:-1]
    predicted = cross_covariances @ jacobians.transpose(0, 2, 1) + noises + _SIZE_DRIFT
    smooth_backward(means, covariances, ahead, predicted, cross_covariances, True)
    return means, covariances
