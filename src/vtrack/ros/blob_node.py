"""The blob stage of one camera: images in, Blobs out."""

import sys
from pathlib import Path

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

from vtrack.blobs.extractor import BlobExtractor
from vtrack.errors import InputError
from vtrack.io.detector_file import load_detector
from vtrack.io.video import VideoReader
from vtrack.msg import Blobs, EndOfRecording, Receipt
from vtrack.ros import names
from vtrack.ros.images import frame_of
from vtrack.ros.node import WINDOW, SiteNode, lossless, spin
from vtrack.site.model import SiteCamera


class BlobNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("blobs")
        self._camera = self._chosen_camera()
        detector = load_detector(Path(self.parameters.detector)) if self.parameters.detector else None
        self._extractor = BlobExtractor(self.site, self._camera, self.parameters, detector)
        self._frames_received = 0
        self._frames_expected: int | None = None
        self._send_blobs = self.sender(Blobs, names.blobs_topic(self._camera))
        self._send_receipt = self.sender(Receipt, names.RECEIPTS)
        if self._camera.video:
            self._preview()
            self.receive(EndOfRecording, names.RECORDING_ENDS, self._on_end)
        self._topic = names.image_topic(self._camera)
        # A best-effort subscription hears any driver, and drops frames rather than fall behind.
        qos = lossless(WINDOW) if self._camera.video else qos_profile_sensor_data
        try:
            self.create_subscription(Image, self._topic, self._on_image, qos)
        except InvalidTopicNameException:
            raise InputError(
                f"{self.site.path}: camera '{self._camera.name}': '{self._topic}' is not a ROS topic name. "
                "Copy it from 'ros2 topic list'."
            ) from None

    def _chosen_camera(self) -> SiteCamera:
        cameras = {camera.name: camera for camera in self.site.cameras}
        name = self.required("camera", "The name of this node's camera in the site file.")
        if name not in cameras:
            raise InputError(
                f"{self.site.path}: has no camera '{name}'. Set 'camera' to one of {', '.join(cameras)}."
            )
        return cameras[name]

    def _preview(self) -> None:
        if self.parameters.look_ahead_s > 0:
            recording = VideoReader(self._camera)
            if times_s := self._extractor.preview_times_s(recording.first_s, recording.last_s):
                self._extractor.preview(recording.frames_near(times_s))

    def _on_image(self, image: Image) -> None:
        time_s = self.survey_clock.time_s(image.header.stamp)
        blobs = None
        if self._extractor.wants(time_s):
            self._check_size(image)
            blobs = self._extractor.process(frame_of(image, time_s, self._topic))
        if blobs is not None:
            self._send_blobs(self.encoder.message(blobs))
        elif self._camera.video:
            self._send_receipt(Receipt(cameras=[self._camera.name]))
        self._frames_received += 1
        self._end_if_complete()

    def _check_size(self, image: Image) -> None:
        camera = self._camera.camera
        # The player drops an odd last row or column.
        if (image.width // 2, image.height // 2) != (camera.width // 2, camera.height // 2):
            raise InputError(
                f"topic '{self._topic}': its frames are {image.width}x{image.height}, but "
                f"{self._camera.files['intrinsics']} is for {camera.width}x{camera.height}. "
                "Use a calibration made at the camera's size."
            )

    def _on_end(self, end: EndOfRecording) -> None:
        if end.camera == self._camera.name:
            self._frames_expected = end.frames_sent
            self._end_if_complete()

    def _end_if_complete(self) -> None:
        if self._frames_received == self._frames_expected:
            self._send_blobs(Blobs(camera=self._camera.name, end_of_stream=True))


def main() -> int:
    return spin(BlobNode)


if __name__ == "__main__":
    sys.exit(main())
