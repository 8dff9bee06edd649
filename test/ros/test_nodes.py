"""The real nodes, each in its own process, over real DDS."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest

pytest.importorskip("vtrack.msg", reason="needs ROS 2 and the built messages: make messages")

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image
from visualization_msgs.msg import Marker, MarkerArray

from vtrack import msg
from vtrack.io.result_reader import read_result
from vtrack.io.video import VideoReader
from vtrack.ros.clock import SurveyClock
from vtrack.site.loader import load_site

DRIVEN = {"video": None, "topic": "/driver/image_raw"}


class Peer:
    """Somebody else's node: a listener, or a camera's driver."""

    def __init__(self, context):
        self.node = rclpy.create_node("peer", context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, 1000)
        return heard

    def spin(self):
        self._executor.spin_once(0.05)


@pytest.fixture
def peer():
    context = rclpy.Context()
    context.init()
    peer = Peer(context)
    yield peer
    peer.node.destroy_node()
    context.shutdown()


def child_commands(command):
    pid = command.process.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return {int(child): Path(f"/proc/{child}/cmdline").read_text() for child in children}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_recording_gives_the_files_of_vtrack_run(assert_same_as_run, recorded_site, start_live, tmp_path):
    live = start_live(recorded_site)
    assert live.status() == 0, live.output
    assert_same_as_run(tmp_path / "out")
    van = read_result(tmp_path / "out")[-1]
    assert van.times_s[-1] > 6.5, "the track that was open at the end is finished"
    assert "Synchronising with" in live.output
    assert "Traceback" not in live.output


@pytest.mark.usefixtures("assert_same_as_run")  # It compiles the kernels once for all processes.
def test_a_drivers_topic_is_tracked_until_ctrl_c(recorded_site, edited_site, start_live, peer, tmp_path):
    site = load_site(recorded_site)
    estimates = peer.listen(msg.Estimates, "vehicles")
    transits = peer.listen(msg.Transit, "transits")
    markers = peer.listen(MarkerArray, "markers")
    driver = peer.node.create_publisher(Image, DRIVEN["topic"], qos_profile_sensor_data)
    live = start_live(edited_site(DRIVEN))

    def deliver(frame):
        picture = frame.to_bgr()
        height, width, _ = picture.shape
        image = Image(height=height, width=width, encoding="bgr8", step=3 * width, data=picture.tobytes())
        image.header.stamp = SurveyClock(site).stamp(frame.time_s)

        def offer():
            # Best effort may lose a frame, and a repeated one is ignored.
            driver.publish(image)
            peer.spin()

        live.wait_until(lambda: estimates and estimates[-1].time_s > frame.time_s - 0.01, offer)

    live.wait_until(lambda: peer.node.count_subscribers("vehicles") == 2, peer.spin)
    live.wait_until(lambda: peer.node.count_publishers("vehicles") == 1, peer.spin)
    for frame in list(VideoReader(site.cameras[0]).frames())[::3]:
        deliver(frame)
    live.process.send_signal(signal.SIGINT)
    live.wait_until(lambda: estimates[-1].end_of_stream, peer.spin, outlives=True)

    assert live.status() == 130, live.output
    assert "Traceback" not in live.output
    car, van = read_result(tmp_path / "out")
    assert van.times_s[-1] > 6.5, "the track that was open at Ctrl-C is finished"
    live.wait_until(lambda: len(transits) == 2, peer.spin, outlives=True)
    assert [transit.vehicle_id for transit in transits] == [car.vehicle_id, van.vehicle_id]
    assert car.speeds_mps.mean() == pytest.approx(10, abs=1)
    assert json.loads((tmp_path / "out/run.json").read_text())["completed"] is False
    passing = next(each for each in estimates if each.time_s > 1.99).vehicles[0]
    assert passing.pose.position.y == pytest.approx(-1.8, abs=0.7)
    assert car.vehicle_id in {
        each.id for array in markers for each in array.markers if each.type == Marker.CUBE
    }


def test_frames_of_another_size_end_the_run_with_one_message(edited_site, start_live, peer):
    driver = peer.node.create_publisher(Image, DRIVEN["topic"], 1)
    live = start_live(edited_site(DRIVEN))

    def offer():
        driver.publish(Image(height=48, width=64, encoding="mono8", step=64, data=bytes(48 * 64)))
        peer.spin()

    live.wait_until(lambda: live.process.poll() is not None, offer)
    assert live.status() == 2
    (message,) = [line for line in live.output.splitlines() if line.startswith("vtrack:")]
    assert "64x48" in message and "south.yaml" in message
    assert "Traceback" not in live.output


@pytest.mark.parametrize("victim", ["fusion_node", "vtrack live"])
def test_a_killed_process_takes_the_others_with_it(edited_site, start_live, victim):
    live = start_live(edited_site(DRIVEN))
    live.wait_until(lambda: any("recorder_node" in words for words in child_commands(live).values()))
    nodes = child_commands(live)
    if victim == "vtrack live":
        live.process.kill()
        live.status()
    else:
        os.kill(next(pid for pid, words in nodes.items() if victim in words), signal.SIGKILL)
        assert live.status() == 1
        assert "node 'fusion' was killed by signal 9" in live.output
    live.wait_until(lambda: not any(map(is_running, nodes)), outlives=True)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ([], "parameter 'camera' is not set"),
        (["camera:=west"], "has no camera 'west'"),
        (["camera:=south", "step_s:=9.0"], "parameter 'step_s' is refused"),
    ],
)
def test_a_node_started_alone_refuses_bad_parameters(recorded_site, start, settings, complaint):
    options = [word for setting in (f"site:={recorded_site}", *settings) for word in ("-p", setting)]
    node = start(sys.executable, "-m", "vtrack.ros.blob_node", "--ros-args", *options)
    assert node.status() == 2
    assert complaint in node.output
    assert "Traceback" not in node.output
