"""Track initiation from detections that no track claims.

A box starts a track once it is sure enough, alone or with those that recur in its place, and once some shape
of a plausible size fits it on the road. Its motion comes from the flow within it, or else from the boxes
before it. With neither, the track starts at rest.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import HEIGHT, LENGTH, POSITION
from vtrack.geometry.domain import Domain
from vtrack.geometry.footprint import footprints_overlap
from vtrack.geometry.picture_boxes import areas, overlaps, shared_areas
from vtrack.geometry.shapes import ON_FOOT_M
from vtrack.tracking.association import uncertainties
from vtrack.tracking.box_assignment import BoxAssignment, assign_boxes
from vtrack.tracking.box_fit import BoxFit, places_of
from vtrack.tracking.box_occlusion import any_at_foot
from vtrack.tracking.likelihood.boxes import TRUNCATED, Sighting
from vtrack.tracking.likelihood.flow import hit_distances
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.likelihood.spacing import could_hide
from vtrack.tracking.proposals import PROPOSAL_HEIGHT_M
from vtrack.tracking.rest import BoxPoser, box_velocity_mps
from vtrack.tracking.searches import Searches
from vtrack.tracking.settings import BoxInitiationSettings
from vtrack.tracking.track import Birth, Track, traffic_of

_HEIGHT_M = np.array([2 * PROPOSAL_HEIGHT_M])


@dataclass(kw_only=True)
class _Candidate:
    """A box that has started no track."""

    box: Floats
    place_m: Floats
    time_s: float
    total_score: float  # with those before it
    retry_s: float  # when it may be fitted again


class BoxInitiator:
    def __init__(self, poser: BoxPoser, domain: Domain, settings: BoxInitiationSettings) -> None:
        self._poser, self._domain, self._settings = poser, domain, settings
        self._candidates: dict[str, list[_Candidate]] = {}
        self._looked_s: dict[str, float] = {}

    def initiate(
        self, tracks: Sequence[Track], measurements: MeasurementSet, elapsed_s: float
    ) -> Iterator[Birth]:
        searched = [
            (name, camera)
            for name, camera in zip(measurements.camera_names, measurements.cameras, strict=True)
            if len(camera.searched)
        ]
        for name, camera in searched:
            self._forget(name, camera.time_s)
        if not any(len(camera.boxes) for _, camera in searched):
            return
        traffic, (spreads, priorities) = traffic_of(tracks, measurements), uncertainties(tracks)
        for name, camera in searched:
            assignment = assign_boxes(
                Searches.of(camera), measurements.solids, traffic, spreads, priorities, -1
            )
            for birth in self._births(name, camera, assignment, measurements, traffic):
                yield birth
                traffic = traffic.with_vehicle(birth.shapes[0], birth.states[0])
                spreads, priorities = np.concatenate([spreads, np.eye(2)[None]]), np.append(priorities, 1.0)

    def _forget(self, name: str, time_s: float) -> None:
        """At a camera's look, drop its old candidates. Those of its last look stay, whenever that was."""
        waited_s = abs(time_s - self._looked_s.get(name, time_s))
        limit_s, self._looked_s[name] = max(self._settings.candidate_memory_s, waited_s), time_s
        self._candidates[name] = [
            c for c in self._candidates.get(name, []) if abs(time_s - c.time_s) <= limit_s
        ]

    def _births(
        self,
        name: str,
        camera: CameraMeasurement,
        assignment: BoxAssignment,
        measurements: MeasurementSet,
        traffic: Traffic,
    ) -> Iterator[Birth]:
        """From one camera's unclaimed boxes, the surest first. The rest become its candidates."""
        free = np.argsort(-camera.class_scores.max(axis=1))
        free = free[(free[:, None] != assignment.picks).all(axis=1)]
        if not len(free):
            return
        claimed, boxes = camera.boxes[assignment.picks[assignment.picks >= 0]], camera.boxes[free]
        places_m = places_of(self._poser.camera_of(camera, measurements), boxes, _HEIGHT_M)
        earlier, present, continued = self._candidates[name], [], set()
        recurring = overlaps(boxes, np.array([c.box for c in earlier]).reshape(-1, 4))
        for row, (place_m,), shared in zip(free.tolist(), places_m, recurring, strict=True):
            if math.isnan(place_m[0]):
                continue
            box, time_s = camera.boxes[row], camera.time_s
            sighting = Sighting(camera, box, assignment.openness[row], camera.class_scores[row], 1.0)
            candidate = _Candidate(
                box=box, place_m=place_m, time_s=time_s, total_score=sighting.score, retry_s=time_s
            )
            before, overlap = None, float(shared.max(initial=0))
            if overlap > self._settings.recurring_iou:
                before = earlier[column := int(shared.argmax())]
                candidate.total_score += self._settings.score_decay * before.total_score
                candidate.retry_s, recurring[:, column] = before.retry_s, 0.0
                continued.add(column)
            if birth := self._examined(sighting, candidate, before, overlap, claimed, measurements, traffic):
                yield birth
                traffic = traffic.with_vehicle(birth.shapes[0], birth.states[0])
                claimed = np.vstack([claimed, box])
            else:
                present.append(candidate)
        self._candidates[name] = present + [c for column, c in enumerate(earlier) if column not in continued]

    def _examined(
        self,
        sighting: Sighting,
        candidate: _Candidate,
        before: _Candidate | None,
        overlap: float,
        claimed: Floats,
        measurements: MeasurementSet,
        traffic: Traffic,
    ) -> Birth | None:
        """`before` is the candidate that the box continues, with this overlap."""
        settings, box, time_s = self._settings, sighting.box, sighting.camera.time_s
        if candidate.total_score < settings.moving_score or time_s < candidate.retry_s:
            return None
        # Almost anything fits a box that the border cuts, so only its score speaks for it.
        if (sighting.openness >= TRUNCATED).any() and sighting.score < settings.truncated_min_score:
            return None
        velocity_mps = box_velocity_mps(sighting.camera, box, PROPOSAL_HEIGHT_M)
        if velocity_mps is None and before and overlap < settings.standing_iou and time_s > before.time_s:
            velocity_mps = (candidate.place_m - before.place_m) / (time_s - before.time_s)
        moving = (
            velocity_mps is not None
            and settings.min_speed_mps < np.hypot(*velocity_mps) < settings.max_speed_mps
        )
        if not moving and (before is None or candidate.total_score < settings.standing_score):
            return None
        # A car and the bus whose box has taken it in must not keep each other from starting.
        small, large = any_at_foot(box[None], claimed), any_at_foot(claimed, box[None])
        if not moving and (small or large):
            clear = could_hide(traffic.states, settings.car_length_m) != small
            traffic = traffic._replace(shapes=traffic.shapes[clear], states=traffic.states[clear])
            claimed = claimed[:0]
        if moving:
            assert velocity_mps is not None
            fit = self._poser.moving(sighting, measurements, traffic, velocity_mps)
        else:
            fit = self._poser.at_rest(sighting, measurements, traffic)
        # A box within another's, whose shape would stand behind that road user, is often a part of it.
        within = (shared_areas(box[None], claimed) / areas(box[None])).max(initial=0) > settings.part_share
        needed = settings.part_factor * (settings.moving_score if moving else settings.standing_score)
        part = (
            fit
            and within
            and candidate.total_score < needed
            and _is_behind(fit, sighting, measurements, traffic)
        )
        if fit and not part and self._is_plausible(fit, measurements, traffic):
            # A person's motion model allows for any heading.
            return Birth.from_box(fit, sighting, resting=not moving and fit.states[0, LENGTH] > ON_FOOT_M)
        candidate.retry_s = time_s + (settings.moving_retry_s if moving else settings.standing_retry_s)
        return None

    def _is_plausible(self, fit: BoxFit, measurements: MeasurementSet, traffic: Traffic) -> bool:
        shapes, states = fit.shapes[:1], fit.states[:1]
        return bool(
            fit.llrs[0] > self._settings.min_llr
            and self._domain.admits(states[:, POSITION])[0]
            and not footprints_overlap(
                measurements.solids, shapes, states, traffic.shapes, traffic.states
            ).any()
        )


def _is_behind(fit: BoxFit, sighting: Sighting, measurements: MeasurementSet, traffic: Traffic) -> bool:
    """Whether another road user is in the line of sight to the middle of the fitted shape."""
    state = fit.states[0]
    eye_m = sighting.camera.eye_over(state[POSITION])
    ray = (np.append(state[POSITION], state[HEIGHT] / 2) - eye_m)[None]
    others = zip(traffic.shapes.tolist(), traffic.states, strict=True)
    return any(hit_distances(measurements.solids, shape, other, eye_m, ray)[0] < 1 for shape, other in others)
