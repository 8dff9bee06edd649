"""The height, the length and the landmarks that a user gives, read and held against the traffic."""

import math
from dataclasses import dataclass

import numpy as np

from vtrack.autocalibration.calibration import TrafficCalibration
from vtrack.autocalibration.network.known_scale import Known, KnownHeight, KnownPoints
from vtrack.core.errors import InputError
from vtrack.runner.surveying.footage import Videos
from vtrack.site.files.landmark_file import load_landmarks
from vtrack.site.model import SiteCamera

_TAPE_SD_M, _MAP_SD_M = 0.03, 0.2
_MIN_SPAN_PX, _MIN_SPAN_M = 20.0, 1.0
_MAX_FACTOR = 1.8  # no fleet is that far from another, so beyond it the unit or the pixels are wrong
_SURPRISE_SDS = 3.0
_MAX_MISFIT_SHARE = 0.25  # of the landmarks' spread


@dataclass(frozen=True, eq=False)
class References:
    known: dict[str, Known]  # by the option or the file that gave each
    landmarks: KnownPoints | None = None  # whose frame the site takes
    origin_deg: tuple[float, float] | None = None


def read_references(videos: Videos, camera: SiteCamera) -> References:
    size = (camera.camera.width, camera.camera.height)
    known: dict[str, Known] = {} if videos.height_m is None else {"--height": KnownHeight(videos.height_m)}
    if videos.length is not None:
        pixels = np.array(videos.length[:4], float).reshape(2, 2)
        if not ((pixels >= -0.5) & (pixels <= size)).all():
            raise InputError(
                f"--length: a pixel is outside the {size[0]}x{size[1]} picture of {camera.video}. "
                "Give u and v of two pixels, from the top left, then the metres between."
            )
        known["--length"] = _apart(
            "--length", KnownPoints(pixels, np.array([0j, videos.length[4]]), _TAPE_SD_M)
        )
    if videos.landmarks is None:
        return References(known)
    file, origin_deg = load_landmarks(videos.landmarks, size), None
    if (located := file.landmarks.located).sum() < 2:
        raise InputError(f"{file.path}: has fewer than two landmarks with a place. Give two or more.")
    if file.in_degrees:
        latitude, longitude = np.median(file.landmarks.points_m[located, :2], axis=0).round(6).tolist()
        file = file.in_site_frame(origin_deg := (latitude, longitude))
    points = KnownPoints(
        file.landmarks.pixels[located], np.asarray(file.landmarks.points_m[located, :2] @ (1, 1j)), _MAP_SD_M
    )
    return References(known | {str(file.path): _apart(str(file.path), points)}, points, origin_deg)


def _apart(source: str, points: KnownPoints) -> KnownPoints:
    if (
        np.hypot(*np.ptp(points.pixels, axis=0)) < _MIN_SPAN_PX
        or abs(points.points_m - points.points_m[0]).max() < _MIN_SPAN_M
    ):
        raise InputError(
            f"{source}: the points are too close together to give a scale. Choose two far apart."
        )
    return points


def reference_warnings(references: References, found: TrafficCalibration) -> list[str]:
    """Raises InputError if a reference cannot be true."""
    warnings, camera = [], found.camera
    for source, known in references.known.items():
        if isinstance(known, KnownPoints):
            if not np.isfinite(camera.on_plane(known.pixels)).all():
                raise InputError(f"{source}: a pixel is above the horizon. Choose points on the road.")
            if known.misfits_m(camera).std() > _MAX_MISFIT_SHARE * known.points_m.std():
                raise InputError(
                    f"{source}: the landmarks do not lie as the traffic shows the road. Check their order, "
                    "and that y is to the left of x, as north is of east."
                )
        log_scale = known.log_scale(camera)
        comparison = (
            f"makes all lengths {math.exp(log_scale):.2f} times those that the sizes of the cars give"
        )
        traffic_sd = max(found.scale_sd, found.height_sd if isinstance(known, KnownHeight) else 0)
        if abs(log_scale) <= _SURPRISE_SDS * math.hypot(traffic_sd, known.scale_sd(camera)):
            continue
        if abs(log_scale) > math.log(_MAX_FACTOR):
            raise InputError(f"{source}: {comparison}. Give it in metres, or leave it out.")
        warnings.append(f"{source} {comparison}. It is taken as the scale, so check it.")
    return warnings
