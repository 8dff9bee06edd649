"""No two vehicles in one place."""

import numpy as np

from vtrack.arrays import Floats, Integers, compiled
from vtrack.evidence.view import Traffic
from vtrack.exchange import LENGTH, X, Y
from vtrack.geometry.footprint import overlap_m
from vtrack.geometry.shapes import Solids

_LEAST_GAP_M = 0.15
_GIVE_M = 0.3
_MOVABLE = (X, Y, LENGTH)


@compiled
def add_spacing_terms(
    solids: Solids, shapes: Integers, states: Floats, others: Traffic, information: Floats, pull: Floats
) -> Floats:
    """Push each hypothesis out of the others' footprints; return how deep it is in them."""
    depths_m, slope = np.zeros(len(states)), np.empty(len(_MOVABLE))
    for k in range(len(states)):
        state = states[k].copy()
        for n in range(len(others.shapes)):
            depth_m = overlap_m(solids, shapes[k], state, others.shapes[n], others.states[n])
            if depth_m < -_LEAST_GAP_M:
                continue
            depths_m[k] += max(depth_m, 0.0)
            for i in range(len(_MOVABLE)):
                state[_MOVABLE[i]] += 1e-4
                slope[i] = (
                    overlap_m(solids, shapes[k], state, others.shapes[n], others.states[n]) - depth_m
                ) / 1e-4
                state[_MOVABLE[i]] -= 1e-4
            # A deep overlap means that one of the two is wrong, so it pushes less.
            weight = 1 / (_GIVE_M**2 + 4 * depth_m**2)
            for i in range(len(_MOVABLE)):
                pull[k, _MOVABLE[i]] -= weight * (depth_m + _LEAST_GAP_M) * slope[i]
                for j in range(len(_MOVABLE)):
                    information[k, _MOVABLE[i], _MOVABLE[j]] += weight * slope[i] * slope[j]
    return depths_m
