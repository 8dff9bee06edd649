"""What the detector made of one road user, among the others that the history has in each step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled, inlined
from vtrack.core.exchange import HEIGHT, LENGTH, STATE_SIZE, WIDTH, X, Y
from vtrack.geometry.ground import Ground, height_at
from vtrack.geometry.rays import Vector
from vtrack.geometry.shape_bounds import rough_bounds
from vtrack.geometry.shapes import ON_FOOT_M, Solids
from vtrack.tracking.box_assignment import assign_boxes
from vtrack.tracking.likelihood import boxes
from vtrack.tracking.likelihood.boxes import Sighting, describe_sighting
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.reliability import Look
from vtrack.tracking.searches import BOX_COUNT, OPTICS, TIME_S, WINDOW_COUNT, Searches
from vtrack.tracking.smoothing.history import StoredStep, others_in

_REACH = 1.2  # on rough boxes, for their error and for a detection that lies beside the prediction


class Subject(NamedTuple):
    """The road user that is looked for."""

    track_ids: Integers
    shape: int
    spread: Floats  # (2, 2): the covariance of its position
    displaces: bool  # others that have its place are taken for mistakes


class PathLooks(NamedTuple):
    """A row for each frame that was searched."""

    rows: Integers  # of the path
    times_s: Floats
    cue_table: Floats  # as BoxCue.table, where there is a box
    overlaps: Floats  # 0 without a box
    exposures: Floats


def looks_along(subject: Subject, solids: Solids, steps: Sequence[StoredStep], path: Floats) -> PathLooks:
    """`path` is (steps, STATE_SIZE)."""
    frames = [(k, step) for k, step in enumerate(steps) if step.has_look for _ in step.searching]
    if not frames:
        return PathLooks(
            np.empty(0, int), np.empty(0), np.empty((0, boxes.COLUMNS)), np.empty(0), np.empty(0)
        )
    searches = Searches.joined([step.searches for step in steps if step.has_look])
    rows, times_s = np.array([k for k, _ in frames]), np.array([step.time_s for _, step in frames])
    places, counts = (
        np.concatenate([step.places for _, step in frames]),
        [len(step.places) for _, step in frames],
    )
    found = _looks(subject, solids, searches, times_s, path[rows], places, np.array(counts))
    return PathLooks(rows, searches.frames[:, TIME_S], *found)


def looks_in(subject: Subject, solids: Solids, step: StoredStep, state: Floats) -> list[Look]:
    """In one step, from the cameras that showed the road user to their detectors."""
    if not step.has_look:
        return []
    _, _, table, overlaps, exposures = looks_along(subject, solids, [step], state[None])
    looks = []
    for index, row, overlap, exposure in zip(
        step.searching, table, overlaps.tolist(), exposures.tolist(), strict=True
    ):
        if overlap or exposure:
            looks.append(
                Look(index, Sighting.of(step.cameras[index], row, overlap) if overlap else None, exposure)
            )
    return looks


@compiled
def _looks(
    subject: Subject,
    solids: Solids,
    searches: Searches,
    times_s: Floats,
    states: Floats,
    places: Floats,
    counts: Integers,
) -> tuple[Floats, Floats, Floats]:
    """The last three fields of PathLooks. Each frame has a time and a state, and so many rows of `places`."""
    table, overlaps, exposures = (
        np.zeros((len(states), boxes.COLUMNS)),
        np.zeros(len(states)),
        np.zeros(len(states)),
    )
    box = window = place = 0
    for n in range(len(states)):
        frame = searches.frames[n]
        last_box, last_window = box + int(frame[BOX_COUNT]), window + int(frame[WINDOW_COUNT])
        found, scores = searches.boxes[box:last_box], searches.class_scores[box:last_box]
        search = Searches(
            searches.frames[n : n + 1], found, scores, searches.windows[window:last_window], searches.ground
        )
        own_places = places[place : place + counts[n]]
        others = others_in(own_places, subject.track_ids, solids, subject.shape, states[n], subject.displaces)
        shapes, near = _near_in_picture(
            frame[OPTICS:], search.ground, others[0], others[1], subject, states[n]
        )
        own, spreads, priorities = len(shapes) - 1, np.zeros((len(shapes), 2, 2)), np.empty(len(shapes))
        for k in range(4):
            spreads[own, k // 2, k % 2] = subject.spread[k // 2, k % 2]
        priorities.fill(1.0)
        assignment = assign_boxes(
            search, solids, Traffic(times_s[n], shapes, near, np.zeros(2)), spreads, priorities, own
        )
        pick, overlaps[n], exposures[n] = (
            assignment.picks[own],
            assignment.overlaps[own],
            assignment.exposures[own],
        )
        if pick >= 0:
            delay_s = frame[TIME_S] - times_s[n]
            describe_sighting(
                frame[OPTICS:], found[pick], assignment.openness[pick], scores[pick], delay_s, table[n]
            )
        box, window, place = last_box, last_window, place + counts[n]
    return table, overlaps, exposures


@compiled
def _near_in_picture(
    optics: Floats, ground: Ground, other_shapes: Integers, others: Floats, subject: Subject, state: Floats
) -> tuple[Integers, Floats]:
    """The others that may overlap a road user in the picture or claim the same detection, and last itself."""
    shapes, states = np.empty(len(others) + 1, np.int64), np.empty((len(others) + 1, STATE_SIZE))
    (x, y, z), radius_rad = _seen_from(optics, ground, state)
    grown, sd_m = state.copy(), math.sqrt(max(subject.spread[0, 0], subject.spread[1, 1]))
    grown[LENGTH], grown[WIDTH] = state[LENGTH] + 2 * sd_m, state[WIDTH] + 2 * sd_m
    u, v, half_width, half_height = rough_bounds(optics, ground, grown)
    # In a group of people each one's box depends on the next one's, so all that are near count.
    reach, count = _REACH if state[LENGTH] > ON_FOOT_M else math.inf, 0
    for k in range(len(shapes)):
        other = state if k == len(others) else others[k]
        if k < len(others):
            (a, b, c), other_rad = _seen_from(optics, ground, other)
            if not (a - x) ** 2 + (b - y) ** 2 + (c - z) ** 2 < (radius_rad + other_rad) ** 2:
                continue
            other_u, other_v, width, height = rough_bounds(optics, ground, other)
            if (
                abs(other_u - u) / (half_width + width) > reach
                or abs(other_v - v) / (half_height + height) > reach
            ):
                continue
        shapes[count] = subject.shape if k == len(others) else other_shapes[k]
        for column in range(STATE_SIZE):
            states[count, column] = other[column]
        count += 1
    return shapes[:count], states[:count]


@inlined
def _seen_from(optics: Floats, ground: Ground, state: Floats) -> tuple[Vector, float]:
    """The direction of a road user's middle, and the angle that it may fill to each side of that."""
    x, y = state[X] - optics[0], state[Y] - optics[1]
    z = state[HEIGHT] / 2 - optics[2] + height_at(ground, state[X], state[Y])
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    return (x * scale, y * scale, z * scale), (state[LENGTH] + state[HEIGHT]) / 2 * scale
