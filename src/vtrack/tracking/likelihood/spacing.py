"""Interaction between vehicles: a penalty on overlapping footprints, and car following for hidden ones."""

import math

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers, borrowing, compiled
from vtrack.core.exchange import HEADING, LENGTH, SPEED, X, Y
from vtrack.geometry.footprint import may_touch, overlap_m
from vtrack.geometry.shapes import ON_FOOT_M, Solids
from vtrack.tracking.likelihood.rectified_view import Traffic

_MIN_GAP_M = 0.15
_GAP_SD_M = 0.3
_LANE_M = 1.6  # to either side
_QUEUE_GAP_M, _QUEUE_GAP_S = 10.0, 2.0
_FOLLOWING_SD_MPS = 0.8  # of the difference in speed, averaged over a second
_STANDING_MPS, _MUCH_LONGER = 0.3, 1.8
_VARIABLES = (X, Y, LENGTH)
_DIFFERENCE_STEP_M = 1e-4


def could_hide(states: Floats, length_m: float) -> Flags:
    """Which vehicles stand, and are so long that their box may have taken in one of this length beside them.

    Their footprints are then misplaced, and are no reason to doubt it.
    """
    return np.asarray((abs(states[:, SPEED]) < _STANDING_MPS) & (states[:, LENGTH] > _MUCH_LONGER * length_m))


@compiled
def add_spacing_terms(
    solids: Solids, shapes: Integers, states: Floats, others: Traffic, information: Floats, gradient: Floats
) -> Floats:
    """Push each hypothesis out of the others' footprints; return how deep it is in them."""
    depths_m, moved = np.zeros(len(states)), states.copy()
    for k in range(len(states)):
        depths_m[k] = _push_out(solids, shapes[k], moved[k], others, information[k], gradient[k])
    return depths_m


@borrowing
def _push_out(
    solids: Solids, shape: int, state: Floats, others: Traffic, information: Floats, gradient: Floats
) -> float:
    """The same for one hypothesis, whose `state` is left with rounding errors."""
    total_m = 0.0
    for n in range(len(others.shapes)):
        other_shape, other = others.shapes[n], others.states[n]
        if not may_touch(state, other, _MIN_GAP_M):
            continue
        depth_m = overlap_m(solids, shape, state, other_shape, other)
        if depth_m < -_MIN_GAP_M:
            continue
        total_m += max(depth_m, 0.0)
        jacobian = (0.0, 0.0, 0.0)
        for variable in _VARIABLES:
            state[variable] += _DIFFERENCE_STEP_M
            change_m = overlap_m(solids, shape, state, other_shape, other) - depth_m
            state[variable] -= _DIFFERENCE_STEP_M
            jacobian = jacobian[1], jacobian[2], change_m / _DIFFERENCE_STEP_M
        # A deep overlap means that one of the two is wrong, so it pushes less.
        weight = 1 / (_GAP_SD_M**2 + 4 * depth_m**2)
        for i in range(len(_VARIABLES)):
            gradient[_VARIABLES[i]] -= weight * (depth_m + _MIN_GAP_M) * jacobian[i]
            for j in range(len(_VARIABLES)):
                information[_VARIABLES[i], _VARIABLES[j]] += weight * jacobian[i] * jacobian[j]
    return total_m


@borrowing
def add_following_terms(
    states: Floats, others: Traffic, duration_s: float, information: Floats, gradient: Floats
) -> None:
    """Draw the speed of a hidden vehicle, for this long, toward that of the next one ahead in its lane."""
    leading = states[0]
    cosine, sine = math.cos(leading[HEADING]), math.sin(leading[HEADING])
    nearest_m, speed_mps = _QUEUE_GAP_M + _QUEUE_GAP_S * abs(leading[SPEED]), math.nan
    for other in others.states:
        along = (other[X] - leading[X]) * cosine + (other[Y] - leading[Y]) * sine
        across = (other[Y] - leading[Y]) * cosine - (other[X] - leading[X]) * sine
        gap_m = along - (leading[LENGTH] + other[LENGTH]) / 2
        in_lane = abs(across) < _LANE_M and math.cos(other[HEADING] - leading[HEADING]) > 0.9
        if in_lane and min(other[LENGTH], leading[LENGTH]) > ON_FOOT_M and along > 0 and gap_m < nearest_m:
            nearest_m, speed_mps = gap_m, other[SPEED]
    if not math.isnan(speed_mps):
        for k in range(len(states)):
            residual = speed_mps - states[k, SPEED]
            weight = duration_s / (_FOLLOWING_SD_MPS**2 + residual * residual / 4)
            gradient[k, SPEED] += weight * residual
            information[k, SPEED, SPEED] += weight
