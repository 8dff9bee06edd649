"""The values that pass between the three stages. Times are survey seconds.

A standard deviation or variance that the method does not estimate is NaN.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import cv2
import numpy as np

from vtrack.core.arrays import Bytes, Floats, Integers, as_bytes

if TYPE_CHECKING:
    from vtrack.core.detections import Detections


@dataclass(frozen=True, eq=False)
class FramePose:
    """How a camera stood for one frame, against its calibration. `geometry/moved_camera.py` applies it."""

    homography: Floats  # float64 (3, 3): from rays of the calibrated view to those of the frame
    offset_m: Floats  # float64 (3): from the calibrated position, in the site frame


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture as decoders deliver it: limited-range YUV 4:2:0, with even sides.

    Its planes may be a decoder's own, and must not be changed.
    """

    time_s: float
    luma: Bytes  # (height, width)
    chroma_u: Bytes  # (height / 2, width / 2)
    chroma_v: Bytes
    pose: FramePose | None = None  # given by registration, if the camera is out of its calibrated pose
    detections: Detections | None = None  # from a detector outside vtrack, in the camera's own pixels

    @staticmethod
    def from_bgr(time_s: float, picture: Bytes) -> Frame:
        """Convert an OpenCV picture; an odd last row or column is dropped."""
        height, width = picture.shape[0] // 2 * 2, picture.shape[1] // 2 * 2
        planes = as_bytes(cv2.cvtColor(picture[:height, :width], cv2.COLOR_BGR2YUV_I420))
        chroma = planes[height:].reshape(2, height // 2, width // 2)
        return Frame(time_s=time_s, luma=planes[:height], chroma_u=chroma[0], chroma_v=chroma[1])

    def to_bgr(self) -> Bytes:
        planes = np.concatenate([self.luma.ravel(), self.chroma_u.ravel(), self.chroma_v.ravel()])
        stacked = planes.reshape(-1, self.luma.shape[1])
        return as_bytes(cv2.cvtColor(stacked, cv2.COLOR_YUV2BGR_I420))


# Kinds of pixel. HIDDEN ones say nothing: a pole, a caption, a part that is not examined.
ROAD, SHADE, VEHICLE, HIDDEN = range(4)


@dataclass(frozen=True, eq=False)
class Blobs:
    """What one camera saw in one frame, on a grid that is `shrink` times coarser than its picture."""

    camera: str
    time_s: float
    width: int
    shrink: int
    row_starts: Integers  # int32 (height + 1): the runs of row r are row_starts[r]:row_starts[r + 1]
    run_ends: Integers  # uint16: the column after each run; a row's runs follow without gaps
    run_kinds: Bytes
    flow: Floats  # float32 (n, 4): picture u, v of a point now, and u, v `flow_interval_s` earlier
    flow_interval_s: float
    detections: Floats  # float32 (n, 6): picture left, top, right, bottom, score, Detected kind
    warning: str  # why this camera's scene is beyond the method just now, or empty
    # float32, flat: what else the method measured in the frame, for its own tracker
    features: Floats = field(default_factory=lambda: np.empty(0, np.float32))


# What an optional detector can name, in the order of the last column of Blobs.detections.
DETECTED_KINDS = ("pedestrian", "bicycle", "car", "motorcycle", "bus", "truck", "van")

# A vehicle's state. Metres, radians, seconds; BEND is the angle of a tractor to its trailer.
X, Y, HEADING, SPEED, CURVATURE, BEND, LENGTH, WIDTH, HEIGHT = range(9)
STATE_SIZE = 9
# Named parts of a state, so that no code depends on what comes last in it.
POSITION, POSE = slice(X, Y + 1), slice(X, HEADING + 1)
KINEMATICS, SIZE = slice(X, BEND + 1), slice(LENGTH, HEIGHT + 1)

# The logit of a camera's likelihood, times this, is the log-likelihood ratio of its silhouette.
LIKELIHOOD_SCALE = 10.0
# Marks a field that stays within the process, because the released message has no place for it.
NOT_SENT = {"sent": False}


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The forward filter's belief about one vehicle: a Gaussian for each likely shape, best first."""

    vehicle_id: int
    confirmed: bool
    shapes: Integers  # int32 (k): indices into Catalogue.shapes
    probabilities: Floats  # float64 (k)
    states: Floats  # float64 (k, STATE_SIZE)
    covariances: Floats  # float64 (k, STATE_SIZE, STATE_SIZE)
    particles: Floats  # float32 (n, 4): x, y, heading and weight of the leading sampled poses
    camera_weights: Floats  # float64, per entry of FusedStep.blobs: the weight of that camera's silhouette
    camera_likelihoods: Floats  # float64, likewise: how well the silhouette fits, 0 to 1
    support: float  # the share of its outline that lies on a boundary, added up over cameras
    # The probability that it is a road user, where the method estimates that.
    existence: float = field(default=math.nan, metadata=NOT_SENT)
    # Per entry of FusedStep.blobs, the share of its silhouette that shows, if that differs from the weight.
    visible_ratios: Floats | None = field(default=None, metadata=NOT_SENT)


@dataclass(frozen=True, eq=False)
class FusedStep:
    """One step of the fusion stage. A vehicle that is missing from a step has ended."""

    time_s: float
    blobs: tuple[Blobs, ...]
    vehicles: tuple[Hypotheses, ...]
    shadow: Floats  # float64 (2): where the shadow of a point 1 m up falls; zeros without sun
    exact_shadow: bool  # the shadow is from the almanac, not learned from the traffic


@dataclass(frozen=True, eq=False)
class Body:
    """What a vehicle is."""

    vehicle_class: str
    shape: str  # a Shape.name of the catalogue
    class_probabilities: dict[str, float]
    size_m: Floats  # float64 (3): length, width, height
    size_sd_m: Floats


@dataclass(frozen=True, eq=False)
class Vehicle:
    """The current estimate of a vehicle in view."""

    vehicle_id: int
    time_s: float
    body: Body
    x_m: float
    y_m: float
    heading_rad: float
    speed_mps: float
    bend_rad: float
    position_sd_m: Floats  # float64 (2): x, y


# Doubts about a vehicle that never moved. A PARKED one plainly stands off the paths of traffic: it is listed
# apart and is in no measure. A STANDING one may be parked or waiting, and stays among the vehicles.
PARKED, STANDING = "parked", "standing"
# Listed among the doubts of a vehicle that tows something. Its size and path are those of the vehicle alone.
TRAILER = "trailer"


@dataclass(frozen=True, eq=False)
class Transit:
    """A vehicle's whole passage, smoothed. The arrays are float64, with one row per time."""

    vehicle_id: int
    body: Body
    times_s: Floats
    positions_m: Floats  # (n, 2)
    positions_sd_m: Floats  # (n, 2)
    headings_rad: Floats
    speeds_mps: Floats
    bends_rad: Floats
    entry_gate: str  # both gates are empty unless it made two crossings
    exit_gate: str
    doubts: tuple[str, ...]  # reasons to check this transit by eye


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the estimator knows after one step."""

    time_s: float
    vehicles: tuple[Vehicle, ...]
    transits: tuple[Transit, ...]  # those finished in this step
