"""Tracking a vehicle of known shape and size backward from its best segment, or forward beyond it."""

import math
from collections.abc import Sequence
from itertools import islice, zip_longest

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.exchange import KINEMATICS, POSITION, SIZE, SPEED, STATE_SIZE
from vtrack.geometry.domain import Domain
from vtrack.tracking.existence import Existence
from vtrack.tracking.kalman import kalman_predict, position_sd_m
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.motion import propagated, velocity_mps
from vtrack.tracking.reliability import TrackReliability
from vtrack.tracking.settings import STANDING_MPS, SmoothingSettings
from vtrack.tracking.smoothing.history import StoredStep
from vtrack.tracking.smoothing.looks import Subject, looks_in
from vtrack.tracking.update import measurement_update

# Added to the start's uncertainty, since the filter's errors are correlated in time.
_START_SD = np.zeros(STATE_SIZE)
_START_SD[KINEMATICS] = 0.08, 0.08, 0.02, 0.2, 0.005, 0.03
_THINNED_S = 0.9  # steps that are this far apart are of a long wait
_REVERSING_MPS = 1.0
_STRAY_STEPS = 8
_CARRY_ON_S = 0.7
_MAX_DOUBT = 0.01
_DOMAIN_CHECK_M = 2.0  # of travel; the domain reaches well beyond what is reported


def track_beyond(
    measurements: MeasurementSet,
    domain: Domain,
    vehicle_id: int,
    shape: int,
    start: tuple[float, Floats, Floats],
    steps: Sequence[StoredStep],
    noise_sds: Floats,
    reliability: TrackReliability,
    rng: np.random.Generator,
) -> list[Floats]:
    """States at the first so many `steps`, which lead away from the start's time, state and covariance."""
    time_s, states, covariances = start[0], start[1][None], start[2][None] + np.diag(_START_SD**2)
    covariances[:, SIZE] = covariances[:, :, SIZE] = 0
    covariances[:, SPEED, SPEED] *= noise_sds.any()
    ids, shapes, settings = np.array([vehicle_id]), np.array([shape]), measurements.settings
    limits, existence = settings.life_cycle, Existence(settings.life_cycle.max_log_odds)
    existence.sightings = limits.confirm_sightings * (reliability.box_share.value > 0)
    solids, crowded = measurements.solids, settings.smoothing.keeps_filtered_path
    interval_s = (
        settings.smoothing.standing_update_s if noise_sds.any() else settings.smoothing.resting_update_s
    )
    path: list[Floats] = []
    trusted, seen_s, looked_s, checked_m = 0, time_s, time_s, states[0, POSITION]
    for step, following in zip_longest(steps, islice(steps, 1, None)):
        elapsed_s = step.time_s - time_s
        # A vehicle that surely stands needs few updates, unless a look is due.
        due = step.has_look and abs(step.time_s - looked_s) > settings.reliability.independent_look_s
        stands = abs(states[0, SPEED]) < settings.update.skip_standing_mps
        waits = path and stands and existence.doubt < settings.update.skip_max_doubt and not due
        if waits and following and abs(following.time_s - time_s) < interval_s:
            path.append(propagated(states[0], elapsed_s))
            continue
        time_s, looked_s = step.time_s, step.time_s if step.has_look else looked_s
        if (
            abs(elapsed_s) > _THINNED_S
            and abs(states[0, SPEED]) < STANDING_MPS
            and vehicle_id in step.estimates
        ):
            elapsed_s = math.copysign(_THINNED_S / 2, elapsed_s)
        states, covariances = kalman_predict(states, covariances, elapsed_s, noise_sds[shapes])
        others = step.others(ids, solids, shape, states[0], displaces=not crowded)
        subject = Subject(ids, shape, covariances[0, POSITION, POSITION].copy(), displaces=not crowded)
        looks = looks_in(subject, solids, step, states[0])
        reliability.count_looks(looks, abs(elapsed_s))
        existence.count_looks(looks, reliability, step.reliabilities, states[0, SPEED], limits)
        now = step.into(measurements, reliability.cues(step.reliabilities, settings.reliability))
        result = measurement_update(now, others, shapes, states, covariances, elapsed_s, rng)
        states, covariances = result.states, result.covariances
        reliability.count_silhouette(result.quality, abs(elapsed_s), settings.reliability)
        existence.count_silhouette(result, abs(elapsed_s), reliability, step.reliabilities, limits)
        if existence.expired(states[0, SPEED], covariances[0], limits):
            break
        if math.dist(states[0, POSITION], checked_m) > _DOMAIN_CHECK_M:
            checked_m = states[0, POSITION]
            if not domain.keeps(states[:, POSITION])[0]:
                break
        # A track that turns back has gone over to a vehicle that comes the other way.
        if existence.sightings and states[0, SPEED] < -_REVERSING_MPS < start[1][SPEED] and not crowded:
            break
        if crowded and existence.sightings and _strays(states[0], path, others, settings.smoothing):
            break
        path.append(states[0])
        undoubted = existence.doubt < _MAX_DOUBT or (existence.sightings and result.carried)
        seen = reliability.sightings or (undoubted and not (crowded and existence.sightings))
        if seen and position_sd_m(covariances[0]) < settings.smoothing.max_backward_sd_m:
            trusted, seen_s = len(path), time_s
        elif existence.sightings and not crowded and abs(time_s - seen_s) < _CARRY_ON_S:
            trusted = len(path)  # a vehicle does not vanish with its last box
    return path[:trusted]


def _strays(state: Floats, path: list[Floats], others: Traffic, limits: SmoothingSettings) -> bool:
    """Whether a person's track has come onto another's, or changed its velocity as if it had."""
    if (
        len(others.states)
        and np.hypot(*(others.states[:, POSITION] - state[POSITION]).T).min() < limits.stray_m
    ):
        return True
    earlier = path[max(len(path) - _STRAY_STEPS, 0)] if path else state
    return bool(abs(velocity_mps(state) - velocity_mps(earlier)) > limits.stray_mps)
