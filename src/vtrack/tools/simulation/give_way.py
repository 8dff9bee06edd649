"""Drivers who queue behind each other and wait at a line for a gap.

Each is planned in turn against those planned before, so that no two ever meet.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vtrack.core.arrays import Floats
from vtrack.tools.simulation.actors import Actor, drive, path_distances_m
from vtrack.tools.simulation.bodies import MODELS, Colour

_STEP_S = 0.1
_ACCELERATION_MPS2, _BRAKING_MPS2 = 1.7, 1.9
_EASING_S = 0.4
_QUEUE_GAP_M, _SIDE_GAP_M = 2.2, 0.3
# A gap is taken only if the way would also be clear this much sooner and later.
_HEADWAY_S = 0.7
_RETRY_S, _MAX_WAIT_S = 0.5, 40.0


@dataclass(frozen=True, eq=False)
class Journey:
    vehicle_class: str
    size_m: Floats
    paint_bgr: Colour
    start_s: float
    approach: int  # journeys of one approach share their path up to the line
    path_m: Floats
    line_m: float  # how far along the path the give-way line is
    speed_limits_mps: Floats  # at each point of the path

    @property
    def nose_m(self) -> float:
        """From the rear axle to the front."""
        return float((0.5 - MODELS[self.vehicle_class].rear_axle) * self.size_m[0])


def plan(journeys: Iterable[Journey]) -> list[Actor]:
    """A journey for which no gap comes is left out."""
    actors: list[Actor] = []
    last_tails: dict[int, Floats] = {}
    for journey in sorted(journeys, key=lambda journey: journey.start_s):
        release_s = journey.start_s
        while release_s < journey.start_s + _MAX_WAIT_S:
            schedule = _schedule(journey, release_s, last_tails.get(journey.approach))
            actor = drive(journey.vehicle_class, journey.path_m, schedule, journey.paint_bgr, journey.size_m)
            if is_clear(actor, reversed(actors)):
                actors.append(actor)
                last_tails[journey.approach] = schedule + np.array([0, journey.nose_m - journey.size_m[0]])
                break
            # Holding a driver back has no effect until the brakes are needed.
            braking_s = np.interp(journey.line_m - journey.nose_m - 12, schedule[:, 1], schedule[:, 0])
            release_s = max(release_s + _RETRY_S, float(braking_s))
    return actors


def is_clear(actor: Actor, others: Iterable[Actor]) -> bool:
    return not any(_conflict(actor, other) for other in others)


def _schedule(journey: Journey, release_s: float, leader_tail: Floats | None) -> Floats:
    """Times and distances (n, 2) of a driver who may not cross the line before `release_s`."""
    along_m = path_distances_m(journey.path_m)
    time_s, distance_m, speed_mps = journey.start_s, 0.0, float(journey.speed_limits_mps[0])
    rows = []
    while distance_m < along_m[-1]:
        rows.append((time_s, distance_m))
        stop_m = journey.line_m if time_s < release_s else math.inf
        if leader_tail is not None and distance_m < journey.line_m:
            stop_m = min(stop_m, np.interp(time_s, leader_tail[:, 0], leader_tail[:, 1]) - _QUEUE_GAP_M)
        room_m = max(stop_m - journey.nose_m - distance_m, 0.0)
        limit_mps = float(np.interp(distance_m, along_m, journey.speed_limits_mps))
        speed_mps = min(
            speed_mps + _ACCELERATION_MPS2 * _STEP_S, limit_mps, math.sqrt(2 * _BRAKING_MPS2 * room_m)
        )
        time_s, distance_m = time_s + _STEP_S, distance_m + speed_mps * _STEP_S
    schedule = np.array(rows)
    schedule[:, 1] = gaussian_filter1d(schedule[:, 1], _EASING_S / _STEP_S, mode="nearest")
    return schedule


def _conflict(first: Actor, second: Actor) -> bool:
    if second.times_s[-1] < first.times_s[0] or first.times_s[-1] < second.times_s[0]:
        return False
    times_s = np.arange(
        max(first.times_s[0], second.times_s[0]), min(first.times_s[-1], second.times_s[-1]), 0.2
    )
    clearance_m = (first.size_m[1] + second.size_m[1]) / 2 + _SIDE_GAP_M
    others = _spine(second, times_s + np.array([[-_HEADWAY_S], [0], [_HEADWAY_S]]))
    return bool((abs(_spine(first, times_s)[..., None] - others[..., None, :]) < clearance_m).any())


def _spine(actor: Actor, times_s: Floats) -> np.ndarray:
    """Points along the middle of the body, as complex numbers (..., points), for times of any shape."""
    x_m, y_m, headings, _ = np.moveaxis(actor.states_at(times_s), -1, 0)
    offsets_m = np.linspace(-0.5, 0.5, 2 + int(actor.size_m[0] / 1.5)) * (
        actor.size_m[0] - actor.size_m[1] / 2
    )
    return np.asarray((x_m + 1j * y_m)[..., None] + np.exp(1j * headings)[..., None] * offsets_m)
