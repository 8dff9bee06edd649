"""The site file."""

import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from vtrack.arrays import Flags, Floats
from vtrack.geometry.camera import Camera
from vtrack.site.calibration import load_camera
from vtrack.site.document import Entry, check_version, read_document
from vtrack.site.model import Gate, Site, SiteCamera
from vtrack.site.text import quoted, read_bytes
from vtrack.site.timestamps import load_timestamps

MAX_CAMERAS = 32
MAX_GATES = 200
MAX_REGION_POINTS = 2000
MAX_MASK_BYTES = 100_000_000
COORDINATE_LIMITS_M = (-100_000, 100_000)

_SITE_KEYS = ("version", "name", "start_time", "origin", "region", "gates", "mount", "bag")
_CALIBRATION_KEYS = ("intrinsics", "position", "orientation")
_CAMERA_KEYS = (*_CALIBRATION_KEYS, "video", "topic", "bag", "start", "timestamps", "landmarks", "mask")
_NO_BAGS = "bags are not supported yet. Give 'video', or 'topic' alone and play the bag."
# Black does not stay quite black in a JPEG.
_BLACK_LEVEL = 16

_Named = TypeVar("_Named", Gate, SiteCamera)


def load_site(path: Path | str) -> Site:
    """Read and check a site file and the small files that it names. Raises InputError."""
    path = Path(path)
    entries = read_document(path).mapping(("cameras",), _SITE_KEYS)
    check_version(entries)
    if "bag" in entries:
        raise entries["bag"].error(_NO_BAGS)
    if "mount" in entries and entries["mount"].choice(("fixed", "vehicle")) == "vehicle":
        raise entries["mount"].error("a camera on a vehicle is not supported yet. Use fixed cameras.")
    return Site(
        name=entries["name"].text() if "name" in entries else path.resolve().parent.name,
        cameras=_named(entries["cameras"].items(1, MAX_CAMERAS, "cameras"), _camera),
        region_m=_region(entries["region"]) if "region" in entries else None,
        gates=_named(entries["gates"].items(0, MAX_GATES, "gates"), _gate) if "gates" in entries else (),
        start_time=_start_time(entries["start_time"]) if "start_time" in entries else None,
        origin_deg=_origin(entries["origin"]) if "origin" in entries else None,
        path=path,
    )


def _named(entries: list[Entry], read: Callable[[Entry], _Named]) -> tuple[_Named, ...]:
    by_name: dict[str, _Named] = {}
    for entry in entries:
        item = read(entry)
        if item.name in by_name:
            raise entry.error(f"the name {quoted(item.name)} is used twice. Give each its own.")
        by_name[item.name] = item
    return tuple(by_name.values())


def _points(entry: Entry, least: int, most: int) -> Floats:
    points = entry.items(least, most, "points [x, y]")
    return np.array([point.numbers("x, y", COORDINATE_LIMITS_M) for point in points])


def _region(entry: Entry) -> Floats:
    polygon_m = _points(entry, 3, MAX_REGION_POINTS)
    if cv2.contourArea((polygon_m - polygon_m[0]).astype(np.float32)) < 1:
        raise entry.error("encloses less than a square metre. List its corners in order, in metres.")
    return polygon_m


def _gate(entry: Entry) -> Gate:
    entries = entry.mapping(("name", "line"))
    line_m = _points(entries["line"], 2, 2)
    if np.linalg.norm(line_m[1] - line_m[0]) < 0.1:
        raise entries["line"].error("is shorter than 0.1 m. Give a point on each side of the road.")
    return Gate(entries["name"].name(), line_m)


def _start_time(entry: Entry) -> datetime:
    text = re.sub(r" ?(Z|UTC)$", "+00:00", entry.text(), flags=re.IGNORECASE)
    text = re.sub(r"(?<=\d) ?([+-]\d\d):?(\d\d)$", r"\1:\2", text)
    example = "Write it like 2026-06-03T08:20:00+02:00."
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise entry.error(f"{quoted(entry.text())} is not a date and time. {example}") from None
    if moment.tzinfo is None:
        raise entry.error(f"has no offset from UTC, which the sun's direction needs. {example}")
    return moment


def _origin(entry: Entry) -> tuple[float, float]:
    entries = entry.mapping(("latitude", "longitude"))
    return entries["latitude"].number((-90, 90)), entries["longitude"].number((-180, 180))


def _camera(entry: Entry) -> SiteCamera:
    entries = entry.mapping(("name",), _CAMERA_KEYS)
    if "landmarks" in entries:
        raise entries["landmarks"].error(
            "calibration from landmarks is not supported yet. Give 'intrinsics', 'position' and 'orientation'."
        )
    if "bag" in entries:
        raise entries["bag"].error(_NO_BAGS)
    entry.mapping(_CALIBRATION_KEYS, others=True)
    if ("video" in entries) == ("topic" in entries):
        raise entry.error("needs one source of frames. Give either 'video' or 'topic'.")
    if "start" in entries and "timestamps" in entries:
        raise entries["start"].error("contradicts 'timestamps', which times every frame. Keep one of them.")
    camera = _posed_camera(entries)
    files = {
        key: entries[key].existing_file() for key in ("intrinsics", "timestamps", "mask") if key in entries
    }
    return SiteCamera(
        name=entries["name"].name(),
        camera=camera,
        # A host that only fuses has no videos, so their reader checks that they exist.
        video=entries["video"].path() if "video" in entries else None,
        topic=entries["topic"].name() if "topic" in entries else None,
        start_s=entries["start"].number((-1e10, 1e10)) if "start" in entries else 0.0,
        timestamps_s=load_timestamps(files["timestamps"]) if "timestamps" in files else None,
        mask=_mask(entries["mask"], camera) if "mask" in entries else None,
        files=files,
    )


def _posed_camera(entries: dict[str, Entry]) -> Camera:
    position_m = np.array(entries["position"].numbers("x, y, z", COORDINATE_LIMITS_M))
    if position_m[2] <= 0:
        raise entries["position"].error(
            f"z is {position_m[2]:g}, so the camera is not above the road. Give its height, with z up."
        )
    quaternion = np.array(entries["orientation"].numbers("x, y, z, w", (-1.01, 1.01)))
    if abs((norm := np.linalg.norm(quaternion)) - 1) > 0.01:
        raise entries["orientation"].error(f"has length {norm:.3g}. Give a unit quaternion x, y, z, w.")
    rotation = Rotation.from_quat(quaternion).as_matrix()
    camera = load_camera(entries["intrinsics"].existing_file(), position_m, rotation)
    pixels = np.stack(
        np.meshgrid(np.linspace(0, camera.width - 1, 17), np.linspace(0, camera.height - 1, 17)), -1
    )
    if np.isnan(camera.on_plane(pixels)).all():
        raise entries["orientation"].error(
            "the camera sees none of the road. Give the quaternion x, y, z, w that turns the optical frame "
            "(x right, y down, z forward) into the site frame."
        )
    return camera


def _mask(entry: Entry, camera: Camera) -> Flags:
    path = entry.path()
    content = np.frombuffer(read_bytes(path, MAX_MASK_BYTES), np.uint8)
    try:
        picture = cv2.imdecode(content, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        picture = None
    if picture is None:
        raise entry.error(f"{path} is not a picture. Save the mask as PNG.")
    if picture.shape[:2] != (camera.height, camera.width):
        raise entry.error(
            f"{path} is {picture.shape[1]}x{picture.shape[0]}, but the calibration is for "
            f"{camera.width}x{camera.height}. Paint the mask over a frame of this camera."
        )
    channels = np.atleast_3d(picture)
    painted = channels[..., :3].max(axis=2) > (_BLACK_LEVEL if content[:2].tobytes() == b"\xff\xd8" else 0)
    if channels.shape[2] == 4:
        painted &= channels[..., 3] > 0
    if painted.all():
        raise entry.error(f"{path} hides the whole picture. Make it black wherever the road can be seen.")
    return np.asarray(painted)
