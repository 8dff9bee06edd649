"""The three stages together on scripted scenes, of which they see only the pixels."""

from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest

from vtrack.core.exchange import Frame
from vtrack.core.parameters import Parameters
from vtrack.geometry.sun import sun_direction
from vtrack.io.setup import with_method
from vtrack.methods.interface import Setup
from vtrack.perception.extractor import BlobExtractor
from vtrack.pipeline import Pipeline
from vtrack.site.model import SiteCamera
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.scene import aimed_camera
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.tracking.tracker import default_tracker

GREY, BLUE, WHITE = (100, 100, 100), (160, 70, 40), (225, 225, 225)


def passing(vehicle_class="car", start_s=0.0, path=EASTBOUND, speed_mps=10, **looks):
    return drive(vehicle_class, path, [(start_s, 15), (start_s + 50 / speed_mps, 65)], **looks)


def errors_m(transit, actor):
    return np.hypot(*(transit.positions_m - actor.states_at(transit.times_s)[:, :2]).T)


def run(scene, catalogue, **parameters):
    """All fused steps, all estimates, and all transits."""
    pipeline = Pipeline(
        Setup(scene.site, catalogue, with_method(scene.site, Parameters(**parameters))),
        recordings(scene),
    )
    fused, estimates = zip(*pipeline.steps(), strict=True)
    return fused, estimates, [*(t for step in estimates for t in step.transits), *pipeline.finish()]


def with_cameras(scene, *cameras):
    return replace(scene, site=replace(scene.site, cameras=cameras))


def test_two_cameras_beat_either_alone(track_scene):
    sizes_m = [(4.0, 1.7, 1.62), (4.8, 1.9, 1.38), (4.3, 1.66, 1.4)]
    cars = [passing(start_s=2.5 * k, size_m=size) for k, size in enumerate(sizes_m)]
    scene = with_cameras(
        straight_road(cars, 10),
        SiteCamera("side", aimed_camera((0, -38, 6), (0, 0), 480, 50)),
        SiteCamera("end", aimed_camera((42, 3, 6), (0, 0), 480, 30)),
    )
    typical_m = {}
    for cameras in (("side",), ("end",), ("side", "end")):
        transits = track_scene(scene, cameras)
        typical_m[cameras] = np.mean([errors_m(*pair).mean() for pair in zip(transits, cars, strict=True)])
    assert typical_m["side", "end"] < 0.8 * min(typical_m["side",], typical_m["end",])


def test_a_camera_that_sees_little_of_a_vehicle_gets_little_weight(catalogue):
    car = passing()
    scene = straight_road([car], 5, cameras=2)
    south, north = scene.site.cameras
    # A parapet hides all but the top of the car from one camera.
    columns = np.arange(north.camera.width)
    edge = north.camera.project(np.array([(12, -1.8, 1.5), (-12, -1.8, 1.5)]))
    mask = np.arange(north.camera.height)[:, None] > np.interp(columns, *edge.T)
    fused, _, (transit,) = run(with_cameras(scene, south, replace(north, mask=mask)), catalogue)
    weights = [v.camera_weights for step in fused for v in step.vehicles if abs(v.states[0, 0]) < 6]
    ratios = [v.visible_ratios for step in fused for v in step.vehicles if abs(v.states[0, 0]) < 6]
    whole, glimpsed = np.median(ratios, axis=0)
    assert whole > 0.95
    assert 0.01 < glimpsed < 0.25
    whole, glimpsed = np.median(weights, axis=0)
    assert whole > 0.9, "its pixels are a little coarse"
    assert glimpsed < 0.25
    assert errors_m(transit, car).mean() < 0.15


@pytest.mark.parametrize("later_passes", [False, True])
def test_the_backward_pass_beats_the_forward_filter(catalogue, later_passes):
    car = drive("car", EASTBOUND, [(0, 15), (2, 36), (4.5, 42), (7, 65)], size_m=(4.7, 1.8, 1.45))
    scene = replace(straight_road([car], 7, width=320), noise_sd=3)
    _, estimates, (transit,) = run(scene, catalogue, refine=later_passes, retrace=later_passes)
    forward = [v for step in estimates for v in step.vehicles if v.time_s in transit.times_s]
    rows = np.isin(transit.times_s, [v.time_s for v in forward])
    truth = car.states_at(transit.times_s[rows])
    filtered = np.array([(v.x_m, v.y_m, v.speed_mps) for v in forward]) - truth[:, [0, 1, 3]]
    assert abs(transit.speeds_mps[rows] - truth[:, 3]).mean() < 0.7 * abs(filtered[:, 2]).mean()
    assert errors_m(transit, car)[rows].mean() < np.hypot(*filtered[:, :2].T).mean()


def test_every_class_is_told_apart_and_measured(track_scene):
    classes = ["city_car", "car", "van", "light_truck", "truck", "bus", "motorcycle"]
    actors = [passing(name, 2.5 * k, paint_bgr=(BLUE, WHITE)[k % 2]) for k, name in enumerate(classes)]
    actors.append(passing("bicycle", 18, speed_mps=5))
    actors.append(drive("pedestrian", ((-4, -5), (4, 5)), [(27, 0), (35, 11)]))
    transits = track_scene(straight_road(actors, 35, cameras=2))
    assert [t.body.vehicle_class for t in transits] == [actor.vehicle_class for actor in actors]
    for transit, actor in zip(transits, actors, strict=True):
        assert transit.body.size_m == pytest.approx(actor.size_m, rel=0.06, abs=0.15)
        assert np.median(errors_m(transit, actor)) < 0.15
        assert sum(transit.body.class_probabilities.values()) == pytest.approx(1)


@pytest.mark.parametrize("look_ahead_s", [90, 0])
def test_a_parked_car_that_leaves_is_one_vehicle_and_leaves_no_ghost(track_scene, look_ahead_s):
    parked = drive("car", EASTBOUND, [(0, 38), (12, 38), (18, 80)])
    follower = passing(start_s=19, paint_bgr=BLUE)
    left, passed = track_scene(straight_road([parked, follower], 25, width=480), look_ahead_s=look_ahead_s)
    assert left.positions_m[-1, 0] > 11
    assert errors_m(left, parked)[-5:].mean() < 0.3
    assert (passed.entry_gate, passed.exit_gate) == ("west", "east")
    assert errors_m(passed, follower).max() < 0.3


def test_a_car_that_waits_five_minutes_keeps_its_id(track_scene):
    waiting = drive("car", EASTBOUND, [(0, 15), (5, 40), (305, 40), (311, 80)])
    (transit,) = track_scene(replace(straight_road([waiting], 312, width=320), rate_hz=5))
    assert (transit.entry_gate, transit.exit_gate) == ("west", "east")
    assert np.diff(transit.times_s).max() <= 0.25
    assert errors_m(transit, waiting).max() < 0.4
    assert transit.speeds_mps[(transit.times_s > 10) & (transit.times_s < 300)].max() < 0.1


def test_a_road_that_stays_empty_gives_nothing(catalogue):
    fused, _, transits = run(replace(straight_road([], 20, width=320), noise_sd=4), catalogue)
    assert transits == []
    assert not any(step.vehicles or step.blobs[0].warning for step in fused)


def test_a_car_keeps_its_id_behind_a_bus(catalogue):
    bus = drive("bus", EASTBOUND, [(0, 10), (5, 37), (12, 37), (18, 70)], WHITE)
    car = passing(start_s=3, path=WESTBOUND, speed_mps=6)
    scene = with_cameras(
        straight_road([bus, car], 18), SiteCamera("low", aimed_camera((0, -24, 5), (0, 0), 640, 65))
    )
    fused, _, transits = run(scene, catalogue)
    (hidden,) = (t for t in transits if t.entry_gate == "east")
    assert len(transits) == 2
    assert (
        min(v.camera_weights[0] for s in fused for v in s.vehicles if v.vehicle_id == hidden.vehicle_id)
        < 0.02
    )
    assert hidden.exit_gate == "west"
    assert errors_m(hidden, car).max() < 1


def test_a_queue_in_one_blob_is_split(track_scene):
    schedules = [
        [(0, 22 - 6 * k), (6 + k, 47 - 6 * k), (10 + k, 47 - 6 * k), (18, 85 - 6 * k)] for k in range(4)
    ]
    queue = [
        drive("car", EASTBOUND, *pair) for pair in zip(schedules, (BLUE, GREY, WHITE, BLUE), strict=True)
    ]
    scene = with_cameras(
        straight_road(queue, 18), SiteCamera("end", aimed_camera((30, -7, 6), (0, -2), 640, 40))
    )
    transits = sorted(track_scene(scene), key=lambda transit: transit.times_s[-1])
    assert [(t.body.vehicle_class, t.entry_gate, t.exit_gate) for t in transits] == [
        ("car", "west", "east")
    ] * 4
    assert max(np.median(errors_m(*pair)) for pair in zip(transits, queue, strict=True)) < 1


@pytest.mark.parametrize("told", ["time and place", "nothing", "a wrong time"])
def test_shadows_come_from_the_almanac_or_else_from_the_traffic(catalogue, told):
    # The shadows are long and fall toward the camera, so that they are learned with any seed.
    moment, place = datetime(2024, 3, 21, 15, 45, tzinfo=timezone.utc), (-40.0, 5.0)
    sun = sun_direction(moment, *place)
    cars = [passing(start_s=2 * k, paint_bgr=paint) for k, paint in enumerate((WHITE, BLUE, GREY))]
    scene = replace(straight_road(cars, 9), shadow_m=tuple(-sun[:2] / sun[2]))
    if told != "nothing":
        start = moment if told == "time and place" else moment.replace(hour=7)
        scene = replace(scene, site=replace(scene.site, start_time=start, origin_deg=place))
    fused, _, transits = run(scene, catalogue)
    assert fused[-1].exact_shadow == (told == "time and place")
    assert fused[-1].shadow == pytest.approx(scene.shadow_m, abs=0.5)
    for transit, car in zip(sorted(transits, key=lambda t: t.vehicle_id), cars, strict=True):
        assert transit.body.size_m == pytest.approx(car.size_m, abs=0.3)


def test_a_scene_that_fits_no_vehicle_is_warned_of(catalogue):
    scene, rng = straight_road([], 1, width=320), np.random.default_rng(0)
    road, (camera,) = recordings(scene)[0].picture(0), scene.site.cameras
    glitter = rng.integers(0, 255, (60, 200, 3), np.uint8).repeat(3, 0).repeat(3, 1)
    extractor, fusion = (
        BlobExtractor(scene.site, camera, Parameters(step_s=0.1)),
        default_tracker(scene.site, catalogue, Parameters()),
    )
    for step in range(60):
        picture = glitter[:, 2 * step : 2 * step + 320] if step else road
        fused = fusion.step([extractor.process(Frame.from_bgr(step / 10, np.ascontiguousarray(picture)))])
    assert "fits no vehicle" in fused.blobs[0].warning
    assert not fused.vehicles
