"""The three stages in a chain. Each camera and the tracker run ahead, and the caller's thread smooths."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np

from vtrack.core.exchange import SHADE, VEHICLE, Blobs, Estimates, Frame, FusedStep, Transit
from vtrack.core.memory import release_freed_memory
from vtrack.core.producers import ProcessProducer, Producer, ThreadProducer
from vtrack.core.scheduling import give_way
from vtrack.methods import method_named
from vtrack.methods.interface import Setup
from vtrack.site.model import SiteCamera
from vtrack.tracking.synchroniser import Synchroniser

SAMPLE_COUNT = 11  # frames of a recording, for the pictures of its empty road

# In steps. The smoother works in bursts, through which the other stages must have room to go on.
_CAMERA_AHEAD, _TRACKER_AHEAD = 32, 128
_CAMERA_NICENESS = 5
_STILL_STEP_S = 0.4


class Recording(Protocol):
    """One camera's frames, from `first_s` to about `last_s`."""

    first_s: float
    last_s: float

    def frames(self, wanted: Callable[[float], bool] | None = None) -> Iterator[Frame]: ...

    def frames_near(self, times_s: Iterable[float]) -> Iterator[Frame]: ...


@dataclass(frozen=True)
class Taps:
    """What a caller has done beside the stages, in their threads or processes. It gets the results as news.

    `read` is called with a camera's name a few times a second, and when its recording has ended. `view` is
    called as often, with a step and the frame, or None, behind each entry of its blobs.
    """

    read: Callable[[str], Any] | None = None
    view: Callable[[FusedStep, Sequence[Frame | None]], Any] | None = None


@dataclass
class News:
    """What the taps gave, in order, and the sample frames of the recordings that have ended."""

    read: list[Any] = field(default_factory=list)
    viewed: list[Any] = field(default_factory=list)
    samples: dict[str, list[Frame]] = field(default_factory=dict)

    def extend(self, later: News) -> None:
        self.read += later.read
        self.viewed += later.viewed
        self.samples |= later.samples

    def take(self) -> News:
        taken = News(self.read, self.viewed, self.samples)
        self.read, self.viewed, self.samples = [], [], {}
        return taken


class _Observation(NamedTuple):
    """A camera's last one has no blobs."""

    blobs: Blobs | None
    still: Frame | None = None
    news: News | None = None


class Pipeline:
    """Tracks one recording for each camera of a site. Iterate over `steps` once, then call `finish`.

    With `forking`, the stages run in processes, and what they do to the recordings is known only from `news`.
    The steps and the news are the same either way.
    """

    def __init__(
        self,
        setup: Setup,
        recordings: Sequence[Recording],
        first_id: int = 1,
        taps: Taps | None = None,
        *,
        forking: bool = False,
    ) -> None:
        self.news = News()  # up to the latest step
        self._setup, self._first_id, self._taps = setup, first_id, taps or Taps()
        self._recordings = dict(zip(setup.site.cameras, recordings, strict=True))
        self._method = method_named(setup.parameters.method)
        self._reporter = self._method.reporter(setup)
        self._producer = ProcessProducer if forking else ThreadProducer
        self._producers: list[Producer[Any]] = []
        self._is_stopped = False

    @property
    def unsettled_s(self) -> dict[int, float]:
        """The start time of each track, by id, that may still become part of a reported transit."""
        return self._reporter.unsettled_s

    def start(self) -> None:
        """Set the cameras and the tracker going, unless that is done. `steps` does so too."""
        if self._producers:
            return
        release_freed_memory()
        cameras = {}
        for camera in self._recordings:
            cameras[camera.name] = self._producer(partial(self._observations, camera), _CAMERA_AHEAD)
            self._producers.append(cameras[camera.name])
        self._producers.append(self._producer(partial(self._fused_steps, cameras), _TRACKER_AHEAD))

    def steps(self) -> Generator[tuple[FusedStep, Estimates], None, None]:
        try:
            self.start()
            for fused, news in () if self._is_stopped else self._producers[-1]:
                self.news.extend(news)
                if fused:
                    yield fused, self._reporter.step(fused)
        finally:
            self.close()

    def stop(self) -> None:
        """End `steps` early, as if the recordings ended here."""
        self._is_stopped = True
        # The tracker goes first, or it would take the cameras' end for that of the recordings.
        for producer in reversed(self._producers):
            producer.stop()

    def close(self) -> None:
        self.stop()
        for producer in self._producers:
            producer.join()

    def finish(self) -> tuple[Transit, ...]:
        """Return the transits that `steps` has not yielded yet."""
        return self._reporter.finish()

    def _observations(self, camera: SiteCamera) -> Iterator[_Observation]:
        recording, observer = self._recordings[camera], self._method.observer(self._setup, camera)
        if preview_times_s := observer.preview_times_s(recording.first_s, recording.last_s):
            observer.preview(self._until_stopped(recording.frames_near(preview_times_s)))
            release_freed_memory()
        # The tracker cannot be spread over cores, so it must never wait for one.
        give_way(_CAMERA_NICENESS)
        sample_times_s = list(np.linspace(recording.last_s, recording.first_s, SAMPLE_COUNT))
        samples, next_still_s = [], -math.inf
        for frame in self._until_stopped(recording.frames(observer.wants)):
            if sample_times_s and frame.time_s >= sample_times_s[-1]:
                sample_times_s.pop()
                samples.append(frame)
            if (blobs := observer.process(frame)) is None:
                continue
            if frame.time_s < next_still_s:
                yield _Observation(blobs)
            else:
                next_still_s = frame.time_s + _STILL_STEP_S
                is_viewed = self._taps.view and not _is_empty(blobs)
                yield _Observation(blobs, frame if is_viewed else None, News(self._read(camera)))
        yield _Observation(None, None, News(self._read(camera), samples={camera.name: samples}))

    def _read(self, camera: SiteCamera) -> list[Any]:
        return [self._taps.read(camera.name)] if self._taps.read else []

    def _until_stopped(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        return takewhile(lambda _: not self._is_stopped, frames)

    def _fused_steps(
        self, cameras: Mapping[str, Iterable[_Observation]]
    ) -> Iterator[tuple[FusedStep | None, News]]:
        """The last item has no step."""
        tracker, news = self._method.tracker(self._setup, self._first_id), News()
        stills: dict[tuple[str, float], Frame] = {}

        def blobs_of(observations: Iterable[_Observation]) -> Iterator[Blobs]:
            for blobs, still, told in observations:
                if told:
                    news.extend(told)
                if blobs:
                    if still:
                        stills[blobs.camera, blobs.time_s] = still
                    yield blobs

        streams = {name: blobs_of(observations) for name, observations in cameras.items()}
        for group in _groups(streams, Synchroniser(cameras, self._setup.parameters)):
            fused = tracker.step(group)
            frames = {blobs.camera: stills.pop((blobs.camera, blobs.time_s), None) for blobs in group}
            if self._taps.view and any(frames.values()):
                news.viewed.append(self._taps.view(fused, [frames[blobs.camera] for blobs in fused.blobs]))
            yield fused, news.take()
        yield None, news


def _is_empty(blobs: Blobs) -> bool:
    """Whether the camera has looked for foreground, and has nothing to show."""
    has_foreground = ((blobs.run_kinds == VEHICLE) | (blobs.run_kinds == SHADE)).any()
    return bool(len(blobs.run_kinds)) and not (has_foreground or len(blobs.detections))


def _groups(
    streams: Mapping[str, Iterator[Blobs]], synchroniser: Synchroniser
) -> Iterator[tuple[Blobs, ...]]:
    """Blobs are taken in order of time, so nothing depends on which camera is ahead."""
    heads: dict[str, Blobs] = {}
    due = list(streams)
    while due:
        for name in due:
            if (blobs := next(streams[name], None)) is None:
                yield from synchroniser.close(name)
            else:
                heads[name] = blobs
        due = sorted(heads, key=lambda name: (heads[name].time_s, name))[:1]
        for name in due:
            yield from synchroniser.add(heads.pop(name))
    yield from synchroniser.flush()


def track(setup: Setup, recordings: Sequence[Recording]) -> list[Transit]:
    """Track short recordings, and return all their transits in order of id."""
    pipeline = Pipeline(setup, recordings)
    transits = [transit for _, estimates in pipeline.steps() for transit in estimates.transits]
    return sorted([*transits, *pipeline.finish()], key=lambda transit: transit.vehicle_id)
