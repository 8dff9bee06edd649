"""A chunk: one run of the tracker, from any time in a site's recordings until it is stopped."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from vtrack.core.exchange import Estimates, Frame, FusedStep, Transit
from vtrack.core.parameters import DEFAULT_METHOD
from vtrack.core.producers import should_fork
from vtrack.io.detectors.session import offers_gpu
from vtrack.io.recordings import Reader
from vtrack.io.run_record import SceneWarning
from vtrack.io.watched import watched
from vtrack.methods.interface import Setup
from vtrack.pipeline import Pipeline, Taps
from vtrack.runner.chunks.excerpt import Excerpt
from vtrack.runner.chunks.start import ChunkStart
from vtrack.runner.chunks.stitcher import ChunkTracklet
from vtrack.runner.chunks.write_ahead_log import PendingTracks
from vtrack.site.calibration.apparent_sizes import ApparentSizes
from vtrack.tracking.sizing import Sizer
from vtrack.viz.thumbnails import Thumbnails

# The picture of a track that was never reported is let go after this time.
_JPEG_KEPT_S = 900.0


@dataclass(frozen=True)
class ReadLog:
    """The times of the frames that each camera delivered, and the spans that could not be read."""

    times_s: dict[str, list[float]]
    losses: list[SceneWarning]


class _Reading(NamedTuple):
    """What one camera has read since its last such note."""

    camera: str
    times_s: list[float]
    losses: list[SceneWarning] | None  # all so far, or None if they have not changed


class Chunk:
    """Tracks one chunk. Iterate over `steps` to the end, then call `pipeline.finish`.

    Blind time after `cut_s` is left to the next chunk.
    """

    def __init__(
        self,
        setup: Setup,
        readers: Sequence[Reader],
        start: ChunkStart,
        first_id: int,
        pictures: bool,
        cut_s: float = math.inf,
    ) -> None:
        self.next_id = first_id
        self.latest: FusedStep | None = None
        self.samples: dict[str, list[Frame]] = {}  # a few frames of each camera whose recording has ended
        self._start_s = -math.inf if start.time_s is None else start.time_s
        names = [camera.name for camera in setup.site.cameras]
        self._readers = dict(zip(names, watched(setup.site, readers, setup.parameters, cut_s), strict=True))
        self._excerpts = {name: Excerpt(reader, start) for name, reader in self._readers.items()}
        self._read_s: dict[str, list[float]] = {name: [] for name in names}
        self._losses = {name: self._current_losses(name) for name in names}
        self._told_losses = dict(self._losses)  # the cameras' side of the same
        self._jpegs: dict[int, tuple[bytes, float]] = {}  # and when each track was last in a step
        self._sizer = (
            Sizer(setup.site, setup.catalogue) if setup.parameters.method == DEFAULT_METHOD else None
        )
        taps = Taps(read=self._reading, view=Thumbnails(setup.site).improved if pictures else None)
        # A GPU's driver does not survive a fork.
        forking = should_fork() and not offers_gpu()
        self.pipeline = Pipeline(setup, list(self._excerpts.values()), first_id, taps, forking=forking)

    def steps(self) -> Generator[tuple[FusedStep, Estimates], None, None]:
        with closing(self.pipeline.steps()) as steps:
            try:
                for fused, estimates in steps:
                    self.latest = fused
                    self.next_id = max([self.next_id, *(track.vehicle_id + 1 for track in fused.vehicles)])
                    self._take_news()
                    if self._sizer:
                        self._sizer.watch(fused)
                    yield fused, estimates
            finally:
                self.stop()
        self._take_news()

    def stop(self) -> None:
        """End `steps` early, as if the recordings ended here."""
        self.pipeline.stop()
        for reader in self._readers.values():
            reader.stop()

    def tracklet(self, transit: Transit, cut: bool = False) -> ChunkTracklet:
        if self._sizer:
            self._sizer.measure([transit])
        jpeg, _ = self._jpegs.pop(transit.vehicle_id, (None, 0.0))
        return ChunkTracklet(transit=transit, jpeg=jpeg, cut=cut)

    def pending(self, files: list[str]) -> PendingTracks:
        """The tracks that are not yet reported, whose steps are in these files of the log."""
        assert self.latest is not None
        ids = list(self.pipeline.unsettled_s)
        jpegs = [self._jpegs[key][0] if key in self._jpegs else None for key in ids]
        return PendingTracks(time_s=self.latest.time_s, ids=ids, jpegs=jpegs, files=files)

    def take_sizes(self) -> list[ApparentSizes]:
        """Return the apparent sizes of the vehicles that have become tracklets since the last call."""
        return self._sizer.take() if self._sizer else []

    def take_read_log(self) -> ReadLog:
        """Return the frames read since the last call, and all unreadable spans."""
        times_s, self._read_s = self._read_s, {name: [] for name in self._read_s}
        return ReadLog(times_s=times_s, losses=[loss for own in self._losses.values() for loss in own])

    def _take_news(self) -> None:
        news = self.pipeline.news.take()
        self.samples |= news.samples
        for camera, times_s, losses in news.read:
            self._read_s[camera] += times_s
            self._losses[camera] = self._losses[camera] if losses is None else losses
        if news.viewed and (fused := self.latest):
            jpegs = {key: jpeg for improved in news.viewed for key, jpeg in improved.items()}
            for key in (track.vehicle_id for track in fused.vehicles):
                if key in jpegs or key in self._jpegs:
                    self._jpegs[key] = jpegs.get(key) or self._jpegs[key][0], fused.time_s
            oldest_s = fused.time_s - _JPEG_KEPT_S
            self._jpegs = {key: kept for key, kept in self._jpegs.items() if kept[1] > oldest_s}

    def _reading(self, camera: str) -> _Reading:
        """This runs in the camera's thread or process."""
        losses, told = self._current_losses(camera), self._told_losses[camera]
        self._told_losses[camera] = losses
        return _Reading(camera, self._excerpts[camera].take_read_s(), None if losses == told else losses)

    def _current_losses(self, camera: str) -> list[SceneWarning]:
        """Spans before the chunk's start are left out, as a decoder may report errors just after a seek."""
        return [
            SceneWarning(camera=camera, text=loss.text, first_s=loss.first_s, last_s=loss.last_s)
            for loss in self._readers[camera].losses
            if loss.last_s >= self._start_s
        ]
