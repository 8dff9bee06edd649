"""The fusion stage: all cameras' Blobs in, FusedSteps out."""

import sys

from vtrack.fusion.synchroniser import Synchroniser
from vtrack.fusion.tracker import Fusion
from vtrack.msg import Blobs, FusedStep
from vtrack.ros import names
from vtrack.ros.messages import decode
from vtrack.ros.node import SiteNode, spin
from vtrack.site.classes import load_catalogue


class FusionNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("fusion")
        self._fusion = Fusion(self.site, load_catalogue(self.parameters), self.parameters)
        self._synchroniser = self._make_synchroniser([camera.name for camera in self.site.cameras])
        self._open_cameras = {camera.name for camera in self.site.cameras}
        self._send = self.sender(FusedStep, names.HYPOTHESES)
        for camera in self.site.cameras:
            self.receive(Blobs, names.blobs_topic(camera), self._on_blobs)

    def _make_synchroniser(self, cameras: list[str]) -> Synchroniser:
        try:
            from vtrack.ros.matching import MatchingSynchroniser
        except ImportError:
            self.get_logger().info("Synchronising with vtrack's own class: message_filters is not installed.")
            return Synchroniser(cameras, self.parameters)
        self.get_logger().info("Synchronising with message_filters.ApproximateTimeSynchronizer.")
        return MatchingSynchroniser(cameras, self.parameters, self.survey_clock)

    def _on_blobs(self, message: Blobs) -> None:
        if message.end_of_stream:
            self._open_cameras.discard(message.camera)
            groups = self._synchroniser.close(message.camera)
        else:
            groups = self._synchroniser.add(decode(message))
        for group in groups:
            self._send(self.encoder.message(self._fusion.step(group)))
        if not self._open_cameras:
            self._send(FusedStep(end_of_stream=True))


def main() -> int:
    return spin(FusionNode)


if __name__ == "__main__":
    sys.exit(main())
