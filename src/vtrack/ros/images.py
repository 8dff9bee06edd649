"""Between Frames and sensor_msgs/Image."""

import array

import cv2
import numpy as np
from cv_bridge import CvBridge
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from vtrack.arrays import Bytes
from vtrack.errors import InputError
from vtrack.exchange import Frame

# A Frame's own samples: nothing is lost to colour conversion, at half the size of bgr8.
_NV21 = "nv21"

# Bytes per pixel, and OpenCV's conversion to BGR. OpenCV names a Bayer pattern by its second row.
_PACKED_ENCODINGS = {
    "bgr8": (3, None),
    "8UC3": (3, None),
    "rgb8": (3, cv2.COLOR_RGB2BGR),
    "bgra8": (4, cv2.COLOR_BGRA2BGR),
    "rgba8": (4, cv2.COLOR_RGBA2BGR),
    "mono8": (1, cv2.COLOR_GRAY2BGR),
    "8UC1": (1, cv2.COLOR_GRAY2BGR),
    "yuv422": (2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2BGR_YUY2),
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2BGR),
}

_BRIDGE = CvBridge()


def image_of(frame: Frame, header: Header) -> Image:
    height, width = frame.luma.shape
    image = Image(header=header, height=height, width=width, encoding=_NV21, step=width)
    image.data = array.array(
        "B", frame.luma.tobytes() + cv2.merge([frame.chroma_v, frame.chroma_u]).tobytes()
    )
    return image


def frame_of(image: Image, time_s: float, topic: str) -> Frame:
    """Raises an InputError that names `topic` for an image that cannot be used."""
    if image.encoding == _NV21 and image.height % 2 == image.width % 2 == 0:
        rows = _rows(image, image.height * 3 // 2, image.width, topic)
        chroma = rows[image.height :]
        return Frame(time_s, rows[: image.height].copy(), chroma[:, 1::2].copy(), chroma[:, ::2].copy())
    if image.encoding not in _PACKED_ENCODINGS:
        raise InputError(
            f"topic '{topic}': cannot use the encoding '{image.encoding}'. "
            f"Set the camera's driver to one of {', '.join(_PACKED_ENCODINGS)}, or {_NV21} with even sides."
        )
    pixel_bytes, conversion = _PACKED_ENCODINGS[image.encoding]
    rows = _rows(image, image.height, image.width * pixel_bytes, topic)
    picture = rows.reshape(image.height, image.width, pixel_bytes)
    if conversion is not None:
        picture = np.asarray(cv2.cvtColor(picture, conversion), np.uint8)
    return Frame.from_bgr(time_s, picture)


def _rows(image: Image, row_count: int, row_bytes: int, topic: str) -> Bytes:
    """The image's bytes without the padding of its rows."""
    if image.step < row_bytes or len(image.data) < row_count * image.step:
        raise InputError(
            f"topic '{topic}': {len(image.data)} bytes with a step of {image.step} cannot hold "
            f"{image.width}x{image.height} pixels of {image.encoding}. Check the camera's driver."
        )
    # Builds of cv_bridge differ in the encodings that they know, and some ignore `step`. All read this.
    plain = Image(height=row_count, width=image.step, encoding="8UC1", step=image.step)
    plain.data = image.data
    return np.asarray(_BRIDGE.imgmsg_to_cv2(plain))[:, :row_bytes]
