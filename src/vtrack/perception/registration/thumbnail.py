"""The small pictures on which a camera is registered and watched, and the parts of them that count."""

from collections.abc import Iterable
from functools import cached_property

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats, as_bytes, compiled
from vtrack.geometry.moved_camera import moved_rays
from vtrack.geometry.road import distance_outside
from vtrack.site.model import SiteCamera

BLOCK_PX = 4

# A drone's pose has more freedoms, and its vehicles are smaller.
_WIDTH_PX, _AIRBORNE_WIDTH_PX, _MIN_SIDE_PX = 320, 512, 32
# Captions stay as they are when the picture under them freezes, moves or goes black.
_CAPTION_SHARE = 0.1
_ROAD_MARGIN_M, _GROUND_MARGIN_M = 5.0, 15.0
_MIN_AREA_SHARE = 0.1
# In grey levels; keeps a blank area from being stretched to full contrast.
_CONTRAST_FLOOR = 0.3
_PROBES = np.array([(-0.3, -0.3), (0.3, -0.3), (-0.3, 0.3), (0.3, 0.3)])  # from the middle, in sides
_GRID = np.mgrid[0.1:1:0.2, 0.1:1:0.2].reshape(2, -1).T
_MAX_FEATURES = 1000


class Layout:
    """The size of one camera's thumbnails, and where they show the scene and the road."""

    def __init__(self, site_camera: SiteCamera, region_m: Floats | None) -> None:
        camera = site_camera.camera
        short_px, long_px = sorted((camera.width, camera.height))
        self.airborne, self._camera, self._region_m = site_camera.airborne, camera, region_m
        width_px = _AIRBORNE_WIDTH_PX if self.airborne else _WIDTH_PX
        self.factor = max(min(round(long_px / width_px), short_px // _MIN_SIDE_PX), 1)
        self.height, self.width = (
            side // 2 * 2 // self.factor // BLOCK_PX * BLOCK_PX for side in (camera.height, camera.width)
        )
        self.focal_px = camera.focal_px / self.factor
        self.lens, size_px = camera.lens_alone(self.factor), np.array([self.width, self.height])
        # A motion is measured at these points. The corners of a fisheye's picture may be beyond its field.
        self.probes_px = (0.5 + _PROBES) * size_px
        if not np.isfinite(self.lens.rays(self.probes_px)).all():
            self.probes_px = self.lens.matrix[:2, 2] + _PROBES * self.focal_px
        self.probes = self.lens.rays(self.probes_px)
        self._grid_px, self._grid = _GRID * size_px, self.lens.rays(_GRID * size_px)
        rows, columns = np.mgrid[: self.height : BLOCK_PX, : self.width : BLOCK_PX] + BLOCK_PX // 2
        scene = abs(rows / self.height - 0.5) < 0.5 - _CAPTION_SHARE * (not self.airborne)
        if site_camera.mask is not None:
            free = scene & ~site_camera.mask[rows * self.factor, columns * self.factor]
            scene = free if free.mean() > _MIN_AREA_SHARE else scene
        places_m = camera.on_ground(np.column_stack([columns.ravel(), rows.ravel()]) * float(self.factor))
        is_road = np.isfinite(places_m[:, 0])
        if region_m is not None:
            is_road &= distance_outside(places_m, region_m) < _ROAD_MARGIN_M
        road = scene & is_road.reshape(scene.shape)
        # By blocks.
        self.scene: Flags = scene
        self.road: Flags = road if road.mean() > _MIN_AREA_SHARE else scene

    def apart_px(self, one: Floats, other: Floats) -> float:
        """The furthest that two homographies of rays take any probe apart."""
        apart = moved_rays(one, self.probes) - moved_rays(other, self.probes)
        return float(np.linalg.norm(apart, axis=1).max() * self.focal_px)

    def shows(self, rays: Floats) -> Flags:
        """Which optical rays (n, 3) are in the picture."""
        pixels = self.lens.project(rays)
        return np.asarray(((pixels >= 0) & (pixels < (self.lens.width, self.lens.height))).all(axis=1))

    def near_road(self, rays: Floats) -> Flags:
        """Which optical rays (n, 3) of the calibrated view meet the ground in or beside the region."""
        camera = self._camera
        places_m = camera.ground.intersections_m(camera.position_m, rays @ camera.rotation.T)
        if self._region_m is None:
            return np.asarray(np.isfinite(places_m[:, 0]))
        return np.asarray(distance_outside(places_m, self._region_m) < _GROUND_MARGIN_M)

    def pixel_homography(self, homography: Floats) -> Floats | None:
        """The homography of pixels that is nearest to one of rays. They differ by the lens's distortion."""
        moved_px = self.lens.project(moved_rays(homography, self._grid))
        if (known := np.isfinite(moved_px[:, 0])).sum() < len(known) / 3:
            return None
        fit = cv2.findHomography(self._grid_px[known], moved_px[known])[0]
        return None if fit is None else np.asarray(fit, float)


class Thumbnail:
    """One frame's brightness at a few hundred pixels across. Each measure is computed when first needed.

    One that is made from another's `grey` serves for registration only.
    """

    def __init__(self, luma: Bytes, layout: Layout) -> None:
        self._layout = layout
        self._luma = luma[: layout.height * layout.factor, : layout.width * layout.factor]

    @cached_property
    def samples(self) -> Bytes:
        """Single pixels, which keep the sensor's noise."""
        size = self._layout.width, self._layout.height
        return as_bytes(cv2.resize(self._luma, size, interpolation=cv2.INTER_NEAREST))

    @cached_property
    def blocks(self) -> Floats:
        return block_means(self.samples)

    @cached_property
    def relief(self) -> Floats:
        """How much brighter each block is than its neighbours, which a change of light hardly alters."""
        return np.asarray(self.blocks - cv2.blur(self.blocks, (3, 3)))

    @cached_property
    def grey(self) -> Bytes:
        size = self._layout.width, self._layout.height
        return as_bytes(cv2.resize(self._luma, size, interpolation=cv2.INTER_AREA))

    @cached_property
    def detail(self) -> Floats:
        """A band-pass at unit local contrast, which hardly changes with the light."""
        small = self.grey.astype(np.float32)
        band = cv2.GaussianBlur(small, (5, 5), 1.0) - cv2.blur(small, (9, 9))
        return np.asarray(band / (cv2.blur(abs(band), (17, 17)) + _CONTRAST_FLOOR), np.float32)

    @cached_property
    def detail_bytes(self) -> Bytes:
        return as_bytes(cv2.convertScaleAbs(np.maximum(self.detail, -4), alpha=32, beta=128))

    @cached_property
    def features(self) -> tuple[Floats, Floats]:
        """The pixels (n, 2) and the descriptors (n, 128) of its SIFT features."""
        scene = self._layout.scene.repeat(BLOCK_PX, 0).repeat(BLOCK_PX, 1).astype(np.uint8)
        stretched = cv2.normalize(self.grey, self.grey.copy(), 0, 255, cv2.NORM_MINMAX)
        sift = cv2.SIFT_create(_MAX_FEATURES, contrastThreshold=0.02)  # type: ignore[attr-defined]
        points, descriptors = sift.detectAndCompute(stretched, scene)
        return np.array([point.pt for point in points]).reshape(-1, 2), descriptors

    @cached_property
    def brightness(self) -> float:
        return percentile(self.blocks[self._layout.scene], 50)

    def contrast(self, area: Flags, percent: float) -> float:
        """How far the blocks of an area stand out from their surroundings, in grey levels."""
        return percentile(self._block_contrast[area], percent)

    @cached_property
    def texture(self) -> Floats:
        """The mean contrast around each block."""
        return np.asarray(cv2.blur(self._block_contrast, (5, 5)))

    @cached_property
    def _block_contrast(self) -> Floats:
        smooth = cv2.blur(self.blocks, (2, 2))
        return np.asarray(abs(smooth - cv2.blur(smooth, (5, 5))))


def percentile(values: Floats | Iterable[float], percent: float) -> float:
    """As NumPy's, whose overhead is many times the work for the few values of a thumbnail."""
    ranked = np.sort(values) if isinstance(values, np.ndarray) else sorted(values)
    index, fraction = divmod((len(ranked) - 1) * percent / 100, 1)
    lower, upper = float(ranked[int(index)]), float(ranked[int(index) + (fraction > 0)])
    return lower + fraction * (upper - lower)


@compiled
def block_means(values: Bytes) -> Floats:
    """For a picture whose sides are whole numbers of blocks."""
    height, width = values.shape
    means, sums = np.empty((height // BLOCK_PX, width // BLOCK_PX), np.float32), np.empty(width, np.uint16)
    for row in range(len(means)):
        for x in range(width):
            total = 0
            for y in range(BLOCK_PX):
                total += values[row * BLOCK_PX + y, x]
            sums[x] = total
        for column in range(width // BLOCK_PX):
            total = 0
            for x in range(BLOCK_PX):
                total += sums[column * BLOCK_PX + x]
            means[row, column] = np.float32(np.int32(total)) / np.float32(BLOCK_PX**2)
    return means
