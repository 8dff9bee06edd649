"""Converts between the values of vtrack.core.exchange and the messages with the same names and fields."""

import array
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from std_msgs.msg import Header

from vtrack import msg  # type: ignore[attr-defined]
from vtrack.core import exchange
from vtrack.core.errors import InputError
from vtrack.core.exchange import STATE_SIZE, Transit, Vehicle
from vtrack.geometry.ground import FLAT, Ground
from vtrack.ros.clock import SurveyClock

# Raise it whenever a field of msg/ changes its meaning.
FORMAT_VERSION = 3

# Messages hold flat arrays. These fields have rows.
_ROW_SHAPES = {
    "flow": (4,),
    "detections": (6,),
    "states": (STATE_SIZE,),
    "covariances": (STATE_SIZE, STATE_SIZE),
    "particles": (4,),
    "positions_m": (2,),
    "positions_sd_m": (2,),
}


class Encoder:
    """Makes messages, with headers in a site's clock and frame."""

    def __init__(self, clock: SurveyClock, frame_id: str, ground: Ground = FLAT) -> None:
        self._clock, self._frame_id, self._ground = clock, frame_id, ground

    def header(self, time_s: float) -> Header:
        return Header(stamp=self._clock.stamp(time_s), frame_id=self._frame_id)

    def message(self, value: Any) -> Any:
        message = getattr(msg, type(value).__name__)()
        for name in sent_fields(value):
            setattr(message, name, self._field(getattr(value, name), getattr(message, name)))
        if hasattr(message, "header"):
            message.format_version = FORMAT_VERSION
            message.header = self.header(value.times_s[-1] if isinstance(value, Transit) else value.time_s)
        if isinstance(value, Vehicle):
            message.pose = pose(value, self._ground)
        return message

    def _field(self, value: Any, blank: Any) -> Any:
        """`value` in the type of `blank`, the field of a new message."""
        if isinstance(blank, array.array):
            return array.array(blank.typecode, np.asarray(value, blank.typecode).tobytes())
        if isinstance(blank, np.ndarray):
            return np.asarray(value, blank.dtype)
        if isinstance(value, dict):
            return [
                msg.ClassProbability(vehicle_class=name, probability=float(p)) for name, p in value.items()
            ]
        if isinstance(blank, list):
            return [self.message(item) if is_dataclass(item) else item for item in value]
        return self.message(value) if is_dataclass(value) else type(blank)(value)


def sent_fields(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.metadata != exchange.NOT_SENT]


def pose(vehicle: Vehicle, ground: Ground, height_m: float = 0.0) -> Pose:
    """Return the vehicle's pose, `height_m` above the centre of its footprint, tilted with the road."""
    half_turn, place_m = vehicle.heading_rad / 2, np.array([vehicle.x_m, vehicle.y_m])
    x_m, y_m, z_m = ground.placed(np.append(place_m, height_m)[None], place_m)[0].tolist()
    # The turn about z, and then the shortest turn from z to the road's normal.
    east, north, up = ground.normals(place_m).tolist()
    scale = math.sqrt(2 * (1 + up))
    sine, cosine = math.sin(half_turn), math.cos(half_turn)
    return Pose(
        position=Point(x=x_m, y=y_m, z=z_m),
        orientation=Quaternion(
            x=(east * sine - north * cosine) / scale,
            y=(east * cosine + north * sine) / scale,
            z=sine * scale / 2,
            w=cosine * scale / 2,
        ),
    )


def decode(message: Any) -> Any:
    """The value of vtrack.core.exchange that a message holds. It shares the message's arrays."""
    kind = getattr(exchange, type(message).__name__)
    return kind(**{name: _decoded(name, getattr(message, name)) for name in sent_fields(kind)})


def _decoded(name: str, content: Any) -> Any:
    if isinstance(content, array.array | np.ndarray):
        return np.asarray(content).reshape(-1, *_ROW_SHAPES.get(name, ()))
    if name == "class_probabilities":
        return {entry.vehicle_class: entry.probability for entry in content}
    if isinstance(content, list):
        return tuple(_decoded(name, item) for item in content)
    return decode(content) if hasattr(content, "get_fields_and_field_types") else content


def check_format(message: Any, topic: str) -> None:
    if message.format_version != FORMAT_VERSION:
        raise InputError(
            f"topic '{topic}': its messages have format_version {message.format_version}, and this vtrack "
            f"reads {FORMAT_VERSION}. Use the same version of vtrack for all nodes and recordings."
        )
