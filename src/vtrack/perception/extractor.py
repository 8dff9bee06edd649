"""The perception stage of one camera: segmentation, optical flow and detection."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vtrack.core.arrays import Floats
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
from vtrack.perception.segmentation import BackgroundModel, Segmenter
from vtrack.perception.working_picture import WorkingPicture
from vtrack.site.model import Site, SiteCamera

_PREVIEW_FRAMES = 60
_FLOW_HEIGHT_M = 1.2  # of a usual point on a vehicle that is seen from above
_NO_DETECTIONS = np.empty((0, 6), np.float32)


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
        working = WorkingPicture(camera, self._shrink)
        self._shape = working.shape
        ignored = search_area.ignored_pixels(camera, self._shape, self._shrink, site.region_m)
        ignored |= working.mask(site_camera.mask)
        self._segmenter = Segmenter(camera, working, Mask.of(ignored), parameters, background_model)
        self._detector = (
            Detector(network, camera, self._shrink, road_m, ignored)
            if network
            else GivenDetector(camera, self._shrink)
        )
        self._flow = SparseFlow(search_area.pixels_per_m(camera, self._shape, self._shrink))
        self._earlier_pose: FramePose | None = None
        self._sampler = FrameSampler(parameters.step_s)

    def preview_times_s(self, first_s: float, last_s: float) -> list[float]:
        """When in a recording to take the frames for `preview`."""
        span_s = min(last_s - first_s, self._parameters.look_ahead_s)
        return np.linspace(first_s, first_s + span_s, _PREVIEW_FRAMES).tolist() if span_s > 0 else []

    def preview(self, frames: Iterable[Frame]) -> None:
        """Learn the empty road before the first frame is processed."""
        self._segmenter.preview(frames)

    def wants(self, time_s: float) -> bool:
        """Whether a frame of this time would be analysed."""
        return self._sampler.wants(time_s)

    def process(self, frame: Frame) -> Blobs | None:
        """The frame's blobs, or None if a frame of the same step has been analysed."""
        if not self.wants(frame.time_s):
            return None
        elapsed_s = self._sampler.take(frame.time_s)
        working, labels, unseen, ignored = self._segmenter.segment(frame, elapsed_s)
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
        row_starts, run_ends, run_labels = run_length.encode(labels, ignored | self._segmenter.occluded)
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

    def _from_one_place(self, flow: Floats, pose: FramePose | None) -> Floats:
        """Move the flow's earlier ends to where the camera would have seen them from its present place."""
        earlier, now = (stabilised_camera(self._camera, each) for each in (self._earlier_pose, pose))
        if earlier is now or not len(flow):
            return flow
        points_m = now.ground.draped(earlier.on_ground(flow[:, 2:], _FLOW_HEIGHT_M), _FLOW_HEIGHT_M)
        flow = np.column_stack([flow[:, :2], now.project(points_m)]).astype(flow.dtype)
        return np.asarray(flow[np.isfinite(flow).all(axis=1)])
