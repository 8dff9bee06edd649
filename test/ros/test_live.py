"""The real nodes behind live cameras, with their faults."""

import json
import os
import re
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

pytest.importorskip("vtrack.msg", reason="needs ROS 2 and the built messages: make messages")

from builtin_interfaces.msg import Time
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header
from trials import live as trials
from trials.peer import Driver, Peer, bag_frames, live_site
from trials.processes import children, is_running
from visualization_msgs.msg import Marker, MarkerArray

from vtrack import msg
from vtrack.io.result_reader import read_result
from vtrack.ros.images import bgr_image
from vtrack.ros.node import lossless
from vtrack.site.files.loader import load_site

# It compiles the kernels once for all processes.
pytestmark = pytest.mark.usefixtures("assert_same_as_run")

CAMERAS = ("south", "north")
START_S = 5000.0
MANUAL = (Path(__file__).parents[2] / "docs/ros-integration.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def frames(recorded_site, recorded_bag):
    """Five a second of each camera."""
    every = list(bag_frames(recorded_site, recorded_bag))
    return sorted(
        frame for camera in CAMERAS for frame in [frame for frame in every if frame[1] == camera][::3]
    )


def play(live, driver, frames, start_s):
    for time_s, camera, image in frames:
        driver.deliver(live, camera, image, start_s + time_s)
        if time_s > frames[0][0] + 2:
            driver.await_estimate(live, start_s + time_s - 2, start_s + time_s + 0.1)


def stop(live, peer):
    live.process.send_signal(signal.SIGINT)
    live.wait_until(lambda: live.process.poll() is not None, peer.spin)
    assert live.status() == 130 and "Traceback" not in live.output, live.output


def test_a_played_bag_with_a_silent_camera_and_a_loop(recorded_site, frames, start_live, tmp_path):
    """In a namespace and on simulated time. One camera is raw and best-effort, and announces its lens."""
    site = live_site(recorded_site, tmp_path / "site.yaml", south={"intrinsics": None})
    live = start_live(site, "--namespace", "east", "--use-sim-time")
    lens = load_site(recorded_site).cameras[0].camera
    raw = [
        (time_s, camera, bgr_image(cv2.imdecode(np.array(image.data), cv2.IMREAD_COLOR), Header()))
        if camera == "south"
        else (time_s, camera, image)
        for time_s, camera, image in frames
    ]
    with Peer("east") as peer:
        info = CameraInfo(
            width=lens.width, height=lens.height, k=lens.matrix.ravel(), distortion_model="plumb_bob"
        )
        peer.node.create_publisher(CameraInfo, "south/camera_info", lossless(1)).publish(info)
        clock = peer.node.create_publisher(Clock, "/clock", 1)
        peer.node.create_timer(0.2, lambda: clock.publish(Clock(clock=Time(sec=int(START_S) + 8))))
        driver = Driver(peer, CAMERAS)
        peer.node.destroy_publisher(driver.publishers["south"])
        driver.publishers["south"] = peer.node.create_publisher(Image, "south/image", qos_profile_sensor_data)
        kinds = {
            "markers": MarkerArray,
            "particles": MarkerArray,
            "south/ground": PointCloud2,
            "south/overlay": Image,
        }
        if find_spec("vision_msgs"):
            kinds["detections"] = pytest.importorskip("vision_msgs.msg").Detection3DArray
        shown = {topic: peer.listen(kind, topic) for topic, kind in kinds.items()}
        shown["site"] = peer.listen(MarkerArray, "site_markers", lossless(1))
        if find_spec("tf2_msgs"):
            shown["tf"] = peer.listen(
                pytest.importorskip("tf2_msgs.msg").TFMessage, "/tf_static", lossless(1)
            )
        transits, tracks = peer.listen(msg.Transit, "transits"), peer.listen(msg.Tracks, "tracks")
        driver.await_nodes(live)
        live.wait_until(lambda: peer.node.count_subscribers("vehicles") == 2, peer.spin)

        def message(name):
            return getattr(peer.statuses.get(name), "message", "")

        play(live, driver, [frame for frame in raw if frame[0] < (1 if frame[1] == "north" else 4)], START_S)
        live.wait_until(
            lambda: "camera 'north' is silent" in message("/east/fusion: camera 'north'"), peer.spin
        )
        # Fusion takes its topics in any order, and drops a frame that the other camera has overtaken.
        play(live, driver, [frame for frame in raw if 4 <= frame[0] < 4.1], START_S)
        live.wait_until(lambda: message("/east/fusion: camera 'north'") == "OK", peer.spin)
        play(live, driver, [frame for frame in raw if frame[0] >= 4.1], START_S)
        play(live, driver, raw, START_S)
        driver.await_estimate(live, START_S + 6.5)
        south = "/east/blobs_south: camera 'south'"
        live.wait_until(lambda: peer.values("last_frame_s")[south] == START_S + 6.8, peer.spin)
        live.wait_until(lambda: peer.values("delay_s")[south] == 1.2, peer.spin)  # by the simulated clock
        driver.await_recorder(live, START_S + 6.5)
        live.wait_until(lambda: all(shown.values()), peer.spin)
        stop(live, peer)
        result = read_result(tmp_path / "out")
        live.wait_until(lambda: len(transits) == len(result), peer.spin, outlives=True)

    assert [transit.body.vehicle_class == "van" for transit in result] == [False, True, False, True]
    assert result[2].times_s[0] < 2 and result[3].times_s[-1] > 6, "open tracks are finished"
    assert result[0].speeds_mps.mean() == pytest.approx(10, abs=1)
    assert (tmp_path / "out/outages.csv").read_text().splitlines()[1].startswith("north,0.830,4.030,")
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert not record["completed"]
    assert sum("time jumped back" in warning["text"] for warning in record["warnings"]) == 1
    shapes = {
        marker.id
        for array in shown["markers"]
        for marker in array.markers
        if marker.type == Marker.TRIANGLE_LIST
    }
    assert shapes >= {transit.vehicle_id for transit in result}
    assert {marker.ns for marker in shown["site"][0].markers} >= {"region", "gates", "cameras"}
    cars = [track for step in tracks for track in step.tracks if track.vehicle_id == result[0].vehicle_id]
    assert np.median([car.twist.twist.linear.x for car in cars]) == pytest.approx(10, abs=1)
    assert 0.9 < max(car.existence_probability for car in cars) < 1
    assert shown["south/overlay"][0].header.frame_id == "east/south_optical_frame"


def test_killed_nodes_lose_no_transit_and_reuse_no_id(
    recorded_site, frames, start, start_live, peer, tmp_path
):
    """With the manual's parameter file, and its subscriber."""
    settings = yaml.safe_load(re.findall(r"```yaml\n(.*?)```", MANUAL, re.S)[-1])
    settings["/**/recorder"]["ros__parameters"]["interval_s"] = 10
    # A restart may take any time, and must not pass for a silence of the cameras.
    settings["/**/fusion"] = {"ros__parameters": {"idle_s": 86400.0}}
    (tmp_path / "nodes.yaml").write_text(yaml.safe_dump(settings))
    live = start_live(live_site(recorded_site, tmp_path / "site.yaml"), "--ros-parameters", "nodes.yaml")
    listener = start(sys.executable, "-u", "-c", re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    driver, counts = Driver(peer, CAMERAS), peer.listen(msg.Counts, "counts", lossless(100))
    driver.await_nodes(live)
    live.wait_until(lambda: peer.node.count_subscribers("counts") == 2, peer.spin)
    (publisher,) = peer.node.get_publishers_info_by_topic("markers")
    assert publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT

    def kill(*names):
        # Held up, it starts no node until the blob nodes have noticed that the old one is gone.
        pids = [live.nodes()[name] for name in names]
        their_children = [child for pid in pids for child in children(pid)]
        live.process.send_signal(signal.SIGSTOP)
        try:
            for pid in pids:
                os.kill(pid, signal.SIGKILL)
            live.wait_until(lambda: not any(map(is_running, pids + their_children)))
            live.wait_until(lambda: "fusion" not in names or driver.have_subscribers(1), peer.spin)
        finally:
            live.process.send_signal(signal.SIGCONT)
        live.wait_until(lambda: all(f"node '{name}' was killed" in live.output for name in names))
        driver.await_nodes(live)

    play(live, driver, [frame for frame in frames if frame[0] < 5.5], START_S)
    driver.await_recorder(live, START_S + 5)
    assert not read_result(tmp_path / "out"), "the car has left, and only the estimator knows of it"
    kill("estimator", "recorder")
    play(live, driver, [frame for frame in frames if frame[0] >= 5.5], START_S)
    driver.await_estimate(live, START_S + 6.5)
    kill("fusion")
    play(live, driver, frames, START_S + 10)
    driver.await_recorder(live, START_S + 16.5)
    stop(live, peer)
    result = read_result(tmp_path / "out")
    assert [transit.body.vehicle_class == "van" for transit in result] == [False, True, False, True]
    assert [transit.times_s[0] > 10 for transit in result] == [False, False, True, True]

    def totals():
        return {
            message.start.sec - START_S: sum(each.count for each in message.movements) for message in counts
        }

    live.wait_until(lambda: totals() == {0: 2, 10: 2}, peer.spin, outlives=True)
    assert counts[-1].observed_s[0] == pytest.approx(6.8, abs=0.5)
    patterns = (r"car at \(.*\) m, 10 m/s", "car went from west to east", "2 since 5010")
    listener.wait_until(lambda: all(re.search(pattern, listener.output) for pattern in patterns))


def test_a_camera_takes_its_pose_from_tf(recorded_site, start_live, peer, tmp_path):
    transforms = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes only with a ROS installation")
    from vtrack.ros.site_views import camera_transforms

    posed = {"position": None, "orientation": None}
    posed["tf"] = {"site_frame": "world", "optical_frame": "theirs/south_optical_frame"}
    live = start_live(
        live_site(recorded_site, tmp_path / "site.yaml", south=posed), "--nodes", "estimator,recorder"
    )
    live.wait_until(lambda: "Waiting for TF to connect 'world' and" in live.output)
    site = load_site(recorded_site)
    south, _ = camera_transforms(site, Header(frame_id="world"), "theirs")
    tree = peer.listen(transforms.TFMessage, "/tf_static", lossless(10))
    publisher = peer.node.create_publisher(transforms.TFMessage, "/tf_static", lossless(1))
    publisher.publish(transforms.TFMessage(transforms=[south]))
    live.wait_until(lambda: len(tree) == 2 and "/recorder: results" in peer.statuses, peer.spin)
    assert [(each.header.frame_id, each.child_frame_id) for each in tree[1].transforms] == [
        ("world", "north_optical_frame")
    ]
    camera = json.loads((tmp_path / "out/run.json").read_text())["site"]["cameras"][0]
    np.testing.assert_allclose(camera["rotation"], site.cameras[0].camera.rotation, atol=1e-9)


def test_what_keeps_a_camera_from_being_used_is_said(recorded_site, start_live, peer, tmp_path):
    live = start_live(live_site(recorded_site, tmp_path / "site.yaml"), "--nodes", "blobs_south")
    live.wait_until(lambda: "nothing publishes topic 'south/image'" in live.output)
    driver = peer.node.create_publisher(Image, "south/image", 1)
    image = bgr_image(np.zeros((48, 64, 3), np.uint8), Header())

    def offer(step_s):
        image.header.stamp.sec += step_s
        driver.publish(image)
        peer.spin()

    live.wait_until(lambda: "stamps on topic 'south/image' are zero" in live.output, lambda: offer(0))
    live.wait_until(lambda: live.process.poll() is not None, lambda: offer(1))
    assert live.status() == 2
    (message,) = [line for line in live.output.splitlines() if line.startswith("vtrack:")]
    assert "64x48" in message and "south.yaml" in message
    assert "Traceback" not in live.output


def test_a_topic_that_ros_forbids_is_bad_input(edited_site, start_live):
    live = start_live(edited_site({"video": None, "topic": "no topic"}), "--nodes", "blobs")
    assert live.status(60) == 2
    assert "'no topic' is not a ROS topic name" in live.output


def test_an_rtsp_camera_is_taken_up_again_and_its_password_stays_secret(recorded_site, tmp_path):
    figures = trials.rtsp(recorded_site, tmp_path)
    assert figures["places_with_the_password"] == 0
    assert any(row.startswith("south,") and "rtsp://127.0.0.1" in row for row in figures["outages"])
