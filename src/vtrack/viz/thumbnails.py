"""The best picture of each vehicle, cut from the frames while they are being tracked, or afterwards."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, as_bytes
from vtrack.core.exchange import POSE, SIZE, Frame, FusedStep, Transit
from vtrack.geometry.camera import Camera
from vtrack.geometry.moved_camera import frame_camera
from vtrack.geometry.picture_boxes import areas, boxes_around, corners_px, shared_areas
from vtrack.site.model import Site

_SIZE_PX = (192, 144)
_MARGIN = 1.45
_JPEG_QUALITY = 75
_MIN_IMPROVEMENT = 1.1
_MIN_FIT = 0.3  # a vehicle that only boxes follow, as at night, gets a picture too
_VIEW_STEP_S = 0.5
_MARK_BGR, _MARK_PX = (60, 220, 255), 9


class Thumbnails:
    """Finds the views of the tracks that are clearly better than their earlier ones."""

    def __init__(self, site: Site) -> None:
        self._cameras = {camera.name: camera.camera for camera in site.cameras}
        self._scores: dict[int, float] = {}

    def improved(self, fused: FusedStep, frames: Sequence[Frame | None]) -> dict[int, bytes]:
        """New JPEGs by vehicle id. `frames` holds the frame, or None, for each entry of `fused.blobs`."""
        vehicles, views = fused.vehicles, {}
        self._scores = {track.vehicle_id: self._scores.get(track.vehicle_id, 0.0) for track in vehicles}
        states = np.array([track.states[0] for track in vehicles])
        for index, frame in enumerate(frames if vehicles else ()):
            if frame is None:
                continue
            camera = frame_camera(self._cameras[fused.blobs[index].camera], frame.pose)
            boxes_px = corners_px(camera, states[:, POSE], states[:, SIZE])
            inside = ((boxes_px >= 0) & (boxes_px < (camera.width, camera.height))).all(axis=2).mean(axis=1)
            sizes_px = np.minimum(np.sqrt(np.ptp(boxes_px, axis=1).prod(axis=1)), _SIZE_PX[1])
            for track, box_px, view in zip(vehicles, boxes_px, (sizes_px * inside**2).tolist(), strict=True):
                shown = track.camera_weights if track.visible_ratios is None else track.visible_ratios
                score = view * shown[index] ** 2 * max(track.camera_likelihoods[index], _MIN_FIT)
                if score > _MIN_IMPROVEMENT * self._scores[track.vehicle_id]:
                    self._scores[track.vehicle_id], views[track.vehicle_id] = score, (frame, box_px)
        return {key: _crop(*view) for key, view in views.items()}


def best_views(
    site: Site, spans_s: Sequence[tuple[float, float]], transits: Sequence[Transit]
) -> list[dict[float, list[Transit]]]:
    """For each camera, with the span of its recording, the finished transits that it shows best, by time."""
    present: dict[int, list[Transit]] = defaultdict(list)
    for transit in transits:
        first, last = transit.times_s[[0, -1]] / _VIEW_STEP_S
        for step in range(math.ceil(first), math.floor(last) + 1):
            present[step].append(transit)
    best: dict[Transit, tuple[float, int, float]] = {}
    for step, shown in present.items():
        time_s = step * _VIEW_STEP_S
        poses = np.array([_pose_at(transit, time_s) for transit in shown])
        sizes_m = np.array([transit.body.size_m for transit in shown])
        for index, (camera, (first_s, last_s)) in enumerate(zip(site.cameras, spans_s, strict=True)):
            scores = _view_scores(camera.camera, poses, sizes_m) * (first_s <= time_s <= last_s)
            for transit, score in zip(shown, scores.tolist(), strict=True):
                if score > best.get(transit, (0.0,))[0]:
                    best[transit] = score, index, time_s
    views: list[dict[float, list[Transit]]] = [{} for _ in site.cameras]
    for transit, (_, index, time_s) in best.items():
        views[index].setdefault(time_s, []).append(transit)
    return views


def thumbnail_of(transit: Transit, camera: Camera, frame: Frame) -> bytes | None:
    camera = frame_camera(camera, frame.pose)
    box_px = corners_px(camera, _pose_at(transit, frame.time_s)[None], transit.body.size_m[None])[0]
    return _crop(frame, box_px) if np.isfinite(box_px).all() else None


def _pose_at(transit: Transit, time_s: float) -> Floats:
    row = min(int(np.searchsorted(transit.times_s, time_s)), len(transit.times_s) - 1)
    place_m = [np.interp(time_s, transit.times_s, column) for column in transit.positions_m.T]
    return np.array([*place_m, transit.headings_rad[row]])


def _view_scores(camera: Camera, poses: Floats, sizes_m: Floats) -> Floats:
    """A view is good if the vehicle is large, inside the picture, and behind no other."""
    points_px = corners_px(camera, poses, sizes_m)
    boxes, ranges_m = boxes_around(points_px), np.linalg.norm(poses[:, :2] - camera.position_m[:2], axis=1)
    inside = ((points_px >= 0) & (points_px < (camera.width, camera.height))).all(axis=2).mean(axis=1)
    hidden = (shared_areas(boxes, boxes) * (ranges_m < ranges_m[:, None])).sum(axis=1) / (areas(boxes) + 1e-9)
    size_px = np.minimum(np.sqrt(areas(boxes)), _SIZE_PX[1]) * np.isfinite(points_px).all(axis=(1, 2))
    return np.asarray(size_px * (inside * (1 - hidden).clip(0.1)) ** 2)


def _crop(frame: Frame, box_px: Floats) -> bytes:
    """Return a JPEG of the vehicle, turned upright for a fisheye's sake, and with its corners marked."""
    corners = box_px @ (1, 1j)
    turn = cmath.exp(1j * cmath.phase(1j * (corners[1::2] - corners[::2]).sum()))
    upright = corners / turn
    low, high = (
        complex(upright.real.min(), upright.imag.min()),
        complex(upright.real.max(), upright.imag.max()),
    )
    scale = _MARGIN * max((high - low).real / _SIZE_PX[0], (high - low).imag / _SIZE_PX[1], 0.1)
    step, middle = turn * scale, complex(*_SIZE_PX) / 2
    start = (low + high) / 2 * turn - middle * step

    def warped(plane: Bytes, shrink: int, blank: int) -> Bytes:
        matrix = np.array(
            [[step.real, -step.imag, start.real / shrink], [step.imag, step.real, start.imag / shrink]]
        )
        size, flags = (_SIZE_PX[0] // shrink, _SIZE_PX[1] // shrink), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        return as_bytes(cv2.warpAffine(plane, matrix, size, flags=flags, borderValue=(blank,)))

    picture = Frame(
        time_s=0,
        luma=warped(frame.luma, 1, 40),
        chroma_u=warped(frame.chroma_u, 2, 128),
        chroma_v=warped(frame.chroma_v, 2, 128),
    ).to_bgr()
    half = (high - low) / 2 / scale
    for across, down in product((-1, 1), (-1, 1)):
        x, y = round(middle.real + across * half.real), round(middle.imag + down * half.imag)
        mark = np.array([(x - across * _MARK_PX, y), (x, y), (x, y - down * _MARK_PX)], np.int32)
        cv2.polylines(picture, [mark], False, _MARK_BGR)
    return cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1].tobytes()
