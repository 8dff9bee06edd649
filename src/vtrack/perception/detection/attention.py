"""What a network is shown in one look: crops, or all the road where that costs little more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats
from vtrack.core.detections import BOTTOM, TOP
from vtrack.geometry.camera import Camera
from vtrack.geometry.picture_boxes import shared_areas
from vtrack.perception.detection.collage import Collage, alone, packed
from vtrack.perception.detection.crops import Cropper, Detail
from vtrack.perception.detection.network import Network
from vtrack.perception.detection.still_scene import cell_means, cells_under
from vtrack.perception.detection.windows import PEOPLE_PX_PER_M, VEHICLE_PX_PER_M, Window, plan_windows

_VEHICLE_MARGIN_PX, _PEOPLE_MARGIN_PX = 32, 20
# The width and height of the foreground of a person or a cyclist, in whole cells.
_MIN_PERSON_M, _MAX_PERSON_M = (0.0, 0.9), (2.6, 3.0)
# In heights of a person: how far one may move between two looks, and usually does.
_REACH, _FOCUS_REACH = 0.5, 0.2
_NO_BOXES = np.empty((0, 4))
_MAX_SHARE = 0.75  # of the cost of all the road, which a network sees better than crops of it


class Plan(NamedTuple):
    collages: Sequence[Collage]
    fine: Floats  # (n, 4): the parts that are shown at the scale for people
    whole: bool  # whether it shows all the road


NOTHING = Plan([], _NO_BOXES, whole=False)


class Attention:
    """Rectangles are (n, 4), in the pixels of the working picture. Changed cells are those of `Cells`."""

    def __init__(
        self, network: Network, camera: Camera, shrink: int, road_m: Floats, ignored: Bytes | None
    ) -> None:
        self._network = network
        self._vehicles, self._people = (
            Detail(px_per_m, margin_px, plan_windows(network, camera, shrink, road_m, px_per_m))
            for px_per_m, margin_px in (
                (VEHICLE_PX_PER_M, _VEHICLE_MARGIN_PX),
                (PEOPLE_PX_PER_M, _PEOPLE_MARGIN_PX),
            )
        )
        shape = camera.height // shrink // 2 * 2, camera.width // shrink // 2 * 2
        self.cropper = Cropper(camera, shrink, shape)
        self.road = _rectangles(self._vehicles.road)
        # The size of the road and of the picture, in inputs of the network's own size.
        input_area = math.prod(network.input_px)
        self.road_inputs = sum(math.prod(window.input_px) for window in self._vehicles.road) / input_area
        self.picture_inputs = math.prod(shape) / input_area
        examined = cell_means(np.zeros(shape, np.uint8) if ignored is None else ignored) == 0
        self.watched = np.zeros_like(examined)  # the cells whose changes matter
        for under in cells_under(self.road):
            self.watched[under] = examined[under]

    def whole_road(self, *, fine: bool) -> Plan:
        windows = (self._people if fine else self._vehicles).road
        return Plan([alone(window) for window in windows], _rectangles(windows if fine else []), True)

    def changes(self, changed: Flags, still: Floats) -> Plan:
        """For the vehicles in the changed cells. It avoids cutting the `still` boxes."""
        crops = self.cropper.crops(self.cropper.things(changed & self.watched), still, self._vehicles)
        return self._cheaper(Plan(_packed(crops), _NO_BOXES, False), fine=False)

    def person_sized(self, foreground: Flags, near: Floats | None = None) -> Floats:
        """The foreground of a person's size. Given boxes of people, only that which they may have reached."""
        things = self.cropper.things(foreground & self.watched)
        sides_m = self.cropper.sides_m(things)
        things = things[((sides_m > _MIN_PERSON_M) & (sides_m < _MAX_PERSON_M)).all(axis=1)]
        if near is None:
            return things
        return np.asarray(things[shared_areas(things, _widened(near, _REACH)).any(axis=1)])

    def with_people(self, plan: Plan, people: Floats) -> Plan:
        """Add a fine look at these people. Its crops cut vehicles, so only their own places count."""
        if not len(people):
            return plan
        focus = _widened(people, _FOCUS_REACH)
        collage = packed(self.cropper.crops(people, _NO_BOXES, self._people))._replace(focus=focus)
        return self._cheaper(Plan([*plan.collages, collage], focus, plan.whole), fine=True)

    def _cheaper(self, plan: Plan, *, fine: bool) -> Plan:
        whole = self.whole_road(fine=fine)
        return plan if self._cost_px(plan) <= _MAX_SHARE * self._cost_px(whole) else whole

    def _cost_px(self, plan: Plan) -> float:
        if self._network.resizable:
            return sum(collage.cost_px for collage in plan.collages)
        # A network of a fixed size would shrink a collage that is too large.
        fits = all(np.less_equal(each.size_px, self._network.input_px).all() for each in plan.collages)
        return len(plan.collages) * math.prod(self._network.input_px) if fits else math.inf


def _widened(boxes: Floats, heights: float) -> Floats:
    return np.asarray(boxes + heights * (boxes[:, BOTTOM] - boxes[:, TOP])[:, None] * (-1, -1, 1, 1))


def _packed(windows: Sequence[Window]) -> list[Collage]:
    return [packed(windows)] if windows else []


def _rectangles(windows: Sequence[Window]) -> Floats:
    return np.array([window[:4] for window in windows]).reshape(-1, 4) - 0.5
