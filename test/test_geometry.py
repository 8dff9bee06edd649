"""The silhouette kernel against rasterising, footprints, motion, and lines on the road."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial import Delaunay

from vtrack.core.exchange import BEND, CURVATURE, HEADING, LENGTH, SPEED, STATE_SIZE, WIDTH
from vtrack.geometry.footprint import overlap_m
from vtrack.geometry.road import crossings, distance_outside
from vtrack.geometry.shapes import Catalogue
from vtrack.geometry.silhouette import flattened, overlaps, paint, prefix_sums
from vtrack.tools.simulation.scene import aimed_camera
from vtrack.tracking.likelihood.flow import hit_distances
from vtrack.tracking.motion import propagated, transitions

CAMERA = aimed_camera((0, -24, 10), (0, 0), 160, 60)
PROJECTION = CAMERA.matrix @ CAMERA.rotation.T @ np.column_stack([np.eye(3), -CAMERA.position_m])


def random_states(catalogue, shapes, rng, reach_m):
    states = np.zeros((len(shapes), STATE_SIZE))
    states[:, :2] = rng.uniform(-1, 1, (len(shapes), 2)) * reach_m
    states[:, HEADING], states[:, BEND] = rng.uniform(-4, 4, len(shapes)), rng.uniform(-0.7, 0.7, len(shapes))
    states[:, LENGTH:] = catalogue.sizes_m[shapes] * rng.uniform(0.85, 1.15, (len(shapes), 3))
    return states


def rasterised(catalogue, shape, state, up=(0, 0, 1)):
    """The pixels whose centres lie in the hull of any part, whose vertical is turned to `up`."""
    centres = np.indices((CAMERA.width, CAMERA.height)).T
    parts = (part @ np.array([(1, 0, 0), (0, 1, 0), up]) for part in catalogue.placed_parts(shape, state))
    hulls = (Delaunay(CAMERA.project(part)) for part in parts)
    return np.any([hull.find_simplex(centres) >= 0 for hull in hulls], axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_equals_rasterising_for_every_shape_also_at_the_border(catalogue, seed):
    rng = np.random.default_rng(seed)
    shapes = np.arange(len(catalogue.shapes)).repeat(3)
    states = random_states(catalogue, shapes, rng, (17, 9))
    label_map, values = (
        rng.integers(0, 4, (CAMERA.height, CAMERA.width), np.uint8),
        np.float32([-1, 0, 0.5, 2]),
    )
    sums, areas = overlaps(prefix_sums(label_map, values), PROJECTION, catalogue.solids, shapes, states)
    masks = [rasterised(catalogue, shape, state) for shape, state in zip(shapes, states, strict=True)]
    assert areas.tolist() == [mask.sum() for mask in masks]
    assert sums == pytest.approx([values[label_map][mask].sum() for mask in masks])
    assert any(mask[:, [0, -1]].any() for mask in masks)
    for shape, state, mask in zip(shapes, states, masks, strict=True):
        painted = np.zeros_like(label_map)
        paint(painted, PROJECTION, catalogue.solids, shape, state, np.uint8(1))
        assert (painted == mask).all()


@pytest.mark.parametrize("up", [(0, 0, 1), (0, 0, 0), (0.9, -1.4, 0)], ids=["body", "plan", "shadow"])
def test_parts_with_points_that_coincide_or_are_in_line_have_the_right_silhouette(catalogue, up):
    rng = np.random.default_rng(0)
    box = [(x, z, 0.5) for x in (-0.25, 0.25) for z in (0, 0.5)]
    parts = [np.vstack([box, rng.integers((-2, 0, 0), (3, 5, 5), (12, 3)) / 4]) for _ in range(16)]
    odd = Catalogue(tuple(replace(catalogue.shapes[0], parts=tuple(parts[k::8])) for k in range(8)))
    projection = PROJECTION if up[2] else flattened(PROJECTION, float(up[0]), float(up[1]))
    for shape, state in enumerate(random_states(odd, np.arange(8), rng, (8, 5))):
        painted = np.zeros((CAMERA.height, CAMERA.width), np.uint8)
        paint(painted, projection, odd.solids, shape, state, np.uint8(1))
        assert painted.any()
        assert (painted == rasterised(odd, shape, state, up)).all()


def test_the_rays_of_a_silhouettes_pixels_and_no_others_hit_the_shape_on_its_near_side(catalogue):
    shapes, eye_m = np.arange(len(catalogue.shapes)), np.array(CAMERA.position_m, float)
    pixels = np.indices((CAMERA.width, CAMERA.height)).T.reshape(-1, 2)
    rays = np.column_stack([pixels, np.ones(len(pixels))]) @ np.linalg.inv(PROJECTION[:, :3]).T
    for shape, state in enumerate(random_states(catalogue, shapes, np.random.default_rng(0), (8, 5))):
        distances = hit_distances(catalogue.solids, shape, state, eye_m, rays)
        hit = np.isfinite(distances)
        assert (hit == rasterised(catalogue, shape, state).ravel()).all()
        solids = [Delaunay(part) for part in catalogue.placed_parts(shape, state)]
        for step, inside in ((-1e-5, False), (1e-5, True)):
            points_m = eye_m + (distances[hit, None] + step) * rays[hit]
            assert (np.any([solid.find_simplex(points_m) >= 0 for solid in solids], axis=0) == inside).all()


def test_footprints_overlap_when_opencvs_rectangles_do(catalogue):
    rng = np.random.default_rng(0)
    shapes = np.full(400, catalogue.index("van"))
    for first, second in random_states(catalogue, shapes, rng, 4).reshape(-1, 2, STATE_SIZE):
        rectangles = [
            (tuple(s[:2]), (s[LENGTH], s[WIDTH]), math.degrees(s[HEADING])) for s in (first, second)
        ]
        meet = cv2.rotatedRectangleIntersection(*rectangles)[0] != cv2.INTERSECT_NONE
        assert (overlap_m(catalogue.solids, shapes[0], first, shapes[0], second) > 0) == meet


def test_a_bent_lorry_leaves_room_inside_its_bend(catalogue):
    lorry, bike = catalogue.index("articulated_truck"), catalogue.index("motorcycle")
    bent, beside = np.r_[0, 0, 0, 0, 0, 0.9, 16, 2.5, 4], np.r_[3, 0.4, 0, 0, 0, 0, 2, 0.8, 1.7]
    assert overlap_m(catalogue.solids, lorry, bent, bike, beside) < 0
    bent[BEND] = 0
    assert overlap_m(catalogue.solids, lorry, bent, bike, beside) > 1


def test_the_motion_model_turns_by_its_curvature_and_runs_backward():
    state = np.r_[1, 2, 0.5, 8, 0.05, 0, 4.4, 1.8, 1.5]
    later = propagated(state, 0.1)
    assert later[HEADING] - state[HEADING] == pytest.approx(0.8 * 0.05)
    assert math.dist(later[:2], state[:2]) == pytest.approx(0.8)
    assert propagated(later, -0.1)[:SPEED] == pytest.approx(state[:SPEED], abs=3e-3)
    step = np.eye(STATE_SIZE)[CURVATURE] * 1e-3
    _, jacobians, noises = transitions(state[None], np.array([0.1]), np.array([[1.2, 0.018, 0, 0]]))
    assert propagated(state + step, 0.1) - later == pytest.approx(jacobians[0] @ step, abs=1e-5)
    assert np.linalg.eigvalsh(noises[0, :LENGTH, :LENGTH]).min() > 0


def test_distance_to_a_concave_region_is_opencvs():
    polygon = np.array([(0, 0), (10, 0), (10, 10), (5, 3), (0, 10)], float)
    points = np.random.default_rng(1).uniform(-5, 15, (300, 2))
    expected = [max(-cv2.pointPolygonTest(np.float32(polygon), tuple(p), True), 0) for p in points]
    assert distance_outside(points, polygon) == pytest.approx(expected, abs=1e-5)


def test_a_crossing_is_forward_with_the_first_point_on_the_left():
    gate = np.array([(0, 2.0), (0, -2.0)])
    rows, senses = crossings(np.array([(-1, 0), (3, 0), (3, 1), (-1, 1), (-1, 5), (3, 5)], float), gate)
    assert rows.tolist() == [0.25, 2.75]
    assert senses.tolist() == [1, -1]
