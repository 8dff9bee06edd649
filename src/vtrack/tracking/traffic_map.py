"""The paths that traffic takes, learned from moving vehicles. Its size is bounded by the site's area."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import HEADING, LENGTH, POSITION, SPEED, WIDTH, X, Y
from vtrack.site.model import Gate

_CELL_M = 1.0
_MIN_SPEED_MPS = 1.5
_MIN_WIDTH_M = 1.2  # people and two-wheelers go anywhere
_FULL_CELL_M = 3.0  # of travel; more in one cell does not outvote its neighbours
# A lane goes on along its direction, and its neighbours are parallel to it.
_ALONG_M, _ACROSS_M = 10.0, 3.0
_GATE_WEIGHT, _GATE_REACH_M = 0.3, 20.0
_NEIGHBOUR_WEIGHT = 0.3
_NO_KNOWLEDGE = 0.02
_CONCENTRATION = 20.0  # of a heading about a path's, as in a von Mises distribution
_WRONG_WAY = 0.3  # how likely a vehicle faces against a path beside it


class TrafficMap:
    def __init__(self, gates: Sequence[Gate]) -> None:
        self._columns: dict[tuple[int, int, int], int] = {}  # of the table, by cell and quadrant
        # The middle of each cell and the metres travelled in it, as complex numbers, with room for more.
        self._table = np.zeros((2, 0), complex)
        self._gates = [
            (complex(*gate.line_m.mean(axis=0)), complex(*np.diff(gate.line_m, axis=0)[0])) for gate in gates
        ]

    def add(self, states: Iterable[Floats], elapsed_s: float) -> None:
        for state in map(np.ndarray.tolist, states):
            speed_mps, heading = state[SPEED], state[HEADING]
            if speed_mps > _MIN_SPEED_MPS and state[WIDTH] > _MIN_WIDTH_M:
                key = (
                    int(state[X] // _CELL_M),
                    int(state[Y] // _CELL_M),
                    int(heading % math.tau // (math.tau / 4)),
                )
                column = self._columns[key] if key in self._columns else self._new_column(key)
                self._table[1, column] += cmath.rect(speed_mps * elapsed_s, heading)

    def heading_log_priors(self, place_m: Floats, headings_rad: Floats, neighbours: Floats) -> Floats:
        """Of each heading at a place, from the paths, the gates and the states of other vehicles."""
        here = complex(*place_m)
        places, travel = self._table[:, : len(self._columns)]
        directions = np.concatenate([np.exp(1j * np.angle(travel)), np.exp(1j * neighbours[:, HEADING])])
        offsets = (np.concatenate([places, neighbours[:, POSITION] @ (1, 1j)]) - here) / directions
        weights = np.concatenate(
            [np.minimum(abs(travel) / _FULL_CELL_M, 1), np.full(len(neighbours), _NEIGHBOUR_WEIGHT)]
        )
        weights /= (1 + (offsets.real / _ALONG_M) ** 2 + (offsets.imag / _ACROSS_M) ** 2) ** 2
        for middle, line in self._gates:
            directions = np.append(directions, 1j * line / abs(line))
            weights = np.append(weights, _GATE_WEIGHT / (1 + (abs(middle - here) / _GATE_REACH_M) ** 2))
        cosines = (np.exp(1j * headings_rad)[:, None] / directions).real
        densities = np.exp(_CONCENTRATION * (abs(cosines) - 1)) * np.where(cosines > 0, 1, _WRONG_WAY)
        return np.asarray(
            np.log((densities @ weights + _NO_KNOWLEDGE) / (weights.sum() + _NO_KNOWLEDGE) + 0.01)
        )

    def travel_m(self, state: Floats, ahead_m: float, beside_m: float) -> float:
        """How far traffic has travelled within these distances of a vehicle's ends and of its centre line."""
        places, travel = self._table[:, : len(self._columns)]
        offsets = (places - complex(*state[POSITION])) / cmath.rect(1, state[HEADING])
        near = (abs(offsets.real) < state[LENGTH] / 2 + ahead_m) & (abs(offsets.imag) < beside_m)
        return float(abs(travel[near]).sum())

    def _new_column(self, key: tuple[int, int, int]) -> int:
        column = self._columns[key] = len(self._columns)
        if column == self._table.shape[1]:
            self._table = np.hstack([self._table, np.zeros((2, column + 1))])
        self._table[0, column] = complex(key[0] + 0.5, key[1] + 0.5) * _CELL_M
        return column
