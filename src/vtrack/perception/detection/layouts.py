"""The input that each family of detection network expects, and the meaning of its outputs."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.perception.detection.network import MIN_SCORE

STRIDES = (8, 16, 32)
IMAGENET_MEAN, IMAGENET_SD = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)


@dataclass(frozen=True, eq=False)
class Predictions:
    """What a network proposes. Boxes whose scores cannot reach MIN_SCORE may be left out."""

    boxes: Floats  # (n, 4): left, top, right, bottom in input pixels, from the corner of the first
    scores: Floats  # (n, the network's classes), 0 to 1
    mask_weights: Floats | None = None  # (n, m)
    mask_prototypes: Floats | None = None  # (m, rows, columns): logits over the whole input


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The network's input is (level - mean) / scale in each channel, from levels of 0 to 255."""

    name: str
    # From the outputs for one picture, without their batch axis, and the input's width and height.
    decode: Callable[[Sequence[Floats], int, int], Predictions]
    rgb: bool = True
    mean: tuple[float, ...] = (0.0, 0.0, 0.0)
    scale: tuple[float, ...] = (255.0, 255.0, 255.0)
    any_size: bool = True  # whether the family is trained to work at other sizes than its input's
    min_side_px: int = STRIDES[-1]
    max_zoom: float = 1.0  # how much a picture is enlarged at most, towards the size of the input


@functools.lru_cache(maxsize=64)
def grid_cells(width: int, height: int) -> Floats:
    """Column, row and stride (n, 3) of the cell behind each prediction of a YOLO network."""
    grids = (np.mgrid[s : s + 1, : height // s, : width // s].reshape(3, -1) for s in STRIDES)
    return np.hstack(list(grids))[::-1].T.astype(np.float32)


def _corners(centres: Floats, sizes: Floats) -> Floats:
    return np.hstack([centres - sizes / 2, centres + sizes / 2])


def _yolox_pixels(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """(cells, 5 + classes): centre, size, objectness and class scores."""
    rows = outputs[0]
    return Predictions(_corners(rows[:, :2], rows[:, 2:4]), rows[:, 4:5] * rows[:, 5:])


def _yolox_offsets(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """Likewise, but the centre is an offset from the cell and the size a logarithm, both in strides.

    No score exceeds the objectness, so the cells with too little of it are not decoded.
    """
    occupied = outputs[0][:, 4] > MIN_SCORE
    rows, cells = outputs[0][occupied], grid_cells(width, height)[occupied]
    centres = (rows[:, :2] + cells[:, :2]) * cells[:, 2:]
    sizes = np.exp(np.minimum(rows[:, 2:4], np.log(max(width, height)))) * cells[:, 2:]
    return Predictions(_corners(centres, sizes), rows[:, 4:5] * rows[:, 5:])


def _yolov8(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """(4 + classes + mask weights, cells): centre and size in pixels. Any mask prototypes come second."""
    rows = outputs[0].T
    boxes = _corners(rows[:, :2], rows[:, 2:4])
    if len(outputs) == 1:
        return Predictions(boxes, rows[:, 4:])
    first_weight = rows.shape[1] - len(outputs[1])
    return Predictions(boxes, rows[:, 4:first_weight], rows[:, first_weight:], outputs[1])


def _ranked(boxes: Floats, scores: Floats, labels: Floats) -> tuple[Predictions, Integers]:
    """From a list of the best pairs of box and class, in which a box recurs once for each of its classes.

    Also gives the first row of each box in that list.
    """
    distinct, first_rows, box_numbers = np.unique(boxes, axis=0, return_index=True, return_inverse=True)
    classes = labels.astype(int)
    table = np.zeros((len(distinct), classes.max(initial=0) + 1), np.float32)
    np.maximum.at(table, (box_numbers.ravel(), classes), scores)
    return Predictions(distinct, table), first_rows


def _yolo26(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """(n, 6 + mask weights): corners in pixels, score and class. Any mask prototypes come second."""
    rows = outputs[0]
    predictions, first_rows = _ranked(rows[:, :4], rows[:, 4], rows[:, 5])
    if len(outputs) == 1:
        return predictions
    return replace(predictions, mask_weights=rows[first_rows, 6:], mask_prototypes=outputs[1])


def _from_shares(boxes: Floats, width: int, height: int) -> Floats:
    """The DETR family gives centre and size as shares of the input's sides."""
    return _corners(boxes[:, :2], boxes[:, 2:4]) * (width, height, width, height)


def _detr(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """Logits (queries, classes + 1), of which the last is for no object, and boxes (queries, 4)."""
    odds = np.exp(outputs[0] - outputs[0].max(axis=1, keepdims=True))
    return Predictions(_from_shares(outputs[1], width, height), (odds / odds.sum(axis=1)[:, None])[:, :-1])


def _rt_detr_logits(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """From transformers: independent logits (queries, classes), and boxes (queries, 4)."""
    return Predictions(_from_shares(outputs[1], width, height), (1 + np.tanh(outputs[0] / 2)) / 2)


def _rt_detr_lists(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """From its authors' code: classes (n), corners in pixels (n, 4), and scores (n)."""
    labels, boxes, scores = outputs
    return _ranked(boxes, scores, labels)[0]


def _rt_detr_scores(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """From Ultralytics' older releases: (queries, 4 + classes)."""
    return Predictions(_from_shares(outputs[0], width, height), outputs[0][:, 4:])


def _rt_detr_ranked(outputs: Sequence[Floats], width: int, height: int) -> Predictions:
    """From Ultralytics' newer releases: (n, 6), with box, score and class."""
    rows = outputs[0]
    return _ranked(_from_shares(rows, width, height), rows[:, 4], rows[:, 5])[0]


YOLOX = Layout(name="YOLOX", decode=_yolox_offsets, rgb=False, scale=(1.0, 1.0, 1.0))
YOLOX_DECODED = replace(YOLOX, decode=_yolox_pixels)
YOLOV6 = Layout(name="YOLOv5/YOLOv6", decode=_yolox_pixels)
YOLOV8 = Layout(name="YOLOv8", decode=_yolov8)
# Its list of 300 needs at least as many cells.
YOLO26 = Layout(name="YOLO26", decode=_yolo26, min_side_px=128)
# Unlike YOLOX-Nano, DETR finds far more in a small picture once that is enlarged.
DETR = Layout(name="DETR", decode=_detr, mean=IMAGENET_MEAN, scale=IMAGENET_SD, max_zoom=2.5)
RT_DETR = Layout(name="RT-DETR/D-FINE", decode=_rt_detr_lists, any_size=False, max_zoom=DETR.max_zoom)
RT_DETR_LOGITS = replace(RT_DETR, decode=_rt_detr_logits)
RT_DETR_SCORES = replace(RT_DETR, decode=_rt_detr_scores)
RT_DETR_RANKED = replace(RT_DETR, decode=_rt_detr_ranked)
