"""The part of a camera's picture in which traffic is looked for, and how finely."""

import math

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, as_bytes
from vtrack.geometry.camera import Camera
from vtrack.geometry.domain import Domain
from vtrack.geometry.road import distance_outside
from vtrack.perception.optical_flow import CELL_PX

# The longest vehicle reaches this far beyond the region while its centre is inside it.
_MARGIN_M = 14.0
_HEIGHTS_M = (0.0, 1.5, 3.0, 4.2)
_IGNORED_CELL_PX = 8
_ROAD_SAMPLES_ACROSS = 64
# A picture over the first size is shrunk as far as the far road allows, and always to below the second.
_AMPLE_PIXELS, _MAX_PIXELS = 1_400_000, 2_400_000
_NEEDED_PX_PER_M = 16.0  # so that an outline is placed to within a few centimetres
_FAR_PERCENTILE = 1


def road_points_m(camera: Camera, region_m: Floats | None) -> Floats:
    """Points (n, 2) at which traffic is measured, spread evenly over the picture."""
    step_px = camera.width / _ROAD_SAMPLES_ACROSS
    grid = np.mgrid[step_px / 2 : camera.width : step_px, step_px / 2 : camera.height : step_px]
    points_m = camera.on_ground(grid.reshape(2, -1).T)
    points_m = points_m[np.isfinite(points_m).all(axis=1)]
    return points_m[Domain([camera], region_m).reports(points_m)]


def road_px_per_m(camera: Camera, points_m: Floats) -> Floats:
    """The scale of a car's side at each road point (n, 2)."""
    range_m = np.linalg.norm(points_m - camera.position_m[:2], axis=1)
    return np.asarray(
        camera.focal_px / np.hypot(range_m, camera.position_m[2] - camera.ground.heights_m(points_m))
    )


def working_shrink(camera: Camera, road_m: Floats) -> int:
    """How many times coarser than its picture a camera is analysed."""
    least, most = (
        math.ceil(math.sqrt(camera.width * camera.height / n)) for n in (_MAX_PIXELS, _AMPLE_PIXELS)
    )
    if not len(road_m):
        return most
    far_px_per_m = np.percentile(road_px_per_m(camera, road_m), _FAR_PERCENTILE)
    return min(max(int(far_px_per_m / _NEEDED_PX_PER_M), least), most)


def _cell_pixels(shape: tuple[int, int], shrink: int, cell_px: int) -> Floats:
    rows, columns = np.mgrid[0 : shape[0] : cell_px, 0 : shape[1] : cell_px]
    return np.asarray((np.column_stack([columns.ravel(), rows.ravel()]) + cell_px / 2) * shrink - 0.5)


def _as_cells(values: Floats, shape: tuple[int, int], cell_px: int) -> Floats:
    return values.reshape(-(-shape[0] // cell_px), -1)


def pixels_per_m(camera: Camera, shape: tuple[int, int], shrink: int) -> Floats:
    """The scale of a car's side in each cell of the working picture."""
    points_m = camera.on_ground(_cell_pixels(shape, shrink, CELL_PX), 0.7)
    return _as_cells(np.nan_to_num(road_px_per_m(camera, points_m) / shrink), shape, CELL_PX)


def ignored_pixels(camera: Camera, shape: tuple[int, int], shrink: int, region_m: Floats | None) -> Bytes:
    """A mask of the pixels that no vehicle in or near the region can cover."""
    if region_m is None:
        return np.zeros(shape, np.uint8)
    pixels = _cell_pixels(shape, shrink, _IGNORED_CELL_PX)
    distances_m = [distance_outside(camera.on_ground(pixels, height), region_m) for height in _HEIGHTS_M]
    far = np.min(distances_m, axis=0) > _MARGIN_M
    if camera.height_m <= _HEIGHTS_M[-1] + 1:
        far &= np.isfinite(distances_m[0])  # from so low, roofs rise to the horizon and above
    cells = _as_cells(far.astype(float), shape, _IGNORED_CELL_PX).astype(np.uint8)
    cells = as_bytes(cv2.erode(cells, np.ones((3, 3), np.uint8)))
    return cells.repeat(_IGNORED_CELL_PX, 0).repeat(_IGNORED_CELL_PX, 1)[: shape[0], : shape[1]].copy()
