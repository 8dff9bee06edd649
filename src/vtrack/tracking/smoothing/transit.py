"""What is reported of a vehicle: its body, its rows in the region, its gates, and doubts about them."""

import math
from collections.abc import Sequence

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import (
    BEND,
    HEADING,
    LENGTH,
    POSITION,
    SIZE,
    SPEED,
    STATE_SIZE,
    Body,
    FusedStep,
    Hypotheses,
    Transit,
    Vehicle,
    X,
    Y,
)
from vtrack.geometry.domain import Domain
from vtrack.geometry.passages import net_passages
from vtrack.geometry.shapes import ON_FOOT_M, Catalogue
from vtrack.site.model import Gate
from vtrack.tracking.likelihood.multi_view import UNSEEN
from vtrack.tracking.settings import ValidationSettings
from vtrack.tracking.smoothing.linking import resampled
from vtrack.tracking.smoothing.track_smoother import SmoothedTrack
from vtrack.tracking.smoothing.validation import TrackStatistics

_MAX_ROW_INTERVAL_S = 0.24

# Errors that repeat in every frame do not average out; docs/equations.md gives the calibration.
_SIZE_SD_FACTOR = 1.1
_POSITION_SD_FACTOR = 1.7
_POSITION_SD_FLOOR_M = 0.034
_BOX_SD_FLOOR_M = 0.15  # where a path rests on boxes, whose edges are biased
_SIZE_SD_FLOOR = np.array([0.008, 0.008, 0.012])  # of each dimension


def body_of(
    catalogue: Catalogue, shape_probabilities: Floats, state: Floats, size_sd_m: Floats, shape: int
) -> Body:
    classes = dict.fromkeys(catalogue.classes, 0.0)
    for candidate, probability in zip(catalogue.shapes, shape_probabilities.tolist(), strict=True):
        classes[candidate.vehicle_class] += probability
    chosen = catalogue.shapes[shape]
    return Body(
        vehicle_class=chosen.vehicle_class,
        shape=chosen.name,
        class_probabilities=classes,
        size_m=np.array(state[SIZE]),
        size_sd_m=size_sd_m,
    )


def _size_sds_m(state: Floats, covariance: Floats, repeats: float = 1.0) -> Floats:
    fitted_m = np.sqrt(covariance.diagonal()[SIZE] * repeats)
    return np.asarray(np.hypot(_SIZE_SD_FACTOR * fitted_m, _SIZE_SD_FLOOR * state[SIZE]))


def position_sds_m(covariances: Floats) -> Floats:
    variances = np.maximum(covariances.diagonal(0, -2, -1)[..., :2], 0)
    return np.asarray(np.hypot(_POSITION_SD_FACTOR * np.sqrt(variances), _POSITION_SD_FLOOR_M))


def vehicles_of(catalogue: Catalogue, fused: FusedStep) -> tuple[Vehicle, ...]:
    """The leading hypothesis of each confirmed track."""
    return tuple(
        _vehicle(catalogue, estimate, fused.time_s) for estimate in fused.vehicles if estimate.confirmed
    )


def _vehicle(catalogue: Catalogue, estimate: Hypotheses, time_s: float) -> Vehicle:
    shape, state, covariance = estimate.shapes[0], estimate.states[0], estimate.covariances[0]
    probabilities = np.zeros(len(catalogue.shapes))
    probabilities[estimate.shapes] = estimate.probabilities
    return Vehicle(
        vehicle_id=estimate.vehicle_id,
        time_s=time_s,
        body=body_of(catalogue, probabilities, state, _size_sds_m(state, covariance), shape),
        x_m=float(state[X]),
        y_m=float(state[Y]),
        heading_rad=math.remainder(state[HEADING], math.tau),
        speed_mps=float(abs(state[SPEED])),
        bend_rad=float(state[BEND] * (catalogue.shapes[shape].hinge is not None)),
        position_sd_m=position_sds_m(covariance),
    )


def transit_of(
    track: SmoothedTrack,
    statistics: TrackStatistics,
    limits: ValidationSettings,
    catalogue: Catalogue,
    domain: Domain,
    gates: Sequence[Gate],
    known_doubts: Sequence[str] = (),
) -> Transit | None:
    """None if it never came into the region."""
    fit = track.fit
    if (rows := _reported_rows(fit.states, domain)) is None:
        return None
    size_sd_m = _size_sds_m(fit.states[-1], fit.covariances[-1], fit.size_repeats)
    body = body_of(catalogue, fit.shape_probabilities, fit.states[-1], size_sd_m, fit.shape)
    path = np.hstack([fit.states, position_sds_m(fit.covariances)])
    floors_m = _BOX_SD_FLOOR_M * (1 - fit.silhouette_weights)
    path[:, STATE_SIZE:] = np.hypot(path[:, STATE_SIZE:], floors_m[:, None])
    boxed = fit.boxes.share > limits.poor_fit_box_share
    if fit.states[0, LENGTH] < ON_FOOT_M:  # people face the way that they go
        path[:, HEADING] = np.unwrap(path[:, HEADING] + math.pi * (path[:, SPEED] < 0))
        path[:, SPEED] = abs(path[:, SPEED])
    path[:, BEND] *= catalogue.shapes[fit.shape].hinge is not None
    doubts = {
        **dict.fromkeys(known_doubts, True),
        "poor_fit": not boxed
        and (statistics.support < limits.poor_fit_support or statistics.llr < limits.poor_fit_llr),
        "difficult_scene": statistics.difficult > limits.difficult_share,
        "mostly_hidden": not boxed and (fit.quality("exclusive")[rows] < UNSEEN).mean() > limits.hidden_share,
    }
    held = [name for name, holds in doubts.items() if holds]
    return transit_along(track.ids, body, fit.times_s, path, domain, gates, held)


def draft_transit(track: SmoothedTrack, catalogue: Catalogue, domain: Domain) -> Transit | None:
    """The body and path of a track that is not validated yet, without its gates and doubts."""
    fit = track.fit
    body = body_of(catalogue, fit.shape_probabilities, fit.states[-1], np.zeros(3), fit.shape)
    path = np.hstack([fit.states, position_sds_m(fit.covariances)])
    return transit_along(track.ids, body, fit.times_s, path, domain, ())


def transit_along(
    ids: Sequence[int],
    body: Body,
    times_s: Floats,
    path: Floats,
    domain: Domain,
    gates: Sequence[Gate],
    doubts: Sequence[str] = (),
) -> Transit | None:
    """A row of `path` is a state and its position's two deviations. None if it is never in the region."""
    if (rows := _reported_rows(path, domain)) is None:
        return None
    filled_s = _filled(times_s[rows])
    table, passed = resampled(times_s, path, filled_s), _gates_passed(path, body.size_m[0], gates)
    every = {
        "class": body.class_probabilities[body.vehicle_class] < 0.7,
        **dict.fromkeys(doubts, True),
        "joined": len(ids) > 1,
        "incomplete": bool(gates) and len(passed) < min(len(gates), 2),
    }
    return Transit(
        vehicle_id=ids[0],
        body=body,
        times_s=filled_s,
        positions_m=table[:, POSITION].copy(),
        positions_sd_m=table[:, STATE_SIZE:].copy(),
        headings_rad=np.angle(np.exp(1j * table[:, HEADING])),
        speeds_mps=abs(table[:, SPEED]),
        bends_rad=table[:, BEND].copy(),
        entry_gate=passed[0] if len(passed) > 1 else "",
        exit_gate=passed[-1] if len(passed) > 1 else "",
        doubts=tuple(name for name, holds in every.items() if holds),
    )


def _reported_rows(states: Floats, domain: Domain) -> slice | None:
    within = np.flatnonzero(domain.reports(states[:, POSITION]))
    return slice(max(within[0] - 1, 0), within[-1] + 2) if len(within) else None


def _filled(times_s: Floats) -> Floats:
    """The same times, and more between those that are far apart."""
    pieces = np.ceil(np.diff(times_s) / _MAX_ROW_INTERVAL_S).astype(int)
    places = np.concatenate([[0], np.cumsum(pieces)])
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, times_s))


def _gates_passed(path: Floats, length_m: float, gates: Sequence[Gate]) -> list[str]:
    passed = [
        (row, gate.name)
        for gate in gates
        for row, _ in net_passages(path[:, POSITION], path[:, HEADING], length_m, gate.line_m)
    ]
    return [name for _, name in sorted(passed)]
