"""The multi-view likelihood of one vehicle, after Romanoni, Sorrenti and Matteucci (2015).

    log L(x) = sum over cameras c of w_c s_c (area_c(x) + contour_c(x))  +  flow, box and spacing terms
    w_c = r_c / (1 + (pixel_c / coarse_pixel)^2)

The visible-area ratio r_c is the share of the silhouette that camera c sees, and pixel_c is the size of its
pixels at the vehicle. s_c is the reliability of its silhouette. The weights are not normalised, so two good
views count twice. All methods take k hypotheses at once: `shapes` (k) and `states` (k, STATE_SIZE).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.core.detections import Reliability
from vtrack.core.exchange import STATE_SIZE
from vtrack.core.parameters import Parameters
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood import area, contour, flow
from vtrack.tracking.likelihood.boxes import BoxCue, Sighting, add_box_terms, box_log_likelihoods
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.rectified_view import Traffic, view_of
from vtrack.tracking.likelihood.spacing import add_following_terms, add_spacing_terms
from vtrack.tracking.settings import TrackerSettings

UNSEEN = 0.04  # Quality.exclusive below which nothing shows of it

_FINE_PX_PER_M = 22.0
_SCORING_BLUR_M = 0.05


class Cues(NamedTuple):
    """One road user's boxes in a step, and what its silhouettes are worth beside them."""

    sightings: Sequence[Sighting] = ()
    silhouette_weights: Floats | None = None  # per camera, 0 to 1; None for all 1
    look_weight: float = 1.0  # how independent the boxes are of the ones before

    @property
    def silhouette_weight(self) -> float:
        return 1.0 if self.silhouette_weights is None else max(self.silhouette_weights.tolist())


class MeasurementSet(NamedTuple):
    """All cameras' measurements of one step, and what is needed to read them."""

    time_s: float
    cameras: Sequence[CameraMeasurement]
    camera_names: Sequence[str]
    reliabilities: Sequence[Reliability]
    shadow: Floats  # (2): where the shadow of a point 1 m up falls
    exact_shadow: bool  # the shadow follows from the solar position, so its contour is a measurement
    solids: Solids
    parameters: Parameters
    settings: TrackerSettings
    cues: Cues = Cues()  # of the road user that is being fitted


class NormalEquations(NamedTuple):
    """A Gauss-Newton expansion of the log likelihood of k hypotheses, to which each cue adds its terms."""

    information: Floats  # (k, STATE_SIZE, STATE_SIZE)
    gradient: Floats  # (k, STATE_SIZE)

    @staticmethod
    def zeros(count: int) -> "NormalEquations":
        return NormalEquations(np.zeros((count, STATE_SIZE, STATE_SIZE)), np.zeros((count, STATE_SIZE)))


class Quality(NamedTuple):
    """How well one hypothesis is seen, over all cameras."""

    visible: float  # the best camera's visible-area ratio
    fill: float  # share of the visible silhouette that is foreground
    exclusive: float  # share of the whole silhouette that is foreground and no other vehicle's
    support: float  # share of the visible contour that lies on a boundary of the foreground
    total_support: float  # share of the whole contour that does, added up over cameras


NOT_IN_VIEW = Quality(visible=0.0, fill=1.0, exclusive=0.0, support=0.0, total_support=0.0)


class MultiViewLikelihood:
    """The likelihood of any hypothesis that lies within one box, among other vehicles."""

    def __init__(
        self,
        measurements: MeasurementSet,
        others: Traffic,
        box: Floats,
        margin_m: float,
        px_per_m: float = _FINE_PX_PER_M,
        lead: Floats | None = None,
    ) -> None:
        """The others are nearer or farther than the state `lead`, or than the box if there is none."""
        lead = box if lead is None else lead
        self._measurements, self._solids, self._others = measurements, measurements.solids, others
        self._settings = measurements.settings.likelihood
        self.views = [
            view_of(camera, self._solids, box, lead, margin_m, px_per_m, others)
            for camera in measurements.cameras
        ]
        cues = measurements.cues
        self.trust = (
            [1.0] * len(self.views) if cues.silhouette_weights is None else cues.silhouette_weights.tolist()
        )
        self._boxes = BoxCue.of(cues.sightings, measurements.time_s)
        self._box_weight = self._settings.box_weight(cues.silhouette_weight)
        coarse_m = self._settings.coarse_pixel_m
        self._sharpness = np.array(
            [bool(view.label_map.size) / (1 + (view.pixel_m / coarse_m) ** 2) for view in self.views]
        )
        self.visible_ratios = (self._sharpness > 0).astype(float)
        self._areas_m2: Floats = np.zeros((len(self.views), area.COLUMNS))
        self._first_areas_m2, self._first_contours = np.zeros((2, len(self.views)))
        self._set_weights(self._sharpness)

    def weigh(self, shape: int, state: Floats) -> None:
        """Weight each camera by the share of this silhouette that it sees."""
        self._areas_m2 = self._area_statistics(shape, state)
        ratios = self._areas_m2[:, area.VISIBLE_M2] / (self._areas_m2[:, area.WHOLE_M2] + 1e-9)
        self.visible_ratios = ratios
        self._set_weights(
            self._sharpness * (ratios if self._measurements.parameters.weigh_cameras else ratios > 0)
        )

    def _area_statistics(self, shape: int, state: Floats) -> Floats:
        unseen = np.zeros(area.COLUMNS)
        return np.array(
            [
                area.area_statistics(view, self._solids, shape, state) if view.label_map.size else unseen
                for view in self.views
            ]
        )

    def _set_weights(self, weights: Floats) -> None:
        self._weights = weights
        self._total_weight = max(sum(weights.tolist()), *self._sharpness.tolist())
        limit = self._settings.min_camera_weight
        self._used = [(index, float(weight)) for index, weight in enumerate(weights) if weight > limit]

    @property
    def blind(self) -> bool:
        return not self._used

    @property
    def detail(self) -> float:
        """How finely the best camera shows the vehicle, 0 to 1."""
        fine_m = self._settings.fine_pixel_m
        return max((1 / (1 + (self.views[k].pixel_m / fine_m) ** 2) for k, _ in self._used), default=0.0)

    @property
    def camera_weights(self) -> Floats:
        """w_c s_c, or 0 for a camera that is left out."""
        weights = np.zeros(len(self.views))
        for index, weight in self._used:
            weights[index] = weight * self.trust[index]
        return weights

    @property
    def camera_llrs(self) -> Floats:
        """area_c + contour_c of the first hypothesis in the last call of `llrs`."""
        return np.asarray(self._settings.area_llr_per_m2 * self._first_areas_m2 + self._first_contours)

    @cached_property
    def _area_cues(self) -> list[area.AreaEvidence]:
        return [area.AreaEvidence(view, self._solids) for view in self.views]

    def area_evidence(self, shapes: Integers, states: Floats) -> Floats:
        """A quick score, in square metres, that reaches farther than the contour does."""
        total = np.zeros(len(states))
        for index, weight in self._used:
            areas_m2 = self._area_cues[index].of(shapes, states)
            self._first_areas_m2[index] = areas_m2[0] if len(states) else 0.0
            total += weight * self.trust[index] * areas_m2
        if len(self._boxes.table):
            total += (
                self._box_weight
                / self._settings.area_llr_per_m2
                * box_log_likelihoods(self._boxes, self._solids, shapes, states)
            )
        return total

    def add_contour(
        self, shapes: Integers, states: Floats, blur_m: float, frame_weight: float, equations: NormalEquations
    ) -> Floats:
        """Add the contours' terms; return their weighted statistics."""
        statistics = np.zeros((len(states), contour.COLUMNS))
        for index, weight in self._used:
            view, exact, trust = self.views[index], self._measurements.exact_shadow, self.trust[index]
            found = contour.add_contour_terms(
                view, self._solids, shapes, states, blur_m, exact, frame_weight * weight * trust, *equations
            )
            self._first_contours[index] = found[0, contour.SCORE] if len(states) else 0.0
            found[:, contour.SCORE] *= trust
            statistics += weight * found
        return statistics

    def add_boxes(self, shapes: Integers, states: Floats, equations: NormalEquations) -> None:
        if len(self._boxes.table):
            add_box_terms(
                self._boxes,
                self._solids,
                shapes,
                states,
                self._box_weight * self._measurements.cues.look_weight,
                *equations,
            )

    def add_flow(
        self, shapes: Integers, states: Floats, speed_sd_mps: float, equations: NormalEquations
    ) -> Floats:
        statistics = np.zeros((len(states), flow.COLUMNS))
        if self._measurements.parameters.use_flow:
            for index, _ in self._used:
                statistics += flow.add_flow_terms(
                    self.views[index], self._solids, shapes, states, speed_sd_mps, *equations
                )
        return statistics

    def add_spacing(self, shapes: Integers, states: Floats, equations: NormalEquations) -> Floats:
        return add_spacing_terms(self._solids, shapes, states, self._others, *equations)

    def add_following(self, states: Floats, duration_s: float, equations: NormalEquations) -> None:
        if (hidden := 1 - max(self.visible_ratios.tolist()) / self._settings.hidden_ratio) > 0:
            add_following_terms(states, self._others, hidden * duration_s, *equations)

    def llrs(self, shapes: Integers, states: Floats) -> tuple[Floats, Floats]:
        """Each hypothesis's log-likelihood ratio against an empty road, and its contour's statistics."""
        unused, settings = NormalEquations.zeros(len(states)), self._settings
        statistics = self.add_contour(shapes, states, _SCORING_BLUR_M, 0.0, unused)
        llrs = settings.area_llr_per_m2 * self.area_evidence(shapes, states) + statistics[:, contour.SCORE]
        return llrs - settings.overlap_penalty_per_m * self.add_spacing(shapes, states, unused), statistics

    def quality(self, contour_statistics: Floats) -> Quality:
        """Of the hypothesis that was weighed."""
        return self._quality(self._areas_m2, contour_statistics)

    def quality_of(self, shape: int, state: Floats, contour_statistics: Floats) -> Quality:
        return self._quality(self._area_statistics(shape, state), contour_statistics)

    def _quality(self, areas_m2: Floats, statistics: Floats) -> Quality:
        if self.blind:
            return NOT_IN_VIEW
        whole_m2, visible_m2, road_m2, exclusive_m2 = (self._weights @ areas_m2 + 1e-9).tolist()
        return Quality(
            visible=max(
                areas_m2[k, area.VISIBLE_M2] / (areas_m2[k, area.WHOLE_M2] + 1e-9) for k, _ in self._used
            ),
            fill=1 - road_m2 / visible_m2,
            exclusive=exclusive_m2 / whole_m2,
            support=statistics[contour.SUPPORTED] / (statistics[contour.SEEN] + 1e-9),
            total_support=self.total_support(statistics),
        )

    def total_support(self, contour_statistics: Floats) -> float:
        """Quality.total_support alone."""
        share = contour_statistics[contour.SUPPORTED] / (contour_statistics[contour.WHOLE] + 1e-9)
        return float(share * self._total_weight)
