"""A survey made larger or smaller: in cameras, length, resolution or traffic."""

import itertools
import shutil
from pathlib import Path

import av
import numpy as np
import yaml

from vtrack.core.arrays import median_plane

_EMPTY_S = 10
_SENSOR_NOISE = 2.0  # in grey levels


def derived_survey(
    site_file: Path,
    folder: Path,
    *,
    cameras: int | None = None,
    repeats: int = 1,
    seconds: float | None = None,
    height: int | None = None,
    empty: bool = False,
) -> Path:
    """Returns its site file. Further cameras repeat the survey's own, and recordings repeat end to end."""
    if (folder / "site.yaml").exists():
        return folder / "site.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    source, site = site_file.resolve().parent, yaml.safe_load(site_file.read_text())
    entries = []
    for camera in site["cameras"]:
        lens, video = yaml.safe_load((source / camera["intrinsics"]).read_text()), source / camera["video"]
        if height:
            _scale_lens(lens, height / lens["image_height"])
        if empty:
            video = _emptied(video, folder / f"{camera['name']}_empty.mp4")
        if height or seconds:
            size = lens["image_width"], lens["image_height"]
            video = _encoded(video, folder / f"{camera['name']}.mp4", size, seconds)
        (folder / f"{camera['name']}.yaml").write_text(yaml.safe_dump(lens))
        if repeats > 1:
            video = _looped(video, folder / f"{camera['name']}_looped.mp4", repeats)
        entries.append(camera | {"video": str(video), "intrinsics": f"{camera['name']}.yaml"})
    chosen = enumerate(itertools.islice(itertools.cycle(entries), cameras or len(entries)))
    site["cameras"] = [camera | {"name": f"camera_{index}"} for index, camera in chosen]
    for truth in source.glob("truth_*.csv"):
        shutil.copyfile(truth, folder / truth.name)
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return folder / "site.yaml"


def _scale_lens(lens: dict, scale: float) -> None:
    lens["image_width"], lens["image_height"] = (
        round(lens[key] * scale) for key in ("image_width", "image_height")
    )
    fx, _, cx, _, fy, cy = lens["camera_matrix"]["data"][:6]
    cx, cy = (cx + 0.5) * scale - 0.5, (cy + 0.5) * scale - 0.5
    lens["camera_matrix"]["data"] = [fx * scale, 0, cx, 0, fy * scale, cy, 0, 0, 1]
    lens.pop("projection_matrix", None)


def _encoded(source: Path, target: Path, size: tuple[int, int], seconds: float | None) -> Path:
    with av.open(source) as reading, av.open(target, "w") as writing:
        rate_hz = reading.streams.video[0].average_rate
        stream = writing.add_stream("libx264", rate_hz, options={"crf": "23", "preset": "superfast"})
        encoder = stream.codec_context
        (encoder.width, encoder.height), encoder.pix_fmt = size, "yuv420p"
        for frame in itertools.islice(reading.decode(video=0), round(seconds * rate_hz) if seconds else None):
            scaled = frame.reformat(*size)
            scaled.pict_type = av.video.frame.PictureType.NONE
            writing.mux(stream.encode(scaled))
        writing.mux(stream.encode())
    return target


def _looped(source: Path, target: Path, repeats: int) -> Path:
    """The same packets over and over, in one file."""
    with av.open(target, "w") as writing:
        for turn in range(repeats):
            with av.open(source) as reading:
                given = reading.streams.video[0]
                stream = writing.streams[0] if turn else writing.add_stream_from_template(given)
                shift = turn * round(given.frames / given.average_rate / given.time_base)
                for packet in reading.demux(given):
                    if packet.dts is not None:
                        packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, stream
                        writing.mux(packet)
    return target


def _emptied(source: Path, target: Path) -> Path:
    """A few seconds of the video's median picture, with a sensor's noise."""
    rng = np.random.default_rng(0)
    with av.open(source) as reading, av.open(target, "w") as writing:
        given = reading.streams.video[0]
        frames = itertools.islice(reading.decode(given), 0, None, given.frames // 21)
        road = median_plane(frame.to_ndarray(format="yuv420p") for frame in frames)
        stream = writing.add_stream("libx264", given.average_rate, options={"crf": "23", "preset": "faster"})
        stream.width, stream.height, stream.pix_fmt = given.width, given.height, "yuv420p"
        for _ in range(round(_EMPTY_S * given.average_rate)):
            noisy = road + _SENSOR_NOISE * rng.standard_normal(road.shape, np.float32)
            picture = noisy.round().clip(0, 255).astype(np.uint8)
            writing.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="yuv420p")))
        writing.mux(stream.encode())
    return target
