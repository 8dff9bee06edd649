"""Track validation: whether a smoothed track is a vehicle, or a ghost on a better one or on its shadow."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from vtrack.core.exchange import LENGTH, SPEED
from vtrack.geometry.footprint import footprints_overlap, overlap_m
from vtrack.tracking.likelihood import multi_view
from vtrack.tracking.likelihood.multi_view import MeasurementSet, MultiViewLikelihood
from vtrack.tracking.likelihood.spacing import could_hide
from vtrack.tracking.settings import STANDING_MPS, ValidationSettings
from vtrack.tracking.smoothing.history import History, StoredStep
from vtrack.tracking.smoothing.path_boxes import BoxSummary
from vtrack.tracking.smoothing.track_smoother import SmoothedTrack

_MARGIN_M = 0.6
_VEHICLE_M, _QUEUE_GAP_M = 2.5, 4.5
_AT_BEST_PERCENTILE = 80


class TrackStatistics(NamedTuple):
    """What speaks for a track once the better vehicles around it are fitted."""

    displaced: float  # share of the samples in which another vehicle has its place
    queued: float  # share of the samples in which another vehicle stands close by
    support: float  # Quality.support where it is most visible
    exclusive: float  # Quality.exclusive at its best
    llr: float  # at its best
    difficult: float  # share of the samples in a scene that is beyond the method
    evidence: float  # SmoothedTrack.evidence
    duration_s: float
    boxes: BoxSummary


def track_statistics(
    track: SmoothedTrack,
    weaker_ids: Collection[int],
    history: History,
    measurements_of: Callable[[StoredStep], MeasurementSet],
    sample_count: int,
) -> TrackStatistics:
    """The steps are sampled where the vehicle is visible and moves. Weaker tracks are left out of them."""
    fit, shapes = track.fit, np.array([track.fit.shape])
    progress = np.cumsum(fit.sample_weights * (fit.quality("visible") + 0.02))
    excluded_ids, samples = np.array([*track.ids, *weaker_ids]), []
    for row in np.unique(
        np.searchsorted(progress, (np.arange(sample_count) + 0.5) / sample_count * progress[-1])
    ):
        step, states = history.steps[history.index(float(fit.times_s[row]))], fit.states[row : row + 1]
        if step.time_s != fit.times_s[row]:
            continue
        measurements, others = measurements_of(step), step.others(excluded_ids)
        likelihood = MultiViewLikelihood.of(measurements, others, states[0], _MARGIN_M)
        multi_view.weigh(likelihood, fit.shape, states[0])
        llrs, statistics = multi_view.llrs(likelihood, shapes, states)
        quality = multi_view.quality(likelihood, statistics[0])
        overlapping = footprints_overlap(measurements.solids, shapes, states, others.shapes, others.states)
        excused = could_hide(others.states, states[0, LENGTH]) & (abs(states[0, SPEED]) < STANDING_MPS)
        taken = (overlapping & ~(excused & bool(fit.boxes.evidence))).any()
        standing = (abs(others.states[:, SPEED]) < STANDING_MPS) & (others.states[:, LENGTH] > _VEHICLE_M)
        pairs = zip(others.shapes[standing].tolist(), others.states[standing], strict=True)
        beside = any(
            overlap_m(measurements.solids, fit.shape, states[0], *pair) > -_QUEUE_GAP_M for pair in pairs
        )
        samples.append((taken, beside, quality.support, quality.exclusive, llrs[0], step.difficult))
    table = np.array(samples) if samples else np.zeros((1, 6))
    displaced, queued, support, exclusive, llr, difficult = table.T
    return TrackStatistics(
        displaced=float(displaced.mean()),
        queued=float(queued.mean()),
        support=float(np.average(support, weights=exclusive**2 + 1e-9)),
        exclusive=float(np.percentile(exclusive, _AT_BEST_PERCENTILE)),
        llr=float(np.percentile(llr, _AT_BEST_PERCENTILE)),
        difficult=float(difficult.mean()),
        evidence=track.evidence,
        duration_s=float(np.ptp(fit.times_s)),
        boxes=fit.boxes,
    )


def is_road_user(statistics: TrackStatistics, limits: ValidationSettings, *, moved: bool) -> bool:
    boxes = statistics.boxes
    strong = boxes.evidence > limits.strong_box_evidence and boxes.score > limits.strong_box_score
    strong = strong and boxes.share > limits.strong_box_share
    # Boxes give a distance only to a metre or two, so vehicles that each have their own may seem to overlap.
    if statistics.displaced > limits.max_displaced and not (strong and boxes.share > limits.own_box_share):
        return False
    if not moved:
        return (
            statistics.duration_s >= limits.standing_min_s
            and boxes.score > _standing_min_score(statistics, limits)
            and boxes.share > limits.standing_min_box_share
            and boxes.overlap > limits.min_box_overlap
        )
    missed = (
        boxes.expected > limits.missed_looks and boxes.evidence < limits.part_max_evidence * boxes.expected
    )
    missed |= bool(boxes.evidence) and boxes.overlap < limits.min_box_overlap
    outlined = (
        statistics.evidence >= limits.min_evidence
        and statistics.support > _min_support(statistics, limits)
        and statistics.exclusive > (limits.part_max_exclusive if missed else limits.min_exclusive)
        and statistics.llr > limits.min_llr
    )
    detected = (
        boxes.evidence > limits.min_box_evidence
        # At the picture's border, the boxes of vehicles that come one after another can pass for one.
        and boxes.share > (limits.own_box_share if boxes.truncated > 0.7 else limits.min_box_share)
        and boxes.overlap > limits.min_box_overlap
        and (
            strong
            or (statistics.exclusive > limits.weak_min_exclusive and statistics.llr > limits.weak_min_llr)
        )
    )
    return outlined or detected


def _standing_min_score(statistics: TrackStatistics, limits: ValidationSettings) -> float:
    if statistics.boxes.truncated > 0.5:
        return limits.truncated_min_score
    return limits.queued_min_score if statistics.queued > 0.8 else limits.standing_min_score


def may_be_trailer(statistics: TrackStatistics, limits: ValidationSettings) -> bool:
    """Whether only the lack of boxes speaks against it, as a detector knows no trailers."""
    unexpected = statistics._replace(boxes=statistics.boxes._replace(expected=0.0))
    return is_road_user(unexpected, limits, moved=True)


def _min_support(statistics: TrackStatistics, limits: ValidationSettings) -> float:
    missed = (
        statistics.boxes.expected > limits.missed_looks and statistics.boxes.share < limits.min_box_share / 2
    )
    if missed and statistics.llr <= limits.large_llr:
        return limits.missed_min_support
    if statistics.difficult > 0.5:
        return limits.difficult_min_support
    if statistics.llr > limits.large_llr:
        return limits.large_min_support
    return limits.long_min_support if statistics.evidence > limits.long_evidence else limits.min_support
