"""The commented site file that a user starts from."""

from collections.abc import Sequence
from pathlib import Path

from vtrack.core.errors import InputError
from vtrack.site.files.document import FORMAT_VERSION, parse_document
from vtrack.site.files.draft import MAX_CAMERAS, read_draft
from vtrack.site.files.editing import flow, relative
from vtrack.site.files.footage import is_still, picture_size, recording_files

_SITE = """\
# A vtrack site. 'vtrack calibrate' fills in the rest, and 'vtrack check' tells whether it is sound.
# Paths are relative to this file. Places are in metres, with z up and the road at z = 0.
version: {version}
name: {name}

# With both of these, vtrack knows where shadows fall.
# start_time: 2026-06-03T08:20:00+02:00        # wall time of second 0
# origin: {{latitude: 45.6, longitude: 9.7}}     # of the point (0, 0); x is then east and y north

# Where to measure, and the lines to count at. Draw them in 'vtrack calibrate', or type them:
# region: [[-30, -30], [30, -30], [30, 30], [-30, 30]]
# gates:
#   - {{name: east, line: [[25, -4], [25, 7]]}}  # forward is with the first point on the driver's left

# A camera is calibrated by 'landmarks', a table u_px,v_px,x_m,y_m of four or more road points,
# or by 'vtrack import' from the file of another tool.
cameras:
"""
_CAMERA = """\
  - name: {name}
    video: {video}
    # start: 0  # second of its first frame{hint}
    size: {size}
"""


def starting_text(path: Path, videos: Sequence[Path], rate_hz: float | None) -> str:
    """One camera for each of the videos. Raises InputError."""
    text = _SITE.format(version=FORMAT_VERSION, name=flow(path.resolve().parent.name or "site"))
    hint = "; 'vtrack refine' finds it from the traffic"
    sizes, rates_hz = sizes_by_camera(videos), rates_by_video(videos, rate_hz)
    for index, ((name, size), video) in enumerate(zip(sizes.items(), videos, strict=True)):
        values = {"name": name, "video": relative(video, path.parent), "size": list(size)}
        text += _CAMERA.format(**{key: flow(value) for key, value in values.items()}, hint=hint * bool(index))
        if rates_hz[video] is not None:
            text += f"    rate: {rates_hz[video]:.10g}  # frames a second\n"
    read_draft(path, parse_document(path, text))
    return text


def sizes_by_camera(videos: Sequence[Path]) -> dict[str, tuple[int, int]]:
    """A name for each video's camera, and the size of its picture. Raises InputError."""
    if len(videos) > MAX_CAMERAS:
        raise InputError(
            f"{videos[0]}: {len(videos)} videos are over the limit of {MAX_CAMERAS} cameras. "
            "Name the files of one camera by their folder, or by a pattern in quotes."
        )
    for video in videos:
        if not video.exists() and not any(sign in video.name for sign in "*?"):
            raise InputError(f"{video}: there is no such file. Check the path.")
    return {name: picture_size([video]) for name, video in zip(_camera_names(videos), videos, strict=True)}


def rates_by_video(videos: Sequence[Path], rate_hz: float | None) -> dict[Path, float | None]:
    """A given rate is that of the folders of pictures. If there are none, it overrules the videos' own."""
    stills = [video for video in videos if is_still(recording_files([video])[0])]
    if stills and rate_hz is None:
        raise InputError(f"{stills[0]}: pictures carry no times. Give --rate, in frames a second.")
    return {video: rate_hz if video in stills or not stills else None for video in videos}


def _camera_names(videos: Sequence[Path]) -> list[str]:
    names = [video.stem.replace("*", "").replace("?", "").strip(" _-.") for video in videos]
    if not all(names) or len(set(names)) < len(names):
        names = [video.resolve().parent.name for video in videos]
    if not all(names) or len(set(names)) < len(names):
        names = [f"camera_{number}" for number in range(1, len(videos) + 1)]
    return names
