"""Plays the site's recordings as fast as the other nodes take them."""

import sys
from collections.abc import Iterator

from sensor_msgs.msg import Image

from vtrack.exchange import Frame
from vtrack.fusion.synchroniser import slot
from vtrack.io.video import VideoReader
from vtrack.msg import EndOfRecording, Receipt
from vtrack.ros import names
from vtrack.ros.images import image_of
from vtrack.ros.node import WINDOW, SiteNode, lossless, spin
from vtrack.site.model import SiteCamera

_PROGRESS_INTERVAL_S = 10.0


class _Playback:
    """One recording. Only the frames that will be analysed are sent, since pictures are costly to move."""

    def __init__(self, node: SiteNode, camera: SiteCamera) -> None:
        self.recording = VideoReader(camera)
        self.publisher = node.create_publisher(Image, names.image_topic(camera), lossless(WINDOW))
        self.frames: Iterator[Frame] = self.recording.frames(self._starts_slot)
        self.frames_sent = 0
        self._step_s = node.parameters.step_s
        self._slot: int | None = None

    def _starts_slot(self, time_s: float) -> bool:
        previous, self._slot = self._slot, slot(time_s, self._step_s)
        return self._slot != previous


class PlayerNode(SiteNode):
    """Each camera gets WINDOW frames to start with, and one more for each receipt."""

    def __init__(self) -> None:
        super().__init__("player")
        self._playing = {camera.name: _Playback(self, camera) for camera in self.site.cameras if camera.video}
        self._send_end = self.sender(EndOfRecording, names.RECORDING_ENDS)
        self.receive(Receipt, names.RECEIPTS, self._on_receipt)
        for camera in list(self._playing) * WINDOW:
            self._send_next(camera)

    def _on_receipt(self, receipt: Receipt) -> None:
        for camera in receipt.cameras:
            self._send_next(camera)

    def _send_next(self, camera: str) -> None:
        if (playback := self._playing.get(camera)) is None:
            return
        if (frame := next(playback.frames, None)) is None:
            self._end(camera, self._playing.pop(camera))
            return
        playback.publisher.publish(image_of(frame, self.encoder.header(frame.time_s)))
        playback.frames_sent += 1
        last_s = max(other.recording.last_s for other in self._playing.values())
        self.get_logger().info(
            f"At second {frame.time_s:.0f} of {last_s:.0f}.", throttle_duration_sec=_PROGRESS_INTERVAL_S
        )

    def _end(self, camera: str, playback: _Playback) -> None:
        end = EndOfRecording(camera=camera, frames_sent=playback.frames_sent)
        end.frames_read, end.damaged_packets = (
            playback.recording.frames_read,
            playback.recording.damaged_packets,
        )
        self._send_end(end)


def main() -> int:
    return spin(PlayerNode)


if __name__ == "__main__":
    sys.exit(main())
