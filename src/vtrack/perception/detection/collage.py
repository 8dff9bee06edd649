"""Several windows side by side in one picture, so that one run of a network searches them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.perception.detection.layouts import STRIDES
from vtrack.perception.detection.windows import Window

_GAP_PX = 8
_WIDTHS = (0.8, 1.0, 1.3, 1.7, 2.2)  # that are tried, in sides of a square of the windows' area


class Collage(NamedTuple):
    windows: Sequence[Window]
    places: Integers  # (n, 4): left, top, right, bottom of each window in the collage
    focus: Floats | None = None  # (m, 4): the parts of the frame that count as searched, if not the windows

    @property
    def size_px(self) -> tuple[int, int]:
        width, height = self.places[:, 2:].max(axis=0).tolist()
        return width, height

    @property
    def cost_px(self) -> int:
        """The area to which a resizable network pads it."""
        return math.prod(side + -side % STRIDES[-1] for side in self.size_px)


def alone(window: Window) -> Collage:
    return Collage([window], np.array([(0, 0, *window.input_px)]))


def packed(windows: Sequence[Window]) -> Collage:
    """The smallest of a few arrangements of one or more windows."""
    windows = sorted(windows, key=lambda window: -window.input_px[1])
    side_px = math.sqrt(sum(math.prod(window.input_px) for window in windows))
    widest_px = max(window.input_px[0] for window in windows)
    widths_px = sorted({max(round(share * side_px), widest_px) for share in _WIDTHS})
    collages = (_bottom_left_fill(windows, width + -width % STRIDES[-1]) for width in widths_px)
    return min(collages, key=lambda collage: collage.cost_px)


def _bottom_left_fill(windows: Sequence[Window], width_px: int) -> Collage:
    """Each window goes to the highest place at which it fits under those before it."""
    skyline, starts, places = np.zeros(width_px + _GAP_PX, int), [0], []
    for window in windows:
        width, height = window.input_px
        top, left = min(
            (int(skyline[start : start + width + _GAP_PX].max()), start)
            for start in starts
            if start + width <= width_px
        )
        skyline[left : left + width + _GAP_PX] = top + height + _GAP_PX
        starts.append(left + width + _GAP_PX)
        places.append((left, top, left + width, top + height))
    return Collage(windows, np.array(places))
