"""How far each cue can be trusted, learned for each camera and each track as the scene changes.

The two cues check each other. A camera's detection probability is the share of its looks in which a moving
track gets a box. The reliability of its foreground is how well the silhouettes fit the moving tracks that
have boxes. A track's silhouette also loses weight while it has boxes and fits badly, as when the vehicle is
part of the background. With no detector, the foreground keeps its full weight.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.detections import Reliability
from vtrack.tracking.likelihood.boxes import Sighting
from vtrack.tracking.likelihood.multi_view import Cues, Quality
from vtrack.tracking.settings import ReliabilitySettings


class Look(NamedTuple):
    """What one camera's detector made of one road user."""

    camera: int  # an index into the step's cameras
    sighting: Sighting | None
    exposure: float  # how plainly the road user was shown to it, 0 to 1


def ramp(value: float, limits: tuple[float, float]) -> float:
    """0 below the first limit, and 1 above the second."""
    return min(max((value - limits[0]) / (limits[1] - limits[0]), 0.0), 1.0)


def agreement(quality: Quality, settings: ReliabilitySettings) -> tuple[float, float]:
    """How well the foreground has a hypothesis's outline, and how well it fills it, each 0 to 1."""
    filled = ramp(quality.fill, settings.agreeing_fill)
    return ramp(quality.support, settings.agreeing_support) * filled, filled


def silhouette_weights(
    fit: float, filled: float, box_share: float, cameras: Sequence[Reliability], settings: ReliabilitySettings
) -> Floats:
    """For each camera, given a track's agreement and the share of looks in which it has a box.

    Where a camera's foreground is sound, a poor outline only means a queue, which the likelihood allows for.
    """
    own = max(fit, 1 - ramp(box_share, settings.sufficient_box_share))
    shares = (
        max(own, filled * ramp(c.foreground, settings.sound_foreground)) ** 2 * c.foreground for c in cameras
    )
    return np.array([max(share, settings.min_silhouette_weight) for share in shares])


@dataclass
class RunningMean:
    """An exponential mean that starts from a prior, which counts as `weight` samples."""

    value: float
    weight: float

    def add(self, sample: float, weight: float, memory: float) -> None:
        if weight > 0:
            self.weight = min(self.weight + weight, max(memory, weight))
            self.value += (sample - self.value) * weight / self.weight


class TrackReliability:
    """What the cues have been worth for one track."""

    def __init__(self, settings: ReliabilitySettings, *, boxed: bool = False) -> None:
        self.sightings: list[Sighting] = []  # of the present step
        self.look_weight = 0.0  # how independent its looks are of the earlier ones
        self.fit = RunningMean(0.0 if boxed else 1.0, 0.1)
        self.filled = RunningMean(0.0 if boxed else 1.0, 0.1)
        self.box_strength = RunningMean(0.0, 0.5)  # score times overlap, and 0 for a miss
        self.boxed_fill = RunningMean(0.0 if boxed else 1.0, 0.1)  # its fill in the steps with a box
        self.box_share = RunningMean(float(boxed), 0.5)
        self._settings, self._since_look_s = settings, math.inf

    def count_looks(self, looks: Sequence[Look], elapsed_s: float) -> None:
        self.sightings = [look.sighting for look in looks if look.sighting]
        self._since_look_s += elapsed_s
        self.look_weight = min(self._since_look_s / self._settings.independent_look_s, 1.0)
        if looks:
            self._since_look_s = 0.0
            exposure = 1.0 if self.sightings else max(look.exposure for look in looks)
            self.box_share.add(bool(self.sightings), exposure * self.look_weight, self._settings.memory_looks)
            strength = max((sighting.score * sighting.overlap for sighting in self.sightings), default=0.0)
            self.box_strength.add(strength, exposure * self.look_weight, self._settings.memory_looks)

    def count_silhouette(self, quality: Quality, elapsed_s: float, settings: ReliabilitySettings) -> None:
        """`settings` are those of the track's present class."""
        for mean, sample in zip((self.fit, self.filled), agreement(quality, settings), strict=True):
            mean.add(sample, elapsed_s * quality.visible, settings.track_memory_s)
        if self.sightings:
            self.boxed_fill.add(quality.fill, self.look_weight * quality.visible, self._settings.memory_looks)

    def cues(self, cameras: Sequence[Reliability], settings: ReliabilitySettings) -> Cues:
        weights = silhouette_weights(
            self.fit.value, self.filled.value, self.box_share.value, cameras, self._settings
        )
        if settings.max_filter_weight < 1 and self.box_share.value > settings.sufficient_box_share[1]:
            weights = np.minimum(weights, settings.max_filter_weight)
        return Cues(self.sightings, weights, self.look_weight)


class CameraReliabilities:
    def __init__(self, settings: ReliabilitySettings) -> None:
        self._settings = settings
        self._detected: dict[str, RunningMean] = defaultdict(lambda: RunningMean(*settings.detection_prior))
        self._fitting: dict[str, RunningMean] = defaultdict(lambda: RunningMean(*settings.agreement_prior))

    def of(self, camera: str) -> Reliability:
        settings = self._settings
        foreground = max(
            ramp(self._fitting[camera].value, settings.reliable_agreement), settings.min_foreground
        )
        return Reliability(detection_probability=self._detected[camera].value, foreground=foreground)

    def count(self, camera: str, look: Look, track: TrackReliability) -> None:
        """Take in a look at a confirmed track that moves."""
        weight, memory = look.exposure * track.look_weight, self._settings.camera_memory_looks
        self._detected[camera].add(bool(look.sighting), weight, memory)
        if look.sighting:
            self._fitting[camera].add(track.fit.value, weight * look.sighting.score, memory)
