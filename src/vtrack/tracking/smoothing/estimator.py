"""The estimator stage: each vehicle's present state and, once it has left, its whole transit.

A track that ends is smoothed, linked with the tracklets that continue it, and held until its contemporaries
have ended too. It is then validated among them, and reported.
"""

import math

import numpy as np

from vtrack.core.exchange import (
    LENGTH,
    PARKED,
    POSITION,
    SPEED,
    STANDING,
    Estimates,
    FusedStep,
    Transit,
    Vehicle,
)
from vtrack.core.parameters import Parameters
from vtrack.geometry.shapes import Catalogue
from vtrack.site.model import Site
from vtrack.tracking.settings import DEFAULT_SETTINGS, STANDING_MPS, TrackerSettings
from vtrack.tracking.smoothing.history import History
from vtrack.tracking.smoothing.linking import MAX_GAP_S, fit_link_cost, is_final, linked
from vtrack.tracking.smoothing.standing import has_moved, held_still, is_parked
from vtrack.tracking.smoothing.towing import coupled, rigs_with
from vtrack.tracking.smoothing.track_smoother import SmoothedTrack, TrackSmoother
from vtrack.tracking.smoothing.transit import draft_transit, transit_of, vehicles_of
from vtrack.tracking.smoothing.validation import is_road_user, may_be_trailer, track_statistics
from vtrack.tracking.traffic_map import TrafficMap

_PRUNE_EVERY_S = 2.0
_WAITING_S = 5.0  # a track that has stood this long holds back only those that may be the same vehicle
_STILL_MEMORY_S = 200.0  # enough to tell, after a crash, that it is parked
_SAME_PLACE_M = 3.0
_PEOPLE = ("pedestrian", "bicycle")  # those that never move are posts and parked bicycles


class Estimator:
    """Takes the tracker's steps in time order."""

    def __init__(
        self,
        site: Site,
        catalogue: Catalogue,
        parameters: Parameters,
        settings: TrackerSettings = DEFAULT_SETTINGS,
    ) -> None:
        self._catalogue, self._gates, self._settings = catalogue, site.gates, settings
        self._domain = site.domain()
        self._history = History({camera.name: camera.camera for camera in site.cameras})
        self._smoother = TrackSmoother(self._history, self._domain, catalogue, parameters, settings)
        self._began_s: dict[int, float] = {}  # of the tracks that go on
        self._moved_s: dict[int, float] = {}  # when each of them last moved
        self._paths = TrafficMap(site.gates)
        self._time_s = math.nan
        self._confirmed: set[int] = set()
        self._held: list[SmoothedTrack] = []  # ended, but a track that goes on may be the same vehicle
        self._drafts: dict[SmoothedTrack, Transit | None] = {}  # of the held tracks
        self._successors: dict[SmoothedTrack, set[int]] = {}  # the open tracks that may continue each
        self._cameras = [camera.camera for camera in site.cameras]
        self._pruned_s = -math.inf

    def step(self, fused: FusedStep) -> Estimates:
        self._history.add(fused)
        present = {estimate.vehicle_id for estimate in fused.vehicles}
        for vehicle_id in [key for key in self._began_s if key not in present]:
            self._close(vehicle_id)
        for estimate in fused.vehicles:
            self._began_s.setdefault(estimate.vehicle_id, fused.time_s)
            if abs(estimate.states[0, SPEED]) > STANDING_MPS or estimate.vehicle_id not in self._moved_s:
                self._moved_s[estimate.vehicle_id] = fused.time_s
        if fused.time_s > self._time_s:
            self._paths.add((v.states[0] for v in fused.vehicles if v.confirmed), fused.time_s - self._time_s)
        self._time_s = fused.time_s
        self._confirmed |= {estimate.vehicle_id for estimate in fused.vehicles if estimate.confirmed}
        transits = self._report(self._final())
        if abs(fused.time_s - self._pruned_s) >= _PRUNE_EVERY_S:
            self._pruned_s = fused.time_s
            self._history.prune(self._starts_s())
        return Estimates(time_s=fused.time_s, vehicles=self.present(fused), transits=transits)

    def present(self, fused: FusedStep) -> tuple[Vehicle, ...]:
        """The vehicles of a step. It changes nothing, so another thread may be in `step`."""
        return vehicles_of(self._catalogue, fused)

    def finish(self) -> tuple[Transit, ...]:
        """End all tracks, and return the transits that no step has given."""
        for vehicle_id in list(self._began_s):
            self._close(vehicle_id)
        return self._report(list(self._held))

    @property
    def unsettled_s(self) -> dict[int, float]:
        """When each track began that may yet be part of a transit, by id.

        One that has never moved counts as recent, so that a parked car does not keep a crash log growing.
        """
        recent_s = self._time_s - _STILL_MEMORY_S
        still = (key for key, began_s in self._began_s.items() if began_s == self._moved_s[key] < recent_s)
        return self._starts_s() | dict.fromkeys(still, recent_s)

    def _starts_s(self) -> dict[int, float]:
        held_s = {key: float(track.fit.times_s[0]) for track in self._held for key in track.ids}
        return held_s | self._began_s

    def _final(self) -> list[SmoothedTrack]:
        """The held tracks that no other can continue any more."""
        moving_s = (s for key, s in self._began_s.items() if self._time_s - self._moved_s[key] < _WAITING_S)
        earliest_s, final = min(moving_s, default=math.inf), []
        for track in self._held:
            if is_final(track.ended_s, self._time_s, [earliest_s]):
                waiting_s = (self._began_s[key] for key in self._successors_of(track) if key in self._began_s)
                if is_final(track.ended_s, self._time_s, waiting_s):
                    final.append(track)
        return final

    def _successors_of(self, track: SmoothedTrack) -> set[int]:
        """Once the longest gap has passed there can be no new ones, so they are searched for only once."""
        if track not in self._successors:
            self._successors = {held: keys for held, keys in self._successors.items() if held in self._held}
            self._successors[track] = {key for key in self._began_s if self._may_continue(track, key)}
        return self._successors[track]

    def _may_continue(self, track: SmoothedTrack, vehicle_id: int) -> bool:
        """Whether an open track was near enough to the place where this one ended."""
        end, ended_s = track.fit.states[-1], track.ended_s
        steps = self._history.steps
        step = steps[min(self._history.index(max(ended_s, self._began_s[vehicle_id])), len(steps) - 1)]
        if vehicle_id not in step.estimates or step.time_s - ended_s > MAX_GAP_S:
            return False
        reach_m = _SAME_PLACE_M + end[LENGTH] / 2 + (abs(end[SPEED]) + 2) * (step.time_s - ended_s)
        return bool(math.dist(step.estimates[vehicle_id].states[0, POSITION], end[POSITION]) < reach_m)

    def _close(self, vehicle_id: int) -> None:
        del self._moved_s[vehicle_id]
        began_s = self._began_s.pop(vehicle_id)
        if vehicle_id not in self._confirmed:
            return
        self._confirmed.remove(vehicle_id)
        track = self._smoother.smooth(vehicle_id, began_s)
        self._history.remove(vehicle_id, began_s, math.inf)
        if track is None:
            return
        while self._held:
            costs = [fit_link_cost(self._catalogue.solids, held.fit, track.fit) for held in self._held]
            if min(costs) >= 1:
                break
            nearest = self._held.pop(int(np.argmin(costs)))
            self._unplace(nearest)
            track = linked(nearest, track, self._history, self._smoother)
        self._held.append(track)
        self._history.place(track.ids[0], track.fit.shape, track.fit.times_s, track.fit.states)

    def _unplace(self, track: SmoothedTrack) -> None:
        self._history.remove(track.ids[0], track.fit.times_s[0], track.fit.times_s[-1])

    def _report(self, due: list[SmoothedTrack]) -> tuple[Transit, ...]:
        if not due:
            return ()
        transits, undetected, valid = [], [], list[SmoothedTrack]()
        for track in sorted(self._with_partners(due), key=lambda track: -track.evidence):
            self._held.remove(track)
            weaker = [held.ids[0] for held in self._held if held.evidence < track.evidence]
            vehicle_class = self._catalogue.shapes[track.fit.shape].vehicle_class
            limits = self._settings.of_class(vehicle_class).validation
            moved = has_moved(track, limits)
            statistics = track_statistics(
                track, weaker, valid, self._history, self._smoother.measurements, limits.samples
            )
            if not is_road_user(statistics, limits, moved=moved) or (not moved and vehicle_class in _PEOPLE):
                self._unplace(track)
                if moved and may_be_trailer(statistics, limits):
                    undetected.append(draft_transit(track, self._catalogue, self._domain))
                continue
            valid.append(track)
            doubts = []
            if not moved:
                track = held_still(track)
                parked = is_parked(track.fit.states[0], statistics.duration_s, self._paths, limits)
                doubts.append(PARKED if parked else STANDING)
            transits.append(
                transit_of(track, statistics, limits, self._catalogue, self._domain, self._gates, doubts)
            )
        whole = coupled(list(filter(None, transits)), self._cameras, list(filter(None, undetected)))
        return tuple(sorted(whole, key=lambda transit: transit.vehicle_id))

    def _with_partners(self, due: list[SmoothedTrack]) -> list[SmoothedTrack]:
        """Add the held tracks that a due one tows or is towed by, as they must be reported together."""
        if len(due) == len(self._held):
            return due
        self._drafts = {
            track: self._drafts.get(track) or draft_transit(track, self._catalogue, self._domain)
            for track in self._held
        }
        tracks = {draft: track for track, draft in self._drafts.items() if draft}
        rigs = rigs_with(
            [draft for draft, track in tracks.items() if track in due], list(tracks), self._cameras
        )
        return list(dict.fromkeys([*due, *(tracks[draft] for draft in rigs)]))
