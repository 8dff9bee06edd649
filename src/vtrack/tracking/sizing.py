"""Measures a finished vehicle's size afresh in single frames, for checking the calibration.

The tracker's sizes will not do for that: each vehicle has only one, and its class's prior pulls it into
place. Here a shape is fitted to the contour of one frame at a time, with a prior on its proportions but
hardly any on its scale. What is kept is the contour's own estimate and covariance, without that prior.
The cast shadow's contour is left out, as it depends on the road's shape beside the vehicle.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.core.exchange import (
    HEADING,
    HEIGHT,
    LENGTH,
    POSITION,
    SIZE,
    SPEED,
    STATE_SIZE,
    TRAILER,
    WIDTH,
    FusedStep,
    Transit,
    X,
    Y,
)
from vtrack.geometry.shapes import Catalogue
from vtrack.site.calibration.apparent_sizes import SAMPLE_VEHICLES, ApparentSizes
from vtrack.site.model import Site
from vtrack.tracking.likelihood import contour
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.rectified_view import RectifiedView, Traffic, view_of

_MEMORY_S = 90.0
_MIN_WIDTH_M = 1.2  # two-wheelers lean, and people change their shape
_MIN_SPACING_M, _VIEWS_PER_VEHICLE, _SELECTION_VIEWS, _MIN_VIEWS = 1.5, 12, 3, 2
_MIN_SPEED_MPS = 0.5
_MARGIN_M, _PX_PER_M = 1.0, 22.0
_MAX_PIXEL_M = 0.13  # a car is then 14 pixels wide
_BLURS_M = (0.3, 0.2, 0.1, 0.05, 0.0)
_MIN_SEEN, _MIN_SUPPORT = 0.6, 0.6  # shares of the whole contour
_FREE = [X, Y, HEADING, LENGTH, WIDTH, HEIGHT]
_POSE, _LOG_SIZE = slice(0, 3), slice(3, 6)
_POSE_INFORMATION = np.diag(np.array([1.5, 1.5, 0.03]) ** -2)
_SCALE_SD, _PROPORTION_SD = 0.3, 0.03
_UNKNOWN_SD = 0.4  # of a log size that the contour does not show
_SCORE_WEIGHT = 15.0
_REACH_SD_M = 0.08
_SEEN_SHARE = 0.75  # of a grade's effect, as the lower edge of an outline is often lost in shade
_DIRECTIONS = np.exp(2j * math.pi * (np.arange(16) + 0.5) / 16)


class _View(NamedTuple):
    camera: int
    time_s: float
    eye_m: Floats  # in the site frame
    rectified: RectifiedView
    state: Floats


class _Fits(NamedTuple):
    """Arrays over views and shapes. The equations are the contour's alone, in the pose and the log size."""

    states: Floats
    information: Floats
    gradient: Floats
    statistics: Floats


class Sizer:
    """Give it each step, and each transit when that is finished. It rests once it has measured enough."""

    def __init__(self, site: Site, catalogue: Catalogue) -> None:
        self._catalogue, self._ground = catalogue, site.ground
        self._cameras = {each.name: (index, each.camera) for index, each in enumerate(site.cameras)}
        self._steps: deque[FusedStep] = deque()
        self._found: list[ApparentSizes] = []
        self._wanted = SAMPLE_VEHICLES
        classes = np.array([shape.vehicle_class for shape in catalogue.shapes])
        self._is_car = classes == "car"
        self._usual_shapes = np.flatnonzero(np.isin(classes, ("car", "city_car", "van")))
        spreads = (catalogue.sizes_sd_m / catalogue.sizes_m) ** 2 + _PROPORTION_SD**2
        self._size_information = np.linalg.inv(spreads[:, None] * np.eye(3) + _SCALE_SD**2)

    def watch(self, fused: FusedStep) -> None:
        self._steps.append(fused)
        while self._steps and (not self._wanted or self._steps[0].time_s < fused.time_s - _MEMORY_S):
            self._steps.popleft()

    def measure(self, transits: Iterable[Transit]) -> None:
        for transit in transits:
            if self._wanted and (sizes := self._sizes_of(transit)):
                self._found.append(sizes)
                self._wanted -= 1

    def take(self) -> list[ApparentSizes]:
        """The views of each vehicle that was measured since the last call."""
        taken, self._found = self._found, []
        return taken

    def _sizes_of(self, transit: Transit) -> ApparentSizes | None:
        own = self._catalogue.index(transit.body.shape)
        is_rigid = self._catalogue.shapes[own].hinge is None and TRAILER not in transit.doubts
        if not is_rigid or transit.body.size_m[1] < _MIN_WIDTH_M:
            return None
        views = self._views(transit, own)
        if len(views) < _MIN_VIEWS:
            return None
        shape = self._best_shape(views[:_SELECTION_VIEWS], np.union1d(self._usual_shapes, [own]))
        fits = self._fitted(views, np.array([shape]))
        statistics = fits.statistics[:, 0]
        clear = np.flatnonzero(statistics[:, contour.SUPPORTED] > _MIN_SUPPORT * statistics[:, contour.WHOLE])
        if len(clear) < _MIN_VIEWS:
            return None
        return self._measured(shape, [views[k] for k in clear], _Fits(*(part[clear, 0] for part in fits)))

    def _views(self, transit: Transit, shape: int) -> list[_View]:
        """The views, evenly spaced along the path, that show most of the contour. The clearest come first."""
        solids, found = self._catalogue.solids, []
        shapes, unused = np.array([shape]), (np.zeros((1, STATE_SIZE, STATE_SIZE)), np.zeros((1, STATE_SIZE)))
        for fused, state in self._spaced_steps(transit):
            others = [v for v in fused.vehicles if v.confirmed and v.vehicle_id != transit.vehicle_id]
            traffic = Traffic(
                time_s=fused.time_s,
                shapes=np.array([other.shapes[0] for other in others], np.int64),
                states=np.array([other.states[0] for other in others]).reshape(-1, STATE_SIZE),
                shadow=np.array(fused.shadow, float),
            ).clear_of(solids, shapes, state[None])
            for blobs in fused.blobs:
                index, camera = self._cameras[blobs.camera]
                measurement = CameraMeasurement.of(replace(blobs, flow=blobs.flow[:0]), camera)
                view = view_of(measurement, solids, state, state, _MARGIN_M, _PX_PER_M, traffic)
                if not view.label_map.size or view.pixel_m > _MAX_PIXEL_M:
                    continue
                (statistics,) = contour.add_contour_terms(
                    view, solids, shapes, state[None], _BLURS_M[1], False, 0.0, *unused
                )
                if statistics[contour.SEEN] > _MIN_SEEN * statistics[contour.WHOLE]:
                    clarity = statistics[contour.SUPPORTED] / statistics[contour.WHOLE] / view.pixel_m**0.25
                    found.append((clarity, _View(index, fused.time_s, measurement.position_m, view, state)))
        return [view for _, view in sorted(found, key=lambda pair: -pair[0])]

    def _spaced_steps(self, transit: Transit) -> list[tuple[FusedStep, Floats]]:
        steps = [step for step in self._steps if transit.times_s[0] <= step.time_s <= transit.times_s[-1]]
        times_s, states = [step.time_s for step in steps], np.zeros((len(steps), STATE_SIZE))
        columns = (*transit.positions_m.T, np.unwrap(transit.headings_rad), transit.speeds_mps)
        for column, values in zip((X, Y, HEADING, SPEED), columns, strict=True):
            states[:, column] = np.interp(times_s, transit.times_s, values)
        states[:, SIZE] = transit.body.size_m
        if len(moving := np.flatnonzero(states[:, SPEED] > _MIN_SPEED_MPS)) < _MIN_VIEWS:
            return []
        travelled_m = np.append(0, np.hypot(*np.diff(states[moving, POSITION], axis=0).T).cumsum())
        spacing_m = max(travelled_m[-1] / (_VIEWS_PER_VEHICLE - 1), _MIN_SPACING_M)
        return [
            (steps[k], states[k]) for k in moving[np.unique(travelled_m // spacing_m, return_index=True)[1]]
        ]

    def _best_shape(self, views: list[_View], shapes: Integers) -> int:
        fits = self._fitted(views, shapes)
        score = (fits.statistics[..., contour.SCORE] / fits.statistics[..., contour.WHOLE]).mean(axis=0)
        off = np.log(fits.states[..., SIZE] / self._catalogue.sizes_m[shapes]).mean(axis=0)
        off -= off.mean(axis=1, keepdims=True)
        proportions = np.einsum("ki,kij,kj->k", off, self._size_information[shapes], off) / 2
        shares = np.log([self._catalogue.shapes[shape].share for shape in shapes])
        return int(shapes[np.argmax(_SCORE_WEIGHT * score - proportions + shares)])

    def _fitted(self, views: list[_View], shapes: Integers) -> _Fits:
        """Gauss-Newton from the tracker's pose, and each shape's usual proportions at the tracker's scale."""
        states = np.array([view.state for view in views])[:, None].repeat(len(shapes), axis=1)
        usual = np.log(self._catalogue.sizes_m[shapes])
        usual += (np.log(states[0, 0, SIZE]) - usual).mean(axis=1, keepdims=True)
        states[..., SIZE] = np.exp(usual)
        prior = np.zeros((len(shapes), 6, 6))
        prior[:, _POSE, _POSE], prior[:, _LOG_SIZE, _LOG_SIZE] = (
            _POSE_INFORMATION,
            self._size_information[shapes],
        )
        offsets = np.zeros((*states.shape[:2], 6))
        for blur_m in _BLURS_M:
            fits = self._expanded(views, shapes, states, blur_m)
            pull = fits.gradient[..., None] - prior @ offsets[..., None]
            step = np.linalg.solve(fits.information + prior, pull)[..., 0]
            offsets += step
            states = states.copy()
            states[..., _FREE[_POSE]] += step[..., _POSE]
            states[..., SIZE] *= np.exp(step[..., _LOG_SIZE])
        return self._expanded(views, shapes, states, 0.0)

    def _expanded(self, views: list[_View], shapes: Integers, states: Floats, blur_m: float) -> _Fits:
        information, gradient = np.zeros((*states.shape, STATE_SIZE)), np.zeros_like(states)
        solids = self._catalogue.solids
        statistics = [
            contour.add_contour_terms(view.rectified, solids, shapes, own, blur_m, False, 1.0, *sums)
            for view, own, *sums in zip(views, states, information, gradient, strict=True)
        ]
        chain = np.concatenate([np.ones_like(states[..., SIZE]), states[..., SIZE]], axis=-1)
        return _Fits(
            states=states,
            information=information[..., _FREE, :][..., _FREE] * chain[..., None] * chain[..., None, :],
            gradient=gradient[..., _FREE] * chain,
            statistics=np.array(statistics) + 1e-9,
        )

    def _measured(self, shape: int, views: list[_View], fits: _Fits) -> ApparentSizes:
        vague = np.zeros((6, 6))
        vague[_POSE, _POSE], vague[_LOG_SIZE, _LOG_SIZE] = _POSE_INFORMATION, np.eye(3) / _UNKNOWN_SD**2
        covariances = np.linalg.inv(fits.information + vague)
        steps = (covariances @ fits.gradient[..., None])[..., 0]
        solids = self._catalogue.solids
        first, last = solids.first_vertex[solids.first_part[shape : shape + 2]]
        normals = self._ground.normals(fits.states[:, POSITION])
        return ApparentSizes(
            vehicles=np.zeros(len(views), np.int64),
            cameras=np.array([view.camera for view in views]),
            times_s=np.array([view.time_s for view in views]),
            is_car=np.full(len(views), self._is_car[shape]),
            eyes_m=np.array([view.eye_m for view in views]),
            places_m=self._ground.draped(fits.states[:, POSITION]),
            grades=-normals[:, :2] / normals[:, 2:],
            log_sizes=np.log(fits.states[:, SIZE]) + steps[:, _LOG_SIZE],
            covariances=covariances[:, _LOG_SIZE, _LOG_SIZE],
            jacobians=_size_jacobians(solids.vertices[first:last], fits.states, views, vague),
            pixels_m=np.array([view.rectified.pixel_m for view in views]),
        )


def _size_jacobians(vertices: Floats, states: Floats, views: list[_View], vague: Floats) -> Floats:
    """The changes of log size (n, 3, 2) that best imitate a grade along x, and one along y.

    The silhouette is described by how far it reaches in each of several directions across the line of sight.
    """
    up, zeros = np.array([0.0, 0.0, 1.0]), np.zeros(len(states))
    ahead = np.column_stack([np.cos(states[:, HEADING]), np.sin(states[:, HEADING]), zeros])
    body_axes = np.stack([ahead, np.cross(up, ahead), 0 * ahead + up], axis=1)
    rays = np.column_stack([states[:, POSITION], states[:, HEIGHT] / 2])
    rays -= [view.rectified.eye_m for view in views]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    right = np.cross(rays + 1e-9, up)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    outward = (_DIRECTIONS[:, None] * (right - 1j * np.cross(rays, right))[:, None]).real
    local_m = vertices * states[:, None, SIZE]
    reaches_m = outward @ (local_m @ body_axes).transpose(0, 2, 1)
    extremes_m = np.take_along_axis(local_m, reaches_m.argmax(axis=2)[..., None], axis=1)
    points_m = extremes_m @ body_axes
    by_heading = np.cross(points_m, outward)[..., 2:]
    by_size = extremes_m * (outward @ body_axes.transpose(0, 2, 1))
    by_state = np.dstack([outward[..., :2], by_heading, by_size])
    # On a grade the true heading is that which points the same way in the picture.
    turns = -ahead[:, :2] * (np.cross(rays, ahead)[:, 2:] / np.minimum(rays[:, 2:], -0.05))
    by_grade = outward[..., 2:] * points_m[..., :2] - points_m[..., 2:] * outward[..., :2]
    by_grade += by_heading * turns[:, None]
    weighted = by_state.transpose(0, 2, 1) / _REACH_SD_M**2
    return np.asarray(
        np.linalg.solve(weighted @ by_state + vague, weighted @ by_grade)[:, _LOG_SIZE] * _SEEN_SHARE
    )
