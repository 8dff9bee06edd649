"""Reading an ONNX file's messages.

Importing the package `onnx` takes most of a second, for number types that a usual model does not have. So
only its module of message classes is loaded, and the package is left to the files that need it.
"""

from __future__ import annotations

import functools
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from vtrack.core.arrays import Floats

if TYPE_CHECKING:
    import onnx

_MESSAGES = "onnx.onnx_ml_pb2"
_EXTERNAL_DATA_KEY = b"\x0a\x08location"  # as it is encoded in a tensor whose values are in another file


def model_in(path: Path) -> onnx.ModelProto:
    """Weights that the export left in a second file are read in."""
    encoded = path.read_bytes()
    if _EXTERNAL_DATA_KEY in encoded:
        import onnx

        return onnx.load(str(path), format="protobuf")
    model: onnx.ModelProto = _messages().ModelProto.FromString(encoded)
    return model


def values_of(tensor: onnx.TensorProto) -> Floats:
    if tensor.data_type == tensor.FLOAT and tensor.raw_data:
        return np.frombuffer(tensor.raw_data, "<f4").reshape(tensor.dims)
    from onnx import numpy_helper

    return numpy_helper.to_array(tensor)


@functools.cache
def _messages() -> ModuleType:
    package = None if "onnx" in sys.modules else importlib.util.find_spec("onnx")
    spec = package and importlib.machinery.PathFinder.find_spec(_MESSAGES, package.submodule_search_locations)
    if not spec or not spec.loader:
        return importlib.import_module("onnx")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
