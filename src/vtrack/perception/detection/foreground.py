"""Detections beside the foreground: how well the two agree, and what masks add to it."""

from dataclasses import replace

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats
from vtrack.core.detections import Detections
from vtrack.core.exchange import ROAD, VEHICLE

_CORE = 0.6  # of a box's sides: the part that any road user in it covers
_SURROUND = 1.3
_CUT_REACH, _MAX_EXTENSION = 1.08, 0.2  # of a box's sides
_MIN_MASK_SCORE = 0.4
_GOOD_FOREGROUND_IOU = 0.7  # foreground that agrees this well with a mask is the sharper of the two


def _window(box: Floats, share: float) -> tuple[slice, slice]:
    """Rows and columns of a box whose sides are scaled about its centre."""
    centre, half = (box[:2] + box[2:]) / 2 + 0.5, share * (box[2:] - box[:2]) / 2
    left, top, right, bottom = np.concatenate([centre - half, centre + half]).round().clip(0).astype(int)
    return slice(top, max(bottom, top + 1)), slice(left, max(right, left + 1))


def core_fills(labels: Bytes, boxes: Floats) -> Floats:
    """The share of the middle of each box that is foreground."""
    cores = (labels[_window(box, _CORE)] for box in boxes)
    return np.array([np.count_nonzero(core) / max(core.size, 1) for core in cores])


def foreground_shares(labels: Bytes, boxes: Floats) -> Floats:
    """The shares (2) of the picture that are VEHICLE, and that are so but lie near no box."""
    vehicle = (labels == VEHICLE).view(np.uint8)
    total = cv2.countNonZero(vehicle)
    for box in boxes:
        vehicle[_window(box, _SURROUND)] = 0
    return np.array([total, cv2.countNonZero(vehicle)]) / labels.size


def cores(shape: tuple[int, ...], boxes: Floats) -> Bytes:
    """A mask of the middle of each box."""
    mask = np.zeros(shape, np.uint8)
    for box in boxes:
        mask[_window(box, _CORE)] = 1
    return mask


def without_unseen(found: Detections, unseen: Bytes) -> Detections:
    """For a frame that lacks a part of the calibrated view, whose border may cut a road user.

    The tracker knows only the picture's own border. A cut box is extended to that if it is near, or dropped.
    """
    if not len(found.searched):
        return found
    left, top, width, height = cv2.boundingRect(1 - unseen)
    searched = found.searched.clip((left, top) * 2, (left + width, top + height) * 2)
    boxes, kept = found.boxes.copy(), np.ones(len(found), bool)
    borders = np.array([0, 0, unseen.shape[1] - 1, unseen.shape[0] - 1])
    for index, box in enumerate(boxes):
        if (around := unseen[_window(box, _CUT_REACH)]).any():
            is_cut = np.array(
                [edge.mean() > 0.25 for edge in (around[:, 0], around[0], around[:, -1], around[-1])]
            )
            is_near = abs(box - borders) < _MAX_EXTENSION * np.tile(box[2:] - box[:2], 2)
            box[is_cut], kept[index] = borders[is_cut], is_near[is_cut].all()
    return replace(found, boxes=boxes, searched=searched).selected(kept)


def paint_masks(labels: Bytes, found: Detections) -> None:
    """Where the foreground misses an object's mask, the mask becomes the silhouette."""
    if found.masks is None:
        return
    objects, doubtful = np.zeros(labels.shape, bool), []
    usable = (found.scores > _MIN_MASK_SCORE) & found.masks.any(axis=(1, 2))
    for box, mask in zip(found.boxes[usable], found.masks[usable], strict=True):
        window = _window(box, 1.0)
        if (changed := labels[window] == VEHICLE).size:
            own = cv2.resize(mask.astype(np.float32), changed.shape[::-1]) > 0.5
            objects[window] |= own
            if (own & changed).sum() < _GOOD_FOREGROUND_IOU * (own | changed).sum():
                doubtful.append(_window(box, _SURROUND))
    for window in doubtful:
        labels[window] = np.where(objects[window], VEHICLE, ROAD)
