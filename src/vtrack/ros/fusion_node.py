"""The fusion stage: all cameras' Blobs in, FusedSteps out."""

import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.util import find_spec

from rclpy.qos import QoSProfile

from vtrack.io.setup import load_setup
from vtrack.methods import method_named
from vtrack.msg import Blobs, FusedStep, Receipt, Tracks
from vtrack.ros import names
from vtrack.ros.health import Health, Meter, Status
from vtrack.ros.messages import check_format, decode
from vtrack.ros.node import STEP_HISTORY, SiteNode, lossless, spin
from vtrack.ros.state import StateFile
from vtrack.ros.tracks import tracks_of
from vtrack.tracking.live_synchroniser import LiveSynchroniser
from vtrack.tracking.synchroniser import Group, Synchroniser

# Ids are set aside on disk in blocks, well before they are used.
_ID_BLOCK = 1000
# No vehicle can be followed through a longer pause of all cameras.
_MAX_GAP_S = 3.0


class FusionNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("fusion")
        self._idle_s = self.declared(
            "idle_s",
            30.0,
            "The tracks are finished when no live camera is heard for this long. [s]",
            (1, 86400),
        )
        self._setup = load_setup(self.site, self.parameters, detecting=False)
        self._cameras = [camera.name for camera in self.site.cameras]
        self._state = StateFile(self.state_folder, "fusion")
        state = self._state.read()
        self._era, self._steps = max(time.time_ns(), state.get("era", 0) + 1), 0
        self._highest_id = self._reserved_id = state.get("reserved_id", 0)
        self._start_tracking()
        if self.live:
            self.load_kernels(except_from="vtrack.perception.")
        self._matched_steps = 0
        self._is_matched: Callable[[Group], bool] = lambda _: False
        make_synchroniser = self._subscribe_to_blobs()
        self._recorded = make_synchroniser()
        self._live = LiveSynchroniser(self._cameras, make_synchroniser)
        self._open_cameras = set(self._cameras)
        self._latest: dict[str, Blobs] = {}
        self._pause_reasons: dict[str, str] = {}
        self._lost: Counter[str] = Counter()
        self._last_message_s: float | None = None
        self._delay_s: float | None = None
        self._rate = Meter()
        self._send = self.sender(FusedStep, names.HYPOTHESES, STEP_HISTORY)
        self._tracks = self.publisher(Tracks, names.TRACKS, 10)
        self.receive(Receipt, names.RECEIPTS, self._on_receipt)
        if self.live:
            self.create_timer(1.0, self._end_if_idle)
        Health(self, self._statuses)

    def _subscribe_to_blobs(self) -> Callable[[], Synchroniser]:
        """Returns the maker of a synchroniser for them."""
        # A restarted node has no use for a live camera's earlier frames.
        topics = {
            names.blobs_topic(camera): QoSProfile(depth=self.depth) if self.live else lossless(self.depth)
            for camera in self.site.cameras
        }
        if not find_spec("message_filters"):
            self.get_logger().info("Synchronising with vtrack's own class: message_filters is not installed.")
            for topic, qos in topics.items():
                self.subscription(Blobs, topic, self._on_blobs, qos)
            return partial(Synchroniser, self._cameras, self.parameters)
        from vtrack.ros.matching import Matcher, MatchingSynchroniser

        self.get_logger().info("Synchronising with message_filters.ApproximateTimeSynchronizer.")
        matcher = Matcher(self.parameters.step_s, self.live)
        self._is_matched = matcher.has_matched
        for topic, qos in topics.items():
            matcher.subscribe(self, topic, qos, self._on_blobs)
        return partial(MatchingSynchroniser, self._cameras, self.parameters, matcher)

    def _start_tracking(self) -> None:
        self._reserve_ids()
        self._tracker = method_named(self.parameters.method).tracker(self._setup, self._highest_id + 1)
        self._time_s = math.inf

    def _reserve_ids(self) -> None:
        if self._highest_id + _ID_BLOCK // 2 > self._reserved_id:
            self._reserved_id = self._highest_id + _ID_BLOCK
            self._state.write({"era": self._era, "reserved_id": self._reserved_id})

    def _on_receipt(self, receipt: Receipt) -> None:
        # This node's own folder is new, but the results are not.
        if receipt.highest_vehicle_id > self._highest_id:
            self._highest_id = receipt.highest_vehicle_id + _ID_BLOCK
            self._start_tracking()

    def _on_blobs(self, message: Blobs) -> None:
        check_format(message, f"{message.camera}/blobs")
        camera, latest = message.camera, self._latest.get(message.camera)
        if camera not in self._cameras:
            return
        if message.end_of_stream:
            if not self.live:
                self._open_cameras.discard(camera)
                self._fuse(self._recorded.close(camera))
            if not self._open_cameras:
                self._publish(FusedStep(end_of_stream=True))
            return
        # On a recording, only a restarted node goes back.
        if latest and not self.live and message.time_s <= latest.time_s:
            return
        self._lost[camera] += max(message.sequence - latest.sequence - 1, 0) if latest else 0
        self._latest[camera] = message
        if message.pause_reason:
            self._pause_reasons[camera] = message.pause_reason
        self._fuse((self._live if self.live else self._recorded).add(decode(message)))
        self._last_message_s = self.now_s()

    def _fuse(self, groups: Iterable[Group | None]) -> None:
        for group in groups:
            if group is None:
                self._end_tracks("Time has jumped back")
                continue
            if self.live and group[0].time_s - self._time_s > _MAX_GAP_S:
                self._end_tracks("All cameras have paused")
            fused = self._tracker.step(group)
            self._time_s, self._delay_s = fused.time_s, self.delay_s(fused.time_s)
            self._highest_id = max([self._highest_id, *(track.vehicle_id for track in fused.vehicles)])
            self._reserve_ids()
            self._matched_steps += self._is_matched(group)
            if self._tracks.get_subscription_count():
                self._tracks.publish(tracks_of(fused, self._setup.catalogue, self.encoder))
            step = self.encoder.message(fused)
            for blobs in step.blobs:
                blobs.pause_reason = self._pause_reasons.pop(blobs.camera, "")
            self._publish(step)

    def _end_if_idle(self) -> None:
        if self._last_message_s is not None and self.now_s() - self._last_message_s > self._idle_s:
            self._last_message_s = None
            self._fuse(self._live.flush())
            self._end_tracks("All cameras are silent")

    def _end_tracks(self, cause: str) -> None:
        self.get_logger().warning(f"{cause}, so the tracks are closed.")
        self._publish(FusedStep(end_of_tracks=True))
        self._start_tracking()

    def _publish(self, step: FusedStep) -> None:
        self._steps += 1
        step.era, step.sequence = self._era, self._steps
        self._send(step)

    def _statuses(self) -> Iterator[Status]:
        yield Status(
            subject="steps",
            values={
                "rate_hz": self._rate.rate_hz(self._steps),
                "delay_s": self._delay_s,
                "steps": self._steps,
                "steps_matched": self._matched_steps,
            },
        )
        complaints = self._live.complaints()
        for camera in self._cameras:
            latest = self._latest.get(camera)
            values = {
                "frames_dropped": self._lost[camera],
                "frames_late": self._live.frames_late[camera],
                "last_frame_s": latest.time_s if latest else None,
            }
            yield Status(subject=f"camera '{camera}'", values=values, error=complaints.get(camera, ""))


def main() -> int:
    return spin(FusionNode)


if __name__ == "__main__":
    sys.exit(main())
