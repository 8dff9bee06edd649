"""Converts a decoder's picture to a Frame: upright, deinterlaced and in limited range."""

from typing import Any

import cv2
import numpy as np

from vtrack.core.arrays import Bytes
from vtrack.core.exchange import Frame

_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG
_LEVELS = np.arange(256)
_LIMITED_LUMA = np.rint(16 + _LEVELS * 219 / 255).astype(np.uint8)
_LIMITED_CHROMA = np.rint(128 + (_LEVELS - 128) * 224 / 255).astype(np.uint8)


def to_frame(time_s: float, picture: Any, quarter_turns: int) -> Frame:
    def tidied(plane: Bytes) -> Bytes:
        whole = _top_field(plane) if picture.interlaced_frame else plane
        return np.ascontiguousarray(np.rot90(whole, quarter_turns) if quarter_turns else whole)

    odd = picture.height % 2 or picture.width % 2
    if odd or picture.format.name not in ("yuv420p", "yuvj420p", "nv12"):
        return Frame.from_bgr(time_s, tidied(picture.to_ndarray(format="bgr24")))
    planes = [_rows(plane) for plane in picture.planes]
    if picture.format.name == "nv12":  # from a hardware decoder: u and v alternate in one plane
        planes[1:] = planes[1][:, 0::2], planes[1][:, 1::2]
    planes = [tidied(plane[:, : picture.width // n]) for plane, n in zip(planes, (1, 2, 2), strict=True)]
    if picture.format.name == "yuvj420p" or picture.color_range == _FULL_RANGE:
        tables = (_LIMITED_LUMA, _LIMITED_CHROMA, _LIMITED_CHROMA)
        planes = [np.asarray(cv2.LUT(plane, table)) for plane, table in zip(planes, tables, strict=True)]
    luma, chroma_u, chroma_v = planes
    return Frame(time_s=time_s, luma=luma, chroma_u=chroma_u, chroma_v=chroma_v)


def _rows(plane: Any) -> Bytes:
    """The decoder's own plane, with its padding. It stays as it is for as long as an array holds it."""
    return np.frombuffer(plane, np.uint8, plane.height * plane.line_size).reshape(plane.height, -1)


def _top_field(plane: Bytes) -> Bytes:
    """Deinterlace by interpolating the top field. The other field would comb every moving edge."""
    rows = plane[::2]
    below = np.concatenate([rows[1:], rows[-1:]])
    deinterlaced = plane.copy()
    deinterlaced[1::2] = ((rows.astype(np.uint16) + below + 1) // 2)[: len(plane) // 2]
    return deinterlaced
