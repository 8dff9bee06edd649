"""What is reported of a vehicle: its body, its rows in the region, its gates, and doubts about them."""

from collections.abc import Sequence

import numpy as np

from vtrack.arrays import Floats
from vtrack.estimation.joining import resampled
from vtrack.estimation.passage import Passage
from vtrack.estimation.verdict import Testimony
from vtrack.evidence.sight import UNSEEN
from vtrack.exchange import BEND, HEADING, LENGTH, SPEED, Body, Transit
from vtrack.geometry.domain import Domain
from vtrack.geometry.road import crossings
from vtrack.geometry.shapes import Catalogue
from vtrack.site.model import Gate

_LONGEST_STEP_S = 0.24
_CLEARED_M = 1.0  # a vehicle that waits on a gate does not cross it again and again

# Errors that repeat in every picture do not average out; docs/method.md gives the calibration.
_SIZE_SD_FACTOR = 1.2
_POSITION_SD_FACTOR = 1.7
_POSITION_SD_FLOOR_M = 0.034
_SIZE_SD_FLOOR = np.array([0.005, 0.008, 0.012])  # of each dimension


def body_of(
    catalogue: Catalogue, shape_probabilities: Floats, state: Floats, size_sd_m: Floats, shape: int
) -> Body:
    classes = dict.fromkeys(catalogue.classes, 0.0)
    for candidate, probability in zip(catalogue.shapes, shape_probabilities.tolist(), strict=True):
        classes[candidate.vehicle_class] += probability
    chosen = catalogue.shapes[shape]
    size_sd_m = np.hypot(_SIZE_SD_FACTOR * size_sd_m, _SIZE_SD_FLOOR * state[LENGTH:])
    return Body(chosen.vehicle_class, chosen.name, classes, np.array(state[LENGTH:]), size_sd_m)


def position_sds_m(covariances: Floats) -> Floats:
    variances = np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1)[..., :2], 0)
    return np.asarray(np.hypot(_POSITION_SD_FACTOR * np.sqrt(variances), _POSITION_SD_FLOOR_M))


def transit_of(
    passage: Passage, heard: Testimony, catalogue: Catalogue, domain: Domain, gates: Sequence[Gate]
) -> Transit | None:
    """None if it never came into the region."""
    fit = passage.fit
    within = np.flatnonzero(domain.reports(fit.states[:, :2]))
    if not len(within):
        return None
    rows = slice(max(within[0] - 1, 0), within[-1] + 2)
    times_s = _filled(fit.times_s[rows])
    table = resampled(fit.times_s, np.hstack([fit.states, position_sds_m(fit.covariances)]), times_s)
    size_sd_m = np.sqrt(np.diag(fit.covariances[-1])[LENGTH:] * fit.size_repeats)
    body = body_of(catalogue, fit.shape_probabilities, fit.states[-1], size_sd_m, fit.shape)
    passed = _gates_passed(fit.states[:, :2], gates)
    hidden = fit.quality("own")[rows] < UNSEEN
    doubts = {
        "class": body.class_probabilities[body.vehicle_class] < 0.7,
        "poor_fit": heard.support < 0.6 or heard.merit < 2,
        "difficult_scene": heard.difficult > 0.2,
        "mostly_hidden": hidden.mean() > 0.4,
        "joined": len(passage.ids) > 1,
        "incomplete": bool(gates) and len(passed) < min(len(gates), 2),
    }
    return Transit(
        passage.ids[0],
        body,
        times_s,
        table[:, :2].copy(),
        table[:, -2:].copy(),
        np.angle(np.exp(1j * table[:, HEADING])),
        abs(table[:, SPEED]),
        table[:, BEND] * (catalogue.shapes[fit.shape].hinge is not None),
        passed[0] if len(passed) > 1 else "",
        passed[-1] if len(passed) > 1 else "",
        tuple(name for name, holds in doubts.items() if holds),
    )


def _filled(times_s: Floats) -> Floats:
    """The same times, and more between those that are far apart."""
    pieces = np.ceil(np.diff(times_s) / _LONGEST_STEP_S).astype(int)
    places = np.concatenate([[0], np.cumsum(pieces)])
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, times_s))


def _gates_passed(positions_m: Floats, gates: Sequence[Gate]) -> list[str]:
    passed: list[tuple[float, str]] = []
    for gate in gates:
        kept: list[float] = []
        for row in crossings(positions_m, gate.line_m)[0].tolist():
            between = positions_m[int(kept[-1]) : int(row) + 2] if kept else None
            if between is not None and np.ptp(between, axis=0).max() < _CLEARED_M:
                kept.pop()
            else:
                kept.append(row)
        passed += [(row, gate.name) for row in kept]
    return [name for _, name in sorted(passed)]
