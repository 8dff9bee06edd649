"""The picture in which a camera is analysed: a whole number of times coarser, and with even sides."""

from dataclasses import replace

import numpy as np

from vtrack.core.arrays import Bytes, Flags
from vtrack.core.exchange import Frame
from vtrack.geometry.camera import Camera
from vtrack.perception.planes import shrunk


class WorkingPicture:
    def __init__(self, camera: Camera, shrink: int) -> None:
        self.shrink = shrink
        self.shape = (camera.height // shrink // 2 * 2, camera.width // shrink // 2 * 2)

    def frame(self, frame: Frame) -> Frame:
        half = (self.shape[0] // 2, self.shape[1] // 2)
        u, v = (self._shrunk(plane, half) for plane in (frame.chroma_u, frame.chroma_v))
        return replace(frame, luma=self._shrunk(frame.luma, self.shape), chroma_u=u, chroma_v=v)

    def mask(self, mask: Flags | None) -> Bytes:
        """Of 0 and 1."""
        return (
            np.zeros(self.shape, np.uint8)
            if mask is None
            else self._shrunk(mask.astype(np.uint8), self.shape)
        )

    def _shrunk(self, plane: Bytes, shape: tuple[int, int]) -> Bytes:
        if self.shrink > 1:
            return shrunk(plane, self.shrink, shape)
        # A writable copy, so that the kernels are compiled for one kind of array only.
        return np.require(plane[: shape[0], : shape[1]], np.uint8, ["C", "W"])
