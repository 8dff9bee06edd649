"""The road from above, stitched from what the cameras see."""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from vtrack.arrays import Bytes, Floats
from vtrack.exchange import Frame
from vtrack.site.model import Site, SiteCamera

# The sharpest camera all but wins each spot, and seams still blend.
_SHARPNESS_POWER = 3
_FEATHER_PX = 12
# Ground fades out where one pixel is smeared over more road than this.
_BLURRED_PIXEL_M2 = 0.6


def ground_picture(
    site: Site, samples: Mapping[str, Sequence[Frame]], bounds_m: Floats, side_px: int
) -> Floats:
    """RGBA from 0 to 1, with y up, of the rectangle `bounds_m` = [[x, y] least, [x, y] most]."""
    extent_m = bounds_m[1] - bounds_m[0]
    columns, rows = np.maximum(np.rint(extent_m / extent_m.max() * side_px).astype(int), 2)
    x_m = bounds_m[0, 0] + (np.arange(columns) + 0.5) / columns * extent_m[0]
    y_m = bounds_m[1, 1] - (np.arange(rows) + 0.5) / rows * extent_m[1]
    points_m = np.stack(np.broadcast_arrays(x_m[None], y_m[:, None], 0.0), axis=-1)
    cell_m2 = extent_m.prod() / (columns * rows)
    colour, total = np.zeros((rows, columns, 3), np.float32), np.full((rows, columns), 1e-20)
    opacity = np.zeros((rows, columns))
    for camera in site.cameras:
        if not samples.get(camera.name):
            continue
        pixels = camera.camera.project(points_m).reshape(rows, columns, 2).astype(np.float32)
        down, across = np.array(np.gradient(pixels, axis=(0, 1)), float)
        pixels_per_m2 = (
            np.nan_to_num(abs(down[..., 0] * across[..., 1] - down[..., 1] * across[..., 0])) / cell_m2
        )
        pixels = np.nan_to_num(pixels, nan=-1).clip(-1, 30000)
        trust = cv2.remap(_trust(camera), pixels[..., 0], pixels[..., 1], cv2.INTER_LINEAR)
        seen = cv2.remap(
            _without_traffic(samples[camera.name]), pixels[..., 0], pixels[..., 1], cv2.INTER_LINEAR
        )
        weight = (trust * pixels_per_m2) ** _SHARPNESS_POWER
        colour += weight[..., None] * seen[..., ::-1]
        total += weight
        opacity = np.maximum(opacity, trust * np.minimum(pixels_per_m2 * _BLURRED_PIXEL_M2, 1))
    return np.dstack([colour / total[..., None] / 255, opacity]).clip(0, 1)


def _without_traffic(frames: Sequence[Frame]) -> Bytes:
    stacks = zip(*((frame.luma, frame.chroma_u, frame.chroma_v) for frame in frames), strict=True)
    return Frame(0.0, *(np.sort(np.stack(planes), axis=0)[len(frames) // 2] for planes in stacks)).to_bgr()


def _trust(camera: SiteCamera) -> Floats:
    """1 inside the picture, falling to 0 at its border and at its mask."""
    clear = np.zeros((camera.camera.height, camera.camera.width), np.uint8)
    clear[1:-1, 1:-1] = 1 if camera.mask is None else ~camera.mask[1:-1, 1:-1]
    return np.minimum(np.asarray(cv2.distanceTransform(clear, cv2.DIST_L2, 3), np.float32) / _FEATHER_PX, 1)
