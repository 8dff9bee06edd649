"""`vtrack init` and `vtrack check`, the schema, and edits that keep a file's comments."""

import json
import re
from pathlib import Path

import cv2
import jsonschema
import numpy as np
import pytest
import yaml
from site_files import SITE, encode, numbered, write_site

from vtrack.cli.main import main
from vtrack.core.errors import InputError
from vtrack.site.files.camera_entry import CAMERA_KEYS
from vtrack.site.files.draft import SITE_KEYS, read_draft
from vtrack.site.files.editing import SiteText
from vtrack.site.files.loader import load_site
from vtrack.site.files.plan import placement
from vtrack.site.files.saving import save

RECTANGLE = "u_px,v_px,x_m,y_m\n{},-4,14\n{},4,14\n{},4,26\n{},-4,26\n"


@pytest.fixture
def schema(capsys):
    assert main(["check", "--schema"]) == 0
    return json.loads(capsys.readouterr().out)


def as_json(text):
    return json.loads(json.dumps(yaml.safe_load(text), default=str))


def test_from_a_bare_video_to_a_checked_site(tmp_path, capsys, schema):
    true = load_site(write_site(tmp_path)).cameras[0].camera
    video = encode(tmp_path / "01 Süd: #1.mp4", map(numbered, range(20)))
    site = tmp_path / "new" / "site.yaml"
    assert main(["init", str(video), "--out", str(site)]) == 0
    jsonschema.validate(as_json(site.read_text(encoding="utf-8")), schema)
    assert main(["check", str(site)]) == 2
    said = capsys.readouterr().err
    assert "not calibrated yet" in said and f"run: vtrack calibrate {site}" in said

    pixels = true.project(np.array([[-4, 14, 0], [4, 14, 0], [4, 26, 0], [-4, 26, 0]]))
    (site.parent / "corners.csv").write_text(RECTANGLE.format(*(f"{u},{v}" for u, v in pixels)))
    with site.open("a") as file:
        file.write("    landmarks: corners.csv\ngates: [{name: $far, line: [[-5, 900], [5, 900]]}]\n")
    assert main(["check", str(site), "--out", str(tmp_path / "check.png"), "--decode"]) == 0
    said = capsys.readouterr().out
    assert "Camera 01 Süd: #1\n  video      64x48, 10 frames a second, 0.00 to 1.90 s" in said
    assert float(re.search(r"pose +([\d.]+) m above", said)[1]) == pytest.approx(10, abs=0.7)
    assert re.search(r"field of view \d+ x \d+ degrees.*\n  landmarks  4; residual 0\.\d+ px", said)
    assert "Warning: gate '$far' is mostly where no camera sees" in said
    assert cv2.imread(str(tmp_path / "check.png")).std() > 20


def test_a_given_rate_is_of_the_pictures_or_else_of_the_videos(tmp_path):
    video, stills = encode(tmp_path / "video.mp4", [numbered(0)]), tmp_path / "stills"
    stills.mkdir()
    cv2.imwrite(str(stills / "1.png"), np.zeros((48, 64), np.uint8))
    for sources, rates_hz in (([video], [12.5]), ([video, stills], [None, 12.5])):
        site = tmp_path / f"{len(sources)}.yaml"
        assert main(["init", *map(str, sources), "--rate", "12,5", "--out", str(site)]) == 0
        assert [camera.footage.rate_hz for camera in read_draft(site).cameras] == rates_hz


def test_init_keeps_what_is_there_and_names_cameras_apart(tmp_path, capsys):
    for folder in ("north", "south"):
        (tmp_path / folder).mkdir()
        encode(tmp_path / folder / "video.mp4", [numbered(0)])
    arguments = ["init", *map(str, sorted(tmp_path.glob("*/*.mp4"))), "--out", str(tmp_path / "site.yaml")]
    assert main(arguments) == 0
    assert [camera.name for camera in read_draft(tmp_path / "site.yaml").cameras] == ["north", "south"]
    assert main(arguments) == 2
    assert "is there already" in capsys.readouterr().err


def test_check_refuses_a_missing_video(tmp_path, capsys):
    assert main(["check", str(write_site(tmp_path))]) == 2
    assert "pole.mp4: cannot be read as video" in capsys.readouterr().err


def test_check_refuses_a_region_that_no_camera_sees(tmp_path, capsys):
    encode(tmp_path / "pole.mp4", [numbered(0)])
    site = write_site(tmp_path, "[[-5, 5], [5, 5], [5, 30], [-5, 30]]", "[[-5, -50], [5, -50], [0, -30]]")
    assert main(["check", str(site)]) == 2
    assert "no camera sees a car" in capsys.readouterr().err


def test_the_schema_and_the_manual_have_the_keys_that_are_read(schema):
    manual = (Path(__file__).parents[1] / "docs" / "site.md").read_text(encoding="utf-8")
    assert set(schema["properties"]) == {*SITE_KEYS, "cameras"}
    assert set(schema["$defs"]["camera"]["properties"]) == {*CAMERA_KEYS, "name"}
    assert [key for key in (*SITE_KEYS, *CAMERA_KEYS) if f"`{key}`" not in manual] == []
    for text in (SITE, re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]):
        jsonschema.validate(as_json(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(as_json(SITE.replace("position", "positon")), schema)


def test_occluders_join_the_mask(tmp_path):
    path = write_site(tmp_path, "start: 0.5", "occluders: [[[10, 0], [12, 0], [12, 47], [10, 47]]]")
    assert np.flatnonzero(load_site(path).cameras[0].mask.any(axis=0)).tolist() == [10, 11, 12]


def test_a_world_file_in_utm_places_the_plan_in_true_metres(tmp_path):
    (tmp_path / "plan.pgw").write_text("0,5\n0\n0\n-0,5\n499950\n5000050\n")
    plan = tmp_path / "plan.png"
    with pytest.raises(InputError, match=r"plan\.pgw: .*Add 'crs'"):
        placement(plan, (200, 200), None, None)
    placed = placement(plan, (200, 200), "EPSG:32632", None)
    assert placed.origin_deg == pytest.approx((45.153477, 9))
    # On its central meridian UTM draws everything 0.04% too small.
    assert placed.to_site @ (200, 0, 1) == pytest.approx((50.02, 50.02), abs=0.03)


COMMENTED = """\
# head
name: no  # beside a value
gates:  # beside a key
  # above an item
  - name: "a # b"  # in an item
    line: [[0, 0], [1, 1]]

# above cameras
cameras:
- position: [0, 0, 10]  # first after the dash
  name: one
  video: &film one.mp4
  orientation:
  - 1  # x
  - 0

  # between cameras
- {name: two, position: [1, 2, 3], video: *film}
# tail"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_any_run_of_edits_keeps_every_comment_and_other_value(tmp_path, line_end):
    path = tmp_path / "site.yaml"
    choices = {
        None: {"gates": [{"name": "01", "line": [[1, 2], [3, 4]]}], "region": [[0, 0], [5, 0], [0, 5]]},
        0: {"position": [4, 5, 6], "orientation": [0, 0, 0, 1], "landmarks": "süd: a.csv"},
        1: {"position": [7, 8, 9], "occluders": [[[1, 2], [3, 4], [5, 6]]], "start": 0.25},
    }
    random = np.random.default_rng(len(line_end))
    for _ in range(12):
        path.write_bytes(COMMENTED.replace("\n", line_end).encode())
        text, expected = SiteText(path), yaml.safe_load(COMMENTED)
        for _ in range(6):
            camera = list(choices)[random.integers(3)]
            key = str(random.choice(list(choices[camera])))
            value = choices[camera][key] if random.random() < 0.6 else None
            text.update(camera, {key: value})
            parent = expected if camera is None else expected["cameras"][camera]
            parent.pop(key, None)
            parent.update({} if value is None else {key: value})
        save(path, text.text, text.line_end)
        written = path.read_bytes().decode()
        assert yaml.safe_load(written) == expected, written
        assert re.findall(r"# [a-z ]{1,30}(?=\r?\n|$)", written) == re.findall(r"(?m)# [a-z ]+$", COMMENTED)
        assert written.count("\n") == written.count(line_end)


def test_a_value_that_others_refer_to_is_not_changed_under_them(tmp_path):
    (tmp_path / "site.yaml").write_text(COMMENTED)
    with pytest.raises(InputError, match="others refer to it"):
        SiteText(tmp_path / "site.yaml").update(0, {"video": "other.mp4"})


def test_a_site_file_can_move_to_another_folder(tmp_path):
    text = SiteText(write_site(tmp_path, "gates:", "plan:\n  image: air.png  # mine\ngates:"))
    text.move_to(tmp_path / "later" / "site.yaml")
    save(text.path, text.text)
    draft = read_draft(text.path)
    assert draft.plan.image.resolve() == tmp_path / "air.png"
    assert draft.cameras[0].footage.sources[0].resolve() == tmp_path / "pole.mp4"
