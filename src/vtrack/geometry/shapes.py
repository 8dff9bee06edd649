"""Vehicle shapes: unions of convex parts that stretch to any length, width and height."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from vtrack.core.arrays import Bytes, Floats, Integers, compiled, inlined
from vtrack.core.exchange import BEND, DETECTED_KINDS, HEADING, HEIGHT, LENGTH, SPEED, WIDTH, X, Y

MAX_PARTS = 4
MAX_PART_POINTS = 16
MAX_FACES = 4 * MAX_PART_POINTS - 4  # of a part, by Euler's formula
ON_FOOT_M = 1.1  # a road user that is shorter is a pedestrian
# Columns of Catalogue.priors. The size and its standard deviations take three each.
_PRIOR_SIZE, _PRIOR_SIZE_SD, _LOG_SHARE, _TOP_SPEED = 0, 3, 6, 7
# How often a detector gives each of its kinds to a class. COCO has no van, and a bicycle is often missed.
_CAR_CALLED = {"car": 0.85, "truck": 0.12, "bus": 0.02, "van": 0.1}
_CALLED = {
    "car": _CAR_CALLED,
    "city_car": _CAR_CALLED,
    "van": {"car": 0.6, "truck": 0.4, "bus": 0.12, "van": 0.8},
    "light_truck": {"truck": 0.7, "car": 0.15, "bus": 0.15, "van": 0.15},
    "truck": {"truck": 0.75, "bus": 0.2, "car": 0.06},
    "bus": {"bus": 0.75, "truck": 0.2, "car": 0.04},
    "motorcycle": {"motorcycle": 0.55, "pedestrian": 0.2, "bicycle": 0.12, "car": 0.05},
    "bicycle": {"bicycle": 0.5, "pedestrian": 0.45, "motorcycle": 0.25},
    "pedestrian": {"pedestrian": 0.95, "bicycle": 0.04, "motorcycle": 0.02},
}
_CALLED_OTHERWISE, _CALLED_ANYTHING = 0.003, 0.3


@dataclass(frozen=True, eq=False)
class Shape:
    """One body style of a class, in a unit box: x from -0.5 (rear) to 0.5, z from 0 (road) to 1."""

    name: str
    vehicle_class: str
    share: float  # the prior share of all traffic
    size_m: Floats  # (3): usual length, width, height
    size_sd_m: Floats
    parts: tuple[Floats, ...]  # each (n, 3): x, z and the share of the full width at that point
    hinge: float | None = None  # x about which the last part, a tractor, turns
    top_speed_mps: float = 70.0


class Solids(NamedTuple):
    """All shapes as flat arrays, for compiled code."""

    first_part: Integers  # (shapes + 1)
    first_vertex: Integers  # (parts + 1)
    vertices: Floats  # (vertices, 3), in the unit box
    first_face: Integers  # (parts + 1)
    faces: Floats  # (faces, 4): a point p is inside its part where faces @ (*p, 1) <= 0
    first_edge: Integers  # (parts + 1)
    edges: Bytes  # (edges, 4): from and to which of its part's vertices, and the faces to its left and right
    hinges: Floats  # (shapes): NaN for a rigid shape
    detected_as: Floats  # (shapes, DETECTED_KINDS): how often a detector calls it each


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The shapes that a vehicle may have."""

    shapes: tuple[Shape, ...]

    @cached_property
    def classes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(shape.vehicle_class for shape in self.shapes))

    @cached_property
    def sizes_m(self) -> Floats:
        return np.array([shape.size_m for shape in self.shapes], float)

    @cached_property
    def sizes_sd_m(self) -> Floats:
        return np.array([shape.size_sd_m for shape in self.shapes], float)

    @cached_property
    def priors(self) -> Floats:
        """The table that `shape_log_priors` takes."""
        rows = [(*s.size_m, *s.size_sd_m, math.log(s.share), s.top_speed_mps) for s in self.shapes]
        return np.array(rows, float)

    def log_priors(self, shapes: Integers, states: Floats) -> Floats:
        """The log prior (n) of each shape (n) with the size and speed of its state (n, STATE_SIZE)."""
        return shape_log_priors(np.asarray(shapes, np.int64), np.ascontiguousarray(states), self.priors)

    def index(self, name: str) -> int:
        return [shape.name for shape in self.shapes].index(name)

    @cached_property
    def solids(self) -> Solids:
        parts = [_mirrored(part) for shape in self.shapes for part in shape.parts]
        faces = [np.unique(ConvexHull(part).equations.round(9), axis=0) for part in parts]
        edges = list(map(_edges, parts, faces))
        return Solids(
            first_part=np.cumsum([0, *(len(shape.parts) for shape in self.shapes)]),
            first_vertex=np.cumsum([0, *map(len, parts)]),
            vertices=np.concatenate(parts),
            first_face=np.cumsum([0, *map(len, faces)]),
            faces=np.concatenate(faces),
            first_edge=np.cumsum([0, *map(len, edges)]),
            edges=np.concatenate(edges),
            hinges=np.array([math.nan if shape.hinge is None else shape.hinge for shape in self.shapes]),
            detected_as=np.array([_detected_as(shape.vehicle_class) for shape in self.shapes]),
        )

    def placed_parts(self, shape: int, state: Floats) -> list[Floats]:
        """The site coordinates (n, 3) of each convex part's vertices, for a vehicle in `state`."""
        solids = self.solids
        placed = []
        for part in range(solids.first_part[shape], solids.first_part[shape + 1]):
            x, y, cosine, sine = part_frame(solids, shape, part, state)
            local = solids.vertices[solids.first_vertex[part] : solids.first_vertex[part + 1]]
            turn = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
            placed.append(local * state[[LENGTH, WIDTH, HEIGHT]] @ turn + (x, y, 0))
        return placed


_BOX_SIDE = np.array([(x, z, 1.0) for x in (-0.5, 0.5) for z in (0, 1)])
BOX = Catalogue(
    (
        Shape(
            name="box",
            vehicle_class="",
            share=1.0,
            size_m=np.ones(3),
            size_sd_m=np.ones(3),
            parts=(_BOX_SIDE,),
        ),
    )
)


@compiled
def shape_log_priors(shapes: Integers, states: Floats, priors: Floats) -> Floats:
    """The log share, a Gaussian on the size, and a penalty above the top speed. `priors` is (shapes, 8)."""
    result = np.empty(len(states))
    for k in range(len(states)):
        prior = priors[shapes[k]]
        result[k] = prior[_LOG_SHARE] - 20 * max(abs(states[k, SPEED]) / prior[_TOP_SPEED] - 1, 0.0)
        for side in range(3):
            residual = states[k, LENGTH + side] - prior[_PRIOR_SIZE + side]
            result[k] -= (residual / prior[_PRIOR_SIZE_SD + side]) ** 2 / 2
    return result


def _detected_as(vehicle_class: str) -> list[float]:
    """A class that a user added may be called anything."""
    if vehicle_class not in _CALLED:
        return [_CALLED_ANYTHING] * len(DETECTED_KINDS)
    return [_CALLED[vehicle_class].get(kind, _CALLED_OTHERWISE) for kind in DETECTED_KINDS]


def _mirrored(part: Floats) -> Floats:
    along, up, width = part.T
    return np.concatenate([np.column_stack([along, side * width, up]) for side in (0.5, -0.5)])


def _edges(vertices: Floats, faces: Floats) -> Bytes:
    """The rows of Solids.edges for one convex part. Left and right are as seen from outside."""
    on_face = abs(faces[:, :3] @ vertices.T + faces[:, 3:]) < 1e-7
    distinct = np.array(list({row.tobytes(): k for k, row in enumerate(on_face)}.values()))
    left, right = distinct[np.array(np.triu_indices(len(distinct), 1))]
    shared = on_face[left] & on_face[right]
    left, right, shared = (values[shared.sum(axis=1) > 1] for values in (left, right, shared))
    along = (np.cross(faces[left, :3], faces[right, :3])[:, None] * vertices).sum(axis=2)
    start, end = (
        np.where(shared, along, np.inf).argmin(axis=1),
        np.where(shared, along, -np.inf).argmax(axis=1),
    )
    return np.column_stack([start, end, left, right])[start != end].astype(np.uint8)


@inlined
def part_frame(solids: Solids, shape: int, part: int, state: Floats) -> tuple[float, float, float, float]:
    """Origin x, y and heading cosine, sine of one part.

    A bent vehicle's pose is the midpoint and direction of the chord from its rear to its front.
    """
    hinge = solids.hinges[shape]
    heading = state[HEADING]
    if math.isnan(hinge):
        return state[X], state[Y], math.cos(heading), math.sin(heading)
    ahead, behind = (0.5 - hinge) * state[LENGTH], (0.5 + hinge) * state[LENGTH]
    trailer = heading - math.atan2(ahead * math.sin(state[BEND]), behind + ahead * math.cos(state[BEND]))
    tractor = trailer + state[BEND]
    hinge_x = state[X] + (behind * math.cos(trailer) - ahead * math.cos(tractor)) / 2
    hinge_y = state[Y] + (behind * math.sin(trailer) - ahead * math.sin(tractor)) / 2
    part_heading = tractor if part == solids.first_part[shape + 1] - 1 else trailer
    cosine, sine = math.cos(part_heading), math.sin(part_heading)
    return hinge_x - hinge * state[LENGTH] * cosine, hinge_y - hinge * state[LENGTH] * sine, cosine, sine
