"""The trackers to choose from. Each has a folder, whose `METHOD` is all that the rest knows of it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from vtrack.methods.interface import Method


def method_named(name: str) -> Method:
    """One of `parameters.METHODS`. Only the chosen one is imported."""
    method: Method = import_module(f"{__name__}.{name.replace('-', '_')}").METHOD
    return method
