"""What an object detector found in one frame, and how Blobs carry it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers
from vtrack.core.exchange import DETECTED_KINDS, Blobs
from vtrack.core.poses import features_before_pose

# Columns of a box, in picture pixels. The centre of the first pixel is at 0.
LEFT, TOP, RIGHT, BOTTOM = range(4)
MASK_SIDE = 32

# Blobs.features of a camera that has a detector: this header, the searched boxes, and the class scores.
_TAG, _SEARCHED_COUNT, _DETECTION_PROBABILITY, _FOREGROUND, _HEADER_SIZE = range(5)
_LAYOUT_1 = -7001.0
_SCORE, _KIND = 4, 5  # columns of Blobs.detections


class Reliability(NamedTuple):
    """How far one camera's cues can be trusted just now, each from 0 to 1."""

    detection_probability: float = 0.0  # that a road user in plain view gets a box
    foreground: float = 1.0  # that the foreground has the outline of the road users


@dataclass(frozen=True, eq=False, kw_only=True)
class Detections:
    """With no `searched` part, the detector did not run; that differs from its finding nothing."""

    boxes: Floats = field(default_factory=lambda: np.empty((0, 4)))  # (n, 4)
    class_scores: Floats = field(default_factory=lambda: np.empty((0, len(DETECTED_KINDS))))  # 0 to 1
    searched: Floats = field(default_factory=lambda: np.empty((0, 4)))  # (m, 4): boxes of the picture
    masks: Flags | None = None  # (n, MASK_SIDE, MASK_SIDE), each stretched over its box

    def __len__(self) -> int:
        return len(self.boxes)

    @property
    def scores(self) -> Floats:
        return np.asarray(self.class_scores.max(axis=1))

    @property
    def kinds(self) -> Integers:
        """The likeliest of DETECTED_KINDS for each box."""
        return np.asarray(self.class_scores.argmax(axis=1))

    def selected(self, rows: Integers | Flags) -> Detections:
        masks = None if self.masks is None else self.masks[rows]
        return replace(self, boxes=self.boxes[rows], class_scores=self.class_scores[rows], masks=masks)

    @staticmethod
    def joined(parts: Sequence[Detections]) -> Detections:
        if not parts:
            return Detections()
        masks = [part.masks for part in parts if part.masks is not None]
        masked = masks and all(part.masks is not None or not len(part) for part in parts)
        return Detections(
            boxes=np.concatenate([part.boxes for part in parts]),
            class_scores=np.concatenate([part.class_scores for part in parts]),
            searched=np.concatenate([part.searched for part in parts]),
            masks=np.concatenate(masks) if masked else None,
        )

    def transformed(self, scale: Floats | float, offset_px: Floats | float) -> Detections:
        """In a picture whose pixels are `scale` times finer, and in which this one starts at an offset."""
        boxes, searched = ((part + 0.5) * scale - 0.5 + offset_px for part in (self.boxes, self.searched))
        return replace(self, boxes=boxes, searched=searched)


def with_detections(blobs: Blobs, detections: Detections) -> Blobs:
    """Masks are left behind: they travel as foreground."""
    header = _LAYOUT_1, len(detections.searched), *Reliability()
    features = np.concatenate([header, detections.searched.ravel(), detections.class_scores.ravel()])
    rows = np.column_stack([detections.boxes, detections.scores, detections.kinds])
    return replace(blobs, detections=rows.astype(np.float32), features=features.astype(np.float32))


def detections_of(blobs: Blobs) -> Detections:
    """Boxes that come with no features, as in older bags, are from a search of the whole picture."""
    rows = np.array(blobs.detections, float).reshape(-1, 6)
    if _has_header(blobs):
        end = _HEADER_SIZE + 4 * int(blobs.features[_SEARCHED_COUNT])
        features = np.array(features_before_pose(blobs), float)
        searched, class_scores = features[_HEADER_SIZE:end], features[end:]
    else:
        class_scores = np.eye(len(DETECTED_KINDS))[rows[:, _KIND].astype(int)] * rows[:, _SCORE, None]
        whole = 0.0, 0.0, blobs.width * blobs.shrink, (len(blobs.row_starts) - 1) * blobs.shrink
        searched = np.array(whole if len(rows) else ())
    return Detections(
        boxes=rows[:, :_SCORE].copy(),
        class_scores=class_scores.reshape(len(rows), len(DETECTED_KINDS)),
        searched=searched.reshape(-1, 4),
    )


def was_searched(blobs: Blobs) -> bool:
    """Whether a detector ran on the frame."""
    return bool(blobs.features[_SEARCHED_COUNT] if _has_header(blobs) else len(blobs.detections))


def with_reliability(blobs: Blobs, reliability: Reliability) -> Blobs:
    if not _has_header(blobs):
        return blobs
    features = np.array(blobs.features, np.float32)
    features[_DETECTION_PROBABILITY:_HEADER_SIZE] = reliability
    return replace(blobs, features=features)


def reliability_of(blobs: Blobs) -> Reliability:
    if not _has_header(blobs):
        return Reliability()
    return Reliability(*blobs.features[_DETECTION_PROBABILITY:_HEADER_SIZE].tolist())


def _has_header(blobs: Blobs) -> bool:
    return len(blobs.features) >= _HEADER_SIZE and bool(blobs.features[_TAG] == _LAYOUT_1)
