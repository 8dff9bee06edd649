"""The launch file under the real `ros2 launch`, from the sourced workspace in which vtrack is built."""

import shutil

import pytest

# `launch` alone would find the project's folder of that name.
pytest.importorskip("launch_ros", reason="ros2 launch comes only with a ROS installation")

LAUNCH = (shutil.which("ros2"), "launch", "vtrack", "roundabout.launch.py")


def test_a_recording_gives_the_files_of_vtrack_run(assert_same_as_run, recorded_site, start, tmp_path):
    launch = start(*LAUNCH, f"site:={recorded_site}", "out:=out")
    assert launch.status() == 0, launch.output
    assert_same_as_run(tmp_path / "out")
    assert "message_filters.ApproximateTimeSynchronizer" in launch.output
    assert "ERROR" not in launch.output


def test_bad_input_exits_with_2_and_one_message(edited_site, start):
    launch = start(*LAUNCH, f"site:={edited_site({'video': 'absent.mp4'})}", "out:=out")
    assert launch.status() == 2
    assert launch.output.count("absent.mp4") == 1
    assert "Traceback" not in launch.output


def test_bad_input_that_a_node_finds_exits_with_2(edited_site, start):
    launch = start(*LAUNCH, f"site:={edited_site({'video': None, 'topic': 'no topic'})}", "out:=out")
    assert launch.status() == 2
    assert "'no topic' is not a ROS topic name" in launch.output
    assert "Traceback" not in launch.output
