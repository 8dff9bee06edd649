"""From a track's forward beliefs to its fitted path."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.arrays import Floats, Integers
from vtrack.estimation.backward import shape_votes, simulate_backward
from vtrack.estimation.history import History, Moment
from vtrack.estimation.refinement import Fit, Refinement
from vtrack.estimation.retrace import retrace
from vtrack.evidence.sight import Scene
from vtrack.exchange import HEADING, LENGTH, SPEED, Hypotheses
from vtrack.geometry.domain import Domain
from vtrack.geometry.shapes import Catalogue
from vtrack.parameters import Parameters

_CANDIDATES = 4
_LEAST_SUPPORT = 0.25
_ODD_SIZE = 12.0  # log prior below which a shape is not tried at the size that was found


@dataclass(frozen=True, eq=False)
class Passage:
    """A fitted vehicle that is not yet reported."""

    ids: tuple[int, ...]  # of the tracks that it was; the first is reported
    fit: Fit

    @property
    def evidence(self) -> float:
        """How much well-placed outline it rests on, in whole outlines."""
        return float(
            self.fit.novelties @ (self.fit.quality("supported") ** 2 + self.fit.quality("detected") ** 2)
        )


class Fitter:
    def __init__(
        self, history: History, domain: Domain, catalogue: Catalogue, parameters: Parameters
    ) -> None:
        self._history, self._domain, self._catalogue, self._parameters = (
            history,
            domain,
            catalogue,
            parameters,
        )

    def passage(self, vehicle_id: int, began_s: float) -> Passage | None:
        moments = [m for m in self._history.since(began_s) if vehicle_id in m.beliefs]
        if len(moments) < 3:
            return None
        rng = np.random.default_rng([self._parameters.seed, vehicle_id])
        times_s, beliefs = np.array([m.time_s for m in moments]), [m.beliefs[vehicle_id] for m in moments]
        votes = shape_votes(times_s, beliefs, len(self._catalogue.shapes))
        stretch = simulate_backward(times_s, beliefs, int(votes.argmax()), rng)
        states = stretch.states.copy()
        states[:, LENGTH:] = np.median(states[:, LENGTH:], axis=0)
        path, first = list(states), self._history.index(times_s[stretch.first])
        everything, after = self._history.moments, first + len(states)
        scene = self.scene(moments[-1])
        if self._parameters.retrace:
            ends = ((0, first, everything[:first][::-1]), (-1, after - 1, everything[after:]))
            head, tail = (
                retrace(
                    scene,
                    self._domain,
                    [vehicle_id],
                    stretch.shape,
                    (everything[index].time_s, states[end], stretch.covariances[end]),
                    beyond,
                    rng,
                )
                for end, index, beyond in ends
            )
            path, first = head[::-1] + path + tail, first - len(head)
            head = self._as_filtered(vehicle_id, path[0], everything[:first][::-1])
            tail = self._as_filtered(vehicle_id, path[-1], everything[first + len(path) :])
            path, first = head[::-1] + path + tail, first - len(head)
        if len(path) < 3:
            return None
        shapes = self._candidates(votes, states[0])
        paths = self._guesses(shapes, np.array(path), beliefs)
        return self.refined([vehicle_id], everything[first : first + len(path)], shapes, paths)

    def _as_filtered(self, vehicle_id: int, end: Floats, beyond: Sequence[Moment]) -> list[Floats]:
        """Where retracing failed: the filter's own poses, while they show a like vehicle well."""
        path = [end]
        for moment in beyond:
            belief = moment.beliefs.get(vehicle_id)
            if belief is None or belief.support < _LEAST_SUPPORT:
                break
            state = belief.states[0].copy()
            reach_m = 0.4 * end[LENGTH] + 0.25 * abs(state[SPEED])
            if not 0.7 < state[LENGTH] / end[LENGTH] < 1.4 or math.dist(state[:2], path[-1][:2]) > reach_m:
                break
            state[LENGTH:] = end[LENGTH:]
            path.append(state)
        return path[1:]

    def refined(
        self, ids: Collection[int], moments: Sequence[Moment], shapes: Integers, paths: Floats
    ) -> Passage:
        refinement = Refinement(self.scene(moments[-1]), self._catalogue, ids, moments, shapes, paths)
        return Passage(tuple(sorted(ids)), refinement.fit())

    def scene(self, moment: Moment) -> Scene:
        return Scene(moment.pictures, self._catalogue.solids, self._parameters, moment.exact_shadow)

    def _candidates(self, votes: Floats, state: Floats) -> Integers:
        """The shapes that the filter liked, and those that usually have the size that it found."""
        shapes = np.arange(len(votes))
        priors = self._catalogue.log_priors(shapes, np.tile(state, (len(votes), 1)))
        worth = votes + 0.1 * np.exp((priors - priors.max()) / 3) * (priors > -_ODD_SIZE)
        worth[votes.argmax()] = math.inf
        order = np.argsort(-worth)[: _CANDIDATES if self._parameters.refine else 1]
        return order[worth[order] > 0.02]

    def _guesses(self, shapes: Integers, path: Floats, beliefs: Sequence[Hypotheses]) -> Floats:
        """Each shape's path: the first one's, moved as the filter had the two apart."""
        paths = path[:, None].repeat(len(shapes), axis=1)
        turns = np.exp(1j * path[:, HEADING])
        for column, shape in enumerate(shapes[1:], 1):
            pairs = np.array(
                [
                    (b.states[b.shapes == shapes[0]][0], b.states[b.shapes == shape][0])
                    for b in beliefs
                    if shapes[0] in b.shapes and shape in b.shapes
                ]
            )
            if len(pairs):
                apart = (pairs[:, 1, :2] - pairs[:, 0, :2]) @ (1, 1j) / np.exp(1j * pairs[:, 0, HEADING])
                offsets = (np.median(apart.real) + 1j * np.median(apart.imag)) * turns
                paths[:, column, :2] += np.column_stack([offsets.real, offsets.imag])
                paths[:, column, LENGTH:] = np.median(pairs[:, 1, LENGTH:], axis=0)
        return paths
