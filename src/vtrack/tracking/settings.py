"""The tracker's thresholds, each declared once with its unit and its reason.

A sweep replaces values with `dataclasses.replace`, and hands the result to `default_tracker` and
`Estimator`. Constants of the sensor model that compiled kernels read stand beside those kernels.
A log-likelihood ratio ("LLR") compares a hypothesis with an empty road, and has no unit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

STANDING_MPS = 0.5  # a slower road user stands, as far as its noisy speed can tell


@dataclass(frozen=True, kw_only=True)
class LikelihoodSettings:
    """How the cameras and the cues are weighted against each other."""

    coarse_pixel_m: float = 0.2  # a camera whose pixels are this large at the vehicle counts half
    fine_pixel_m: float = 0.04  # with pixels this large, a view counts half in the choice of a shape
    min_camera_weight: float = 0.03  # a camera that counts less is not worth evaluating
    hidden_ratio: float = 0.2  # below this visible-area ratio, a vehicle starts to follow the one ahead
    area_llr_per_m2: float = 0.5  # balances the area against the contour's score per metre
    min_box_weight: float = 0.1  # beside a reliable silhouette, to which a box's loose edges add only bias
    overlap_penalty_per_m: float = 6.0  # for reaching into another vehicle's footprint

    def box_weight(self, silhouette_weight: float) -> float:
        return 1 - (1 - self.min_box_weight) * silhouette_weight


@dataclass(frozen=True, kw_only=True)
class MotionSettings:
    """The process noise: how much each value changes by chance in one second."""

    acceleration_sd_mps: float = 1.2
    steering_sd_per_m: float = 0.018  # of the curvature, in one metre
    swerving_sd_mps: float = 0.0  # of the velocity across the heading
    wander_sd_m: float = 0.0  # in any direction, at 1 m/s


@dataclass(frozen=True, kw_only=True)
class ReliabilitySettings:
    """How the worth of the cues is learned. A pair, unless a prior, is the ends of a ramp from 0 to 1."""

    agreeing_support: tuple[float, float] = (0.4, 0.72)
    agreeing_fill: tuple[float, float] = (0.55, 0.8)
    sufficient_box_share: tuple[float, float] = (0.0, 0.3)  # with fewer boxes, a track needs its silhouette
    reliable_agreement: tuple[float, float] = (0.2, 0.65)  # a camera's mean; clean daylight is above it
    sound_foreground: tuple[float, float] = (0.85, 1.0)
    max_filter_weight: float = 1.0  # of the silhouette of a track that has boxes, before it is smoothed
    min_foreground: float = 0.1
    min_silhouette_weight: float = 0.02  # enough for a clean outline to take hold again
    independent_look_s: float = 0.4  # a detector repeats its errors for about this long
    track_memory_s: float = 0.8
    memory_looks: float = 5.0
    camera_memory_looks: float = 60.0
    min_speed_mps: float = 1.0  # only tracks that move teach a camera, since ghosts stand
    detection_prior: tuple[float, float] = (0.5, 4.0)  # a mean, and the number of looks that it counts as
    agreement_prior: tuple[float, float] = (0.7, 3.0)


@dataclass(frozen=True, kw_only=True)
class UpdateSettings:
    """The measurement update, and when it is skipped to save time."""

    margin_m: float = 0.7  # examined around the predicted shapes, beside their uncertainty
    max_uncertainty_margin_m: float = 1.5  # a wider view would be too coarse to fit
    particle_sharpness_per_m2: float = 3.0  # the exponent of a particle's weight
    sampling_sd_m: float = 0.25  # across the line of sight; a surer track is within the contour's reach
    max_blur_m: float = 0.5  # of the contour in the first iteration
    small_step: float = 0.5  # an iteration has converged if its step is shorter, in variances of the cues
    px_per_m: float = 16.0  # of the views; the smoother's last fit looks more closely
    min_contradicting_points: int = 5  # fewer flow points may all be wrong
    min_carrying_points: int = 2  # at night, a vehicle's two lamps may be all that shows
    min_carried_mps: float = 1.0
    max_agreeing_share: float = 0.25  # if fewer points move with a shape, the flow contradicts it

    skip_min_age_s: float = 1.0  # a younger track is still finding its shape
    skip_max_sd_m: float = 0.16
    skip_max_doubt: float = 0.3  # log odds of its existence
    skip_min_silhouette_weight: float = 0.7  # a track that depends on its boxes needs each of them
    skip_min_support: float = 0.7
    skip_max_s: float = 0.35  # a prediction stays within the contour's reach for this long
    skip_max_m: float = 2.2
    skip_standing_mps: float = 0.3
    skip_standing_max_s: float = 0.45  # a vehicle that pulls away is still near after this time


@dataclass(frozen=True, kw_only=True)
class InitiationSettings:
    """Where new tracks are searched for, and what they must show."""

    guesses_per_shape: int = 24
    searches_per_s: float = 30  # bounds the cost of a scene that is full of clutter
    retry_s: float = 0.25  # a proposal that failed is left alone for this long
    retry_growth: float = 1.5
    max_retry_s: float = 1.0  # a vehicle that comes out from behind another is found within this time
    same_place_m: float = 1.2  # two proposals that are nearer are the same
    heading_sd_rad: float = 0.2  # of the direction in which a proposal's points move
    min_llr: float = 1.5

    # Limits on Quality for a track that starts from its silhouette alone. Shadows and flicker stay below.
    min_visible: float = 0.35
    min_fill: float = 0.72
    min_exclusive: float = 0.2
    min_support: float = 0.5
    min_total_support: float = 0.25


@dataclass(frozen=True, kw_only=True)
class BoxInitiationSettings:
    """What detections must show to start a track."""

    moving_score: float = 0.3  # of a box and those before it together
    standing_score: float = 0.7
    score_decay: float = 0.85  # per look, so that the weakest boxes never add up to a standing track
    recurring_iou: float = 0.25
    standing_iou: float = 0.65  # two boxes that overlap less have moved
    candidate_memory_s: float = 1.7  # or until the next look, if that comes later
    truncated_min_score: float = 0.35
    car_length_m: float = 4.5
    part_share: float = 0.8
    part_factor: float = 2.0  # on the scores that a box within another needs
    min_speed_mps: float = 0.6
    max_speed_mps: float = 60.0
    min_llr: float = -5.0  # of the edges: no shape of a usual size fits a box with less
    moving_retry_s: float = 0.1
    standing_retry_s: float = 1.0


@dataclass(frozen=True, kw_only=True)
class RestSettings:
    """The pose that a box gives, and tracks that have not yet moved."""

    heading_sd_rad: float = 0.12  # half the step between the headings that are tried
    course_sd_rad: float = 0.25  # of the direction of a box's motion
    wander_sd_m: float = 0.3  # in one second; enough to follow a vehicle that begins to crawl
    max_sd_m: float = 0.5
    still_mps: float = 0.15
    min_speed_mps: float = 0.4
    max_departure_mps: float = 2.5  # faster flow is a passer-by's, since a vehicle starts slowly
    min_shift_m: float = 0.12  # across the line of sight, with flow in the same direction
    certain_shift_m: float = 1.0  # without
    false_start_s: float = 1.0  # a track from a box that has gone nowhere by then is at rest after all
    false_start_m: float = 0.6
    box_rate: float = 0.25  # per look, of the mean box to which its pose is fitted


@dataclass(frozen=True, kw_only=True)
class ModelSelectionSettings:
    """How a track's shapes compete, and when several tracks are merged into one long vehicle."""

    max_shapes: int = 3  # Gaussians per track; each costs an update
    prune_log_odds: float = 9.0  # a shape that is this far behind the leader never recovers
    llr_memory_s: float = 1.0  # of the running mean of each shape's LLR
    size_memory_m: float = 60.0  # sizes are forgotten over this distance, so that early errors heal
    clean_support: float = 0.75  # only a contour this clean adds to the track score
    max_contour_history: float = 15.0  # in whole contours; keeps an old track from winning on age alone

    guesses_per_shape: int = 12
    heading_sd_rad: float = 0.1
    newcomer_penalty: float = 1.0  # log odds: one frame speaks against a track's whole history
    single_frame_weight: float = 0.5
    min_visible: float = 0.25  # a vehicle that shows less says nothing of its shape
    certain_support: float = 0.8
    certain_visible: float = 0.9
    standing_mps: float = STANDING_MPS

    # The time until a track's next search. A certain or a standing one seldom shows anything new.
    first_interval_s: float = 0.2
    interval_s: float = 0.45
    certain_interval_s: float = 1.5
    standing_interval_s: float = 3.0
    merging_interval_s: float = 0.15
    # The interval grows with each search in a row that leaves the class as it was, and sees no more of it.
    interval_growth: float = 0.7  # of the usual interval
    max_interval_growth: float = 3.0  # times the usual interval
    fresh_visible: float = 0.1  # a visible-area ratio that has risen by this much shows something new

    vehicle_penalty: float = 2.0  # the LLR that a second vehicle must add
    merge_votes: int = 2  # searches in a row that must agree
    merge_log_odds: float = 4.0  # the lead that the merged shape starts with
    merge_max_gap_m: float = 6.0  # between two tracks on one vehicle
    merge_min_support: float = 0.5
    merge_min_overlap_m: float = 0.3  # of a track with the merged shape, to be a part of it
    merge_max_box_strength: float = 0.3  # two tracks that both have boxes this good are two vehicles

    min_silhouette_weight: float = 0.4  # with less, other shapes are fitted to the box alone
    max_rest_score: float = 30.0  # a track at rest has no contour, and earns a point a second instead
    class_looks: float = 2.5  # a detector repeats its mistakes, so more looks say no more of the class
    box_track_score: float = 14.0  # for a track that has a perfect box in every look


@dataclass(frozen=True, kw_only=True)
class LifeCycleSettings:
    """When a tentative track is confirmed, and when a track is deleted."""

    initial_log_odds: float = 1.5  # of its existence; a track is deleted below 0
    confirm_log_odds: float = 3.75
    max_log_odds: float = 6.0
    hit_rate_per_s: float = 5.0  # so that a silhouette confirms a track in 0.45 s
    miss_rate_per_s: float = 10.0  # and bare road ends one in 0.6 s
    flow_rate_per_s: float = 4.0  # outweighs the misses of a detector at night
    box_log_odds: float = 1.0  # for any box that overlaps perfectly
    score_log_odds: float = 5.0  # and for one with a perfect score
    standing_mps: float = STANDING_MPS
    standing_miss_share: float = 0.4  # the picture of a standing vehicle repeats, and so does a miss
    foreground_fill: tuple[float, float] = (
        0.5,
        0.8,
    )  # its usual fill, from which bare road counts against it

    crowded_box_share: float = 2.0  # two tracks that have their own boxes this often may overlap; 2 for never
    max_reversing_m: float = 8.0  # beyond all that it has gone forward
    confirm_travel_m: float = 1.0  # trees and flicker go nowhere
    confirm_sightings: float = 1.9  # independent ones, which serve instead
    max_tentative_s: float = 3.0  # twice as long with boxes, which may be seldom
    max_tentative_coast_s: float = 0.15

    max_coast_s: float = 8.0  # unseen, as behind a bus
    standing_coast_share: float = 0.1  # of the time, which counts while it stands
    seen_min_fit: float = 0.05  # below this agreement, foreground is no sign of a track with boxes
    max_coast_m: float = 30.0
    max_position_sd_m: float = 5.0  # a less certain track would take another vehicle's silhouette

    # A step is a miss if the vehicle is in view, and lies on bare road or against the flow.
    miss_min_visible: float = 0.2
    miss_max_fill: float = 0.55
    miss_max_support: float = 0.45  # a cleaner contour outweighs contrary flow


@dataclass(frozen=True, kw_only=True)
class SmoothingSettings:
    """The fit of one size and one path to a whole track."""

    candidate_shapes: int = 4
    min_size_log_prior: float = -12.0  # a shape is not tried at a size that is more unusual
    rival_weight_share: float = 0.06  # a segment with less of the best one's weight is not tried
    disagreement_m: float = 0.8  # a segment this far from the fitted path is another explanation
    # No other explanation is tried for steps in which a fit has such a contour, or such boxes.
    unrivalled_support: float = 0.8
    unrivalled_box_share: float = 0.8
    unrivalled_box_overlap: float = 0.77
    min_filtered_support: float = 0.25  # of filtered poses that extend a path
    standing_update_s: float = 0.5  # between updates while a standing vehicle is tracked backward
    resting_update_s: float = 0.85  # and for one that never moves
    max_backward_sd_m: float = 3.0  # less certain poses are cut from the end of a path

    blurs_m: tuple[float, ...] = (0.18, 0.08, 0.03)  # coarse to fine, while the shape is chosen
    margin_m: float = 0.9
    settled_sd_m: float = 0.07  # a path that is less certain gets a second iteration on all frames
    selection_views: int = 30
    screening_views: int = 12  # on which the shapes are first compared
    close_log_odds: float = 3.5  # a shape that is then farther behind the best is dropped
    independent_views: float = 6.0  # a shape's misfit repeats in every frame, so more say nothing of size
    llr_weight: float = 1.5  # against the shapes' priors
    min_sample_weight: float = 0.45  # frames of a standing vehicle are skipped until they add up to this
    max_skipped_s: float = 0.4
    key_frame_s: float = 0.35  # the first iterations use frames that are this far apart
    key_frame_m: float = 1.5
    plenty_key_frames: int = 32  # a path that has more does as well with every second one
    keeps_filtered_path: bool = False  # for a class whose shape is plain, and whose neighbours are near
    still_m: float = 1.0  # a path that reaches less far is fitted as one pose
    # A track whose top speed is below this ramp is less likely of the class, by up to the penalty.
    usual_speed_mps: tuple[float, float] = (-2.0, -1.0)
    slow_penalty: float = 4.0
    box_shapes: int = 3  # candidates that the boxes add
    stray_m: float = 0.4  # such a path is not extended this near to another track
    stray_mps: float = 1.2  # nor through such a change of velocity
    box_support: float = 0.3  # what boxes are worth to a segment, in whole contours
    box_llr: float = 10.0  # for a sure box, in the choice between two explanations
    independent_boxes: float = 3.0  # a detector's bias repeats, so more say nothing of size or shape


@dataclass(frozen=True, kw_only=True)
class ValidationSettings:
    """What a smoothed track must show to be reported, and when it is flagged."""

    samples: int = 24  # steps that are examined
    min_travel_m: float = 1.5
    min_evidence: float = 1.2  # in whole contours
    max_displaced: float = 0.35  # share of the samples in which a better vehicle has its place
    min_exclusive: float = 0.08
    min_llr: float = 0.5

    # Ghosts reach a support of about 0.55. A large vehicle or a long track makes up for a lower one.
    min_support: float = 0.6
    large_llr: float = 4
    large_min_support: float = 0.45
    long_evidence: float = 10
    long_min_support: float = 0.52
    difficult_min_support: float = 0.75

    # Evidence from boxes is the sum of score times overlap, over independent looks.
    min_box_evidence: float = 0.7
    min_box_share: float = 0.2  # of the looks at it
    min_box_overlap: float = 0.6
    weak_min_exclusive: float = 0.15  # weak boxes need foreground of their own, or they may be a neighbour's
    weak_min_llr: float = 0.2
    strong_box_evidence: float = 2.0
    strong_box_score: float = 0.35
    strong_box_share: float = 0.65  # two tracks on one vehicle get its box in turn
    own_box_share: float = 0.85
    max_borrowed: float = 0.3  # share of those boxes that may be a better track's too
    # Where the foreground is this reliable, a silhouette that is never better than this lies on bare road.
    sure_foreground: float = 0.85
    bare_road_llr: float = -1.0
    missed_looks: float = 2.5  # expected boxes; an outline that gets none of them must be a clean one
    missed_min_support: float = 0.7
    part_max_evidence: float = (
        0.25  # per expected box; with less, and little foreground of its own, it is a part
    )
    part_max_exclusive: float = 0.3

    # Signs and kiosks get boxes too, so what never moves must show more.
    standing_min_s: float = 2.0
    standing_min_score: float = 0.3
    truncated_min_score: float = 0.5
    queued_min_score: float = 0.14  # next to a vehicle that stands, another is likely, and partly hidden
    standing_min_box_share: float = 0.6

    parked_min_s: float = 150.0  # longer than a red light
    parked_ahead_m: float = 3.0  # no path may pass within these distances of its ends and its centre line
    parked_beside_m: float = 1.2
    parked_passing_m: float = 60.0  # of travel nearby: without traffic, no paths are known
    parked_nearby_m: float = 25.0

    poor_fit_box_share: float = 0.5
    poor_fit_support: float = 0.6
    poor_fit_llr: float = 2
    difficult_share: float = 0.2
    hidden_share: float = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackerSettings:
    motion: MotionSettings = MotionSettings()
    reliability: ReliabilitySettings = ReliabilitySettings()
    likelihood: LikelihoodSettings = LikelihoodSettings()
    update: UpdateSettings = UpdateSettings()
    initiation: InitiationSettings = InitiationSettings()
    box_initiation: BoxInitiationSettings = BoxInitiationSettings()
    rest: RestSettings = RestSettings()
    selection: ModelSelectionSettings = ModelSelectionSettings()
    life_cycle: LifeCycleSettings = LifeCycleSettings()
    smoothing: SmoothingSettings = SmoothingSettings()
    validation: ValidationSettings = ValidationSettings()
    by_class: Mapping[str, "TrackerSettings"] = field(default_factory=dict)

    def of_class(self, vehicle_class: str) -> "TrackerSettings":
        """The settings for the motion, update, life cycle and validation of a track of this class."""
        return self.by_class.get(vehicle_class, self)


# Legs and spokes leave much of a person's or a bicycle's shape empty.
_THIN = ReliabilitySettings(agreeing_support=(0.35, 0.65), agreeing_fill=(0.4, 0.65))
DEFAULT_SETTINGS = TrackerSettings(
    by_class={
        "pedestrian": TrackerSettings(
            motion=MotionSettings(
                acceleration_sd_mps=0.5, steering_sd_per_m=0, swerving_sd_mps=0.5, wander_sd_m=0.08
            ),
            reliability=replace(_THIN, max_filter_weight=0.1),
            life_cycle=LifeCycleSettings(
                max_coast_s=3.0, standing_coast_share=0.5, max_reversing_m=math.inf, crowded_box_share=0.5
            ),
            smoothing=SmoothingSettings(keeps_filtered_path=True),
            validation=ValidationSettings(max_borrowed=math.inf),  # people side by side often share a box
        ),
        "bicycle": TrackerSettings(
            motion=MotionSettings(
                acceleration_sd_mps=0.9, steering_sd_per_m=0.04, swerving_sd_mps=0.1, wander_sd_m=0.04
            ),
            reliability=_THIN,
            smoothing=SmoothingSettings(usual_speed_mps=(1.6, 2.6)),
        ),
        "motorcycle": TrackerSettings(smoothing=SmoothingSettings(usual_speed_mps=(2.5, 9.0))),
    }
)
