"""Finding a camera from its traffic, on cars whose sightings are made from a known camera."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from vtrack.autocalibration import scene
from vtrack.autocalibration.calibration import calibration_from
from vtrack.autocalibration.network.adjustment import View
from vtrack.autocalibration.network.joining import networks_of
from vtrack.autocalibration.network.known_scale import KnownHeight
from vtrack.autocalibration.network.tracks import tracks_of
from vtrack.autocalibration.passes import Passes, PassLinker
from vtrack.autocalibration.point_tracks import Points
from vtrack.autocalibration.sightings import DIRECTIONS, OUTLINE, foreground_sightings
from vtrack.autocalibration.uprights import straight_edges, uprights_among
from vtrack.core.exchange import SHADE, VEHICLE
from vtrack.runner.surveying.references import References, reference_warnings
from vtrack.site.calibration.fleets import DEFAULT_FLEET, FLEETS

PICTURE = scene.Picture((800, 450))
FLEET = FLEETS[DEFAULT_FLEET]
NO_POINTS = Points(np.empty(0, int), np.empty((0, 2)))


def camera_with(focal, tilt_deg, roll_deg, height_m, distortion=0.0):
    horizon = 2 * focal * math.tan(math.radians(tilt_deg) / 2)
    shared = [math.log(focal), horizon, math.radians(roll_deg), math.log(height_m), distortion]
    return scene.camera_of(PICTURE, np.array(shared))


def passes_seen_by(camera, catalogue, random, count):
    """Each car drives through the middle of the view in its own direction, and some of them turn."""
    linker, middle_m = PassLinker(), complex(*camera.on_plane([[400, 260]])[0])
    for number in range(count):
        shape, size_m = random.integers(3), FLEET.size_m + FLEET.size_sd_m * random.normal(size=3) / 2
        heading_rad, curvature = random.uniform(0, 2 * math.pi), random.choice([-0.04, 1e-9, 0.04])
        shares = random.dirichlet(np.full(22, 0.2), 12)
        for step, along_m in enumerate(np.linspace(-12, 12, 21)):
            turn = np.exp(1j * curvature * along_m)
            place_m = middle_m + np.exp(1j * heading_rad) * ((turn - 1) / (1j * curvature) + 1.2 * turn)
            state = [place_m.real, place_m.imag, heading_rad + curvature * along_m, 0, 0, 0, *size_m]
            parts, labels = catalogue.placed_parts(shape, np.array(state)), np.zeros((450, 800), np.uint8)
            for part in parts:
                hull = cv2.convexHull((16 * camera.project(part)).round().astype(np.int32))
                cv2.fillConvexPoly(labels, hull, VEHICLE, shift=4)
            body_m = np.resize(parts[0], (22, 3))
            pixels = camera.project(shares @ body_m) + 0.2 * random.normal(size=(12, 2))
            points = Points(12 * number + np.arange(12), pixels)
            linker.add(foreground_sightings(labels, points), 10 * number + 0.2 * step)
        linker.close()
    return Passes.joined(linker.finished)


def log_distance_ratios(found, true):
    pixels = np.mgrid[100:701:150, 200:441:80].reshape(2, -1).T
    return np.log(pdist(found.on_plane(pixels)) / pdist(true.on_plane(pixels)))


@pytest.mark.parametrize("lens_and_pose", [(0.9, 25, 2, 12), (0.7, 45, -3, 16, -0.08), (2.5, 10, 0, 9)])
def test_the_traffic_gives_the_camera_within_the_stated_uncertainty(lens_and_pose, catalogue):
    true = camera_with(*lens_and_pose)
    passes = passes_seen_by(true, catalogue, np.random.default_rng(1), 12)
    found = calibration_from(passes, np.empty((0, 2, 2)), PICTURE, catalogue, FLEET)
    errors = abs(log_distance_ratios(found.camera, true))
    assert found.vehicles >= 10 and np.median(errors) < min(0.05, 1.645 * found.scale_sd)
    assert found.shape_sd < found.scale_sd < 0.12
    assert (found.camera.distortion[0] < -0.05) == (true.distortion[0] < 0)


def test_a_fleet_of_larger_cars_makes_the_road_larger(catalogue):
    passes = passes_seen_by(camera_with(0.9, 25, 0, 12), catalogue, np.random.default_rng(2), 6)
    usual, large = (
        calibration_from(passes, np.empty((0, 2, 2)), PICTURE, catalogue, fleet).camera
        for fleet in (FLEET, replace(FLEET, size_m=1.06 * FLEET.size_m))
    )
    assert np.median(log_distance_ratios(large, usual)) == pytest.approx(0.06, abs=0.015)


def test_from_straight_above_a_known_height_gives_the_focal_length_and_keeps_the_scale(catalogue):
    true, height = camera_with(2.6, 88, 0, 130), KnownHeight(130)
    passes = passes_seen_by(true, catalogue, np.random.default_rng(1), 6)
    found = calibration_from(passes, np.empty((0, 2, 2)), PICTURE, catalogue, FLEET)
    assert found.camera.height_m < 130 / 1.8, "the traffic alone must leave the height far off"

    assert reference_warnings(References({"--height": height}), found) == []
    (network,) = networks_of([View(found, tracks_of([], found.camera))], [height])

    assert abs(np.median(log_distance_ratios(network.stations[0].camera, true))) < 0.03
    assert network.scale_sd == pytest.approx(found.scale_sd, rel=0.05)


def test_two_vehicles_are_too_few(catalogue):
    passes = passes_seen_by(camera_with(0.9, 25, 0, 12), catalogue, np.random.default_rng(3), 2)
    assert calibration_from(passes, np.empty((0, 2, 2)), PICTURE, catalogue, FLEET) is None


def test_poles_are_upright_and_a_marking_that_the_traffic_follows_is_not():
    camera, picture = camera_with(0.9, 25, 1, 12), np.full((450, 800), 90, np.uint8)
    poles_m = [[(x_m, 25, 0), (x_m, 25, 7)] for x_m in (-12, -6, 11)]
    for ends_m in (*poles_m, [(0, 16, 0), (0, 40, 0)], [(-9, 18, 0), (-3, 20, 0)]):
        cv2.line(picture, *(16 * camera.project(ends_m)).round().astype(int), 230, 3, cv2.LINE_AA, 4)
    uprights = uprights_among(straight_edges(picture), camera, np.zeros(2), np.array([2 + 18j]), [np.pi / 2])
    assert uprights.weights.sum() == pytest.approx(3, abs=0.5)
    assert abs(uprights.residuals(camera, np.zeros(2))).max() < 1
    assert abs(uprights.residuals(camera_with(1.3, 18, 1, 12), np.zeros(2))).max() > 5


def test_shade_belongs_to_a_vehicle_at_its_roof_but_not_at_its_wheels():
    labels = np.zeros((200, 300), np.uint8)
    labels[70:130, 100:200], labels[80:120, 100:200] = SHADE, VEHICLE
    (sighting,) = foreground_sightings(labels, NO_POINTS)
    down, up = (np.argmax(DIRECTIONS[OUTLINE] @ way) for way in ((0, 1), (0, -1)))
    assert sighting.supports_px[OUTLINE][[down, up]] == pytest.approx([119.5, -69.5])
