"""Finding the road's surface from the sizes of the vehicles on it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.geometry.ground import FLAT, Ground
from vtrack.geometry.road import inside
from vtrack.site.calibration.apparent_sizes import ApparentSizes
from vtrack.site.calibration.fleets import FLEETS
from vtrack.site.calibration.size_adjustment import Adjustment, Basis, KnownLevel, adjust
from vtrack.site.calibration.size_check import Scale, SizeCheck, at_zero, levelled, simplest_plane
from vtrack.site.checks.sizes import size_checks
from vtrack.site.files.terrain import ground_through
from vtrack.site.model import Site

SOURCE = "the heights at which vehicles keep their size"

# A surface must leave each camera with less than this share of its change of size, or with very little.
_MAX_LEFT_SHARE, _NEGLIGIBLE_CHANGE = 0.5, 0.03
_MAX_MEAN_SLOPE_DEG, _MAX_GRADE = 8.5, 0.25  # a steeper road is more likely a wrong calibration
_MIN_TRAVEL_M = 15.0  # over a shorter way, a change of size says too little of the road
_REGION_SAMPLES = 30
_BEYOND = 1.6  # without a region, traffic is tracked this many times as far away as it can be sized
_MIN_LANDMARK_SD_M, _ON_ROAD_M = 0.05, 0.2
_MIN_PAIRS, _MAX_RAY_GAP_M, _PAIR_SD_M, _MIN_CROSSING_SINE = 12, 0.25, 0.15, 0.3


@dataclass(frozen=True, eq=False)
class TrafficSurface:
    ground: Ground
    relief_m: float  # from the lowest traffic to the highest
    level_words: str  # what its level rests on, as a sentence


def may_estimate(site: Site) -> bool:
    """Whether nothing but the traffic tells of the road, and the cameras stand still enough for that."""
    return site.ground_source in ("", SOURCE) and not any(camera.airborne for camera in site.cameras)


def traffic_surface(site: Site, sizes: ApparentSizes, checks: dict[str, SizeCheck]) -> TrafficSurface | None:
    """None if no road explains what all the cameras see, as when one of them is wrongly calibrated."""
    paths_m = (sizes.places_m[sizes.vehicles == vehicle] for vehicle in np.unique(sizes.vehicles))
    if np.median([np.linalg.norm(np.ptp(path_m, axis=0)) for path_m in paths_m]) < _MIN_TRAVEL_M:
        return None
    if any(math.hypot(check.tilt_deg, check.roll_deg) > _MAX_MEAN_SLOPE_DEG for check in checks.values()):
        return None
    adjustment, level_words = _adjusted(site, sizes, checks)
    eyes_m, places_m = sizes.eyes_m[:, :2], adjustment.places_m
    seen_m = np.vstack([places_m, eyes_m + _BEYOND * (places_m - eyes_m)])
    ground = ground_through(adjustment.heights_m, seen_m if site.region_m is None else site.region_m)
    grades = np.hypot(*(adjustment.basis.grades(places_m) @ adjustment.weights).T)
    if grades.max() > _MAX_GRADE:
        return None
    for name, left in size_checks(site.on(ground, SOURCE), sizes).items():
        allowed = max(_MAX_LEFT_SHARE * checks[name].change.spread, _NEGLIGIBLE_CHANGE)
        if left.change.spread > allowed or left.scale.is_wrong:
            return None
    return TrafficSurface(ground, float(np.ptp(adjustment.heights_m(places_m))), level_words)


def _adjusted(site: Site, sizes: ApparentSizes, checks: dict[str, SizeCheck]) -> tuple[Adjustment, str]:
    """One camera cannot tell a road from a lower one with larger vehicles, so the level needs a source."""
    fleet, places_m = FLEETS[site.fleet], sizes.places_m[:, :2]
    basis = Basis.with_relief(places_m)
    if len(crossings := list(_triangulated(sizes))) >= _MIN_PAIRS:
        words = "Its level is where the cameras' lines of sight meet."
        return adjust(sizes, FLAT, basis, fleet, crossings), words
    if landmarks := list(_at_landmarks(site)):
        return adjust(sizes, FLAT, basis, fleet, landmarks), "It passes through the landmarks."
    middle_m = _spread_over(site.region_m, places_m)
    anchors, planes = {"is at z = 0 on average": middle_m}, Basis.planes(places_m, np.eye(2))
    if len(site.cameras) == 1 and all(check.is_planar for check in checks.values()):
        anchors["is at z = 0 under the camera"] = sizes.eyes_m[:1, :2]
        # Only a simple plane can carry a level from under the camera to the traffic.
        planes = simplest_plane(sizes, replace(site.cameras[0].camera, ground=FLAT), fleet).basis
    plane, anchor = levelled(sizes, FLAT, planes, fleet, list(anchors.values()))
    level = at_zero(middle_m)._replace(rise_m=float(plane.heights_m(middle_m).mean()))
    adjustment = adjust(sizes, FLAT, basis, fleet, [level])
    source = "rests on the cars' sizes" if anchor is None else f"assumes that the road {[*anchors][anchor]}"
    scale = Scale.of(adjustment, sizes, fleet)
    sd = np.hypot(scale.sd, 0 if anchor is None else scale.log_ratio)
    return adjustment, f"Its level {source}, so distances from a camera may be off by {sd:.0%}."


def _spread_over(region_m: Floats | None, places_m: Floats) -> Floats:
    if region_m is None:
        return places_m
    axes = np.linspace(region_m.min(axis=0), region_m.max(axis=0), _REGION_SAMPLES).T
    lattice_m = np.dstack(np.meshgrid(*axes)).reshape(-1, 2)
    within = inside(lattice_m, region_m)
    return lattice_m[within] if within.any() else region_m


def _at_landmarks(site: Site) -> Iterator[KnownLevel]:
    """The height at which each landmark's line of sight passes its place on the plan."""
    for camera in site.cameras:
        if camera.fit is None:
            continue
        landmarks, eye_m = camera.fit.landmarks, camera.camera.position_m
        landmarks = landmarks.only(np.flatnonzero(abs(landmarks.points_m[:, 2]) < _ON_ROAD_M))
        rays, places_m = camera.camera.rays(landmarks.pixels), landmarks.points_m[:, :2]
        reaches_m = ((places_m - eye_m[:2]) * rays[:, :2]).sum(axis=1) / (rays[:, :2] ** 2).sum(axis=1)
        heights_m = eye_m[2] + reaches_m * rays[:, 2]
        for row in (rows := np.flatnonzero(np.isfinite(heights_m))):
            sd_m = max(float(heights_m[rows].std()), _MIN_LANDMARK_SD_M)
            yield KnownLevel(places_m[row, None], float(heights_m[row]), sd_m)


def _triangulated(sizes: ApparentSizes) -> Iterator[KnownLevel]:
    """Where the lines of sight of two cameras to one vehicle's footprint meet."""
    rays = sizes.places_m - sizes.eyes_m
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    moments = np.unique(np.column_stack([sizes.vehicles, sizes.times_s]), axis=0, return_inverse=True)[
        1
    ].ravel()
    for moment in np.flatnonzero(np.bincount(moments) > 1):
        for pair in map(list, itertools.combinations(np.flatnonzero(moments == moment), 2)):
            if np.linalg.norm(np.cross(*rays[pair])) < _MIN_CROSSING_SINE:
                continue
            eyes_m = sizes.eyes_m[pair]
            reaches_m = np.linalg.lstsq(rays[pair].T * (1, -1), eyes_m[1] - eyes_m[0], rcond=None)[0]
            nearest_m = eyes_m + reaches_m[:, None] * rays[pair]
            if np.linalg.norm(nearest_m[0] - nearest_m[1]) < _MAX_RAY_GAP_M:
                yield KnownLevel(nearest_m[:, :2], float(nearest_m[:, 2].mean()), _PAIR_SD_M)
