"""The site from above: the road, the gates, tracks by speed, and conflicts."""

import base64
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from vtrack.core.arrays import Floats
from vtrack.io.road_picture import Road
from vtrack.site.model import Gate
from vtrack.survey.arms import forward_of
from vtrack.survey.conflicts import is_close
from vtrack.survey.measures import Survey
from vtrack.survey.report.labels import Labels, shortened, text_size
from vtrack.survey.report.tables import closest_conflicts
from vtrack.survey.report.wording import direction_names, units_of
from vtrack.survey.study import KMH_PER_MPS, NOT_VEHICLES

WIDTH = 1000
MAX_TRACKS, MAX_CONFLICTS = 300, 600
# From slow to fast; each is lighter than the one before, so that a grey print keeps the order.
SPEED_COLOURS = ("#5b0f8f", "#9c179e", "#d0407a", "#f0704f", "#fca436", "#f6dd27", "#fbfbb0")

_GROUND_RGB = (52, 60, 70)
_GROUND_SHARE, _BRIGHTEST_GROUND = 0.85, 95
_FLATTEST = 0.36
_STEP_PX = 9
_FONT_PX = 21
# Unless a region is given, the map of a junction ends this far beyond its gates.
_BEYOND_GATES_M = 25.0


@dataclass(frozen=True, eq=False)
class MapFrame:
    """From site metres to the maps' own pixels, which have y down."""

    bounds_m: Floats

    @staticmethod
    def of(survey: Survey) -> "MapFrame":
        site = survey.study.site
        points_m = [gate.line_m for gate in site.gates]
        seen_m = site.region_m
        if seen_m is None and survey.journeys:
            paths_m = np.concatenate([journey.transit.positions_m[::5] for journey in survey.journeys[:2000]])
            seen_m = np.percentile(paths_m, (0.5, 99.5), axis=0)
        if seen_m is not None:
            if len(site.gates) > 2 and (site.region_m is None or "region" in survey.study.found):
                gates_m = np.concatenate(points_m)
                seen_m = seen_m.clip(
                    gates_m.min(axis=0) - _BEYOND_GATES_M, gates_m.max(axis=0) + _BEYOND_GATES_M
                )
            points_m.append(seen_m)
        all_m = np.concatenate(points_m or [np.zeros((1, 2))])
        low, high = all_m.min(axis=0), all_m.max(axis=0)
        span_m = max((high - low).max(), 20)
        half_m = np.maximum(high - low, np.array([0.8, _FLATTEST]) * span_m) / 2 + 0.04 * span_m
        return MapFrame(np.array([(low + high) / 2 - half_m, (low + high) / 2 + half_m]))

    @property
    def px_per_m(self) -> float:
        return WIDTH / float(self.bounds_m[1, 0] - self.bounds_m[0, 0])

    @property
    def height(self) -> int:
        return round((self.bounds_m[1, 1] - self.bounds_m[0, 1]) * self.px_per_m)

    def px(self, places_m: Floats) -> Floats:
        return np.asarray((places_m - self.bounds_m[[0, 1], [0, 1]]) * (self.px_per_m, -self.px_per_m))


def data_url(picture: bytes, kind: str = "jpeg") -> str:
    return f"data:image/{kind};base64," + base64.b64encode(picture).decode()


def base_map(survey: Survey, frame: MapFrame, road: Road | None) -> dict[str, Any]:
    site, units = survey.study.site, units_of(survey)
    unit_px = frame.px_per_m / units.per_m
    decade = 10 ** math.floor(math.log10(WIDTH / 6 / unit_px))
    scale = max(step * decade for step in (1, 2, 5) if step * decade * unit_px <= WIDTH / 6)
    # The scale and the arrow to the north have their corners.
    corners = [(complex(110, frame.height - 35), 220 + 70j), (complex(WIDTH - 34, 45), 60 + 90j)]
    labels = Labels(complex(WIDTH, frame.height), corners)
    return {
        "width": WIDTH,
        "height": frame.height,
        "ground": "#{:02x}{:02x}{:02x}".format(*_GROUND_RGB),
        "road": _road(road, frame) if road else None,
        "region": "" if site.region_m is None else svg_points(frame.px(site.region_m)),
        "gates": [_gate(survey, gate, frame, labels) for gate in site.gates],
        "scale": (f"{scale:g} {units.length}", round(scale * unit_px, 1)),
        "arrows": "forward" in direction_names(survey).values(),
        "north": site.origin_deg is not None,
    }


def _road(road: Road, frame: MapFrame) -> dict[str, Any]:
    opacity, sample = road.rgba[..., 3] * np.float32(_GROUND_SHARE / 255), road.rgba[::4, ::4]
    # A bright road would drown the tracks.
    level = np.average(sample[..., :3].mean(axis=2), weights=sample[..., 3] + 1e-9)
    dimmed = cv2.convertScaleAbs(road.rgba[..., :3], alpha=min(_BRIGHTEST_GROUND / max(float(level), 1), 1))
    rgb = cv2.blendLinear(dimmed, np.full_like(dimmed, _GROUND_RGB), opacity, 1 - opacity)
    (left, bottom), (right, top) = frame.px(road.bounds_m).round(1).tolist()
    jpeg = cv2.imencode(".jpg", cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), (cv2.IMWRITE_JPEG_QUALITY, 82))[1]
    return {"url": data_url(jpeg.tobytes()), "box": (left, top, right - left, bottom - top)}


def _gate(survey: Survey, gate: Gate, frame: MapFrame, labels: Labels) -> dict[str, Any]:
    """Its arrow, at the first point, shows the forward direction. The name stands on its outer side."""
    line_px, name = frame.px(gate.line_m), shortened(gate.name, 30)
    along = (line_px[1] - line_px[0]) / np.linalg.norm(line_px[1] - line_px[0])
    arrow = line_px[0] + np.array([-8 * along, 8 * along, 16 * np.array([along[1], -along[0]])])
    arm = survey.arms.of_gate.get(gate.name)
    outward = (arm.outward if arm else forward_of(gate)).conjugate()
    at = labels.place(text_size(name, _FONT_PX), complex(*line_px.mean(axis=0)), outward)
    return {
        "name": name,
        "line": svg_points(line_px),
        "arrow": svg_points(arrow),
        "label": (round(at.real), round(at.imag)),
    }


def speed_tracks(survey: Survey, frame: MapFrame) -> dict[str, Any]:
    """A path per band of speed, from vehicles spread evenly over the survey."""
    driven = [j for j in survey.journeys if j.transit.body.vehicle_class not in NOT_VEHICLES]
    shown = driven[:: max(math.ceil(len(driven) / MAX_TRACKS), 1)]
    per_mps = KMH_PER_MPS * units_of(survey).per_kmh
    top = np.percentile([j.transit.speeds_mps.max() for j in shown] or [0], 90) * per_mps
    limits = next(
        (step for step in (5, 10, 15, 20) if step * (len(SPEED_COLOURS) + 1) > top), 25
    ) * np.arange(len(SPEED_COLOURS))
    paths = defaultdict(list)
    for journey in shown:
        count = int(np.clip(journey.distances_m[-1] * frame.px_per_m / _STEP_PX, 2, 300))
        times_s = np.interp(
            np.linspace(0, journey.distances_m[-1], count), journey.distances_m, journey.transit.times_s
        )
        line_px = frame.px(
            np.column_stack(
                [np.interp(times_s, journey.transit.times_s, c) for c in journey.transit.positions_m.T]
            )
        )
        # Over each step and not at its ends, so that a stop shows.
        speeds = journey.distances_m[-1] / (count - 1) / np.maximum(np.diff(times_s), 1e-6) * per_mps
        bands = np.searchsorted(limits[1:], speeds)
        starts = [0, *(np.flatnonzero(np.diff(bands)) + 1)]
        for start, end in zip(starts, [*starts[1:], len(bands)], strict=True):
            paths[bands[start]].append("M" + svg_points(line_px[start : end + 1]))
    return {
        "paths": [(SPEED_COLOURS[band], "".join(paths[band])) for band in sorted(paths, reverse=True)],
        "legend": [(f"{limit:g}", colour) for limit, colour in zip(limits, SPEED_COLOURS, strict=True)],
        "limits": limits.tolist(),
        "shown": len(shown),
        "stroke": round(float(np.clip(18 / math.sqrt(len(shown) + 1), 1, 3)), 1),
    }


def conflict_marks(survey: Survey, frame: MapFrame) -> list[dict[str, Any]]:
    """Return the marks of the sure conflicts, with the closest last so that they are drawn on top."""
    shown = closest_conflicts(survey, MAX_CONFLICTS)[::-1]
    shown = shown[~shown.doubtful]
    places_px = frame.px(shown[["x_m", "y_m"]].to_numpy(float)).round(1).tolist()
    return [
        {"at": at, "close": close, **row}
        for at, close, row in zip(places_px, is_close(shown), shown.to_dict("records"), strict=True)
    ]


def svg_points(points_px: Floats) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points_px.tolist())
