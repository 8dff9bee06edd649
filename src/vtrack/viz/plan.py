"""plan.png: the tracks from above, with the region, the gates and the cameras."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Wedge

from vtrack.core.arrays import Floats
from vtrack.core.exchange import Frame, Transit
from vtrack.io.road_picture import Road, write_road
from vtrack.site.model import Site
from vtrack.viz.ground import ground_picture
from vtrack.viz.palette import class_rgb

_PAPER, _INK, _FAINT = "#12161c", "#f2f4f7", "#8b95a3"
_MAP_INCHES, _PANEL_INCHES, _MARGIN_INCHES, _DPI = 8.0, 2.3, 0.5, 130
_GROUND_OPACITY = 0.62
_GROUND_SIDE_PX = 1200
_MAX_TRACKS = 1500
_MIN_MAP = 0.6
_LABEL: dict[str, Any] = {
    "color": _INK,
    "fontsize": 9,
    "ha": "center",
    "va": "center",
    "parse_math": False,
    "path_effects": [patheffects.withStroke(linewidth=2.5, foreground=_PAPER)],
}


def write_plan(
    path: Path, site: Site, transits: Sequence[Transit], samples: Mapping[str, Sequence[Frame]] | None = None
) -> None:
    """`samples`, frames by camera name, give the road under the tracks. It is stored beside the plan."""
    road = None
    if samples and any(samples.values()) and not site.on_vehicle:
        bounds_m = _bounds_m(site, [transit for transit in transits if len(transit.times_s)])
        road = Road.of(ground_picture(site, samples, bounds_m, _GROUND_SIDE_PX), bounds_m)
        write_road(path.parent, road)
    figure = plan_figure(site, transits, road)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, metadata={"Software": "vtrack"}, pil_kwargs={"compress_level": 2})


def plan_figure(site: Site, transits: Sequence[Transit], road: Road | None) -> Figure:
    transits = [transit for transit in transits if len(transit.times_s)]
    bounds_m = _bounds_m(site, transits)
    map_inches = (bounds_m[1] - bounds_m[0]) / (bounds_m[1] - bounds_m[0]).max() * _MAP_INCHES
    inches = map_inches + np.array([_PANEL_INCHES + _MARGIN_INCHES, 2.8 * _MARGIN_INCHES])
    figure = Figure(figsize=tuple(inches), dpi=_DPI, facecolor=_PAPER)
    left, bottom = _MARGIN_INCHES * np.array([1.2, 1]) / inches
    width, height = map_inches / inches
    axes = figure.add_axes((left, bottom, width, height), facecolor=_PAPER)
    if road:
        ground = road.rgba.copy()
        ground[..., 3] = ground[..., 3] * np.float32(_GROUND_OPACITY)
        (west_m, south_m), (east_m, north_m) = road.bounds_m.tolist()
        axes.imshow(ground, extent=(west_m, east_m, south_m, north_m), interpolation="bilinear")
    axes.set(xlim=bounds_m[:, 0], ylim=bounds_m[:, 1], aspect="equal")
    axes.tick_params(colors=_FAINT, labelsize=8, length=2)
    axes.spines[:].set_color("#2a313b")

    span_m = float((bounds_m[1] - bounds_m[0]).max())
    _draw_tracks(axes, transits, span_m)
    _draw_site(axes, site, span_m)
    _draw_scale(axes, bounds_m, span_m)
    _draw_captions(axes, site, transits)
    return figure


def _bounds_m(site: Site, transits: Sequence[Transit]) -> Floats:
    points = [gate.line_m for gate in site.gates]
    points += [camera.camera.position_m[None, :2] for camera in site.cameras]
    if site.region_m is not None:
        points.append(site.region_m)
    elif transits:
        # Percentiles, so that one stray track near the horizon does not shrink the rest.
        points.append(np.percentile(np.concatenate([t.positions_m for t in transits]), (0.5, 99.5), axis=0))
    points = points or [np.zeros((1, 2))]
    low, high = np.concatenate(points).min(axis=0), np.concatenate(points).max(axis=0)
    span_m = max((high - low).max(), 30)
    half_m = np.maximum(high - low, _MIN_MAP * span_m) / 2 + 0.07 * span_m
    return np.array([(low + high) / 2 - half_m, (low + high) / 2 + half_m])


def _colour(vehicle_class: str) -> tuple[float, float, float]:
    red, green, blue = class_rgb(vehicle_class)
    return red / 255, green / 255, blue / 255


def _draw_tracks(axes: Axes, transits: Sequence[Transit], span_m: float) -> None:
    if not transits:
        return
    counts = Counter(transit.body.vehicle_class for transit in transits)
    shown = transits[:: math.ceil(len(transits) / _MAX_TRACKS)]
    # Rare classes go on top, where they can be seen.
    shown = sorted(shown, key=lambda transit: -counts[transit.body.vehicle_class])
    colours = [_colour(transit.body.vehicle_class) for transit in shown]
    opacity = float(np.clip(8 / math.sqrt(len(shown)), 0.2, 0.85))
    lines = [transit.positions_m for transit in shown]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.1, alpha=opacity), autolim=False)
    arrow_head = np.array([0.5, -0.5 + 0.35j, -0.5 - 0.35j]) * 0.011 * span_m
    for transit, colour in zip(shown, colours, strict=True):
        corners = complex(*transit.positions_m[-1]) + arrow_head * np.exp(1j * transit.headings_rad[-1])
        axes.add_artist(
            Polygon(np.column_stack([corners.real, corners.imag]), color=colour, lw=0, alpha=opacity)
        )


def _draw_site(axes: Axes, site: Site, span_m: float) -> None:
    if site.region_m is not None:
        axes.add_artist(Polygon(site.region_m, fill=False, edgecolor=_INK, lw=0.8, ls=(0, (4, 4)), alpha=0.6))
    for gate in site.gates:
        axes.plot(*gate.line_m.T, color=_INK, lw=2, solid_capstyle="round")
        along = (gate.line_m[1] - gate.line_m[0]) / np.linalg.norm(gate.line_m[1] - gate.line_m[0])
        forward = np.array([-along[1], along[0]]) * 0.025 * span_m
        arrow = {"arrowstyle": "-|>", "color": _INK, "lw": 1, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(gate.line_m[0] + forward), tuple(gate.line_m[0]), arrowprops=arrow)
        side = "center" if abs(along[0]) < 0.5 else "left" if along[0] > 0 else "right"
        x_m, y_m = gate.line_m[1] + along * 0.02 * span_m
        axes.text(x_m, y_m, gate.name, **{**_LABEL, "ha": side})
    for site_camera in site.cameras:
        camera = site_camera.camera
        x_m, y_m = camera.position_m[:2]
        view_x, view_y, view_z = camera.rotation[:, 2]
        bearing_deg = math.degrees(math.atan2(view_y, view_x))
        half_deg = 180 if view_z < -0.95 else math.degrees(math.atan2(camera.width / 2, camera.focal_px))
        wedge = Wedge((x_m, y_m), 0.04 * span_m, bearing_deg - half_deg, bearing_deg + half_deg)
        wedge.set(color=_INK, alpha=0.22, lw=0)
        axes.add_artist(wedge)
        axes.plot(x_m, y_m, "o", color=_INK, markeredgecolor=_PAPER, markersize=7)
        axes.text(x_m, y_m - math.copysign(0.025 * span_m, view_y), site_camera.name, **_LABEL)


def _draw_scale(axes: Axes, bounds_m: Floats, span_m: float) -> None:
    decade = 10 ** math.floor(math.log10(span_m / 6))
    length_m = max(step * decade for step in (1, 2, 5) if step * decade <= span_m / 6)
    right_m, y_m = bounds_m[1, 0] - 0.03 * span_m, bounds_m[0, 1] + 0.03 * span_m
    axes.plot([right_m - length_m, right_m], [y_m, y_m], color=_INK, lw=1.5, marker="|")
    axes.text(right_m - length_m / 2, y_m + 0.018 * span_m, f"{length_m:g} m", **_LABEL)


def _draw_captions(axes: Axes, site: Site, transits: Sequence[Transit]) -> None:
    axes.set_title(
        site.name, loc="left", color=_INK, fontsize=16, fontweight="bold", pad=28, parse_math=False
    )
    facts = "No vehicles"
    if transits:
        first_s, last_s = min(t.times_s[0] for t in transits), max(t.times_s[-1] for t in transits)
        facts = f"{len(transits):,} tracks in {last_s - first_s:,.0f} s"
    facts += "  ·  axes in metres" + (
        " from the car, which drives to the right"
        if site.on_vehicle
        else ", north up" * bool(site.origin_deg)
    )
    axes.annotate(facts, (0, 1), (0, 9), "axes fraction", "offset points", color=_FAINT, fontsize=10)
    counts = Counter(transit.body.vehicle_class for transit in transits).most_common()
    keys = [Line2D([], [], color=_colour(name), lw=3, label=f"{count:,} {name}") for name, count in counts]
    if site.gates:
        keys.append(Line2D([], [], color=_INK, lw=2, label="gate"))
    if site.region_m is not None:
        keys.append(Line2D([], [], color=_INK, lw=0.8, ls=(0, (4, 4)), label="region"))
    keys.append(Line2D([], [], color=_INK, lw=0, marker="o", label="camera"))
    legend = axes.legend(
        handles=keys, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, labelspacing=0.8
    )
    for text in legend.get_texts():
        text.set(color=_INK, fontsize=10, parse_math=False)
