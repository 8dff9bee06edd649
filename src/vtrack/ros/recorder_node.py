"""Writes the same result files as `vtrack run`, and ends when the recordings do."""

import sys
import time
from pathlib import Path

import numpy as np

from vtrack.exchange import Frame
from vtrack.io.result_reader import read_result
from vtrack.io.result_writer import PLAN, ResultWriter
from vtrack.io.run_record import SceneWarning
from vtrack.io.video import VideoReader
from vtrack.msg import EndOfRecording, Estimates, Receipt
from vtrack.ros import names
from vtrack.ros.graph import STOP_GRACE_S
from vtrack.ros.messages import decode
from vtrack.ros.node import SiteNode, spin
from vtrack.site.classes import load_catalogue
from vtrack.view.plan import write_plan

_PLAN_FRAMES = 11
# The road under the plan's tracks comes from the start of each recording, which is quick to decode.
_PLAN_SPAN_S = 20.0
_POLL_S = 0.1


class RecorderNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        self._writer = ResultWriter(
            Path(self.required("out", "The folder for the results.")),
            self.site,
            load_catalogue(self.parameters),
            self.parameters,
            overwrite=self.declared("overwrite", False, "Replace results that are already there."),
        )
        self._recordings = {camera.name: VideoReader(camera) for camera in self.site.cameras if camera.video}
        self._playing = set(self._recordings)
        self._latest: Estimates | None = None
        self._send_receipt = self.sender(Receipt, names.RECEIPTS)
        self.receive(Estimates, names.VEHICLES, self._on_estimates)
        self.receive(EndOfRecording, names.RECORDING_ENDS, self._on_end)

    def _on_estimates(self, estimates: Estimates) -> None:
        for frame in estimates.frames:
            if warning := self._writer.record.note(frame):
                self.get_logger().warning(str(warning))
        for transit in estimates.transits:
            self._writer.add(decode(transit))
        if estimates.transits:
            self._writer.save_record()
        if self._playing:
            self._send_receipt(Receipt(cameras=[frame.camera for frame in estimates.frames]))
        self._latest = estimates
        self._check_finished()

    def _on_end(self, end: EndOfRecording) -> None:
        record, recording = self._writer.record, self._recordings[end.camera]
        record.frames_read[end.camera] = end.frames_read
        if end.damaged_packets:
            text = f"{end.damaged_packets} damaged packets of the video were passed over"
            record.warnings.append(SceneWarning(end.camera, text, recording.first_s, recording.last_s))
            self.get_logger().warning(str(record.warnings[-1]))
        self._playing.discard(end.camera)
        self._check_finished()

    def _check_finished(self) -> None:
        if self._latest and self._latest.end_of_stream and not self._latest.interrupted:
            self.finished = not self._playing

    def _await_last_transits(self) -> None:
        """The estimator is stopped at the same time, and then finishes its open tracks."""
        assert self.executor is not None
        deadline_s = time.monotonic() + STOP_GRACE_S / 2
        while self._latest and not self._latest.end_of_stream and time.monotonic() < deadline_s:
            latest = self._latest
            self.executor.spin_once(_POLL_S)
            if self._latest is latest and not self.count_publishers(names.VEHICLES):
                return

    def close(self) -> None:
        self._await_last_transits()
        self._writer.close(completed=self.finished)
        folder = self._writer.folder
        samples = {camera: _plan_frames(recording) for camera, recording in self._recordings.items()}
        write_plan(folder / PLAN, self.site, read_result(folder), samples)
        outcome = "Finished" if self.finished else "Stopped"
        self.get_logger().info(f"{outcome} with {self._writer.record.vehicles} vehicles in {folder}")


def _plan_frames(recording: VideoReader) -> list[Frame]:
    last_s = min(recording.last_s, recording.first_s + _PLAN_SPAN_S)
    return list(recording.frames_near(np.linspace(recording.first_s, last_s, _PLAN_FRAMES)))


def main() -> int:
    return spin(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
