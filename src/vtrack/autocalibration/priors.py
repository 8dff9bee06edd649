"""What is known before any traffic is seen: of cameras, of the errors of measurement, and of vehicles."""

from dataclasses import dataclass

import numpy as np

from vtrack.autocalibration import scene
from vtrack.core.arrays import Flags, Floats
from vtrack.geometry.shapes import Catalogue
from vtrack.site.calibration.fleets import SIZE_CORRELATION, Fleet

_SHARED = (
    (scene.FOCAL, 0.1, 0.7),
    (scene.HORIZON, 0.4, 10.0),
    (scene.ROLL, 0.0, 0.04),
    (scene.HEIGHT, 2.2, 2.0),
    (scene.DISTORTION, -0.03, 0.06),
    (scene.BOX_WIDTH, 0.02, 0.02),
    (scene.BOX_HEIGHT, 0.03, 0.03),
    (scene.BOX_MARGIN, 0.8, 1.0),
    (scene.OUTLINE_MARGIN, 0.0, 0.15),
    (scene.SKIRT, 0.0, 0.04),
    (scene.TURN_LAG, 0.06, 0.04),
    (scene.PROPORTIONS, 0.0, 0.015),
    (scene.SLOPE, 0.0, 0.012),
)
_LOOSENESS = 1.5  # vehicles other than cars differ more between countries than their classes say
_FIT_SD = 0.03  # a shape's best size is not quite the vehicle's
# A shape takes in the dark road under its overhangs, but a detector's box ends at the wheels.
_UNDERSIDE, _OVERHANG_M = 0.04, 0.7
_MIRRORS_M = (0.09, 0.03)  # how far they stand out of a box, and out of an outline
_MIN_USEFUL_WIDTH_M = 1.3


@dataclass(frozen=True, eq=False)
class Priors:
    shared: Floats
    shared_sd: Floats
    # The rest have one row for each shape of the catalogue.
    vertices: Floats  # (shapes, 2, v, 3): in the unit box, as a detector's box and as an outline see them
    log_sizes: Floats  # (shapes, 3)
    whitening: Floats  # (shapes, 3, 3): turns a difference from `log_sizes` into standard deviations
    log_shares: Floats
    detected_as: Floats
    is_car: Flags
    is_useful: Flags  # people, two-wheelers and vehicles that bend are too unlike their shapes


def priors_of(catalogue: Catalogue, fleet: Fleet) -> Priors:
    """All cars get the fleet's size, so that the choice among their shapes cannot confirm a wrong scale."""
    means, sds = np.zeros((2, scene.SHARED_COUNT))
    for index, mean, sd in _SHARED:
        means[index], sds[index] = mean, sd
    is_car = np.array([shape.vehicle_class == "car" for shape in catalogue.shapes])
    sizes_m = np.where(is_car[:, None], fleet.size_m, catalogue.sizes_m)
    spreads = np.where(is_car[:, None], fleet.size_sd_m, _LOOSENESS * catalogue.sizes_sd_m) / sizes_m
    covariances = spreads[:, :, None] * spreads[:, None] * SIZE_CORRELATION + _FIT_SD**2 * np.eye(3)
    solids = catalogue.solids
    return Priors(
        shared=means,
        shared_sd=sds,
        vertices=_vertices(catalogue),
        log_sizes=np.log(sizes_m),
        whitening=np.linalg.inv(np.linalg.cholesky(covariances)),
        log_shares=np.log([shape.share for shape in catalogue.shapes]),
        detected_as=solids.detected_as,
        is_car=is_car,
        is_useful=(sizes_m[:, 1] > _MIN_USEFUL_WIDTH_M) & np.isnan(solids.hinges),
    )


def _vertices(catalogue: Catalogue) -> Floats:
    solids = catalogue.solids
    each = np.split(solids.vertices, solids.first_vertex[solids.first_part[1:-1]])
    outlined = np.array([np.resize(own, (max(map(len, each)), 3)) for own in each])
    reach = np.maximum(0.5 - _OVERHANG_M / catalogue.sizes_m[:, :1], 0.25)
    boxed = outlined.copy()
    boxed[..., 0] = np.where(
        outlined[..., 2] < _UNDERSIDE, outlined[..., 0].clip(-reach, reach), outlined[..., 0]
    )
    mirrors = np.tile([[0.2, 0.5, 0.65], [0.2, -0.5, 0.65]], (len(each), 1, 1))
    both = []
    for vertices, mirror_m in zip((boxed, outlined), _MIRRORS_M, strict=True):
        reaches = np.ones((len(each), 1, 3))
        reaches[:, 0, 1] += 2 * mirror_m / catalogue.sizes_m[:, 1]
        both.append(np.hstack([vertices, mirrors * reaches]))
    return np.stack(both, axis=1)
