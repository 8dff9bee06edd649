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
def _axle_m(state: Floats) -> float:
    return float(min(_AXLE_BEHIND_CENTRE * state[LENGTH], _FARTHEST_AXLE_M))


@borrowing
def slip_rad(state: Floats) -> float:
    """How far to the left of the heading the centre travels."""
    return math.atan(state[CURVATURE] * _axle_m(state))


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


@borrowing
def _write_jacobian(state: Floats, elapsed_s: float, jacobian: Floats) -> None:
    """That of `propagate` by the kinematics. It comes in as zeros."""
    distance, curvature, lever = state[SPEED] * elapsed_s, state[CURVATURE], _TRAILER_LEVER * state[LENGTH]
    course = state[HEADING] + slip_rad(state) + distance * curvature / 2
    cosine, sine, axle_m = math.cos(course), math.sin(course), _axle_m(state)
    straightening, lag = (
        math.exp(-abs(distance) / _STRAIGHTENING_M),
        math.exp(-abs(distance) / _TRAILER_LAG_M),
    )
    for k in range(STATE_SIZE):
        jacobian[k, k] = 1.0
    by_curvature = axle_m / (1 + (curvature * axle_m) ** 2) + distance / 2
    for k, turning in ((HEADING, 1.0), (SPEED, elapsed_s * curvature / 2), (CURVATURE, by_curvature)):
        jacobian[X, k], jacobian[Y, k] = -distance * sine * turning, distance * cosine * turning
    jacobian[X, SPEED] += elapsed_s * cosine
    jacobian[Y, SPEED] += elapsed_s * sine
    jacobian[HEADING, SPEED], jacobian[HEADING, CURVATURE] = elapsed_s * curvature, distance
    travelling_s = abs(elapsed_s) if state[SPEED] >= 0 else -abs(elapsed_s)
    jacobian[CURVATURE, SPEED] = -curvature * straightening * travelling_s / _STRAIGHTENING_M
    jacobian[CURVATURE, CURVATURE], jacobian[BEND, BEND] = straightening, lag
    steady_bend = min(max(curvature * lever, -1.0), 1.0)
    jacobian[BEND, SPEED] = (steady_bend - state[BEND]) * lag * travelling_s / _TRAILER_LAG_M
    jacobian[BEND, CURVATURE] = (1 - lag) * lever if abs(steady_bend) < 1 else 0.0


@borrowing
def _write_noise(state: Floats, elapsed_s: float, sds: Floats, jacobian: Floats, noise: Floats) -> None:
    """The covariance that a transition adds. It comes in as zeros."""
    time_s, speed = abs(elapsed_s), abs(state[SPEED])
    distance = (speed + 0.05) * time_s
    # Steering is limited by the wheel at low speed, and by comfort at high speed.
    steering = min(sds[_STEERING] ** 2 * distance, (2.5 / (speed * speed + 1)) ** 2 * time_s)
    for k, variance in ((SPEED, sds[_ACCELERATION] ** 2 * time_s), (CURVATURE, steering)):
        # A change in mid-step has had half its effect by the end.
        for row in range(BEND + 1):
            effect = variance * (1.0 if row == k else jacobian[row, k] / 2)
            for column in range(BEND + 1):
                noise[row, column] += effect * (1.0 if column == k else jacobian[column, k] / 2)
    drift = (0.014 + 0.00015 * state[LENGTH] ** 2) ** 2 * distance + (
        sds[_WANDER] / max(speed, _TURNING_MPS)
    ) ** 2 * time_s
    noise[X, X] += drift
    noise[Y, Y] += drift
    noise[HEADING, HEADING] += (
        0.004**2 * distance / (1 + speed / 10) + (sds[_SWERVING] / max(speed, _TURNING_MPS)) ** 2 * time_s
    )
    noise[BEND, BEND] += 0.08**2 * distance


@compiled
def transitions(states: Floats, elapsed_s: Floats, sds: Floats) -> tuple[Floats, Floats, Floats]:
    """The prediction of each state (n, STATE_SIZE) after its own time, its Jacobian and its noise.

    The rows of `sds` are from `process_noises`, and are used in turn.
    """
    predicted, shape = states.copy(), (len(states), STATE_SIZE, STATE_SIZE)
    jacobians, noises = np.zeros(shape), np.zeros(shape)
    for k in range(len(states)):
        _write_jacobian(predicted[k], elapsed_s[k], jacobians[k])
        _write_noise(predicted[k], elapsed_s[k], sds[k % len(sds)], jacobians[k], noises[k])
        propagate(predicted[k], elapsed_s[k])
    return predicted, jacobians, noises
