"""The multi-view likelihood of one vehicle, after Romanoni, Sorrenti and Matteucci (2015).

    log L(x) = sum over cameras c of w_c s_c (area_c(x) + contour_c(x))  +  flow, box and spacing terms
    w_c = r_c / (1 + (pixel_c / coarse_pixel)^2)

The visible-area ratio r_c is the share of the silhouette that camera c sees, and pixel_c is the size of its
pixels at the vehicle. s_c is the reliability of its silhouette. The weights are not normalised, so two good
views count twice.

The likelihood is plain data, and the functions on it are kernels. They take k hypotheses at once:
`shapes` (k) and `states` (k, STATE_SIZE). Those named `add_*` add a cue's terms to the normal equations of a
Gauss-Newton step, `information` (k, STATE_SIZE, STATE_SIZE) and `gradient` (k, STATE_SIZE).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtrack.core.arrays import Floats, Integers, borrowing, compiled
from vtrack.core.detections import Reliability
from vtrack.core.parameters import Parameters
from vtrack.geometry.shapes import Solids
from vtrack.tracking.kalman import normal_equations
from vtrack.tracking.likelihood import area, contour, flow
from vtrack.tracking.likelihood.boxes import BoxCue, Sighting, add_box_terms, box_log_likelihoods
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.packed_views import PackedViews, view_at
from vtrack.tracking.likelihood.rectified_view import RectifiedView, Traffic, view_of
from vtrack.tracking.likelihood.spacing import add_following_terms, add_spacing_terms
from vtrack.tracking.settings import LikelihoodSettings, TrackerSettings

UNSEEN = 0.04  # Quality.exclusive below which nothing shows of it

# Columns of MultiViewLikelihood.cameras.
SHARPNESS = 0  # w_c for a silhouette that is wholly visible; 0 if the camera sees nothing of the view
DETAIL = 1  # how finely it shows the vehicle, 0 to 1
TRUST = 2  # s_c
VISIBLE_RATIO = 3  # r_c
WEIGHT = 4  # w_c
LLR = 5  # area_c + contour_c of the first hypothesis that `llrs` or `llrs_given` last scored
_AREAS = 6  # the area statistics of the hypothesis that was weighed
CAMERA_COLUMNS = _AREAS + area.COLUMNS

FINE_PX_PER_M = 22.0
SCORING_BLUR_M = 0.05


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


class Quality(NamedTuple):
    """How well one hypothesis is seen, over all cameras."""

    visible: float  # the best camera's visible-area ratio
    fill: float  # share of the visible silhouette that is foreground
    exclusive: float  # share of the whole silhouette that is foreground and no other vehicle's
    support: float  # share of the visible contour that lies on a boundary of the foreground
    total_support: float  # share of the whole contour that does, added up over cameras


NOT_IN_VIEW = Quality(visible=0.0, fill=1.0, exclusive=0.0, support=0.0, total_support=0.0)


class Weighting(NamedTuple):
    """What kernels need of the settings, the parameters and the cues."""

    min_camera_weight: float
    hidden_ratio: float
    area_llr_per_m2: float
    overlap_penalty_per_m: float
    box_weight: float
    look_weight: float
    weigh_cameras: bool
    use_flow: bool
    exact_shadow: bool

    @staticmethod
    def of(measurements: MeasurementSet) -> Weighting:
        settings, cues = measurements.settings.likelihood, measurements.cues
        return Weighting(
            min_camera_weight=settings.min_camera_weight,
            hidden_ratio=settings.hidden_ratio,
            area_llr_per_m2=settings.area_llr_per_m2,
            overlap_penalty_per_m=settings.overlap_penalty_per_m,
            box_weight=settings.box_weight(cues.silhouette_weight),
            look_weight=float(cues.look_weight),
            weigh_cameras=measurements.parameters.weigh_cameras,
            use_flow=measurements.parameters.use_flow,
            exact_shadow=bool(measurements.exact_shadow),
        )


class MultiViewLikelihood(NamedTuple):
    """The likelihood of any hypothesis that lies within one box, among other vehicles."""

    views: PackedViews  # one for each camera
    cameras: Floats  # (cameras, CAMERA_COLUMNS), which the kernels write to
    boxes: BoxCue
    others: Traffic
    solids: Solids
    weighting: Weighting

    @staticmethod
    def of(
        measurements: MeasurementSet,
        others: Traffic,
        box: Floats,
        margin_m: float,
        px_per_m: float = FINE_PX_PER_M,
        lead: Floats | None = None,
    ) -> MultiViewLikelihood:
        """The others are nearer or farther than the state `lead`, or than the box if there is none."""
        lead = box if lead is None else lead
        solids, settings, cues = measurements.solids, measurements.settings.likelihood, measurements.cues
        views = [
            view_of(camera, solids, box, lead, margin_m, px_per_m, others) for camera in measurements.cameras
        ]
        cameras = camera_table(views, settings)
        if cues.silhouette_weights is not None:
            cameras[:, TRUST] = cues.silhouette_weights
        boxes = BoxCue.of(cues.sightings, measurements.time_s)
        return MultiViewLikelihood(
            PackedViews.of(views), cameras, boxes, others, solids, Weighting.of(measurements)
        )

    @property
    def blind(self) -> bool:
        return max(self.cameras[:, WEIGHT].tolist()) <= self.weighting.min_camera_weight


def camera_table(views: Sequence[RectifiedView], settings: LikelihoodSettings) -> Floats:
    """MultiViewLikelihood.cameras, for silhouettes that are trusted and wholly visible."""
    cameras = np.zeros((len(views), CAMERA_COLUMNS))
    for k, view in enumerate(views):
        cameras[k, TRUST] = 1.0
        if view.label_map.size:
            sharpness = 1 / (1 + (view.pixel_m / settings.coarse_pixel_m) ** 2)
            cameras[k, SHARPNESS] = cameras[k, WEIGHT] = sharpness
            cameras[k, DETAIL] = 1 / (1 + (view.pixel_m / settings.fine_pixel_m) ** 2)
            cameras[k, VISIBLE_RATIO] = 1.0
    return cameras


@borrowing
def used_weight(likelihood: MultiViewLikelihood, camera: int) -> float:
    """w_c, or 0 for a camera that is left out."""
    weight = likelihood.cameras[camera, WEIGHT]
    return float(weight) if weight > likelihood.weighting.min_camera_weight else 0.0


@borrowing
def is_blind(likelihood: MultiViewLikelihood) -> bool:
    total_weight = 0.0
    for camera in range(len(likelihood.cameras)):
        total_weight += used_weight(likelihood, camera)
    return total_weight == 0


@compiled
def measure_areas(likelihood: MultiViewLikelihood, shape: int, state: Floats) -> None:
    """Keep the areas of this silhouette for `quality`, and leave the cameras' weights as they are."""
    cameras = likelihood.cameras
    for camera in range(len(cameras)):
        if cameras[camera, SHARPNESS]:
            areas_m2 = area.area_statistics(
                view_at(likelihood.views, camera), likelihood.solids, shape, state
            )
            for column in range(area.COLUMNS):
                cameras[camera, _AREAS + column] = areas_m2[column]


@compiled
def weigh(likelihood: MultiViewLikelihood, shape: int, state: Floats) -> None:
    """Weight each camera by the share of this silhouette that it sees."""
    measure_areas(likelihood, shape, state)
    cameras = likelihood.cameras
    for camera in range(len(cameras)):
        ratio = cameras[camera, _AREAS + area.VISIBLE_M2] / (cameras[camera, _AREAS + area.WHOLE_M2] + 1e-9)
        share = ratio if likelihood.weighting.weigh_cameras else 1.0 * (ratio > 0)
        cameras[camera, VISIBLE_RATIO], cameras[camera, WEIGHT] = ratio, cameras[camera, SHARPNESS] * share


@compiled
def area_tables(likelihood: MultiViewLikelihood) -> Floats:
    """What `area_evidence` looks up: (cameras, 2, size), of which the cameras in use are filled in."""
    size = 0
    for camera in range(len(likelihood.cameras)):
        size = max(size, area.table_size(view_at(likelihood.views, camera)))
    tables = np.empty((len(likelihood.cameras), 2, size), np.float32)
    for camera in range(len(likelihood.cameras)):
        if used_weight(likelihood, camera):
            area.fill_tables(view_at(likelihood.views, camera), tables[camera])
    return tables


@compiled
def area_evidence(
    likelihood: MultiViewLikelihood, tables: Floats, shapes: Integers, states: Floats
) -> Floats:
    """A quick score (n), in square metres, that reaches farther than the contour does.

    The `states` (n, STATE_SIZE) are an equal number for each of the `shapes` in turn.
    """
    each, count = np.empty(len(states), np.int64), len(states) // len(shapes)
    for k in range(len(states)):
        each[k] = shapes[k // count]
    total = box_log_likelihoods(likelihood.boxes, likelihood.solids, each, states)
    for k in range(len(states)):
        total[k] *= likelihood.weighting.box_weight / likelihood.weighting.area_llr_per_m2
    for camera in range(len(likelihood.cameras)):
        weight = used_weight(likelihood, camera) * likelihood.cameras[camera, TRUST]
        if weight:
            view = view_at(likelihood.views, camera)
            area.add_evidence(view, tables[camera], likelihood.solids, each, states, weight, total)
    return total


@compiled
def add_contour(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    states: Floats,
    blur_m: float,
    frame_weight: float,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Also gives the contours' weighted statistics (k, contour.COLUMNS)."""
    statistics, exact = np.zeros((len(states), contour.COLUMNS)), likelihood.weighting.exact_shadow
    for camera in range(len(likelihood.cameras)):
        weight, trust = used_weight(likelihood, camera), likelihood.cameras[camera, TRUST]
        if weight:
            view, scale = view_at(likelihood.views, camera), frame_weight * weight * trust
            found = contour.add_contour_terms(
                view, likelihood.solids, shapes, states, blur_m, exact, scale, information, gradient
            )
            if blur_m == SCORING_BLUR_M:
                likelihood.cameras[camera, LLR] = found[0, contour.SCORE]
            for k in range(len(states)):
                found[k, contour.SCORE] *= trust
                for column in range(contour.COLUMNS):
                    statistics[k, column] += weight * found[k, column]
    return statistics


@compiled
def add_flow(
    likelihood: MultiViewLikelihood,
    shapes: Integers,
    states: Floats,
    speed_sd_mps: float,
    information: Floats,
    gradient: Floats,
) -> Floats:
    """Also gives the flow's statistics (k, flow.COLUMNS)."""
    statistics = np.zeros((len(states), flow.COLUMNS))
    for camera in range(len(likelihood.cameras)):
        if likelihood.weighting.use_flow and used_weight(likelihood, camera):
            view = view_at(likelihood.views, camera)
            flow.add_flow_terms(
                view, likelihood.solids, shapes, states, speed_sd_mps, information, gradient, statistics
            )
    return statistics


@compiled
def add_boxes_and_spacing(
    likelihood: MultiViewLikelihood, shapes: Integers, states: Floats, information: Floats, gradient: Floats
) -> None:
    if len(likelihood.boxes.table):
        weight = likelihood.weighting.box_weight * likelihood.weighting.look_weight
        add_box_terms(likelihood.boxes, likelihood.solids, shapes, states, weight, information, gradient)
    add_spacing_terms(likelihood.solids, shapes, states, likelihood.others, information, gradient)


@borrowing
def add_following(
    likelihood: MultiViewLikelihood, states: Floats, duration_s: float, information: Floats, gradient: Floats
) -> None:
    hidden = 0.0
    for camera in range(len(likelihood.cameras)):
        share = 1 - likelihood.cameras[camera, VISIBLE_RATIO] / likelihood.weighting.hidden_ratio
        hidden = min(hidden, share) if camera else share
    if hidden > 0:
        add_following_terms(states, likelihood.others, hidden * duration_s, information, gradient)


@compiled
def llrs(likelihood: MultiViewLikelihood, shapes: Integers, states: Floats) -> tuple[Floats, Floats]:
    """Each hypothesis's log-likelihood ratio against an empty road, and its contour's statistics."""
    information, gradient = normal_equations(len(states))
    statistics = add_contour(likelihood, shapes, states, SCORING_BLUR_M, 0.0, information, gradient)
    return llrs_given(likelihood, shapes, states, statistics), statistics


@compiled
def llrs_given(
    likelihood: MultiViewLikelihood, shapes: Integers, states: Floats, statistics: Floats
) -> Floats:
    """The same ratios, from the statistics that `add_contour` has just given at SCORING_BLUR_M."""
    solids, weighting, cameras = likelihood.solids, likelihood.weighting, likelihood.cameras
    information, gradient = normal_equations(len(states))
    depths_m = add_spacing_terms(solids, shapes, states, likelihood.others, information, gradient)
    ratios = box_log_likelihoods(likelihood.boxes, solids, shapes, states)
    for k in range(len(states)):
        ratios[k] *= weighting.box_weight
        ratios[k] += statistics[k, contour.SCORE] - weighting.overlap_penalty_per_m * depths_m[k]
    for camera in range(len(cameras)):
        weight = used_weight(likelihood, camera) * cameras[camera, TRUST]
        if weight:
            view = view_at(likelihood.views, camera)
            for k in range(len(states)):
                llr = weighting.area_llr_per_m2 * area.evidence_m2(view, solids, shapes[k], states[k])
                ratios[k] += weight * llr
                cameras[camera, LLR] += 0.0 if k else llr
    return ratios


@borrowing
def quality(likelihood: MultiViewLikelihood, contour_statistics: Floats) -> Quality:
    """Of the hypothesis that was last weighed or measured."""
    if is_blind(likelihood):
        return NOT_IN_VIEW
    whole_m2 = visible_m2 = road_m2 = exclusive_m2 = 1e-9
    visible = 0.0
    for camera in range(len(likelihood.cameras)):
        weight, areas_m2 = likelihood.cameras[camera, WEIGHT], likelihood.cameras[camera, _AREAS:]
        whole_m2 += weight * areas_m2[area.WHOLE_M2]
        visible_m2 += weight * areas_m2[area.VISIBLE_M2]
        road_m2 += weight * areas_m2[area.ROAD_M2]
        exclusive_m2 += weight * areas_m2[area.EXCLUSIVE_M2]
        if used_weight(likelihood, camera):
            visible = max(visible, areas_m2[area.VISIBLE_M2] / (areas_m2[area.WHOLE_M2] + 1e-9))
    return Quality(
        visible,
        1 - road_m2 / visible_m2,
        exclusive_m2 / whole_m2,
        contour_statistics[contour.SUPPORTED] / (contour_statistics[contour.SEEN] + 1e-9),
        total_support(likelihood, contour_statistics),
    )


@borrowing
def total_support(likelihood: MultiViewLikelihood, contour_statistics: Floats) -> float:
    """Quality.total_support alone."""
    total_weight = sharpest = 0.0
    for camera in range(len(likelihood.cameras)):
        total_weight += likelihood.cameras[camera, WEIGHT]
        sharpest = max(sharpest, likelihood.cameras[camera, SHARPNESS])
    share = contour_statistics[contour.SUPPORTED] / (contour_statistics[contour.WHOLE] + 1e-9)
    return float(share * max(total_weight, sharpest))
