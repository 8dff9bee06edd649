"""The estimator stage: FusedSteps in; vehicles, finished transits and markers out."""

import sys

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


class EstimatorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        self._estimator = Estimator(self.site, load_catalogue(self.parameters), self.parameters)
        self._time_s = 0.0
        self._send_estimates = self.sender(msg.Estimates, names.VEHICLES)
        self._transits = self.create_publisher(msg.Transit, names.TRANSITS, _TRANSITS_DEPTH)
        self._markers = self.create_publisher(MarkerArray, names.MARKERS, 1)
        self.receive(msg.FusedStep, names.HYPOTHESES, self._on_step)

    def _on_step(self, step: msg.FusedStep) -> None:
        if step.end_of_stream:
            estimates = Estimates(self._time_s, (), self._estimator.finish())
        else:
            estimates = self._estimator.step(decode(step))
        self._time_s = estimates.time_s
        message = self.encoder.message(estimates)
        message.end_of_stream = step.end_of_stream
        message.frames = [
            msg.FrameReport(camera=blobs.camera, time_s=blobs.time_s, warning=blobs.warning)
            for blobs in step.blobs
        ]
        for transit in message.transits:
            self._transits.publish(transit)
        if self._markers.get_subscription_count():
            self._markers.publish(vehicle_markers(estimates.vehicles, message.header))
        self._send_estimates(message)


def main() -> int:
    return spin(EstimatorNode)


if __name__ == "__main__":
    sys.exit(main())
