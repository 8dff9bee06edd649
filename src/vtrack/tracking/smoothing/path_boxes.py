"""The detections along one road user's path, and what they say of it together."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.tracking.association import looks_among
from vtrack.tracking.likelihood.boxes import (
    TRUNCATED,
    BoxCue,
    Sighting,
    box_log_likelihoods,
    class_log_likelihoods,
)
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.reliability import TrackReliability
from vtrack.tracking.smoothing.history import StoredStep

_EXPECTABLE = 0.5  # a detector that finds less finds some views and never others, so its misses say nothing
_SPREAD = np.eye(2) * 0.3**2  # of a position on a smoothed path


class BoxSummary(NamedTuple):
    """Sums and means are over independent looks."""

    evidence: float = 0.0  # the sum of score times overlap
    share: float = 0.0  # of the looks at it that gave a box
    expected: float = 0.0  # the boxes that a road user on this path would usually get
    score: float = 0.0
    overlap: float = 0.0
    truncated: float = 0.0  # the share that the picture's border cuts


class PathBoxes:
    def __init__(
        self,
        measurements: MeasurementSet,
        track_ids: Collection[int],
        steps: Sequence[StoredStep],
        shape: int,
        path: Floats,
    ) -> None:
        self.cues: dict[int, tuple[BoxCue, float]] = {}  # by row, with the independence of each
        self._sightings: list[list[Sighting]] = []
        self._solids = measurements.solids
        reliability, shapes = TrackReliability(measurements.settings.reliability), np.array([shape])
        looked = expected = 0.0
        for k, step in enumerate(steps):
            looks = []
            if step.has_look:
                others = step.others(track_ids).clear_of(self._solids, shapes, path[k : k + 1].copy())
                looks = looks_among(others, shape, path[k], _SPREAD, step.into(measurements))
            reliability.count_looks(looks, step.time_s - steps[max(k - 1, 0)].time_s)
            weight = reliability.look_weight
            if reliability.sightings:
                self.cues[k] = BoxCue.of(reliability.sightings, step.time_s), weight
                self._sightings.append(reliability.sightings)
            looked += weight * max((1.0 if look.sighting else look.exposure for look in looks), default=0.0)
            chances = [
                (look.exposure, step.reliabilities[look.camera].detection_probability) for look in looks
            ]
            expected += weight * max(
                (shown * usual for shown, usual in chances if usual > _EXPECTABLE), default=0.0
            )
        self.summary = BoxSummary(expected=expected)
        if self.cues:
            best = [max(own, key=lambda sighting: sighting.score) for own in self._sightings]
            weights = np.array([weight for _, weight in self.cues.values()])
            scores, overlaps = np.array([(sighting.score, sighting.overlap) for sighting in best]).T
            self.summary = BoxSummary(
                evidence=float(weights @ (scores * overlaps)),
                share=float(weights.sum() / looked),
                expected=expected,
                score=float(np.average(scores, weights=weights)),
                overlap=float(np.average(overlaps, weights=weights)),
                truncated=float(np.mean([sighting.openness.max() >= TRUNCATED for sighting in best])),
            )

    @property
    def claims(self) -> frozenset[tuple[float, ...]]:
        """Each box with its time."""
        return frozenset((s.camera.time_s, *s.box.tolist()) for own in self._sightings for s in own)

    def edge_llrs(self, shapes: Integers, paths: Floats) -> Floats:
        """The mean log likelihood of the edges, for each of the paths (steps, shapes, STATE_SIZE)."""
        edges, total = np.zeros(len(shapes)), 1e-9
        for (k, (cue, look_weight)), own in zip(self.cues.items(), self._sightings, strict=True):
            weight = look_weight * max(sighting.score for sighting in own) ** 2
            edges += (
                weight
                * box_log_likelihoods(cue, self._solids, shapes, np.ascontiguousarray(paths[k]))
                / len(own)
            )
            total += weight
        return edges / total

    def class_llrs(self) -> Floats:
        """The mean log likelihood of what the detector called it, for each shape of the catalogue."""
        classes, total = np.zeros(len(self._solids.hinges)), 1e-9
        for (_, look_weight), own in zip(self.cues.values(), self._sightings, strict=True):
            for sighting in own:
                weight = look_weight * sighting.score**2
                classes += weight * class_log_likelihoods(self._solids, sighting.class_scores)
                total += weight
        return classes / total
