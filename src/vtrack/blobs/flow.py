"""How points inside the blobs moved since the last frame: the cue that splits a queue."""

import math

import cv2
import numpy as np

from vtrack.arrays import Bytes, Floats, Integers, compiled

CELL_PX = 4
_SPACING_M = 0.4
_MAX_POINTS = 700
_MIN_TEXTURE = 6.0  # mean square slope, in luma per pixel, across the weaker direction
_ROUND_TRIP_PX = 0.7
_NO_FLOW = np.empty((0, 4), np.float32)


class FlowFinder:
    """Follows well-textured foreground points back into the previous frame."""

    def __init__(self, pixels_per_m: Floats) -> None:
        """`pixels_per_m` gives the picture's scale in each cell of CELL_PX."""
        spacing = np.log2(np.maximum(pixels_per_m * _SPACING_M / CELL_PX, 1))
        self._levels = np.clip(spacing.round(), 0, 3).astype(np.int64)
        self._previous: Bytes | None = None
        self._road_luma = 0

    def find(self, luma: Bytes, kinds: Bytes) -> Floats:
        """Rows of u, v now and u, v before."""
        if self._previous is None:
            self._road_luma = int(np.median(luma[::4, ::4]))
        # With the road blanked, its markings cannot hold back a point on a vehicle's outline.
        picture = np.full_like(luma, self._road_luma)
        cv2.copyTo(luma, cv2.dilate(kinds, np.ones((3, 3), np.uint8)), picture)
        previous, self._previous = self._previous, picture
        points = _corners(luma, kinds, self._levels)
        if previous is None or not len(points):
            return _NO_FLOW
        points = np.ascontiguousarray(points[:: len(points) // _MAX_POINTS + 1])
        earlier, found = _follow(picture, previous, points)
        again, found_again = _follow(previous, picture, earlier)
        slack_px = _ROUND_TRIP_PX + 0.02 * np.linalg.norm(earlier - points, axis=1)
        good = (found & found_again > 0) & (np.linalg.norm(again - points, axis=1) < slack_px)
        return np.column_stack([points, earlier])[good]


def _follow(source: Bytes, target: Bytes, points: Floats) -> tuple[Floats, Bytes]:
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)
    moved, found, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
        source, target, points, None, winSize=(8, 8), maxLevel=4, criteria=stop
    )
    return moved, found.ravel()


@compiled
def _corners(luma: Bytes, kinds: Bytes, levels: Integers) -> Floats:
    """The middle of the best-textured foreground cell in each block of 2 ** level cells a side."""
    rows, columns = luma.shape[0] // CELL_PX, luma.shape[1] // CELL_PX
    best = np.full((rows, columns), _MIN_TEXTURE, np.float32)
    winners = np.full((rows, columns), -1, np.int32)
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            middle_y, middle_x = row * CELL_PX + CELL_PX // 2, column * CELL_PX + CELL_PX // 2
            if not kinds[middle_y, middle_x]:
                continue
            xx = xy = yy = np.int64(0)
            for y in range(middle_y - 2, middle_y + 3):
                for x in range(middle_x - 2, middle_x + 3):
                    if kinds[y, x]:
                        across = np.int32(luma[y, x + 1]) - np.int32(luma[y, x - 1])
                        down = np.int32(luma[y + 1, x]) - np.int32(luma[y - 1, x])
                        xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
            texture = ((xx + yy) / 2 - math.sqrt(((xx - yy) / 2) ** 2 + float(xy) ** 2)) / 100
            level = levels[row, column]
            block = (row >> level << level, column >> level << level)
            if texture > best[block]:
                best[block], winners[block] = texture, row * columns + column
    cells = winners.ravel()[winners.ravel() >= 0]
    points = np.empty((len(cells), 2), np.float32)
    points[:, 0] = cells % columns * CELL_PX + CELL_PX // 2
    points[:, 1] = cells // columns * CELL_PX + CELL_PX // 2
    return points
