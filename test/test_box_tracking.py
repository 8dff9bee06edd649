"""Tracking and smoothing on a scripted detector's boxes. Most scenes show no foreground at all."""

from dataclasses import replace

import numpy as np
import pytest

from vtrack.core.detections import Detections, with_detections
from vtrack.core.exchange import DETECTED_KINDS, PARKED, STANDING, Frame
from vtrack.core.parameters import Parameters
from vtrack.perception.extractor import BlobExtractor
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.tracking.smoothing.estimator import Estimator
from vtrack.tracking.tracker import default_tracker

PARAMETERS = Parameters(step_s=0.16)
SHAPES = {"car": "saloon"}
KERB = ((-40.0, -4.9), (40.0, -4.9))


def boxes_of(actors, time_s, camera, catalogue, rng, called=None):
    rows = []
    for actor in (actor for actor in actors if actor.present(time_s)):
        state = np.r_[actor.states_at(time_s), 0, 0, actor.size_m]
        shape = catalogue.index(SHAPES.get(actor.vehicle_class, actor.vehicle_class))
        pixels = camera.project(np.vstack(catalogue.placed_parts(shape, state)))
        box = np.r_[pixels.min(axis=0), pixels.max(axis=0)]
        box = (box + rng.normal(0, 0.02 * np.tile(box[2:] - box[:2], 2))).clip(
            0, (camera.width, camera.height) * 2
        )
        if (box[2:] - box[:2]).min() > 4:
            rows.append([*box, *0.7 * (np.array(DETECTED_KINDS) == (called or actor.vehicle_class))])
    table = np.reshape(rows, (-1, 4 + len(DETECTED_KINDS)))
    whole = np.array([[0.0, 0, camera.width, camera.height]])
    return Detections(boxes=table[:, :4], class_scores=table[:, 4:], searched=whole)


def track(actors, times_s, catalogue, *, called=None, rendered=False, width=640):
    """Each transit with the time at which it was reported, and the estimator."""
    scene, rng = straight_road(actors if rendered else [], times_s[-1], width=width), np.random.default_rng(0)
    site, (recording,) = scene.site, recordings(scene)
    extractor = BlobExtractor(site, site.cameras[0], PARAMETERS)
    blobs = extractor.process(Frame.from_bgr(-1, recording.picture(-1)))
    tracker, estimator = default_tracker(site, catalogue, PARAMETERS), Estimator(site, catalogue, PARAMETERS)
    reported = []
    for time_s in times_s:
        blobs = replace(blobs, time_s=time_s)
        if rendered:
            blobs = extractor.process(Frame.from_bgr(time_s, recording.picture(time_s)))
        found = boxes_of(actors, time_s, site.cameras[0].camera, catalogue, rng, called)
        reported += [
            (t, time_s) for t in estimator.step(tracker.step([with_detections(blobs, found)])).transits
        ]
    return [*reported, *((transit, np.inf) for transit in estimator.finish())], estimator


def steps(duration_s):
    return np.arange(0.01, duration_s, 0.2)


def errors_m(transit, actor):
    return transit.positions_m - actor.states_at(transit.times_s)[:, :2]


def test_boxes_alone_give_a_size_a_path_and_an_honest_uncertainty(catalogue):
    car = drive("car", EASTBOUND, [(0, 20), (5, 60)], size_m=(4.7, 1.8, 1.45))
    ((transit, _),), _ = track([car], steps(5), catalogue)
    assert (transit.entry_gate, transit.exit_gate, transit.body.vehicle_class) == ("west", "east", "car")
    assert transit.body.size_m == pytest.approx(car.size_m, abs=0.25)
    assert abs(errors_m(transit, car)).max() < 0.4
    assert (abs(errors_m(transit, car)) < 2 * transit.positions_sd_m).mean() > 0.9
    assert 0.1 < np.median(transit.positions_sd_m) < 0.4


def test_a_queue_that_stands_from_the_start_moves_off_as_the_same_vehicles(catalogue):
    queue = [
        drive("car", WESTBOUND, [(0, at_m), (4 + k, at_m), (11 + k, at_m + 30)])
        for k, at_m in enumerate((41, 35))
    ]
    transits = [transit for transit, _ in track(queue, steps(12), catalogue)[0]]
    for transit, car in zip(sorted(transits, key=lambda t: t.positions_m[0, 0]), queue, strict=True):
        assert transit.times_s[0] < 0.5
        assert abs(errors_m(transit, car)).max() < 0.6
        assert np.cos(transit.headings_rad).max() < -0.95
        assert STANDING not in transit.doubts


def test_a_vehicle_that_stands_through_a_short_recording_is_flagged(catalogue):
    car = drive("car", EASTBOUND, [(0, 40), (8, 40)])
    ((transit, _),), _ = track([car], steps(8), catalogue)
    assert STANDING in transit.doubts
    assert not transit.speeds_mps.any()
    assert abs(errors_m(transit, car)).max() < 0.4


def test_a_vehicle_that_stands_is_found_from_the_rare_looks_of_a_calm_scene(catalogue):
    car = drive("car", EASTBOUND, [(0, 40), (15, 40)])
    ((transit, _),), _ = track([car], np.arange(0.01, 15, 2.4), catalogue)
    assert abs(errors_m(transit, car)).max() < 0.4


def test_an_hour_of_parking_takes_one_id_and_little_memory_and_delays_nothing(catalogue):
    parked = drive("car", KERB, [(0, 40), (3600, 40)])
    passing = [drive("car", WESTBOUND, [(start_s, 20), (start_s + 5, 60)]) for start_s in (10, 20, 30)]
    times_s = np.r_[steps(40), np.arange(40, 3600, 4.0)]
    reported, estimator = track([parked, *passing], times_s, catalogue)
    assert [now_s - transit.times_s[-1] < 8 for transit, now_s in reported] == [True, True, True, False]
    transit = reported[-1][0]
    assert PARKED in transit.doubts
    assert "joined" not in transit.doubts
    assert np.ptp(transit.times_s) > 3590
    assert len(estimator._history.steps) < 150


def test_a_long_wait_in_a_lane_is_not_parking(catalogue):
    waiting = drive("car", EASTBOUND, [(40, 40), (400, 40)])
    before = [drive("car", EASTBOUND, [(start_s, 20), (start_s + 5, 60)]) for start_s in (0, 10, 20)]
    reported, _ = track([waiting, *before], np.r_[steps(45), np.arange(45, 400, 4.0)], catalogue)
    assert [STANDING in transit.doubts for transit, _ in reported] == [False, False, False, True]


def test_a_box_that_no_vehicle_fits_starts_no_track(catalogue):
    sign = drive("car", KERB, [(0, 40), (8, 40)], size_m=(0.9, 0.4, 0.6))
    assert track([sign], steps(8), catalogue)[0] == []


def test_a_pedestrian_turns_a_corner_as_one_track(catalogue):
    corner = np.r_[
        np.c_[np.linspace(-8, 0, 81), np.full(81, -5)], np.c_[np.zeros(80), np.linspace(-4.9, 3, 80)]
    ]
    walker = drive("pedestrian", corner, [(0, 0), (6, 8), (8, 8), (14, 16)])
    ((transit, _),), _ = track([walker], steps(14), catalogue)
    assert transit.body.vehicle_class == "pedestrian"
    assert np.ptp(transit.times_s) > 13
    assert abs(errors_m(transit, walker)).max() < 0.5


@pytest.mark.parametrize("kind", ["bicycle", "motorcycle"])
def test_a_detector_settles_a_class_that_the_outline_leaves_open(kind, catalogue):
    rider = drive("bicycle", EASTBOUND, [(0, 20), (6.5, 59)], size_m=(1.9, 0.67, 1.7))
    ((transit, _),), _ = track([rider], steps(6.5), catalogue, called=kind, rendered=True, width=320)
    assert transit.body.vehicle_class == kind
