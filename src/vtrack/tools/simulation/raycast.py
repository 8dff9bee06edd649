"""Ray casting against convex pieces, by Cyrus-Beck clipping. Unlike rasterising, it is exact through any
lens.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, compiled, inlined

SAMPLES_PER_SIDE = 2

_BOX_MARGIN = 0.04  # of a box's size, for edges that the lens bends
_SUN_SPREAD = 0.025
_CONTACT_DARKNESS = 0.5


class Pieces(NamedTuple):
    """One road user's convex pieces, in metres in its own frame."""

    first_plane: Integers  # (pieces + 1)
    planes: Floats  # (planes, 4): a point p is inside where planes @ (*p, 1) <= 0
    first_patch: Integers  # (pieces + 1); a piece's first patch covers all of it
    patches: Floats  # (patches, 9): the minimum and maximum of x, |y| and z, then blue, green, red


@inlined
def _entry(
    pieces: Pieces, piece: int, origin: tuple[float, ...], ray: tuple[float, ...]
) -> tuple[float, int]:
    """How far along the ray it enters the piece, and through which plane; infinity for a miss."""
    near, far, entered = 0.0, math.inf, 0
    planes = pieces.planes
    for k in range(pieces.first_plane[piece], pieces.first_plane[piece + 1]):
        height = planes[k, 0] * origin[0] + planes[k, 1] * origin[1] + planes[k, 2] * origin[2] + planes[k, 3]
        slope = planes[k, 0] * ray[0] + planes[k, 1] * ray[1] + planes[k, 2] * ray[2]
        if slope >= 0:
            if height > 0:
                return math.inf, 0
            far = min(far, -height / max(slope, 1e-12))
        elif -height / slope > near:
            near, entered = -height / slope, k
        if near > far:
            return math.inf, 0
    return near, entered


@inlined
def _turned(cosine: float, sine: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A vector of the site in the frame of a road user with that heading."""
    return cosine * x + sine * y, cosine * y - sine * x, z + 0.0 * cosine


@inlined
def _patch_at(pieces: Pieces, piece: int, x: float, side: float, z: float) -> int:
    bounds = pieces.patches
    for k in range(pieces.first_patch[piece + 1] - 1, pieces.first_patch[piece], -1):
        within_x = bounds[k, 0] <= x <= bounds[k, 1]
        if within_x and bounds[k, 2] <= side <= bounds[k, 3] and bounds[k, 4] <= z <= bounds[k, 5]:
            return k
    return int(pieces.first_patch[piece])


@compiled
def bounding_boxes(pixels: Floats, starts: Integers, width: int, height: int) -> Integers:
    """Left, top, right, bottom (runs, 4) around each run of `pixels` (n, 2), empty if all of it is NaN."""
    boxes = np.zeros((len(starts), 4), np.int64)
    for run in range(len(starts)):
        left, top, right, bottom = math.inf, math.inf, -math.inf, -math.inf
        for k in range(starts[run], starts[run + 1] if run + 1 < len(starts) else len(pixels)):
            if not math.isnan(pixels[k, 0]):
                left, right = min(left, pixels[k, 0]), max(right, pixels[k, 0])
                top, bottom = min(top, pixels[k, 1]), max(bottom, pixels[k, 1])
        if left <= right:
            margin = 1 + _BOX_MARGIN * max(right - left, bottom - top)
            boxes[run, 0] = min(max(left - margin, 0.0), width)
            boxes[run, 1] = min(max(top - margin, 0.0), height)
            boxes[run, 2] = min(max(right + margin + 1, 0.0), width)
            boxes[run, 3] = min(max(bottom + margin + 1, 0.0), height)
    return boxes


@compiled
def cast_body(
    pieces: Pieces,
    boxes: Integers,
    pose: Floats,
    eye_m: Floats,
    light: Floats,
    rays: Floats,
    depths_m: Floats,
    samples: Bytes,
) -> None:
    """Paint a road user at `pose` (x, y, heading) into the samples where it is the nearest thing.

    `boxes` (pieces, 4) bound each piece in the arrays, as left, top, right, bottom.
    """
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    eye = _turned(cosine, sine, eye_m[0] - pose[0], eye_m[1] - pose[1], eye_m[2])
    lamp = _turned(cosine, sine, light[0], light[1], light[2])
    for piece in range(len(boxes)):
        for row in range(boxes[piece, 1], boxes[piece, 3]):
            for column in range(boxes[piece, 0], boxes[piece, 2]):
                ray = _turned(cosine, sine, rays[row, column, 0], rays[row, column, 1], rays[row, column, 2])
                distance_m, plane = _entry(pieces, piece, eye, ray)
                if not 0 < distance_m < depths_m[row, column]:
                    continue
                depths_m[row, column] = distance_m
                x, y, z = (
                    eye[0] + distance_m * ray[0],
                    eye[1] + distance_m * ray[1],
                    eye[2] + distance_m * ray[2],
                )
                patch = _patch_at(pieces, piece, x, abs(y), z)
                nx, ny, nz = pieces.planes[plane, 0], pieces.planes[plane, 1], pieces.planes[plane, 2]
                brightness = 0.55 + 0.15 * nz + 0.36 * max(nx * lamp[0] + ny * lamp[1] + nz * lamp[2], 0.0)
                brightness *= min(0.7 + 0.4 * z, 1.0)
                sheen = 6 + 40 * (1 - abs(nx * ray[0] + ny * ray[1] + nz * ray[2])) ** 3
                for channel in range(3):
                    samples[row, column, channel] = min(
                        pieces.patches[patch, 6 + channel] * brightness + sheen, 255
                    )


@compiled
def cast_contact_shadow(
    pose: Floats, size_m: Floats, reach_m: float, box: Integers, ground_m: Floats, picture: Bytes
) -> None:
    """Darken the road under and around a footprint, where the body hides the sky."""
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    for row in range(box[1], box[3]):
        for column in range(box[0], box[2]):
            x, y, _ = _turned(
                cosine, sine, ground_m[row, column, 0] - pose[0], ground_m[row, column, 1] - pose[1], 0
            )
            along = max(abs(x) - size_m[0] / 2 + reach_m / 2, 0.0)
            across = max(abs(y) - size_m[1] / 2 + reach_m / 2, 0.0)
            closeness = 1 - math.sqrt(along * along + across * across) / (1.5 * reach_m)
            if closeness > 0 and x == x:
                factor = 1 - _CONTACT_DARKNESS * closeness * closeness * (3 - 2 * closeness)
                for channel in range(3):
                    picture[row, column, channel] = picture[row, column, channel] * factor + 0.5


@compiled
def cast_sun_shadow(
    pieces: Pieces, boxes: Integers, pose: Floats, sun: Floats, ground_m: Floats, blocked: Bytes
) -> None:
    """Set one bit of `blocked` for each of four points of the sun that a road user hides from the road."""
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    for piece in range(len(boxes)):
        for row in range(boxes[piece, 1], boxes[piece, 3]):
            for column in range(boxes[piece, 0], boxes[piece, 2]):
                x, y = ground_m[row, column, 0] - pose[0], ground_m[row, column, 1] - pose[1]
                for bit in range(4 if x == x else 0):
                    dx, dy = _SUN_SPREAD * (bit % 2 - 0.5), _SUN_SPREAD * (bit // 2 - 0.5)
                    ray = _turned(cosine, sine, sun[0] + dx, sun[1] + dy, sun[2])
                    if _entry(pieces, piece, _turned(cosine, sine, x, y, 0), ray)[0] < math.inf:
                        blocked[row, column] |= np.uint8(1 << bit)


@compiled
def resolve(box: Integers, depths_m: Floats, samples: Bytes, picture: Bytes) -> None:
    """Blend the samples within a box of pixels into the picture, and clear them."""
    for row in range(box[1], box[3]):
        for column in range(box[0], box[2]):
            hits, blue, green, red = 0, 0.0, 0.0, 0.0
            for i in range(row * SAMPLES_PER_SIDE, (row + 1) * SAMPLES_PER_SIDE):
                for j in range(column * SAMPLES_PER_SIDE, (column + 1) * SAMPLES_PER_SIDE):
                    if depths_m[i, j] < math.inf:
                        depths_m[i, j] = math.inf
                        hits += 1
                        blue, green, red = (
                            blue + samples[i, j, 0],
                            green + samples[i, j, 1],
                            red + samples[i, j, 2],
                        )
            if hits:
                for channel, total in enumerate((blue, green, red)):
                    behind = (SAMPLES_PER_SIDE**2 - hits) * picture[row, column, channel]
                    picture[row, column, channel] = (total + behind) / SAMPLES_PER_SIDE**2 + 0.5
