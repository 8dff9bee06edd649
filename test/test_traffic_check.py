"""The vehicles' sizes as a check of the calibration, and as a source of the road's surface."""

import json
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from waiting import skip_report

from vtrack.cli.main import main
from vtrack.core.parameters import Parameters
from vtrack.geometry.ground import FLAT, Ground
from vtrack.io.result_reader import read_result
from vtrack.io.site_writer import write_site
from vtrack.runner import traffic_check
from vtrack.runner.checkpointed_writer import CheckpointedWriter
from vtrack.runner.chunked_run import ChunkedRun
from vtrack.runner.job import Job
from vtrack.runner.opening import Run
from vtrack.runner.task import run_task
from vtrack.runner.traffic_check import TrafficCheck
from vtrack.site.calibration.apparent_sizes import ApparentSizes
from vtrack.site.calibration.fleets import FLEETS
from vtrack.site.calibration.size_check import check_sizes, mended_camera
from vtrack.site.files.loader import load_site
from vtrack.site.model import Site, SiteCamera
from vtrack.tools.refine.mending import mended_site
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.scene import aimed_camera
from vtrack.tools.simulation.straight_road import straight_road
from vtrack.tools.simulation.survey_folder import write_survey

FLEET = FLEETS["any"]
CAMERAS = [aimed_camera(place_m, (0, 0), 1280, 65) for place_m in ((-27, -25, 12), (26, -24, 13))]
CELLS_M = np.dstack(np.meshgrid(np.arange(-60.0, 61), np.arange(-60.0, 61)))
HILL = Ground(0.05 * CELLS_M[..., 0] + 0.5 * np.sin(CELLS_M[..., 1] / 12), -60.0, -60.0, 1.0)
REGION_M = np.array([(-20.0, -20), (20, -20), (20, 20), (-20, 20)])
PLACES_M = np.random.default_rng(0).uniform(-12, 12, (50, 2))


def turned(camera, tilt_deg, roll_deg=0):
    turn = Rotation.from_rotvec([tilt_deg, 0, roll_deg], degrees=True).as_matrix()
    return replace(camera, rotation=camera.rotation @ turn)


def scaled(camera, factor):
    return replace(camera, position_m=factor * camera.position_m)


def site_of(*cameras):
    return Site("", tuple(SiteCamera(f"c{k}", camera) for k, camera in enumerate(cameras)), REGION_M)


def seen(believed, road=FLAT, seed=0):
    """Each of 30 vehicles, of which a fifth are vans, as cameras with these calibrations would measure it."""
    rng, vehicles, count = np.random.default_rng(seed), [], 10
    for number in range(30):
        size_m = rng.normal(FLEET.size_m, FLEET.size_sd_m) * (1 if number % 5 else (1.2, 1.1, 1.5))
        ends_m = 20 * np.exp(1j * (rng.uniform(0, 7) + np.array([0, rng.uniform(2, 4)])))
        path_m = road.draped(np.linspace(*ends_m, count).view(float).reshape(-1, 2))
        views = []
        for index, (true, camera) in enumerate(zip(CAMERAS, believed, strict=False)):
            rays_m = (path_m - true.position_m) @ true.rotation @ camera.rotation.T
            reaches = -camera.position_m[2] / rays_m[:, 2:]
            views.append(
                {
                    "vehicles": np.zeros(count, int),
                    "cameras": np.full(count, index),
                    "times_s": np.arange(count, dtype=float),
                    "is_car": np.full(count, number % 5 > 0),
                    "eyes_m": np.tile(camera.position_m, (count, 1)),
                    "places_m": camera.position_m + reaches * rays_m,
                    "grades": np.zeros((count, 2)),
                    "log_sizes": np.log(size_m * reaches) + rng.normal(0, 0.02, (count, 3)),
                    "covariances": np.tile(0.02**2 * np.eye(3), (count, 1, 1)),
                    "jacobians": np.zeros((count, 3, 2)),
                    "pixels_m": np.full(count, 0.01),
                }
            )
        vehicles.append(ApparentSizes(**{key: np.concatenate([v[key] for v in views]) for key in views[0]}))
    return vehicles


def judged(site, vehicles):
    """The surface that a run would start again on, if any, and its warnings."""
    check = TrafficCheck(vehicles)
    ground, check = check.judge(site) or (None, check)
    return ground, " ".join(check.warnings)


def road_error_m(found):
    return np.linalg.norm(found.on_plane(CAMERAS[0].project(FLAT.draped(PLACES_M))) - PLACES_M, axis=1).mean()


@pytest.mark.parametrize("seed", range(4))
def test_a_right_calibration_gives_no_warning_and_stays(seed):
    assert judged(site_of(*CAMERAS), seen(CAMERAS, seed=seed)) == (None, "")
    site, sizes = site_of(CAMERAS[0]), ApparentSizes.of_vehicles(seen(CAMERAS[:1], seed=seed))
    assert mended_site(site, [sizes], [check_sizes(sizes, CAMERAS[0], FLEET)], is_mapped=False) is site


@pytest.mark.parametrize(("factor", "word"), [(1.2, "large"), (0.8, "small")])
def test_a_wrong_scale_is_named_and_mended(factor, word):
    believed = [scaled(camera, factor) for camera in CAMERAS]
    site, vehicles = site_of(*believed), seen(believed)
    ground, warnings = judged(site, vehicles)
    assert ground is None
    assert list(map(int, re.findall(rf"scale that is about (\d+)% too {word}", warnings))) == pytest.approx(
        [20, 20], abs=3
    )
    whole = ApparentSizes.of_vehicles(vehicles)
    sizes = [whole.only(whole.cameras == index) for index in range(2)]
    mended = mended_site(site, sizes, list(map(check_sizes, sizes, believed, [FLEET] * 2)), is_mapped=False)
    assert mended.cameras[1].camera.position_m == pytest.approx(CAMERAS[1].position_m, rel=0.025)
    assert mended.region_m == pytest.approx(REGION_M / factor, rel=0.025)


@pytest.mark.parametrize("is_mapped", [True, False])
def test_the_region_keeps_its_place_on_the_map_or_in_the_picture(is_mapped):
    believed = turned(CAMERAS[0], -2)
    sizes = ApparentSizes.of_vehicles(seen([believed]))
    mended = mended_site(
        site_of(believed), [sizes], [check_sizes(sizes, believed, FLEET)], is_mapped=is_mapped
    )
    pixels = believed.project(FLAT.draped(REGION_M))
    assert mended.region_m == pytest.approx(
        REGION_M if is_mapped else mended.cameras[0].camera.on_plane(pixels)
    )
    assert road_error_m(mended.cameras[0].camera) < 0.3
    assert not mended.scale_sd


def test_the_fleet_decides_what_is_too_large():
    believed = scaled(CAMERAS[0], 1.09)
    assert not judged(site_of(believed), seen([believed]))[1]
    assert "too large" in judged(replace(site_of(believed), fleet="indian"), seen([believed]))[1]


@pytest.mark.parametrize(("tilt_deg", "roll_deg"), [(2, 0), (-2, 0), (1.5, -3)])
def test_a_wrong_tilt_is_named_and_mended(tilt_deg, roll_deg):
    believed = turned(CAMERAS[0], tilt_deg, roll_deg)
    ground, warnings = judged(site_of(believed).on(FLAT, "the site file"), seen([believed]))
    assert ground is None
    degrees, way = re.search(r"tilt were ([\d.]+) degrees too far (\w+)", warnings).groups()
    assert float(degrees) * (1 if way == "up" else -1) == pytest.approx(tilt_deg, abs=0.25)
    sizes = ApparentSizes.of_vehicles(seen([believed]))
    assert road_error_m(believed) > 3
    # What remains of a roll is a turn about the vertical, which sizes cannot show.
    assert road_error_m(mended_camera(believed, sizes, FLEET, trust_height=True)) < 0.3 + 0.25 * abs(roll_deg)


def test_one_camera_finds_a_hill():
    ground, warning = judged(site_of(CAMERAS[0]), seen(CAMERAS[:1], HILL))
    assert ground.heights_m(PLACES_M) == pytest.approx(HILL.heights_m(PLACES_M), abs=0.15)
    assert "at z = 0 on average" in warning


def test_two_cameras_also_find_its_level():
    high = HILL._replace(grid_m=HILL.grid_m + 0.7)
    ground, _ = judged(site_of(*CAMERAS), seen(CAMERAS, high))
    assert ground.heights_m(PLACES_M) == pytest.approx(high.heights_m(PLACES_M), abs=0.05)


def test_one_wrong_camera_of_two_is_no_slope():
    believed = [CAMERAS[0], turned(CAMERAS[1], 2)]
    ground, warnings = judged(site_of(*believed), seen(believed))
    assert ground is None
    assert "camera 'c1' sees" in warnings
    assert "c0" not in warnings


def test_a_tilt_that_no_road_has_or_a_short_way_gives_only_a_warning():
    steep, slight = turned(CAMERAS[0], -11), turned(CAMERAS[0], 3)
    assert judged(site_of(slight), seen([slight]))[0]
    for believed, views in ((steep, 10), (slight, 3)):
        ground, warning = judged(
            site_of(believed), [each.only(np.arange(views)) for each in seen([believed])]
        )
        assert ground is None
        assert "its tilt were" in warning


def test_too_few_cars_are_said_to_be_so(capsys):
    assert judged(site_of(scaled(CAMERAS[0], 2)), []) == (None, "")
    assert "Too few cars had clear outlines to check the scale of 'c0'" in capsys.readouterr().err


LANES = [((-45.0, -1.8), (45.0, -1.8)), ((45.0, 1.8), (-45.0, 1.8))]
CARS = [drive("car", LANES[k % 2], [(1.3 * k - 1, 15), (1.3 * k + 4, 75)]) for k in range(9)]
STREET_CAMERA = aimed_camera((-26, -12, 8), (-3, 0), 480, 50)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Gives a site file for one video of a flat street, with the given calibration."""
    scene = straight_road(CARS, 14)
    site = replace(scene.site, cameras=(SiteCamera("pole", STREET_CAMERA),))
    site = load_site(write_survey(replace(scene, site=site, rate_hz=6), tmp_path_factory.mktemp("street")))

    def calibrated(camera, folder):
        (folder / "pole.mp4").write_bytes(site.cameras[0].video.read_bytes())
        return write_site(replace(site, cameras=(SiteCamera("pole", camera),)), folder)

    return calibrated


def warnings_of(folder):
    return " ".join(json.loads((folder / "run.json").read_text())["setup_warnings"])


def speed_range_mps(folder):
    return np.percentile(np.concatenate([transit.speeds_mps for transit in read_result(folder)]), (10, 90))


def test_a_run_warns_of_the_scale_and_refining_mends_it(street, tmp_path, monkeypatch):
    skip_report(monkeypatch)
    site = street(scaled(STREET_CAMERA, 1.25), tmp_path)
    assert main(["run", str(site), "--out", str(tmp_path / "out")]) == 0
    assert int(re.search(r"about (\d+)% too large", warnings_of(tmp_path / "out"))[1]) == pytest.approx(
        25, abs=6
    )
    assert main(["refine", str(site), "--out", str(tmp_path / "new.yaml")]) == 0
    mended = load_site(tmp_path / "new.yaml")
    assert mended.cameras[0].camera.position_m == pytest.approx(STREET_CAMERA.position_m, rel=0.05)
    assert 0.03 < mended.scale_sd < 0.06


class Killed(BaseException):
    pass


def test_a_run_starts_again_on_a_surface_and_resumes_on_it(street, tmp_path, monkeypatch):
    skip_report(monkeypatch)
    monkeypatch.setattr(traffic_check, "SAMPLE_VEHICLES", 6)
    out = tmp_path / "out"
    command = ["run", str(street(turned(STREET_CAMERA, -3), tmp_path)), "--out", str(out)]

    def killed(writer, *_):
        writer.save()
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(CheckpointedWriter, "note", lambda w, _: w.checkpoint.traffic.surfaces and killed(w))
        main(command)
    assert main([*command, "--resume"]) == 0
    assert re.search(r"tilt were [23]\.\d degrees too far down.*estimated from the traffic", warnings_of(out))
    assert (out / "ground.asc").exists()
    assert speed_range_mps(out) == pytest.approx(12, abs=0.7)


def test_a_chunked_run_starts_again_too(street, tmp_path):
    job = Job(street(turned(STREET_CAMERA, -3), tmp_path), tmp_path / "out", Parameters())
    with closing(Run(job)) as run:
        chunked = ChunkedRun(run, run.writer, None, 1)
        (task,) = chunked.missing
        chunked.take(task, run_task(task, chunked.progress(task)))
        assert chunked.outdated
        (again,) = ChunkedRun(run, run.writer, None, 1).missing
    assert task.ground.flat
    assert np.ptp(again.ground.heights_m(np.array([(-10.0, 0), (10, 0)]))) == pytest.approx(0.93, abs=0.25)
