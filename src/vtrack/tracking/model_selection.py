"""Model selection and track merging.

From time to time, every shape is fitted in a track's place, and the good ones join its hypotheses. A long
vehicle is often first taken for several short ones, so the search is repeated without the neighbours that
travel with the track. They are merged when, twice in a row,

    LLR(long) + log prior - penalty  >  sum over the parts of (LLR + log prior - penalty + contour history).
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers, compiled
from vtrack.core.exchange import HEADING, HEIGHT, LENGTH, POSITION, SIZE, SPEED, WIDTH, X, Y
from vtrack.geometry.footprint import overlap_m
from vtrack.tracking.likelihood.boxes import BoxCue, box_log_likelihoods
from vtrack.tracking.likelihood.multi_view import Cues, MeasurementSet, MultiViewLikelihood, llrs
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.pose_search import (
    FINE_MARGIN_M,
    FINE_PX_PER_M,
    PoseSearch,
    SearchResult,
    shift_in_body_frame,
)
from vtrack.tracking.rest import BoxPoser
from vtrack.tracking.settings import ModelSelectionSettings
from vtrack.tracking.track import Track, traffic_of
from vtrack.tracking.update import envelope

_SEARCHED_LENGTH_M, _SEARCHED_HEIGHT_M = 12.0, 2.5


class ModelSelector:
    def __init__(self, poser: BoxPoser, settings: ModelSelectionSettings, rng: np.random.Generator) -> None:
        self._poser, self._settings, self._rng = poser, settings, rng

    def select(self, tracks: Sequence[Track], measurements: MeasurementSet) -> list[Track]:
        """Try other shapes for the tracks that are due. Gives the tracks that were not merged away."""
        remaining = list(tracks)
        for track in tracks:
            if track.next_selection_s <= 0 and not track.since_update_s and track in remaining:
                own = track.measurements_for(measurements)
                on_box = own.cues.silhouette_weight < self._settings.min_silhouette_weight
                # A track at rest is left to `rest.py`, which also tries other headings.
                if track.rest or (on_box and not own.cues.sightings):
                    continue
                others, shape = [other for other in remaining if other is not track], track.shape
                if on_box:
                    self._try_shapes_on_box(track, others, own)
                elif parts := self._select(track, others, own):
                    track.confirmed |= any(part.confirmed for part in parts)
                    remaining = [other for other in remaining if other not in parts]
                self._back_off(track, shape)
        return remaining

    def _back_off(self, track: Track, earlier_shape: int) -> None:
        """Wait longer for the next search of a moving track, if the last ones have shown nothing new."""
        settings, shapes, visible = self._settings, track.catalogue.shapes, track.quality.visible
        idle = (
            shapes[track.shape].vehicle_class == shapes[earlier_shape].vehicle_class
            and settings.min_visible <= visible < track.searched_visible + settings.fresh_visible
            and not track.merge_votes
        )
        track.idle_searches = track.idle_searches + 1 if idle else 0
        track.searched_visible = track.searched_visible if idle else visible
        if abs(track.speed_mps) > settings.standing_mps:
            growth = 1 + settings.interval_growth * track.idle_searches
            track.next_selection_s *= min(growth, settings.max_interval_growth)

    def _try_shapes_on_box(self, track: Track, others: Sequence[Track], measurements: MeasurementSet) -> None:
        settings, state = self._settings, track.state
        track.next_selection_s = (
            settings.interval_s if abs(state[SPEED]) > settings.standing_mps else settings.standing_interval_s
        )
        sighting = max(measurements.cues.sightings, key=lambda sighting: sighting.score)
        if fit := self._poser.along(
            sighting, measurements, traffic_of(others, measurements), state, track.covariances[0]
        ):
            cue = BoxCue.of([sighting], measurements.time_s)
            present = (
                box_log_likelihoods(cue, measurements.solids, track.shapes[:1], track.states[:1])
                + track.log_priors(track.shapes, track.states)[0]
            )
            log_odds = settings.single_frame_weight * (
                fit.llrs + track.log_priors(fit.shapes, fit.states) - present
            )
            # One box is no better a guide to the leading shape's pose than the track's past.
            new = fit.shapes != track.shape
            track.add_hypotheses(
                fit.shapes[new],
                fit.states[new],
                fit.covariances[new],
                log_odds[new] - settings.newcomer_penalty,
            )

    def _select(self, track: Track, others: Sequence[Track], measurements: MeasurementSet) -> list[Track]:
        """Gives the tracks that turned out to be parts of this one."""
        settings, quality = self._settings, track.quality
        certain = quality.support > settings.certain_support and quality.visible > settings.certain_visible
        if abs(track.state[SPEED]) > settings.standing_mps:
            track.next_selection_s = settings.certain_interval_s if certain else settings.interval_s
        else:
            track.next_selection_s = settings.standing_interval_s
        if quality.visible < settings.min_visible:
            return []
        traffic = traffic_of(others, measurements)
        self._try_all_shapes(track, traffic, measurements)
        companions = [
            other
            for other in compress(others, _travel_together(track.state, traffic.states).tolist())
            if min(t.reliability.box_strength.value for t in (track, other)) < settings.merge_max_box_strength
            and _overlap_m(track, other) > -settings.merge_max_gap_m
        ]
        measurements = measurements._replace(cues=Cues())
        merger = self._merger(track, companions, others, measurements) if companions and not certain else None
        track.merge_votes = track.merge_votes + 1 if merger else 0
        if merger is None:
            return []
        found, parts = merger
        track.next_selection_s = settings.merging_interval_s
        if track.merge_votes < settings.merge_votes:
            return []
        lead = np.array([settings.merge_log_odds])
        track.add_hypotheses(found.shapes[:1], found.states[:1], found.covariances[:1], lead)
        return parts

    def _try_all_shapes(self, track: Track, others: Traffic, measurements: MeasurementSet) -> None:
        shapes = np.arange(len(track.catalogue.shapes))
        if measurements.settings.smoothing.keeps_filtered_path and track.reliability.box_share.value:
            shapes = shapes[shapes != track.shape]  # the search would find a neighbour in the group
        if found := self._search(track, others, shapes, measurements):
            llr = llrs(found.likelihood, track.shapes[:1], track.states[:1])[0][0]
            present = llr + track.log_priors(track.shapes, track.states)[0]
            weight = self._settings.single_frame_weight * min(found.quality.total_support / 0.5, 1.0)
            log_odds = (
                weight * (found.llrs + track.log_priors(found.shapes, found.states) - present)
                - self._settings.newcomer_penalty
            )
            track.add_hypotheses(found.shapes, found.states, found.covariances, log_odds)

    def _search(
        self, track: Track, others: Traffic, shapes: Integers, measurements: MeasurementSet
    ) -> SearchResult | None:
        """The guesses keep any corner of the track, and may slide along the line of sight."""
        state, sizes_m, count = track.state, track.catalogue.sizes_m[shapes], self._settings.guesses_per_shape
        eyes_m = (camera.eye_over(state[POSITION]) for camera in measurements.cameras)
        eye_m = min(eyes_m, key=lambda eye_m: math.dist(eye_m[:2], state[POSITION]))
        along, across, up = self._rng.uniform(-0.65, 0.65, (3, len(shapes), count)).clip(-0.5, 0.5)
        guesses = np.tile(state, (len(shapes), count, 1))
        guesses[..., SIZE] = sizes_m[:, None]
        rise_m = (sizes_m[:, 2:] - state[HEIGHT]) * np.maximum(2 * up, 0)
        scales = np.clip(1 - rise_m / eye_m[2], 0.5, 1.5)
        guesses[..., POSITION] = eye_m[:2] + scales[..., None] * (state[POSITION] - eye_m[:2])
        guesses[..., SPEED] *= scales
        shift_in_body_frame(
            guesses, along * (sizes_m[:, :1] - state[LENGTH]), across * (sizes_m[:, 1:2] - state[WIDTH])
        )
        box = state.copy()
        box[LENGTH], box[HEIGHT] = max(box[LENGTH], _SEARCHED_LENGTH_M), max(box[HEIGHT], _SEARCHED_HEIGHT_M)
        search = PoseSearch(measurements, track.catalogue, others, self._rng)
        return search.run(shapes, guesses, box, eye_m, self._settings.heading_sd_rad)

    def _merger(
        self, track: Track, companions: Sequence[Track], others: Sequence[Track], measurements: MeasurementSet
    ) -> tuple[SearchResult, list[Track]] | None:
        """One vehicle that explains more than the track and some of its companions together, if any."""
        settings = self._settings
        larger = np.flatnonzero(track.catalogue.sizes_m[:, 0] > 0.8 * track.state[LENGTH])
        strangers = traffic_of((other for other in others if other not in companions), measurements)
        found = self._search(track, strangers, larger, measurements)
        if (
            found is None
            or found.quality.support < settings.merge_min_support
            or _overlap_m(found, track) < 0
        ):
            return None
        parts = [other for other in companions if _overlap_m(found, other) > settings.merge_min_overlap_m]
        if not parts:
            return None
        rest = [other for other in others if other not in parts]
        group = [track, *parts]
        box = envelope(np.array([found.states[0], *(member.state for member in group)]))
        group.sort(key=lambda member: -member.llr)

        def log_odds(vehicle: SearchResult | Track, among: Sequence[Track]) -> float:
            shapes, states, traffic = vehicle.shapes[:1], vehicle.states[:1], traffic_of(among, measurements)
            likelihood = MultiViewLikelihood.of(
                measurements, traffic, box, FINE_MARGIN_M, FINE_PX_PER_M, states[0]
            )
            prior = track.catalogue.log_priors(shapes, states)[0]
            return float(llrs(likelihood, shapes, states)[0][0] + prior - settings.vehicle_penalty)

        apart = sum(log_odds(member, [*rest, *group[:k]]) for k, member in enumerate(group))
        apart += sum(part.score - part.llr for part in parts)
        return (found, parts) if log_odds(found, rest) > apart else None


def _overlap_m(first: SearchResult | Track, second: Track) -> float:
    solids = second.catalogue.solids
    return overlap_m(solids, first.shapes[0], first.states[0], second.shapes[0], second.states[0])


@compiled
def _travel_together(state: Floats, others: Floats) -> Flags:
    """Which others are near enough to a track, and move enough like it, to be one long vehicle with it."""
    cosine, sine = math.cos(state[HEADING]), math.sin(state[HEADING])
    together = np.empty(len(others), np.bool_)
    for k in range(len(others)):
        dx, dy = others[k, X] - state[X], others[k, Y] - state[Y]
        along, across = abs(dx * cosine + dy * sine), abs(dy * cosine - dx * sine)
        alike = math.cos(others[k, HEADING] - state[HEADING]) > 0.75
        alike &= abs(others[k, SPEED] - state[SPEED]) < 0.7 + 0.25 * abs(state[SPEED])
        together[k] = alike and along < 13 and across < 2.5 + 0.1 * along
    return together
