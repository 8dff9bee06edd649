"""Fixtures for all tests: the outside data, and scripted scenes that go straight to the tracker."""

import os
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from vtrack.core.parameters import Parameters
from vtrack.io.setup import load_setup
from vtrack.pipeline import track
from vtrack.site.files.classes import load_catalogue
from vtrack.tools.simulation.renderer import recordings

# These take half a minute or more each. The first compiles the kernels for all.
SLOW_FILES = (
    "test_methods.py",
    "test_watch.py",
    "test_nodes.py",
    "test_open_page.py",
    "test_live.py",
    "test_published_methods.py",
    "test_cluster.py",
    "test_report_page.py",
)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Parallel workers take the slow files first and the small ones last, so that they finish together."""
    if hasattr(config, "workerinput"):
        sizes = Counter(item.path for item in items)
        ranks = {name: rank for rank, name in enumerate(SLOW_FILES)}
        items.sort(key=lambda item: (ranks.get(item.path.name, len(ranks)), -sizes[item.path], item.path))


@pytest.fixture(scope="session", autouse=True)
def no_installed_models(tmp_path_factory):
    """No test depends on the models that the user has installed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VTRACK_MODELS", str(tmp_path_factory.mktemp("models")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder that holds surveys/ and real/."""
    if not os.environ.get("VTRACK_DATA"):
        pytest.skip("set VTRACK_DATA to the folder of test data")
    return Path(os.environ["VTRACK_DATA"])


@pytest.fixture(scope="session")
def catalogue():
    return load_catalogue(Parameters())


@pytest.fixture(scope="session")
def track_scene():
    """Gives the transits, in order of id, that the three stages find in a scene's pixels.

    A schedule lists (seconds, metres along the path); the middle of the view is at 40 m.

        parked = drive("car", EASTBOUND, [(0, 40), (20, 40), (26, 80)])
        (transit,) = track_scene(straight_road([parked], 28), seed=1)

        waiting = drive("car", EASTBOUND, [(0, 15), (5, 40), (305, 40), (311, 80)])
        track_scene(replace(straight_road([waiting], 312, width=320), rate_hz=5))

        track_scene(straight_road([], 30))
        track_scene(straight_road([parked], 28, cameras=2), cameras=["north"])

    `Actor.states_at(transit.times_s)` is the truth: x, y, heading and speed.
    """

    def run(scene, cameras=None, **parameters):
        chosen = [
            (camera, recording)
            for camera, recording in zip(scene.site.cameras, recordings(scene), strict=True)
            if cameras is None or camera.name in cameras
        ]
        site_cameras, sources = zip(*chosen, strict=True)
        return track(load_setup(replace(scene.site, cameras=site_cameras), Parameters(**parameters)), sources)

    return run


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("VTRACK_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("needs Chromium on the PATH, or named by VTRACK_CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
