"""The point tracker, against known shifts and against OpenCV's."""

import cv2
import numpy as np
import pytest

from vtrack.perception.lucas_kanade import followed, pyramid_of
from vtrack.perception.optical_flow import SparseFlow

NOISE = np.random.default_rng(0).normal(0, 1, (150, 202))
TEXTURE = 128 + sum(35 * sigma * cv2.GaussianBlur(NOISE, (0, 0), sigma) for sigma in (1, 3, 8))
POINTS_PX = np.mgrid[2:202:12, 2:150:12].reshape(2, -1).T.astype(np.float32, order="C")


def shifted(right_px, down_px):
    matrix = np.array([(1.0, 0, right_px), (0, 1, down_px)])
    return cv2.warpAffine(TEXTURE, matrix, (202, 150), borderMode=cv2.BORDER_REFLECT).astype(np.uint8)


@pytest.mark.parametrize("shift_px", [(0, 0), (0.375, -1.25), (-11.5, 7)])
def test_points_follow_a_shift_as_in_opencv(shift_px):
    picture, other = shifted(0, 0), shifted(*shift_px)
    shifts_px, residuals = followed(pyramid_of(picture), pyramid_of(other), POINTS_PX)
    places_px, _, errors = cv2.calcOpticalFlowPyrLK(
        picture, other, POINTS_PX, None, winSize=(8, 8), maxLevel=4
    )
    stays = (abs(POINTS_PX + shift_px - (101, 75)) < (97, 71)).all(axis=1)
    own, theirs = (
        stays & (abs(each - shift_px).max(axis=1) < 0.5) for each in (shifts_px, places_px - POINTS_PX)
    )
    assert own.sum() >= theirs.sum() > 0.98 * stays.sum()
    inner = (abs(POINTS_PX - (101, 75)) < (80, 55)).all(axis=1) & (residuals < 9)
    assert abs(shifts_px - shift_px)[inner].max() < 0.25
    assert abs(POINTS_PX + shifts_px - places_px)[inner].max() < 0.05
    assert residuals[inner] == pytest.approx(errors.ravel()[inner], abs=0.1)


def test_a_point_without_texture_is_lost():
    flat = pyramid_of(np.full((150, 202), 90, np.uint8))
    assert np.isinf(followed(flat, flat, POINTS_PX)[1]).all()


def test_a_vehicle_that_is_newly_marked_as_standing_has_flow_at_once():
    flow, labels, standing = SparseFlow(np.full((38, 51), 10.0)), *np.zeros((2, 150, 202), np.uint8)
    labels[20:50, 20:60], standing[90:130, 120:180] = 2, 1
    for marked in (None, None, standing):
        found = flow.find(shifted(0, 0), labels, marked)
    assert (found[:, 0] > 100).sum() > 50 and abs(found[:, :2] - found[:, 2:]).max() < 0.01
