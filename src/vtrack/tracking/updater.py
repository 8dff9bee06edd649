"""Which tracks get a measurement update in a step. Skipping the certain ones saves most of the time."""

from collections.abc import Sequence

import numpy as np

from vtrack.tracking.association import Association, Competitors
from vtrack.tracking.kalman import position_sd_m
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.reliability import CameraReliabilities
from vtrack.tracking.track import Track
from vtrack.tracking.update import measurement_update


class Updater:
    def __init__(self, reliabilities: CameraReliabilities, rng: np.random.Generator) -> None:
        self._reliabilities, self._rng = reliabilities, rng
        self._last_cameras: Sequence[str] = []

    def update(
        self, associations: Sequence[Association], measurements: MeasurementSet, elapsed_s: float
    ) -> None:
        # A skipped track keeps its camera weights, which are only valid for the same cameras.
        same_cameras = measurements.camera_names == self._last_cameras
        self._last_cameras = measurements.camera_names
        if not associations:
            return
        competitors = Competitors([track for track, _ in associations], measurements)
        for row, (track, looks) in enumerate(associations):
            track.count_looks(looks, measurements, elapsed_s)
            own = track.measurements_for(measurements)
            if not (same_cameras and _may_skip(track, own, elapsed_s)):
                result = measurement_update(
                    own,
                    competitors.of(row),
                    track.shapes,
                    track.states,
                    track.covariances,
                    track.since_update_s,
                    self._rng,
                )
                track.correct(result, own)
                competitors.revise(row, track)
            if track.confirmed and abs(track.speed_mps) > own.settings.reliability.min_speed_mps:
                for look in looks:
                    self._reliabilities.count(measurements.camera_names[look.camera], look, track.reliability)


def _may_skip(track: Track, measurements: MeasurementSet, step_s: float) -> bool:
    """Whether the track is so certain that it can wait for the next step."""
    limits = track.class_settings.update
    waiting_s, speed_mps = track.since_update_s + step_s, abs(track.speed_mps)
    if track.last_update is None or track.age_s < limits.skip_min_age_s:
        return False
    if not track.confirmed or track.existence.doubt > limits.skip_max_doubt:
        return False
    if (
        measurements.cues.sightings
        and measurements.cues.silhouette_weight < limits.skip_min_silhouette_weight
    ):
        return False
    if track.rest and not measurements.cues.sightings:
        return waiting_s < limits.skip_standing_max_s
    if position_sd_m(track.covariances[0]) > limits.skip_max_sd_m:
        return False
    if speed_mps < limits.skip_standing_mps:
        return waiting_s < limits.skip_standing_max_s
    return (
        track.quality.support > limits.skip_min_support
        and waiting_s < limits.skip_max_s
        and waiting_s * speed_mps < limits.skip_max_m
    )
