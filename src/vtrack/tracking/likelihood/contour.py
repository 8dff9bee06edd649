"""The contour cue: where a silhouette's edge should move to meet the boundary of the foreground.

Short search lines across the contour are scanned for a change from foreground to road. On each line, the
likelihood of the boundary's offset, blurred by what is unknown of the shape, has a mean m and a variance v
in units of the blur b. With J the Jacobian of the contour's offset along the line:

    gradient += J m / b        information += J J' (1 - v) / b^2

A line that finds no boundary, as in a queue, has m = 0 and v = 1, and so says nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, borrowing, compiled, inlined
from vtrack.core.exchange import BEND, HEADING, HEIGHT, HIDDEN, LENGTH, SHADE, SPEED, WIDTH, X, Y
from vtrack.geometry.shapes import Solids, part_frame
from vtrack.geometry.silhouette import (
    EDGES,
    IN_BOX,
    NEARNESS,
    Silhouette,
    U,
    V,
    covers,
    cut_into_spans,
    flattened,
    new_silhouette,
    trace,
)
from vtrack.tracking.likelihood.label_costs import (
    BODY_COSTS,
    IS_OTHERS,
    IS_OTHERS_SHADE,
    IS_VISIBLE,
    LABEL,
    OWN_SHADOW,
    SHADOW_COSTS,
)
from vtrack.tracking.likelihood.rectified_view import RectifiedView, contact_reach_m
from vtrack.tracking.motion import propagated

_LINES = 44
_INDEPENDENT_LINES = 9.0  # neighbouring lines share the shape's errors
_SHAPE_ERROR_M = 0.05
_PIXEL_ERROR = 0.8
_SHADOW_WEIGHT = 0.5

# A line is sampled at half the blur. A boundary may lie _REACH samples either way, and is judged by
# _WINDOW samples on each side.
_REACH, _WINDOW = 6, 3
_SAMPLES = 2 * (_REACH + _WINDOW)
_SHARPNESS = 3.2
_BLUR = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / 8)
_BLUR /= _BLUR.sum()
# Scaled so that a line on which everything is hidden has likelihood one.
_BODY, _SHADOW = (np.exp((0.5 - costs) * _SHARPNESS / _WINDOW) for costs in (BODY_COSTS, SHADOW_COSTS))
_VARIABLES = (X, Y, HEADING, BEND, LENGTH, WIDTH, HEIGHT)
_DIFFERENCE_STEP = 1e-4
_FIXED_POINT_BITS = 16

# Columns of the statistics, all in metres of contour.
SCORE, SEEN, SUPPORTED, WHOLE, COLUMNS = range(5)
_SUPPORT_LEVEL = math.exp(1.0)
_UNSUPPORTED_PENALTY = 0.8  # so that contour which meets no boundary counts against a shape

# x, y, and the cosine and sine of the heading of a part, or their derivatives.
_Frame = tuple[float, float, float, float]


class _Scan(NamedTuple):
    """The working memory of a scan along one hypothesis's contour."""

    label_map: Bytes
    blur_px: float
    silhouette: Silhouette  # the parts of the body, of its shadow if there is one, and of its dark patch
    line: Bytes  # the labels on one search line
    # (variables + 1, variables): the lower triangle of the information matrix, and below it the gradient
    equations: Floats


@compiled
def add_contour_terms(
    view: RectifiedView,
    solids: Solids,
    shapes: Integers,
    states: Floats,
    blur_m: float,
    with_shadow: bool,
    weight: float,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Add to the normal equations of k hypotheses, and give their statistics (k, COLUMNS)."""
    statistics = np.zeros((len(states), COLUMNS))
    error_m = math.sqrt(_SHAPE_ERROR_M**2 + (_PIXEL_ERROR * view.pixel_m) ** 2 + blur_m**2)
    blur = max(error_m * view.px_per_m, _PIXEL_ERROR)
    line, equations = np.empty(_SAMPLES, np.uint8), np.empty((len(_VARIABLES) + 1, len(_VARIABLES)))
    scan = _Scan(view.label_map, blur, new_silhouette(len(view.label_map)), line, equations)
    cast, plan = (
        flattened(view.projection, view.shadow[0], view.shadow[1]),
        flattened(view.projection, 0.0, 0.0),
    )
    for k in range(len(states)):
        shape, state, first = shapes[k], propagated(states[k], view.delay_s), np.int64(0)
        body = shaded = trace(scan.silhouette, first, view.projection, solids, shape, state, 0.0)
        if view.shadow[0] or view.shadow[1]:
            shaded = trace(scan.silhouette, body, cast, solids, shape, state, 0.0)
        last = trace(scan.silhouette, shaded, plan, solids, shape, state, contact_reach_m(state))
        cut_into_spans(scan.silhouette, body, last, view.label_map.shape[1])
        equations.fill(0.0)
        totals = _scan_contour(scan, _BODY, view.projection, solids, shape, state, first, last, weight)
        for column in range(COLUMNS):
            statistics[k, column] = totals[column] / view.px_per_m
        if weight:
            if with_shadow and shaded > body:
                _scan_contour(scan, _SHADOW, cast, solids, shape, state, body, body, weight * _SHADOW_WEIGHT)
            _add_in_state_order(equations, state[HEADING], view.delay_s, information[k], gradient[k])
    return statistics


@borrowing
def _scan_contour(
    scan: _Scan,
    likelihoods: Floats,
    projection: Floats,
    solids: Solids,
    shape: int,
    state: Floats,
    first: int | np.int64,
    shade_end: int,
    weight: float,
) -> tuple[float, float, float, float]:
    """Walk round the shape's parts, from slot `first` on, leaving out what lies inside one up to its last.

    Its own shade is in the slots from its last to `shade_end`. Gives the statistics, in pixels.
    """
    silhouette, line, blur = scan.silhouette, scan.line, scan.blur_px
    last = first + solids.first_part[shape + 1] - solids.first_part[shape]
    spacing = max(1.7 * _half_girth_px(silhouette, first, last) / _LINES, 1e-3)
    weight *= _INDEPENDENT_LINES / _LINES * min(spacing, 1.0)
    score = seen = supported = whole = 0.0
    for slot in range(first, last):
        corners, edges = silhouette.corners[slot], silhouette.extents[slot, EDGES]
        frames = _frames(solids, shape, solids.first_part[shape] + slot - first, state)
        # Starting at the top keeps the lines in their places from one iteration to the next.
        along, edge = spacing / 2, _top_corner(corners, edges)
        for _ in range(edges):
            start, end, edge = corners[edge], corners[edge + 1], edge + 1 if edge + 1 < edges else 0
            du, dv = end[U] - start[U], end[V] - start[V]
            length = math.sqrt(du * du + dv * dv)
            while along < length:
                share, along = along / length, along + spacing
                u, v, out_u, out_v = start[U] + share * du, start[V] + share * dv, -dv / length, du / length
                if _within_other(silhouette, last, slot, u + out_u * 0.3, v + out_v * 0.3):
                    continue
                whole += spacing
                _read_line(scan, last, shade_end, u, v, out_u * blur / 2, out_v * blur / 2)
                if not (IS_VISIBLE[line[_SAMPLES // 2 - 2]] and IS_VISIBLE[line[_SAMPLES // 2 + 1]]):
                    continue
                total, mean, variance = _boundary(line, likelihoods)
                if not IS_OTHERS[line[_SAMPLES // 2 + 1]]:
                    if IS_OTHERS_SHADE[line[_SAMPLES // 2 - 2]]:
                        total = min(total, 1.0)
                    seen += spacing
                    score += spacing * (math.log(total) - _UNSUPPORTED_PENALTY)
                    supported += spacing * (total > _SUPPORT_LEVEL)
                if weight:
                    jacobian = _jacobian(projection, frames, state, start, end, share, out_u, out_v)
                    # Where the blurred likelihood is not concave, still limit the step.
                    curvature = weight * max(1 - variance, abs(mean) / 1.5) / blur**2
                    _add_line(scan.equations, jacobian, weight * mean / blur, curvature)
            along -= length
    return score, seen, supported, whole


@inlined
def _half_girth_px(silhouette: Silhouette, first: int | np.int64, last: int) -> float:
    """The width and the height of the box around these slots, added up."""
    low_u = low_v = np.inf
    high_u = high_v = -np.inf
    for slot in range(first, last):
        for k in range(silhouette.extents[slot, EDGES]):
            u, v = silhouette.corners[slot, k, U], silhouette.corners[slot, k, V]
            low_u, low_v, high_u, high_v = min(low_u, u), min(low_v, v), max(high_u, u), max(high_v, v)
    return high_u - low_u + high_v - low_v


@inlined
def _top_corner(corners: Floats, edges: int) -> int:
    top = 0
    for k in range(edges):
        top = k if corners[k, V] < corners[top, V] else top
    return top


@inlined
def _within_other(silhouette: Silhouette, slots: int, this_slot: int, u: float, v: float) -> bool:
    for slot in range(slots):
        corners, edges = silhouette.corners[slot], silhouette.extents[slot, EDGES]
        if slot != this_slot and edges:
            for k in range(edges):
                du, dv = corners[k + 1, U] - corners[k, U], corners[k + 1, V] - corners[k, V]
                if du * (v - corners[k, V]) > dv * (u - corners[k, U]):
                    break
            else:
                return True
    return False


@inlined
def _read_line(
    scan: _Scan, first_shade: int, shade_end: int, u: float, v: float, step_u: float, step_v: float
) -> None:
    """Write the labels on a line through u, v. Shade is marked where the vehicle's own is expected."""
    (rows, columns), scale, back = scan.label_map.shape, 1 << _FIXED_POINT_BITS, (_SAMPLES - 1) / 2
    x, y = int((u - back * step_u + 0.5) * scale), int((v - back * step_v + 0.5) * scale)
    step_x, step_y = int(step_u * scale), int(step_v * scale)
    for k in range(_SAMPLES):
        column, row = x >> _FIXED_POINT_BITS, y >> _FIXED_POINT_BITS
        label = np.uint8(HIDDEN)
        if np.uint64(column) < np.uint64(columns) and np.uint64(row) < np.uint64(rows):
            label = scan.label_map[np.uint64(row), np.uint64(column)]
            if label & LABEL == SHADE and covers(scan.silhouette, first_shade, shade_end, row, column):
                label = np.uint8(label | OWN_SHADOW)
        scan.line[k] = label
        x, y = x + step_x, y + step_y


@inlined
def _boundary(line: Bytes, likelihoods: Floats) -> tuple[float, float, float]:
    """The line's likelihood, and the boundary's mean and variance in units of the blur."""
    total = first = second = 0.0
    inside, outside = likelihoods[0], likelihoods[1]
    for place in range(2 * _REACH + 1):
        value = _BLUR[place]
        for k in range(_WINDOW):
            value *= inside[line[place + k]] * outside[line[place + _WINDOW + k]]
        offset = (place - _REACH) / 2
        total, first, second = total + value, first + value * offset, second + value * offset * offset
    mean = first / total
    return total, mean, second / total - mean * mean


@borrowing
def _frames(solids: Solids, shape: int, part: int, state: Floats) -> tuple[_Frame, _Frame, _Frame]:
    """A part's frame, and its derivatives by the bend and by the length."""
    frame, still = part_frame(solids, shape, part, state), (0.0, 0.0, 0.0, 0.0)
    by_bend = by_length = still
    for variable in range(BEND, BEND if math.isnan(solids.hinges[shape]) else LENGTH + 1):
        value, step = state[variable], _DIFFERENCE_STEP
        state[variable] += step
        x, y, cosine, sine = part_frame(solids, shape, part, state)
        state[variable] = value
        change = (
            (x - frame[0]) / step,
            (y - frame[1]) / step,
            (cosine - frame[2]) / step,
            (sine - frame[3]) / step,
        )
        by_bend, by_length = (change, still) if variable == BEND else (by_bend, change)
    return frame, by_bend, by_length


@inlined
def _jacobian(
    p: Floats,
    frames: tuple[_Frame, _Frame, _Frame],
    state: Floats,
    start: Floats,
    end: Floats,
    share: float,
    out_u: float,
    out_v: float,
) -> tuple[float, float, float, float, float, float, float]:
    """How the point at this share of an edge moves outward with each of _VARIABLES, under projection p."""
    outward = (start[U] + share * (end[U] - start[U])) * out_u + (
        start[V] + share * (end[V] - start[V])
    ) * out_v
    # Interpolated with perspective, so that the point's nearness is a + b.
    a, b = (1 - share) * start[NEARNESS], share * end[NEARNESS]
    x, y = a * start[IN_BOX] + b * end[IN_BOX], a * start[IN_BOX + 1] + b * end[IN_BOX + 1]
    z, nearness = a * start[IN_BOX + 2] + b * end[IN_BOX + 2], a + b
    by_east = out_u * p[0, 0] + out_v * p[1, 0] - outward * p[2, 0]
    by_north = out_u * p[0, 1] + out_v * p[1, 1] - outward * p[2, 1]
    by_up = out_u * p[0, 2] + out_v * p[1, 2] - outward * p[2, 2]
    point, (frame, by_bend, by_length) = (x * state[LENGTH], y * state[WIDTH], nearness), frames
    about_centre = frame[0] - state[X], frame[1] - state[Y], frame[2], frame[3]
    return (
        by_east * nearness,
        by_north * nearness,
        _along(about_centre, point, by_north, -by_east),
        _along(by_bend, point, by_east, by_north),
        _along(by_length, point, by_east, by_north) + x * (by_east * frame[2] + by_north * frame[3]),
        y * (by_north * frame[2] - by_east * frame[3]),
        z * by_up,
    )


@inlined
def _along(frame: _Frame, point: tuple[float, float, float], east: float, north: float) -> float:
    """The product of a direction with a homogeneous point of the plan, once that is placed by the frame."""
    (x, y, cosine, sine), (ahead, left, scale) = frame, point
    return east * (x * scale + ahead * cosine - left * sine) + north * (
        y * scale + ahead * sine + left * cosine
    )


@inlined
def _add_line(equations: Floats, jacobian: tuple[float, ...], slope: float, curvature: float) -> None:
    for i in range(len(_VARIABLES)):
        equations[len(_VARIABLES), i] += slope * jacobian[i]
        for j in range(i + 1):
            equations[i, j] += curvature * jacobian[i] * jacobian[j]


@borrowing
def _add_in_state_order(
    equations: Floats, heading: float, delay_s: float, information: Floats, gradient: Floats
) -> None:
    """The frame was taken `delay_s` after the state's time, so it also says something of the speed."""
    east, north = delay_s * math.cos(heading), delay_s * math.sin(heading)
    gradient[SPEED] += east * equations[-1, 0] + north * equations[-1, 1]
    information[SPEED, SPEED] += east * east * equations[0, 0] + north * north * equations[1, 1]
    information[SPEED, SPEED] += 2 * east * north * equations[1, 0]
    for i in range(len(_VARIABLES)):
        gradient[_VARIABLES[i]] += equations[-1, i]
        with_speed = east * equations[i, 0] + north * equations[max(i, 1), min(i, 1)]
        information[_VARIABLES[i], SPEED] += with_speed
        information[SPEED, _VARIABLES[i]] += with_speed
        for j in range(len(_VARIABLES)):
            information[_VARIABLES[i], _VARIABLES[j]] += equations[max(i, j), min(i, j)]
