"""Converts another tool's calibration to a camera in the site frame, and asks for what its files omit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.geometry.camera import Camera
from vtrack.site.calibration.attitude import attitude
from vtrack.site.calibration.geodesy import to_site
from vtrack.site.calibration.homography import camera_through, has_perspective, road_samples
from vtrack.site.calibration.landmarks import CalibrationError
from vtrack.site.files.camera_entry import sees_road
from vtrack.site.files.formats.detection import read_calibration
from vtrack.site.files.formats.raw_calibration import RawCalibration
from vtrack.site.files.landmark_file import FURTHEST_M
from vtrack.site.files.text import quoted

_UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_DIRECTIONS = {
    "e": (1, 0, 0),
    "w": (-1, 0, 0),
    "n": (0, 1, 0),
    "s": (0, -1, 0),
    "u": (0, 0, 1),
    "d": (0, 0, -1),
}
_HEIGHT_LIMITS_M = (0.3, 500)
_MAX_RESIDUAL_PX = 3.0


@dataclass(frozen=True)
class ImportOptions:
    """The options of `vtrack import`."""

    entry: str | None = None
    unit: str | None = None
    axes: str | None = None
    maps: str | None = None
    pixel_order: str = "uv"
    lens_model: str | None = None
    rescale: bool = False


@dataclass(frozen=True, eq=False)
class Imported:
    camera: Camera
    posed: bool
    origin_deg: tuple[float, float] | None  # set if the pose is tied to the map
    note: str = ""


def chosen(paths: Sequence[Path], options: ImportOptions) -> RawCalibration:
    """Merge the files into one calibration, as is needed when the lens and the pose are stored apart."""
    parts = []
    for path in paths:
        cameras = {name.lower(): raw for name, raw in read_calibration(path).items()}
        name = (options.entry or "").lower() if len(cameras) > 1 else next(iter(cameras))
        if name not in cameras:
            asked = f"has no {quoted(options.entry)}, but" if options.entry else "holds"
            raise InputError(f"{path}: {asked} {', '.join(cameras)}. Choose one with --entry.")
        parts.append(cameras[name])
    # Messages then name the file with the pose.
    whole, *others = sorted(parts, key=lambda part: part.rotation is None and part.homography is None)
    for other in others:
        if (whole.matrix is not None and other.matrix is not None) or other.rotation is not None:
            raise other.error(f"says again what {whole.path.name} says. Give one lens and one pose.")
        missing = [field.name for field in fields(RawCalibration) if getattr(whole, field.name) is None]
        whole = replace(whole, **{name: getattr(other, name) for name in missing})
    return replace(whole, lens_model=options.lens_model or whole.lens_model, unit=options.unit or whole.unit)


def converted(
    raw: RawCalibration, size: tuple[int, int], origin_deg: tuple[float, float] | None, options: ImportOptions
) -> Imported:
    """Convert a calibration to the site frame, for a video of this `size`."""
    if raw.rotation is None and raw.homography is not None:
        try:
            return _from_homography(raw, size, origin_deg, options)
        except CalibrationError as error:
            raise raw.error(str(error)) from None
    lens = _lens(raw, size, options)
    if raw.rotation is None or raw.translation is None:
        return Imported(camera=lens, posed=False, origin_deg=None, note=raw.note)
    if raw.unit not in _UNITS_M:
        distance = np.linalg.norm(raw.translation)
        raise raw.error(
            f"does not state its unit; the camera is {distance:.5g} units from the origin. "
            f"Give --unit: {', '.join(_UNITS_M)}."
        )
    axes = _axes(raw, options)
    if np.linalg.det(axes) < 0:
        raise raw.error(
            f"--axes {options.axes} is left-handed, and a pose is not. Check it; enu and ned are usual."
        )
    position_m = axes @ (-raw.rotation.T @ raw.translation) * _UNITS_M[raw.unit]
    camera = replace(lens, position_m=position_m, rotation=axes @ raw.rotation.T)
    _check_pose(raw, camera, options)
    return Imported(camera=camera, posed=True, origin_deg=None, note=raw.note)


def _lens(raw: RawCalibration, size: tuple[int, int], options: ImportOptions) -> Camera:
    lens = raw.lens(raw.size or size)
    if (lens.width, lens.height) == size:
        return lens
    if not options.rescale:
        raise raw.error(
            f"is for {lens.width}x{lens.height}, but the video is {size[0]}x{size[1]}. "
            "If that is the same view, scaled and not cropped, give --rescale."
        )
    scale = np.divide(size, (lens.width, lens.height))
    matrix = lens.matrix.copy()
    matrix[:2] *= scale[:, None]
    matrix[:2, 2] += (scale - 1) / 2
    return replace(lens, width=size[0], height=size[1], matrix=matrix)


def _axes(raw: RawCalibration, options: ImportOptions) -> Floats:
    """Return the matrix that turns the file's coordinates into the site's."""
    axes = np.array(
        [_DIRECTIONS.get(letter, (0, 0, 0)) for letter in (options.axes or "enu").lower()], float
    ).T
    if axes.shape != (3, 3) or np.linalg.det(axes) == 0:
        raise raw.error("--axes takes one of e, w, n, s, u, d for each of its x, y and z, as in ned.")
    return axes


def _check_pose(raw: RawCalibration, camera: Camera, options: ImportOptions) -> None:
    height_m, upright = camera.position_m[2], attitude(camera)
    is_askew = options.axes is None and upright.tilt_deg < 60 and abs(upright.roll_deg) > 45
    if height_m <= 0 or is_askew or not sees_road(camera):
        raise raw.error(
            f"with the axes {options.axes or 'enu'} the camera does not look down on the road. "
            "Say where its x, y and z point with --axes, such as ned for north, east, down."
        )
    if (
        not _HEIGHT_LIMITS_M[0] < height_m < _HEIGHT_LIMITS_M[1]
        or np.abs(camera.position_m).max() > FURTHEST_M
    ):
        x_m, y_m = camera.position_m[:2]
        raise raw.error(
            f"puts the camera {height_m:.3g} m above ({x_m:.0f}, {y_m:.0f}). Check --unit, and that its "
            "origin is on the road nearby."
        )


def _from_homography(
    raw: RawCalibration, size: tuple[int, int], origin_deg: tuple[float, float] | None, options: ImportOptions
) -> Imported:
    assert raw.homography is not None
    maps = options.maps or raw.maps
    if np.linalg.matrix_rank(raw.homography) < 3:
        raise raw.error("its matrix is singular, so it is no homography. Check the numbers.")
    if maps is None or raw.unit is None:
        raise raw.error(
            "a homography tells neither its direction nor its unit. Give --maps (pixels-to-road or "
            f"road-to-pixels) and --unit ({', '.join(_UNITS_M)}, or degrees of latitude and longitude)."
        )
    to_road = raw.homography if maps == "pixels-to-road" else np.linalg.inv(raw.homography)
    to_road = to_road[:, [1, 0, 2]] if options.pixel_order == "vu" else to_road
    lens = None if raw.matrix is None else _lens(raw, size, options)
    if lens is None and not has_perspective(to_road, size):
        raise raw.error(
            "has no perspective, so the camera's height is missing. Give the lens too, or use landmarks."
        )
    pixels, places = road_samples(to_road, size)
    if raw.unit == "degrees":
        places = places[:, ::-1] if (options.axes or "n").lower()[0] == "e" else places
        if not (np.abs(places) <= (90, 180)).all() or np.ptp(places, axis=0).max() > 1:
            raise raw.error("does not lead to latitude and longitude. Check --maps, --unit and --axes.")
        origin_deg = origin_deg or tuple(np.median(places, axis=0).round(6).tolist())
        places_m = to_site(origin_deg, places)
    else:
        places_m = places @ _axes(raw, options)[:2, :2].T * _UNITS_M[raw.unit]
    fit = camera_through(pixels, places_m, size, lens)
    if fit.camera.position_m[2] < 0:
        raise raw.error(
            "gives a mirror image of the road. If its pixels are (row, column), give --pixel-order vu; "
            "or say where its x and y point with --axes, such as ned."
        )
    if not fit.residual_px < _MAX_RESIDUAL_PX:
        raise raw.error("fits no camera with this picture size. Check --maps, --pixel-order and the lens.")
    camera = replace(lens or fit.camera, position_m=fit.camera.position_m, rotation=fit.camera.rotation)
    _check_pose(raw, camera, options)
    note = f"The camera matches the homography within {fit.errors_px.max():.2f} px."
    if lens is None:
        note += " Its lens is inferred, so check the car's height in 'vtrack calibrate'."
    return Imported(
        camera=camera, posed=True, origin_deg=origin_deg if raw.unit == "degrees" else None, note=note
    )
