"""Adjusts cameras and clocks together, to the vehicles that two cameras share and to known lengths.

Each camera may leave its own calibration as far as its covariance allows. A vehicle's residual is the gap
between where a camera tracked it and where the other's sighting falls in its picture, both put on the road
with the camera as it was found. Measured on the adjusted road, the gaps would reward shrinking it.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from vtrack.autocalibration.calibration import SD_INFLATION, TrafficCalibration
from vtrack.autocalibration.network.known_scale import Known, KnownPoints
from vtrack.autocalibration.network.tracks import Placed, Tracks, pixels_of, places_m
from vtrack.core.arrays import Floats, Integers
from vtrack.geometry.camera import Camera
from vtrack.site.calibration.parameterisation import apply_step

# A camera's unknowns. The first seven are in standard deviations, and the first camera keeps the others at 0.
_SHAPE, _SCALE, _DEPTH_BIAS, _WITH_PRIOR = slice(0, 5), 5, 6, slice(0, 7)
_YAW, _X, _Y, _CLOCK, _UNKNOWNS = range(7, 12)
_OWN_SCALE_SD = 0.02
_FLEET_SCALE_SD = 0.1  # wide, so that a known length changes the scale and does not bend the camera
_DEPTH_BIAS_SD_M = 0.1  # of vehicles' heights: the shade under them makes them all seem lower to one camera
_PATH_SD_M, _PATH_SD_PX = 0.15, 0.7
_OUTLIER_SDS = 2.0
# A track's error persists, and neighbouring tracks share it, so few of the samples count as independent.
_INDEPENDENT_PER_VEHICLE, _MAX_INDEPENDENT = 3, 150
_MAX_SAMPLES = 800

Links = Mapping[tuple[int, int], Integers]  # for two cameras, the rows (2, n) of their tracks that match


@dataclass(frozen=True, eq=False)
class View:
    calibration: TrafficCalibration
    tracks: Tracks


@dataclass(frozen=True, eq=False)
class Station:
    """A camera in the common frame."""

    camera: Camera
    offset_s: float = 0.0  # add it to the camera's times
    offset_sd_s: float = 0.0

    def placed(self, tracks: Tracks) -> Placed:
        return Placed(tracks, *tracks.placed(self.camera), self.offset_s)


def moved(camera: Camera, turn: complex, shift_m: complex = 0j) -> Camera:
    """The camera in a frame in which the road point p is `turn` p + `shift_m`. It shows the same picture."""
    place_m = turn * complex(*camera.position_m[:2]) + shift_m
    return replace(
        camera,
        position_m=np.array([place_m.real, place_m.imag, abs(turn) * camera.position_m[2]]),
        rotation=Rotation.from_euler("z", cmath.phase(turn)).as_matrix() @ camera.rotation,
    )


def similarity_between(start: Camera, end: Camera) -> tuple[complex, complex]:
    """The arguments of `moved` that take a camera nearest to another estimate of it."""
    turn = end.position_m[2] / start.position_m[2]
    turn *= cmath.rect(1, Rotation.from_matrix(end.rotation @ start.rotation.T).as_rotvec()[2])
    return complex(turn), complex(complex(*end.position_m[:2]) - turn * complex(*start.position_m[:2]))


def adjusted(
    views: Sequence[View], starts: Sequence[Station], links: Links, known: Sequence[Known] = ()
) -> list[Station]:
    """`starts` are first guesses. The first camera keeps its place, its bearing and its clock."""
    values = np.zeros((len(views), _UNKNOWNS))
    for row, view, start in zip(values, views, starts, strict=True):
        turn, _ = similarity_between(view.calibration.camera, start.camera)
        row[_YAW:] = cmath.phase(turn), *start.camera.position_m[:2], start.offset_s
    free = np.ones(values.shape, bool)
    free[0, _YAW:] = False
    roots = [_root(view.calibration.covariance) for view in views]
    shared = {(a, b): _Shared(views[a].tracks, views[b].tracks, rows) for (a, b), rows in links.items()}
    first = views[0].calibration.camera
    known_sds = [each.scale_sd(first) for each in known]

    def cameras_of(unknowns: Floats, *, biased: bool) -> list[Camera]:
        values[free] = unknowns[1:]
        cameras = (_camera(*each, biased) for each in zip(views, roots, values, strict=True))
        return [moved(camera, math.exp(_FLEET_SCALE_SD * unknowns[0])) for camera in cameras]

    def residuals(unknowns: Floats) -> Floats:
        cameras = cameras_of(unknowns, biased=True)
        parts = [unknowns[:1], values[:, _WITH_PRIOR].ravel()]
        for (one, other), each in shared.items():
            parts.append(
                each.residuals(cameras[one], cameras[other], values[other, _CLOCK] - values[one, _CLOCK])
            )
        camera = cameras_of(unknowns, biased=False)[0] if known else first
        for measure, sd in zip(known, known_sds, strict=True):
            parts.append(np.array([measure.log_scale(camera) / sd]))
            if isinstance(measure, KnownPoints):
                parts.append((measure.misfits_m(camera) / measure.sds_m(first)).view(float))
        return np.concatenate(parts)

    fit = least_squares(residuals, np.append(0, values[free]), ftol=1e-4, max_nfev=30)
    variances = np.zeros_like(values)
    variances[free] = np.diag(np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(len(fit.x))))[1:]
    return [
        Station(camera, float(row[_CLOCK]), math.sqrt(abs(variance[_CLOCK])))
        for camera, row, variance in zip(cameras_of(fit.x, biased=False), values, variances, strict=True)
    ]


def _root(covariance: Floats) -> Floats:
    """Turns the five unknowns of a camera's shape into a step of its twelve parameters."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(SD_INFLATION * (axes * np.sqrt(variances.clip(0)))[:, ::-1][:, _SHAPE])


def _camera(view: View, root: Floats, values: Floats, biased: bool) -> Camera:
    found = view.calibration.camera
    camera = apply_step(found, root @ values[_SHAPE])
    # From above, only the ratio of the height to the focal length is known, so both change by factors.
    log_rise = camera.position_m[2] / found.position_m[2] - 1
    height_m = found.position_m[2] * math.exp(log_rise + _OWN_SCALE_SD * values[_SCALE])
    height_m += _DEPTH_BIAS_SD_M * values[_DEPTH_BIAS] * biased
    upright = replace(camera, position_m=np.array([0, 0, height_m]))
    return moved(upright, cmath.rect(1, values[_YAW]), complex(values[_X], values[_Y]))


class _Shared:
    """The samples that two cameras have of the same vehicles."""

    def __init__(self, first: Tracks, second: Tracks, rows: Integers) -> None:
        rows = rows[:, :: math.ceil(rows.shape[1] / _MAX_SAMPLES)]
        self._tracks = first.only(rows[0]), second.only(rows[1])
        self._sds_m = np.sqrt(_PATH_SD_M**2 + sum(_pixel_sds_m(tracks) ** 2 for tracks in self._tracks))
        independent = min(
            _INDEPENDENT_PER_VEHICLE * len(np.unique(self._tracks[0].vehicles)), _MAX_INDEPENDENT
        )
        self._weight = math.sqrt(min(independent / rows.shape[1], 1) / 2)
        self._key, self._residuals = b"", np.zeros(0)

    def residuals(self, first: Camera, second: Camera, lag_s: float) -> Floats:
        # With many cameras, most finite differences leave a pair as it is.
        key = np.concatenate(
            [[lag_s], *(np.r_[c.lens, c.position_m, c.rotation.ravel()] for c in (first, second))]
        )
        if key.tobytes() != self._key:
            one, other = self._tracks
            gaps_m = [_gaps_m(one, first, other, second, lag_s), _gaps_m(other, second, one, first, -lag_s)]
            gaps = np.nan_to_num(np.array(gaps_m) / self._sds_m)
            # The sum of squares of these is Cauchy's loss.
            squares = abs(gaps / _OUTLIER_SDS) ** 2 + 1e-12
            self._residuals = (self._weight * gaps * np.sqrt(np.log1p(squares) / squares)).ravel().view(float)
            self._key = key.tobytes()
        return self._residuals


def _gaps_m(tracks: Tracks, camera: Camera, others: Tracks, other: Camera, lag_s: float) -> Floats:
    points_m, velocities_mps = others.placed(other)
    points_m += velocities_mps * (tracks.times_s - others.times_s - lag_s)
    pixels = pixels_of(camera, points_m, tracks.lifts)
    return np.asarray(places_m(tracks.camera, pixels, tracks.lifts) - tracks.as_tracked[0])


def _pixel_sds_m(tracks: Tracks) -> Floats:
    lower_m = places_m(tracks.camera, tracks.pixels[0] + (0, _PATH_SD_PX), tracks.lifts)
    return np.asarray(abs(lower_m - tracks.as_tracked[0]))
