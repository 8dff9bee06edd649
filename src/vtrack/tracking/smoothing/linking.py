"""Tracklet linking: recognising two smoothed tracks as one vehicle, and fitting them as one.

Tracklets that overlap in time are linked if their footprints mostly coincide. Across a gap, both are
propagated to its middle, and their differences are compared with tolerances that grow with the gap.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from vtrack.core.arrays import Flags, Floats, compiled
from vtrack.core.exchange import HEADING, LENGTH, POSITION, SIZE, SPEED
from vtrack.geometry.footprint import footprints_overlap, may_touch
from vtrack.geometry.shapes import ON_FOOT_M, Solids
from vtrack.tracking.motion import propagated
from vtrack.tracking.settings import STANDING_MPS
from vtrack.tracking.smoothing.handover import handover
from vtrack.tracking.smoothing.history import History
from vtrack.tracking.smoothing.refinement import Fit
from vtrack.tracking.smoothing.track_smoother import SmoothedTrack, TrackSmoother

MAX_GAP_S = 4.0

MAX_HOLD_S = 120.0
_SIMILAR = 0.6, 1.6  # ratios of length
_WELL_SEEN, _WELL_SEEN_S = 2.0, 6.0
_MOST_LOOKS, _MIN_LOOKS = 0.5, 3


class Tracklet(Protocol):
    """A path of one shape."""

    @property
    def shape(self) -> int: ...

    @property
    def times_s(self) -> Floats: ...

    @property
    def states(self) -> Floats: ...


def is_final(ended_s: float, now_s: float, began_s: Iterable[float]) -> bool:
    """Whether no track to come, nor one that began at these times, can be the vehicle that ended then."""
    return now_s - ended_s > MAX_HOLD_S or min([now_s, *began_s]) > ended_s + MAX_GAP_S


def link_cost(solids: Solids, first: Tracklet, second: Tracklet) -> float:
    """Below 1 if the two are one vehicle: they coincide while both exist, or one leads to the other."""
    _, rows, other_rows = np.intersect1d(
        first.times_s, second.times_s, assume_unique=True, return_indices=True
    )
    if len(rows):
        shapes = np.array([first.shape, second.shape])
        together = footprints_overlap(
            solids, shapes[:1], first.states[rows], shapes[1:], second.states[other_rows]
        ).mean()
        ends = [
            np.searchsorted(fit.times_s, max(first.times_s[0], second.times_s[0])) for fit in (first, second)
        ]
        turn = first.states[ends[0], HEADING] - second.states[ends[1], HEADING]
        return 2 * (1 - together) if math.cos(turn) > 0.5 else math.inf
    if first.times_s[0] > second.times_s[0]:
        first, second = second, first
    gap_s, end, start = second.times_s[0] - first.times_s[-1], first.states[-1], second.states[0]
    if gap_s > MAX_GAP_S or not _SIMILAR[0] < end[LENGTH] / start[LENGTH] < _SIMILAR[1]:
        return math.inf
    arriving, leaving = propagated(end, gap_s / 2), propagated(start, -gap_s / 2)
    residual = complex(*(leaving[POSITION] - arriving[POSITION])) / np.exp(1j * arriving[HEADING])
    turn = math.remainder(leaving[HEADING] - arriving[HEADING], math.tau)
    residuals = residual.real, residual.imag, turn, start[SPEED] - end[SPEED]
    allowed = 2.5 + gap_s, 1.2 + 0.4 * gap_s, 0.5 + 0.1 * gap_s, 2.5 + 1.5 * gap_s
    return float(np.linalg.norm(np.divide(residuals, allowed)))


def fit_link_cost(solids: Solids, first: Fit, second: Fit) -> float:
    """As `link_cost`, but detections decide where they can: a road user gets one box in a look."""
    start_s, end_s = max(first.times_s[0], second.times_s[0]), min(first.times_s[-1], second.times_s[-1])
    if start_s - end_s > MAX_GAP_S:
        return math.inf
    same, on_foot = first.claims & second.claims, _on_foot(first, second)
    if not (same or on_foot) and _stay_apart(first.times_s, first.states, second.times_s, second.states):
        return math.inf
    looks = [{claim[0] for claim in fit.claims if start_s <= claim[0] <= end_s} for fit in (first, second)]
    enough = max(_MOST_LOOKS * max(map(len, looks)), _MIN_LOOKS)
    distinct = len(looks[0] & looks[1]) - len(same) >= enough
    if on_foot:
        return math.inf if distinct else handover(first, second).cost
    # Two that are each well seen apart or standing, at different sizes, have only touched.
    apart_s = min(np.ptp(fit.times_s) for fit in (first, second)) - max(end_s - start_s, 0)
    standing = max(abs(fit.states[:, SPEED]).max() for fit in (first, second)) < STANDING_MPS
    well_seen = min(first.boxes.evidence, second.boxes.evidence) > _WELL_SEEN and (
        standing or apart_s > _WELL_SEEN_S
    )
    if well_seen and not _SIMILAR[0] < first.states[0, LENGTH] / second.states[0, LENGTH] < _SIMILAR[1]:
        return math.inf
    if len(same) >= enough:
        return 0.0
    return math.inf if distinct else link_cost(solids, first, second)


@compiled
def _stay_apart(times_s: Floats, states: Floats, other_times_s: Floats, others: Floats) -> bool:
    """A quick test that rules out most pairs: two paths share a time, and cannot touch at any."""
    shared, other = False, 0
    for k in range(len(times_s)):
        while other < len(others) - 1 and other_times_s[other] < times_s[k]:
            other += 1
        if other_times_s[other] == times_s[k]:
            shared = True
            if may_touch(states[k], others[other], 0.0):
                return False
    return shared


def _on_foot(*fits: Fit) -> bool:
    return all(fit.states[0, LENGTH] < ON_FOOT_M for fit in fits)


def linked(
    first: SmoothedTrack, second: SmoothedTrack, history: History, smoother: TrackSmoother
) -> SmoothedTrack:
    """The better one's path, continued by the other's, and fitted anew."""
    weaker, better = (p.fit for p in sorted((first, second), key=lambda track: track.evidence))
    ids = (*first.ids, *second.ids)
    own, beyond = np.ones(len(better.times_s), bool), outside(weaker, better)
    if _on_foot(weaker, better):
        _, earlier, at_s = handover(weaker, better)
        own, beyond = ((fit.times_s <= at_s) == (fit is earlier) for fit in (better, weaker))
    if not beyond.any():
        return SmoothedTrack(ids=tuple(sorted(ids)), fit=better)
    times_s, states = spliced(
        (better.times_s[own], weaker.times_s[beyond]), (better.states[own], weaker.states[beyond])
    )
    steps = history.between(times_s[0], times_s[-1])
    path = resampled(times_s, states, np.array([step.time_s for step in steps]))
    odds = better.shape_probabilities + 0.5 * weaker.shape_probabilities
    shapes = np.array(
        [better.shape, *(k for k in np.argsort(-odds)[:3] if k != better.shape and odds[k] > 0.01)]
    )
    paths = path[:, None].repeat(len(shapes), axis=1)
    paths[..., SIZE] = [
        (weaker if k == weaker.shape != better.shape else better).states[0, SIZE] for k in shapes
    ]
    return smoother.refined(ids, steps, shapes, paths)


def outside(tracklet: Tracklet, other: Tracklet) -> Flags:
    """Which of a tracklet's times lie before or after all of the other's."""
    return np.asarray((tracklet.times_s < other.times_s[0]) | (tracklet.times_s > other.times_s[-1]))


def spliced(times_s: Sequence[Floats], paths: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Pieces of a path as one, in order of time and with unwrapped headings. Each row begins with a state."""
    all_s = np.concatenate(times_s)
    order = np.argsort(all_s)
    rows = np.concatenate(paths)[order]
    rows[:, HEADING] = np.unwrap(rows[:, HEADING])
    return all_s[order], rows


def resampled(times_s: Floats, rows: Floats, at_s: Floats) -> Floats:
    return np.column_stack([np.interp(at_s, times_s, column) for column in rows.T])
