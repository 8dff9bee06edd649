"""Roads that are not flat: the surface, its sources and refusals, and tracking on it."""

import codecs
from dataclasses import replace

import cv2
import numpy as np
import pyproj
import pytest
import rasterio
from scipy.spatial.transform import Rotation
from site_files import write_site
from transits import eastbound, write_result

import vtrack
from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.core.exchange import SIZE, STATE_SIZE, Frame
from vtrack.core.parameters import DEFAULT_METHOD, METHODS, ONBOARD_METHOD, Parameters
from vtrack.geometry.ground import FLAT, Ground, tangent_plane, tangent_point
from vtrack.geometry.shape_bounds import VARIABLES, optics_of, shape_bounds
from vtrack.io.result_writer import ResultWriter
from vtrack.io.setup import load_setup
from vtrack.pipeline import track
from vtrack.runner.slope import with_estimated_ground
from vtrack.site.calibration.surface import road_through
from vtrack.site.files import terrain
from vtrack.site.files.loader import load_site
from vtrack.site.model import Site, SiteCamera
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.scene import aimed_camera
from vtrack.tools.simulation.straight_road import EASTBOUND, straight_road
from vtrack.viz.overlay import overlaid

PLACES_M = np.random.default_rng(0).uniform((-5, 5), (5, 30), (50, 2))
CELLS_M = np.dstack(np.meshgrid(np.arange(-39.5, 40), np.arange(59.5, -20, -1)))
HEADER = "ncols 80\nnrows 80\nxllcorner -40\nyllcorner -20\ncellsize 1\nNODATA_value -9999\n"


def hill_m(points_m):
    x, y = np.moveaxis(points_m, -1, 0)
    return 0.05 * x + 0.03 * y + 0.4 * np.sin(y / 12)


HILL = Ground(np.ascontiguousarray(hill_m(CELLS_M)[::-1]), -39.5, -19.5, 1.0)


def grid_text(heights_m=None):
    heights_m = hill_m(CELLS_M) if heights_m is None else heights_m
    return HEADER + "".join(" ".join(f"{z:.3f}" for z in row) + "\n" for row in heights_m)


def site_on(folder, content=None, keys="", name="hill.asc"):
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return write_site(folder, "gates:", f"terrain: {name}\n{keys}gates:")


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def test_a_ray_meets_the_ground_where_its_pixel_shows_it():
    camera = replace(aimed_camera((3, -10, 9), (0, 15), 640, 60), ground=HILL)
    for height_m in (0.0, 1.5):
        pixels = camera.project(HILL.draped(PLACES_M, height_m))
        assert camera.on_ground(pixels, height_m) == pytest.approx(PLACES_M, abs=0.01)
    assert np.isnan(HILL.intersections_m(camera.position_m, np.array([[0, 0.8, 0.6], [np.nan] * 3]))).all()


def test_the_tangent_frame_undoes_the_placing_of_a_body():
    rng = np.random.default_rng(1)
    for x, y in PLACES_M.tolist():
        local_m = rng.uniform((x - 5, y - 5, 0), (x + 5, y + 5, 4))
        (placed_m,) = HILL.placed(local_m[None], np.array([x, y]))
        assert tangent_point(tangent_plane(HILL, x, y), x, y, placed_m) == pytest.approx(local_m)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.upper().replace("\n", "\r\n\r\n").replace(".", ",").replace(" ", "\t"),
        lambda text: codecs.BOM_UTF16_LE + f"Heights of the corner\n{text}".encode("utf-16-le"),
        lambda text: text.replace("xllcorner -40\nyllcorner -20", "xllcenter -39.5\nyllcenter -19.5"),
        lambda text: HEADER + text.removeprefix(HEADER).replace("\n", " ").replace("7 ", "7\n"),
    ],
)
def test_an_ascii_grid_as_it_is_saved(tmp_path, saved):
    ground = load_site(site_on(tmp_path, saved(grid_text()))).ground
    assert ground.heights_m(PLACES_M) == pytest.approx(hill_m(PLACES_M), abs=0.005)


@pytest.mark.parametrize("mark", [-9999, np.nan, -32768])
def test_a_hole_is_bridged(tmp_path, mark):
    heights_m = np.where(np.linalg.norm(CELLS_M - (0, 18), axis=-1) < 4, mark, hill_m(CELLS_M))
    ground = load_site(site_on(tmp_path, grid_text(heights_m))).ground
    assert ground.heights_m(PLACES_M) == pytest.approx(hill_m(PLACES_M), abs=0.04)


@pytest.mark.parametrize("name", ["hill.asc", "hill.tif"])
def test_a_grid_on_a_map_above_the_sea(tmp_path, name):
    corner = np.round(pyproj.Transformer.from_crs(4326, 25832).transform(45.6, 9.7))
    local = "+proj=aeqd +lat_0=45.6 +lon_0=9.7 +datum=WGS84"
    to_site = pyproj.Transformer.from_crs(25832, local, always_xy=True)
    heights_m = 230 + hill_m(np.dstack(to_site.transform(*np.moveaxis(CELLS_M + corner, -1, 0))))
    if name.endswith("tif"):
        heights_m[40, 40] = 1234
        place = rasterio.Affine(1, 0, corner[0] - 40, 0, -1, corner[1] + 60)
        layout = {"width": 80, "height": 80, "count": 1, "dtype": "float32", "compress": "deflate"}
        with rasterio.open(tmp_path / name, "w", crs=25832, transform=place, nodata=1234, **layout) as file:
            file.write(heights_m, 1)
        path = site_on(tmp_path, name=name)
    else:
        text = grid_text(heights_m).replace("r -40", f"r {corner[0] - 40}")
        with pytest.raises(InputError, match="Add 'crs'"):
            load_site(site_on(tmp_path, text.replace("r -20", f"r {corner[1] - 20}")))
        path = site_on(tmp_path, keys="crs: EPSG:25832\n")
    with pytest.raises(InputError, match=r"220\.0 m below the ground.*one datum"):
        load_site(path)
    ground = load_site(edited(path, "[0, 0, 10]", "[0, 0, 240]")).ground
    assert ground.heights_m(PLACES_M) == pytest.approx(230 + hill_m(PLACES_M), abs=0.005)
    with pytest.raises(InputError, match="Add 'origin'"):
        load_site(edited(path, "origin:", "#"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (grid_text().replace("yllcorner -20", "yllcorner 20"), "no heights near .* in the region"),
        (grid_text().replace("yllcorner -20", "yllcorner 900"), "does not cover the site"),
        (grid_text(np.full((80, 80), -9999)), "does not cover the site"),
        (grid_text(hill_m(CELLS_M) - 300), "310.0 m above the ground"),
        (grid_text().rsplit("\n", 5)[0], "but its header gives 80 rows of 80"),
        (grid_text().replace(" 0.500 ", " n/a "), r"line \d+: 'n/a' is not a height"),
        (grid_text().replace("cellsize 1", "cellsize 0"), "positive cellsize"),
        ("x,y,z\n1,2,3\n", "neither a GeoTIFF nor an ESRI ASCII grid"),
        (b"II*\0 and no more", "cannot be read as a GeoTIFF"),
    ],
    ids=range(9),
)
def test_a_bad_grid_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_site(site_on(tmp_path, content))


def test_the_limit_is_on_the_cells_around_the_site(tmp_path, monkeypatch):
    monkeypatch.setattr(terrain, "MAX_WINDOW_CELLS", 80 * 80 - 1)
    assert not load_site(site_on(tmp_path, grid_text())).ground.flat
    monkeypatch.setattr(terrain, "MAX_WINDOW_CELLS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 cells"):
        load_site(tmp_path / "site.yaml")


def test_without_a_region_the_grid_must_cover_the_view(tmp_path):
    assert not load_site(edited(site_on(tmp_path, grid_text()), "region:", "#")).ground.flat
    path = site_on(tmp_path, grid_text().replace("yllcorner -20", "yllcorner -72"))
    with pytest.raises(InputError, match="in a camera's view"):
        load_site(edited(path, "region:", "#"))


def landmark_site(folder, datum_m, columns, keys=""):
    camera = aimed_camera((3, -10, 9), (0, 15), 640, 60)
    points_m = HILL.draped(PLACES_M[:14] * (2, 1))
    rows = np.hstack([camera.project(points_m), points_m + np.array([0, 0, datum_m])])[:, :columns]
    names = ",".join(["u_px", "v_px", "x_m", "y_m", "z_m"][:columns])
    np.savetxt(folder / "marks.csv", rows, "%.4f", ",", header=names, comments="")
    (folder / "site.yaml").write_text(
        f"{keys}region: [[-5, 5], [5, 5], [5, 30], [-5, 30]]\n"
        f"cameras: [{{name: pole, topic: pole, size: [640, {camera.height}], landmarks: marks.csv}}]\n"
    )
    return folder / "site.yaml"


@pytest.mark.parametrize("datum_m", [0, 230, -20])
def test_the_road_follows_the_heights_of_landmarks(tmp_path, datum_m):
    site = load_site(landmark_site(tmp_path, datum_m, 5))
    assert site.cameras[0].camera.position_m == pytest.approx((3, -10, 9 + datum_m), abs=0.1)
    assert site.ground.heights_m(PLACES_M) == pytest.approx(datum_m + hill_m(PLACES_M), abs=0.06)


def test_landmarks_and_a_grid(tmp_path):
    (tmp_path / "hill.asc").write_text(grid_text())
    site = load_site(landmark_site(tmp_path, 0, 4, "terrain: hill.asc\n"))
    assert site.cameras[0].camera.position_m == pytest.approx((3, -10, 9), abs=0.1)
    with pytest.raises(InputError, match=r"marks\.csv: its heights lie 2\.0 m above the terrain"):
        load_site(landmark_site(tmp_path, 2, 5, "terrain: hill.asc\n"))
    assert load_site(landmark_site(tmp_path, 0, 5, "terrain: Flat\n")).ground.flat


def test_things_above_a_road_are_not_taken_for_it():
    places_m, rng = PLACES_M[:12] * 3, np.random.default_rng(2)
    for heights_m in ([0] * 8 + [0.5, 1, 3, 6], [4] * 12, rng.uniform(0, 0.15, 12), rng.uniform(1, 9, 12)):
        assert road_through(np.column_stack([places_m, heights_m])) is None
    with_sign = np.column_stack([places_m, hill_m(places_m) + 2.5 * (np.arange(12) == 3)])
    assert road_through(with_sign).heights_m(places_m) == pytest.approx(hill_m(places_m), abs=0.15)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {DEFAULT_METHOD, ONBOARD_METHOD}))
def test_a_published_method_refuses_a_terrain(tmp_path, method):
    with pytest.raises(InputError, match=f"{method} needs a flat road"):
        load_setup(load_site(site_on(tmp_path, grid_text())), Parameters(method=method))


def test_a_tilted_world_gives_the_tilted_path_and_its_heights(tmp_path, catalogue):
    """The pictures are those of a flat road. Only the cameras' poses and the ground are turned."""
    car = drive("car", EASTBOUND, [(0, 15), (5, 65)])
    scene, turn = straight_road([car], 5), Rotation.from_rotvec([0.06, -0.07, 0]).as_matrix()
    lift_m, (level,) = np.array([0, 0, 230]), scene.site.cameras
    ground = HILL._replace(grid_m=230 - CELLS_M[::-1] @ turn[:2, 2] / turn[2, 2])
    position_m, rotation = turn @ level.camera.position_m + lift_m, turn @ level.camera.rotation
    camera = replace(level.camera, position_m=position_m, rotation=rotation, ground=ground)
    site = replace(scene.site, cameras=(replace(level, camera=camera),), ground_source="a plane")
    (transit,) = track(load_setup(site, Parameters()), recordings(scene))
    ResultWriter(tmp_path, site, catalogue, Parameters()).add(transit)
    written = np.genfromtxt(tmp_path / "trajectories.csv", delimiter=",", names=True)
    true_m = car.states_at(written["time_s"])[:, :2] @ turn[:, :2].T + lift_m
    found_m = np.column_stack([written[name] for name in ("x_m", "y_m", "z_m")])
    assert np.linalg.norm(found_m - true_m, axis=1).mean() < 0.12
    assert transit.body.size_m == pytest.approx(car.size_m, abs=0.2)
    assert vtrack.load(tmp_path).trajectories["z_m"].to_numpy() == pytest.approx(written["z_m"], abs=0.002)


def test_a_predicted_box_follows_the_ground(catalogue):
    camera = replace(aimed_camera((3, -10, 9), (0, 15), 640, 60), ground=HILL)
    optics = optics_of(camera.position_m, camera.rotation, camera.lens)
    state = np.zeros(STATE_SIZE)
    state[:3], state[SIZE] = (2, 20, 0.7), (2.4, 1.8, 1.5)
    pixels = camera.project(HILL.placed(np.concatenate(catalogue.placed_parts(0, state)), state[:2]))
    bounds = shape_bounds(optics, HILL, catalogue.solids, 0, state, np.empty((0, 6)))
    assert bounds == pytest.approx([*pixels.min(axis=0), *pixels.max(axis=0)])


def test_the_edges_of_a_predicted_box_move_as_its_jacobian_says(catalogue):
    camera, rng = aimed_camera((3, -10, 9), (0, 15), 640, 60), np.random.default_rng(0)
    optics, solids = optics_of(camera.position_m, camera.rotation, camera.lens), catalogue.solids
    for shape, size_m in enumerate(catalogue.sizes_m):
        motion = rng.uniform((-5, 15, -3, 0, 0, -0.5), (5, 30, 3, 0, 0, 0.5))
        state, jacobian = np.r_[motion, size_m * rng.uniform(0.9, 1.1, 3)], np.empty((4, 6))
        edges = np.array(shape_bounds(optics, camera.ground, solids, shape, state, jacobian))
        for column, step in enumerate(1e-6 * np.eye(STATE_SIZE)[list(VARIABLES)]):
            moved = shape_bounds(optics, camera.ground, solids, shape, state + step, jacobian[:0])
            assert jacobian[:, column] == pytest.approx((moved - edges) / 1e-6, abs=0.01)


def test_overlays_and_mot_boxes_stand_on_the_slope(tmp_path, catalogue):
    """At x = 6 the ramp is 1.6 m high, which is 30 pixels."""
    ramp = HILL._replace(grid_m=1 + 0.1 * CELLS_M[..., 0])
    site, car = straight_road([], 1).site.on(ramp, "a ramp"), eastbound(span_s=(3.2, 3.4))
    car, camera = replace(car, body=replace(car.body, shape="box")), site.cameras[0].camera
    tilt = Rotation.from_rotvec([0, -np.arctan(0.1), 0])
    corners_m = [(x, y, z) for x in (-2.2, 2.2) for y in (-0.9, 0.9) for z in (0, 1.5)]
    pixels = camera.project(tilt.apply(corners_m) + np.array([6, -1.8, 1.6]))
    low_px, high_px = pixels.min(axis=0), pixels.max(axis=0)

    black = Frame.from_bgr(3.2, np.zeros((camera.height, camera.width, 3), np.uint8))
    (drawn,) = overlaid([black], site.cameras[0], (), catalogue, [car])
    assert np.flatnonzero((drawn.luma > 40).any(axis=1))[-1] == pytest.approx(high_px[1], abs=1.5)
    write_result(tmp_path, site, catalogue, [car])
    assert (
        main(["export", str(tmp_path), "--format", "mot", "--rate", "10", "--out", str(tmp_path / "mot")])
        == 0
    )
    box = np.loadtxt(tmp_path / "mot" / "south.txt", delimiter=",")[0, 2:6]
    assert box == pytest.approx([*low_px + 1.5, *high_px - low_px], abs=0.5)


class Still:
    """A recording of one picture: a mottled road on the ground, as a camera sees it."""

    first_s, last_s = 0.0, 10.0

    def __init__(self, camera, ground, seed):
        texture = cv2.GaussianBlur(np.random.default_rng(seed).normal(128, 200, (400, 400)), (0, 0), 2)
        pixels = np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)))
        places_m = np.nan_to_num(replace(camera, ground=ground).on_ground(pixels)).reshape(pixels.shape)
        grey = cv2.remap(texture, (places_m * 5 + 200).astype(np.float32), None, cv2.INTER_LINEAR)
        self.frame = Frame.from_bgr(0.0, np.dstack([grey.clip(0, 255).astype(np.uint8)] * 3))

    def frames_near(self, times_s):
        return (self.frame for _ in times_s)


def test_two_cameras_find_a_slope_and_leave_a_flat_road_flat():
    cameras = [aimed_camera(place_m, (0, 15), 480, 60) for place_m in ((20, -15, 16), (-25, 40, 15))]
    region_m = np.array([(-12.0, 3), (12, 3), (12, 32), (-12, 32)])
    site = Site("", tuple(SiteCamera("", camera) for camera in cameras), region_m)
    on_hill = [Still(camera, HILL, 0) for camera in cameras]
    ground = with_estimated_ground(site, on_hill).ground
    assert ground.heights_m(PLACES_M) == pytest.approx(hill_m(PLACES_M), abs=0.04)
    assert with_estimated_ground(site, [Still(camera, FLAT, 0) for camera in cameras]) is site
    assert with_estimated_ground(site, [on_hill[0], Still(cameras[1], HILL, 1)]) is site
    assert with_estimated_ground(site.on(FLAT, "the site file"), on_hill).ground.flat
