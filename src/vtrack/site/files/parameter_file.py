"""Checked Parameters from a YAML file or from plain values, whatever fields they declare."""

import math
from collections.abc import Mapping
from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any

from vtrack.core.detector_names import AUTO, NONE, is_model_name
from vtrack.core.errors import InputError
from vtrack.core.parameters import Parameters
from vtrack.site.files.document import Entry, read_document
from vtrack.site.files.text import quoted, suggestion

DECLARED: dict[str, Field[Any]] = {declared.name: declared for declared in fields(Parameters)}

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def kind_of(declared: Field[Any]) -> type:
    """bool, int, float or str."""
    return next(kind for kind in _KIND_NAMES if declared.type in (kind, kind.__name__))


def load_parameters(path: Path) -> Parameters:
    """The defaults, changed by a file of `name: value` lines. Paths are relative to the file."""
    entries = read_document(path).mapping(optional=DECLARED)
    return Parameters(**{name: _value(DECLARED[name], entry) for name, entry in entries.items()})


def _value(declared: Field[Any], entry: Entry) -> Any:
    kind, limits = kind_of(declared), declared.metadata["limits"] or (-math.inf, math.inf)
    if kind is bool:
        return entry.flag()
    if declared.metadata["choices"] and entry.text():
        return entry.choice(declared.metadata["choices"])
    if declared.name == "detector" and _names_no_file(entry):
        return entry.text()
    if kind is str:
        is_path = declared.metadata["unit"] == "path" and entry.text()
        return str(entry.existing_file()) if is_path else entry.text()
    return entry.integer(limits) if kind is int else entry.number(limits)


def _names_no_file(entry: Entry) -> bool:
    """Whether the detector is given by a keyword or by a model's name."""
    text = entry.text()
    if not is_model_name(text):
        return False
    return text.lower() in (AUTO, NONE) or not (entry.file.parent / text.partition("/")[0]).exists()


def with_values(parameters: Parameters, values: Mapping[str, Any], source: str) -> Parameters:
    """`parameters` changed by `values`, whose names, types and ranges are checked. Errors name `source`."""
    checked: dict[str, Any] = {}
    for name, value in values.items():
        if name not in DECLARED:
            raise InputError(f"{source}: unknown parameter {quoted(name)}. {suggestion(name, DECLARED)}")
        kind, limits = kind_of(DECLARED[name]), DECLARED[name].metadata["limits"]
        if kind is float and type(value) is int:
            value = float(value)
        if DECLARED[name].metadata["unit"] == "path" and isinstance(value, Path):
            value = str(value.absolute())  # so that it is never taken for a model's name
        is_right_kind = type(value) is kind
        if not is_right_kind or (kind is float and not math.isfinite(value)):
            raise InputError(f"{source}: {name} is {value!r}. Give {_KIND_NAMES[kind]}.")
        if limits and not limits[0] <= value <= limits[1]:
            raise InputError(f"{source}: {name} is {value}. Give {limits[0]:.10g} to {limits[1]:.10g}.")
        if (choices := DECLARED[name].metadata["choices"]) and value and value not in choices:
            raise InputError(f"{source}: there is no {name} {quoted(value)}. {suggestion(value, choices)}")
        checked[name] = value
    return replace(parameters, **checked)
