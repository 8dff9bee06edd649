"""Small site files and videos for the tests of reading them."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np

LENS = """\
image_width: 64
image_height: 48
camera_matrix: {rows: 3, cols: 3, data: [60, 0, 31.5, 0, 60, 23.5, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.1, 0, 0, 0, 0]}
"""
SITE = """\
name: Corner
start_time: 2026-06-13T08:20:00+02:00
origin: {latitude: 45.6, longitude: 9.7}
region: [[-5, 5], [5, 5], [5, 30], [-5, 30]]
gates:
  - name: north
    line: [[-5, 20], [5, 20]]
cameras:
  - name: pole
    video: pole.mp4
    start: 0.5
    intrinsics: lens.yaml
    position: [0, 0, 10]
    orientation: [-0.8660254, 0, 0, 0.5]
"""


def write_site(folder: Path, old: str = "", new: str = "") -> Path:
    """SITE with one change, and its lens."""
    assert old in SITE
    (folder / "lens.yaml").write_text(LENS)
    (folder / "site.yaml").write_text(SITE.replace(old, new, 1), encoding="utf-8")
    return folder / "site.yaml"


def numbered(index: int, size=(64, 48)) -> np.ndarray:
    """A flat picture from which `number_of` reads the index back."""
    return np.full((size[1], size[0], 3), 20 + 4 * (index % 56), np.uint8)


def number_of(frame) -> int:
    return round((frame.to_bgr().mean() + 0.7 - 20) / 4)


def encode(path, pictures, *, times_ms=None, codec="libx264", pixels="yuv420p", options=None, muxing=None):
    """A video of 10 frames a second, unless `times_ms` says otherwise."""
    pictures = list(pictures)
    with av.open(str(path), "w", options=muxing or {}) as container:
        # x264's output would otherwise depend on the processor.
        h264 = {"crf": "8", "g": "10", "x264-params": "cpu-independent=1"}
        usual = h264 if codec == "libx264" else {"qmin": "1", "qmax": "1"}
        stream = container.add_stream(codec, 10, options=usual | (options or {}))
        stream.codec_context.height, stream.codec_context.width = pictures[0].shape[:2]
        stream.codec_context.pix_fmt = pixels
        if times_ms is not None:
            stream.codec_context.time_base = Fraction(1, 1000)
        for index, picture in enumerate(pictures):
            frame = av.VideoFrame.from_ndarray(picture, format="bgr24")
            if times_ms is not None:
                frame.pts, frame.time_base = times_ms[index], Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
