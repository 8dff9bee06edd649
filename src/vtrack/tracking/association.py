"""Data association: which detections, and which part of each camera's foreground, a track may claim.

A detection goes to one track at most (`box_assignment.py`). Blobs merge in every queue, so no blob is
assigned to a track as a whole. Instead, the silhouettes of a track's competitors are drawn into its views in
depth order (`likelihood/rectified_view.py`). Pixels behind a nearer vehicle are hidden, and foreground that
another vehicle explains is no evidence for this one.
"""

from collections.abc import Sequence
from typing import NamedTuple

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


class Association(NamedTuple):
    track: Track
    looks: Sequence[Look]


class Competitors:
    """The latest estimates of a step's tracks, while they are updated one after the other."""

    def __init__(self, tracks: Sequence[Track], measurements: MeasurementSet) -> None:
        self._traffic = traffic_of(tracks, measurements)
        self._confirmed = np.array([track.confirmed for track in tracks], bool)

    def of(self, row: int) -> Traffic:
        """A tentative track takes nothing from a confirmed one."""
        kept = self._confirmed >= self._confirmed[row]
        kept[row] = False
        return self._traffic.selected(kept)

    def revise(self, row: int, track: Track) -> None:
        self._traffic.shapes[row], self._traffic.states[row] = track.shape, track.state
        self._confirmed[row] = track.confirmed


class Associator:
    def associate(self, tracks: Sequence[Track], measurements: MeasurementSet) -> list[Association]:
        """In the order of update: the most visible track first, since it hides the others."""
        looks: Sequence[Sequence[Look]] = [()] * len(tracks)
        if tracks and any(len(camera.searched) for camera in measurements.cameras):
            looks = looks_at(traffic_of(tracks, measurements), *uncertainties(tracks), measurements)
        associations = map(Association, tracks, looks)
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
