"""The parts of a recording: one video file, or a run of stills. Times count from the part's first frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.core.exchange import Frame
from vtrack.io.decoded import to_frame
from vtrack.io.hardware_decoding import hardware_decoder
from vtrack.io.skipping import Coded, FrameSkipper, Savings
from vtrack.io.timeline.model import FileEvidence, Loss
from vtrack.io.timeline.stamps import MIN_PAUSE_S
from vtrack.io.video_index import frame_times_s, packets, read_index
from vtrack.site.files.footage import opened_video
from vtrack.site.files.pictures import read_picture

_GIVE_TIMES = "If that is wrong, give 'timestamps', or cut the file there and give each part its 'start'"
_MAX_TOLD_RESTARTS = 10


class LazyFrame(NamedTuple):
    """A picture that is converted to a Frame only if `convert` is called."""

    time_s: float
    convert: Callable[[float], Frame | None]


class VideoFile:
    """`rate_hz` replaces the file's own rate. `is_timed` says that a timestamps file replaces its times."""

    def __init__(self, path: Path, rate_hz: float | None, is_timed: bool = False) -> None:
        self.path, self._is_timed = path, is_timed
        self._index = index = read_index(path)
        self.size, self.rate_hz = index.size, rate_hz or index.rate_hz
        self._time_scale = index.rate_hz / self.rate_hz
        self.duration_s = index.length_s * self._time_scale
        self.is_cut_off = index.stated_s > index.length_s
        self.findings = [] if is_timed else list(self._findings(is_rate_given=rate_hz is not None))

    @property
    def evidence(self) -> FileEvidence:
        index, scale = self._index, self._time_scale
        restarts = index.mended is not None and bool(index.mended.restarts_s)
        return FileEvidence(
            path=self.path,
            length_s=self.duration_s,
            stated_s=index.stated_s * scale,
            lead_s=index.lead_s * scale,
            step_s=1 / self.rate_hz,
            created_s=index.created_s,
            first_stamp_s=None if index.origin is None or restarts else index.origin * index.tick_s * scale,
        )

    def frame_times_s(self) -> Floats:
        """Return the time of every frame. This reads the whole file, but does not decode it."""
        return frame_times_s(self.path, self._index) * self._time_scale

    def lazy_frames(
        self, from_s: float, savings: Savings, report_loss: Callable[[Loss], None]
    ) -> Iterator[LazyFrame]:
        """Yield the frames from about `from_s` on."""
        step_s, index = 1 / self.rate_hz, self._index
        time_s, is_first = -step_s, True
        with opened_video(self.path, hwaccel=hardware_decoder()) as stream:
            decoder = stream.codec_context
            skipper = FrameSkipper(decoder, savings, index.by_decoding_time)
            needed = self._packets_from(stream, from_s)
            if index.origin is not None:
                needed = skipper.needed(Coded(self._stamp_s(packet), packet) for packet in needed)
            # The last packet is None, to flush the decoder.
            for packet in chain(needed, [None]):
                try:
                    pictures = decoder.decode(packet)
                except av.FFmpegError:
                    pictures = None
                if pictures is None or any(picture.is_corrupt for picture in pictures):
                    report_loss(Loss(self.path, max(time_s, 0), max(time_s, 0) + step_s, 1, "is damaged"))
                for picture in pictures or ():
                    earlier_s, stamp_s = time_s, self._stamp_s(picture)
                    # A missing or backward stamp is replaced by the previous time plus one frame.
                    time_s = stamp_s if stamp_s > time_s else time_s + step_s
                    if not is_first and not self._is_timed:
                        self._check_step(earlier_s, stamp_s, report_loss)
                    is_first = False
                    for skipped_s in skipper.skipped_s(time_s):
                        yield LazyFrame(skipped_s, lambda _: None)
                    yield LazyFrame(
                        time_s, partial(to_frame, picture=picture, quarter_turns=index.quarter_turns)
                    )

    def _packets_from(self, stream: Any, from_s: float) -> Iterator[Any]:
        """Yield the packets from a key frame near `from_s`, with mended stamps."""
        index, own_s = self._index, from_s / self._time_scale
        if index.mended is None or index.is_key is None:
            if own_s > 0:
                stream.container.seek((index.origin or 0) + int(own_s / index.tick_s), stream=stream)
            yield from packets(stream)
            return
        times_s = index.mended.times_s
        if index.origin is None:
            times_s = np.arange(len(times_s)) / index.rate_hz
        first = int(np.flatnonzero(index.is_key & (times_s <= own_s)).max(initial=0))
        for packet, time_s in zip(islice(packets(stream), first, None), times_s[first:], strict=False):
            if index.origin is None:
                packet.pts = packet.dts = round(time_s * index.rate_hz)
            else:
                stamp = None if math.isnan(time_s) else index.origin + round(time_s / index.tick_s)
                packet.pts = packet.dts = stamp
            yield packet

    def _stamp_s(self, item: Any) -> float:
        """Return the time of a packet or a picture, or NaN if it has no stamp."""
        if self._index.origin is not None:
            return self._index.stamp_s(item) * self._time_scale
        # Counted packets are in the order of decoding, in which only key frames are at their place.
        return item.pts / self.rate_hz if item.key_frame and item.pts is not None else math.nan

    def _check_step(self, earlier_s: float, stamp_s: float, report_loss: Callable[[Loss], None]) -> None:
        limit_s = max(MIN_PAUSE_S, 5 / self.rate_hz)
        if stamp_s - earlier_s > limit_s:
            cause = f"has stamps that jump ahead, which is taken as a pause. {_GIVE_TIMES}"
            report_loss(Loss(self.path, earlier_s, stamp_s, 0, cause))
        elif earlier_s - stamp_s > limit_s:
            cause = f"has stamps that go back, so its frames are taken to follow on. {_GIVE_TIMES}"
            report_loss(Loss(self.path, earlier_s, earlier_s + 1 / self.rate_hz, 0, cause))

    def _findings(self, is_rate_given: bool) -> Iterator[Loss]:
        index = self._index
        if index.rate_doubt and not is_rate_given:
            yield Loss(self.path, 0.0, self.duration_s, 0, f"{index.rate_doubt}. Give the camera its 'rate'")
        for restart_s in index.mended.restarts_s[:_MAX_TOLD_RESTARTS] if index.mended else ():
            cause = f"has stamps that start anew, and its frames are taken to follow on. {_GIVE_TIMES}"
            yield Loss(self.path, restart_s * self._time_scale, restart_s * self._time_scale, 0, cause)


class Stills:
    def __init__(self, paths: Sequence[Path], times_s: Floats, rate_hz: float) -> None:
        self.path, self.rate_hz = paths[0].parent, rate_hz
        self.duration_s = float(times_s[-1]) + 1 / rate_hz
        self.is_cut_off = False
        self.findings: list[Loss] = []
        self._paths, self._times_s = paths, times_s
        height, width = read_picture(paths[0]).shape[:2]
        self.size = width, height

    def frame_times_s(self) -> Floats:
        return self._times_s

    def lazy_frames(
        self, from_s: float, savings: Savings, report_loss: Callable[[Loss], None]
    ) -> Iterator[LazyFrame]:
        for index in range(max(int(self._times_s.searchsorted(from_s, "right")) - 1, 0), len(self._paths)):
            yield LazyFrame(float(self._times_s[index]), partial(self._converted, index, report_loss))

    def _converted(self, index: int, report_loss: Callable[[Loss], None], time_s: float) -> Frame | None:
        try:
            return Frame.from_bgr(time_s, read_picture(self._paths[index]))
        except InputError:
            first_s = float(self._times_s[index])
            report_loss(Loss(self._paths[index], first_s, first_s + 1 / self.rate_hz, 1, "is damaged"))
            return None
