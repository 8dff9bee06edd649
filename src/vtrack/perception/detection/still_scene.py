"""What a network found in the parts of the picture that do not change, so that it need not look again.

Pictures are compared in cells, by their mean luma. The foreground would not do alone, since a vehicle that
crawls can be part of the background.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats, as_bytes
from vtrack.core.detections import Detections
from vtrack.core.exchange import Frame
from vtrack.geometry.picture_boxes import areas, overlaps, shared_areas

CELL_PX = 8

_MIN_CHANGE = 8  # levels of luma; noise and compression stay well below it in a cell's mean
_MIN_CELL_FOREGROUND = 0.15
_NEVER_SEEN = -1000
_SAME_IOU = 0.45


class Cells(NamedTuple):
    """One frame, in cells of CELL_PX."""

    luma: Bytes
    foreground: Flags

    @staticmethod
    def of(frame: Frame, labels: Bytes) -> "Cells":
        foreground = as_bytes(cv2.threshold(labels, 0, 255, cv2.THRESH_BINARY)[1])
        return Cells(cell_means(frame.luma), cell_means(foreground) > 255 * _MIN_CELL_FOREGROUND)


def cell_means(plane: Bytes) -> Bytes:
    """Cells that the border cuts are left out. OpenCV halves far quicker than it shrinks by other factors."""
    plane = plane[: len(plane) // CELL_PX * CELL_PX, : plane.shape[1] // CELL_PX * CELL_PX]
    for _ in range(round(math.log2(CELL_PX))):
        plane = as_bytes(cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
    return plane


def cells_under(boxes: Floats) -> list[tuple[slice, slice]]:
    """The rows and columns of the cells that each box (n, 4) touches."""
    edges = (boxes + 0.5).clip(0) / CELL_PX
    starts, ends = edges[:, :2].astype(int).tolist(), np.ceil(edges[:, 2:]).astype(int).tolist()
    return [np.s_[top:bottom, left:right] for (left, top), (right, bottom) in zip(starts, ends, strict=True)]


def touching(boxes: Floats, cells: Flags) -> Flags:
    return np.array([cells[under].any() for under in cells_under(boxes)], bool)


class StillScene:
    """The boxes that have no foreground, and the picture in which they were found."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        """`shape` is in cells."""
        self.found = Detections()
        self._luma = np.full(shape, _NEVER_SEEN, np.int16)

    def changed(self, cells: Cells) -> Flags:
        return np.asarray(cells.foreground | (abs(self._luma - cells.luma) > _MIN_CHANGE))

    def beside(self, found: Detections) -> Detections:
        """The boxes that a search has left as they were."""
        return self.found.selected(~self._within(found.searched) & ~self._among(found.boxes))

    def update(self, cells: Cells, still: Detections) -> None:
        """Take in a search. Of its boxes, `still` holds those that belong to the still scene."""
        # What passing traffic hides is remembered as it was, so the traffic leaves no change behind.
        seen = np.zeros_like(cells.foreground)
        for under in cells_under(still.searched):
            seen[under] = ~cells.foreground[under]
        for under in cells_under(still.boxes):
            seen[under] = True
        self._luma[seen] = cells.luma[seen]
        hidden = touching(self.found.boxes, cells.foreground)
        kept = self.found.selected((hidden | ~self._within(still.searched)) & ~self._among(still.boxes))
        self.found = replace(Detections.joined([kept, still]), searched=np.empty((0, 4)))

    def _within(self, searched: Floats) -> Flags:
        shared = shared_areas(self.found.boxes, searched).max(axis=1, initial=0)
        return np.asarray(shared > areas(self.found.boxes) / 2)

    def _among(self, boxes: Floats) -> Flags:
        return np.asarray(overlaps(self.found.boxes, boxes).max(axis=1, initial=0) > _SAME_IOU)
