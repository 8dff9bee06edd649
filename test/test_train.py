"""`vtrack train`: its sources, its refusals, and that the models it writes find vehicles."""

import json
import math
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.core.exchange import Body, Frame, Transit
from vtrack.core.parameters import Parameters
from vtrack.geometry.picture_boxes import overlaps
from vtrack.io.result_writer import PARKED_COLUMNS, ResultWriter
from vtrack.io.setup import load_setup
from vtrack.methods.training.placed import placed_labels
from vtrack.methods.viewpoint_ekf.detections import Detections
from vtrack.methods.viewpoint_ekf.detector import ViewpointDetector
from vtrack.pipeline import track
from vtrack.site.files.loader import load_site
from vtrack.site.model import SiteCamera
from vtrack.tools.simulation.actors import drive
from vtrack.tools.simulation.renderer import recordings
from vtrack.tools.simulation.roadside_views import roadside_views
from vtrack.tools.simulation.straight_road import EASTBOUND, straight_road
from vtrack.tools.simulation.survey_folder import write_survey
from vtrack.tools.training_data.sources import read_source

METHOD = ["--method", "viewpoint-ekf"]
CAR = drive("car", EASTBOUND, [(0, 29), (2.2, 51)], paint_bgr=(220, 220, 220))
SCENE = straight_road([CAR], 2.2, width=320)
VOC_OBJECT = (
    "<object><name>{}</name><pose>{}</pose><truncated>{}</truncated><difficult>0</difficult>"
    "<bndbox><xmin>{}</xmin><ymin>{}</ymin><xmax>{}</xmax><ymax>{}</ymax></bndbox></object>"
)


@pytest.fixture(scope="module")
def recording():
    return recordings(SCENE)[0]


@pytest.fixture(scope="module")
def frames(recording):
    """Pictures of the car, each with its box."""
    found = []
    for time_s in np.linspace(0.5, 1.5, 8):
        pose = CAR.states_at([time_s])[:, :3]
        (label,) = placed_labels(SCENE.site.cameras[0].camera, ["car"], pose, CAR.size_m[None]).values()
        found.append((recording.picture(time_s), np.rint(label.box_px).astype(int)))
    return found


@pytest.fixture(scope="module")
def result(tmp_path_factory, catalogue):
    """As if the car had been tracked without error, slowly enough to be in many frames."""
    folder, car = (
        tmp_path_factory.mktemp("site"),
        drive("car", EASTBOUND, [(0, 33), (6, 42)], (220, 220, 220)),
    )
    scene = replace(straight_road([car], 6, width=320), rate_hz=5)
    write_survey(scene, folder)
    writer = ResultWriter(folder / "result", load_site(folder / "site.yaml"), catalogue, Parameters())
    body, states = (
        Body("car", "saloon", dict.fromkeys(catalogue.classes, 0.0), car.size_m, np.zeros(3)),
        car.states,
    )
    zeros = np.zeros((len(states), 2))
    writer.add(Transit(1, body, car.times_s, states[:, :2], zeros, *states.T[2:], zeros[:, 0], "", "", ()))
    writer.close(True)
    return folder / "result"


def save(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), picture)


def write_crops(folder, frames, vehicles="vehicles/Right"):
    rng = np.random.default_rng(0)
    for k, (picture, (left, top, right, bottom)) in enumerate(frames):
        save(folder / vehicles / f"{k}.png", cv2.resize(picture[top:bottom, left:right], (64, 64)))
        for n, (x, y) in enumerate(rng.integers((0, 0), (280, 160), (12, 2))):
            if not (left - 30 < x < right - 10 and top - 15 < y < bottom - 5):
                save(
                    folder / "non-vehicles" / f"{k}_{n}.png",
                    cv2.resize(picture[y : y + 20, x : x + 40], (64, 64)),
                )


def write_voc(folder, frames):
    (folder / "Annotations").mkdir(parents=True)
    for k, (picture, box) in enumerate(frames):
        save(folder / "JPEGImages" / f"{k}.jpg", picture)
        entry = VOC_OBJECT.format("car", "Right", 0, *box)
        (folder / "Annotations" / f"{k}.xml").write_text(f"<annotation>{entry}</annotation>")


def voc_file(folder, text, encoding="utf-8"):
    save(folder / "a.png", np.zeros((40, 60, 3), np.uint8))
    (folder / "a.xml").write_text(text, encoding)
    return folder


def test_a_parked_vehicle_of_a_result_is_neither_an_example_nor_background(result, tmp_path):
    folder = shutil.copytree(result, tmp_path / "copy")
    (folder / "parked.csv").write_text(f"{','.join(PARKED_COLUMNS)}\n2,car,6,4,0,4.4,1.8,1.5,0,6\n")
    labels = {label.place_m: label for label in next(read_source(folder)).labels}
    assert labels.pop((6, 4)).difficult
    assert [label.difficult for label in labels.values()] == [False]


@pytest.mark.parametrize("kind", ["crops", "voc", "result"])
def test_a_model_from_each_source_tracks_the_car(kind, request, frames, recording, tmp_path, capsys):
    source, model = tmp_path / "source", tmp_path / "model.npz"
    if kind == "result":
        source = request.getfixturevalue("result")
    else:
        {"crops": write_crops, "voc": write_voc}[kind](source, frames)
    assert main(["train", str(source), *METHOD, "--out", str(model)]) == 0
    said = capsys.readouterr().out
    assert "Held-out accuracy" in said
    assert "No detector for the viewpoint frontal, rear" in said

    setup = load_setup(SCENE.site, Parameters(method="viewpoint-ekf", model=str(model), step_s=0.2))
    (transit,) = track(setup, [recording])
    assert np.median(np.hypot(*(transit.positions_m - CAR.states_at(transit.times_s)[:, :2]).T)) < 1


def test_a_zip_gives_the_same_model_as_its_folder(frames, tmp_path):
    write_crops(tmp_path / "crops", frames, "vehicles")
    archive = shutil.make_archive(str(tmp_path / "crops"), "zip", tmp_path, "crops")
    for source, out in ((tmp_path / "crops", "a.npz"), (archive, "b.npz")):
        assert main(["train", str(source), *METHOD, "--out", str(tmp_path / out)]) == 0
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


@pytest.mark.parametrize(
    ("folders", "views_deg", "regions"),
    [
        (["vehicles/Far", "vehicles/Left", "non-vehicles/Left"], [0, 0], ["left", "far", "left"]),
        (["vehicles/Left", "non-vehicles/Left"], [0], ["left", "left"]),
        (["Vehicles/FRONTAL", "Vehicles/left", "Non_Vehicles"], [180, 90], ["", "", ""]),
        (["vehicles", "__MACOSX/vehicles"], [math.nan], [""]),
    ],
)
def test_folders_give_viewpoints_or_regions(tmp_path, folders, views_deg, regions):
    for folder in folders:
        save(tmp_path / folder / "1.PNG", np.zeros((16, 16, 3), np.uint8))
    crops = list(read_source(tmp_path))
    assert [crop.region for crop in crops] == regions
    views_rad = [label.view_rad for crop in crops for label in crop.labels]
    assert np.degrees(views_rad) == pytest.approx(views_deg, nan_ok=True)


def test_gti_is_read_as_rear_views(data):
    crops = list(read_source(data / "real" / "gti" / "gti_subset.zip"))
    assert [label.view_rad for crop in crops for label in crop.labels] == [0] * 1000
    assert {crop.region for crop in crops} == {"far", "left", "middleclose", "right"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_voc_as_people_save_it(tmp_path, encoding):
    objects = [
        ("Motorbike", " left ", 0, "1,5", 1, 20, 30),
        ("bus", "", "True", 1, 1, 9, 9),
        ("dog", *[0] * 6),
    ]
    text = "".join(VOC_OBJECT.format(*values) for values in objects)
    (picture,) = read_source(
        voc_file(tmp_path, f"<annotation><folder>Straße</folder>{text}</annotation>", encoding)
    )
    first, second = picture.labels
    assert (first.box_px, first.vehicle_class, first.view_rad) == (
        (0.5, 0, 20, 30),
        "motorcycle",
        math.pi / 2,
    )
    assert (first.difficult, second.difficult, math.isnan(second.view_rad)) == (False, True, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<object>", "line 1: cannot be read as XML"),
        (
            VOC_OBJECT.format("car", "Lefft", 0, 1, 1, 9, 9),
            "object 1: 'lefft' is no pose. Did you mean 'left'",
        ),
        (VOC_OBJECT.format("car", "Left", 0, 1, "", 9, 9), "object 1: lacks <bndbox/ymin>"),
        (VOC_OBJECT.format("car", "Left", 0, 9, 1, 1, 9), "object 1: its box is empty"),
        (VOC_OBJECT.format("car", "Left", 0, 70, 1, 90, 9), "outside its picture"),
        ("<size><width>120</width><height>80</height></size>", "is for 120x80 pixels"),
        ("<!ENTITY a 'b'>", "declares XML entities"),
    ],
)
def test_bad_annotations_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"a\.xml.*{message}"):
        list(read_source(voc_file(tmp_path, f"<annotation>{content}</annotation>")))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"completed": False}, "was stopped"), ({"inputs": [{"role": "site", "path": "gone.yaml"}]}, "is gone")],
)
def test_an_unusable_result_is_refused(result, tmp_path, change, message):
    record = shutil.copytree(result, tmp_path / "copy") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=message):
        read_source(record.parent)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either sources or --simulated"),
        (["few", "--simulated"], "either sources or --simulated"),
        (["few", "--kernel", "rbf"], "are linear"),
        (["few", "--out", "few/vehicles/Right/0.png"], "is there already"),
        (["few", "--out", "nowhere/model.npz"], "its folder is missing"),
        (["absent"], "absent: cannot be read"),
        (["few/vehicles/Right/0.png"], "neither a folder nor"),
        (["few/vehicles/Right"], "holds no examples"),
        (["few"], "too few vehicles to train on: 4 are usable"),
        (["few/vehicles", "few/vehicles"], "too little background"),
    ],
)
def test_the_command_refuses(frames, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_crops(tmp_path / "few", frames[:4])
    assert main(["train", *METHOD, "--out", "model.npz", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "model.npz").exists()


def test_simulated_pictures_show_their_labels_to_the_built_in_model():
    picture = next(roadside_views(seed=7))
    site = replace(SCENE.site, cameras=(SiteCamera("any", picture.camera),), region_m=None)
    detector = ViewpointDetector(load_setup(site, Parameters(method="viewpoint-ekf")), site.cameras[0])
    found = Detections.from_flat(detector.process(Frame.from_bgr(0, picture.bgr)).features)
    boxes = np.array([label.box_px for label in picture.labels if not label.difficult])
    assert len(boxes) >= 5
    assert (overlaps(boxes, found.boxes_px).max(axis=1) > 0.5).mean() >= 0.7
