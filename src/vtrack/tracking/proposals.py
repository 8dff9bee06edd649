"""Proposals for new tracks: clusters of flow points that move together and lie on no track."""

import math

import numpy as np

from vtrack.core.arrays import Flags, Floats, borrowing, compiled, inlined
from vtrack.core.exchange import HEADING, HEIGHT, LENGTH, WIDTH, X, Y
from vtrack.geometry.ground import Ground, eye_over, ray_distance
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood.flow import hit_distances
from vtrack.tracking.likelihood.measurement import CameraMeasurement, in_tangent_frame
from vtrack.tracking.likelihood.rectified_view import Traffic, shadow_on
from vtrack.tracking.motion import propagated

PROPOSAL_HEIGHT_M = 0.8  # flow points are taken to be this high until a shape is fitted
# Columns of a moving point, and of a proposal.
PLACE, VELOCITY = slice(0, 2), slice(2, 4)

_MIN_SPEED_MPS = 0.6
_MAX_SPEED_MPS = 75.0
_MIN_STEP_PX = 0.5
_GROUP_M = 1.3
MIN_POINTS = 3


@compiled
def unexplained(camera: CameraMeasurement, solids: Solids, traffic: Traffic) -> Flags:
    """Which of a camera's flow points lie on no vehicle and in no vehicle's shadow."""
    free_points = np.ones(len(camera.flow_rays), np.bool_)
    for k in range(len(traffic.shapes)):
        state = propagated(traffic.states[k], camera.time_s - traffic.time_s)
        state[LENGTH] += 0.5
        state[WIDTH] += 0.4
        state[HEIGHT] += 0.2
        eye, _, rays = in_tangent_frame(camera, state[X], state[Y])
        shadow = shadow_on(camera.ground, state, traffic.shadow)
        distances = hit_distances(solids, traffic.shapes[k], state, eye, rays)
        for n in range(len(rays)):
            if free_points[n]:
                reach = -eye[2] / min(rays[n, 2], -1e-6)
                x, y = eye[0] + reach * rays[n, 0], eye[1] + reach * rays[n, 1]
                free_points[n] = math.isinf(distances[n]) and not _in_shade(state, shadow, x, y)
    return free_points


def is_moving(camera: CameraMeasurement) -> Flags:
    """Which of a camera's flow points have moved by more than noise."""
    steps = abs(camera.flow_rays[:, :3] - camera.flow_rays[:, 3:]).sum(axis=1)
    return np.asarray(steps > _MIN_STEP_PX * camera.shrink / camera.lens[0])


@compiled
def moving_points(camera: CameraMeasurement, free_points: Flags) -> Floats:
    """Rows of x, y and velocity, at PROPOSAL_HEIGHT_M, of the `free_points` at a plausible speed."""
    rays, eye = camera.flow_rays, camera.position_m
    points, count = np.empty((len(rays), 4)), 0
    for n in range(len(rays)):
        if free_points[n]:
            now, then = _flow_distances(camera.ground, eye, rays[n])
            for axis in range(2):
                points[count, axis] = eye[axis] + now * rays[n, axis]
                points[count, 2 + axis] = (
                    now * rays[n, axis] - then * rays[n, 3 + axis]
                ) / camera.flow_interval_s
            count += _MIN_SPEED_MPS < math.hypot(points[count, 2], points[count, 3]) < _MAX_SPEED_MPS
    return points[:count]


@compiled
def _flow_distances(ground: Ground, eye_m: Floats, rays: Floats) -> tuple[float, float]:
    """How far along its two rays (6) a flow point is at PROPOSAL_HEIGHT_M; NaN if it never is."""
    if ground.grid_m.size:
        return (
            ray_distance(ground, eye_m, (rays[0], rays[1], rays[2]), PROPOSAL_HEIGHT_M),
            ray_distance(ground, eye_m, (rays[3], rays[4], rays[5]), PROPOSAL_HEIGHT_M),
        )
    if max(rays[2], rays[5]) < -1e-3:
        return (PROPOSAL_HEIGHT_M - eye_m[2]) / rays[2], (PROPOSAL_HEIGHT_M - eye_m[2]) / rays[5]
    return math.nan, math.nan


@inlined
def _in_shade(state: Floats, shadow: Floats, x: float, y: float) -> bool:
    if abs(x - state[X]) + abs(y - state[Y]) > state[LENGTH] + state[HEIGHT] * (
        1 + abs(shadow[0]) + abs(shadow[1])
    ):
        return False
    cosine, sine = math.cos(state[HEADING]), math.sin(state[HEADING])
    for level in range(5):
        up = level / 4 * state[HEIGHT]
        dx, dy = x - up * shadow[0] - state[X], y - up * shadow[1] - state[Y]
        if (
            abs(dx * cosine + dy * sine) < state[LENGTH] / 2
            and abs(dy * cosine - dx * sine) < state[WIDTH] / 2
        ):
            return True
    return False


@borrowing
def apart_m(first: Floats, second: Floats, eye_m: Floats) -> float:
    """How far apart two points at PROPOSAL_HEIGHT_M look, in metres across the line of sight to the first."""
    x, y, z = first[0] - eye_m[0], first[1] - eye_m[1], PROPOSAL_HEIGHT_M - eye_m[2]
    u, v = second[0] - eye_m[0], second[1] - eye_m[1]
    scale = math.sqrt((x * x + y * y + z * z) / (u * u + v * v + z * z))
    return math.sqrt((u * scale - x) ** 2 + (v * scale - y) ** 2 + (z * scale - z) ** 2)


@compiled
def flow_proposals(points: Floats, position_m: Floats, ground: Ground) -> Floats:
    """Rows of the mean x, y and velocity of each group of points, and their number."""
    count = len(points)
    together = np.zeros((count, count), np.bool_)
    for i in range(count):
        eye_m = eye_over(ground, position_m, points[i, 0], points[i, 1])
        _mark_companions(points, i, eye_m, together[i])
    free, proposals, found = np.ones(count, np.bool_), np.zeros((count, 5)), 0
    while True:
        best, largest = 0, 0
        for i in range(count):
            members = 0
            for j in range(count if free[i] else 0):
                members += together[i, j] & free[j]
            if members > largest:
                best, largest = i, members
        if largest < MIN_POINTS:
            return proposals[:found]
        eye_m = eye_over(ground, position_m, points[best, 0], points[best, 1])
        for j in range(count):
            for column in range(4 * (together[best, j] and free[j])):
                proposals[found, column] += points[j, column] / largest
            free[j] &= apart_m(points[best], points[j], eye_m) > 1.3 * _GROUP_M
        proposals[found, 4] = largest
        found += 1


@borrowing
def _mark_companions(points: Floats, i: int, eye_m: Floats, together: Flags) -> None:
    """Write which points are near point i, and move like it."""
    slack = 0.4 + 0.25 * math.hypot(points[i, 2], points[i, 3])
    for j in range(len(points)):
        alike = (points[i, 2] - points[j, 2]) ** 2 + (points[i, 3] - points[j, 3]) ** 2 < slack * slack
        together[j] = alike and apart_m(points[i], points[j], eye_m) < _GROUP_M
