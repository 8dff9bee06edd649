"""One track: a Gaussian-sum filter with a Gaussian for each likely shape, and the track's history.

A shape's log odds are its log prior plus a running mean of its log-likelihood ratio (LLR). A mean is used
and not a sum, because a shape's misfit repeats from frame to frame.
"""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.exchange import (
    BEND,
    CURVATURE,
    HEADING,
    LENGTH,
    LIKELIHOOD_SCALE,
    POSITION,
    SIZE,
    SPEED,
    STATE_SIZE,
    Hypotheses,
    X,
    Y,
)
from vtrack.geometry.shapes import ON_FOOT_M, Catalogue, shape_log_priors
from vtrack.tracking.box_fit import BoxFit
from vtrack.tracking.existence import Existence
from vtrack.tracking.kalman import kalman_predict, position_sd_m
from vtrack.tracking.likelihood.boxes import Sighting, class_log_likelihoods
from vtrack.tracking.likelihood.multi_view import NOT_IN_VIEW, MeasurementSet, Quality
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.motion import process_noises, velocity_mps
from vtrack.tracking.reliability import Look, TrackReliability
from vtrack.tracking.settings import TrackerSettings
from vtrack.tracking.update import NO_PARTICLES, UpdateResult, sample_weight

_DRIFT_MEMORY_S, _DRIFT_MPS, _STROLLING_MPS = 1.0, 0.3, 0.5
_PLAN = np.diag([float(variable in (X, Y)) for variable in range(STATE_SIZE)])


class Birth(NamedTuple):
    """The hypotheses that start a track, best first."""

    shapes: Integers
    states: Floats
    covariances: Floats
    llrs: Floats
    quality: Quality = NOT_IN_VIEW
    sighting: Sighting | None = None
    resting: bool = False

    @staticmethod
    def from_box(fit: BoxFit, sighting: Sighting, *, resting: bool) -> Birth:
        return Birth(fit.shapes, fit.states, fit.covariances, fit.llrs, sighting=sighting, resting=resting)


@dataclass(kw_only=True)
class Rest:
    """Of a track that has never been seen to move."""

    place_m: Floats
    since_s: float = 0.0  # the time since it was last seen to be still there
    boxes: dict[tuple[float, ...], Floats] = field(default_factory=dict)  # the mean one, by camera position


@dataclass(eq=False, kw_only=True)
class Track:
    """The arrays have a row per shape, best first."""

    vehicle_id: int
    catalogue: Catalogue
    settings: TrackerSettings
    settings_by_shape: Sequence[TrackerSettings]
    shapes: Integers
    states: Floats
    covariances: Floats
    mean_llrs: Floats
    quality: Quality
    next_selection_s: float  # the time left until other shapes are tried
    existence: Existence
    reliability: TrackReliability
    class_llrs: Floats  # for each shape of the catalogue, the mean over its boxes
    class_looks: float = 0.0
    rest: Rest | None = None
    confirmed: bool = False
    age_s: float = 0.0
    since_update_s: float = 0.0
    travel_m: float = 0.0
    drift_mps: complex = 0j  # the mean velocity of its corrections
    merge_votes: int = 0
    idle_searches: int = 0  # searches in a row for another shape that have shown nothing new
    searched_visible: float = 0.0  # its visible-area ratio in the last one
    llr: float = 0.0  # of the leading shape in the last update
    contour_history: float = 0.0  # how much clean contour it has shown, in whole contours
    last_update: UpdateResult | None = field(default=None, repr=False)

    @staticmethod
    def of(found: Birth, vehicle_id: int, catalogue: Catalogue, settings: TrackerSettings) -> Track:
        best = slice(settings.selection.max_shapes)
        track = Track(
            vehicle_id=vehicle_id,
            catalogue=catalogue,
            settings=settings,
            settings_by_shape=_settings_by_shape(catalogue, settings),
            shapes=found.shapes[best],
            states=found.states[best],
            covariances=found.covariances[best],
            mean_llrs=found.llrs[best],
            quality=found.quality,
            next_selection_s=settings.selection.first_interval_s,
            existence=Existence(settings.life_cycle.initial_log_odds),
            reliability=TrackReliability(settings.reliability, boxed=found.sighting is not None),
            class_llrs=np.zeros(len(catalogue.shapes)),
            rest=Rest(place_m=found.states[0, POSITION].copy()) if found.resting else None,
        )
        if found.sighting:
            track._count_class(found.sighting, 1.0)
        return track

    @property
    def shape(self) -> int:
        return int(self.shapes.item(0))

    @property
    def state(self) -> Floats:
        state: Floats = self.states[0]
        return state

    @property
    def speed_mps(self) -> float:
        return float(self.states.item(0, SPEED))

    @property
    def class_settings(self) -> TrackerSettings:
        return self.settings_by_shape[self.shapes.item(0)]

    @property
    def score(self) -> float:
        """The track score, which decides between two tracks that claim one place."""
        selection = self.settings.selection
        rested = min(self.age_s, selection.max_rest_score) if self.rest else 0.0
        boxes = (selection.box_track_score + rested) * self.reliability.box_strength.value
        return self.llr + min(self.contour_history, selection.max_contour_history) + boxes

    @property
    def log_odds(self) -> Floats:
        return self.mean_llrs + self.log_priors(self.shapes, self.states)

    def log_priors(self, shapes: Integers, states: Floats) -> Floats:
        """With what the detector has called the track."""
        looks = min(self.class_looks, self.settings.selection.class_looks)
        return _log_priors(shapes, states, self.catalogue.priors, self.class_llrs, looks)

    def advance(self, elapsed_s: float) -> None:
        """The part of the prediction that is not `predict`'s, which does all moving tracks at once."""
        if self.rest:
            # One that stays hidden has more likely stayed than gone over to a neighbour's box.
            if position_sd_m(self.covariances[0]) < self.settings.rest.max_sd_m:
                self.covariances = self.covariances + _PLAN * (self.settings.rest.wander_sd_m**2 * elapsed_s)
            self.rest.since_s += elapsed_s
        self.age_s += elapsed_s
        self.since_update_s += elapsed_s
        self.next_selection_s -= elapsed_s
        self.travel_m += self.speed_mps * elapsed_s

    def count_looks(self, looks: Sequence[Look], measurements: MeasurementSet, elapsed_s: float) -> None:
        reliability, limits = self.reliability, self.class_settings.life_cycle
        reliability.count_looks(looks, elapsed_s)
        self.existence.count_looks(looks, reliability, measurements.reliabilities, self.speed_mps, limits)
        for sighting in reliability.sightings:
            self._count_class(sighting, reliability.look_weight)

    def measurements_for(self, measurements: MeasurementSet) -> MeasurementSet:
        return measurements._replace(
            settings=self.class_settings,
            cues=self.reliability.cues(measurements.reliabilities, self.class_settings.reliability),
        )

    def correct(self, result: UpdateResult, measurements: MeasurementSet) -> None:
        """`measurements` are from `measurements_for`."""
        elapsed_s, self.since_update_s = self.since_update_s, 0.0
        predicted = self.states
        self.states, self.covariances, self.last_update = result.states, result.covariances, result
        self.quality, self.llr = result.quality, result.llrs.item(0)
        selection, life_cycle = self.settings.selection, self.class_settings.life_cycle
        quality, weight = result.quality, sample_weight(self.speed_mps, elapsed_s)
        self.contour_history += (
            weight * quality.total_support**2 * (quality.support > selection.clean_support)
        )
        memory_s = min(self.age_s + elapsed_s, selection.llr_memory_s)
        seen = min(quality.visible + quality.total_support, 1.0) * measurements.cues.silhouette_weight
        rate = weight * max(seen, bool(measurements.cues.sightings)) * elapsed_s / max(memory_s, 1e-3)
        _blend(self.mean_llrs, result.llrs, min(rate, 1.0))
        self.reliability.count_silhouette(quality, elapsed_s, measurements.settings.reliability)
        self.existence.count_silhouette(
            result, elapsed_s, self.reliability, measurements.reliabilities, life_cycle
        )
        if self.states.item(0, LENGTH) < ON_FOOT_M and not self.rest:
            self._follow_drift(complex(*(self.state[POSITION] - predicted[0, POSITION])), elapsed_s)
        if self.existence.sightings and self.travel_m < -life_cycle.max_reversing_m:
            self._turn_around()
        self.confirmed |= self.existence.log_odds >= life_cycle.confirm_log_odds and (
            self.travel_m >= life_cycle.confirm_travel_m
            or self.existence.sightings >= life_cycle.confirm_sightings
        )
        self._prune()

    def add_hypotheses(self, shapes: Integers, states: Floats, covariances: Floats, log_odds: Floats) -> None:
        """Take in other hypotheses, given their log odds against the leader."""
        mean_llrs = self.log_odds[0] + log_odds - self.log_priors(shapes, states)
        states[:, HEADING] -= math.tau * np.round((states[:, HEADING] - self.state[HEADING]) / math.tau)
        self.shapes = np.concatenate([self.shapes, shapes])
        self.states = np.concatenate([self.states, states])
        self.covariances = np.concatenate([self.covariances, covariances])
        self.mean_llrs = np.concatenate([self.mean_llrs, mean_llrs])
        self._prune()

    def restart(self, fit: BoxFit, *, resting: bool) -> None:
        """Replace all hypotheses by those that a box gives."""
        self.shapes, self.states, self.covariances, self.mean_llrs = fit[:4]
        self._prune()
        boxes = self.rest.boxes if self.rest else {}
        self.rest = Rest(place_m=self.state[POSITION].copy(), boxes=boxes) if resting else None
        self.travel_m = 0.0
        self.next_selection_s = (
            self.settings.selection.standing_interval_s if resting else self.settings.selection.interval_s
        )

    def hypotheses(self, cameras: int) -> Hypotheses:
        log_odds, result = self.log_odds.tolist(), self.last_update
        odds = [math.exp(value - max(log_odds)) for value in log_odds]
        weights, llrs = (result.camera_weights, result.camera_llrs) if result else np.zeros((2, cameras))
        pairs = zip(weights.tolist(), llrs.tolist(), strict=True)
        return Hypotheses(
            vehicle_id=self.vehicle_id,
            confirmed=bool(self.confirmed),
            shapes=self.shapes.astype(np.int32),
            probabilities=np.array([value / sum(odds) for value in odds]),
            states=self.states.copy(),
            covariances=self.covariances.copy(),
            particles=result.particles if result else NO_PARTICLES,
            camera_weights=weights,
            camera_likelihoods=np.array(
                [(weight > 0) * _logistic(llr / LIKELIHOOD_SCALE) for weight, llr in pairs]
            ),
            support=self.quality.total_support,
            existence=_logistic(self.existence.log_odds),
            visible_ratios=result.visible_ratios if result else np.zeros(cameras),
        )

    def _follow_drift(self, moved_m: complex, elapsed_s: float) -> None:
        """A person who stands may walk off in any direction, which a linearised heading cannot find."""
        self.drift_mps += (moved_m - self.drift_mps * elapsed_s) / max(_DRIFT_MEMORY_S, elapsed_s)
        if abs(self.speed_mps) < _STROLLING_MPS and abs(self.drift_mps) > _DRIFT_MPS:
            velocity = velocity_mps(self.state) + self.drift_mps
            turn_rad = math.remainder(cmath.phase(velocity) - self.state[HEADING], math.pi)
            self.states = self.states.copy()
            self.states[:, HEADING] += turn_rad
            self.states[:, SPEED] = (velocity / cmath.rect(1, self.state[HEADING])).real
            self.drift_mps = 0j

    def _turn_around(self) -> None:
        """A box does not tell front from rear. A track that has gone mostly backward faces the other way."""
        signs = np.ones(STATE_SIZE)
        signs[[SPEED, CURVATURE, BEND]] = -1
        self.states, self.covariances = self.states * signs, self.covariances * np.outer(signs, signs)
        self.states[:, HEADING] += math.pi
        self.travel_m = -self.travel_m

    def _count_class(self, sighting: Sighting, look_weight: float) -> None:
        """Sure boxes count most."""
        weight = look_weight * sighting.score * sighting.overlap
        self.class_looks += weight
        llrs = class_log_likelihoods(self.catalogue.solids, sighting.class_scores)
        self.class_llrs += (llrs - self.class_llrs) * (weight / max(self.class_looks, 1e-9))

    def _prune(self) -> None:
        """Keep the best hypothesis of each of the likeliest shapes, in order."""
        if len(self.shapes) == 1:
            return
        log_odds, shapes, limits = self.log_odds.tolist(), self.shapes.tolist(), self.settings.selection
        best: dict[int, int] = {}
        for row in sorted(range(len(log_odds)), key=log_odds.__getitem__, reverse=True):
            if log_odds[row] > max(log_odds) - limits.prune_log_odds or not best:
                best.setdefault(shapes[row], row)
        rows = list(best.values())[: limits.max_shapes]
        if rows != list(range(len(log_odds))):
            kept = np.array(rows)
            self.shapes, self.states = self.shapes[kept], self.states.take(kept, axis=0)
            self.covariances, self.mean_llrs = self.covariances.take(kept, axis=0), self.mean_llrs[kept]


def predict(tracks: Sequence[Track], elapsed_s: float) -> None:
    """Move tracks, which share their catalogue and their settings, on in time."""
    if moving := [track for track in tracks if not track.rest]:
        catalogue, settings = moving[0].catalogue, moving[0].settings
        shapes = np.concatenate([track.shapes for track in moving])
        states, covariances = kalman_predict(
            np.concatenate([track.states for track in moving]),
            np.concatenate([track.covariances for track in moving]),
            elapsed_s,
            process_noises(catalogue, settings)[shapes],
        )
        forgotten = 1 - np.exp(abs(states[:, SPEED, None]) * (-elapsed_s / settings.selection.size_memory_m))
        variances = covariances.reshape(len(shapes), -1)[:, :: STATE_SIZE + 1]
        variances[:, SIZE] += forgotten * catalogue.sizes_sd_m[shapes] ** 2
        end = 0
        for track in moving:
            start, end = end, end + len(track.shapes)
            track.states, track.covariances = states[start:end], covariances[start:end]
    for track in tracks:
        track.advance(elapsed_s)


@functools.lru_cache(maxsize=8)
def _settings_by_shape(catalogue: Catalogue, settings: TrackerSettings) -> Sequence[TrackerSettings]:
    return [settings.of_class(shape.vehicle_class) for shape in catalogue.shapes]


@compiled
def _log_priors(shapes: Integers, states: Floats, priors: Floats, class_llrs: Floats, looks: float) -> Floats:
    log_priors = shape_log_priors(shapes, states, priors)
    for k in range(len(shapes)):
        log_priors[k] += looks * class_llrs[shapes[k]]
    return log_priors


@compiled
def _blend(mean_llrs: Floats, llrs: Floats, rate: float) -> None:
    """Move each mean toward its LLR, both taken against the leader's."""
    for k in range(1, len(llrs)):
        mean_llrs[k] += rate * (llrs[k] - llrs[0] + mean_llrs[0] - mean_llrs[k])


def _logistic(log_odds: float) -> float:
    return (1 + math.tanh(log_odds / 2)) / 2


def traffic_of(tracks: Iterable[Track], measurements: MeasurementSet) -> Traffic:
    """The leading hypotheses of some tracks."""
    tracks = list(tracks)
    return Traffic(
        time_s=measurements.time_s,
        shapes=np.array([track.shapes.item(0) for track in tracks], np.int64),
        states=np.array([track.states[0] for track in tracks]).reshape(-1, STATE_SIZE),
        shadow=measurements.shadow,
    )
