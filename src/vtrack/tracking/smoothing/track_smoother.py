"""From a track's filtered estimates to one shape, one size and one path.

The segment in which one shape was seen best is smoothed, extended by tracking backward and forward with that
size, and refined against all its frames. If that fits poorly where another segment disagrees, the other is
grown too, and the result that explains more wins.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vtrack.core.arrays import Floats, Integers, percentile
from vtrack.core.exchange import HEADING, LENGTH, POSITION, SIZE, SPEED
from vtrack.core.parameters import Parameters
from vtrack.geometry.domain import Domain
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.motion import process_noises
from vtrack.tracking.reliability import TrackReliability
from vtrack.tracking.settings import SmoothingSettings, TrackerSettings
from vtrack.tracking.smoothing.backward_tracking import track_beyond
from vtrack.tracking.smoothing.history import History, StoredStep
from vtrack.tracking.smoothing.path_boxes import last_sighted
from vtrack.tracking.smoothing.refinement import Fit, Refinement
from vtrack.tracking.smoothing.reversing import facing_forward
from vtrack.tracking.smoothing.segments import FilteredTrack, Segment, smoothed_segment, track_segments

_OUTLYING_PERCENT = 5
_COVERED = 0.9  # of a segment's steps


@dataclass(frozen=True, eq=False)
class SmoothedTrack:
    """A fitted vehicle that is not yet reported."""

    ids: tuple[int, ...]  # of the tracks that it was; the first is reported
    fit: Fit

    @cached_property
    def ended_s(self) -> float:
        return float(self.fit.times_s[-1])

    @cached_property
    def evidence(self) -> float:
        """How much well-fitting contour it rests on, in whole contours, and how many sure boxes."""
        contours = self.fit.quality("total_support") ** 2 * self.fit.silhouette_weights
        return float(self.fit.sample_weights @ contours + self.fit.boxes.evidence)


class TrackSmoother:
    def __init__(
        self,
        history: History,
        domain: Domain,
        catalogue: Catalogue,
        parameters: Parameters,
        settings: TrackerSettings,
    ) -> None:
        self._history, self._domain = history, domain
        self._catalogue, self._parameters, self._settings = catalogue, parameters, settings
        self._limits = settings.smoothing
        self._noise_sds = process_noises(catalogue, settings)

    def smooth(self, vehicle_id: int, began_s: float) -> SmoothedTrack | None:
        """None if the track is too short."""
        steps = [step for step in self._history.between(began_s, math.inf) if vehicle_id in step.estimates]
        if len(steps) < 3:
            return None
        times_s = np.array([step.time_s for step in steps])
        filtered = FilteredTrack.of(times_s, [step.estimates[vehicle_id] for step in steps])
        box_support = self._limits.box_support * any(step.has_look for step in steps)
        found = track_segments(filtered, self._noise_sds, box_support)
        weights = np.bincount(
            [s.shape for s in found], [s.weight for s in found], len(self._catalogue.shapes)
        )
        votes = weights / weights.sum()
        rng = np.random.default_rng([self._parameters.seed, vehicle_id])
        if box_support and self._settings_of(found[0].shape).smoothing.keeps_filtered_path:
            return self._grown(
                vehicle_id,
                self._while_sighted(vehicle_id, found[0].shape, steps, filtered),
                votes,
                filtered,
                rng,
            )
        best = self._grown(vehicle_id, found[0], votes, filtered, rng)
        min_weight = self._limits.rival_weight_share * found[0].weight
        rivals = (s for s in found[1:] if s.weight > min_weight and len(s.times_s) > 3)
        rival = next((s for s in rivals if best is None or _may_win(s, best.fit, self._limits)), None)
        other = rival and self._grown(vehicle_id, rival, votes, filtered, rng)
        return max(filter(None, (best, other)), key=self._explained, default=None)

    def _settings_of(self, shape: int) -> TrackerSettings:
        return self._settings.of_class(self._catalogue.shapes[shape].vehicle_class)

    def _while_sighted(
        self, vehicle_id: int, shape: int, steps: Sequence[StoredStep], filtered: FilteredTrack
    ) -> Segment:
        """All of the filter's path up to its last box, across the jumps that would end a segment."""
        rows = filtered.rows_of(shape)
        rows = np.where(rows < 0, filtered.leaders, rows)
        means, covariances = filtered.states[rows], filtered.covariances[rows]
        means[:, SIZE], means[:, HEADING] = self._catalogue.sizes_m[shape], np.unwrap(means[:, HEADING])
        last = last_sighted(self._catalogue.solids, np.array([vehicle_id]), steps, shape, means)
        kept = slice(None if last is None else max(last, 2) + 1)
        return Segment(shape, 1.0, filtered.times_s[kept], means[kept], covariances[kept])

    def _explained(self, track: SmoothedTrack) -> float:
        fit = track.fit
        prior = self._catalogue.log_priors(np.array([fit.shape]), fit.states[:1])[0]
        llrs = np.maximum(fit.llrs + prior * fit.quality("visible") * fit.silhouette_weights / 2, 0)
        return float(fit.sample_weights @ llrs + self._limits.box_llr * fit.boxes.evidence)

    def _grown(
        self,
        vehicle_id: int,
        segment: Segment,
        votes: Floats,
        filtered: FilteredTrack,
        rng: np.random.Generator,
    ) -> SmoothedTrack | None:
        states, covariances = smoothed_segment(segment, self._noise_sds)
        states[:, SIZE] = percentile(states[:, SIZE], 50)
        stored, first = self._history.steps, self._history.index(segment.times_s[0])
        beyond = stored[:first][::-1], stored[first + len(states) :]
        ends: tuple[list[Floats], list[Floats]] = [], []
        settings = self._settings_of(segment.shape)
        own = stored[first : first + len(states)]
        boxed = (
            last_sighted(self._catalogue.solids, np.array([vehicle_id]), own, segment.shape, states)
            is not None
        )
        noise_sds = self._noise_sds
        if filtered.resting.all():  # or it would be carried off by a vehicle that passes
            states[:, SPEED] = covariances[:, SPEED] = covariances[:, :, SPEED] = 0
            noise_sds = np.zeros_like(noise_sds)
        for end, steps, path in zip((0, -1), beyond, ends, strict=True):
            if self._parameters.retrace and steps:
                start = segment.times_s[end], states[end], covariances[end]
                path += track_beyond(
                    self.measurements(steps[0])._replace(settings=settings),
                    self._domain,
                    vehicle_id,
                    segment.shape,
                    start,
                    steps,
                    noise_sds,
                    TrackReliability(self._settings.reliability, boxed=boxed),
                    rng,
                )
            if not (boxed and settings.smoothing.keeps_filtered_path):
                path += self._as_filtered(vehicle_id, path[-1] if path else states[end], steps[len(path) :])
        whole, first = np.array([*ends[0][::-1], *states, *ends[1]]), first - len(ends[0])
        if len(whole) < 3:
            return None
        whole[:, HEADING] = np.unwrap(whole[:, HEADING])
        shapes = self._candidates(segment.shape, votes, states[0])
        return self.refined(
            [vehicle_id],
            stored[first : first + len(whole)],
            shapes,
            self._guesses(shapes, whole, filtered),
        )

    def _as_filtered(self, vehicle_id: int, end: Floats, beyond: Sequence[StoredStep]) -> list[Floats]:
        """Where backward tracking failed, the filter's poses serve while they show a similar vehicle well."""
        path = [end]
        for step in beyond:
            estimate = step.estimates.get(vehicle_id)
            if estimate is None or estimate.support < self._limits.min_filtered_support:
                break
            state = estimate.states[0].copy()
            reach_m = 0.4 * end[LENGTH] + 0.25 * abs(state[SPEED])
            if (
                not 0.7 < state[LENGTH] / end[LENGTH] < 1.4
                or math.dist(state[POSITION], path[-1][POSITION]) > reach_m
            ):
                break
            state[SIZE] = end[SIZE]
            path.append(state)
        return path[1:]

    def refined(
        self, ids: Collection[int], steps: Sequence[StoredStep], shapes: Integers, paths: Floats
    ) -> SmoothedTrack:
        noise_sds = self._noise_sds
        if extent_m(paths[:, 0]) < self._limits.still_m and any(step.has_look for step in steps):
            noise_sds = np.zeros_like(noise_sds)  # or it would follow the jitter of its boxes
            paths[..., SPEED] = 0
        paths = facing_forward(np.array([step.time_s for step in steps]), paths)
        refinement = Refinement(
            self.measurements(steps[-1]),
            self._catalogue,
            np.array(list(ids)),
            steps,
            shapes,
            paths,
            noise_sds,
        )
        return SmoothedTrack(ids=tuple(sorted(ids)), fit=refinement.fit())

    def measurements(self, step: StoredStep) -> MeasurementSet:
        return MeasurementSet(
            time_s=step.time_s,
            cameras=step.cameras,
            camera_names=step.camera_names,
            reliabilities=step.reliabilities,
            shadow=step.shadow,
            settings=self._settings,
            solids=self._catalogue.solids,
            parameters=self._parameters,
            exact_shadow=step.exact_shadow,
        )

    def _candidates(self, first: int, votes: Floats, state: Floats) -> Integers:
        """The shapes that the filter favoured, and those that usually have the size that it found."""
        shapes = np.arange(len(votes))
        priors = self._catalogue.log_priors(shapes, np.tile(state, (len(votes), 1)))
        weight = votes + 0.1 * np.exp((priors - priors.max()) / 3) * (
            priors > self._limits.min_size_log_prior
        )
        weight[first] = math.inf
        order = np.argsort(-weight)[: self._limits.candidate_shapes if self._parameters.refine else 1]
        return order[weight[order] > 0.02]

    def _guesses(self, shapes: Integers, path: Floats, filtered: FilteredTrack) -> Floats:
        """Each shape's path: the first one's, moved as the filter had the two apart."""
        paths = path[:, None].repeat(len(shapes), axis=1)
        turns, first_rows = np.exp(1j * path[:, HEADING]), filtered.rows_of(shapes[0])
        for column, shape in enumerate(shapes[1:], 1):
            rows = filtered.rows_of(shape)
            if (both := (rows >= 0) & (first_rows >= 0)).any():
                first, other = filtered.states[first_rows[both]], filtered.states[rows[both]]
                apart = (other[:, POSITION] - first[:, POSITION]) @ (1, 1j) / np.exp(1j * first[:, HEADING])
                along_m, across_m, *size_m = percentile(
                    np.column_stack([apart.real, apart.imag, other[:, SIZE]]), 50
                )
                offsets = complex(along_m, across_m) * turns
                paths[:, column, POSITION] += np.column_stack([offsets.real, offsets.imag])
                paths[:, column, SIZE] = size_m
        return paths


def extent_m(states: Floats) -> float:
    """How far a path reaches, but for a few outlying steps."""
    low_m, high_m = (percentile(states[:, POSITION], p) for p in (_OUTLYING_PERCENT, 100 - _OUTLYING_PERCENT))
    return math.dist(low_m, high_m)


def _may_win(segment: Segment, fit: Fit, limits: SmoothingSettings) -> bool:
    """Whether a segment lies in other steps than the fit, or elsewhere in steps that it explains poorly."""
    _, rows, fitted = np.intersect1d(segment.times_s, fit.times_s, assume_unique=True, return_indices=True)
    if len(rows) < len(segment.times_s) / 2:
        return True
    apart_m = percentile(np.hypot(*(segment.means[rows, POSITION] - fit.states[fitted, POSITION]).T), 50)
    boxed = (
        fit.boxes.share > limits.unrivalled_box_share and fit.boxes.overlap > limits.unrivalled_box_overlap
    )
    outlined = fit.quality("support")[fitted].mean() > limits.unrivalled_support
    covered = len(rows) > _COVERED * len(segment.times_s)
    return bool(apart_m > limits.disagreement_m and not (covered and (boxed or outlined)))
