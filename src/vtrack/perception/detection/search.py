"""Showing windows of a frame to a network, and bringing its boxes back to the frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, as_bytes
from vtrack.core.detections import BOTTOM, LEFT, RIGHT, TOP, Detections
from vtrack.core.exchange import Frame
from vtrack.geometry.picture_boxes import areas, shared_areas
from vtrack.perception.detection.collage import Collage
from vtrack.perception.detection.inference import PADDING_LEVEL, non_maximum_suppression
from vtrack.perception.detection.riders import with_riders_mounted
from vtrack.perception.detection.windows import Window

Finder = Callable[[Bytes], Detections]

_CUT_MARGIN_PX = 3  # in the network's input
_MIN_FOCUS_SHARE = 0.3  # of a box


class Findings(NamedTuple):
    whole: Detections  # one box for each road user
    cut: Detections  # those that a window's edge cuts, unless that is the frame's edge


@dataclass(frozen=True)
class Mirrored:
    """A network that is shown the mirror image of each picture."""

    network: Finder

    def __call__(self, picture: Bytes) -> Detections:
        found = self.network(as_bytes(cv2.flip(picture, 1)))
        boxes = found.boxes[:, [RIGHT, TOP, LEFT, BOTTOM]] * (-1, 1, -1, 1) + np.tile(
            (picture.shape[1] - 1, 0), 2
        )
        return replace(found, boxes=boxes, masks=None if found.masks is None else found.masks[:, :, ::-1])


def search(network: Finder, frame: Frame, collages: Sequence[Collage]) -> Findings:
    """One run for each collage. Windows may overlap, so that what one cuts is whole in another."""
    runs = [_run(network, frame, collage) for collage in collages]
    found = Detections.joined([run.whole for run in runs])
    if len(found.searched) > 1:
        found = found.selected(non_maximum_suppression(found.boxes, found.class_scores))
    return Findings(with_riders_mounted(found), Detections.joined([run.cut for run in runs]))


def _run(network: Finder, frame: Frame, collage: Collage) -> Findings:
    picture = np.full((*collage.size_px[::-1], 3), PADDING_LEVEL, np.uint8)
    for window, (left, top, right, bottom) in zip(collage.windows, collage.places, strict=True):
        picture[top:bottom, left:right] = _picture_of(frame, window)
    found = network(picture)

    # A box belongs to the window that holds its centre.
    centres = (found.boxes[:, None, :2] + found.boxes[:, None, 2:]) / 2 + 0.5
    within = (collage.places[:, :2] <= centres) & (centres <= collage.places[:, 2:])
    rows, owners = np.nonzero(within.all(axis=2))
    found = found.selected(rows)
    sources = np.array([window[:4] for window in collage.windows])
    places, own = collage.places[owners], sources[owners]
    starts, ends = np.tile(places[:, :2], 2), np.tile(places[:, 2:], 2)
    boxes = np.clip(found.boxes + 0.5, starts, ends)
    inner = own != (0, 0, *frame.luma.shape[::-1])
    cut = (inner & (abs(boxes - places) < _CUT_MARGIN_PX)).any(axis=1)
    scales = np.tile(own[:, 2:] - own[:, :2], 2) / (ends - starts)
    boxes = (boxes - starts) * scales + np.tile(own[:, :2], 2)
    found = replace(found, boxes=boxes - 0.5, searched=sources - 0.5)
    if collage.focus is None:
        return Findings(found.selected(~cut), found.selected(cut))
    in_focus = shared_areas(found.boxes, collage.focus).max(axis=1) > _MIN_FOCUS_SHARE * areas(found.boxes)
    return Findings(replace(found.selected(in_focus & ~cut), searched=collage.focus), Detections())


def _picture_of(frame: Frame, window: Window) -> Bytes:
    """The window in BGR, at its size in the network's input."""
    left, top, right, bottom, input_px = window
    # A chroma sample covers two rows and two columns.
    halves = np.s_[top // 2 : (bottom + 1) // 2, left // 2 : (right + 1) // 2]
    luma = frame.luma[top - top % 2 : bottom + bottom % 2, left - left % 2 : right + right % 2]
    around = Frame(frame.time_s, luma, frame.chroma_u[halves], frame.chroma_v[halves]).to_bgr()
    part = around[top % 2 :, left % 2 :][: bottom - top, : right - left]
    # Linear interpolation skips pixels when it more than halves a picture.
    while 2 * input_px[0] < part.shape[1] and len(part) > 1:
        part = as_bytes(cv2.resize(part, (part.shape[1] // 2, len(part) // 2)))
    return as_bytes(cv2.resize(part, input_px))
