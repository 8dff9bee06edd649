"""The motion model: a kinematic bicycle with constant speed and curvature, whose rear axle does not slip.

Over a distance d = speed * time:

    slip = atan(curvature * distance from the rear axle to the centre)
    (x, y) += d * (cos, sin)(heading + slip + d * curvature / 2)
    heading += d * curvature

The curvature decays with distance, and a tractor's bend approaches that of a steady turn. The process noise
is white acceleration and white steering, so a vehicle that stands keeps its heading. People and cyclists
also accelerate sideways, and step aside. Both count the more the slower they go.
"""

import cmath
import functools
import math

import numpy as np

from vtrack.core.arrays import Floats, borrowing, compiled
from vtrack.core.exchange import BEND, CURVATURE, HEADING, LENGTH, SPEED, STATE_SIZE, X, Y
from vtrack.geometry.shapes import Catalogue
from vtrack.tracking.settings import TrackerSettings

_AXLE_BEHIND_CENTRE = 0.3  # of the length
_FARTHEST_AXLE_M = 2.5  # long vehicles have long overhangs
_STRAIGHTENING_M = 30.0  # unobserved, a bend opens out over this distance
_TRAILER_LAG_M = 2.2
_TRAILER_LEVER = 0.5  # of the length: in a steady turn, the bend is this times the curvature
_TURNING_MPS = 0.3  # below this speed, swerving turns no faster
# Columns of a process noise, as in MotionSettings.
_ACCELERATION, _STEERING, _SWERVING, _WANDER = range(4)


@functools.lru_cache(maxsize=8)
def process_noises(catalogue: Catalogue, settings: TrackerSettings) -> Floats:
    """A row for each shape."""
    motions = (settings.of_class(shape.vehicle_class).motion for shape in catalogue.shapes)
    return np.array(
        [(m.acceleration_sd_mps, m.steering_sd_per_m, m.swerving_sd_mps, m.wander_sd_m) for m in motions]
    )


def velocity_mps(state: Floats) -> complex:
    return cmath.rect(state[SPEED], state[HEADING])


@borrowing
def slip_rad(state: Floats) -> float:
    """How far to the left of the heading the centre travels."""
    return math.atan(state[CURVATURE] * min(_AXLE_BEHIND_CENTRE * state[LENGTH], _FARTHEST_AXLE_M))


@compiled
def propagated(state: Floats, elapsed_s: float) -> Floats:
    """The state (STATE_SIZE) after a time, which may be negative."""
    predicted = state.copy()
    if elapsed_s:
        propagate(predicted, elapsed_s)
    return predicted


@borrowing
def propagate(state: Floats, elapsed_s: float) -> None:
    """The same in place."""
    distance = state[SPEED] * elapsed_s
    turn = distance * state[CURVATURE]
    course = state[HEADING] + slip_rad(state) + turn / 2
    steady_bend = min(max(state[CURVATURE] * _TRAILER_LEVER * state[LENGTH], -1.0), 1.0)
    state[X] += distance * math.cos(course)
    state[Y] += distance * math.sin(course)
    state[HEADING] += turn
    state[CURVATURE] *= math.exp(-abs(distance) / _STRAIGHTENING_M)
    state[BEND] += (steady_bend - state[BEND]) * (1 - math.exp(-abs(distance) / _TRAILER_LAG_M))


@compiled
def _transition(state: Floats, elapsed_s: float, sds: Floats) -> tuple[Floats, Floats, Floats]:
    predicted = propagated(state, elapsed_s)
    jacobian = np.eye(STATE_SIZE)
    for k in (HEADING, SPEED, CURVATURE, BEND):
        perturbed = state.copy()
        perturbed[k] += 1e-5
        moved = propagated(perturbed, elapsed_s)
        for row in range(STATE_SIZE):
            jacobian[row, k] = (moved[row] - predicted[row]) / 1e-5
    time_s, speed = abs(elapsed_s), abs(state[SPEED])
    distance = (speed + 0.05) * time_s
    # Steering is limited by the wheel at low speed, and by comfort at high speed.
    steering = min(sds[_STEERING] ** 2 * distance, (2.5 / (speed * speed + 1)) ** 2 * time_s)
    noise = np.zeros((STATE_SIZE, STATE_SIZE))
    for k, variance in ((SPEED, sds[_ACCELERATION] ** 2 * time_s), (CURVATURE, steering)):
        # A change in mid-step has had half its effect by the end.
        effect = jacobian[:, k] / 2
        effect[k] = 1.0
        for row in range(STATE_SIZE):
            for column in range(STATE_SIZE):
                noise[row, column] += variance * effect[row] * effect[column]
    drift = (0.014 + 0.00015 * state[LENGTH] ** 2) ** 2 * distance + (
        sds[_WANDER] / max(speed, _TURNING_MPS)
    ) ** 2 * time_s
    noise[X, X] += drift
    noise[Y, Y] += drift
    noise[HEADING, HEADING] += (
        0.004**2 * distance / (1 + speed / 10) + (sds[_SWERVING] / max(speed, _TURNING_MPS)) ** 2 * time_s
    )
    noise[BEND, BEND] += 0.08**2 * distance
    return predicted, jacobian, noise


@compiled
def transitions(states: Floats, elapsed_s: Floats, sds: Floats) -> tuple[Floats, Floats, Floats]:
    """The prediction of each state (n, STATE_SIZE) after its own time, its Jacobian and its noise.

    The rows of `sds` are from `process_noises`, and are used in turn.
    """
    predicted = np.empty_like(states)
    jacobians, noises = (
        np.empty((len(states), STATE_SIZE, STATE_SIZE)),
        np.empty((len(states), STATE_SIZE, STATE_SIZE)),
    )
    for k in range(len(states)):
        state, jacobian, noise = _transition(states[k], elapsed_s[k], sds[k % len(sds)])
        for row in range(STATE_SIZE):
            predicted[k, row] = state[row]
            for column in range(STATE_SIZE):
                jacobians[k, row, column], noises[k, row, column] = jacobian[row, column], noise[row, column]
    return predicted, jacobians, noises
