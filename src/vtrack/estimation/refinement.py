"""Fitting one shape, one size and one drivable path to all of a vehicle's silhouettes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.arrays import Floats, Integers
from vtrack.estimation.history import Moment
from vtrack.estimation.smoother import smoothed
from vtrack.evidence.follow import envelope, novelty
from vtrack.evidence.sight import Quality, Scene, Sight, Terms
from vtrack.exchange import SPEED, STATE_SIZE
from vtrack.geometry.shapes import Catalogue

_CHOOSING_BLURS_M = (0.18, 0.08, 0.03)
_FINAL_BLURS_M = (0.03, 0.0)
_CHOOSING_VIEWS = 30
_INDEPENDENT_VIEWS = 6.0  # a shape's misfit repeats in every picture, so more add nothing about its size
_MERIT_WEIGHT = 1.5
_LEAST_NOVELTY = 0.45  # pictures of a standing vehicle are skipped until they add up to this
_LONGEST_UNSEEN_S = 0.4


@dataclass(frozen=True, eq=False)
class Fit:
    """A vehicle's fitted path. Arrays have a row per time."""

    shape: int
    shape_probabilities: Floats  # per shape of the catalogue
    times_s: Floats
    states: Floats
    covariances: Floats
    size_repeats: float  # how many times over the size's evidence was counted in `covariances`
    qualities: Floats  # (n, fields of Quality)
    merits: Floats
    novelties: Floats

    def quality(self, name: str) -> Floats:
        return self.qualities[:, Quality._fields.index(name)]


class Refinement:
    """The views of one vehicle along a rough path."""

    def __init__(
        self,
        scene: Scene,
        catalogue: Catalogue,
        own_ids: Collection[int],
        moments: Sequence[Moment],
        shapes: Integers,
        paths: Floats,
    ) -> None:
        """`paths` (moments, shapes, STATE_SIZE) are the first guesses; the first shape's is the best."""
        self._catalogue, self._shapes, self._paths = catalogue, shapes, paths
        self._moves = scene.parameters.refine
        self._times_s = np.array([moment.time_s for moment in moments])
        self._steps_s = np.gradient(self._times_s)
        self._sights: dict[int, Sight] = {}
        self._trusts = np.zeros(len(moments))
        owed = 0.0
        for k, (moment, step_s) in enumerate(zip(moments, self._steps_s, strict=True)):
            owed += novelty(paths[k, 0, SPEED], step_s)
            if owed >= _LEAST_NOVELTY or step_s > _LONGEST_UNSEEN_S or k in (0, len(moments) - 1):
                others = moment.others(own_ids).clear_of(scene.solids, shapes, paths[k])
                sight = Sight(
                    scene._replace(pictures=moment.pictures),
                    others,
                    envelope(paths[k]),
                    0.9,
                    lead=paths[k, 0],
                )
                sight.weigh(shapes[0], paths[k, 0])
                self._sights[k], self._trusts[k], owed = sight, min(owed, 1.0), 0.0

    def fit(self) -> Fit:
        shapes, paths = self._shapes, self._paths
        seen = [k for k, sight in self._sights.items() if not sight.blind]
        few = seen[:: len(seen) // _CHOOSING_VIEWS + 1]
        for blur_m in _CHOOSING_BLURS_M:
            paths, _, _ = self._step(shapes, paths, blur_m)
        odds = self._odds(shapes, paths, few)
        probabilities = np.zeros(len(self._catalogue.shapes))
        probabilities[shapes] = np.exp(odds - odds.max())
        best = [int(odds.argmax())]
        shapes, paths = shapes[best], paths[:, best]
        for k in seen:
            self._sights[k].weigh(shapes[0], paths[k, 0])
        for blur_m in _FINAL_BLURS_M:
            paths, covariances, repeats = self._step(shapes, paths, blur_m)
        qualities, merits = self._judged(shapes, paths)
        return Fit(
            int(shapes[0]),
            probabilities / probabilities.sum(),
            self._times_s,
            np.ascontiguousarray(paths[:, 0]),
            covariances[:, 0],
            repeats,
            qualities,
            merits,
            self._trusts,
        )

    def _step(self, shapes: Integers, paths: Floats, blur_m: float) -> tuple[Floats, Floats, float]:
        paths = np.ascontiguousarray(paths)
        information, pull = np.zeros((*paths.shape, STATE_SIZE)), np.zeros_like(paths)
        views = 0.0
        for k, sight in self._sights.items():
            terms = Terms(information[k], pull[k])
            sight.add_following(paths[k], self._steps_s[k], terms)
            tallies = sight.add_outline(shapes, paths[k], blur_m, self._trusts[k], terms)
            sight.add_flow(shapes, paths[k], 0.2 + 2 * blur_m, terms)
            sight.add_spacing(shapes, paths[k], terms)
            views += self._trusts[k] * sight.supported(tallies[0])
        repeats = max(views / _INDEPENDENT_VIEWS, 1.0)
        sizes_m, sizes_sd_m = self._catalogue.sizes_m[shapes], self._catalogue.sizes_sd_m[shapes]
        fitted, covariances = smoothed(
            self._times_s, paths, information, pull, sizes_m, sizes_sd_m / np.sqrt(repeats)
        )
        return fitted if self._moves else paths, covariances, repeats

    def _odds(self, shapes: Integers, paths: Floats, seen: list[int]) -> Floats:
        """Each shape's log odds: its merit in the pictures that show most and sharpest, and its prior."""
        merits, total = np.zeros(len(shapes)), 1e-9
        for k in seen:
            sight = self._sights[k]
            merit, tallies = sight.merits(shapes, paths[k])
            weight = self._trusts[k] * max(map(sight.supported, tallies)) ** 2 * sight.detail
            merits, total = merits + weight * merit, total + weight
        typical = paths[0].copy()
        typical[:, SPEED] = np.percentile(paths[..., SPEED], 80, axis=0)
        return _MERIT_WEIGHT * merits / total + self._catalogue.log_priors(shapes, typical)

    def _judged(self, shapes: Integers, paths: Floats) -> tuple[Floats, Floats]:
        """Quality and merit at each step, taken from the last picture that was looked at."""
        rows = []
        for k in range(len(paths)):
            if sight := self._sights.get(k):
                merits, tallies = sight.merits(shapes, paths[k])
                row = (*sight.quality(tallies[0]), merits[0])
            rows.append(row)
        table = np.array(rows)
        return table[:, :-1], table[:, -1]
