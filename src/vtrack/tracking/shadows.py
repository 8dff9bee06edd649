"""Where shadows fall: from the solar position while the traffic bears it out, else from the traffic.

A grid of shadow offsets is scored by the shade that each one covers around clearly seen vehicles.
"""

import math
from collections.abc import Sequence

import numpy as np

from vtrack.core.arrays import Floats, compiled
from vtrack.core.exchange import HEIGHT, WIDTH
from vtrack.geometry.shapes import Solids
from vtrack.geometry.silhouette import flattened, overlaps, paint, prefix_sums
from vtrack.site.model import Site
from vtrack.tracking.likelihood.label_costs import CAST_SHADE, NEARER, OWN_SHADOW
from vtrack.tracking.likelihood.multi_view import MeasurementSet
from vtrack.tracking.likelihood.rectified_view import RectifiedView, paint_shade, view_of
from vtrack.tracking.motion import propagated
from vtrack.tracking.track import Track, traffic_of

_LENGTHS = (0.35, 0.5, 0.7, 0.95, 1.3, 1.8, 2.5)  # per metre of height
_ANGLES = np.linspace(0, math.tau, 24, endpoint=False)
_GRID = np.array([(length * math.cos(a), length * math.sin(a)) for length in _LENGTHS for a in _ANGLES])
_SAMPLE_EVERY_S = 0.25
_MEMORY_SAMPLES = 60
_EARLY_SAMPLES = 20  # these are taken at every step
_MIN_SHADE, _MIN_KEPT_SHADE = 0.04, 0.033  # two limits, so that a faint shadow does not flicker
_MIN_WIDTH_M = 1.2  # the shadows of people and two-wheelers are too thin to judge by
_PX_PER_M = 8.0
_NO_SHADOW = np.zeros(2)


class ShadowEstimator:
    """`offset` is where the shadow of a point 1 m up falls, and `exact` whether the sun gave it."""

    def __init__(self, site: Site) -> None:
        self.offset: Floats = _NO_SHADOW
        self.exact = False
        self._site = site
        self._scores = np.zeros(len(_GRID) + 1)  # the solar position's is last
        self._samples = 0
        self._sampled_s = -math.inf

    def update(self, tracks: Sequence[Track], measurements: MeasurementSet) -> None:
        """Sample the road around one vehicle, each in turn."""
        time_s, early = measurements.time_s, self._samples < _EARLY_SAMPLES and bool(tracks)
        if abs(time_s - self._sampled_s) < _SAMPLE_EVERY_S and not early:
            return
        self._sampled_s = time_s
        solar = self._site.sun_shadow(time_s)
        clear = [t for t in tracks if t.quality.visible > 0.8 and t.quality.fill > 0.8 and t.speed_mps > 1]
        clear = [track for track in clear if track.state[WIDTH] > _MIN_WIDTH_M]
        if clear:
            track = clear[self._samples % len(clear)]
            others = traffic_of(
                (t for t in tracks if t is not track), measurements._replace(shadow=_NO_SHADOW)
            )
            offsets, scores = np.vstack([_GRID, solar]), np.zeros_like(self._scores)
            state, margin_m = track.state, 2.5 * track.state[HEIGHT]
            for camera in measurements.cameras:
                view = view_of(camera, measurements.solids, state, state, margin_m, _PX_PER_M, others)
                if view.label_map.size:
                    scores += _shade_under(view, measurements.solids, track.shape, track.state, offsets)
            self._samples += 1
            self._scores += (scores - self._scores) / min(self._samples + 2, _MEMORY_SAMPLES)
        self._choose(solar)

    def _choose(self, solar: Floats) -> None:
        best = int(self._scores[:-1].argmax())
        self.exact = bool(solar.any() and self._scores[-1] >= max(self._scores[best] - 0.1, 0) - 0.005)
        limit = _MIN_KEPT_SHADE if self.offset.any() else _MIN_SHADE
        learned = _GRID[best] if self._scores[best] > limit else _NO_SHADOW
        self.offset = solar if self.exact else learned.copy()


@compiled
def _shade_under(view: RectifiedView, solids: Solids, shape: int, state: Floats, offsets: Floats) -> Floats:
    """For each offset (n, 2), the shade less the road under its shadow, per area of silhouette."""
    states, shapes = propagated(state, view.delay_s).reshape(1, -1), np.full(1, shape)
    paint(view.label_map, view.projection, solids, shape, states[0], NEARER)
    paint_shade(view.label_map, view.projection, solids, shape, states[0], np.zeros(2), OWN_SHADOW)
    prefix = prefix_sums(view.label_map, CAST_SHADE)
    scores = np.empty(len(offsets))
    area = overlaps(prefix, view.projection, solids, shapes, states)[1][0] + view.px_per_m**2
    for k in range(len(offsets)):
        cast = flattened(view.projection, offsets[k, 0], offsets[k, 1])
        scores[k] = overlaps(prefix, cast, solids, shapes, states)[0][0] / area
    return scores
