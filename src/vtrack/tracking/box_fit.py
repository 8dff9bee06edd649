"""The shapes and poses that a single detection allows.

Each shape that the detector may call so is fitted to the box's edges by Gauss-Newton, from each of some
headings. Its log odds are the edges' log likelihood with the priors of its class, size and heading.
"""

from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.core.exchange import HEADING, KINEMATICS, POSITION, SIZE, STATE_SIZE
from vtrack.geometry.camera import Camera
from vtrack.geometry.ground import tangent_plane, tangent_point, to_tangent_frame
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.kalman import kalman_update
from vtrack.tracking.likelihood.boxes import (
    BoxCue,
    Sighting,
    add_box_terms,
    box_log_likelihoods,
    class_log_likelihoods,
)
from vtrack.tracking.likelihood.multi_view import NormalEquations
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.likelihood.spacing import add_spacing_terms

_ITERATIONS = 5
_MAX_CLASS_DEFICIT = 3.5  # a shape whose class is less likely than the best one's by this much is not tried
_POSITION_SD_M = 6.0
_OVERLAP_PENALTY_PER_M = 2.0


class BoxFit(NamedTuple):
    """The best pose of each shape, best first."""

    shapes: Integers
    states: Floats
    covariances: Floats
    llrs: Floats  # of the edges, at most 0
    log_odds: Floats


def place_of(camera: Camera, box: Floats, heights_m: Floats) -> Floats:
    """Roughly where (n, 2) a road user of each height stands, if this is its box. NaN above the horizon."""
    middle, foot = (np.array([[(box[0] + box[2]) / 2, v]]) for v in ((box[1] + box[3]) / 2, box[3]))
    rays = camera.rays(np.vstack([middle, foot]))
    eye_m = camera.position_m
    if not camera.ground.flat:
        x_m, y_m = camera.on_ground(foot)[0]
        plane = tangent_plane(camera.ground, x_m, y_m)
        eye_m = tangent_point(plane, x_m, y_m, eye_m)
        rays = np.array([to_tangent_frame(plane, *ray) for ray in rays.tolist()])
    downward = np.where(rays[:, 2] < -0.01, -rays[:, 2], np.nan)
    by_middle = eye_m[:2] + (eye_m[2] - heights_m[:, None] / 2) / downward[0] * rays[0, :2]
    by_foot = eye_m[:2] + eye_m[2] / downward[1] * rays[1, :2]
    # From low down the middle of a box says little of its distance, and from above its foot is no foot.
    return np.asarray(np.where(downward[0] > 0.2, by_middle, by_foot))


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
    shapes = tried.repeat(len(headings_rad))
    means, sds = np.zeros((2, len(shapes), STATE_SIZE))
    means[:, POSITION] = place_of(camera, sighting.box, catalogue.sizes_m[shapes, 2])
    if not np.isfinite(means).all():
        return None
    means[:, HEADING], means[:, SIZE] = np.tile(headings_rad, len(tried)), catalogue.sizes_m[shapes]
    sds[:, KINEMATICS], sds[:, SIZE] = 1e-3, catalogue.sizes_sd_m[shapes]
    sds[:, POSITION], sds[:, HEADING] = _POSITION_SD_M, heading_sd_rad
    prior, cue = sds[:, :, None] ** 2 * np.eye(STATE_SIZE), BoxCue.of([sighting], sighting.camera.time_s)
    states: Floats = means
    for _ in range(_ITERATIONS):
        equations = NormalEquations.zeros(len(shapes))
        add_box_terms(cue, solids, shapes, states, 1.0, *equations)
        states, covariances = kalman_update(means, prior, states, *equations)
    llrs = box_log_likelihoods(cue, solids, shapes, states)
    depths_m = add_spacing_terms(solids, shapes, states, others, *equations)
    log_odds = (
        llrs + class_llrs[shapes] + catalogue.log_priors(shapes, states) - _OVERLAP_PENALTY_PER_M * depths_m
    )
    log_odds += (
        np.tile(heading_log_priors, len(tried)) - ((states - means)[:, HEADING] / heading_sd_rad) ** 2 / 2
    )
    best = np.nan_to_num(log_odds, nan=-np.inf).reshape(len(tried), -1).argmax(axis=1)
    rows = np.arange(len(tried)) * len(headings_rad) + best
    rows = rows[np.isfinite(log_odds[rows])]
    rows = rows[np.argsort(-log_odds[rows])]
    return (
        BoxFit(shapes[rows], states[rows], covariances[rows], llrs[rows], log_odds[rows])
        if len(rows)
        else None
    )
