"""Least-squares adjustment of the road's surface, so that each vehicle keeps one size along its path.

A vehicle that is t times as far along its line of sight as was assumed is t times as large. With a the log
of its apparent size in one view, and g the true grade less the assumed one:

    log size of the vehicle = a + log t - J g

The surface gives t and g. It is a plane and, if wanted, a Gaussian process on inducing points. Cars' sizes
are drawn from their fleet's, times one scale for the site. Gauss-Newton with Student-t weights solves for all
of this, and eliminates each vehicle's size by the Schur complement.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from vtrack.core.arrays import Floats
from vtrack.geometry.ground import Ground
from vtrack.site.calibration.apparent_sizes import ApparentSizes
from vtrack.site.calibration.fleets import SIZE_CORRELATION, Fleet

SHAPE = slice(1, None)  # all functions of a basis but the level

# The unknowns: the log of the scale, how the cars' proportions differ from the fleet's, and the surface.
_SCALE, _PROPORTIONS, _SURFACE = 0, slice(1, 4), slice(4, None)
_PROPORTION_SDS = (0.06, 0.03, 0.03)
_LEVEL_SD_M, _GRADE_SD = 20.0, 0.05
_RELIEF_M, _RELIEF_LENGTH_M = 0.3, 30.0
_KNOT_SPACING_M, _MAX_KNOTS = 6.0, 120
# A view's error, beyond that of its contour: in each log size, and in all three together.
_SIZE_FLOOR, _SCALE_FLOOR = 0.015, 0.01
_INDEPENDENT_VIEWS = 6.0  # of one vehicle, whose shape's errors persist
_DEGREES_OF_FREEDOM, _MEDIAN_SQUARE = 4.0, 2.37  # the latter of three standard normal residuals
_ITERATIONS, _SETTLED = 12, 0.002
_MIN_EYE_HEIGHT_M = 1.5
_REACHES = (0.3, 3.0)


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of the place, whose weights are standard normal a priori: a level, two grades and relief."""

    middle_m: Floats
    slopes: Floats  # (2, 2): the grades of the two sloping planes, as columns
    knots_m: Floats  # (k, 2); none for a plane
    whitener: Floats  # (k, k)

    @staticmethod
    def planes(places_m: Floats, directions: Floats) -> "Basis":
        """For planes that slope in these two directions (2, 2), which are rows and may be zero."""
        return Basis(places_m.mean(axis=0), _GRADE_SD * directions.T, places_m[:0], np.empty((0, 0)))

    @staticmethod
    def with_relief(places_m: Floats) -> "Basis":
        knots_m, spacing_m = places_m[:0], _KNOT_SPACING_M
        while not 0 < len(knots_m) <= _MAX_KNOTS:
            knots_m = (np.unique(places_m // spacing_m, axis=0) + 0.5) * spacing_m
            spacing_m *= 1.2
        r = math.sqrt(5) * cdist(knots_m, knots_m) / _RELIEF_LENGTH_M
        factor = np.linalg.cholesky((1 + r + r * r / 3) * np.exp(-r) + 1e-6 * np.eye(len(r)))
        return Basis(
            places_m.mean(axis=0), _GRADE_SD * np.eye(2), knots_m, _RELIEF_M * np.linalg.inv(factor).T
        )

    def __len__(self) -> int:
        return 3 + len(self.knots_m)

    def heights_m(self, places_m: Floats) -> Floats:
        """Each function's height (n, functions). The covariance of the relief is Matern 5/2."""
        r = math.sqrt(5) * cdist(places_m, self.knots_m) / _RELIEF_LENGTH_M
        relief_m = ((1 + r + r * r / 3) * np.exp(-r)) @ self.whitener
        level_m = np.full(len(places_m), _LEVEL_SD_M)
        return np.column_stack([level_m, (places_m - self.middle_m) @ self.slopes, relief_m])

    def grades(self, places_m: Floats) -> Floats:
        """Each function's grades (n, 2, functions)."""
        r = math.sqrt(5) * cdist(places_m, self.knots_m) / _RELIEF_LENGTH_M
        falls = 5 / 3 / _RELIEF_LENGTH_M**2 * (1 + r) * np.exp(-r)
        relief = ((self.knots_m.T - places_m[..., None]) * falls[:, None]).reshape(2 * len(r), -1)
        plane = np.broadcast_to(np.column_stack([(0, 0), self.slopes]), (len(r), 2, 3))
        return np.dstack([plane, (relief @ self.whitener).reshape(len(r), 2, -1)])


class KnownLevel(NamedTuple):
    """The mean rise of the surface over some places (n, 2)."""

    places_m: Floats
    rise_m: float
    sd_m: float


@dataclass(frozen=True, eq=False)
class Adjustment:
    basis: Basis
    weights: Floats
    covariance: Floats  # of the weights
    log_scale: float  # by which the cars, on the adjusted surface, are larger than their fleet's
    log_scale_sd: float
    log_changes: Floats  # per view: how much larger the vehicle is on the base than on the surface
    places_m: Floats  # per view (n, 2)

    def heights_m(self, places_m: Floats) -> Floats:
        """How far the surface lies above the base at each place (n, 2)."""
        parts = np.array_split(places_m, 1 + len(places_m) // 5000)
        return np.concatenate([self.basis.heights_m(part) @ self.weights for part in parts])

    def log_odds(self, functions: slice) -> float:
        """The log Bayes factor for these functions against none of them, by the Savage-Dickey ratio."""
        factor = np.linalg.cholesky(self.covariance[functions, functions])
        whitened = solve_triangular(factor, self.weights[functions], lower=True)
        return float(whitened @ whitened / 2 + np.log(factor.diagonal()).sum())


def adjust(
    sizes: ApparentSizes,
    base: Ground,
    basis: Basis,
    fleet: Fleet,
    known: Sequence[KnownLevel],
    scale_sd: float = 1.0,
) -> Adjustment:
    """Fit the surface's rise above `base`. `scale_sd` is the prior deviation of the cars' log scale."""
    count = _SURFACE.start + len(basis)
    prior = np.diag(np.array([scale_sd, *_PROPORTION_SDS, *np.ones(len(basis))]) ** -2)
    prior_pull = np.zeros(count)
    for places_m, rise_m, sd_m in known:
        row = basis.heights_m(places_m).mean(axis=0) / sd_m
        prior[_SURFACE, _SURFACE] += np.outer(row, row)
        prior_pull[_SURFACE] += row * rise_m / sd_m
    vehicles, values, reaches = _Vehicles(sizes, fleet, count), np.zeros(count), np.ones(len(sizes))
    rays_m = sizes.places_m - sizes.eyes_m
    for iteration in range(_ITERATIONS):
        places_m = sizes.eyes_m[:, :2] + reaches[:, None] * rays_m[:, :2]
        by_weight_m, grade_by_weight = basis.heights_m(places_m), basis.grades(places_m)
        normals = base.normals(places_m)
        grades = grade_by_weight @ values[_SURFACE] - normals[:, :2] / normals[:, 2:]
        # The ray is taken to meet the surface's tangent plane, so the intersection converges with the rest.
        over_m = sizes.eyes_m[:, 2] + reaches * rays_m[:, 2] - base.heights_m(places_m)
        # The eye's height above that plane.
        eyes_over_m = np.maximum(
            reaches * ((grades * rays_m[:, :2]).sum(axis=1) - rays_m[:, 2]), _MIN_EYE_HEIGHT_M
        )
        farther = (over_m - by_weight_m @ values[_SURFACE]) / eyes_over_m
        farther_by_weight = -by_weight_m / eyes_over_m[:, None]
        log_sizes = sizes.log_sizes + (np.log(reaches) + farther)[:, None]
        log_sizes -= (sizes.jacobians @ (grades - sizes.grades)[..., None])[..., 0]
        jacobian = np.zeros((len(sizes), 3, count))
        jacobian[..., _SURFACE] = farther_by_weight[:, None] - sizes.jacobians @ grade_by_weight
        normal, gradient = vehicles.normal_equations(log_sizes, jacobian, values)
        covariance = np.linalg.inv(normal + prior)
        step = covariance @ (prior_pull - prior @ values - gradient)
        values += step
        farther += farther_by_weight @ step[_SURFACE]
        reaches = np.clip(reaches * np.exp(farther.clip(-0.3, 0.3)), *_REACHES)
        if iteration > 1 and np.percentile(abs(farther), 90) < _SETTLED:
            break
    return Adjustment(
        basis=basis,
        weights=values[_SURFACE],
        covariance=covariance[_SURFACE, _SURFACE],
        log_scale=float(values[_SCALE]),
        log_scale_sd=math.sqrt(covariance[_SCALE, _SCALE]),
        log_changes=np.log1p(np.maximum(by_weight_m @ values[_SURFACE] / eyes_over_m, -0.9)),
        places_m=sizes.eyes_m[:, :2] + reaches[:, None] * rays_m[:, :2],
    )


class _Vehicles:
    """Each vehicle's log size, as the weighted mean of its views."""

    def __init__(self, sizes: ApparentSizes, fleet: Fleet, unknowns: int) -> None:
        _, firsts, self._of, views = np.unique(
            sizes.vehicles, return_index=True, return_inverse=True, return_counts=True
        )
        self._members = (self._of == np.arange(len(views))[:, None]).astype(float)
        self._shares = np.minimum(_INDEPENDENT_VIEWS / views, 1)[self._of]
        self._is_car, self._fleet_log_size = sizes.is_car[firsts], np.log(fleet.size_m)
        floor = _SIZE_FLOOR**2 * np.eye(3) + _SCALE_FLOOR**2
        self._information = np.linalg.inv(sizes.covariances + floor)
        spreads = fleet.size_sd_m / fleet.size_m
        self._fleet_covariance = np.outer(spreads, spreads) * SIZE_CORRELATION
        self._by_unknown = np.eye(3, unknowns, _PROPORTIONS.start)
        self._by_unknown[:, _SCALE] = 1
        self._weights: Floats = np.ones(len(sizes))

    def normal_equations(self, log_sizes: Floats, jacobian: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The normal matrix and the gradient of the cost, from each view's log size (n, 3) and Jacobian."""
        both = np.dstack([jacobian, log_sizes])
        means = self._means(log_sizes[..., None], self._information * self._weights[:, None, None])[0]
        squares = _squares(log_sizes - means[self._of, :, 0], self._information)
        excess = max(float(np.median(squares)) / _MEDIAN_SQUARE, 1.0)
        self._weights = _student_weights(squares / excess) * self._shares / excess
        information = self._information * self._weights[:, None, None]
        means, covariances = self._means(both, information)
        total = _products(both - means[self._of], information)
        expected = np.column_stack([self._by_unknown, self._fleet_log_size + self._by_unknown @ values])
        off = means[self._is_car] - expected
        if len(off):
            information = np.linalg.inv(covariances[self._is_car] + self._fleet_covariance)
            # Weights are taken about the median, as the scale may yet be far from settled.
            weights = _student_weights(_squares(off[..., -1] - np.median(off[..., -1], axis=0), information))
            total += _products(off, information * weights[:, None, None])
        return total[:-1, :-1], total[:-1, -1]

    def _means(self, values: Floats, information: Floats) -> tuple[Floats, Floats]:
        covariances = np.linalg.inv(np.tensordot(self._members, information, 1))
        return covariances @ np.tensordot(self._members, information @ values, 1), covariances


def _squares(residuals: Floats, information: Floats) -> Floats:
    return np.asarray(np.einsum("ni,nij,nj->n", residuals, information, residuals))


def _student_weights(squares: Floats) -> Floats:
    return np.minimum((_DEGREES_OF_FREEDOM + 3) / (_DEGREES_OF_FREEDOM + squares), 1.0)


def _products(rows: Floats, information: Floats) -> Floats:
    return np.asarray(np.tensordot(rows, information @ rows, ((0, 1), (0, 1))))
