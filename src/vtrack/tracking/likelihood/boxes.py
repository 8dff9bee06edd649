"""The box cue: the four edges of a detection bound the projection of a shape.

Each edge's residual r has a Student-t likelihood, with a scale s that grows with the box:

    log L = -(n + 1) / 2 log(1 + r^2 / (n s^2))

A detector draws only what it sees. Where the picture's border or a nearer road user lies along an edge, the
edge is open: the shape may reach beyond it, but must reach it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import DETECTED_KINDS, LENGTH, STATE_SIZE
from vtrack.geometry.ground import FLAT, Ground
from vtrack.geometry.shape_bounds import OPTICS_SIZE, VARIABLES, optics_of, shape_bounds
from vtrack.geometry.shapes import ON_FOOT_M, Solids
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.matrices import first_largest
from vtrack.tracking.motion import propagated

TRUNCATED = 100.0  # the openness of an edge on the picture's border; one behind a road user has up to 1

# Columns of BoxCue.table. The box and its openness take four each.
DELAY_S, PERSON, BOX, OPENNESS, CLASS_SCORES = 0, 1, 2, 6, 10
OPTICS = CLASS_SCORES + len(DETECTED_KINDS)
COLUMNS = OPTICS + OPTICS_SIZE

_EDGE_SD = 0.045  # of the box's side
_EDGE_SD_PX = 0.8
_OPEN_SD = 0.3  # of the box's side
_PEDESTRIAN = DETECTED_KINDS.index("pedestrian")
_RIDER_OPENNESS = (1.0, 0.0, 1.0, 0.5)  # a person's box leaves out the two-wheeler under them
_DEGREES_OF_FREEDOM = 3.0


class Sighting(NamedTuple):
    """A detection that is assigned to a road user."""

    camera: CameraMeasurement
    box: Floats  # left, top, right, bottom
    openness: Floats  # of each edge
    class_scores: Floats
    overlap: float  # with the predicted box, 0 to 1

    @staticmethod
    def of(camera: CameraMeasurement, row: Floats, overlap: float) -> Sighting:
        """From a row of BoxCue.table."""
        return Sighting(
            camera, row[BOX:OPENNESS], row[OPENNESS:CLASS_SCORES], row[CLASS_SCORES:OPTICS], overlap
        )

    @property
    def score(self) -> float:
        return float(max(self.class_scores.tolist()))


class BoxCue(NamedTuple):
    """One step's sightings of one road user, for compiled code."""

    table: Floats  # (sightings, COLUMNS)
    ground: Ground

    @staticmethod
    def of(sightings: Sequence[Sighting], time_s: float) -> BoxCue:
        """For states at this time."""
        if not sightings:
            return NO_BOXES
        table = np.empty((len(sightings), COLUMNS))
        for row, (camera, box, openness, class_scores, _) in zip(table, sightings, strict=True):
            optics = optics_of(camera.position_m, camera.rotation, camera.lens)
            describe_sighting(optics, box, openness, class_scores, float(camera.time_s - time_s), row)
        return BoxCue(table, sightings[0].camera.ground)


NO_BOXES = BoxCue(np.empty((0, COLUMNS)), FLAT)


@borrowing
def describe_sighting(
    optics: Floats, box: Floats, openness: Floats, class_scores: Floats, delay_s: float, row: Floats
) -> None:
    """Write one row of BoxCue.table, for states that are `delay_s` before the frame."""
    for kind in range(len(class_scores)):
        row[CLASS_SCORES + kind] = class_scores[kind]
    row[DELAY_S], row[PERSON] = delay_s, first_largest(class_scores) == _PEDESTRIAN
    for side in range(4):
        row[BOX + side], row[OPENNESS + side] = box[side], openness[side]
    for k in range(OPTICS_SIZE):
        row[OPTICS + k] = optics[k]


def class_log_likelihoods(solids: Solids, class_scores: Floats) -> Floats:
    """The log probability (..., shapes) of each shape's being called what a box (..., kinds) was."""
    shares = class_scores**2
    return np.asarray(np.log(shares @ solids.detected_as.T / shares.sum(axis=-1, keepdims=True)))


@compiled
def add_box_terms(
    cue: BoxCue,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    weight: float,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Add to the normal equations of k hypotheses, unless `weight` is 0.

    Gives their log likelihoods (k), which are at most 0.
    """
    log_likelihoods, n = np.zeros(len(states)), _DEGREES_OF_FREEDOM
    jacobian = np.zeros((4 if weight else 0, len(VARIABLES)))
    for row in cue.table:
        optics = row[OPTICS:]
        for k in range(len(states)):
            state = propagated(states[k], row[DELAY_S]) if row[DELAY_S] else states[k]
            edges = shape_bounds(optics, cue.ground, solids, shapes[k], state, jacobian)
            if not edges[0] < edges[2]:
                log_likelihoods[k] -= TRUNCATED
                continue
            misfit = 1.0
            for side in range(4):
                residual = row[BOX + side] - edges[side]
                variance = n * _edge_sd_px(row, side, residual, state[LENGTH]) ** 2
                misfit *= 1 + residual * residual / variance
                curvature = weight * (n + 1) / (variance + residual * residual)
                for i in range(len(VARIABLES) if weight else 0):
                    gradient[k, VARIABLES[i]] += curvature * residual * jacobian[side, i]
                    for j in range(len(VARIABLES)):
                        information[k, VARIABLES[i], VARIABLES[j]] += (
                            curvature * jacobian[side, i] * jacobian[side, j]
                        )
            log_likelihoods[k] -= (n + 1) / 2 * math.log(misfit)
    return log_likelihoods


@compiled
def box_log_likelihoods(cue: BoxCue, solids: Solids, shapes: Integers, states: Floats) -> Floats:
    """The log likelihoods (k) alone."""
    information, gradient = np.empty((0, STATE_SIZE, STATE_SIZE)), np.empty((0, STATE_SIZE))
    return add_box_terms(cue, solids, shapes, states, 0.0, information, gradient)


@inlined
def _edge_sd_px(row: Floats, side: int, residual: float, length_m: float) -> float:
    """The scale of one edge's residual. It is wider if the shape reaches beyond an open edge."""
    width, height = row[BOX + 2] - row[BOX], row[BOX + 3] - row[BOX + 1]
    side_px, openness = height if side % 2 else width, row[OPENNESS + side]
    sd_px = _EDGE_SD_PX + _EDGE_SD * (side_px + (width + height) / 2) / 2
    if (residual > 0) == (side < 2) or openness < 0:
        riding = row[PERSON] > 0 and length_m > ON_FOOT_M
        sd_px += (abs(openness) + riding * _RIDER_OPENNESS[side]) * _OPEN_SD * side_px
    return float(sd_px)
