"""Windows around the things that have changed, each at the scale that its distance calls for."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from vtrack.core.arrays import Flags, Floats
from vtrack.geometry.camera import Camera
from vtrack.geometry.picture_boxes import areas, shared_areas
from vtrack.perception.detection.still_scene import CELL_PX
from vtrack.perception.detection.windows import SCALE_RANGE, Window
from vtrack.perception.search_area import road_px_per_m

_MIDDLE_HEIGHT_M = 0.7  # of a road user
_MIN_CELLS, _MIN_AREA_M2 = 2, 0.25  # a smaller change is no road user
_AMPLE = 1.5  # times the needed scale, above which a crop is shrunk
_TAKEN_IN = 0.3  # a crop that would cut more than this share from a road user takes in all of it


class Detail(NamedTuple):
    """How the network is to see one kind of road user."""

    px_per_m: float  # that it needs in its input
    margin_px: (
        int  # of surroundings in its input; with less, it misses more and takes the edge for the outline
    )
    road: list[Window]  # all the road

    @property
    def max_scale(self) -> float:
        return max((window.scale for window in self.road), default=1.0)


class Cropper:
    """Rectangles are (n, 4), in the pixels of the working picture."""

    def __init__(self, camera: Camera, shrink: int, shape: tuple[int, int]) -> None:
        self._size_px = np.tile(shape[::-1], 2)
        rows, columns = np.indices([side // CELL_PX for side in shape])
        centres_px = (np.column_stack([columns.ravel(), rows.ravel()]) + 0.5) * CELL_PX * shrink - 0.5
        px_per_m = road_px_per_m(camera, camera.on_ground(centres_px, _MIDDLE_HEIGHT_M)) / shrink
        # Above the horizon there is no road, and whatever is there may be far away.
        self._px_per_m = np.nan_to_num(px_per_m).clip(1e-3).reshape(rows.shape)

    def things(self, changed: Flags) -> Floats:
        """A rectangle around each group of changed cells that is large enough for a road user."""
        stats = cv2.connectedComponentsWithStats(changed.view(np.uint8))[2][1:]
        things = np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]]) * float(CELL_PX)
        counts = stats[:, cv2.CC_STAT_AREA]
        areas_m2 = counts * (CELL_PX / self._scales(things)[1]) ** 2
        return np.asarray(things[(counts >= _MIN_CELLS) & (areas_m2 >= _MIN_AREA_M2)])

    def sides_m(self, rectangles: Floats) -> Floats:
        """The width and the height (n, 2) of what stands in each."""
        return np.asarray((rectangles[:, 2:] - rectangles[:, :2]) / self._scales(rectangles)[1][:, None])

    def crops(self, wanted: Floats, others: Floats, detail: Detail) -> list[Window]:
        """Windows that hold each wanted rectangle whole. They hold each other one whole, or hardly at all."""
        if not len(wanted):
            return []
        things = np.vstack([wanted, others]).clip(0, self._size_px)
        far_px_per_m, near_px_per_m = self._scales(things)
        scales = np.minimum(_AMPLE * detail.px_per_m / far_px_per_m, detail.max_scale)
        margins_px = detail.margin_px / scales[:, None]
        padded = (things + margins_px * (-1, -1, 1, 1)).round().clip(0, self._size_px)
        crops, taken = _merged(padded[: len(wanted)]), np.arange(len(things)) < len(wanted)
        while (
            cut := ~taken & (shared_areas(things, crops).max(axis=1, initial=0) > _TAKEN_IN * areas(things))
        ).any():
            crops, taken = _merged(np.vstack([crops, padded[cut]])), taken | cut
        windows = []
        holds = (shared_areas(crops, padded) > 0) & taken
        for (left, top, right, bottom), held in zip(crops.astype(int).tolist(), holds, strict=True):
            finest = scales[held].max()
            too_near = finest * near_px_per_m[held].max() > _AMPLE * SCALE_RANGE * detail.px_per_m
            for scale in (finest, finest / SCALE_RANGE) if too_near else (finest,):
                input_px = math.ceil(scale * (right - left)), math.ceil(scale * (bottom - top))
                windows.append(Window(left, top, right, bottom, input_px))
        return windows

    def _scales(self, things: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest pixels a metre, of those at each rectangle's top and at its bottom."""
        last = np.tile(self._px_per_m.shape[::-1], 2) - 1
        left, top, right, bottom = (things // CELL_PX).astype(int).clip(0, last).T
        ends = self._px_per_m[[top, bottom], (left + right) // 2]
        return ends.min(axis=0), ends.max(axis=0)


def _merged(rectangles: Floats) -> Floats:
    """Those that overlap are replaced by one around them, until none do."""
    merged: list[list[float]] = []
    for left, top, right, bottom in rectangles.tolist():
        while met := [r for r in merged if r[0] < right and left < r[2] and r[1] < bottom and top < r[3]]:
            merged = [r for r in merged if r not in met]
            lefts, tops, rights, bottoms = zip(*met, strict=True)
            left, top, right, bottom = (
                min(left, *lefts),
                min(top, *tops),
                max(right, *rights),
                max(bottom, *bottoms),
            )
        merged.append([left, top, right, bottom])
    return np.array(merged).reshape(-1, 4)
