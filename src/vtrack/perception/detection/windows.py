"""Which parts of a picture a network is shown, and at what scale.

A network finds objects within a range of sizes. The calibration tells how large a metre is at each place on
the road, so the far road is shown at a scale that makes it large enough, and the near road at a smaller one.
A picture is hardly enlarged: that adds blur and no detail.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.geometry.camera import Camera
from vtrack.geometry.picture_boxes import boxes_around, corners_px
from vtrack.perception.detection.network import Network
from vtrack.perception.search_area import road_px_per_m

# Scales in the network's input from which YOLOX-Nano finds nearly all that it ever does, on rendered traffic.
VEHICLE_PX_PER_M, PEOPLE_PX_PER_M = 12.0, 24.0

SCALE_RANGE = 4.0  # one window serves up to this multiple of the needed scale
_FAR_PERCENTILE = 3
_MIN_SHARE = 0.04  # of the road in the picture; less gets no window of its own
_MAX_ENLARGEMENT = 1.25
_MAX_INPUTS = 5.0  # the area of a window, in inputs of the network's own size
_TILE_OVERLAP = 0.25
_REACH_M = np.array(
    [12.0, 12.0, 4.2]
)  # a box around a road point that holds a vehicle there, or one that nears it


class Window(NamedTuple):
    """A rectangle of the working picture, and the size at which it enters the network."""

    left: int
    top: int
    right: int
    bottom: int
    input_px: tuple[int, int]

    @property
    def scale(self) -> float:
        return self.input_px[0] / (self.right - self.left)


def plan_windows(
    network: Network, camera: Camera, shrink: int, road_m: Floats, needed_px_per_m: float
) -> list[Window]:
    """Windows that hold the vehicles at the road points (n, 2), which are spread evenly over the picture."""
    size_px = np.array([camera.width, camera.height]) // shrink // 2 * 2
    px_per_m = road_px_per_m(camera, road_m) / shrink
    poses = np.column_stack([road_m, np.zeros(len(road_m))])
    extents = boxes_around(corners_px(camera, poses, np.tile(_REACH_M, (len(poses), 1)))) / shrink
    max_scale = float(np.clip(min(network.input_px / size_px), 1, _MAX_ENLARGEMENT))
    windows: list[Window] = []
    left = np.ones(len(road_m), bool)
    while left.any() and left.mean() > _MIN_SHARE:
        far_px_per_m = np.percentile(px_per_m[left], _FAR_PERCENTILE)
        scale = min(needed_px_per_m / far_px_per_m, max_scale)
        served = left & (px_per_m <= SCALE_RANGE * max(needed_px_per_m / scale, far_px_per_m))
        if (left & ~served).mean() <= _MIN_SHARE:
            served = left
        low = np.clip(np.floor(extents[served, :2].min(axis=0)), 0, size_px - 2).astype(int)
        high = np.clip(np.ceil(extents[served, 2:].max(axis=0)), low + 2, size_px).astype(int)
        scale = min(scale, math.sqrt(_MAX_INPUTS * math.prod(network.input_px) / (high - low).prod()))
        if windows and scale * max(high - low) < min(network.input_px) / 2:
            scale = min(network.input_px) / 2 / max(high - low)
        windows += _windows(network, low.tolist(), high.tolist(), min(scale, max_scale))
        left = left & ~served
    return windows


def _windows(network: Network, low: list[int], high: list[int], scale: float) -> Iterator[Window]:
    """The rectangle as one window or, for a network of a fixed size, as overlapping tiles."""
    spans = [[(start, end)] for start, end in zip(low, high, strict=True)]
    if not network.resizable:
        filling = min(
            side / (end - start) for side, start, end in zip(network.input_px, low, high, strict=True)
        )
        if filling > (1 - _TILE_OVERLAP) * scale:
            scale = min(filling, 2.0)
        else:
            sides = [int(side / scale) for side in network.input_px]
            spans = [_spans(*axis) for axis in zip(low, high, sides, strict=True)]
    for (left, right), (top, bottom) in itertools.product(*spans):
        width, height = (max(int(side * scale), 1) for side in (right - left, bottom - top))
        yield Window(left, top, right, bottom, (width, height))


def _spans(start: int, end: int, tile: int) -> list[tuple[int, int]]:
    spare = max(end - start - tile, 0)
    starts = np.linspace(start, start + spare, 1 + math.ceil(spare / (tile * (1 - _TILE_OVERLAP))))
    return [(round(first), min(round(first) + tile, end)) for first in starts]
