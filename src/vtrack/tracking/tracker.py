"""The multi-target tracker: predict, associate, update, delete, initiate.

Each track is a Gaussian-sum filter, with one Gaussian for each shape that the vehicle may have. Tracks are
updated one after the other, each conditioned on the latest estimates of the rest. The measurement model
follows Romanoni, Sorrenti and Matteucci (2015): 3D shapes are projected into every camera, and each
camera's likelihood is weighted by its visible-area ratio.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vtrack.core.detections import with_reliability
from vtrack.core.exchange import Blobs, FusedStep
from vtrack.core.parameters import Parameters
from vtrack.geometry.shapes import Catalogue
from vtrack.site.model import Site
from vtrack.tracking.association import Associator
from vtrack.tracking.box_initiation import BoxInitiator
from vtrack.tracking.deletion import Deleter
from vtrack.tracking.initiation import FlowInitiator, Initiator
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.model_selection import ModelSelector
from vtrack.tracking.reliability import CameraReliabilities
from vtrack.tracking.rest import BoxPoser, RestKeeper
from vtrack.tracking.scene_check import SceneCheck
from vtrack.tracking.settings import DEFAULT_SETTINGS, TrackerSettings
from vtrack.tracking.shadows import ShadowEstimator
from vtrack.tracking.track import Track, predict
from vtrack.tracking.traffic_map import TrafficMap
from vtrack.tracking.updater import Updater


@dataclass(frozen=True, kw_only=True)
class TrackerParts:
    associator: Associator
    updater: Updater
    selector: ModelSelector
    rest_keeper: RestKeeper
    deleter: Deleter
    initiators: Sequence[Initiator]
    reliabilities: CameraReliabilities
    paths: TrafficMap
    shadows: ShadowEstimator
    scene_check: SceneCheck


class MultiTargetTracker:
    """Takes the cameras' blobs a step at a time, in time order."""

    def __init__(
        self,
        site: Site,
        catalogue: Catalogue,
        parameters: Parameters,
        settings: TrackerSettings,
        parts: TrackerParts,
        first_id: int,
    ) -> None:
        self._catalogue, self._parameters, self._settings = catalogue, parameters, settings
        self._cameras = {camera.name: camera.camera for camera in site.cameras}
        self._parts = parts
        self._tracks: list[Track] = []
        self._ids = itertools.count(first_id)
        self._time_s: float | None = None

    def step(self, blobs: Sequence[Blobs]) -> FusedStep:
        """Take at most one Blobs of each camera, from nearly the same time."""
        parts, tracks, measurements = self._parts, self._tracks, self._measurement_set(blobs)
        elapsed_s = 0.0 if self._time_s is None else max(measurements.time_s - self._time_s, 0.0)
        self._time_s = measurements.time_s

        predict(tracks, elapsed_s)
        associations = parts.associator.associate(tracks, measurements)
        parts.updater.update(associations, measurements, elapsed_s)
        tracks = parts.selector.select(tracks, measurements)
        parts.rest_keeper.review(tracks, measurements)
        tracks = parts.deleter.survivors(tracks, measurements)
        for initiator in parts.initiators:
            for found in list(initiator.initiate(tracks, measurements, elapsed_s)):
                tracks.append(Track.of(found, next(self._ids), self._catalogue, self._settings))

        self._tracks = tracks
        parts.paths.add((track.state for track in tracks if track.confirmed), elapsed_s)
        if self._parameters.cast_shadows:
            parts.shadows.update(tracks, measurements)
        return self._fused_step(blobs, measurements._replace(shadow=parts.shadows.offset))

    def _measurement_set(self, blobs: Sequence[Blobs]) -> MeasurementSet:
        return MeasurementSet(
            time_s=sum(frame.time_s for frame in blobs) / len(blobs),
            cameras=[CameraMeasurement.of(frame, self._cameras[frame.camera]) for frame in blobs],
            camera_names=[frame.camera for frame in blobs],
            reliabilities=[self._parts.reliabilities.of(frame.camera) for frame in blobs],
            shadow=self._parts.shadows.offset,
            exact_shadow=self._parts.shadows.exact,
            solids=self._catalogue.solids,
            parameters=self._parameters,
            settings=self._settings,
        )

    def _fused_step(self, blobs: Sequence[Blobs], measurements: MeasurementSet) -> FusedStep:
        warnings = self._parts.scene_check.warnings(self._tracks, measurements)
        return FusedStep(
            time_s=measurements.time_s,
            blobs=tuple(
                _warned(with_reliability(frame, reliability), warning)
                for frame, reliability, warning in zip(
                    blobs, measurements.reliabilities, warnings, strict=True
                )
            ),
            vehicles=tuple(track.hypotheses(len(blobs)) for track in self._tracks),
            shadow=self._parts.shadows.offset,
            exact_shadow=self._parts.shadows.exact,
        )


def _warned(blobs: Blobs, warning: str) -> Blobs:
    return replace(blobs, warning=warning) if warning and not blobs.warning else blobs


def default_tracker(
    site: Site,
    catalogue: Catalogue,
    parameters: Parameters,
    first_id: int = 1,
    settings: TrackerSettings = DEFAULT_SETTINGS,
) -> MultiTargetTracker:
    """The tracker with its usual parts, which share one seeded generator."""
    domain, rng = site.domain(), np.random.default_rng(parameters.seed)
    reliabilities, paths = CameraReliabilities(settings.reliability), TrafficMap(site.gates)
    poser = BoxPoser({camera.name: camera.camera for camera in site.cameras}, catalogue, paths, settings.rest)
    parts = TrackerParts(
        associator=Associator(),
        updater=Updater(reliabilities, rng),
        selector=ModelSelector(poser, settings.selection, rng),
        rest_keeper=RestKeeper(poser, settings.rest),
        deleter=Deleter(domain),
        initiators=[
            FlowInitiator(catalogue, domain, settings.initiation, rng),
            BoxInitiator(poser, domain, settings.box_initiation),
        ],
        reliabilities=reliabilities,
        paths=paths,
        shadows=ShadowEstimator(site),
        scene_check=SceneCheck(domain),
    )
    return MultiTargetTracker(site, catalogue, parameters, settings, parts, first_id)
