"""One run of a detection network: fit the picture, decode the outputs, and suppress duplicates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats, Integers, as_bytes
from vtrack.core.detections import MASK_SIDE, Detections
from vtrack.core.exchange import DETECTED_KINDS
from vtrack.perception.detection.layouts import STRIDES, Layout
from vtrack.perception.detection.network import MIN_SCORE

# From a batch of one picture (1, 3, height, width) to the outputs for it, without their batch axis.
Forward = Callable[[Floats], Sequence[Floats]]

PADDING_LEVEL = 114
_SAME_OBJECT_IOU = 0.45
_PEDESTRIAN = DETECTED_KINDS.index("pedestrian")


@dataclass(frozen=True, kw_only=True)
class DecodedNetwork:
    """A Network, from a forward pass and its layout."""

    forward: Forward
    layout: Layout
    kinds: Mapping[int, int]  # index into DETECTED_KINDS, by the network's class number
    input_px: tuple[int, int]
    resizable: bool

    def __call__(self, picture: Bytes) -> Detections:
        height, width = picture.shape[:2]
        fitted, input_width, input_height = self._fitted(picture)
        outputs = self.forward(self._batch(fitted, input_width, input_height))
        predictions = self.layout.decode(outputs, input_width, input_height)

        class_scores = self._class_scores(predictions.scores)
        rows = np.flatnonzero(class_scores.max(axis=1) > MIN_SCORE)
        fitted_px = np.tile(fitted.shape[1::-1], 2)
        boxes = np.clip(predictions.boxes[rows].astype(float), 0, fitted_px)
        inside = (boxes[:, 2:] - boxes[:, :2] >= 1).all(axis=1)
        rows, boxes = rows[inside], boxes[inside]
        kept = non_maximum_suppression(boxes, class_scores[rows])
        rows, boxes = rows[kept], boxes[kept]

        masks = None
        if predictions.mask_weights is not None and predictions.mask_prototypes is not None:
            shares = boxes / np.tile((input_width, input_height), 2)
            masks = _masks(predictions.mask_weights[rows], predictions.mask_prototypes, shares)
        # Networks count from the corner of the first pixel, vtrack from its centre.
        return Detections(
            boxes=boxes * (width, height, width, height) / fitted_px - 0.5,
            class_scores=class_scores[rows].astype(float),
            searched=np.array([[0, 0, width, height]]) - 0.5,
            masks=masks,
        )

    def _fitted(self, picture: Bytes) -> tuple[Bytes, int, int]:
        """The picture as it enters the network, and the width and height to which it is padded."""
        height, width = picture.shape[:2]
        scale = min(self.input_px[0] / width, self.input_px[1] / height, self.layout.max_zoom)
        if scale > 1 or (scale < 1 and not self.resizable):
            width, height = max(round(width * scale), 1), max(round(height * scale), 1)
            # Linear interpolation skips pixels when it more than halves a picture.
            method = cv2.INTER_AREA if scale < 0.5 else cv2.INTER_LINEAR
            picture = as_bytes(cv2.resize(picture, (width, height), interpolation=method))
        if not self.resizable:
            return picture, *self.input_px
        width, height = (max(side + -side % STRIDES[-1], self.layout.min_side_px) for side in (width, height))
        return picture, width, height

    def _batch(self, picture: Bytes, width: int, height: int) -> Floats:
        layout = self.layout
        planes = np.empty((3, height, width), np.float32)
        rows, columns = picture.shape[:2]
        planes[:, rows:], planes[:, :, columns:] = PADDING_LEVEL, PADDING_LEVEL
        channels = cv2.split(picture)[:: -1 if layout.rgb else 1]
        for plane, channel, mean, scale in zip(planes, channels, layout.mean, layout.scale, strict=True):
            plane[:rows, :columns] = channel
            if mean:
                plane -= mean
            if scale != 1:
                plane /= scale
        return planes[None]

    def _class_scores(self, scores: Floats) -> Floats:
        by_kind = np.zeros((len(DETECTED_KINDS), len(scores)), np.float32)
        for number, kind in self.kinds.items():
            if number < scores.shape[1]:
                np.fmax(by_kind[kind], scores[:, number], out=by_kind[kind])
        return by_kind.T


def non_maximum_suppression(boxes: Floats, class_scores: Floats) -> Integers:
    """The rows to keep. Vehicles of any class suppress each other, but a rider does not hide a bicycle."""
    kept = []
    on_foot = class_scores.argmax(axis=1) == _PEDESTRIAN
    for group in (np.flatnonzero(on_foot), np.flatnonzero(~on_foot)):
        rectangles = np.hstack([boxes[group, :2], boxes[group, 2:] - boxes[group, :2]]).tolist()
        best = cv2.dnn.NMSBoxes(rectangles, class_scores[group].max(axis=1).tolist(), 0, _SAME_OBJECT_IOU)
        kept.append(group[np.asarray(best, int).ravel()])
    return np.concatenate(kept)


def _masks(weights: Floats, prototypes: Floats, boxes: Floats) -> Flags:
    """Each object's mask, stretched over its box. The boxes are in shares of the input's sides."""
    masks = np.zeros((len(boxes), MASK_SIDE, MASK_SIDE), bool)
    steps = (np.arange(MASK_SIDE) + 0.5) / MASK_SIDE
    _, rows, columns = prototypes.shape
    for mask, weight, (left, top, right, bottom) in zip(masks, weights, boxes, strict=True):
        logits = np.tensordot(weight, prototypes, 1).astype(np.float32)
        u = ((left + steps * (right - left)) * columns - 0.5).astype(np.float32)
        v = ((top + steps * (bottom - top)) * rows - 0.5).astype(np.float32)
        map_u, map_v = np.meshgrid(u, v)
        mask[:] = cv2.remap(logits, map_u, map_v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) > 0
    return masks
