"""The first layer of YOLOX as one convolution, which saves a tenth of YOLOX-Nano's time.

That layer, called Focus, folds each 2 x 2 pixels into channels and convolves those. A kernel of twice the
size with a stride of 2 gives the same sums from the picture itself.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vtrack.io.detectors.protobuf import values_of

if TYPE_CHECKING:
    import onnx

_OFFSETS = ((0, 0), (1, 0), (0, 1), (1, 1))  # row and column of the pixel in each three channels
_FOLDING = {"Constant", "Slice", "Concat"}
_PLAIN = {"kernel_shape": [3, 3], "pads": [1, 1, 1, 1], "strides": [1, 1], "dilations": [1, 1]}
_FUSED = {"kernel_shape": [6, 6], "pads": [2, 2, 2, 2], "strides": [2, 2], "dilations": [1, 1]}


def fuse_focus(graph: onnx.GraphProto) -> bool:
    """Change a graph that seems to begin with that layer, and say so. The caller must compare the outputs."""
    index = next((k for k, node in enumerate(graph.node) if node.op_type not in _FOLDING), 0)
    if not index or (stem := graph.node[index]).op_type != "Conv" or len(graph.input) != 1:
        return False
    weights = next((each for each in graph.initializer if each.name == stem.input[1]), None)
    stated = {each.name: list(each.ints) for each in stem.attribute if each.name in _PLAIN}
    if weights is None or list(weights.dims[1:]) != [12, 3, 3] or not weights.raw_data or stated != _PLAIN:
        return False
    folded = values_of(weights)
    kernels = np.zeros((len(folded), 3, 6, 6), folded.dtype)
    for channels, (row, column) in zip(np.split(folded, len(_OFFSETS), axis=1), _OFFSETS, strict=True):
        kernels[:, :, row::2, column::2] = channels
    weights.dims[:], weights.raw_data = kernels.shape, kernels.tobytes()
    for each in stem.attribute:
        if each.name in _FUSED:
            each.ints[:] = _FUSED[each.name]
    stem.input[0] = graph.input[0].name
    for k in reversed(range(index)):
        if graph.node[k].op_type != "Constant":
            del graph.node[k]
    return True
