"""What part of the road a camera sees, and how well."""

import numpy as np

from vtrack.arrays import Floats
from vtrack.geometry.camera import Camera

# A car is of usable size while a pixel covers less than about 0.2 m of it. Large pictures need somewhat
# more pixels: they show the distance, where traffic is too closely packed to tell apart.
_USABLE_PX = 12.5
_AT_DIAGONAL_PX = 400
_GROWTH = 0.35
_CAR_M = np.array([3.0, 3.0, 1.5])


def car_size(camera: Camera, points_m: Floats) -> Floats:
    """How large a car at each road point (n, 2) looks, in usable sizes.

    Zero where its middle is outside the picture.
    """
    middles = np.column_stack([points_m, np.full(len(points_m), _CAR_M[2] / 2)])
    pixels = camera.project(middles)
    sides = [(camera.project(middles + 0.01 * side) - pixels) / 0.01 for side in np.diag(_CAR_M)]
    area = np.zeros(len(middles))
    for first, second in ((0, 1), (0, 2), (1, 2)):
        area += (sides[first][:, 0] * sides[second][:, 1] - sides[first][:, 1] * sides[second][:, 0]) ** 2
    seen = ((pixels >= 0) & (pixels < (camera.width, camera.height))).all(axis=1)
    usable_px = _USABLE_PX * (np.hypot(camera.width, camera.height) / _AT_DIAGONAL_PX) ** _GROWTH
    return np.asarray(np.where(seen, np.nan_to_num(area**0.25), 0.0) / usable_px)
