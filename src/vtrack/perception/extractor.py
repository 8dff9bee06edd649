"""The perception stage of one camera: stabilisation, background subtraction, optical flow and detection."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from vtrack.core.arrays import Bytes, Floats
from vtrack.core.detections import with_detections
from vtrack.core.exchange import Blobs, Frame, FramePose
from vtrack.core.parameters import Parameters
from vtrack.core.poses import with_pose
from vtrack.geometry.moved_camera import stabilised_camera
from vtrack.perception import run_length, search_area
from vtrack.perception.background.adaptive import AdaptiveBackground
from vtrack.perception.detection.detector import Detector
from vtrack.perception.detection.foreground import cores, paint_masks, without_unseen
from vtrack.perception.detection.given import GivenDetector
from vtrack.perception.detection.network import Network
from vtrack.perception.frame_sampling import FrameSampler
from vtrack.perception.masks import Mask
from vtrack.perception.optical_flow import SparseFlow
from vtrack.perception.registration.alignment import Alignment
from vtrack.perception.registration.stabilisation import Stabiliser
from vtrack.perception.working_picture import WorkingPicture
from vtrack.site.model import Site, SiteCamera

_PREVIEW_FRAMES = 60
_FLOW_HEIGHT_M = 1.2  # of a usual point on a vehicle that is seen from above
_NO_DETECTIONS = np.empty((0, 6), np.float32)


class BackgroundModel(Protocol):
    """Separates foreground from background in frames of the given shape."""

    occluded: Mask  # where something is known to stand in front of the road
    alignment: Alignment | None  # with the background, once there is one

    def __init__(self, shape: tuple[int, int], parameters: Parameters) -> None: ...

    def preview(self, samples: list[Frame]) -> None:
        """Learn from frames that are spread over the start of a recording. They are aligned in place."""

    def classify(self, frame: Frame, elapsed_s: float) -> Bytes:
        """Update the model with a stabilised frame. Returns ROAD, SHADE or VEHICLE for each pixel."""

    def adopt(self, frame: Frame, where: Bytes) -> None:
        """Take these pixels for background."""


class BlobExtractor:
    """Turns one camera's frames, in time order, into Blobs."""

    def __init__(
        self,
        site: Site,
        site_camera: SiteCamera,
        parameters: Parameters,
        network: Network | None = None,
        background_model: type[BackgroundModel] = AdaptiveBackground,
    ) -> None:
        camera = site_camera.camera
        self._name, self._camera, self._parameters = site_camera.name, camera, parameters
        road_m = search_area.road_points_m(camera, site.region_m)
        self._shrink = search_area.working_shrink(camera, road_m)
        self._working = WorkingPicture(camera, self._shrink)
        self._shape = self._working.shape
        ignored = search_area.ignored_pixels(camera, self._shape, self._shrink, site.region_m)
        ignored |= self._working.mask(site_camera.mask)
        self._ignored = Mask.of(ignored)
        self._detector = (
            Detector(network, camera, self._shrink, road_m, ignored)
            if network
            else GivenDetector(camera, self._shrink)
        )
        self._flow = SparseFlow(search_area.pixels_per_m(camera, self._shape, self._shrink))
        self._background = background_model(self._shape, parameters)
        self._stabiliser = Stabiliser(camera, self._shape, self._shrink)
        self._never_seen: Bytes | None = None  # what the camera has not yet shown of its calibrated view
        self._earlier_pose: FramePose | None = None
        self._sampler = FrameSampler(parameters.step_s)

    def preview_times_s(self, first_s: float, last_s: float) -> list[float]:
        """When in a recording to take the frames for `preview`."""
        span_s = min(last_s - first_s, self._parameters.look_ahead_s)
        return np.linspace(first_s, first_s + span_s, _PREVIEW_FRAMES).tolist() if span_s > 0 else []

    def preview(self, frames: Iterable[Frame]) -> None:
        """Initialise the background and the static occluders before the first frame is processed."""
        if samples := [self._working.frame(frame) for frame in frames]:
            samples, self._never_seen = self._stabiliser.stabilise_samples(samples)
            self._background.preview(samples)

    def wants(self, time_s: float) -> bool:
        """Whether a frame of this time would be analysed."""
        return self._sampler.wants(time_s)

    def process(self, frame: Frame) -> Blobs | None:
        """The frame's blobs, or None if a frame of the same step has been analysed."""
        if not self.wants(frame.time_s):
            return None
        elapsed_s = self._sampler.take(frame.time_s)
        working, unseen = self._stabilised(self._working.frame(frame))
        labels = self._background.classify(working, elapsed_s)
        ignored = self._ignored if unseen is None else self._ignored | Mask.of(unseen)
        ignored.erase(labels)
        detections = standing = None
        if frame.detections is not None or isinstance(self._detector, Detector):
            detections = self._detector.detect(replace(working, detections=frame.detections), labels)
            paint_masks(labels, detections)
            detections = detections if unseen is None else without_unseen(detections, unseen)
            if len(self._detector.standing):
                ignored.erase(standing := cores(self._shape, self._detector.standing))
        flow: Floats = (self._flow.find(working.luma, labels, standing) + 0.5) * self._shrink - 0.5
        flow, self._earlier_pose = self._from_one_place(flow, working.pose), working.pose
        if unseen is not None:
            ignored.erase(labels)  # a detection's mask may reach beyond the frame
        row_starts, run_ends, run_labels = run_length.encode(labels, ignored | self._background.occluded)
        blobs = Blobs(
            camera=self._name,
            time_s=frame.time_s,
            width=self._shape[1],
            shrink=self._shrink,
            row_starts=row_starts,
            run_ends=run_ends,
            run_kinds=run_labels,
            flow=flow,
            flow_interval_s=elapsed_s,
            detections=_NO_DETECTIONS,
            warning="",
        )
        if detections is not None:
            blobs = with_detections(blobs, detections.transformed(self._shrink, 0))
        return with_pose(blobs, working.pose)

    def _stabilised(self, frame: Frame) -> tuple[Frame, Bytes | None]:
        """The frame in the calibrated view, and what it does not show of that."""
        if not self._parameters.stabilise:
            return frame, None
        background = self._background
        frame = self._stabiliser.stabilise(frame, background.alignment)
        unseen, never_seen = self._stabiliser.unseen, self._never_seen
        if background.alignment is None:
            self._never_seen = unseen
        elif never_seen is not None:
            if (entered := never_seen if unseen is None else never_seen & ~unseen).any():
                background.adopt(frame, entered)
            self._never_seen = None if unseen is None else never_seen & unseen
        return frame, unseen

    def _from_one_place(self, flow: Floats, pose: FramePose | None) -> Floats:
        """Move the flow's earlier ends to where the camera would have seen them from its present place."""
        earlier, now = (stabilised_camera(self._camera, each) for each in (self._earlier_pose, pose))
        if earlier is now or not len(flow):
            return flow
        points_m = now.ground.draped(earlier.on_ground(flow[:, 2:], _FLOW_HEIGHT_M), _FLOW_HEIGHT_M)
        flow = np.column_stack([flow[:, :2], now.project(points_m)]).astype(flow.dtype)
        return np.asarray(flow[np.isfinite(flow).all(axis=1)])
