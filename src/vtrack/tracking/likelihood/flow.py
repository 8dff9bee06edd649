"""The flow cue: what the motion of points on a vehicle says of its speed, heading and curvature.

Each point is placed on the shape by ray casting, and moved back with it to the earlier frame. The residual r
to where the point was seen then has the Geman-McClure weight w = 1 / (1 + |r|^2 / 4 s^2)^2:

    gradient += w J' r / variance        information += w J' J / variance

Points share their errors, so the sums are scaled down to those of a few independent points.
"""

import math

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import CURVATURE, HEADING, HEIGHT, LENGTH, SPEED, WIDTH, X, Y
from vtrack.geometry.shapes import MAX_FACES, Solids, part_frame
from vtrack.tracking.likelihood.rectified_view import RectifiedView
from vtrack.tracking.motion import propagated, slip_rad

_NOISE_PX = 0.25
_RELATIVE_NOISE = 0.09  # a point's depth on the shape is only roughly known
_INDEPENDENT_POINTS = 6.0
_VARIABLES = (HEADING, SPEED, CURVATURE)
_DIFFERENCE_STEP = 1e-5

# Columns of the statistics: points on the shape, and how many of them move with it.
ON_SHAPE, AGREEING, COLUMNS = range(3)


@compiled
def hit_distances(solids: Solids, shape: int, state: Floats, eye_m: Floats, rays: Floats) -> Floats:
    """How far along each ray (n, 3 or more) the shape begins; infinite for a miss."""
    distances = np.full(len(rays), np.inf)
    _write_hits(solids, shape, state, eye_m, rays, np.empty((MAX_FACES, 3)), distances)
    return distances


@borrowing
def _write_hits(
    solids: Solids, shape: int, state: Floats, eye_m: Floats, rays: Floats, planes: Floats, distances: Floats
) -> None:
    """A ray enters a convex part at the last face that looks at the eye, unless it has left by another."""
    x, y, z = state[X] - eye_m[0], state[Y] - eye_m[1], state[HEIGHT] / 2 - eye_m[2]
    clearance_m2 = x * x + y * y + z * z - ((state[LENGTH] + state[WIDTH]) ** 2 + state[HEIGHT] ** 2) / 4
    for part in range(solids.first_part[shape], solids.first_part[shape + 1]):
        facing = count = -1
        for k in range(len(rays)):
            east, north, up = rays[k, 0], rays[k, 1], rays[k, 2]
            if (east * x + north * y + up * z) ** 2 < clearance_m2 * (east * east + north * north + up * up):
                continue  # it misses the sphere around the shape
            if count < 0:
                facing, count = _write_planes(solids, shape, part, state, eye_m, planes)
            entering, leaving = np.inf, 0.0
            for f in range(facing):
                nearness = planes[f, 0] * east + planes[f, 1] * north + planes[f, 2] * up
                entering = nearness if nearness < entering else entering
            for f in range(np.uint32(facing), np.uint32(count)):
                nearness = planes[f, 0] * east + planes[f, 1] * north + planes[f, 2] * up
                leaving = nearness if nearness > leaving else leaving
            if entering > leaving:
                distances[k] = min(distances[k], 1 / entering)


@inlined
def _write_planes(
    solids: Solids, shape: int, part: int, state: Floats, eye_m: Floats, planes: Floats
) -> tuple[int, int]:
    """Write a part's faces such that a ray's product with one is the inverse of the distance to it.

    Those that look at the eye come first. Gives their number, and that of all.
    """
    x, y, cosine, sine = part_frame(solids, shape, part, state)
    faces = solids.faces[solids.first_face[part] : solids.first_face[part + 1]]
    per_length, per_width, per_height = 1 / state[LENGTH], 1 / state[WIDTH], 1 / state[HEIGHT]
    facing, behind = 0, len(faces)
    for f in range(len(faces)):
        ahead, left, up = faces[f, 0] * per_length, faces[f, 1] * per_width, faces[f, 2] * per_height
        east, north = ahead * cosine - left * sine, ahead * sine + left * cosine
        above = east * (eye_m[0] - x) + north * (eye_m[1] - y) + up * eye_m[2] + faces[f, 3]
        facing, behind = facing + (above > 0), behind - (not above > 0)
        row, scale = np.uint32(facing - 1 if above > 0 else behind), -1 / (above if above else -1e-12)
        planes[row, 0], planes[row, 1], planes[row, 2] = east * scale, north * scale, up * scale
    return facing, len(faces)


@borrowing
def _step_back(state: Floats, interval_s: float) -> tuple[float, float, float, float]:
    """The body's shift, and the cosine and sine of its turn, from now to `interval_s` earlier."""
    distance = state[SPEED] * interval_s
    turn = distance * state[CURVATURE]
    course = state[HEADING] + slip_rad(state) - turn / 2
    return -distance * math.cos(course), -distance * math.sin(course), math.cos(turn), -math.sin(turn)


@inlined
def _pixel(p: Floats, x: float, y: float, z: float, w: float) -> tuple[float, float]:
    nearness = 1 / (p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3] * w)
    return (
        (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3] * w) * nearness,
        (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3] * w) * nearness,
    )


@compiled
def add_flow_terms(
    view: RectifiedView,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    speed_sd_mps: float,
    information: Floats,
    gradient: Floats,
    statistics: Floats,
) -> None:
    """Add to the normal equations of k hypotheses, and to their `statistics` (k, COLUMNS).

    Points that differ from it by much more than `speed_sd_mps` are taken for another vehicle's.
    """
    size = len(_VARIABLES)
    steps, earlier, sums = np.empty((size + 1, 4)), np.empty((size + 1, 2)), np.empty((size + 1, size))
    for k in range(len(states) if len(view.flow_rays) else 0):
        state = propagated(states[k], view.delay_s)
        distances = hit_distances(solids, shapes[k], state, view.eye_m, view.flow_rays)
        for i in range(size + 1):
            perturbed = state.copy()
            if i:
                perturbed[_VARIABLES[i - 1]] += _DIFFERENCE_STEP
            steps[i, 0], steps[i, 1], steps[i, 2], steps[i, 3] = _step_back(perturbed, view.flow_interval_s)
        sums.fill(0.0)
        points, agreeing = _add_points(view, state, distances, steps, speed_sd_mps, earlier, sums)
        statistics[k, ON_SHAPE] += points
        statistics[k, AGREEING] += agreeing
        scale = _INDEPENDENT_POINTS / (_INDEPENDENT_POINTS + points)
        for i in range(size):
            gradient[k, _VARIABLES[i]] += scale * sums[-1, i]
            for j in range(size):
                information[k, _VARIABLES[i], _VARIABLES[j]] += scale * sums[i, j]


@borrowing
def _add_points(
    view: RectifiedView,
    state: Floats,
    distances: Floats,
    steps: Floats,
    speed_sd_mps: float,
    earlier: Floats,
    sums: Floats,
) -> tuple[int, int]:
    """Add the information matrix to `sums`, and the gradient to its last row. Gives the statistics.

    `steps` has the `_step_back` of the state and of each perturbation, and `earlier` room for their pixels.
    """
    rays, eye, size = view.flow_rays, view.eye_m, len(_VARIABLES)
    points = agreeing = 0
    for n in range(len(rays)):
        if math.isinf(distances[n]):
            continue
        x, y = eye[0] + distances[n] * rays[n, 0] - state[X], eye[1] + distances[n] * rays[n, 1] - state[Y]
        for i in range(size + 1):
            earlier[i, 0], earlier[i, 1] = _pixel(
                view.projection,
                state[X] + steps[i, 0] + x * steps[i, 2] - y * steps[i, 3],
                state[Y] + steps[i, 1] + x * steps[i, 3] + y * steps[i, 2],
                eye[2] + distances[n] * rays[n, 2],
                1.0,
            )
        now_u, now_v = _pixel(view.projection, rays[n, 0], rays[n, 1], rays[n, 2], 0.0)
        then_u, then_v = _pixel(view.projection, rays[n, 3], rays[n, 4], rays[n, 5], 0.0)
        residual_u, residual_v = then_u - earlier[0, 0], then_v - earlier[0, 1]
        variance = (_NOISE_PX * view.pixel_m * view.px_per_m) ** 2
        variance += _RELATIVE_NOISE**2 * ((earlier[0, 0] - now_u) ** 2 + (earlier[0, 1] - now_v) ** 2)
        for i in range(size):
            earlier[i + 1, 0] = (earlier[i + 1, 0] - earlier[0, 0]) * (1 / _DIFFERENCE_STEP)
            earlier[i + 1, 1] = (earlier[i + 1, 1] - earlier[0, 1]) * (1 / _DIFFERENCE_STEP)
        gate_variance = speed_sd_mps**2 * (earlier[2, 0] ** 2 + earlier[2, 1] ** 2)
        weight = 1 / (1 + (residual_u**2 + residual_v**2) / (4 * (variance + gate_variance))) ** 2
        if not weight > 0:
            continue
        points, agreeing, precision = points + 1, agreeing + (weight > 0.3), weight / variance
        for i in range(size):
            sums[size, i] += precision * (earlier[i + 1, 0] * residual_u + earlier[i + 1, 1] * residual_v)
            for j in range(size):
                product = earlier[i + 1, 0] * earlier[j + 1, 0] + earlier[i + 1, 1] * earlier[j + 1, 1]
                sums[i, j] += precision * product
    return points, agreeing
