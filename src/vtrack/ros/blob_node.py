"""The blob stage of one camera: images in, Blobs out."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from sensor_msgs.msg import Image

from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame
from vtrack.core.poses import pose_of
from vtrack.core.scheduling import give_way
from vtrack.io.images import check_size
from vtrack.io.recordings import recordings_by_name
from vtrack.io.result_writer import file_name_part
from vtrack.io.run_record import LONGEST_PAUSE_S
from vtrack.io.setup import load_setup
from vtrack.io.watched import WatchedRecording
from vtrack.methods import method_named
from vtrack.msg import Blobs, EndOfRecording
from vtrack.perception.frame_sampling import slot
from vtrack.perception.watch.camera import CameraWatch
from vtrack.perception.watch.reasons import BLIND_REASONS
from vtrack.ros import names
from vtrack.ros.box_feed import BoxFeed
from vtrack.ros.camera_views import CameraViews
from vtrack.ros.feeds import StreamFeed, TopicFeed
from vtrack.ros.health import Health, Meter, Status
from vtrack.ros.images import frame_of
from vtrack.ros.node import WINDOW, SiteNode, lossless, spin
from vtrack.ros.state import StateFile
from vtrack.ros.watching import WatchedObserver
from vtrack.ros.worker import Worker
from vtrack.site.model import SiteCamera

# A frame that is older than the last by less than this is out of order; by more, time has jumped back.
_JUMP_S = 0.5
# So many unusable frames, and no good one yet, are bad input and not a passing fault.
_MAX_UNUSABLE_FRAMES = 5
# Fusion has the older frames, and one core at most. If it had to share that, they would queue for seconds.
_LIVE_NICENESS = 5


class BlobNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("blobs")
        self._camera = self._chosen_camera()
        depth = self.declared("queue_size", 4, "How many frames of a live camera may wait.", (1, 100))
        setup = load_setup(self.site, self.parameters)
        has_pose_time = self._camera.pose_time_s is not None
        if self.live and self._camera.airborne and has_pose_time:
            raise InputError(
                f"{self.site.path}: a live camera cannot go back to its 'pose_time'. "
                "Track a drone from its recording."
            )
        is_read = not self.live and (self.parameters.look_ahead_s > 0 or has_pose_time)
        recording = self._recording() if is_read else None
        stabilise = self.parameters.stabilise
        self._watched = WatchedObserver(
            partial(method_named(self.parameters.method).observer, setup, self._camera),
            recording.watch_at(recording.first_s)
            if recording
            else CameraWatch(self.site, self._camera, stabilise),
            self._camera,
            StateFile(self.state_folder if self.live else None, f"view_{file_name_part(self._camera.name)}"),
        )
        self._views = CameraViews(self, self._camera)
        self._boxes = BoxFeed(self, self._camera) if self.detections else None
        self._received = self._analysed = self._unusable = 0
        self._offered_s = self._analysed_s = -math.inf
        self._last_frame_s = time.monotonic()
        self._delay_s: float | None = None
        self._frame_error = self._pause_reason = ""
        self._end: EndOfRecording | None = None
        self._rate, self._drop_rate = Meter(), Meter()
        self._send = self.sender(Blobs, names.blobs_topic(self._camera))
        if self.live:
            self.load_kernels(except_from="vtrack.tracking.")
            give_way(_LIVE_NICENESS)
        self._worker = self.worker = Worker(depth if self.live else 2 * WINDOW)
        self._feed: StreamFeed | TopicFeed | None = None
        if self.live:
            self._feed = (StreamFeed if self._camera.stream else TopicFeed)(self, self._camera, self._offer)
        else:
            observer = self._watched.observer
            if recording and (times_s := observer.preview_times_s(recording.first_s, recording.last_s)):
                observer.preview(recording.frames_near(times_s))
            self.receive(EndOfRecording, names.RECORDING_ENDS, self._on_end)
            self.subscription(Image, names.played_topic(self._camera), self._on_played, lossless(WINDOW))
        self._source = self._feed.source if self._feed else f"camera '{self._camera.name}'"
        Health(self, self._statuses)

    def close(self) -> None:
        if self._feed:
            self._feed.close()
        if self._boxes:
            self._boxes.close()
        self._worker.close()

    def _chosen_camera(self) -> SiteCamera:
        cameras = {camera.name: camera for camera in self.site.cameras}
        name = self.required("camera", "The name of this node's camera in the site file.")
        if name not in cameras:
            raise InputError(
                f"{self.site.path}: has no camera '{name}'. Set 'camera' to one of {', '.join(cameras)}."
            )
        return cameras[name]

    def _recording(self) -> WatchedRecording:
        reader = recordings_by_name(self.site)[self._camera.name]
        return WatchedRecording(
            reader, self.site, self._camera, self.parameters.step_s, correcting=self.parameters.stabilise
        )

    def _on_played(self, image: Image) -> None:
        time_s = self.survey_clock.time_s(image.header.stamp)
        # A restarted player sends some frames again.
        if time_s > self._offered_s:
            self._offer(time_s, partial(frame_of, image, time_s, self._source))
            self._end_if_complete()

    def _on_end(self, end: EndOfRecording) -> None:
        if end.camera == self._camera.name:
            self._end = end
            self._end_if_complete()

    def _end_if_complete(self) -> None:
        if self._end and self._offered_s >= self._end.last_sent_s:
            self._worker.submit(partial(self._send, Blobs(camera=self._camera.name, end_of_stream=True)))

    def _offer(self, time_s: float, decoded: Callable[[], Frame]) -> None:
        self._received += 1
        self._last_frame_s = time.monotonic()
        step_s, latest_s = self.parameters.step_s, self._offered_s
        if (
            math.isinf(latest_s)
            or slot(time_s, step_s) > slot(latest_s, step_s)
            or time_s < latest_s - _JUMP_S
        ):
            self._offered_s = time_s
            decoded = cache(decoded)
            with_boxes = self._boxes.request(decoded) if self._boxes else None
            self._worker.submit(partial(self._analyse, decoded, with_boxes))

    def _analyse(self, decoded: Callable[[], Frame], with_boxes: Callable[[Frame], Frame] | None) -> None:
        try:
            frame = check_size(decoded(), self._camera, self._source)
        except InputError as error:
            self._unusable += 1
            self._frame_error = str(error)
            if not self._analysed and self._unusable >= _MAX_UNUSABLE_FRAMES:
                raise
            return
        frame = with_boxes(frame) if with_boxes else frame
        was_blind = self._watched.warning in BLIND_REASONS
        if (blobs := self._watched.process(frame)) is None:
            return
        if was_blind or (self.live and not 0 < frame.time_s - self._analysed_s < LONGEST_PAUSE_S):
            blobs = replace(blobs, flow=blobs.flow[:0])
        self._analysed += 1
        message = self.encoder.message(blobs)
        message.sequence, message.pause_reason = self._analysed, self._pause_reason
        self._send(message)
        self._analysed_s, self._frame_error, self._pause_reason = frame.time_s, "", ""
        self._delay_s = self.delay_s(frame.time_s)
        self._views.show(replace(frame, pose=pose_of(blobs)))

    def _statuses(self) -> Iterator[Status]:
        name, silent_s = self._camera.name, time.monotonic() - self._last_frame_s
        feed_error = self._frame_error
        if self._feed and silent_s > LONGEST_PAUSE_S:
            feed_error = self._feed.error or f"no frame has come from {self._source}"
        self._pause_reason = feed_error or self._pause_reason
        values = {
            "rate_hz": self._rate.rate_hz(self._received),
            "delay_s": self._delay_s,
            "frames_received": self._received,
            "frames_analysed": self._analysed,
            "frames_dropped": self._worker.dropped,
            "frames_unusable": self._unusable,
            "last_frame_s": self._analysed_s if self._analysed else None,
            "silent_s": silent_s,
            "subscribers": self.count_subscribers(names.blobs_topic(self._camera)),
        }
        if self._boxes:
            values["frames_with_boxes"] = self._boxes.frames_with_boxes
        dropping = self._drop_rate.rate_hz(self._worker.dropped) > 0
        warning = "frames are dropped. Raise step_s, or give this node a core" if dropping else ""
        if self._delay_s is not None and abs(self._delay_s) > LONGEST_PAUSE_S:
            warning = (
                f"stamps are {abs(self._delay_s):.0f} s off this host's clock. For a bag, set use_sim_time"
            )
        error = feed_error or self._watched.warning or (self._boxes.complaint if self._boxes else "")
        yield Status(
            subject=f"camera '{name}'",
            values=values,
            error=error and f"camera '{name}': {error}",
            warning=warning,
        )


def main() -> int:
    return spin(BlobNode)


if __name__ == "__main__":
    sys.exit(main())
