"""The estimator stage: FusedSteps in; vehicles, finished transits and markers out."""

import math
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.serialization import deserialize_message, serialize_message

from vtrack import msg  # type: ignore[attr-defined]
from vtrack.core.exchange import PARKED, Estimates, FusedStep
from vtrack.core.poses import pose_of
from vtrack.io.setup import load_setup
from vtrack.methods import method_named
from vtrack.perception.watch.reasons import CORRECTED
from vtrack.ros import names
from vtrack.ros.calibration_check import stored_warnings
from vtrack.ros.health import Health, Meter, Status
from vtrack.ros.journal import Journal
from vtrack.ros.messages import decode
from vtrack.ros.node import RESULT_HISTORY, STEP_HISTORY, SiteNode, spin
from vtrack.ros.site_views import SiteViews
from vtrack.ros.smoothing import Smoothed, Smoothing
from vtrack.ros.worker import Worker

# Every vehicle in view can finish in one step, at the end of a recording.
_TRANSITS_DEPTH = 256
_DELIVERY_S, _POLL_S = 10, 0.05
_MAX_WAITING_STEPS = 1200
# With live cameras, transits can wait for everything else.
_SMOOTHING_NICENESS = 15
# The journal reaches this far before the oldest unsettled track, and no further back than the second.
_LEAD_IN_S, _MAX_JOURNAL_S = 3.0, 300.0


class EstimatorNode(SiteNode):
    """Publishes the current vehicles at once.

    Smoothing a whole transit is slow, so a worker thread has another process do that.
    """

    def __init__(self, smoothing: Smoothing) -> None:
        super().__init__("estimator")
        setup = load_setup(self.site, self.parameters, detecting=False)
        self._present = method_named(self.parameters.method).reporter(setup).present
        self._smoothing = smoothing
        smoothing.begin(setup, self.state_folder, _SMOOTHING_NICENESS if self.live else 0)
        self._warnings = stored_warnings(self.state_folder)
        self._views = SiteViews(self, setup.catalogue)
        self._latest = (0, 0)  # era and sequence
        self._steps = self._lost = 0
        self._estimated_s = -math.inf
        self._delay_s: float | None = None
        self._stream_ended = False
        self._rate = Meter()
        self._send_results = self.sender(msg.Estimates, names.RESULTS, RESULT_HISTORY)
        self._vehicles = self.publisher(msg.Estimates, names.VEHICLES, 10)
        self._transits = self.publisher(msg.Transit, names.TRANSITS, _TRANSITS_DEPTH)
        self._journal = Journal(self.state_folder)
        self._worker = self.worker = Worker(_MAX_WAITING_STEPS)
        if steps := self._journal.recovered.steps:
            last = deserialize_message(steps[-1][1], msg.FusedStep)
            self._latest = last.era, last.sequence
            self._worker.submit(self._recover)
        self.receive(msg.FusedStep, names.HYPOTHESES, self._on_step, STEP_HISTORY)
        Health(self, self._statuses)

    def close(self) -> None:
        self._worker.close()
        # The estimator holds back vehicles that have left, in case they turn up again.
        if not self._stream_ended:
            self._publish(self._finish(), end_of_stream=True, interrupted=True)
            self._transits.wait_for_all_acked(Duration(seconds=_DELIVERY_S))
            # A message that DDS has acknowledged is not yet read. The recorder hangs up when it has done so.
            deadline_s = time.monotonic() + _DELIVERY_S
            while self.count_subscribers(names.RESULTS) and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)

    def _on_step(self, step: msg.FusedStep) -> None:
        if (step.era, step.sequence) <= self._latest:
            return
        self._lost += step.sequence - self._latest[1] - 1 if step.era == self._latest[0] else 0
        self._latest, self._steps = (step.era, step.sequence), self._steps + 1
        fused = _content(step)
        if fused:
            present = Estimates(time_s=fused.time_s, vehicles=self._present(fused), transits=())
            self._vehicles.publish(self.encoder.message(present))
            self._delay_s = self.delay_s(fused.time_s)
        row = self._journal.add(step.time_s, serialize_message(step))
        self._worker.submit(partial(self._estimate, row, step, fused))
        if fused:
            self._views.show(fused, present.vehicles)
        else:
            self._views.clear()

    def _recover(self) -> None:
        """Replay the journal of a killed node, leaving out the tracks that it had already reported."""
        steps, done_row, unsettled_ids = self._journal.recovered
        settled_ids: set[int] = set()
        while steps:
            row, serialised = steps.pop(0)
            step = deserialize_message(serialised, msg.FusedStep)
            if fused := _content(step):
                if row <= done_row:
                    settled_ids |= {track.vehicle_id for track in fused.vehicles} - unsettled_ids
                tracks = tuple(track for track in fused.vehicles if track.vehicle_id not in settled_ids)
                fused = replace(fused, vehicles=tracks)
            self._estimate(row, step, fused)

    def _estimate(self, row: int, step: msg.FusedStep, fused: FusedStep | None) -> None:
        mark = {"era": step.era, "sequence": step.sequence}
        went_back = fused is not None and fused.time_s <= self._estimated_s
        if went_back and not self.live:
            return  # A restarted fusion node does the last steps of a recording again.
        if fused is None or went_back:
            self._stream_ended = step.end_of_stream
            self._publish(self._finish(), end_of_stream=step.end_of_stream, **({} if fused else mark))
            self._journal.settle(row, (), math.inf)
        if fused:
            frames = [
                msg.FrameReport(
                    camera=blobs.camera,
                    time_s=blobs.time_s,
                    warning=blobs.warning or CORRECTED * (pose_of(seen) is not None),
                    pause_reason=blobs.pause_reason,
                )
                for blobs, seen in zip(step.blobs, fused.blobs, strict=True)
            ]
            self._estimated_s = fused.time_s
            smoothed = self._smoothing.step(fused)
            self._publish(smoothed, frames=frames, **mark)
            unsettled_s = smoothed.unsettled_s
            oldest_s = max(min(unsettled_s.values(), default=fused.time_s), fused.time_s - _MAX_JOURNAL_S)
            self._journal.settle(row, unsettled_s, oldest_s - _LEAD_IN_S)

    def _finish(self) -> Smoothed:
        self._estimated_s = -math.inf
        return self._smoothing.finish(at_end=self._stream_ended)

    def _publish(self, smoothed: Smoothed, **further_fields: Any) -> None:
        self._warnings = smoothed.warnings
        message = msg.Estimates(
            transits=[self.encoder.message(transit) for transit in smoothed.transits], **further_fields
        )
        if math.isfinite(self._estimated_s):
            message.header, message.time_s = self.encoder.header(self._estimated_s), self._estimated_s
        self._send_results(message)
        for transit in message.transits:
            # Subscribers count these, so a parked vehicle goes only to the recorder.
            if PARKED not in transit.doubts:
                self._transits.publish(transit)

    def _statuses(self) -> Iterator[Status]:
        values = {
            "rate_hz": self._rate.rate_hz(self._steps),
            "delay_s": self._delay_s,
            "steps_waiting": self._worker.waiting,
            "steps_dropped": self._lost + self._worker.dropped,
        }
        behind = self._worker.waiting > _MAX_WAITING_STEPS // 2
        yield Status(
            subject="steps", values=values, warning="fitting the transits falls behind" if behind else ""
        )
        yield Status(subject="calibration", error=" ".join(self._warnings))


def _content(step: msg.FusedStep) -> FusedStep | None:
    return None if step.end_of_stream or step.end_of_tracks else decode(step)


def main() -> int:
    with Smoothing() as smoothing:
        return spin(partial(EstimatorNode, smoothing))


if __name__ == "__main__":
    sys.exit(main())
