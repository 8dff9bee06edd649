"""Finds how a picture lies against a reference view of the same scene.

Corners of the reference, one to a cell of a grid, are followed by pyramidal Lucas-Kanade flow from a guess.
Those whose patches correlate vote by RANSAC, and the homography is fitted to the winners. Phase correlation
supplies a guess for a large shift, and SIFT features one for any turn and zoom. A transform is a homography
of rays, from the first reference to another picture (`geometry/moved_camera.py`).
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from vtrack.core.arrays import Flags, Floats
from vtrack.geometry.moved_camera import fit_homography, moved_rays, ray_sds_rad, turn_between
from vtrack.perception.registration.thumbnail import BLOCK_PX, Layout, Thumbnail

_CELL_PX = 20
_PATCH_PX = 15
_MIN_CORNER = 0.05
_MIN_CORRELATION = 0.55
_TOLERANCE_PX = 0.8
_CORNER_SD_PX = 0.3
# What a guess leaves is not quite a similarity.
_TOLERANCE_SHARE = 0.08
_MIN_VOTES, _MIN_VOTE_SHARE = 8, 0.12
_MIN_ROAD_CORNERS = 40
# Corners that stay in place outweigh this many that move together, as those of a bus do.
_STAYING_WEIGHT = 2.0
# How far a motion may differ from a turn and a zoom. For a fixed camera, that is a calibration's error.
_FIXED_DISTORTION, _AIRBORNE_DISTORTION = 0.2, 0.5
_MAX_FEATURE_RATIO, _FEATURE_TOLERANCE_PX = 0.8, 3.0
_MAX_STRETCH = 4.0  # of a homography's largest singular value over its smallest
_OFFSETS_PX = np.mgrid[:_PATCH_PX, :_PATCH_PX].reshape(2, -1)[::-1].T - _PATCH_PX // 2


@dataclass(frozen=True, eq=False)
class Match:
    transform: Floats
    share: float = 0.0  # of the reference's corners in view that agree with it; 0 if too few do
    sd_px: float = math.inf  # at the least certain of the layout's probes


class Reference:
    """A picture of the scene, which the transform `pose` leads to."""

    def __init__(self, thumbnail: Thumbnail, layout: Layout, pose: Floats) -> None:
        self.thumbnail, self.pose, self._layout = Thumbnail(thumbnail.grey, layout), pose, layout
        self._inverse = np.linalg.inv(pose)
        corners_px = _corners_px(thumbnail.detail, layout.scene)
        rays = moved_rays(self._inverse, layout.lens.rays(corners_px))
        used = np.isfinite(rays).all(axis=1)
        # Roofs and trees shift against the road when the camera changes its place.
        if layout.airborne and (near := layout.near_road(rays)).sum() >= _MIN_ROAD_CORNERS:
            used &= near
        self._corners_px, self._rays = corners_px[used], rays[used]
        self._patches = _patches(thumbnail.detail, self._corners_px)

    def match(self, thumbnail: Thumbnail, guess: Floats) -> Match:
        layout, warp = self._layout, self._layout.pixel_homography(guess @ self._inverse)
        if warp is None or len(self._corners_px) < _MIN_VOTES:
            return Match(guess)
        aligned = self._aligned(thumbnail.detail_bytes, warp, 128)
        found_px, _, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            self.thumbnail.detail_bytes,
            aligned,
            self._corners_px,
            None,
            winSize=(_PATCH_PX, _PATCH_PX),
            maxLevel=2,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05),
        )
        good = (self._patches * _patches(aligned.astype(np.float32), found_px)).sum(axis=1) > _MIN_CORRELATION
        found = layout.lens.rays(_warped_px(warp, found_px))
        good &= np.isfinite(found).all(axis=1)
        agree = _agreeing(self._corners_px[good], found_px[good])
        match = self._fitted(self._rays[good], found[good], agree)
        if match is None:
            return Match(guess)
        transform, votes, sd_px = match
        in_view = layout.shows(moved_rays(transform, self._rays)).sum()
        share = votes / max(in_view, len(self._rays) / 3)
        return Match(transform, float(share), sd_px) if share >= _MIN_VOTE_SHARE else Match(guess)

    def shifted_guess(self, thumbnail: Thumbnail) -> Floats:
        shift_px, _ = cv2.phaseCorrelate(self.thumbnail.detail, thumbnail.detail)
        before_px = self._layout.probes_px - np.divide(shift_px, 2)
        before, after = self._layout.lens.rays(before_px), self._layout.lens.rays(before_px + shift_px)
        return turn_between(before, after) @ self.pose if np.isfinite([before, after]).all() else self.pose

    def feature_guess(self, thumbnail: Thumbnail) -> Floats | None:
        (own_px, own), (other_px, other) = self.thumbnail.features, thumbnail.features
        if min(len(own_px), len(other_px)) < _MIN_VOTES:
            return None
        pairs = [
            (best.queryIdx, best.trainIdx)
            for best, second in cv2.BFMatcher(cv2.NORM_L2).knnMatch(own, other, 2)
            if best.distance < _MAX_FEATURE_RATIO * second.distance
        ]
        if len(pairs) < _MIN_VOTES:
            return None
        before_px, after_px = own_px[[k for k, _ in pairs]], other_px[[k for _, k in pairs]]
        fit, votes = cv2.findHomography(before_px, after_px, cv2.RANSAC, _FEATURE_TOLERANCE_PX)
        before = moved_rays(self._inverse, self._layout.lens.rays(before_px))
        after = self._layout.lens.rays(after_px)
        if (
            fit is None
            or (agree := (votes.ravel() > 0) & np.isfinite(before + after).all(axis=1)).sum() < _MIN_VOTES
        ):
            return None
        return self._fit(before[agree], after[agree])[0]

    def correlation(self, thumbnail: Thumbnail, transform: Floats, area: Flags) -> float:
        """Correlate a whole area, which still works where noise hides each single corner."""
        if (warp := self._layout.pixel_homography(transform @ self._inverse)) is None:
            return 0.0
        detail, aligned = self.thumbnail.detail, self._aligned(thumbnail.detail, warp, 0)
        inside = area.repeat(BLOCK_PX, 0).repeat(BLOCK_PX, 1)
        detail, aligned = detail[inside], aligned[inside]
        shared, own, other = (detail * aligned).sum(), (detail * detail).sum(), (aligned * aligned).sum()
        return float(shared / max(np.sqrt(own * other), 1e-6))

    def _fitted(self, before: Floats, after: Floats, agree: Flags) -> tuple[Floats, int, float] | None:
        """The transform, its votes and its deviation. Later rounds take the pairs that fit the one before."""
        focal_px = self._layout.focal_px
        for _ in range(3):
            if agree.sum() < _MIN_VOTES:
                return None
            transform, covariance = self._fit(before[agree], after[agree])
            residuals_px = np.linalg.norm(moved_rays(transform, before) - after, axis=1) * focal_px
            tolerance_px = max(3 * np.median(residuals_px[agree]), _CORNER_SD_PX)
            fitted, agree = agree, residuals_px < min(tolerance_px, _TOLERANCE_PX)
            if (fitted == agree).all():
                break
        votes = int((residuals_px < _TOLERANCE_PX).sum())
        if votes < _MIN_VOTES or not np.linalg.cond(transform) < _MAX_STRETCH:
            return None
        sds_rad = ray_sds_rad(moved_rays(transform, self._layout.probes), covariance)
        return transform, votes, float(sds_rad.max() * focal_px)

    def _fit(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        share = _AIRBORNE_DISTORTION if self._layout.airborne else _FIXED_DISTORTION
        return fit_homography(before, after, _CORNER_SD_PX / self._layout.focal_px, share)

    def _aligned(self, picture: NDArray[Any], warp: Floats, border: int) -> NDArray[Any]:
        if np.allclose(warp, np.eye(3), atol=1e-6):
            return picture
        size, flags = (self._layout.width, self._layout.height), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return np.asarray(cv2.warpPerspective(picture, warp, size, flags=flags, borderValue=(border,)))


def _agreeing(before_px: Floats, after_px: Floats) -> Flags:
    """Which of the corners (n, 2) move as the scene does."""
    shifts_px = np.linalg.norm(after_px - before_px, axis=1)
    stay = shifts_px < _TOLERANCE_PX
    if len(stay) < _MIN_VOTES:
        return stay
    tolerance_px = _TOLERANCE_PX + _TOLERANCE_SHARE * float(np.median(shifts_px))
    fit, votes = cv2.estimateAffinePartial2D(before_px, after_px, ransacReprojThreshold=tolerance_px)
    if fit is None:
        return stay
    agree = votes.ravel() > 0
    is_still = _STAYING_WEIGHT * (stay & ~agree).sum() > (agree & ~stay).sum() and stay.sum() >= _MIN_VOTES
    return np.asarray(stay if is_still else agree)


def _warped_px(warp: Floats, points_px: Floats) -> Floats:
    return np.asarray(cv2.perspectiveTransform(points_px[None].astype(float), warp)[0])


def _corners_px(detail: Floats, scene: Flags) -> Floats:
    """The best corner (n, 2) of each cell. An even spread keeps one vehicle from outvoting the scene."""
    strength = cv2.cornerMinEigenVal(detail, 9) * scene.repeat(BLOCK_PX, 0).repeat(BLOCK_PX, 1)
    margin = _PATCH_PX // 2
    rows, columns = (max(side - 2 * margin, 0) // _CELL_PX for side in detail.shape)
    inner = strength[margin : margin + rows * _CELL_PX, margin : margin + columns * _CELL_PX]
    cells = inner.reshape(rows, _CELL_PX, columns, _CELL_PX).swapaxes(1, 2).reshape(-1, _CELL_PX**2)
    down, right = np.divmod(cells.argmax(axis=1), _CELL_PX)
    row, column = np.divmod(np.arange(len(cells)), max(columns, 1))
    corners_px = np.column_stack([column * _CELL_PX + right, row * _CELL_PX + down]) + margin
    return np.asarray(corners_px[cells.max(axis=1) > _MIN_CORNER], np.float32)


def _patches(picture: Floats, centres_px: Floats) -> Floats:
    """The patches (n, pixels) around these points, each with zero mean and unit length."""
    if not len(centres_px):
        return np.empty((0, len(_OFFSETS_PX)), np.float32)
    places_px = (centres_px[:, None] + _OFFSETS_PX).astype(np.float32)
    patches = cv2.remap(
        picture, places_px[..., 0], places_px[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    patches = patches - patches.mean(axis=1, keepdims=True)
    return np.asarray(patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6))
