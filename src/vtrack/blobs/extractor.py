"""The blob stage of one camera."""

import math
from collections.abc import Callable, Iterable

import cv2
import numpy as np

from vtrack.arrays import Bytes, Floats, as_bytes
from vtrack.blobs import field, runs
from vtrack.blobs.background import Background
from vtrack.blobs.empty_road import empty_road
from vtrack.blobs.flow import FlowFinder
from vtrack.blobs.occluders import Occluders
from vtrack.blobs.shake import Stabiliser
from vtrack.blobs.standing import StandingPixels
from vtrack.exchange import HIDDEN, ROAD, Blobs, Frame
from vtrack.parameters import Parameters
from vtrack.site.model import Site, SiteCamera

_MAX_WORKING_PIXELS = 1_400_000
_PREVIEW_FRAMES = 60
_UPKEEP_S = 0.5
_ANCHORING_S = 5.0
_NO_DETECTIONS = np.empty((0, 6), np.float32)


class BlobExtractor:
    """Turns one camera's frames, in time order, into Blobs."""

    def __init__(
        self,
        site: Site,
        site_camera: SiteCamera,
        parameters: Parameters,
        detector: Callable[[Frame], Floats] | None = None,
    ) -> None:
        camera = site_camera.camera
        self._name, self._parameters, self._detector = site_camera.name, parameters, detector
        self._shrink = math.ceil(math.sqrt(camera.width * camera.height / _MAX_WORKING_PIXELS))
        self._shape = (camera.height // self._shrink // 2 * 2, camera.width // self._shrink // 2 * 2)
        self._ignored = field.unexamined(camera, self._shape, self._shrink, site.region_m)
        if site_camera.mask is not None:
            self._ignored |= self._shrunk(site_camera.mask.astype(np.uint8), self._shape)
        self._flow = FlowFinder(field.pixels_per_m(camera, self._shape, self._shrink))
        self._standing = StandingPixels(self._shape, parameters.max_wait_s)
        self._occluders = Occluders(self._shape)
        self._occluded = np.zeros(self._shape, np.uint8)
        self._scene: tuple[Background, Stabiliser] | None = None
        self._last_s: float | None = None
        self._upkeep_s = self._anchored_s = -math.inf

    def preview_times_s(self, first_s: float, last_s: float) -> list[float]:
        """When in a recording to take the frames for `preview`."""
        span_s = min(last_s - first_s, self._parameters.look_ahead_s)
        return np.linspace(first_s, first_s + span_s, _PREVIEW_FRAMES).tolist() if span_s > 0 else []

    def preview(self, frames: Iterable[Frame]) -> None:
        """Learn the empty road, and what stands in front of it, before the first frame is processed."""
        samples = [self._working(frame) for frame in frames]
        if not samples:
            return
        planes = empty_road(samples)
        stabiliser = Stabiliser(planes[0])
        seen = [Background(*planes).classify(stabiliser.steady(sample)) for sample in samples]
        for kinds in seen:
            self._occluders.observe(kinds)
            self._standing.observe(kinds)
        # A vehicle that stood through most of the preview is in the planes; other samples show its gap.
        usual = as_bytes(cv2.convertScaleAbs(planes[0]))
        step_s = (samples[-1].time_s - samples[0].time_s) / len(samples)
        for sample, kinds in zip(samples, seen, strict=True):
            gaps = self._standing.stale(sample.luma, usual, kinds, step_s)
            if gaps.any():
                background, steady = Background(*planes), stabiliser.steady(sample)
                background.classify(steady)
                background.replace(steady, gaps)
        self._scene = Background(*planes), stabiliser

    def wants(self, time_s: float) -> bool:
        """Whether a frame of this time would be analysed."""
        return self._last_s is None or self._slot(time_s) != self._slot(self._last_s)

    def process(self, frame: Frame) -> Blobs | None:
        """The frame's blobs, or None if a frame of the same step has been analysed."""
        if not self.wants(frame.time_s):
            return None
        elapsed_s = 0.0 if self._last_s is None else max(frame.time_s - self._last_s, 0.0)
        self._last_s = frame.time_s
        working = self._working(frame)
        if self._scene is None:
            first = Background.of_frame(working)
            self._scene = first, Stabiliser(first.luma)
        background, stabiliser = self._scene
        if self._parameters.stabilise:
            working = stabiliser.steady(working)
        kinds = background.classify(working)
        background.learn(working, kinds, elapsed_s)
        if abs(frame.time_s - self._upkeep_s) >= _UPKEEP_S:
            self._keep_up(background, working, kinds)
        kinds *= 1 - self._ignored
        flow = (self._flow.find(working.luma, kinds) + 0.5) * self._shrink - 0.5
        # HIDDEN has the bits of every other kind.
        kinds |= (self._ignored | (self._occluded & (kinds == ROAD))) * np.uint8(HIDDEN)
        detections = self._detector(frame) if self._detector else _NO_DETECTIONS
        width, coded = self._shape[1], runs.encode(kinds)
        return Blobs(self._name, frame.time_s, width, self._shrink, *coded, flow, elapsed_s, detections, "")

    def _keep_up(self, background: Background, frame: Frame, kinds: Bytes) -> None:
        """The slower kinds of learning."""
        elapsed_s = min(abs(frame.time_s - self._upkeep_s), 2 * _UPKEEP_S)
        self._upkeep_s = frame.time_s
        self._standing.observe(kinds)
        stale = self._standing.stale(frame.luma, background.expected_luma(), kinds, elapsed_s)
        if stale.any():
            background.replace(frame, stale)
        background.refresh()
        if abs(frame.time_s - self._anchored_s) >= _ANCHORING_S:
            self._scene, self._anchored_s = (background, Stabiliser(background.luma)), frame.time_s
        if self._parameters.learn_occluders:
            self._occluders.observe(kinds)
            self._occluded = self._occluders.mask()

    def _slot(self, time_s: float) -> int:
        return math.floor(time_s / self._parameters.step_s + 1e-6)

    def _working(self, frame: Frame) -> Frame:
        half = (self._shape[0] // 2, self._shape[1] // 2)
        chroma = (self._shrunk(plane, half) for plane in (frame.chroma_u, frame.chroma_v))
        return Frame(frame.time_s, self._shrunk(frame.luma, self._shape), *chroma)

    def _shrunk(self, plane: Bytes, shape: tuple[int, int]) -> Bytes:
        plane = plane[: shape[0] * self._shrink, : shape[1] * self._shrink]
        if self._shrink > 1:
            return as_bytes(cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA))
        # A writable copy, so that the kernels are compiled for one kind of array only.
        return np.require(plane, np.uint8, ["C", "W"])
