"""`vtrack survey` and `vtrack.survey`. The camera is given here; other tests find it from the traffic."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

import vtrack
from vtrack.autocalibration.calibration import TrafficCalibration
from vtrack.autocalibration.network.adjustment import moved
from vtrack.cli.main import main
from vtrack.core.parameters import Parameters
from vtrack.io.setup import resolved
from vtrack.runner.surveying import entry, pilot
from vtrack.runner.surveying.footage import Videos, bare_cameras
from vtrack.site.calibration.geodesy import WGS84, to_map
from vtrack.site.files.loader import load_site
from vtrack.site.model import Site
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.tools.simulation.survey_folder import write_survey

CARS = [
    drive("car", path, [(s, 20), (s + 4, 60)])
    for path, s in ((EASTBOUND, 0.5), (WESTBOUND, 3), (EASTBOUND, 6))
]
SCENE = replace(straight_road(CARS, 11, width=320), rate_hz=10)
TRUE = SCENE.site.cameras[0].camera
SCALE_SD = 0.04


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return write_survey(SCENE, tmp_path_factory.mktemp("street")).parent


@pytest.fixture
def calibrations(monkeypatch):
    """The list of the cameras that were asked for. Each is the true one, 5% too high and over the origin."""
    asked = []

    def calibrate(site, parameters, progress):
        asked.append(site.cameras[0].name)
        camera = moved(TRUE, 1.05j, -1.05j * complex(*TRUE.position_m[:2]))
        return TrafficCalibration(camera, SCALE_SD, 0.01, 3, np.zeros((12, 12)))

    monkeypatch.setattr(pilot, "calibrate_from_traffic", calibrate)
    return asked


def survey(street, out, *options):
    return main(["survey", str(street / "south.mp4"), "--out", str(out), *map(str, options)])


def test_a_bare_video_gives_a_report_with_an_uncertain_scale_and_a_site_that_runs_again(
    street, calibrations, tmp_path
):
    result = vtrack.survey(street / "south.mp4", tmp_path / "out")

    assert sorted(zip(result.vehicles.entry_gate, result.vehicles.exit_gate, strict=True)) == [
        ("left", "right"),
        ("left", "right"),
        ("right", "left"),
    ]
    speed = result.tables["speeds"].iloc[0]
    assert speed.mean_kmh_low < 36 < speed.mean_kmh < speed.mean_kmh_high
    assert "from 6.4% below to 6.8% above" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "out/run.json").read_text())["site"]["scale_sd"] == SCALE_SD
    with (tmp_path / "out/vehicles.csv").open() as file:
        assert all(
            float(row["length_sd_m"]) > SCALE_SD * float(row["length_m"]) for row in csv.DictReader(file)
        )
    assert not (tmp_path / "out/resume").exists()
    assert survey(street, tmp_path / "out") == 2
    assert survey(street, tmp_path / "out", "--resume") == 0 and len(calibrations) == 1
    assert vtrack.track(tmp_path / "out/site.yaml", tmp_path / "again").vehicles.equals(result.vehicles)


def test_an_interrupted_survey_keeps_its_camera_and_two_landmarks_put_it_on_the_map(
    street, calibrations, tmp_path, monkeypatch
):
    points_m = np.array([(-10.0, -3, 0), (10, 3, 0)])
    longitudes, latitudes = to_map((45.6, 9.7), WGS84, points_m[:, :2]).T
    rows = np.column_stack([TRUE.project(points_m), latitudes, longitudes])
    np.savetxt(tmp_path / "two.csv", rows, "%.8f", ",", header="u_px,v_px,latitude,longitude", comments="")

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pilot, "track_alone", interrupted)
        assert survey(street, tmp_path / "out") == 130
    assert survey(street, tmp_path / "out", "--landmarks", tmp_path / "two.csv") == 0

    site = load_site(tmp_path / "out/site.yaml")
    assert len(calibrations) == 1
    assert site.origin_deg == pytest.approx((45.6, 9.7), abs=1e-6)
    assert site.cameras[0].camera.position_m == pytest.approx(TRUE.position_m, abs=0.1)
    assert [gate.name for gate in site.gates] == ["west", "east"]
    assert site.scale_sd < 0.6 * SCALE_SD


def test_videos_that_share_no_traffic_are_named_and_surveyed_apart(street, calibrations, tmp_path, capsys):
    quiet = write_survey(replace(SCENE, actors=(), duration_s=2), tmp_path / "quiet").parent / "south.mp4"
    quiet = quiet.rename(quiet.with_name("lane.mp4"))

    assert (
        main(
            [
                "survey",
                str(street / "south.mp4"),
                str(quiet),
                "--out",
                str(tmp_path / "out"),
                "--height",
                "11",
            ]
        )
        == 0
    )

    assert "the traffic of 'lane' is not that of 'south'" in capsys.readouterr().err
    first, other = (load_site(tmp_path / "out" / folder / "site.yaml") for folder in (".", "apart_lane"))
    assert [(c.name, round(c.camera.height_m, 2)) for c in (*first.cameras, *other.cameras)] == [
        ("south", 11),
        ("lane", 11.55),
    ]
    assert (tmp_path / "out/apart_lane/report.html").exists()


def test_an_uncertain_scale_is_refused_until_a_height_is_given(street, tmp_path, monkeypatch, capsys):
    found = [
        TrafficCalibration(moved(TRUE, 1, -complex(*TRUE.position_m[:2])), 0.2, 0.05, 4, np.zeros((12, 12)))
    ]
    monkeypatch.setattr(pilot, "calibrate_from_traffic", lambda *_: found.pop())
    monkeypatch.setattr(pilot, "track_alone", lambda *_: [])
    monkeypatch.setattr(entry, "track_site", lambda *_: 0)

    assert survey(street, tmp_path) == 2
    assert "uncertain by 20%" in (message := capsys.readouterr().err) and "--height" in message
    assert survey(street, tmp_path, "--height", 11) == 0
    assert load_site(tmp_path / "site.yaml").scale_sd == pytest.approx(0.05, abs=0.002)


def test_a_quiet_start_is_followed_by_later_stretches(street, calibrations, tmp_path, monkeypatch):
    monkeypatch.setattr(pilot, "_STRETCH_S", 2.5)
    site = Site("street", tuple(bare_cameras(Videos((street / "south.mp4",)))))

    (found,) = pilot.pilots_of(site, resolved(site, Parameters()), tmp_path)

    assert found.spans_s[:, 0].tolist() == [0, 5, 3, 8]
    assert any(transit.times_s[0] > 4.5 for transit in found.transits)


def test_a_run_without_gates_finds_them_and_stores_them_in_its_result(street, tmp_path):
    entries = yaml.safe_load((street / "site.yaml").read_text())
    del entries["gates"], entries["region"]
    (street / "bare.yaml").write_text(
        yaml.safe_dump(entries | {"origin": {"latitude": 45.6, "longitude": 9.7}})
    )

    vtrack.track(street / "bare.yaml", tmp_path)

    with (tmp_path / "vehicles.csv").open() as file:
        assert [row["entry_gate"] for row in csv.DictReader(file)] == ["west", "east", "west"]
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["found_from_tracks"] == ["gates", "region"] and len(record["site"]["gates"]) == 2
    assert len(vtrack.track(street / "bare.yaml", tmp_path, resume=True).vehicles) == 3
    assert survey(street, tmp_path, "--resume") == 2, "another site's result must not be replaced"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--height", 36], "--height: makes all lengths 3.12 times"),
        (["--height", -1], "--height: -1 is out of range"),
        (["--length", 10, 10, 900, 10, 5], "outside the 320x180 picture"),
        (["--length", 100, 100, 102, 100, 5], "too close together"),
        (["--fleet", "europe"], "european"),
        (["--starts", 0, 5], "one for each video"),
    ],
)
def test_a_wrong_option_is_refused_with_its_mend(street, calibrations, tmp_path, capsys, options, message):
    assert survey(street, tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out/site.yaml").exists()


def test_an_empty_road_is_refused_and_leaves_nothing(tmp_path, capsys):
    folder = write_survey(replace(SCENE, actors=(), duration_s=2), tmp_path / "quiet").parent

    assert survey(folder, tmp_path / "out") == 2
    assert "too little traffic" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_run_on_a_video_points_to_survey(street, tmp_path, capsys):
    assert main(["run", str(street / "south.mp4"), "--out", str(tmp_path / "out")]) == 2
    assert "vtrack survey" in capsys.readouterr().err


def test_the_command_line_is_built_without_the_numerical_libraries():
    script = "import sys, vtrack.cli.main as m; m.command_parser(); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_function_and_the_subpackage_of_one_name_both_work():
    script = "import vtrack.survey.scale; from vtrack import survey; assert callable(survey) and survey.scale"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
    with pytest.raises(vtrack.InputError, match="no such file"):
        vtrack.survey("missing.mp4", "unused")
