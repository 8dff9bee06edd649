"""The names of topics. All are relative, so that sites run side by side in namespaces."""

import re
import zlib

from vtrack.site.model import SiteCamera

HYPOTHESES = "hypotheses"
VEHICLES = "vehicles"
TRANSITS = "transits"
MARKERS = "markers"
RECEIPTS = "receipts"
RECORDING_ENDS = "recording_ends"


def camera_token(camera: SiteCamera) -> str:
    """The camera's name, or one like it if ROS forbids it; different names stay different."""
    if re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,63}", camera.name):
        return camera.name
    words = re.findall(r"[A-Za-z0-9]+", camera.name[:64])
    return "_".join(["camera", *words, f"{zlib.crc32(camera.name.encode()):08x}"])


def image_topic(camera: SiteCamera) -> str:
    return camera.topic or f"{camera_token(camera)}/image_raw"


def blobs_topic(camera: SiteCamera) -> str:
    return f"{camera_token(camera)}/blobs"
