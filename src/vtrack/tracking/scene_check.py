"""Noticing a scene that is beyond the method: most of what changes in it fits no vehicle."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from vtrack.geometry.domain import Domain
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.proposals import PROPOSAL_HEIGHT_M, is_moving, unexplained
from vtrack.tracking.track import Track, traffic_of

WARNING = (
    "most of what changes in the picture fits no vehicle, as at night, in rain or glare, in a crowd or "
    "with a wrong calibration; counts and measures are unreliable"
)
_SAMPLE_EVERY_S = 0.5
_MEMORY_S = 4.0
_SETTLING_SAMPLES = 7
_LASTING_SAMPLES = 5  # the edge of a cloud passes sooner
_MIN_POINTS = 30
_MIN_TOTAL_SUPPORT = 0.3  # above this, a track counts as explaining its foreground
_MIN_BOX_SHARE = 0.5  # and so does one that has boxes this often
# Dense traffic by day leaves up to 0.4 of the points unexplained, and a wet night about 0.7.
_ALARM_SHARE, _CLEAR_SHARE = 0.6, 0.5
_DETECTING = 0.52  # a detector that finds more of the traffic than this makes up for the foreground


@dataclass
class _RunningMeans:
    """Of one camera's flow points."""

    unexplained: float = 0.0
    total: float = 0.0
    samples: int = 0
    sampled_s: float = -math.inf
    exceeded: int = 0  # samples in a row

    @property
    def alarmed(self) -> bool:
        return self.samples > _SETTLING_SAMPLES and self.exceeded >= _LASTING_SAMPLES


class SceneCheck:
    """Keeps, for each camera, the running share of moving points that lie on no well-fitting vehicle."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._means: dict[str, _RunningMeans] = defaultdict(_RunningMeans)

    def warnings(self, tracks: Sequence[Track], measurements: MeasurementSet) -> list[str]:
        """One for each camera of the step; empty where all is well."""
        for name, camera in zip(measurements.camera_names, measurements.cameras, strict=True):
            if abs(camera.time_s - self._means[name].sampled_s) >= _SAMPLE_EVERY_S:
                self._sample(self._means[name], camera, tracks, measurements)
        cameras = zip(measurements.camera_names, measurements.reliabilities, strict=True)
        return [
            WARNING if self._means[name].alarmed and reliability.detection_probability < _DETECTING else ""
            for name, reliability in cameras
        ]

    def _sample(
        self,
        means: _RunningMeans,
        camera: CameraMeasurement,
        tracks: Sequence[Track],
        measurements: MeasurementSet,
    ) -> None:
        fitting = [
            t
            for t in tracks
            if t.confirmed
            and (
                t.quality.total_support > _MIN_TOTAL_SUPPORT or t.reliability.box_share.value > _MIN_BOX_SHARE
            )
        ]
        total = free = 0
        # Foreground that does not move is a change of light, or a vehicle that waits.
        if len(camera.flow_rays) and len(rays := camera.flow_rays.compress(is_moving(camera), axis=0)):
            places_m = camera.ground.intersections_m(camera.position_m, rays, PROPOSAL_HEIGHT_M)
            within = camera._replace(flow_rays=rays.compress(self._domain.reports(places_m), axis=0))
            total = len(within.flow_rays)
            free = int(unexplained(within, measurements.solids, traffic_of(fitting, measurements)).sum())
        means.sampled_s, means.samples = camera.time_s, means.samples + 1
        rate = max(_SAMPLE_EVERY_S / _MEMORY_S, 1 / means.samples)
        means.unexplained += (free - means.unexplained) * rate
        means.total += (total - means.total) * rate
        limit = max(_MIN_POINTS, (_CLEAR_SHARE if means.alarmed else _ALARM_SHARE) * means.total)
        means.exceeded = means.exceeded + 1 if means.unexplained > limit else 0
