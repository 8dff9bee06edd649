"""The probability that a track is a road user, as log odds, by which it is confirmed and deleted.

It is a sequential probability ratio test. A silhouette adds to it at a steady rate, or takes from it while
it lies on bare road. A box adds to it by its score. Flow that moves with a track adds to it too, if the track
has had boxes. A look that finds nothing adds log(1 - P), where P is the probability of detection for a road
user that is shown so plainly. The log odds are capped, so that a long past cannot outweigh the present.
"""

import math
from collections.abc import Sequence

from vtrack.core.arrays import Floats
from vtrack.core.detections import Reliability
from vtrack.core.exchange import SPEED
from vtrack.tracking.kalman import position_sd_m
from vtrack.tracking.likelihood.multi_view import UNSEEN
from vtrack.tracking.reliability import Look, TrackReliability, ramp
from vtrack.tracking.settings import LifeCycleSettings
from vtrack.tracking.update import UpdateResult, sample_weight


class Existence:
    def __init__(self, log_odds: float) -> None:
        self.log_odds = log_odds
        self.coast_s = 0.0  # for how long the frames have shown nothing of it
        self.sightings = 0.0  # independent ones
        self.doubt = 0.0  # how far the log odds are below their highest

    def count_looks(
        self,
        looks: Sequence[Look],
        track: TrackReliability,
        cameras: Sequence[Reliability],
        speed_mps: float,
        limits: LifeCycleSettings,
    ) -> None:
        standing, change = abs(speed_mps) < limits.standing_mps, 0.0
        for index, sighting, exposure in looks:
            if sighting:
                change += sighting.overlap * (limits.box_log_odds + limits.score_log_odds * sighting.score)
            else:
                # A detector's misses repeat, so one that often misses this track says less.
                camera = cameras[index]
                probability = camera.detection_probability * exposure * (0.5 + 0.4 * track.box_share.value)
                unexplained = 1 - track.fit.value * camera.foreground
                change += (
                    math.log(1 - probability) * unexplained * (limits.standing_miss_share if standing else 1)
                )
        if track.sightings:
            self.coast_s = 0.0
            self.sightings += track.look_weight
        self._add(track.look_weight * change, limits)

    def count_silhouette(
        self,
        result: UpdateResult,
        elapsed_s: float,
        track: TrackReliability,
        cameras: Sequence[Reliability],
        limits: LifeCycleSettings,
    ) -> None:
        quality, speed_mps = result.quality, result.states.item(0, SPEED)
        # A vehicle that stands may stay hidden for longer.
        hidden_s = elapsed_s * max(sample_weight(speed_mps, elapsed_s), limits.standing_coast_share)
        # Foreground is no sign of a road user whose outline it has never had.
        unseen = quality.exclusive < UNSEEN or (self.sightings and track.fit.value < limits.seen_min_fit)
        carried = bool(self.sightings) and result.carried
        self.coast_s = self.coast_s + hidden_s if unseen and not carried and not track.sightings else 0.0
        # One that has boxes may be in the background if it stands, or if it has had no foreground all along.
        standing = abs(speed_mps) < limits.standing_mps and self.sightings >= limits.confirm_sightings
        weight = 0.0 if standing else ramp(track.boxed_fill.value, limits.foreground_fill)
        against_flow = result.contradicted and quality.support < limits.miss_max_support
        if (
            quality.fill < limits.miss_max_fill or against_flow
        ) and quality.visible > limits.miss_min_visible:
            rate = 0.0 if track.sightings else -limits.miss_rate_per_s * weight
        else:
            foreground = max(camera.foreground for camera in cameras)
            rate = limits.hit_rate_per_s * foreground * max(track.fit.value, not self.sightings)
        self._add((rate + limits.flow_rate_per_s * carried) * elapsed_s, limits)

    def expired(self, speed_mps: float, covariance: Floats, limits: LifeCycleSettings) -> bool:
        return (
            self.log_odds < 0
            or self.coast_s > limits.max_coast_s
            or self.coast_s * abs(speed_mps) > limits.max_coast_m
            or position_sd_m(covariance) > limits.max_position_sd_m
        )

    def _add(self, change: float, limits: LifeCycleSettings) -> None:
        self.log_odds = min(self.log_odds + change, limits.max_log_odds)
        self.doubt = max(self.doubt - change, 0.0)
