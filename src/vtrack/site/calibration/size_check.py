"""Checks a camera's calibration against the sizes of the vehicles that it sees, and mends it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from vtrack.core.arrays import Floats
from vtrack.geometry.camera import Camera
from vtrack.geometry.ground import Ground
from vtrack.site.calibration.apparent_sizes import ApparentSizes
from vtrack.site.calibration.fleets import Fleet
from vtrack.site.calibration.size_adjustment import (
    SHAPE,
    Adjustment,
    Basis,
    KnownLevel,
    adjust,
)

MIN_VEHICLES = 5

# In a blurred picture an outline lies up to a pixel too far in. These are in log size for each metre that
# a pixel covers: the mean of that bias, and how far it may be from the mean.
_BLUR_BIAS, _BLUR_RANGE = -0.4, 0.6
_SHAPE_RANGE = 0.04  # a shape's error depends on the side that is seen, which relief can imitate
_WRONG_SCALE_SDS = 3.0
# A change of size must be clear to raise an alarm, and only likely to be worth mending.
_CLEAR_CHANGE, _CLEAR_LOG_ODDS = 0.04, 20.0
_LIKELY_CHANGE, _LIKELY_LOG_ODDS = 0.01, 10.0
# The share of its log odds that counts for a wrong tilt, a wrong roll, and both.
_PLANE_SHARES = {(1, 0): 1.0, (0, 1): 0.8, (1, 1): 0.85}
_MIN_OBLIQUITY = 0.2
_PERCENTILES = (5, 95)
_ANCHOR_SD_M = 0.01
_ANCHOR_LOG_ODDS = 1.5  # for each anchor against the next


@dataclass(frozen=True)
class Scale:
    """How much larger than their fleet's the cars measure, as a logarithm."""

    cars: int
    log_ratio: float
    sd: float
    bias: float  # the most that the picture's blur may account for

    @staticmethod
    def of(adjustment: Adjustment, sizes: ApparentSizes, fleet: Fleet) -> "Scale":
        pixel_m = float(np.median(sizes.pixels_m))
        return Scale(
            cars=sizes.only(sizes.is_car).vehicle_count,
            log_ratio=adjustment.log_scale - _BLUR_BIAS * pixel_m,
            sd=math.hypot(adjustment.log_scale_sd, fleet.scale_sd),
            bias=_BLUR_RANGE * pixel_m,
        )

    @property
    def is_wrong(self) -> bool:
        return self.cars >= MIN_VEHICLES and abs(self.log_ratio) - self.bias > _WRONG_SCALE_SDS * self.sd

    @property
    def log_likelihood(self) -> float:
        """Of a true scale."""
        return -((max(abs(self.log_ratio) - self.bias, 0) / self.sd) ** 2) / 2 - math.log(self.sd)


@dataclass(frozen=True)
class SizeChange:
    """How much one vehicle's size changes across the picture, as a logarithm."""

    spread: float
    bias: float  # the most that the picture's blur and the shapes' errors may account for
    log_odds: float  # against no change

    @staticmethod
    def of(adjustment: Adjustment, sizes: ApparentSizes) -> "SizeChange":
        return SizeChange(
            spread=float(np.ptp(np.percentile(adjustment.log_changes, _PERCENTILES))),
            bias=_BLUR_RANGE * float(np.ptp(np.percentile(sizes.pixels_m, _PERCENTILES)))
            + _SHAPE_RANGE * bool(len(adjustment.basis.knots_m)),
            log_odds=adjustment.log_odds(SHAPE),
        )

    @property
    def is_clear(self) -> bool:
        return self.spread - self.bias > _CLEAR_CHANGE and self.log_odds > _CLEAR_LOG_ODDS

    @property
    def is_likely(self) -> bool:
        return self.spread - self.bias > _LIKELY_CHANGE and self.log_odds > _LIKELY_LOG_ODDS


@dataclass(frozen=True)
class SizeCheck:
    """What the traffic says of one camera. The angles turn the camera so that the best plane is level."""

    vehicles: int
    scale: Scale  # in the middle of the traffic
    change: SizeChange
    tilt_deg: float  # positive if the camera truly looks farther down
    roll_deg: float
    is_planar: bool  # whether a plane explains the change as well as a curved road does


def check_sizes(sizes: ApparentSizes, camera: Camera, fleet: Fleet) -> SizeCheck | None:
    """Judge the views of one camera against its road. None if they are too few."""
    if sizes.vehicle_count < MIN_VEHICLES:
        return None
    places_m, plane = sizes.places_m[:, :2], simplest_plane(sizes, camera, fleet)
    curved = adjust(sizes, camera.ground, Basis.with_relief(places_m), fleet, [at_zero(places_m)])
    by_plane, by_relief = SizeChange.of(plane, sizes), SizeChange.of(curved, sizes)
    is_planar = not (by_relief.is_clear and by_relief.log_odds > by_plane.log_odds + _LIKELY_LOG_ODDS)
    tilt_deg, roll_deg = np.degrees(np.arctan(_ahead_and_right(camera) @ _grades(plane))).tolist()
    return SizeCheck(
        vehicles=sizes.vehicle_count,
        scale=Scale.of(plane, sizes, fleet),
        change=by_plane if is_planar else by_relief,
        tilt_deg=tilt_deg,
        roll_deg=roll_deg,
        is_planar=is_planar,
    )


def simplest_plane(sizes: ApparentSizes, camera: Camera, fleet: Fleet) -> Adjustment:
    """A straight road shows little of the grade across it, so tilt alone is preferred."""
    places_m, directions = sizes.places_m[:, :2], _ahead_and_right(camera)
    known, planes = [at_zero(places_m)], []
    for free, share in _PLANE_SHARES.items():
        plane = adjust(sizes, camera.ground, Basis.planes(places_m, np.diag(free) @ directions), fleet, known)
        planes.append((share * max(plane.log_odds(SHAPE), 0), plane))
    return max(planes, key=lambda scored: scored[0])[1]


def _ahead_and_right(camera: Camera) -> Floats:
    """Two directions (2, 2) on the plan. Ahead of a camera that looks straight down is up in its picture."""
    _, down, forward = camera.rotation[:2].T
    x, y = forward if np.linalg.norm(forward) > _MIN_OBLIQUITY else -down
    return np.array([(x, y), (y, -x)]) / math.hypot(x, y)


def at_zero(places_m: Floats) -> KnownLevel:
    """That the surface is the assumed one on average over these places (n, 2)."""
    return KnownLevel(places_m, 0.0, _ANCHOR_SD_M)


def levelled(
    sizes: ApparentSizes, ground: Ground, basis: Basis, fleet: Fleet, anchors_m: Sequence[Floats]
) -> tuple[Adjustment, int | None]:
    """Fit a surface, with the level that changes of size cannot show. Also return which anchor gave it.

    Each anchor is a set of places (n, 2) over which the assumed road may be right on average. The first is
    used unless a later one gives the cars a likelier size. If none is credible, the fleet sets the level.
    """
    fits = [adjust(sizes, ground, basis, fleet, [at_zero(places_m)]) for places_m in anchors_m]
    scales = [Scale.of(fit, sizes, fleet) for fit in fits]
    if credible := [k for k, scale in enumerate(scales) if not scale.is_wrong]:
        best = max(credible, key=lambda k: scales[k].log_likelihood - k * _ANCHOR_LOG_ODDS)
        return fits[best], best
    blurred = replace(fleet, size_m=fleet.size_m * math.exp(_BLUR_BIAS * np.median(sizes.pixels_m)))
    return adjust(sizes, ground, basis, blurred, [], fleet.scale_sd), None


def mended_camera(
    camera: Camera, sizes: ApparentSizes, fleet: Fleet, *, trust_height: bool = False
) -> Camera:
    """The camera with the tilt, roll and height at which vehicles keep their size on a flat road.

    `sizes` were measured with `camera`, and hold at least MIN_VEHICLES. It keeps its lens, its x and y and
    its bearing. It keeps the scale in the middle of the traffic or, rather with `trust_height`, its height.
    The fleet sets the scale only if the cars contradict both.
    """
    places_m, foot_m = sizes.places_m[:, :2], camera.position_m[None, :2]
    basis = simplest_plane(sizes, camera, fleet).basis
    anchors_m = [foot_m, places_m] if trust_height else [places_m, foot_m]
    plane, _ = levelled(sizes, camera.ground, basis, fleet, anchors_m)
    normal = np.append(-_grades(plane), 1)
    normal /= np.linalg.norm(normal)
    height_m = (camera.position_m[2] - plane.heights_m(foot_m)[0]) * normal[2]
    turn = Rotation.align_vectors([(0, 0, 1)], [normal])[0].as_matrix()
    return replace(camera, position_m=np.append(foot_m, height_m), rotation=turn @ camera.rotation)


def _grades(plane: Adjustment) -> Floats:
    return np.asarray(plane.basis.grades(plane.basis.middle_m[None])[0] @ plane.weights)
