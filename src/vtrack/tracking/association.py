"""Data association: which detections, and which part of each camera's foreground, a track may claim.

A detection goes to one track at most (`box_assignment.py`). Blobs merge in every queue, so no blob is
assigned to a track as a whole. Instead, the silhouettes of a track's competitors are drawn into its views in
depth order (`likelihood/rectified_view.py`). Pixels behind a nearer vehicle are hidden, and foreground that
another vehicle explains is no evidence for this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import POSITION
from vtrack.tracking.box_assignment import assign_boxes
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.reliability import Look
from vtrack.tracking.searches import Searches
from vtrack.tracking.track import Track, traffic_of

_TENTATIVE_PRIORITY = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Association:
    track: Track
    others: Sequence[Track]
    looks: Sequence[Look]

    def competitors(self, measurements: MeasurementSet) -> Traffic:
        """At their latest estimates. A tentative track takes nothing from a confirmed one."""
        confirmed = self.track.confirmed
        return traffic_of((other for other in self.others if other.confirmed or not confirmed), measurements)


class Associator:
    def associate(self, tracks: Sequence[Track], measurements: MeasurementSet) -> list[Association]:
        """In the order of update: the most visible track first, since it hides the others."""
        looks = looks_at(traffic_of(tracks, measurements), *uncertainties(tracks), measurements)
        associations = [
            Association(track=track, others=[other for other in tracks if other is not track], looks=own)
            for track, own in zip(tracks, looks, strict=True)
        ]
        return sorted(associations, key=lambda association: -association.track.quality.visible)


def uncertainties(tracks: Sequence[Track]) -> tuple[Floats, Floats]:
    """The covariance (n, 2, 2) of each track's position, and its priority (n) in claiming a detection."""
    spreads = np.array([track.covariances[0, POSITION, POSITION] for track in tracks]).reshape(-1, 2, 2)
    return spreads, np.array([1.0 if track.confirmed else _TENTATIVE_PRIORITY for track in tracks])


def looks_at(
    traffic: Traffic, spreads: Floats, priorities: Floats, measurements: MeasurementSet
) -> list[list[Look]]:
    """For each road user, what the detectors that ran in this step made of it."""
    looks: list[list[Look]] = [[] for _ in traffic.shapes]
    for index, camera in enumerate(measurements.cameras):
        if len(camera.searched) and looks:
            assignment = assign_boxes(
                Searches.of(camera), measurements.solids, traffic, spreads, priorities, -1
            )
            for row, (own, exposure) in enumerate(zip(looks, assignment.exposures.tolist(), strict=True)):
                if (sighting := assignment.sighting(camera, row)) or exposure:
                    own.append(Look(index, sighting, exposure))
    return looks
