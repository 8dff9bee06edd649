"""The shapes and poses that a single detection allows.

Each shape that the detector may call so is fitted to the box's edges by Gauss-Newton, from each of some
headings. Its log odds are the edges' log likelihood with the priors of its class, size and heading.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled, inlined
from vtrack.core.exchange import HEADING, HEIGHT, KINEMATICS, POSITION, SIZE, STATE_SIZE
from vtrack.geometry.camera import Camera
from vtrack.geometry.ground import Ground, ray_distance, tangent_plane, tangent_point, to_tangent_frame
from vtrack.geometry.shape_bounds import VARIABLES
from vtrack.geometry.shapes import Catalogue, Solids
from vtrack.tracking.kalman import kalman_update
from vtrack.tracking.likelihood.boxes import BoxCue, Sighting, add_box_terms, class_log_likelihoods
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.likelihood.spacing import add_spacing_terms

_ITERATIONS = 5
_MAX_CLASS_DEFICIT = 3.5  # a shape whose class is less likely than the best one's by this much is not tried
_POSITION_SD_M = 6.0
_OVERLAP_PENALTY_PER_M = 2.0
_MIDDLE_AND_FOOT = np.array([[0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0], [0, 0, 0, 1]]).T


class BoxFit(NamedTuple):
    """The best pose of each shape, best first."""

    shapes: Integers
    states: Floats
    covariances: Floats
    llrs: Floats  # of the edges, at most 0
    log_odds: Floats


def places_of(camera: Camera, boxes: Floats, heights_m: Floats) -> Floats:
    """Roughly where (n, k, 2) road users of k heights stand, if they have n boxes. NaN above the horizon."""
    rays = camera.rays(boxes @ _MIDDLE_AND_FOOT)
    return _places(camera.ground, np.array(camera.position_m, float), rays, np.ascontiguousarray(heights_m))


@compiled
def _places(ground: Ground, site_eye_m: Floats, rays: Floats, heights_m: Floats) -> Floats:
    """`rays` (2 n, 3) go through each box's middle and through its foot."""
    places_m = np.empty((len(rays) // 2, len(heights_m), 2))
    for n in range(len(places_m)):
        middle = rays[2 * n, 0], rays[2 * n, 1], rays[2 * n, 2]
        foot, eye_m = (rays[2 * n + 1, 0], rays[2 * n + 1, 1], rays[2 * n + 1, 2]), site_eye_m
        if ground.grid_m.size:
            distance_m = ray_distance(ground, eye_m, foot, 0.0)
            x, y = eye_m[0] + distance_m * foot[0], eye_m[1] + distance_m * foot[1]
            plane = tangent_plane(ground, x, y)
            eye_m = tangent_point(plane, x, y, eye_m)
            middle, foot = to_tangent_frame(plane, *middle), to_tangent_frame(plane, *foot)
        # From low down the middle of a box says little of its distance, and from above its foot is no foot.
        ray, share = (middle, 0.5) if middle[2] < -0.2 else (foot, 0.0)
        for k in range(len(heights_m)):
            distance_m = (share * heights_m[k] - eye_m[2]) / ray[2] if ray[2] < -0.01 else math.nan
            places_m[n, k, 0], places_m[n, k, 1] = (
                eye_m[0] + distance_m * ray[0],
                eye_m[1] + distance_m * ray[1],
            )
    return places_m


def fit_box(
    sighting: Sighting,
    camera: Camera,
    catalogue: Catalogue,
    others: Traffic,
    headings_rad: Floats,
    heading_log_priors: Floats,
    heading_sd_rad: float,
) -> BoxFit | None:
    """The poses are those at the time of the sighting."""
    solids = catalogue.solids
    class_llrs = class_log_likelihoods(solids, sighting.class_scores)
    tried = np.flatnonzero(class_llrs > class_llrs.max() - _MAX_CLASS_DEFICIT)
    means, sds = np.zeros((2, len(tried), STATE_SIZE))
    means[:, SIZE] = catalogue.sizes_m[tried]
    means[:, POSITION] = places_of(camera, sighting.box, means[:, HEIGHT])[0]
    if not np.isfinite(means).all():
        return None
    sds[:, KINEMATICS], sds[:, SIZE] = 1e-3, catalogue.sizes_sd_m[tried]
    sds[:, POSITION], sds[:, HEADING] = _POSITION_SD_M, heading_sd_rad
    shapes = tried.repeat(len(headings_rad))
    means, sds = (each.repeat(len(headings_rad), axis=0) for each in (means, sds))
    by_heading = np.arange(len(shapes)) % len(headings_rad)
    means[:, HEADING] = headings_rad[by_heading]
    cue = BoxCue.of([sighting], sighting.camera.time_s)
    states, information, llrs, depths_m = _fitted(cue, solids, shapes, means, sds, others)
    log_odds = catalogue.log_priors(shapes, states) + class_llrs[shapes]
    log_odds += llrs - _OVERLAP_PENALTY_PER_M * depths_m
    log_odds += heading_log_priors[by_heading] - ((states - means)[:, HEADING] / heading_sd_rad) ** 2 / 2
    log_odds[np.isnan(log_odds)] = -np.inf
    rows = np.arange(0, len(shapes), len(headings_rad)) + log_odds.reshape(len(tried), -1).argmax(axis=1)
    rows = rows[np.isfinite(log_odds[rows])]
    if not len(rows):
        return None
    rows = rows[np.argsort(-log_odds[rows])]
    states, prior = states[rows], sds[rows, :, None] ** 2 * np.eye(STATE_SIZE)
    covariances = kalman_update(states, prior, states, information[rows], np.zeros_like(states))[1]
    return BoxFit(shapes[rows], states, covariances, llrs[rows], log_odds[rows])


@compiled
def _fitted(
    cue: BoxCue, solids: Solids, shapes: Integers, means: Floats, sds: Floats, others: Traffic
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit k hypotheses, whose priors (k, STATE_SIZE) are independent.

    Gives their states, the edges' information and log likelihoods, and how deep they stand in the others.
    """
    states, gradient = means.copy(), np.zeros((len(means), STATE_SIZE))
    information, system = (
        np.zeros((len(means), STATE_SIZE, STATE_SIZE)),
        np.empty((len(VARIABLES), len(VARIABLES) + 1)),
    )
    for _ in range(_ITERATIONS):
        information[:] = gradient[:] = 0.0
        add_box_terms(cue, solids, shapes, states, 1.0, information, gradient)
        for k in range(len(states)):
            _step(means[k], sds[k], information[k], gradient[k], system, states[k])
    unused = np.zeros((len(means), STATE_SIZE, STATE_SIZE))
    llrs = add_box_terms(cue, solids, shapes, states, 0.0, unused, gradient)
    return states, information, llrs, add_spacing_terms(solids, shapes, states, others, unused, gradient)


@inlined
def _step(
    mean: Floats, sds: Floats, information: Floats, gradient: Floats, system: Floats, state: Floats
) -> None:
    """Move `state` by one Gauss-Newton step in the variables that a box shows. `system` is room to work."""
    size = len(VARIABLES)
    for i in range(size):
        row = VARIABLES[i]
        for j in range(size):
            system[i, j] = information[row, VARIABLES[j]]
        system[i, i] += 1 / sds[row] ** 2
        system[i, size] = gradient[row] + (mean[row] - state[row]) / sds[row] ** 2
    # The matrix is positive definite, so Gauss-Jordan elimination needs no pivoting.
    for pivot in range(size):
        scale = 1 / system[pivot, pivot]
        for i in range(size):
            factor = system[i, pivot] * scale
            for j in range(pivot + 1, size + 1 if i != pivot else 0):
                system[i, j] -= factor * system[pivot, j]
    for i in range(size):
        state[VARIABLES[i]] += system[i, size] / system[i, i]
