"""Video files, read as a stream of Frames by presentation time and written from pictures."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from vtrack.arrays import Bytes
from vtrack.errors import InputError
from vtrack.exchange import Frame
from vtrack.site.model import SiteCamera

_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG
_LEVELS = np.arange(256)
_LIMITED_LUMA = np.rint(16 + _LEVELS * 219 / 255).astype(np.uint8)
_LIMITED_CHROMA = np.rint(128 + (_LEVELS - 128) * 224 / 255).astype(np.uint8)
_USUAL_RATE_HZ = 25
# A seek lands on the key frame before its target, so over a shorter way it gains nothing.
_SHORTEST_SEEK_S = 12.0


class VideoReader:
    """One camera's recording. Opening checks it against the site; each pass decodes it anew.

    `first_s` and `last_s` are the survey times of its ends; `last_s` is as the file's header has it.
    """

    def __init__(self, site_camera: SiteCamera) -> None:
        if site_camera.video is None:
            raise InputError(
                f"camera '{site_camera.name}' has a topic and no recording. "
                "Give it 'video' in the site file, or use 'vtrack live'."
            )
        self._site_camera = site_camera
        self._path = site_camera.video
        self.frames_read = 0
        self.damaged_packets = 0
        with self._opened() as stream:
            self.rate_hz = float(stream.average_rate or stream.guessed_rate or _USUAL_RATE_HZ)
            # AVI stores no presentation times, and those that FFmpeg makes up can be out of order.
            self._by_decoding_time = stream.container.format.name == "avi"
            first = next(self._decoded(stream), None)
            if first is None:
                raise InputError(f"{self._path}: no frame of it can be decoded. Export the video again.")
            self._check_size(first)
            self._origin_s = self._stamp_s(first) or 0.0
            self._can_seek = self._stamp_s(first) is not None
            stated_count, duration_s = stream.frames, _duration_s(stream)
        times_s = site_camera.timestamps_s
        if times_s is None:
            self.first_s = site_camera.start_s
            self.last_s = self.first_s + max(duration_s - 1 / self.rate_hz, 0.0)
        elif stated_count and stated_count != len(times_s):
            raise self._timestamps_error(str(stated_count))
        else:
            self.first_s, self.last_s = float(times_s[0]), float(times_s[-1])

    def frames(self, wanted: Callable[[float], bool] | None = None) -> Iterator[Frame]:
        """The frames in order. One whose time is not `wanted` costs only its decoding."""
        self.frames_read = self.damaged_packets = 0
        with self._opened() as stream:
            for index, (elapsed_s, picture) in enumerate(self._timed(stream)):
                self.frames_read = index + 1
                time_s = self._survey_time_s(elapsed_s, index)
                if wanted is None or wanted(time_s):
                    yield self._converted(time_s, picture)

    def frames_near(self, times_s: Iterable[float], *, exact: bool = False) -> Iterator[Frame]:
        """For each of the rising times, a frame at it or soon after; no frame comes twice.

        Unless `exact`, frames that no other depends on are not even decoded.
        """
        with self._opened() as stream:
            if not exact and self._can_seek and not self._by_decoding_time:
                stream.codec_context.skip_frame = "NONREF"
            pictures, elapsed_s = self._timed(stream), -1 / self.rate_hz
            for time_s in times_s:
                target_s = self._elapsed_s(time_s) - 0.5 / self.rate_hz
                if target_s <= elapsed_s and elapsed_s >= 0:
                    continue
                if self._can_seek and target_s - elapsed_s > _SHORTEST_SEEK_S:
                    stream.container.seek(int((self._origin_s + target_s) / stream.time_base), stream=stream)
                    pictures = self._timed(stream)
                for elapsed_s, picture in pictures:
                    if elapsed_s >= target_s:
                        yield self._converted(self._survey_time_s(elapsed_s, None), picture)
                        break
                else:
                    return

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            # An absolute path cannot be mistaken for a protocol.
            with av.open(str(self._path.absolute()), metadata_errors="ignore") as container:
                if not container.streams.video:
                    raise InputError(f"{self._path}: holds no video. Check 'video' in the site file.")
                stream = container.streams.video[0]
                stream.codec_context.thread_count = 1
                yield stream
        except (av.FFmpegError, OSError) as error:
            raise InputError(
                f"{self._path}: cannot be read as video ({error.strerror}). "
                f"Check 'video' of camera '{self._site_camera.name}' in the site file."
            ) from None

    def _decoded(self, stream: Any) -> Iterator[Any]:
        for packet in stream.container.demux(stream):
            try:
                yield from packet.decode()
            except av.InvalidDataError:
                self.damaged_packets += 1

    def _stamp_s(self, picture: Any) -> float | None:
        stamp = picture.dts if self._by_decoding_time else picture.pts
        return None if stamp is None or picture.time_base is None else float(stamp * picture.time_base)

    def _timed(self, stream: Any) -> Iterator[tuple[float, Any]]:
        """Pictures with their seconds since the first; a missing or backward stamp follows its forerunner."""
        previous_s = -1 / self.rate_hz
        for picture in self._decoded(stream):
            stamp_s = self._stamp_s(picture)
            if stamp_s is not None and stamp_s - self._origin_s > previous_s:
                previous_s = stamp_s - self._origin_s
            else:
                previous_s += 1 / self.rate_hz
            yield previous_s, picture

    def _survey_time_s(self, elapsed_s: float, index: int | None) -> float:
        times_s = self._site_camera.timestamps_s
        if times_s is None:
            return round(self.first_s + elapsed_s, 9)
        if index is None:
            index = min(round(elapsed_s * self.rate_hz), len(times_s) - 1)
        if index >= len(times_s):
            raise self._timestamps_error("more")
        return float(times_s[index])

    def _elapsed_s(self, time_s: float) -> float:
        times_s = self._site_camera.timestamps_s
        if times_s is None:
            return time_s - self.first_s
        return int(np.abs(times_s - time_s).argmin()) / self.rate_hz

    def _timestamps_error(self, frame_count: str) -> InputError:
        camera = self._site_camera
        assert camera.timestamps_s is not None
        return InputError(
            f"{camera.files.get('timestamps', 'timestamps')}: holds {len(camera.timestamps_s)} times, "
            f"but {self._path} has {frame_count} frames. Give one time per frame."
        )

    def _check_size(self, picture: Any) -> None:
        camera = self._site_camera.camera
        if (picture.width, picture.height) != (camera.width, camera.height):
            raise InputError(
                f"{self._path}: its frames are {picture.width}x{picture.height}, but "
                f"{self._site_camera.files.get('intrinsics', 'the calibration')} is for "
                f"{camera.width}x{camera.height}. Use a calibration made at the video's size."
            )

    def _converted(self, time_s: float, picture: Any) -> Frame:
        self._check_size(picture)
        if picture.format.name not in ("yuv420p", "yuvj420p"):
            return Frame.from_bgr(time_s, picture.to_ndarray(format="bgr24"))
        rows, columns = picture.height // 2, picture.width // 2
        luma = _plane(picture.planes[0], 2 * rows, 2 * columns)
        chroma = [_plane(plane, rows, columns) for plane in picture.planes[1:]]
        if picture.format.name == "yuvj420p" or picture.color_range == _FULL_RANGE:
            luma = np.asarray(cv2.LUT(luma, _LIMITED_LUMA))
            chroma = [np.asarray(cv2.LUT(plane, _LIMITED_CHROMA)) for plane in chroma]
        return Frame(time_s, luma, *chroma)


def _plane(plane: Any, rows: int, columns: int) -> Bytes:
    """A copy without the padding, as the decoder still refers to its own."""
    padded = np.frombuffer(plane, np.uint8, rows * plane.line_size).reshape(rows, plane.line_size)
    return padded[:, :columns].copy()


def _duration_s(stream: Any) -> float:
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return float((stream.container.duration or 0) / av.time_base)


def write_video(path: Path, frames: Iterable[Frame], rate_hz: float) -> None:
    """Encode frames at a steady rate: H.264 where FFmpeg has it, or else MPEG-4."""
    remaining = iter(frames)
    first = next(remaining, None)
    if first is None:
        return
    if "libx264" in av.codecs_available:
        codec, options = "libx264", {"crf": "19", "preset": "veryfast", "g": "50"}
    else:
        codec, options = "mpeg4", {"qmin": "2", "qmax": "3"}
    with av.open(str(path.absolute()), "w") as container:
        stream: Any = container.add_stream(codec, Fraction(rate_hz).limit_denominator(1001), options=options)
        stream.height, stream.width = first.luma.shape
        stream.pix_fmt = "yuv420p"
        # The bytes would otherwise depend on the number of cores.
        stream.codec_context.thread_count = 1
        for frame in itertools.chain([first], remaining):
            planes = np.concatenate([frame.luma.ravel(), frame.chroma_u.ravel(), frame.chroma_v.ravel()])
            picture = av.VideoFrame.from_ndarray(planes.reshape(-1, stream.width), format="yuv420p")
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
