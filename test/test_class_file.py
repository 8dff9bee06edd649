"""The files of vehicle classes and of parameters."""

import re
from pathlib import Path

import pytest

from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters
from vtrack.site.files.classes import load_catalogue
from vtrack.site.files.parameter_file import load_parameters, with_values

MANUAL = (Path(__file__).parents[1] / "docs" / "classes.md").read_text(encoding="utf-8")
TRAM = "shapes:\n" + re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[0]


def catalogue_of(folder, text):
    (folder / "classes.yaml").write_text(text)
    return load_catalogue(Parameters(classes=str(folder / "classes.yaml")))


def test_the_built_in_classes_are_those_of_the_manual():
    classes = load_catalogue(Parameters()).classes
    assert {"motorcycle", "city_car", "car", "van", "light_truck", "truck", "bus"} <= set(classes)
    assert all(f"`{name}`" in MANUAL for name in classes)


def test_the_class_that_the_manual_adds_becomes_a_solid(tmp_path):
    catalogue = catalogue_of(tmp_path, TRAM)
    assert catalogue.classes == ("tram",)
    assert catalogue.shapes[0].size_m.tolist() == [20, 2.4, 3.4]
    assert catalogue.solids.vertices.min(axis=0).tolist() == [-0.5, -0.5, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size_m", "size", "Did you mean 'size_m'"),
        ("[20,", "[20000,", "out of range"),
        ("top_speed_mps: 20", "hinge: 0.1", "needs two parts"),
        ("[0.48, 1, 0.9], [-0.48, 1, 0.9]", "[0, 0, 1]", "is flat"),
        ("shapes:\n", TRAM, "used twice"),
    ],
)
def test_a_mistake_in_a_class_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"classes.yaml, line .*{message}"):
        catalogue_of(tmp_path, TRAM.replace(old, new))


def test_a_parameter_file_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.yaml").write_text(TRAM)
    (tmp_path / "values.yaml").write_text("seed: 7\nstabilise: no\nclasses: mine.yaml\n")
    expected = Parameters(seed=7, stabilise=False, classes=str(tmp_path / "mine.yaml"))
    assert load_parameters(tmp_path / "values.yaml") == expected
    assert with_values(expected, {"classes": tmp_path / "mine.yaml"}, "vtrack.track") == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [({"sed": 1}, "Did you mean 'seed'"), ({"seed": 1.5}, "a whole number"), ({"seed": -1}, "Give 0 to")],
)
def test_a_bad_parameter_value_names_its_source(values, message):
    with pytest.raises(InputError, match=f"the node: .*{message}"):
        with_values(Parameters(), values, "the node")
