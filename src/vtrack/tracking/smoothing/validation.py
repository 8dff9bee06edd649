"""Track validation: whether a smoothed track is a vehicle, or a ghost on a better one or on its shadow."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers, compiled, percentile
from vtrack.core.exchange import LENGTH, SPEED
from vtrack.geometry.footprint import footprints_overlap, overlap_m
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood.multi_view import MeasurementSet, Quality
from vtrack.tracking.likelihood.spacing import could_hide
from vtrack.tracking.settings import STANDING_MPS, ValidationSettings
from vtrack.tracking.smoothing.history import History, StoredStep
from vtrack.tracking.smoothing.path_boxes import BoxSummary
from vtrack.tracking.smoothing.path_likelihood import PathLikelihood, path_scores, weigh_path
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
    foreground: float = 0.0  # the least Reliability.foreground of the cameras, on average
    borrowed: float = 0.0  # share of its boxes that a better track has too


def track_statistics(
    track: SmoothedTrack,
    weaker_ids: Collection[int],
    better: Collection[SmoothedTrack],
    history: History,
    measurements_of: Callable[[StoredStep], MeasurementSet],
    sample_count: int,
) -> TrackStatistics:
    """The steps are sampled where the vehicle is visible and moves. Weaker tracks are left out of them."""
    fit = track.fit
    progress = np.cumsum(fit.sample_weights * (fit.quality("visible") + 0.02))
    rows = np.unique(np.searchsorted(progress, (np.arange(sample_count) + 0.5) / sample_count * progress[-1]))
    stored = {k: steps[0] for k in rows.tolist() if (steps := history.between(*fit.times_s[[k, k]].tolist()))}
    table = _sampled(track, weaker_ids, stored, measurements_of) if stored else np.zeros((7, 1))
    displaced, queued, support, exclusive, llr, difficult, foreground = table
    return TrackStatistics(
        displaced=float(displaced.mean()),
        queued=float(queued.mean()),
        support=float(np.average(support, weights=exclusive**2 + 1e-9)),
        exclusive=float(percentile(exclusive, _AT_BEST_PERCENTILE)),
        llr=float(percentile(llr, _AT_BEST_PERCENTILE)),
        difficult=float(difficult.mean()),
        evidence=track.evidence,
        duration_s=float(np.ptp(fit.times_s)),
        boxes=fit.boxes,
        foreground=float(foreground.mean()),
        borrowed=len(set().union(*(fit.claims & other.fit.claims for other in better)))
        / max(len(fit.claims), 1),
    )


def _sampled(
    track: SmoothedTrack,
    weaker_ids: Collection[int],
    stored: Mapping[int, StoredStep],
    measurements_of: Callable[[StoredStep], MeasurementSet],
) -> Floats:
    """The sampled fields of TrackStatistics (7, n) in n steps, which are given by their rows of the fit."""
    fit, steps, excluded_ids = track.fit, list(stored.values()), np.array([*track.ids, *weaker_ids])
    measurements, paths = measurements_of(steps[-1]), fit.states[list(stored), None].copy()
    others = [
        step.others(excluded_ids, measurements.solids, fit.shape, path[0], displaces=False)
        for step, path in zip(steps, paths, strict=True)
    ]
    frames = np.arange(len(steps))
    likelihood = PathLikelihood.of(measurements, steps, others, frames, paths, _MARGIN_M)
    shapes, (_, other_shapes, other_states, _) = np.array([fit.shape]), likelihood.joined.others
    weigh_path(likelihood, shapes[0], paths)
    llrs, _, qualities = path_scores(likelihood, frames, shapes, paths)
    quality = Quality(*qualities.T)
    # From here on there is a row for each other vehicle in each frame.
    of_frame = frames.repeat(np.diff(likelihood.first_other))
    states = paths[of_frame, 0]
    overlapping = footprints_overlap(measurements.solids, shapes, states, other_shapes, other_states)
    excused = could_hide(other_states, paths[0, 0, LENGTH]) & (abs(states[:, SPEED]) < STANDING_MPS)
    taken = overlapping & ~(excused & bool(fit.boxes.evidence))
    beside = _stands_beside(measurements.solids, fit.shape, states, other_shapes, other_states)
    displaced, queued = (np.bincount(of_frame, flags, len(frames)) > 0 for flags in (taken, beside))
    difficult = [step.difficult for step in steps]
    foreground = [min(camera.foreground for camera in step.reliabilities) for step in steps]
    return np.array(
        [displaced, queued, quality.support, quality.exclusive, llrs[:, 0], difficult, foreground]
    )


@compiled
def _stands_beside(
    solids: Solids, shape: int, states: Floats, other_shapes: Integers, others: Floats
) -> Flags:
    """For n pairs, whether the other is a vehicle that stands as near as one in a queue does."""
    beside = np.empty(len(others), np.bool_)
    for k in range(len(others)):
        standing = abs(others[k, SPEED]) < STANDING_MPS and others[k, LENGTH] > _VEHICLE_M
        beside[k] = (
            standing and overlap_m(solids, shape, states[k], other_shapes[k], others[k]) > -_QUEUE_GAP_M
        )
    return beside


def is_road_user(statistics: TrackStatistics, limits: ValidationSettings, *, moved: bool) -> bool:
    boxes = statistics.boxes
    strong = boxes.evidence > limits.strong_box_evidence and boxes.score > limits.strong_box_score
    strong = strong and boxes.share > limits.strong_box_share
    # Boxes give a distance only to a metre or two, so vehicles that each have their own may seem to overlap.
    has_own = strong and boxes.share > limits.own_box_share and statistics.borrowed < limits.max_borrowed
    if statistics.displaced > limits.max_displaced and not has_own:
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
    # At the picture's border, the boxes of vehicles that come one after another can pass for one. So can
    # those of the vehicles behind an empty place.
    on_bare_road = statistics.llr < limits.bare_road_llr and statistics.foreground > limits.sure_foreground
    detected = (
        boxes.evidence > limits.min_box_evidence
        and boxes.share
        > (limits.own_box_share if boxes.truncated > 0.7 or on_bare_road else limits.min_box_share)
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
