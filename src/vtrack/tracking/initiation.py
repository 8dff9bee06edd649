"""Track initiation from optical flow: moving foreground on no track is searched with every shape."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from vtrack.core.arrays import Floats, compiled
from vtrack.core.exchange import HEADING, POSITION, SIZE, SPEED, STATE_SIZE
from vtrack.geometry.domain import Domain
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.pose_search import PoseSearch, SearchResult, shift_in_body_frame
from vtrack.tracking.proposals import (
    MIN_POINTS,
    PLACE,
    PROPOSAL_HEIGHT_M,
    VELOCITY,
    apart_m,
    flow_proposals,
    is_moving,
    moving_points,
    unexplained,
)
from vtrack.tracking.settings import InitiationSettings
from vtrack.tracking.track import Birth, Track, traffic_of

_SEARCHED_SIZE_M = 9.0, 2.5, 2.5  # of the box around a proposal that is examined
# An attempt is a proposal that has been searched, with when that was and for how long it is left alone.
_TIME, _PAUSE, _ATTEMPT_COLUMNS = 4, 5, 6


class Initiator(Protocol):
    def initiate(
        self, tracks: Sequence[Track], measurements: MeasurementSet, elapsed_s: float
    ) -> Iterator[Birth]:
        """Road users that none of the tracks accounts for. Each becomes a tentative track."""


class FlowInitiator:
    """Searches a few proposals at each step."""

    def __init__(
        self, catalogue: Catalogue, domain: Domain, settings: InitiationSettings, rng: np.random.Generator
    ) -> None:
        self._catalogue, self._domain, self._settings, self._rng = catalogue, domain, settings, rng
        self._attempts = np.empty((0, _ATTEMPT_COLUMNS))

    def initiate(
        self, tracks: Sequence[Track], measurements: MeasurementSet, elapsed_s: float
    ) -> Iterator[Birth]:
        cameras = [
            camera._replace(flow_rays=camera.flow_rays.compress(is_moving(camera), axis=0))
            for camera in measurements.cameras
            if camera.flow_interval_s > 0 and len(camera.flow_rays) >= MIN_POINTS
        ]
        if not cameras:
            return
        settings, time_s, traffic = self._settings, measurements.time_s, traffic_of(tracks, measurements)
        searches = math.ceil(settings.searches_per_s * elapsed_s - 1e-6)
        attempts = self._attempts
        self._attempts = attempts[time_s < attempts[:, _TIME] + attempts[:, _PAUSE] + settings.retry_s]
        proposals = self._proposals(cameras, traffic)
        while proposals and searches > 0:
            proposal, eye_m = proposals.pop()
            paused_s = _longest_pause_s(self._attempts, proposal, time_s, eye_m, settings.same_place_m)
            if math.isinf(paused_s):
                continue
            searches -= 1
            found = self._search(measurements, traffic, proposal, eye_m)
            if found and self._is_convincing(found):
                yield Birth(found.shapes, found.states, found.covariances, found.llrs, found.quality)
                traffic = traffic.with_vehicle(found.shapes[0], found.states[0])
                proposals = self._proposals(cameras, traffic)
            pause_s = min(settings.retry_growth * paused_s or settings.retry_s, settings.max_retry_s)
            self._attempts = np.vstack([self._attempts, (*proposal[:_TIME], time_s, pause_s)])

    def _proposals(
        self, cameras: Sequence[CameraMeasurement], traffic: Traffic
    ) -> list[tuple[Floats, Floats]]:
        """Each with its camera's position. The nearest, which nothing hides, comes last."""
        proposals = []
        for camera in cameras:
            points = moving_points(camera, unexplained(camera, self._catalogue.solids, traffic))
            if len(points) >= MIN_POINTS and len(
                groups := flow_proposals(points, camera.position_m, camera.ground)
            ):
                proposals += [
                    (row, camera.eye_over(row[PLACE]))
                    for row in groups[self._domain.admits(groups[:, PLACE])]
                ]
        return sorted(proposals, key=lambda pair: -math.dist(pair[0][PLACE], pair[1][:2]))

    def _search(
        self, measurements: MeasurementSet, traffic: Traffic, proposal: Floats, eye_m: Floats
    ) -> SearchResult | None:
        """Try every shape, with the proposal at any place on it."""
        sizes_m, count = self._catalogue.sizes_m, self._settings.guesses_per_shape
        up, along, across = self._rng.random((3, len(sizes_m), count))
        heights_m = np.minimum((0.1 + 0.75 * up) * sizes_m[:, 2:], 0.7 * eye_m[2])
        # A point that is higher up the same ray is nearer, and slower, by this factor.
        scales = (eye_m[2] - heights_m) / (eye_m[2] - PROPOSAL_HEIGHT_M)
        east_mps, north_mps = proposal[VELOCITY]
        box = np.zeros(STATE_SIZE)
        box[POSITION], box[SIZE] = proposal[PLACE], _SEARCHED_SIZE_M
        box[HEADING], box[SPEED] = math.atan2(north_mps, east_mps), math.hypot(east_mps, north_mps)
        guesses = np.tile(box, (len(sizes_m), count, 1))
        guesses[..., POSITION] = eye_m[:2] + scales[..., None] * (proposal[PLACE] - eye_m[:2])
        guesses[..., SPEED] *= scales
        guesses[..., SIZE] = sizes_m[:, None]
        shift_in_body_frame(guesses, (along - 0.5) * sizes_m[:, :1], (across - 0.5) * sizes_m[:, 1:2])
        search = PoseSearch(measurements, self._catalogue, traffic, self._rng)
        return search.run(np.arange(len(sizes_m)), guesses, box, eye_m, self._settings.heading_sd_rad)

    def _is_convincing(self, found: SearchResult) -> bool:
        quality, limits = found.quality, self._settings
        return bool(
            quality.visible > limits.min_visible
            and quality.fill > limits.min_fill
            and quality.exclusive > limits.min_exclusive
            and quality.support > limits.min_support
            and quality.total_support > limits.min_total_support
            and found.llrs[0] > limits.min_llr
        )


@compiled
def _longest_pause_s(
    attempts: Floats, proposal: Floats, time_s: float, eye_m: Floats, same_place_m: float
) -> float:
    """Of the attempts that have moved to where a proposal is: 0 if none, and infinite while one lasts."""
    longest_s, moved_m = 0.0, np.empty(2)
    for k in range(len(attempts)):
        since_s, pause_s = time_s - attempts[k, _TIME], attempts[k, _PAUSE]
        for axis in range(2):
            moved_m[axis] = attempts[k, axis] + attempts[k, 2 + axis] * since_s
        if apart_m(proposal, moved_m, eye_m) < same_place_m:
            longest_s = max(longest_s, math.inf if since_s < pause_s else pause_s)
    return longest_s
