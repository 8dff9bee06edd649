"""The silhouette likelihood of Matteucci et al. (2013), fused over cameras as by Romanoni et al. (2015).

For a blob B, and the visible part M of the projected model, a camera's likelihood is 1 - e:

    e = (lambda_1 |B - M| + lambda_2 |M - B|) / |B|

The cameras' likelihoods are averaged, each weighted by the share of the model that it can see.
"""

import math

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.exchange import HEADING, SPEED, X, Y
from vtrack.geometry.shapes import Solids
from vtrack.geometry.silhouette import BOTTOM, EDGES, TOP, U, V, new_silhouette, project
from vtrack.methods.common.camera_blob import BLOB, UNSEEN, BlobStep

# The weights of the blob that the model misses, and of the model that the blob does not fill.
_LAMBDA_1 = _LAMBDA_2 = 0.5
# A row's running counts of blob and of unseen pixels share one number.
_PACKED = np.zeros(3, np.int64)
_PACKED[BLOB], _PACKED[UNSEEN] = 1, 1 << 32


def likelihoods(step: BlobStep, solids: Solids, shapes: Integers, states: Floats) -> Floats:
    """The likelihoods (n) of `states` (n, STATE_SIZE) of one-part shapes. All are 0 without a blob."""
    weighted, weights = np.zeros(len(states)), np.full(len(states), 1e-9)
    for blob in step.camera_blobs:
        prefix = np.zeros((blob.label_map.shape[0], blob.label_map.shape[1] + 1), np.int64)
        np.cumsum(_PACKED[blob.label_map], axis=1, out=prefix[:, 1:])
        _add_camera(
            prefix,
            blob.view.projection,
            blob.view.delay_s,
            blob.area,
            solids,
            shapes,
            states,
            weighted,
            weights,
        )
    return weighted / weights


@compiled
def _add_camera(
    prefix: Integers,
    projection: Floats,
    delay_s: float,
    blob_area: int,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    weighted: Floats,
    weights: Floats,
) -> None:
    """Add one camera's weighted likelihoods and weights to `weighted` (n) and `weights` (n).

    `prefix` (rows, columns + 1) holds the packed running counts, and `projection` (3, 4) maps into that
    view.
    """
    silhouette, state = new_silhouette(len(prefix)), np.empty(states.shape[1])
    corners, extent, spans = silhouette.corners[0], silhouette.extents[0], silhouette.spans[0]
    for i in range(len(states)):
        for k in range(len(state)):
            state[k] = states[i, k]
        if delay_s:
            state[X] += delay_s * state[SPEED] * math.cos(state[HEADING])
            state[Y] += delay_s * state[SPEED] * math.sin(state[HEADING])
        project(silhouette, projection, solids, shapes[i], state, 0.0, prefix.shape[1] - 1)
        packed = in_view = 0
        for row in range(np.uint32(extent[TOP]), np.uint32(extent[BOTTOM])):
            left, right = np.uint32(spans[0, row]), np.uint32(max(spans[0, row], spans[1, row]))
            packed += prefix[row, right] - prefix[row, left]
            in_view += int(np.int64(right) - np.int64(left))
        model_area = 0.0
        for k in range(extent[EDGES]):
            model_area += (corners[k, U] * corners[k + 1, V] - corners[k + 1, U] * corners[k, V]) / 2
        # What reaches beyond the view is taken to be as visible as the rest.
        overlap, ratio = packed & 0xFFFFFFFF, 1 - (packed >> 32) / max(in_view, 1)
        error = _LAMBDA_1 * (blob_area - overlap) + _LAMBDA_2 * max(ratio * abs(model_area) - overlap, 0.0)
        weighted[i] += ratio * max(1 - error / blob_area, 0.0)
        weights[i] += ratio
