"""The rectified view: a camera's labels around one vehicle, as a small pinhole picture aimed at it.

The lens is dealt with here, once, so that edges are straight even in a fisheye, and the cost of a hypothesis
does not depend on the camera's resolution. Other vehicles are drawn in, as nearer or farther.
So is the road's slope: a view is in the tangent frame at its vehicle, where the road is z = 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import BEND, HEADING, HEIGHT, LENGTH, SPEED, WIDTH, X, Y
from vtrack.geometry.footprint import footprints_overlap
from vtrack.geometry.ground import Ground, tangent_plane, to_tangent_frame
from vtrack.geometry.shapes import Solids
from vtrack.geometry.silhouette import Silhouette, flattened, new_silhouette, paint_with
from vtrack.tracking.likelihood.label_costs import CONTACT, FARTHER, NEARER, OTHER_SHADOW
from vtrack.tracking.likelihood.measurement import CameraMeasurement, in_tangent_frame, rectified_labels
from vtrack.tracking.motion import propagated

_MAX_SIDE_PX = 220
_MAX_TANGENT = 2.5
_CONTACT_REACH = 0.45  # of the height
_MAX_FLOW = 40
_MIN_SUN_DESCENT = 0.3  # a slope may lengthen a shadow by no more than the inverse of this


class Traffic(NamedTuple):
    """The vehicles at one time, and the light on them."""

    time_s: float
    shapes: Integers  # int64 (n)
    states: Floats  # (n, STATE_SIZE)
    shadow: Floats

    def with_vehicle(self, shape: int, state: Floats) -> Traffic:
        return self._replace(shapes=np.append(self.shapes, shape), states=np.vstack([self.states, state]))

    def selected(self, kept: Flags) -> Traffic:
        return Traffic(self.time_s, self.shapes[kept], self.states.compress(kept, axis=0), self.shadow)

    def clear_of(self, solids: Solids, shapes: Integers, states: Floats) -> Traffic:
        """Without the vehicles that claim the first hypothesis's place, which are taken for mistakes."""
        clear = ~footprints_overlap(solids, shapes[:1], states[:1], self.shapes, self.states)
        return self if clear.all() else self.selected(clear)


class RectifiedView(NamedTuple):
    label_map: (
        Bytes  # (rows, columns) of the values in label_costs.py; empty if the camera sees nothing of it
    )
    projection: Floats  # (3, 4): from the road's tangent frame to the label map
    eye_m: Floats
    delay_s: float  # from the states' time to the frame's
    px_per_m: float  # at the vehicle
    pixel_m: float  # the size there of one of the camera's own pixels
    flow_rays: Floats
    flow_interval_s: float
    shadow: Floats


@compiled
def view_of(
    camera: CameraMeasurement,
    solids: Solids,
    state: Floats,
    lead: Floats,
    margin_m: float,
    finest_per_m: float,
    others: Traffic,
) -> RectifiedView:
    """The view of the box of `state`, with a margin, in which `others` and their shade are marked.

    They are nearer or farther than `lead`.
    """
    delay_s = camera.time_s - others.time_s
    state, lead = propagated(state, delay_s), propagated(lead, delay_s)
    eye_m, rotation, flow_rays = in_tangent_frame(camera, state[X], state[Y])
    shadow = shadow_on(camera.ground, state, others.shadow)
    axes, distance_m = _axes_toward(eye_m, state)
    left, top, right, bottom = _tangent_bounds(axes, eye_m, state, shadow)
    margin = margin_m / distance_m
    left, top, right, bottom = left - margin, top - margin, right + margin, bottom + margin
    to_optical = np.zeros((3, 3))
    for row in range(3):
        for column in range(3):
            for k in range(3):
                to_optical[row, column] += rotation[k, row] * axes[column, k]
    native = (camera.lens[0] + camera.lens[1]) / 2 / camera.shrink
    focal = min(native, finest_per_m * distance_m, _MAX_SIDE_PX / max(right - left, bottom - top))
    rows, columns = int((bottom - top) * focal) + 2, int((right - left) * focal) + 2
    label_map = rectified_labels(camera, to_optical, focal, left, top, rows, columns)
    projection = np.zeros((3, 4))
    for k in range(3):
        projection[0, k] = focal * (axes[0, k] - left * axes[2, k])
        projection[1, k] = focal * (axes[1, k] - top * axes[2, k])
        projection[2, k] = axes[2, k]
        for row in range(3):
            projection[row, 3] -= projection[row, k] * eye_m[k]
    if label_map.size:
        _paint_others(
            label_map, projection, camera.ground, solids, state, lead, eye_m, shadow, others, delay_s
        )
    flow = _flow_within(label_map, projection, flow_rays)
    return RectifiedView(
        label_map=label_map,
        projection=projection,
        eye_m=eye_m,
        delay_s=delay_s,
        px_per_m=focal / distance_m,
        pixel_m=distance_m / native,
        flow_rays=flow,
        flow_interval_s=camera.flow_interval_s,
        shadow=shadow,
    )


@compiled
def _paint_others(
    label_map: Bytes,
    projection: Floats,
    ground: Ground,
    solids: Solids,
    state: Floats,
    lead: Floats,
    eye_m: Floats,
    shadow: Floats,
    others: Traffic,
    delay_s: float,
) -> None:
    silhouette, onto = new_silhouette(len(label_map)), projection.copy()
    index = _next_in_view(
        label_map, projection, ground, state, shadow, others.states, np.int64(0), delay_s, onto
    )
    while index < len(others.states):
        shape, other = others.shapes[index], propagated(others.states[index], delay_s)
        flag = NEARER if _in_front(other, lead, eye_m) else FARTHER
        paint_with(silhouette, label_map, onto, solids, shape, other, 0.0, flag)
        _paint_shade(silhouette, label_map, onto, solids, shape, other, shadow, OTHER_SHADOW)
        index = _next_in_view(
            label_map, projection, ground, state, shadow, others.states, index + 1, delay_s, onto
        )


@borrowing
def _next_in_view(
    label_map: Bytes,
    projection: Floats,
    ground: Ground,
    state: Floats,
    shadow: Floats,
    others: Floats,
    start: int | np.int64,
    delay_s: float,
    onto: Floats,
) -> int:
    """The first of the `others` from `start` on that may show. Its projection is written to `onto`."""
    for index in range(start, len(others)):
        if ground.grid_m.size:
            _for_other(projection, ground, state, others[index], onto)
        if _may_reach(label_map, onto, others[index], shadow, abs(others[index, SPEED] * delay_s)):
            return index
    return len(others)


@compiled
def shadow_on(ground: Ground, state: Floats, shadow: Floats) -> Floats:
    """A level road's shadow offset (2), in the tangent frame at a vehicle."""
    if not (ground.grid_m.size and (shadow[0] or shadow[1])):
        return shadow
    x, y, up = to_tangent_frame(tangent_plane(ground, state[X], state[Y]), shadow[0], shadow[1], -1.0)
    descent = max(-up, _MIN_SUN_DESCENT)
    return np.array((x / descent, y / descent))


@inlined
def _for_other(projection: Floats, ground: Ground, state: Floats, other: Floats, moved: Floats) -> None:
    """Write the projection of the tangent frame at `other`, from that at `state`, to first order."""
    own, theirs = tangent_plane(ground, state[X], state[Y]), tangent_plane(ground, other[X], other[Y])
    rise_m = theirs[0] - own[0] - own[1] * (other[X] - state[X]) - own[2] * (other[Y] - state[Y])
    grade_x, grade_y = theirs[1] - own[1], theirs[2] - own[2]
    for row in range(3):
        x, y, up = projection[row, 0], projection[row, 1], projection[row, 2]
        moved[row, 0], moved[row, 1] = x + up * grade_x, y + up * grade_y
        moved[row, 2] = up - x * grade_x - y * grade_y
        moved[row, 3] = projection[row, 3] + up * (rise_m - grade_x * other[X] - grade_y * other[Y])


@inlined
def contact_reach_m(state: Floats) -> float:
    """How far around a vehicle the road is dark."""
    return float(_CONTACT_REACH * min(state[HEIGHT], 1.5 * state[WIDTH]))


@compiled
def paint_shade(
    label_map: Bytes,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    shadow: Floats,
    flag: np.uint8,
) -> None:
    """Mark where a vehicle is expected to darken the road."""
    _paint_shade(new_silhouette(len(label_map)), label_map, projection, solids, shape, state, shadow, flag)


@compiled
def _paint_shade(
    silhouette: Silhouette,
    label_map: Bytes,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    shadow: Floats,
    flag: np.uint8,
) -> None:
    if shadow[0] or shadow[1]:
        cast = flattened(projection, shadow[0], shadow[1])
        paint_with(silhouette, label_map, cast, solids, shape, state, 0.0, flag)
    plan, patch = flattened(projection, 0.0, 0.0), np.uint8(CONTACT | flag & OTHER_SHADOW)
    paint_with(silhouette, label_map, plan, solids, shape, state, contact_reach_m(state), patch)


@compiled
def _axes_toward(eye_m: Floats, state: Floats) -> tuple[Floats, float]:
    """Rows right, down and forward of a level view of the vehicle's middle, and how far that is."""
    x, y, z = state[X] - eye_m[0], state[Y] - eye_m[1] + 1e-9, state[HEIGHT] / 2 - eye_m[2]
    level, distance = math.hypot(x, y), math.sqrt(x * x + y * y + z * z)
    axes = np.empty((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = y / level, -x / level, 0.0
    axes[1, 0], axes[1, 1] = x / level * z / distance, y / level * z / distance
    axes[1, 2] = -level / distance
    axes[2, 0], axes[2, 1], axes[2, 2] = x / distance, y / distance, z / distance
    return axes, distance


@borrowing
def _tangent_bounds(
    axes: Floats, eye_m: Floats, state: Floats, shadow: Floats
) -> tuple[float, float, float, float]:
    """The extent of the vehicle's box, and of as much of its shadow as is worth looking at."""
    cosine, sine = math.cos(state[HEADING]), math.sin(state[HEADING])
    cast = state[HEIGHT] * min(1.0, 2.0 / (math.hypot(shadow[0], shadow[1]) + 1e-9))
    left = top = right = bottom = 0.0
    for corner in range(12):
        along, across = (corner % 2 - 0.5) * state[LENGTH], (corner // 2 % 2 - 0.5) * state[WIDTH]
        x = state[X] + along * cosine - across * sine - eye_m[0] + (corner >= 8) * cast * shadow[0]
        y = state[Y] + along * sine + across * cosine - eye_m[1] + (corner >= 8) * cast * shadow[1]
        z = (corner // 4 == 1) * state[HEIGHT] - eye_m[2]
        depth = max(axes[2, 0] * x + axes[2, 1] * y + axes[2, 2] * z, 0.3)
        u = (axes[0, 0] * x + axes[0, 1] * y) / depth
        v = (axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z) / depth
        left, top, right, bottom = min(left, u), min(top, v), max(right, u), max(bottom, v)
    limit = _MAX_TANGENT
    return max(left, -limit), max(top, -limit), min(right, limit), min(bottom, limit)


@inlined
def _may_reach(label_map: Bytes, p: Floats, state: Floats, shadow: Floats, slack_m: float) -> bool:
    """False if a box around a vehicle and its shade lies behind the eye, or beyond one side of the view."""
    if not p[2, 0] * state[X] + p[2, 1] * state[Y] + p[2, 2] * state[HEIGHT] / 2 + p[2, 3] > 0:
        return False
    cosine, sine, margin_m = (
        math.cos(state[HEADING]),
        math.sin(state[HEADING]),
        contact_reach_m(state) + slack_m,
    )
    ahead_m, aside_m = state[LENGTH] / 2 + margin_m, state[WIDTH] / 2 + margin_m
    aside_m += abs(state[BEND]) * state[LENGTH] / 4
    for side in range(4):
        # The plane through the eye and this side, which is positive toward the view.
        axis = side % 2
        sign, size = (1.0, 1.0) if side < 2 else (-1.0, float(label_map.shape[1 - axis]))
        x, y = sign * p[axis, 0] + size * p[2, 0], sign * p[axis, 1] + size * p[2, 1]
        up, offset = sign * p[axis, 2] + size * p[2, 2], sign * p[axis, 3] + size * p[2, 3]
        reach = abs(x * cosine + y * sine) * ahead_m + abs(y * cosine - x * sine) * aside_m
        reach += state[HEIGHT] * max(up, x * shadow[0] + y * shadow[1], 0.0)
        if x * state[X] + y * state[Y] + offset + reach < 0:
            return False
    return True


@borrowing
def _in_front(other: Floats, state: Floats, eye_m: Floats) -> bool:
    """Whether the eye is on the other's side of the line that best separates the two footprints."""
    dx, dy = other[X] - state[X], other[Y] - state[Y]
    own = math.cos(state[HEADING]), math.sin(state[HEADING])
    theirs = math.cos(other[HEADING]), math.sin(other[HEADING])
    widest, result = -np.inf, False
    for x, y in (own, (-own[1], own[0]), theirs, (-theirs[1], theirs[0])):
        sign = -1.0 if x * dx + y * dy < 0 else 1.0
        reach = _reach_m(state, own, x, y)
        gap = abs(x * dx + y * dy) - reach - _reach_m(other, theirs, x, y)
        if gap > widest:
            eye_ahead_m = sign * (x * (eye_m[0] - state[X]) + y * (eye_m[1] - state[Y]))
            widest, result = gap, eye_ahead_m > reach + gap / 2
    return result


@inlined
def _reach_m(state: Floats, heading: tuple[float, float], x: float, y: float) -> float:
    """Of a footprint with the cosine and sine of this heading, in the direction x, y."""
    along, across = x * heading[0] + y * heading[1], y * heading[0] - x * heading[1]
    return float(abs(along) * state[LENGTH] + abs(across) * state[WIDTH]) / 2


@compiled
def _flow_within(label_map: Bytes, projection: Floats, rays: Floats) -> Floats:
    """An even sample of the flow that is in the view, and not on a nearer vehicle."""
    chosen, count, p = np.empty(len(rays), np.int64), 0, projection
    for k in range(len(rays) if label_map.size else 0):
        x, y, z = rays[k, 0], rays[k, 1], rays[k, 2]
        depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z
        u = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z) / depth + 0.5
        v = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z) / depth + 0.5
        within = depth > 0 and 0 <= u < label_map.shape[1] and 0 <= v < label_map.shape[0]
        if within and not label_map[int(v), int(u)] & NEARER:
            chosen[count] = k
            count += 1
    step = count // (2 * _MAX_FLOW) + 1
    sample = np.empty((-(-count // step), rays.shape[1]))
    for k in range(len(sample)):
        for column in range(rays.shape[1]):
            sample[k, column] = rays[chosen[k * step], column]
    return sample
