"""What a user gives for a survey, and the cameras that it describes before they are calibrated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vtrack.core.errors import InputError
from vtrack.site.calibration.fleets import DEFAULT_FLEET, FLEETS
from vtrack.site.calibration.parameterisation import centred_lens
from vtrack.site.files.pixel_aspect import read_pixel_aspect
from vtrack.site.files.template import rates_by_video, sizes_by_camera
from vtrack.site.files.text import quoted, suggestion
from vtrack.site.model import Footage, SiteCamera

HEIGHTS_M = (1.0, 500.0)

_LENGTHS_M, _RATES_HZ = (1.0, 2000.0), (0.1, 1000.0)
_MAX_START_S = 31 * 86400


@dataclass(frozen=True)
class Videos:
    """One path for each camera. The height, the length and the landmarks are of the first."""

    paths: tuple[Path, ...]
    fleet: str = DEFAULT_FLEET
    height_m: float | None = None
    length: Sequence[float] | None = None  # u and v of one pixel, u and v of another, and the metres between
    landmarks: Path | None = None
    starts_s: Sequence[float] | None = None  # roughly
    rate_hz: float | None = None

    def __post_init__(self) -> None:
        if not self.paths:
            raise InputError("there is no video. Give one for each camera.")
        if self.fleet not in FLEETS:
            raise InputError(f"--fleet: {quoted(self.fleet)} is not known. {suggestion(self.fleet, FLEETS)}")
        if self.length is not None and len(self.length) != 5:
            raise InputError(
                "--length takes five numbers. Give u and v of two pixels, then the metres between."
            )
        _check_range("--height", self.height_m, HEIGHTS_M, "metres")
        _check_range("--length", None if self.length is None else self.length[4], _LENGTHS_M, "metres")
        _check_range("--rate", self.rate_hz, _RATES_HZ, "frames a second")
        if self.starts_s is not None and len(self.starts_s) != len(self.paths):
            raise InputError(f"--starts has {len(self.starts_s)} values. Give one for each video.")
        for start_s in () if self.starts_s is None else self.starts_s:
            _check_range("--starts", start_s, (-_MAX_START_S, _MAX_START_S), "seconds")


def _check_range(option: str, value: float | None, limits: tuple[float, float], unit: str) -> None:
    if value is not None and not (math.isfinite(value) and limits[0] <= value <= limits[1]):
        raise InputError(
            f"{option}: {value:g} is out of range. Give {limits[0]:.10g} to {limits[1]:.10g} {unit}."
        )


def bare_cameras(videos: Videos) -> list[SiteCamera]:
    """Each has its footage and the size of its picture, and a stand-in for its lens and pose."""
    for path in videos.paths:
        if path.suffix.lower() in (".yaml", ".yml"):
            raise InputError(f"{path}: is no video. Track a site file with 'vtrack run'.")
        if [each.resolve() for each in videos.paths].count(path.resolve()) > 1:
            raise InputError(f"{path}: is given twice. Give each camera once.")
    sizes = sizes_by_camera(videos.paths)
    starts_s = [0.0] * len(sizes) if videos.starts_s is None else videos.starts_s
    cameras = []
    rates_hz = rates_by_video(videos.paths, videos.rate_hz)
    for (name, size), path, start_s in zip(sizes.items(), videos.paths, starts_s, strict=True):
        footage = Footage(sources=(path,), rate_hz=rates_hz[path])
        cameras.append(
            SiteCamera(
                name=name,
                camera=centred_lens(size, size[0]),
                video=path,
                start_s=float(start_s),
                footage=footage,
                pixel_aspect=read_pixel_aspect(None, footage),
            )
        )
    return cameras
