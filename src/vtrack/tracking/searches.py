"""What the detector searched and found in some frames, with their cameras, as arrays for compiled code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.geometry.ground import Ground
from vtrack.geometry.shape_bounds import optics_of
from vtrack.tracking.likelihood.measurement import CameraMeasurement

# Columns of Searches.frames. The optics take the rest.
TIME_S, WIDTH_PX, HEIGHT_PX, BOX_COUNT, WINDOW_COUNT, OPTICS = range(6)


class Searches(NamedTuple):
    """The rows of `boxes`, `class_scores` and `windows` are those of one frame after another."""

    frames: Floats
    boxes: Floats
    class_scores: Floats
    windows: Floats  # the parts of the picture that were searched
    ground: Ground

    @staticmethod
    def of(camera: CameraMeasurement) -> Searches:
        size_px = camera.width * camera.shrink, (len(camera.row_starts) - 1) * camera.shrink
        head = camera.time_s, *size_px, len(camera.boxes), len(camera.searched)
        frame = np.concatenate([head, optics_of(camera.position_m, camera.rotation, camera.lens)])
        return Searches(frame[None], camera.boxes, camera.class_scores, camera.searched, camera.ground)

    @staticmethod
    def joined(parts: Sequence[Searches]) -> Searches:
        """There must be at least one."""
        if len(parts) == 1:
            return parts[0]
        frames, boxes, class_scores, windows, grounds = zip(*parts, strict=True)
        return Searches(
            np.concatenate(frames),
            np.concatenate(boxes),
            np.concatenate(class_scores),
            np.concatenate(windows),
            grounds[0],
        )
