"""Lenses against OpenCV's projection, and the sun against known positions."""

import math
from datetime import datetime, timezone

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vtrack.geometry.camera import Camera
from vtrack.geometry.sun import sun_direction

LENSES = {
    "pinhole": ("plumb_bob", [], 45),
    "distorted": ("plumb_bob", [-0.28, 0.09, 0.001, -0.002, -0.01], 45),
    "rational": ("rational_polynomial", [0.4, -0.05, 0.001, 0.002, 0.003, 0.7, 0.02, -0.004], 55),
    "fisheye": ("equidistant", [-0.03, 0.005, -0.002, 0.0003], 88),
}


def posed(lens, rng):
    model, distortion, _ = LENSES[lens]
    matrix = np.array([[rng.uniform(400, 900), 0, 640.3], [0, rng.uniform(400, 900), 478.8], [0, 0, 1]])
    rotation = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    return Camera(1280, 960, matrix, model, np.array(distortion, float), rng.uniform(-30, 30, 3), rotation)


def points_in_view(camera, widest_deg, rng):
    off, around = np.radians(rng.uniform(0, widest_deg, 200)), rng.uniform(0, math.tau, 200)
    rays = np.column_stack([np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), np.cos(off)])
    return camera.position_m + rng.uniform(2, 90, (200, 1)) * rays @ camera.rotation.T


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lens", LENSES)
def test_projection_is_opencvs_and_rays_undo_it(lens, seed):
    rng = np.random.default_rng(seed)
    camera = posed(lens, rng)
    points = points_in_view(camera, LENSES[lens][2], rng)
    pose = cv2.Rodrigues(camera.rotation.T)[0], -camera.rotation.T @ camera.position_m
    project = cv2.fisheye.projectPoints if lens == "fisheye" else cv2.projectPoints
    expected = project(points[:, None], *pose, camera.matrix, camera.distortion)[0][:, 0]
    assert camera.project(points) == pytest.approx(expected, abs=1e-6)
    away = points - camera.position_m
    assert camera.rays(expected) == pytest.approx(away / np.linalg.norm(away, axis=1)[:, None], abs=1e-5)


def test_points_behind_the_camera_or_past_the_lens_fold_have_no_pixel():
    camera = Camera(
        1280, 960, np.diag([600.0, 600, 1]), "plumb_bob", np.array([-0.3]), np.zeros(3), np.eye(3)
    )
    # At x / z = 1.8 the polynomial has folded back almost to the centre of the picture.
    pixels = camera.project(np.array([[0, 0, -5.0], [1.8, 0, 1], [0.5, 0, 1]]))
    assert np.isnan(pixels[:, 0]).tolist() == [True, True, False]


def test_a_fisheye_sees_past_a_right_angle():
    camera = Camera(1280, 960, np.diag([300.0, 300, 1]), "equidistant", np.zeros(4), np.zeros(3), np.eye(3))
    angle = math.radians(95)
    assert camera.project(np.array([[math.sin(angle), 0, math.cos(angle)]]))[0] == pytest.approx(
        [300 * angle, 0]
    )


@pytest.mark.parametrize(
    ("month", "latitude", "elevation"), [(6, 51.48, 61.96), (12, 51.48, 15.08), (6, -30, 36.56)]
)
def test_the_noon_sun_at_a_solstice(month, latitude, elevation):
    east, north, up = sun_direction(datetime(2024, month, 21, 12, tzinfo=timezone.utc), latitude, 0)
    assert math.degrees(math.asin(up)) == pytest.approx(elevation, abs=0.05)
    assert abs(east) < 0.01
    assert north * latitude < 0


def test_the_morning_sun_is_in_the_east():
    direction = sun_direction(datetime(2024, 3, 20, 0, 7, tzinfo=timezone.utc), 0, 90)
    assert direction == pytest.approx([1, 0, 0], abs=0.01)
