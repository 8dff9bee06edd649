"""ROS camera calibration files."""

from pathlib import Path

import numpy as np

from vtrack.arrays import Floats
from vtrack.geometry.camera import LENS_MODELS, Camera
from vtrack.site.document import Entry, read_document
from vtrack.site.text import suggestion

PICTURE_SIDE_LIMITS_PX = (16, 8192)

_COEFFICIENT_COUNTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_MOST_COEFFICIENTS = 14
_LENS_KEYS = ("distortion_model", "distortion_coefficients")


def load_camera(intrinsics: Path, position_m: Floats, rotation: Floats) -> Camera:
    """The lens of a calibration file, at the given pose."""
    document = read_document(intrinsics)
    # Calibration tools add keys of their own, so unknown ones pass.
    entries = document.mapping(("image_width", "image_height", "camera_matrix"), others=True)
    for key in _LENS_KEYS:
        if key not in entries:
            for other in entries:
                if other not in _LENS_KEYS and other.lower().startswith("dist"):
                    raise entries[other].error(f"unknown key. {suggestion(other, _LENS_KEYS)}")
    width = entries["image_width"].integer(PICTURE_SIDE_LIMITS_PX)
    height = entries["image_height"].integer(PICTURE_SIDE_LIMITS_PX)
    model = entries["distortion_model"].choice(LENS_MODELS) if "distortion_model" in entries else "plumb_bob"
    if "distortion_coefficients" not in entries:
        raise document.error("'distortion_coefficients' is missing. Add it, with 'data: []' for none.")
    distortion = _distortion(entries["distortion_coefficients"], model)
    matrix = _matrix(entries["camera_matrix"], width, height)
    return Camera(width, height, matrix, model, distortion, position_m, rotation)


def _data(entry: Entry, least: int, most: int) -> Floats:
    items = entry.mapping(("data",), others=True)["data"].items(least, most, "numbers")
    return np.array([item.number((-1e7, 1e7)) for item in items])


def _matrix(entry: Entry, width: int, height: int) -> Floats:
    matrix = _data(entry, 9, 9).reshape(3, 3)
    fixed = matrix[[0, 1, 2, 2, 2], [1, 0, 0, 1, 2]]
    if not np.allclose(fixed, (0, 0, 0, 0, 1), atol=1e-6) or min(matrix[0, 0], matrix[1, 1]) < 1:
        raise entry.error("is not a camera matrix. Give [fx, 0, cx, 0, fy, cy, 0, 0, 1], in pixels.")
    if not (-width < matrix[0, 2] < 2 * width and -height < matrix[1, 2] < 2 * height):
        raise entry.error(
            f"the principal point is far outside the {width}x{height} picture. Check cx, cy and the size."
        )
    return matrix


def _distortion(entry: Entry, model: str) -> Floats:
    coefficients = _data(entry, 0, _MOST_COEFFICIENTS)
    count = _COEFFICIENT_COUNTS[model]
    if coefficients[count:].any():
        raise entry.error(
            f"{model} has {count} coefficients, not {len(coefficients)}. Check 'distortion_model'."
        )
    return np.concatenate([coefficients, np.zeros(count)])[:count]
