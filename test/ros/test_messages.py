"""Values come through the messages unchanged, and vehicles become markers."""

import math
from dataclasses import fields, is_dataclass, replace
from datetime import datetime, timezone

import numpy as np
import pytest

pytest.importorskip("vtrack.msg", reason="needs ROS 2 and the built messages: make messages")

from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from vtrack import exchange, msg
from vtrack.errors import InputError
from vtrack.io.video import VideoReader
from vtrack.parameters import Parameters
from vtrack.pipeline import Pipeline
from vtrack.ros.clock import SurveyClock
from vtrack.ros.markers import vehicle_markers
from vtrack.ros.messages import Encoder, check_format, decode
from vtrack.site.classes import load_catalogue
from vtrack.site.loader import load_site

# Frames travel as sensor_msgs/Image.
KINDS = {kind for kind in vars(exchange).values() if is_dataclass(kind)} - {exchange.Frame}


@pytest.fixture(scope="module")
def site(recorded_site):
    return load_site(recorded_site)


@pytest.fixture(scope="module")
def values(site):
    """All that the stages really give each other, so that a new field is tested as it is used."""
    recordings = [VideoReader(camera) for camera in site.cameras]
    pipeline = Pipeline(site, load_catalogue(Parameters()), Parameters(), recordings)
    values = [value for step in pipeline.steps() for value in step]
    detections = np.arange(12, dtype=np.float32).reshape(2, 6)
    transits = pipeline.finish()
    return [
        *values,
        *transits,
        replace(values[0].blobs[0], detections=detections, warning="zu dunkel für Schatten"),
        replace(transits[0], entry_gate="Süd", doubts=("short", "hidden")),
    ]


def assert_same(got, sent, place, kinds_met):
    if is_dataclass(sent):
        assert type(got) is type(sent), place
        kinds_met.add(type(sent))
        for field in fields(sent):
            name = field.name
            assert_same(getattr(got, name), getattr(sent, name), f"{type(sent).__name__}.{name}", kinds_met)
    elif isinstance(sent, np.ndarray):
        np.testing.assert_array_equal(got, sent, err_msg=place, strict=True)
    elif isinstance(sent, tuple):
        assert isinstance(got, tuple), place
        for pair in zip(got, sent, strict=True):
            assert_same(*pair, place, kinds_met)
    else:
        assert got == sent, place


@pytest.mark.parametrize("kind", sorted(KINDS, key=str))
def test_each_value_has_a_message_with_all_its_fields(kind):
    declared = getattr(msg, kind.__name__).get_fields_and_field_types()
    assert {field.name for field in fields(kind)} <= set(declared)


def test_the_kinds_of_pixel_are_those_of_the_stages():
    for name in ("ROAD", "SHADE", "VEHICLE", "HIDDEN"):
        assert getattr(msg.Blobs, name) == getattr(exchange, name)


def test_every_field_survives_the_wire_exactly(site, values):
    encoder, kinds_met = Encoder(SurveyClock(site), "map"), set()
    for value in values:
        message = encoder.message(value)
        received = deserialize_message(serialize_message(message), type(message))
        check_format(received, "topic")
        assert_same(decode(received), value, "", kinds_met)
    assert kinds_met == KINDS


def test_a_message_of_another_version_is_refused():
    with pytest.raises(InputError, match=r"north/blobs.*format_version 999"):
        check_format(msg.Blobs(format_version=999), "north/blobs")


def test_stamps_count_from_the_sites_start_time(site):
    clock = SurveyClock(replace(site, start_time=datetime(2026, 1, 1, tzinfo=timezone.utc)))
    stamp = clock.stamp(12.345678901)
    assert (stamp.sec, stamp.nanosec) == (1767225612, 345678901)
    assert clock.time_s(stamp) == 12.345678901


def test_a_recording_may_start_before_second_0(site):
    clock = SurveyClock(replace(site, cameras=(replace(site.cameras[0], start_s=-2.5),)))
    assert clock.time_s(clock.stamp(-2.5)) == -2.5
    with pytest.raises(InputError, match="1970 to 2038"):
        clock.stamp(3e9)


def test_markers_show_the_vehicles_and_delete_those_that_left(values):
    seen = next(
        value.vehicles[0] for value in values if isinstance(value, exchange.Estimates) and value.vehicles
    )
    body = replace(seen.body, vehicle_class="van", size_m=np.array([5.0, 2.0, 2.4]))
    van = replace(seen, vehicle_id=7, body=body, x_m=3.0, y_m=-4.0, heading_rad=math.pi / 2, speed_mps=10.0)
    clear, box, label = vehicle_markers([van], Header(frame_id="map")).markers
    assert clear.action == Marker.DELETEALL
    assert (box.pose.position.x, box.pose.position.y, box.pose.position.z) == (3.0, -4.0, 1.2)
    assert (box.pose.orientation.z, box.pose.orientation.w) == pytest.approx((0.5**0.5, 0.5**0.5))
    assert (box.scale.x, box.scale.y, box.scale.z) == (5.0, 2.0, 2.4)
    assert label.text.split() == ["7", "van", "36km/h"]
    assert [each.action for each in vehicle_markers([], Header()).markers] == [Marker.DELETEALL]
