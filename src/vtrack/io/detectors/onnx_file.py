"""An ONNX file, loaded as a Network."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.console import console
from vtrack.core.errors import InputError
from vtrack.io.detectors.class_names import class_names, road_user_kinds
from vtrack.io.detectors.focus import fuse_focus
from vtrack.io.detectors.protobuf import model_in, values_of
from vtrack.io.detectors.recognition import FAMILIES, LayoutError, Probe, Reading, reading_of
from vtrack.io.detectors.session import SIZE_INPUT, Session
from vtrack.perception.detection.inference import PADDING_LEVEL, DecodedNetwork
from vtrack.perception.detection.layouts import Layout

if TYPE_CHECKING:
    import onnx

_MAX_BYTES = 2_000_000_000  # protobuf's own limit
_FREE_SIDE_PX, _MAX_SIDE_PX = 640, 4096
_OTHER_SIZE_PX = (224, 160)
_ROUNDING = 1e-4
_REARRANGING = {"Constant", "Identity", "Cast", "Slice", "Concat", "Reshape", "Transpose", "Unsqueeze"}
_EXPORT = "Export a YOLOX, YOLOv8, YOLO11, YOLO26, RT-DETR, D-FINE or DETR model to ONNX"


def load_network(path: Path) -> DecodedNetwork:
    """Anything that keeps the file from being used is an InputError."""
    return network_of(read_model(path), path)


def read_model(path: Path) -> onnx.ModelProto:
    """Weights that the export left in a second file are read in."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the 'detector' parameter.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: is larger than {_MAX_BYTES / 1e9:g} GB. Choose a smaller model.")
    try:
        return model_in(path)
    except Exception as error:  # the errors of protobuf and onnx share no narrower base
        raise InputError(
            f"{path}: cannot be run, as it is not a whole ONNX file ({_reason(error)}). "
            f"{_EXPORT}, or copy or download it again."
        ) from None


def network_of(model: onnx.ModelProto, path: Path) -> DecodedNetwork:
    """`path` names the model in messages."""
    if (task := _metadata(model).get("task", "detect")) not in ("detect", "segment"):
        raise InputError(f"{path}: is for the task {task[:40]!r}. Use a model for detection or segmentation.")
    try:
        width, height = _input_px(model)
        session = Session(model.SerializeToString())
        probe = _probe(model, session, width, height)
    except Exception as error:  # nor do those of onnxruntime
        raise InputError(
            f"{path}: cannot be run on a colour picture ({_reason(error)}). {_EXPORT}."
        ) from None
    try:
        reading = reading_of(probe)
        layout = _with_stated_levels(reading.layout, probe.metadata)
    except LayoutError as error:
        raise InputError(
            f"{path}: {error}. {_EXPORT}, or state its layout with 'vtrack models add FILE --layout NAME', "
            f"where NAME is one of {', '.join(FAMILIES)}."
        ) from None
    if not (kinds := road_user_kinds(class_names(probe.metadata.get("names", "")), reading.class_count)):
        raise InputError(
            f"{path}: none of its classes is known as a road user. Use a model with COCO's classes, or name "
            "them in order, as in 'vtrack models add FILE --names car,van,bus'."
        )
    resizable = _resizable_session(model, session, reading, probe) if layout.any_size else None
    if session.gpu:
        console.print(f"Note: the detector runs on a GPU ({session.gpu}), which is untested.", style="yellow")
    return DecodedNetwork(
        forward=partial((resizable or session).run, reading.outputs),
        layout=layout,
        kinds=kinds,
        input_px=(width, height),
        resizable=resizable is not None,
    )


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[-160:] or type(error).__name__


def _metadata(model: onnx.ModelProto) -> dict[str, str]:
    return {entry.key: entry.value for entry in model.metadata_props}


def _picture_axes(model: onnx.ModelProto) -> list[onnx.TensorShapeProto.Dimension]:
    # Old exports list their weights among the inputs.
    others = {SIZE_INPUT, *(weights.name for weights in model.graph.initializer)}
    inputs = (given.type.tensor_type.shape.dim for given in model.graph.input if given.name not in others)
    if (axes := next((axes for axes in inputs if len(axes) == 4), None)) is None:
        raise ValueError("it has no input of the shape (1, 3, height, width)")
    return list(axes)


def _input_px(model: onnx.ModelProto) -> tuple[int, int]:
    """Width and height. A model with symbolic sides may state those that it was trained for."""
    try:
        stated_height, stated_width = map(int, json.loads(_metadata(model)["imgsz"]))
    except (KeyError, ValueError, TypeError):
        stated_height = stated_width = _FREE_SIDE_PX
    _, _, height, width = (max(axis.dim_value, 0) for axis in _picture_axes(model))
    width, height = width or stated_width, height or stated_height
    if max(width, height) > _MAX_SIDE_PX:
        raise ValueError(f"its input is larger than {_MAX_SIDE_PX} pixels")
    return width, height


def _test_batch(width: int, height: int) -> Floats:
    """Levels of 0 to 1 overflow in no network, whatever scale it expects."""
    return np.random.default_rng(0).random((1, 3, height, width), np.float32)


def _probe(model: onnx.ModelProto, session: Session, width: int, height: int) -> Probe:
    outputs = session.run(session.outputs, _test_batch(width, height))
    if not outputs or not all(output.size for output in outputs):
        raise ValueError("its output is empty")
    stem_channels, grey_response = _stem(model.graph)
    return Probe(
        width=width,
        height=height,
        outputs=dict(zip(session.outputs, outputs, strict=True)),
        takes_size=session.takes_size,
        metadata=_metadata(model),
        operators=frozenset(node.op_type for node in model.graph.node),
        weight_shapes={weights.name: tuple(weights.dims) for weights in model.graph.initializer},
        stem_channels=stem_channels,
        grey_response=grey_response,
    )


def _stem(graph: onnx.GraphProto) -> tuple[int | None, float | None]:
    """Probe.stem_channels and Probe.grey_response."""
    stored = {weights.name: weights for weights in graph.initializer}
    takes_levels = True
    for node in graph.node:
        if node.op_type == "Conv" and node.input[1] in stored:
            kernels = values_of(stored[node.input[1]]).astype(float)
            # Without a bias, the batch normalisation has not been folded into this layer.
            if not (takes_levels and node.input[-1] in stored and len(node.input) == 3):
                return kernels.shape[1], None
            biases = values_of(stored[node.input[2]])
            responses = PADDING_LEVEL * kernels.reshape(len(kernels), -1).sum(axis=1) + biases
            return kernels.shape[1], float(abs(responses).max())
        takes_levels &= node.op_type in _REARRANGING
    return None, None


def _with_stated_levels(layout: Layout, metadata: Mapping[str, str]) -> Layout:
    """A model that states its layout may also state how its input is normalised."""
    if not metadata.keys() >= {"layout", "mean", "std"}:
        return layout
    try:
        mean, scale = np.array([json.loads(metadata[key]) for key in ("mean", "std")], float).reshape(2, 3)
        if np.isfinite(mean + scale).all() and (scale > 0).all():
            return replace(layout, mean=tuple(mean), scale=tuple(scale))
    except (ValueError, TypeError):
        pass
    raise LayoutError("its 'mean' and 'std' metadata are not lists of three levels")


def _resizable_session(
    model: onnx.ModelProto, session: Session, reading: Reading, probe: Probe
) -> Session | None:
    """A session that takes any size. There is none where the export holds sizes or grids as constants."""
    batch = _test_batch(*_OTHER_SIZE_PX)
    try:
        if any(axis.dim_value > 0 for axis in _picture_axes(model)[2:]):
            session = _fused_session(model, probe) or Session(_with_symbolic_sides(model).SerializeToString())
        outputs = session.run(reading.outputs, batch)
        predictions = reading.layout.decode(outputs, *_OTHER_SIZE_PX)
    except Exception:
        return None
    # A grid that was made for the original size puts boxes outside this picture.
    centres = (predictions.boxes[:, :2] + predictions.boxes[:, 2:]) / 2
    return session if (centres < _OTHER_SIZE_PX).all(axis=1).sum() >= 0.7 * len(centres) else None


def _fused_session(model: onnx.ModelProto, probe: Probe) -> Session | None:
    """With symbolic sides and a fused first layer, if the model has one and its outputs stay the same."""
    fused = _with_symbolic_sides(model)
    if not fuse_focus(fused.graph):
        return None
    try:
        session = Session(fused.SerializeToString())
        outputs = session.run(list(probe.outputs), _test_batch(probe.width, probe.height))
        same = all(
            np.allclose(*pair, _ROUNDING, _ROUNDING)
            for pair in zip(outputs, probe.outputs.values(), strict=True)
        )
    except Exception:
        return None
    return session if same else None


def _with_symbolic_sides(original: onnx.ModelProto) -> onnx.ModelProto:
    model = type(original)()
    model.CopyFrom(original)
    _, _, height, width = _picture_axes(model)
    height.dim_param, width.dim_param = "height", "width"
    del model.graph.value_info[:]
    for output in model.graph.output:
        output.type.tensor_type.ClearField("shape")
    return model
