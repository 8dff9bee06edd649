"""What the nodes do about faults, in the classes that need no ROS."""

import json
import threading
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from transits import eastbound
from trials.rtsp_camera import PASSWORD, RtspCamera

from vtrack.core.errors import InputError
from vtrack.core.exchange import HIDDEN
from vtrack.core.parameters import Parameters
from vtrack.core.poses import pose_of
from vtrack.geometry.moved_camera import turn_deg
from vtrack.io.result_reader import read_result
from vtrack.io.rtsp import ArrivalClock, Stream
from vtrack.io.run_record import FrameNote
from vtrack.io.setup import load_setup
from vtrack.io.video import VideoReader
from vtrack.methods import method_named
from vtrack.perception.watch.camera import CameraWatch
from vtrack.perception.watch.reasons import CORRECTED, COVERED, MOVED
from vtrack.ros.archive import Archive
from vtrack.ros.journal import Journal
from vtrack.ros.smoothing import Smoothing
from vtrack.ros.state import StateFile
from vtrack.ros.watching import WatchedObserver
from vtrack.ros.worker import Worker
from vtrack.site.files.loader import load_site
from vtrack.site.files.sources import without_secrets
from vtrack.tracking.live_synchroniser import LiveSynchroniser
from vtrack.tracking.synchroniser import Synchroniser


class Blobs(SimpleNamespace):
    __hash__ = object.__hash__


@pytest.fixture(params=["own", "message_filters"])
def live(request):
    if request.param == "own":
        return LiveSynchroniser("ab", partial(Synchroniser, "ab", Parameters(step_s=0.1)))
    pytest.importorskip("message_filters", reason="message_filters comes only with a ROS installation")
    return MatchedCameras()


class MatchedCameras(LiveSynchroniser):
    """Sends each frame through message_filters first, as the fusion node's subscribers do."""

    def __init__(self):
        from vtrack.ros.matching import Matcher, MatchingSynchroniser

        self.matcher = Matcher(0.1, live=True)
        super().__init__("ab", partial(MatchingSynchroniser, "ab", Parameters(step_s=0.1), self.matcher))

    def add(self, blobs):
        from vtrack import msg

        message = msg.Blobs(camera=blobs.camera, time_s=float(blobs.time_s))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(blobs.time_s * 1e9), 10**9)
        self.matcher.offer(message)
        return super().add(blobs)


def feed(live, first_s, last_s, **offsets_s):
    """The cameras of each group that comes out; '|' for a jump back."""
    times_s = np.arange(round(first_s * 10), round(last_s * 10)) / 10
    blobs = [
        Blobs(camera=name, time_s=time_s + camera_s)
        for time_s in times_s
        for name, camera_s in offsets_s.items()
    ]
    return [
        "".join(m.camera for m in group) if group else "|" for message in blobs for group in live.add(message)
    ]


def test_a_silent_camera_is_named_and_rejoins(live):
    assert feed(live, 0, 2, a=0, b=0.03) == ["ab"] * 20
    assert feed(live, 2, 6, a=0) == ["a"] * 40
    assert live.complaints() == {"b": "camera 'b' is silent; the others carry on."}
    assert feed(live, 6, 8, a=0, b=0.03)[-15:] == ["ab"] * 15
    assert not live.complaints()


def test_a_silent_camera_rejoins_though_its_frames_come_later_than_the_others(live):
    feed(live, 0, 2, a=0, b=0.03)
    feed(live, 2, 6, a=0)
    assert feed(live, 6, 8, a=0, b=-0.37)[-15:] == ["ab"] * 15
    assert not live.complaints() and live.frames_late["b"] == 4


def test_message_filters_pairs_frames_by_their_own_stamps():
    pytest.importorskip("message_filters", reason="message_filters comes only with a ROS installation")
    live = MatchedCameras()
    feed(live, 0, 1, a=0.08, b=0.11)
    assert not live.add(Blobs(camera="a", time_s=1.08))
    (group,) = live.add(Blobs(camera="b", time_s=1.11))
    assert live.matcher.has_matched(group), "at once, though the two lie in different steps"
    assert feed(live, 2, 3, a=0.01, b=0.07) == ["ab"] * 10
    assert not live.matcher.has_matched([Blobs(camera="a", time_s=2.01), Blobs(camera="b", time_s=2.07)])


def test_a_pause_of_all_cameras_is_nobodys_fault(live):
    assert feed(live, 0, 1, a=0, b=0.03) + feed(live, 60, 61, a=0, b=0.03) == ["ab"] * 20


def test_a_jump_back_starts_afresh_once(live):
    feed(live, 0, 5, a=0, b=0.03)
    assert feed(live, 0, 2, a=0, b=0.03) == ["|"] + ["ab"] * 20
    assert not live.frames_late.total()


def test_clocks_that_are_seconds_apart_are_diagnosed_and_nothing_piles_up(live):
    groups = feed(live, 0, 30, a=0, b=5)
    assert groups[-250:] == ["b"] * 250 and "|" not in groups
    assert "stamps are 5 s behind" in live.complaints()["a"]
    assert live.flush() == []
    feed(live, 30, 35, a=0, b=5)
    assert feed(live, 35, 40, a=0)[-20:] == ["a"] * 20, "when the leader stops, the other takes over"


@pytest.mark.parametrize("wild_s", [0.5, 1e6])
def test_one_wild_stamp_costs_one_frame(live, wild_s):
    feed(live, 0, 5, a=0, b=0.03)
    assert not live.add(Blobs(camera="b", time_s=wild_s))
    assert feed(live, 5, 7, a=0, b=0.03)[-18:] == ["ab"] * 18
    assert live.frames_late.total() == 1


def test_under_overload_the_oldest_jobs_are_dropped_and_counted():
    worker, begun, free, done = Worker(3), threading.Event(), threading.Event(), []
    worker.submit(lambda: (begun.set(), free.wait()))
    begun.wait()
    for number in range(10):
        worker.submit(partial(done.append, number))
    free.set()
    worker.close()
    assert (done, worker.dropped) == ([7, 8, 9], 7)


def test_an_error_in_smoothing_reaches_the_node(recorded_site, tmp_path):
    (tmp_path / "estimator_check.json").write_text("{")
    with Smoothing() as smoothing:
        smoothing.begin(load_setup(load_site(recorded_site), Parameters(), detecting=False), tmp_path, 0)
        with pytest.raises(InputError, match=r"estimator_check\.json: is damaged"):
            smoothing.finish(at_end=True)


def test_the_journal_keeps_only_what_is_needed_and_gives_up_on_fatal_steps(tmp_path):
    journal = Journal(tmp_path)
    for second in range(2000):
        journal.settle(journal.add(second, bytes(10_000)), [7], second - 4)
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 6e6
    recoveries = [Journal(tmp_path).recovered for _ in range(4)]
    assert [len(recovered.steps) for recovered in recoveries] == [5, 5, 5, 0]
    assert (recoveries[0].done_row, recoveries[0].unsettled_ids) == (2000, {7})


@pytest.fixture
def open_archive(recorded_site, catalogue, tmp_path):
    site = replace(load_site(recorded_site), start_time=datetime(2026, 6, 3, 23, 59, tzinfo=timezone.utc))
    return lambda: Archive(tmp_path, site, catalogue, Parameters(), live=True)


def ids(folder):
    return [transit.vehicle_id for transit in read_result(folder)]


def test_a_killed_recorder_mends_its_files_and_writes_nothing_twice(open_archive, tmp_path):
    archive = open_archive()
    archive.note(FrameNote("south", 1.0, ""), "")
    archive.save()
    for number in (1, 2):
        archive.add(eastbound(number))
    whole = {name: (tmp_path / name).read_bytes() for name in ("vehicles.csv", "trajectories.csv")}
    (tmp_path / "vehicles.csv").write_bytes(whole["vehicles.csv"][:-9])
    archive = open_archive()
    assert ids(tmp_path) == [1] and archive.record.frames_analysed["south"] == 1
    for number in (1, 2):
        archive.add(eastbound(number))
    assert whole == {name: (tmp_path / name).read_bytes() for name in whole}


def test_results_roll_over_at_midnight(open_archive, tmp_path):
    archive = open_archive()
    for number, time_s in ((1, 59.9), (2, 60.1)):
        archive.note(FrameNote("south", time_s, ""), "")
        archive.add(eastbound(number))
    open_archive().add(eastbound(1))
    assert (ids(tmp_path / "2026-06-03"), ids(tmp_path)) == ([1], [2])
    assert json.loads((tmp_path / "2026-06-03/run.json").read_text())["completed"]


def test_a_live_camera_that_is_covered_says_so_and_one_that_has_moved_is_corrected_even_after_a_restart(
    recorded_site, tmp_path
):
    setup = load_setup(load_site(recorded_site), Parameters(detector="none"))
    camera = setup.site.cameras[0]
    frames = list(VideoReader(camera).frames())[::3]

    def started(camera):
        new_observer = partial(method_named(setup.parameters.method).observer, setup, camera)
        return WatchedObserver(
            new_observer, CameraWatch(setup.site, camera), camera, StateFile(tmp_path, "view")
        )

    def seen(watched, start_s, change, count=None):
        return [
            watched.process(replace(frame, time_s=start_s + frame.time_s, luma=change(frame.luma)))
            for frame in frames[:count]
        ]

    def knocked(luma):
        return np.roll(luma, 12, axis=0)

    watched = started(camera)
    assert not any(blobs.warning for blobs in seen(watched, 0, np.copy))
    for blobs in seen(watched, 10, np.zeros_like, 3):
        assert blobs.warning == COVERED and (blobs.run_kinds == HIDDEN).all() and not len(blobs.flow)
    for blobs in (seen(watched, 20, knocked)[-1], seen(started(camera), 30, knocked, 1)[0]):
        assert not blobs.warning
        turn_rad = np.radians(turn_deg(camera.camera, pose_of(blobs)))
        assert turn_rad * camera.camera.focal_px == pytest.approx(12, abs=2)
    assert seen(started(camera), 40, np.flipud)[-1].warning == MOVED
    calibrated = replace(camera, camera=replace(camera.camera, position_m=camera.camera.position_m + 0.1))
    (blobs,) = seen(started(calibrated), 30, knocked, 1)
    assert not blobs.warning and pose_of(blobs) is None


def test_a_live_transit_is_flagged_while_a_camera_has_moved(open_archive, tmp_path):
    archive = open_archive()
    archive.note(FrameNote("south", 3.0, CORRECTED), "")
    assert [move.first_s for move in archive.record.moves.moves] == [3] and not archive.record.warnings
    archive.add(eastbound(1))
    archive.note(FrameNote("south", 4.0, MOVED), "")
    archive.add(eastbound(2))
    assert ["camera_moved" in transit.doubts for transit in read_result(tmp_path)] == [False, True]


def test_a_stream_that_hangs_is_given_up_and_opened_again(recorded_site):
    frames = list(VideoReader(load_site(recorded_site).cameras[0]).frames(lambda time_s: time_s < 1))
    with RtspCamera(frames, 50) as camera:
        stream = Stream(camera.address, timeout_s=1.0)

        class Stopping(threading.Event):
            def wait(self, timeout=None):
                camera.stalled.clear()

        pictures = stream.pictures(Stopping())
        next(pictures)
        next(pictures)
        camera.stalled.set()
        _, picture = next(timed for timed in pictures if stream.error)
        assert picture.width == 480
        assert stream.error.startswith("rtsp://127.0.0.1:") and PASSWORD not in stream.error
        pictures.close()


def test_a_streams_times_keep_their_spacing_whatever_the_network_does():
    clock = ArrivalClock()
    times_s = [
        clock.capture_s(camera_s, 100 + camera_s + lag_s)
        for camera_s, lag_s in enumerate([0, 0.4, 0, 0.9, 0.1])
    ]
    assert times_s == pytest.approx([100, 101, 102, 103, 104], abs=0.005)


@pytest.mark.parametrize("address", ["u:p@ss/w@cam:554/live", "cam:554/user=u&password=p", "cam:554?pw=p"])
def test_only_the_host_of_an_address_is_shown(address):
    assert without_secrets(f"rtsp://{address}") == "rtsp://cam:554"
