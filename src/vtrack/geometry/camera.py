"""Pinhole, distorted and fisheye cameras, with OpenCV's conventions.

With r the radius of (x / z, y / z), the Brown-Conrady models scale that point by

    (1 + k1 r^2 + k2 r^4 + k3 r^6) / (1 + k4 r^2 + k5 r^4 + k6 r^6)

and add the tangential terms. The equidistant model puts a ray at angle t off the axis at the radius

    t (1 + k1 t^2 + k2 t^4 + k3 t^6 + k4 t^8)
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vtrack.core.arrays import Floats, compiled, inlined
from vtrack.geometry.ground import FLAT, Ground
from vtrack.geometry.rays import plane_points

LENS_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")

# Layout of Camera.lens, the flat form that compiled code takes.
_FX, _FY, _CX, _CY, _FISHEYE, _MAX_ANGLE_COSINE, _COEFFICIENTS = range(7)
LENS_SIZE = _COEFFICIENTS + 8
_ANGLE_STEPS = 2048


@dataclass(frozen=True, eq=False)
class Camera:
    """A lens and its pose: p_site = rotation @ p_optical + position_m.

    The `rotation` of a camera that has moved may also shear and zoom (`moved_camera.py`).
    """

    width: int
    height: int
    matrix: Floats  # (3, 3)
    lens_model: str  # one of LENS_MODELS
    distortion: Floats  # in OpenCV's order; missing coefficients are zero
    position_m: Floats  # (3)
    rotation: Floats  # (3, 3)
    ground: Ground = FLAT  # the road that it looks at

    @cached_property
    def lens(self) -> Floats:
        lens = np.zeros(LENS_SIZE)
        lens[:4] = self.matrix[0, 0], self.matrix[1, 1], self.matrix[0, 2], self.matrix[1, 2]
        lens[_FISHEYE] = self.lens_model == "equidistant"
        lens[_COEFFICIENTS : _COEFFICIENTS + len(self.distortion)] = self.distortion
        lens[_MAX_ANGLE_COSINE] = math.cos(_radial_profile(lens)[0][-1])
        return lens

    @cached_property
    def _profile(self) -> tuple[Floats, Floats]:
        return _radial_profile(self.lens)

    @cached_property
    def _is_sheared(self) -> bool:
        return bool(abs(self.rotation @ self.rotation.T - np.eye(3)).max() > 1e-6)

    @property
    def focal_px(self) -> float:
        return math.sqrt(self.matrix[0, 0] * self.matrix[1, 1])

    @property
    def height_m(self) -> float:
        """Above the ground at its foot."""
        return float(self.position_m[2] - self.ground.heights_m(self.position_m[:2]))

    def project(self, points_m: Floats) -> Floats:
        """Pixels (n, 2) of site points (n, 3); NaN for points that the lens cannot see."""
        optical = (np.asarray(points_m, float).reshape(-1, 3) - self.position_m) @ self.rotation
        return _project_all(self.lens, optical)

    def rays(self, pixels: Floats) -> Floats:
        """Unit directions (n, 3), in the site frame, of pixels (n, 2); NaN outside the lens's field."""
        flat = np.ascontiguousarray(pixels, float).reshape(-1, 2)
        optical = _unproject_all(self.lens, *self._profile, flat)
        if not self._is_sheared:
            return optical @ self.rotation.T
        rays = optical @ np.linalg.inv(self.rotation)
        return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))

    def lens_alone(self, shrink: int = 1) -> Camera:
        """Its rays are those of the optical frame, and its picture is `shrink` times coarser."""
        offset_px = (1 / shrink - 1) / 2
        matrix = np.array([[1 / shrink, 0, offset_px], [0, 1 / shrink, offset_px], [0, 0, 1]]) @ self.matrix
        width, height = self.width // shrink, self.height // shrink
        return replace(
            self, width=width, height=height, matrix=matrix, position_m=np.zeros(3), rotation=np.eye(3)
        )

    def on_plane(self, pixels: Floats, height_m: float = 0.0) -> Floats:
        """Where the rays of pixels meet the level plane at `height_m`, as x, y; NaN if they do not."""
        return plane_points(self.position_m, self.rays(pixels), height_m)

    def on_ground(self, pixels: Floats, height_m: float = 0.0) -> Floats:
        """Where the rays of pixels come within `height_m` of the road, as x, y; NaN if they do not."""
        return self.ground.intersections_m(self.position_m, self.rays(pixels), height_m)


def _radial_profile(lens: Floats) -> tuple[Floats, Floats]:
    """Angle off the axis and normalised image radius, up to where the lens model folds back."""
    k = lens[_COEFFICIENTS:]
    if lens[_FISHEYE]:
        angles = np.linspace(0, math.radians(110), _ANGLE_STEPS)
        radii = angles * np.polyval([k[3], k[2], k[1], k[0], 1], angles**2)
    else:
        angles = np.linspace(0, math.radians(88), _ANGLE_STEPS)
        squares = np.tan(angles) ** 2
        radii = np.tan(angles) * np.polyval([k[4], k[1], k[0], 1], squares)
        radii /= np.polyval([k[7], k[6], k[5], 1], squares)
    falling = np.flatnonzero(np.diff(radii) <= 0)
    end = falling[0] + 1 if len(falling) else _ANGLE_STEPS
    return angles[:end], radii[:end]


@inlined
def lens_pixel(lens: Floats, x: float, y: float, z: float) -> tuple[float, float]:
    """The pixel of a direction in the optical frame, or NaNs."""
    # Signed squares keep their order, and save the roots.
    cosine = lens[_MAX_ANGLE_COSINE]
    if not z * abs(z) > cosine * abs(cosine) * (x * x + y * y + z * z):
        return math.nan, math.nan
    k = lens[_COEFFICIENTS:]
    if lens[_FISHEYE]:
        off_axis = math.sqrt(x * x + y * y)
        angle = math.atan2(off_axis, z)
        square = angle * angle
        radius = angle * (1 + square * (k[0] + square * (k[1] + square * (k[2] + square * k[3]))))
        scale = radius / max(off_axis, 1e-300)
        return lens[_FX] * x * scale + lens[_CX], lens[_FY] * y * scale + lens[_CY]
    x, y = x / z, y / z
    square = x * x + y * y
    scale = 1 + square * (k[0] + square * (k[1] + square * k[4]))
    if k[5] or k[6] or k[7]:
        scale /= 1 + square * (k[5] + square * (k[6] + square * k[7]))
    u = x * scale + 2 * k[2] * x * y + k[3] * (square + 2 * x * x)
    v = y * scale + 2 * k[3] * x * y + k[2] * (square + 2 * y * y)
    return lens[_FX] * u + lens[_CX], lens[_FY] * v + lens[_CY]


@compiled
def _project_all(lens: Floats, optical: Floats) -> Floats:
    """The pixels (n, 2) of points (n, 3) in the optical frame."""
    pixels = np.empty((len(optical), 2))
    for i in range(len(optical)):
        pixels[i, 0], pixels[i, 1] = lens_pixel(lens, optical[i, 0], optical[i, 1], optical[i, 2])
    return pixels


@compiled
def _unproject_all(lens: Floats, angles: Floats, radii: Floats, pixels: Floats) -> Floats:
    """The optical rays (n, 3) of pixels (n, 2).

    The radial distortion is inverted with the table of `angles` and `radii`, and the tangential by
    iteration.
    """
    rays = np.full((len(pixels), 3), np.nan)
    for i in range(len(pixels)):
        u, v = (pixels[i, 0] - lens[_CX]) / lens[_FX], (pixels[i, 1] - lens[_CY]) / lens[_FY]
        for _ in range(12):
            radius = math.sqrt(u * u + v * v)
            if not radius < radii[-1]:
                break
            low, high = 0, len(radii) - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if radii[middle] <= radius else (low, middle)
            angle = (low + (radius - radii[low]) / (radii[high] - radii[low])) * angles[1]
            scale = math.sin(angle) / max(radius, 1e-300)
            x, y, z = u * scale, v * scale, math.cos(angle)
            projected_u, projected_v = lens_pixel(lens, x, y, z)
            residual_u, residual_v = pixels[i, 0] - projected_u, pixels[i, 1] - projected_v
            rays[i, 0], rays[i, 1], rays[i, 2] = x, y, z
            if not abs(residual_u) + abs(residual_v) > 1e-4:
                break
            u, v = u + residual_u / lens[_FX], v + residual_v / lens[_FY]
    return rays
