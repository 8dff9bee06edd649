"""Tracks at rest: road users that have never been seen to move, so that their heading is a guess.

Such a track has no speed, and its position wanders. Its heading is chosen again from time to time, from its
box, its neighbours and the paths of traffic. When it moves off, it takes the heading of its motion.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.exchange import BEND, CURVATURE, HEADING, HEIGHT, LENGTH, POSITION, SPEED, WIDTH
from vtrack.geometry.camera import Camera
from vtrack.geometry.shapes import ON_FOOT_M, Catalogue
from vtrack.tracking.box_fit import BoxFit, fit_box, places_of
from vtrack.tracking.likelihood.boxes import Sighting
from vtrack.tracking.likelihood.measurement import CameraMeasurement, in_tangent_frame
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.proposals import apart_m
from vtrack.tracking.settings import RestSettings
from vtrack.tracking.track import Track, traffic_of
from vtrack.tracking.traffic_map import TrafficMap

_HEADINGS_RAD = np.linspace(0, math.tau, 24, endpoint=False)
_CORE = 0.8  # of a box's sides
_MIN_POINTS = 2
_MIN_AGREEING = 0.5
_MOVING_HEADINGS_RAD = np.array([-0.35, 0.0, 0.35])  # about the direction of motion, which is rough
_VEHICLE_WIDTH_M = 1.2
_MOTION = slice(SPEED, BEND + 1)


class BoxPoser:
    """Finds the pose and the motion of the road user in a box."""

    def __init__(
        self, cameras: Mapping[str, Camera], catalogue: Catalogue, paths: TrafficMap, settings: RestSettings
    ) -> None:
        self._cameras, self._catalogue, self._paths, self._settings = cameras, catalogue, paths, settings

    def camera_of(self, measured: CameraMeasurement, measurements: MeasurementSet) -> Camera:
        pairs = zip(measurements.camera_names, measurements.cameras, strict=True)
        return next(self._cameras[name] for name, camera in pairs if camera is measured)

    def at_rest(self, sighting: Sighting, measurements: MeasurementSet, others: Traffic) -> BoxFit | None:
        camera = self.camera_of(sighting.camera, measurements)
        place_m = places_of(camera, sighting.box, np.ones(1))[0, 0]
        if not np.isfinite(place_m).all():
            return None
        vehicles = others.states[others.states[:, WIDTH] > _VEHICLE_WIDTH_M]
        priors = self._paths.heading_log_priors(place_m, _HEADINGS_RAD, vehicles)
        # A box cannot tell front from rear, so only the likelier of each two opposite headings is tried.
        half = len(_HEADINGS_RAD) // 2
        rows = np.arange(half) + half * (priors[half:] > priors[:half])
        sd_rad = self._settings.heading_sd_rad
        return fit_box(sighting, camera, self._catalogue, others, _HEADINGS_RAD[rows], priors[rows], sd_rad)

    def moving(
        self, sighting: Sighting, measurements: MeasurementSet, others: Traffic, velocity_mps: Floats
    ) -> BoxFit | None:
        settings, camera = self._settings, self.camera_of(sighting.camera, measurements)
        speed_mps = float(np.hypot(*velocity_mps))
        headings_rad = math.atan2(velocity_mps[1], velocity_mps[0]) + _MOVING_HEADINGS_RAD
        priors = -((_MOVING_HEADINGS_RAD / settings.course_sd_rad) ** 2) / 2
        fit = fit_box(
            sighting, camera, self._catalogue, others, headings_rad, priors, settings.heading_sd_rad
        )
        if fit is None:
            return None
        fit.states[:, SPEED] = speed_mps
        fit.covariances[:, HEADING, HEADING] += settings.course_sd_rad**2
        fit.covariances[:, SPEED, SPEED] = (0.5 + 0.25 * speed_mps) ** 2
        fit.covariances[:, CURVATURE, CURVATURE] = min(0.04, 2.0 / (speed_mps**2 + 1)) ** 2
        fit.covariances[:, BEND, BEND] = 0.15**2
        return fit

    def along(
        self,
        sighting: Sighting,
        measurements: MeasurementSet,
        others: Traffic,
        state: Floats,
        covariance: Floats,
    ) -> BoxFit | None:
        """With the heading and the motion of a track."""
        camera, sd_rad = (
            self.camera_of(sighting.camera, measurements),
            math.sqrt(covariance[HEADING, HEADING]),
        )
        fit = fit_box(sighting, camera, self._catalogue, others, state[HEADING, None], np.zeros(1), sd_rad)
        if fit:
            fit.states[:, _MOTION], fit.covariances[:, _MOTION, _MOTION] = (
                state[_MOTION],
                covariance[_MOTION, _MOTION],
            )
            fit.covariances[:, SPEED, SPEED] += (0.05 * state[SPEED]) ** 2
        return fit


def box_velocity_mps(camera: CameraMeasurement, box: Floats, height_m: float) -> Floats | None:
    """The velocity (2) that most flow points in a box share, if they are at this height."""
    within = _within(camera.flow_px, box)
    if len(within) < _MIN_POINTS or camera.flow_interval_s <= 0:
        return None
    eye_m, rays = camera.position_m, camera.flow_rays[within]
    if not camera.ground.flat:
        x_m, y_m = camera.ground.intersections_m(eye_m, rays.mean(axis=0, keepdims=True), height_m)[0]
        eye_m, _, rays = in_tangent_frame(camera._replace(flow_rays=rays), x_m, y_m)
    drop_m = eye_m[2] - min(height_m, eye_m[2] / 2)
    velocities = _agreeing_velocities(rays, float(drop_m / camera.flow_interval_s))
    if not len(velocities):
        return None
    velocities.sort(axis=0)
    return np.asarray((velocities[(len(velocities) - 1) // 2] + velocities[len(velocities) // 2]) / 2)


@compiled
def _within(points_px: Floats, box: Floats) -> Integers:
    """The rows of the points (n, 2) in a box's core."""
    rows, count = np.empty(len(points_px), np.int64), 0
    for k in range(len(points_px)):
        rows[count], inside = k, True
        for axis in range(2):
            inside &= abs(2 * points_px[k, axis] - box[axis] - box[axis + 2]) < _CORE * (
                box[axis + 2] - box[axis]
            )
        count += inside
    return rows[:count]


@compiled
def _agreeing_velocities(rays: Floats, scale_mps: float) -> Floats:
    """The largest group (m, 2) of like velocities among flow rays (n, 6); empty if it is too small.

    `scale_mps` is the eye's height over the points, divided by the flow's interval.
    """
    velocities, count = np.empty((len(rays), 2)), 0
    for ray in rays:
        for axis in range(2):
            velocities[count, axis] = scale_mps * (ray[3 + axis] / ray[5] - ray[axis] / ray[2])
        count += max(ray[2], ray[5]) < -1e-3
    best, group, size = np.empty((count, 2)), np.empty((count, 2)), 0
    for k in range(count):
        x, y, alike = velocities[k, 0], velocities[k, 1], 0
        reach_mps = 0.3 + 0.25 * math.sqrt(x * x + y * y)
        for n in range(count):
            group[alike, 0], group[alike, 1] = velocities[n, 0], velocities[n, 1]
            alike += (velocities[n, 0] - x) ** 2 + (velocities[n, 1] - y) ** 2 < reach_mps**2
        if alike > size:
            best, group, size = group, best, alike
    return best[: size if size >= max(_MIN_POINTS, _MIN_AGREEING * count) else 0]


class RestKeeper:
    def __init__(self, poser: BoxPoser, settings: RestSettings) -> None:
        self._poser, self._settings = poser, settings

    def review(self, tracks: Sequence[Track], measurements: MeasurementSet) -> None:
        """Set off the tracks at rest that have moved, and turn those that are due."""
        for track in tracks:
            if not track.reliability.sightings or not (track.rest or self._started_falsely(track)):
                continue
            sighting = max(track.reliability.sightings, key=lambda sighting: sighting.score)
            velocity_mps = self._departure_mps(track, sighting) if track.rest else None
            if track.rest:
                eye_m = tuple(self._poser.camera_of(sighting.camera, measurements).position_m.tolist())
                usual = track.rest.boxes.setdefault(eye_m, sighting.box.copy())
                usual += (sighting.box - usual) * self._settings.box_rate * sighting.overlap
                if velocity_mps is None and track.next_selection_s > 0:
                    continue
                sighting = sighting._replace(box=usual) if velocity_mps is None else sighting
            others = traffic_of((other for other in tracks if other is not track), measurements)
            if velocity_mps is not None:
                if fit := self._poser.moving(sighting, measurements, others, velocity_mps):
                    track.restart(fit, resting=False)
            elif fit := self._poser.at_rest(sighting, measurements, others):
                track.restart(fit, resting=True)

    def _started_falsely(self, track: Track) -> bool:
        """The flow that gave a track its heading may have been a passer-by's."""
        settings = self._settings
        if track.state[LENGTH] < ON_FOOT_M:
            return False
        still = abs(track.state[SPEED]) < settings.still_mps and abs(track.travel_m) < settings.false_start_m
        return bool(
            still and track.age_s > settings.false_start_s and track.reliability.box_share.value > 0.5
        )

    def _departure_mps(self, track: Track, sighting: Sighting) -> Floats | None:
        """Flow alone may be that of a passer-by, and a box alone jitters, so each needs the other."""
        assert track.rest is not None
        settings, rest = self._settings, track.rest
        moved_m = track.state[POSITION] - rest.place_m
        seen_m = apart_m(track.state, rest.place_m, sighting.camera.eye_over(rest.place_m))
        flow_mps = box_velocity_mps(sighting.camera, sighting.box, track.state[HEIGHT] / 2)
        speed_mps = math.nan if flow_mps is None else float(np.hypot(*flow_mps))
        limit_mps = settings.max_departure_mps if track.age_s > settings.false_start_s else math.inf
        shifted = settings.min_speed_mps < speed_mps < limit_mps and seen_m > settings.min_shift_m
        if shifted and flow_mps is not None and flow_mps @ moved_m > 0.5 * speed_mps * np.hypot(*moved_m):
            return flow_mps
        if seen_m > settings.certain_shift_m and not speed_mps < settings.still_mps:
            return np.asarray(moved_m / max(rest.since_s, 0.5))
        if speed_mps < settings.still_mps:
            rest.place_m, rest.since_s = rest.place_m + moved_m / 4, 0.0
        return None
