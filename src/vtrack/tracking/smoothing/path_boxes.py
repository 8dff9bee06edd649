"""The detections along one road user's path, and what they say of it together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.geometry.ground import FLAT
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood.boxes import (
    BOX,
    CLASS_SCORES,
    OPENNESS,
    OPTICS,
    TRUNCATED,
    BoxCue,
    add_box_terms,
    class_log_likelihoods,
)
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.smoothing.history import StoredStep
from vtrack.tracking.smoothing.looks import Subject, looks_along

_EXPECTABLE = 0.5  # a detector that finds less finds some views and never others, so its misses say nothing
_BATCH_STEPS = 8
_SPREAD = np.eye(2) * 0.3**2  # of a position on a smoothed path


class BoxSummary(NamedTuple):
    """Sums and means are over independent looks."""

    evidence: float = 0.0  # the sum of score times overlap
    share: float = 0.0  # of the looks at it that gave a box
    expected: float = 0.0  # the boxes that a road user on this path would usually get
    score: float = 0.0
    overlap: float = 0.0
    truncated: float = 0.0  # the share that the picture's border cuts


def last_sighted(
    solids: Solids, track_ids: Integers, steps: Sequence[StoredStep], shape: int, path: Floats
) -> int | None:
    """The last row of a path (steps, STATE_SIZE) that has a box."""
    subject = Subject(track_ids, shape, _SPREAD, displaces=True)
    for first in reversed(range(0, len(steps), _BATCH_STEPS)):
        looks = looks_along(subject, solids, steps[first : first + _BATCH_STEPS], path[first:])
        if looks.overlaps.any():
            return first + int(looks.rows[looks.overlaps > 0][-1])
    return None


class PathBoxes:
    """`cue`, `rows` and `look_weights` have a row for each sighting, in order of time."""

    def __init__(
        self,
        measurements: MeasurementSet,
        track_ids: Integers,
        steps: Sequence[StoredStep],
        shape: int,
        path: Floats,
    ) -> None:
        self._solids = measurements.solids
        looks = looks_along(
            Subject(track_ids, int(shape), _SPREAD, displaces=True), self._solids, steps, path
        )
        cameras = [step.reliabilities[k] for step in steps if step.has_look for k in step.searching]
        shown = looks.overlaps + looks.exposures > 0
        overlaps, exposures = looks.overlaps[shown], looks.exposures[shown]
        usual = np.array([camera.detection_probability for camera in cameras])[shown]
        looked, firsts, within = np.unique(looks.rows[shown], return_index=True, return_inverse=True)
        waits_s = np.diff([-np.inf, *(steps[k].time_s for k in looked.tolist())])
        weights = np.minimum(waits_s / measurements.settings.reliability.independent_look_s, 1)
        sighted, table = overlaps > 0, looks.cue_table[looks.overlaps > 0]
        self.cue = BoxCue(table, steps[looked[0]].searches.ground if len(looked) else FLAT)
        self.rows: Integers = looked[within[sighted]]  # of the path
        self.look_weights: Floats = weights[within[sighted]]  # how independent each is of the step before
        self._times_s = looks.times_s[looks.overlaps > 0]
        self._scores = table[:, CLASS_SCORES:OPTICS].max(axis=1)
        # The sighting with the highest score speaks for its step.
        order = np.lexsort((-self._scores, self.rows))
        self.sighted_rows, starts, self._counts = np.unique(self.rows, return_index=True, return_counts=True)
        self._best = best = order[starts]
        self.summary = BoxSummary(
            expected=float(weights @ np.maximum.reduceat(exposures * usual * (usual > _EXPECTABLE), firsts))
        )
        if len(best):
            own, scores, overlaps = self.look_weights[best], self._scores[best], overlaps[sighted][best]
            self.summary = self.summary._replace(
                evidence=float(own @ (scores * overlaps)),
                share=float(
                    own.sum() / (weights @ np.maximum.reduceat(np.maximum(exposures, sighted), firsts))
                ),
                score=float(own @ scores / own.sum()),
                overlap=float(own @ overlaps / own.sum()),
                truncated=float((table[best, OPENNESS:CLASS_SCORES] >= TRUNCATED).any(axis=1).mean()),
            )

    @property
    def claims(self) -> frozenset[tuple[float, ...]]:
        """Each box with its time."""
        return frozenset(
            map(tuple, np.column_stack([self._times_s, self.cue.table[:, BOX:OPENNESS]]).tolist())
        )

    def add_terms(
        self, shapes: Integers, paths: Floats, weights: Floats, information: Floats, gradient: Floats
    ) -> float:
        """Add to the equations of all steps, which have these `weights`. Gives the total weight."""
        weights = self.look_weights * weights[self.rows]
        add_path_box_terms(self.cue, self.rows, weights, self._solids, shapes, paths, information, gradient)
        return float(weights[self._best].sum())

    def edge_llrs(self, shapes: Integers, paths: Floats) -> Floats:
        """The mean log likelihood of the edges, for each of the paths (steps, shapes, STATE_SIZE)."""
        weights = (self.look_weights * self._scores**2)[self._best]
        llrs = path_box_log_likelihoods(self.cue, self.rows, self._solids, shapes, paths)
        return np.asarray((weights / self._counts).repeat(self._counts) @ llrs / (weights.sum() + 1e-9))

    def class_llrs(self) -> Floats:
        """The mean log likelihood of what the detector called it, for each shape of the catalogue."""
        weights = self.look_weights * self._scores**2
        llrs = class_log_likelihoods(self._solids, self.cue.table[:, CLASS_SCORES:OPTICS])
        return np.asarray(weights @ llrs / (weights.sum() + 1e-9))


@compiled
def add_path_box_terms(
    cue: BoxCue,
    rows: Integers,
    weights: Floats,
    solids: Solids,
    shapes: Integers,
    paths: Floats,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """`add_box_terms` for n sightings, each at its own row of `paths` (steps, shapes, STATE_SIZE).

    Gives the log likelihoods (n, shapes).
    """
    llrs = np.empty((len(rows), len(shapes)))
    for n in range(len(rows)):
        one, k = BoxCue(cue.table[n : n + 1], cue.ground), rows[n]
        found = add_box_terms(one, solids, shapes, paths[k], weights[n], information[k], gradient[k])
        for column in range(len(shapes)):
            llrs[n, column] = found[column]
    return llrs


def path_box_log_likelihoods(
    cue: BoxCue, rows: Integers, solids: Solids, shapes: Integers, paths: Floats
) -> Floats:
    """The log likelihoods (n, shapes) alone."""
    unused = np.empty((len(paths), 0, 0, 0)), np.empty((len(paths), 0, 0))
    return add_path_box_terms(
        cue, rows, np.zeros(len(rows)), solids, shapes, np.ascontiguousarray(paths), *unused
    )
