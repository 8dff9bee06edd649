"""A part of a recording, presented to the tracker as if it were a whole recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from vtrack.core.exchange import Frame
from vtrack.io.recordings import Reader
from vtrack.io.watched import WatchedRecording
from vtrack.runner.chunks.start import ChunkStart, Span

_INSTANT_S = 1e-6
_EARLIER_SHARE = 2 / 3

_Wanted = Callable[[float], bool]


class Excerpt:
    """The frames from `start` to the survey time `last_s`, preceded by the start's warm-up frames."""

    def __init__(
        self, reader: Reader | WatchedRecording, start: ChunkStart, last_s: float = math.inf
    ) -> None:
        self._reader, self._start, self._end_s = reader, start, last_s
        self._start_s = -math.inf if start.time_s is None else start.time_s
        self.first_s, self.last_s = max(self._start_s, reader.first_s), min(last_s, reader.last_s)
        self._read_s: list[float] = []

    def frames(self, wanted: _Wanted | None = None) -> Iterator[Frame]:
        wanted = wanted or (lambda _: True)
        shown_s = self._start_s - sum(last_s - first_s for first_s, last_s in self._start.warm_up_s)
        for first_s, last_s in self._start.warm_up_s:
            yield from self._warm_up_frames((first_s, last_s), shown_s - first_s, wanted)
            shown_s += last_s - first_s
        yield from self._excerpt_frames(wanted)

    def frames_near(self, times_s: Iterable[float]) -> Iterator[Frame]:
        """Return sample frames for initialising the background model."""
        wanted_s, before_s = list(times_s), self._start.preview_before_s
        if before_s is not None and before_s > self._reader.first_s:
            count, span_s = round(_EARLIER_SHARE * len(wanted_s)), _EARLIER_SHARE * np.ptp(wanted_s)
            earlier_s = np.linspace(max(before_s - span_s, self._reader.first_s), before_s, count, False)
            wanted_s = [*earlier_s.tolist(), *wanted_s[: len(wanted_s) - count]]
        return self._reader.frames_near(wanted_s)

    def take_read_s(self) -> list[float]:
        """The times of the frames that were read since the last call."""
        read_s, self._read_s = self._read_s, []
        return read_s

    def _warm_up_frames(self, span_s: Span, shift_s: float, wanted: _Wanted) -> Iterator[Frame]:
        def is_wanted(time_s: float) -> bool:
            return time_s >= span_s[0] and (time_s >= span_s[1] or wanted(time_s + shift_s))

        for frame in takewhile(
            lambda frame: frame.time_s < span_s[1], self._reader.frames(is_wanted, span_s[0])
        ):
            yield replace(frame, time_s=frame.time_s + shift_s)

    def _excerpt_frames(self, wanted: _Wanted) -> Iterator[Frame]:
        reader, counted, latest_s = self._reader, 0, self.first_s

        def is_wanted(time_s: float) -> bool:
            nonlocal counted, latest_s
            # A bag's messages that have no time of their own count with the next frame.
            count, counted, latest_s = reader.frames_read - counted, reader.frames_read, time_s
            if time_s < self._start_s:
                return False
            self._read_s.extend([time_s] * count)
            return time_s > self._end_s or wanted(time_s)

        for frame in reader.frames(is_wanted, self._start_s):
            if frame.time_s > self._end_s:
                return
            yield frame
        self._read_s.extend([latest_s + _INSTANT_S] * (reader.frames_read - counted))
