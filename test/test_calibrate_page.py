"""`vtrack calibrate`: the server's guards, and the page in headless Chromium."""

import http.client
import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from pages import MARKUP, User, serving
from site_files import encode

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.geometry.ground import Ground
from vtrack.site.files.grids import ascii_grid
from vtrack.site.files.loader import load_site
from vtrack.tools.editor.solving import camera_model
from vtrack.tools.editor.workspace import Workspace
from vtrack.tools.simulation.scene import aimed_camera

TRUE = aimed_camera((10, -42, 14), (25, -25), 640, 65)
PLACES_M = np.array([[15.0, -25], [25, -34], [35, -28], [22, -14], [33, -12], [24, -24]])
PIXELS = TRUE.project(np.insert(PLACES_M, 2, 0, axis=1))


@pytest.fixture
def site(tmp_path):
    texture = cv2.resize(np.random.default_rng(0).integers(60, 200, (18, 32, 3), np.uint8), (640, 360))
    encode(tmp_path / "mast.mp4", [texture] * 2)
    cv2.imwrite(str(tmp_path / "plan.png"), texture[:250, :250])
    assert main(["init", str(tmp_path / "mast.mp4"), "--out", str(tmp_path / "site.yaml")]) == 0
    return tmp_path / "site.yaml"


def served(site, plan=None):
    return serving(Workspace(site, plan))


def sketched(workspace, pixels=PIXELS):
    sketch = json.loads(json.dumps(workspace.description()["sketch"]))
    pairs = zip(pixels.tolist(), PLACES_M.tolist(), strict=True)
    sketch["cameras"][0]["points"] = [{"pixel": p, "place": q, "height": 0, "name": ""} for p, q in pairs]
    return sketch


def test_only_the_page_itself_is_answered(site):
    before = site.read_text()
    with served(site) as server:

        def status(path, body=None, **headers):
            connection = http.client.HTTPConnection(*server.server_address)
            headers = {"Content-Type": "application/json"} | {
                k.replace("_", "-"): v for k, v in headers.items()
            }
            connection.request("GET" if body is None else "POST", path, body, headers)
            with connection.getresponse() as response:
                return response.status

        home, sketch = f"/{server.secret}/", json.dumps(sketched(server.application))
        assert server.server_address[0] == "127.0.0.1"
        assert status(home) == status(home + "solve", sketch) == 200
        assert status("/") == status("/guess/site") == 403
        assert status(home + "save", sketch, Origin="http://other.example") == 403
        assert status(home + "camera0.jpg", Sec_Fetch_Site="cross-site") == 403
        assert status(home + "site", Host="other.example") == 403
        assert status(home + "save", sketch, Content_Type="text/plain") == 404
        assert status(home + "../server.py") == 404
        assert status(home + "save", "", Content_Length="99999999") == 413
        assert {status(home + "save", body) for body in ("", "[]", '{"cameras": 1}', "[" * 5000)} == {400}
    assert site.read_text() == before


def test_saving_writes_only_beside_the_site_and_keeps_what_was_there(site, tmp_path_factory):
    outside = tmp_path_factory.mktemp("elsewhere") / "shared.csv"
    outside.write_text("u,v,x,y\n")
    site.write_text(site.read_text().replace("name: mast", f"name: ../mast\n    landmarks: {outside}"))
    before, workspace = set(site.parent.iterdir()), Workspace(site)
    workspace.save(sketched(workspace))
    assert {path.name for path in set(site.parent.iterdir()) - before} == {
        "landmarks__mast.csv",
        "site.yaml.1.bak",
    }
    assert outside.read_text() == "u,v,x,y\n"

    table = site.parent / "landmarks__mast.csv"
    table.write_text("# surveyed in May\n" + table.read_text())
    with pytest.raises(InputError, match="changed on disk"):
        workspace.save(sketched(workspace))
    workspace = Workspace(site)
    sketch = sketched(workspace)
    sketch["cameras"][0]["points"].pop()
    with pytest.raises(InputError, match="is shorter than"):
        workspace.save(sketch | {"gates": [{"name": "a", "line": [[0, 0], [0, 0]]}]})
    assert len(table.read_text().splitlines()) == 8
    assert workspace.save(sketch)["backups"] == ["landmarks__mast.csv.1.bak"]
    assert table.read_text().startswith("# surveyed in May\nu_px,v_px,x_m,y_m\n")


def test_a_plan_on_the_map_gives_a_new_site_its_origin_but_not_one_in_metres(site):
    plan = site.with_name("plan.png")
    cv2.imwrite(str(plan), np.zeros((200, 200, 4), np.uint8))
    plan.with_suffix(".pgw").write_text("0.000002\n0\n0\n-0.000002\n9.6998\n45.6002\n")
    before, workspace = site.read_text(), Workspace(site, plan)
    assert cv2.imdecode(np.frombuffer(workspace.pictures["plan.jpg"], np.uint8), cv2.IMREAD_COLOR).min() > 250
    workspace.save(sketched(workspace))
    assert load_site(site).origin_deg == (45.6, 9.7)
    site.write_text(before + "region: [[0, 0], [9, 0], [0, 9]]\n")
    with pytest.raises(InputError, match="no 'origin' joins"):
        Workspace(site, plan)


class Calibrator(User):
    def save(self):
        self.press("Save")
        self.page.get_by_text("Saved ").wait_for()


def test_a_site_is_calibrated_and_drawn_on_a_plan(site, browser):
    before = site.read_text()
    with served(site, site.with_name("plan.png")) as server:
        user = Calibrator(browser, server.url)
        user.click("map", (20, -100), (220, -100))
        user.type("Distance", "40,0")
        for pixel, place_m in zip(PIXELS, PLACES_M, strict=True):
            user.click("view", pixel)
            user.click("map", place_m)
        assert user.status.startswith("Residual 0.")

        user.page.mouse.move(*(aim := user.screen("view", PIXELS[5])))
        user.page.mouse.wheel(0, -200)
        user.page.wait_for_timeout(50)
        assert user.screen("view", PIXELS[5]) == pytest.approx(aim, abs=1)
        user.drag("view", PIXELS[5], PIXELS[5] + (60, 0))
        assert user.status.startswith("Point 6: this point disagrees")
        user.press("Undo")
        assert user.status.startswith("Residual 0.")
        user.page.keyboard.press("0")

        user.press("Region")
        user.click("map", (12, -36), (40, -36), (40, -10), (12, -10), (12, -36))
        user.press("Gates")
        user.click("view", PIXELS[0], PIXELS[1])
        user.type("name of the gate", MARKUP)
        user.press("Occluders")
        user.click("view", (100, 20), (130, 20), (130, 200), (100, 200), (100, 20))
        user.save()
        user.page.reload()
        user.settle()
        assert user.page.get_by_role("textbox", name="name of the gate").input_value() == MARKUP
        assert user.page.evaluate("window.ran") is None

    saved = load_site(site)
    assert saved.cameras[0].camera.position_m == pytest.approx(TRUE.position_m, abs=0.3)
    assert saved.region_m == pytest.approx(np.array([(12, -36), (40, -36), (40, -10), (12, -10)]), abs=0.15)
    assert (saved.gates[0].name, saved.gates[0].line_m) == (MARKUP, pytest.approx(PLACES_M[:2], abs=0.15))
    assert saved.cameras[0].mask[100, [90, 115, 140]].tolist() == [False, True, False]
    assert site.read_text().startswith(before.rstrip())
    assert site.with_name("site.yaml.1.bak").read_text() == before


def test_a_rectangle_and_typed_coordinates_need_no_plan(site, browser):
    corners_m = np.array([[18.0, -30, 0], [18, -20, 0], [30, -20, 0], [30, -30, 0]])
    with served(site) as server:
        user = Calibrator(browser, server.url)
        user.press("Rectangle")
        user.click("view", *TRUE.project(corners_m))
        user.page.get_by_label("Side 1 to 2").fill("10")
        user.type("Side 2 to 3", "12")
        user.click("view", PIXELS[5])
        user.type("x of point 5", "6")
        user.type("y of point 5", "-6")
        assert user.status.startswith("Residual 0.")
        user.click("view", TRUE.project(corners_m)[0], button="right")
        assert user.page.locator("#points tbody tr").count() == 4
        user.page.keyboard.press("Control+z")
        user.save()

        for camera in (
            replace(TRUE, distortion=np.array([-0.2, 0.05, 0.002, -0.001, 0.01])),
            replace(TRUE, lens_model="equidistant", distortion=np.array([0.02, -0.01, 0, 0])),
        ):
            script = """async ([model, places]) => {
                const camera = new (await import("./camera.js")).Camera(model);
                const pixels = places.map((place) => camera.project(place));
                return pixels.map((pixel) => [...pixel, ...camera.onRoad(pixel)]);
            }"""
            in_page = user.page.evaluate(script, [camera_model(camera), PLACES_M.tolist()])
            expected = np.hstack([camera.project(np.insert(PLACES_M, 2, 0, axis=1)), PLACES_M])
            assert np.array(in_page) == pytest.approx(expected, abs=1e-3)
    fit = load_site(site).cameras[0].fit
    assert (len(fit.landmarks), fit.camera.position_m[2]) == (5, pytest.approx(14, abs=0.4))


def test_pasted_degrees_become_metres_from_the_first_point(site):
    workspace = Workspace(site)
    first = workspace.locate({"text": "45.6, 9.7", "origin": None})
    assert first == {"origin": [45.6, 9.7], "place": [0, 0]}
    for text in ("45.601,9.7", "45,601; 9,7", "45°36'3.6\"N 9°42'0\"E"):
        assert workspace.locate({"text": text, "origin": first["origin"]})["place"] == pytest.approx(
            [0, 111.14], abs=0.01
        )


def test_pasted_utm_is_the_same_place_as_its_degrees(site):
    workspace = Workspace(site)
    # On the central meridian of zone 32, 45 degrees north is at the northing 4,982,950.4 m.
    for text in ("32N 500000 4983050.4", "500000,0; 4983050,4 32T", "EPSG:32632 E 500000 N 4983050.4"):
        assert workspace.locate({"text": text, "origin": [45, 9]})["place"] == pytest.approx(
            [0, 100.04], abs=0.01
        )
    with pytest.raises(InputError, match="Put the UTM zone"):
        workspace.locate({"text": "500000 4983050", "origin": None})


def test_on_a_slope_the_page_has_the_camera_and_the_road_of_the_run(site, browser):
    """The heights come from a grid, whose datum is far above the road."""
    grid_m = -80 + 0.08 * np.arange(-50, 101, 5) + 0.0005 * np.arange(-100, 51, 5)[:, None] ** 2
    true = replace(TRUE, position_m=TRUE.position_m - (0, 0, 78), ground=Ground(grid_m, -50, -100, 5))
    site.with_name("road.asc").write_text(ascii_grid(true.ground))
    site.write_text(
        site.read_text() + "terrain: road.asc\nregion: [[12, -36], [40, -36], [40, -10], [12, -10]]\n"
    )
    pixels, workspace = true.project(true.ground.draped(PLACES_M)), Workspace(site)
    workspace.save(sketched(workspace, pixels))
    with serving(workspace) as server:
        user = Calibrator(browser, server.url)
        assert user.status.startswith("Residual 0.0")
        user.press("Gates")
        user.click("view", *pixels[3:5])
        user.save()
    saved = load_site(site)
    assert saved.cameras[0].camera.position_m == pytest.approx(true.position_m, abs=0.1)
    assert saved.gates[0].line_m == pytest.approx(PLACES_M[3:5], abs=0.15)
