"""Turns the frames of a camera that has no calibration into the passes of its vehicles."""

import math
from collections.abc import Iterable

import cv2
import numpy as np

from vtrack.autocalibration.passes import Passes, PassLinker
from vtrack.autocalibration.point_tracks import PointTracker
from vtrack.autocalibration.scene import Picture
from vtrack.autocalibration.sightings import detected_sightings, foreground_sightings
from vtrack.autocalibration.uprights import straight_edges
from vtrack.core.arrays import Floats, median_plane
from vtrack.core.exchange import HIDDEN, Frame
from vtrack.core.parameters import Parameters
from vtrack.perception.detection.collage import alone
from vtrack.perception.detection.network import Network
from vtrack.perception.detection.search import search
from vtrack.perception.detection.windows import Window
from vtrack.perception.frame_sampling import FrameSampler
from vtrack.perception.masks import Mask
from vtrack.perception.segmentation import Segmenter
from vtrack.perception.working_picture import WorkingPicture
from vtrack.site.model import SiteCamera

_STEP_S, _LOOK_STEP_S = 0.08, 0.24
_LOOK_TRAVEL = 0.04  # of the picture's width
_MIN_DETECTED_SHARE = 0.25
_MAX_PIXELS = 1_400_000
_MAX_INPUT_SCALE = 1.7  # the picture enters the network at up to this many times its usual side
_EDGE_FRAMES = 15
_MIN_FOREGROUND_PX = 100


def picture_of(camera: SiteCamera) -> Picture:
    width, height = camera.camera.width, camera.camera.height
    return Picture(
        (width, height), math.ceil(math.sqrt(width * height / _MAX_PIXELS)), camera.pixel_aspect or 1.0
    )


class TrafficObserver:
    """For one stretch of a recording. It measures in the working picture of `picture_of`."""

    def __init__(self, camera: SiteCamera, parameters: Parameters, network: Network | None) -> None:
        self._of_boxes, self._of_blobs = PassLinker(), PassLinker()
        self.edges_px: Floats = np.empty((0, 2, 2))
        working = WorkingPicture(camera.camera, picture_of(camera).shrink)
        self._network, self._shape = network, working.shape
        self._segmenter = Segmenter(camera.camera, working, Mask.of(working.mask(camera.mask)), parameters)
        self._points = PointTracker()
        self._looked_at = self._points.points
        self._steps, self._looks = FrameSampler(_STEP_S), FrameSampler(_LOOK_STEP_S)

    @property
    def passes(self) -> list[Passes]:
        """Those that have ended. They are of blobs where the detector misses most vehicles, as from above."""
        boxes, blobs = self._of_boxes.finished, self._of_blobs.finished
        return boxes if len(boxes) >= _MIN_DETECTED_SHARE * len(blobs) else blobs

    def close(self) -> None:
        self._of_boxes.close()
        self._of_blobs.close()

    def preview(self, frames: Iterable[Frame]) -> None:
        if samples := self._segmenter.preview(frames):
            few = samples[:: len(samples) // _EDGE_FRAMES + 1]
            self.edges_px = straight_edges(median_plane(sample.luma for sample in few))

    def wants(self, time_s: float) -> bool:
        return self._steps.wants(time_s)

    def process(self, frame: Frame) -> None:
        if not self.wants(frame.time_s):
            return
        frame, labels, _, ignored = self._segmenter.segment(frame, self._steps.take(frame.time_s))
        foreground = (labels > 0).view(np.uint8)
        self._points.follow(frame.luma, foreground)
        if not self._is_due(frame.time_s) or cv2.countNonZero(foreground) < _MIN_FOREGROUND_PX:
            return
        self._looks.take(frame.time_s)
        self._points.replenish(frame.luma, foreground)
        self._looked_at = self._points.points
        labels |= (self._segmenter.occluded | ignored).picture() * np.uint8(HIDDEN)
        if self._network:
            found = search(self._network, frame, [alone(self._window(self._network))]).whole
            self._of_boxes.add(detected_sightings(labels, self._points.points, found), frame.time_s)
        self._of_blobs.add(foreground_sightings(labels, self._points.points), frame.time_s)

    def _is_due(self, time_s: float) -> bool:
        """A look is due early if vehicles are so quick that they would cross the picture in a few."""
        moved_px = np.linalg.norm(np.diff(self._looked_at.pairs(self._points.points), axis=1), axis=2)
        return self._looks.wants(time_s) or (
            moved_px.size > 0 and bool(np.median(moved_px) > _LOOK_TRAVEL * self._shape[1])
        )

    def _window(self, network: Network) -> Window:
        height, width = self._shape
        filling = max(network.input_px) / max(self._shape)
        scale = float(np.clip(1, filling, _MAX_INPUT_SCALE * filling))
        return Window(0, 0, width, height, (int(width * scale), int(height * scale)))
