"""A short survey, and vtrack's commands as processes whose DDS stays on this machine."""

import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest
import yaml

from vtrack.cli.main import main
from vtrack.simulation.actors import drive
from vtrack.simulation.straight_road import EASTBOUND, WESTBOUND, straight_road
from vtrack.simulation.survey_folder import write_survey

# Only a hang reaches this. It leaves room for numba's first compilation on a busy machine.
PATIENCE_S = 300


@pytest.fixture(scope="module", autouse=True)
def private_dds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))
        patch.delenv("ROS_STATIC_PEERS", raising=False)
        yield


@pytest.fixture(scope="session")
def recorded_site(tmp_path_factory):
    """A car passes, and a van is still in view at the end. The second camera starts late and out of step."""
    car = drive("car", EASTBOUND, [(0, 20), (6, 80)])
    van = drive("van", WESTBOUND, [(3, 18), (9, 60)], paint_bgr=(170, 90, 40))
    scene = straight_road([car, van], 7.0, cameras=2, width=480)
    south, north = scene.site.cameras
    site = replace(scene.site, cameras=(south, replace(north, start_s=0.43)))
    return write_survey(replace(scene, site=site, rate_hz=15.0), tmp_path_factory.mktemp("survey"))


@pytest.fixture(scope="session")
def recorded_bag(recorded_site, tmp_path_factory):
    bag = tmp_path_factory.mktemp("bag") / "survey"
    assert main(["record", str(recorded_site), "--out", str(bag)]) == 0
    return bag


@pytest.fixture
def edited_site(recorded_site, tmp_path):
    """A function that writes the site again, with each camera's keys changed; None removes a key."""

    def write(*changes):
        entries = yaml.safe_load(recorded_site.read_text())
        cameras = []
        for camera, change in zip(entries["cameras"], changes, strict=False):
            paths = {key: str(recorded_site.parent / camera[key]) for key in ("video", "intrinsics")}
            cameras.append(
                {key: value for key, value in (camera | paths | change).items() if value is not None}
            )
        (tmp_path / "site.yaml").write_text(yaml.safe_dump(entries | {"cameras": cameras}))
        return tmp_path / "site.yaml"

    return write


@pytest.fixture(scope="session")
def assert_same_as_run(recorded_site, tmp_path_factory):
    """A function that compares a result folder with that of `vtrack run`."""
    expected = tmp_path_factory.mktemp("run")
    words = ["run", str(recorded_site), "--out", str(expected), "--overwrite"]
    # Freshly compiled kernels round differently from cached ones, which are what the nodes will load.
    assert main(words) == 0
    subprocess.run([sys.executable, "-m", "vtrack", *words], check=True, timeout=PATIENCE_S)
    assert len((expected / "vehicles.csv").read_text().splitlines()) == 1 + 2

    def compare(folder):
        for name in ("vehicles.csv", "trajectories.csv", "run.json"):
            assert (folder / name).read_text() == (expected / name).read_text(), name
        assert (folder / "plan.png").read_bytes().startswith(b"\x89PNG")

    return compare


class Command:
    """A process whose output goes to a file."""

    def __init__(self, words, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, words)), stdout=log, stderr=log, cwd=log_path.parent
            )

    @property
    def output(self):
        return self._log_path.read_text()

    def status(self):
        return self.process.wait(PATIENCE_S)

    def wait_until(self, condition, meanwhile=lambda: time.sleep(0.05), *, outlives=False):
        """Fails when the process ends first, unless the condition `outlives` it."""
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            ended = not outlives and self.process.poll() is not None
            if condition():
                return
            assert not ended and time.monotonic() < deadline_s, self.output
            meanwhile()


@pytest.fixture
def start(tmp_path):
    """A function that starts a Command. What still runs after the test is stopped."""
    commands = []

    def started(*words):
        commands.append(Command(words, tmp_path / f"command_{len(commands)}.log"))
        return commands[-1]

    yield started
    for command in commands:
        command.process.terminate()
        command.status()


@pytest.fixture
def start_live(start, tmp_path):
    """A function that starts `vtrack live` on a site, with the results in tmp_path/out."""
    return lambda site: start(sys.executable, "-m", "vtrack", "live", site, "--out", tmp_path / "out")
