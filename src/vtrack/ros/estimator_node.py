"""The estimator stage: FusedSteps in; vehicles, finished transits and markers out."""

import sys
from typing import Any

from rclpy.duration import Duration
from visualization_msgs.msg import MarkerArray

from vtrack import msg  # type: ignore[attr-defined]
from vtrack.estimation.estimator import Estimator
from vtrack.exchange import Estimates
from vtrack.ros import names
from vtrack.ros.markers import vehicle_markers
from vtrack.ros.messages import decode
from vtrack.ros.node import SiteNode, spin
from vtrack.site.classes import load_catalogue

# Every vehicle in view can finish in one step, at the end of a recording.
_TRANSITS_DEPTH = 256
_DELIVERY_TIMEOUT = Duration(seconds=4)


class EstimatorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        self._estimator = Estimator(self.site, load_catalogue(self.parameters), self.parameters)
        self._time_s = 0.0
        self._stream_ended = False
        self._send_estimates = self.sender(msg.Estimates, names.VEHICLES)
        self._transits = self.create_publisher(msg.Transit, names.TRANSITS, _TRANSITS_DEPTH)
        self._markers = self.create_publisher(MarkerArray, names.MARKERS, 1)
        self.receive(msg.FusedStep, names.HYPOTHESES, self._on_step)

    def _on_step(self, step: msg.FusedStep) -> None:
        if step.end_of_stream:
            self._finish(interrupted=False)
            return
        frames = [
            msg.FrameReport(camera=blobs.camera, time_s=blobs.time_s, warning=blobs.warning)
            for blobs in step.blobs
        ]
        self._publish(self._estimator.step(decode(step)), frames=frames)

    def close(self) -> None:
        # The estimator holds back vehicles that have left, in case they turn up again.
        if not self._stream_ended:
            self._finish(interrupted=True)
            for publisher in self.publishers:
                publisher.wait_for_all_acked(_DELIVERY_TIMEOUT)

    def _finish(self, interrupted: bool) -> None:
        self._stream_ended = True
        last = Estimates(self._time_s, (), self._estimator.finish())
        self._publish(last, end_of_stream=True, interrupted=interrupted)

    def _publish(self, estimates: Estimates, **further_fields: Any) -> None:
        self._time_s = estimates.time_s
        message = self.encoder.message(estimates)
        for name, value in further_fields.items():
            setattr(message, name, value)
        for transit in message.transits:
            self._transits.publish(transit)
        if self._markers.get_subscription_count():
            self._markers.publish(vehicle_markers(estimates.vehicles, message.header))
        self._send_estimates(message)


def main() -> int:
    return spin(EstimatorNode)


if __name__ == "__main__":
    sys.exit(main())
