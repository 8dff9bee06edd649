"""Tracking with one camera of a site at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import takewhile

from vtrack.exchange import Frame, Transit
from vtrack.methods.interface import Setup
from vtrack.pipeline import Pipeline, Recording
from vtrack.site.model import SiteCamera


class Excerpt:
    """The part of a recording between two survey times."""

    def __init__(self, recording: Recording, first_s: float, last_s: float) -> None:
        self._recording = recording
        self.first_s, self.last_s = max(first_s, recording.first_s), min(last_s, recording.last_s)
        self._end_s = last_s

    def frames(self, wanted: Callable[[float], bool] | None = None) -> Iterator[Frame]:
        def is_wanted(time_s: float) -> bool:
            return time_s >= self.first_s and (time_s > self._end_s or wanted is None or wanted(time_s))

        return takewhile(lambda frame: frame.time_s <= self._end_s, self._recording.frames(is_wanted))

    def frames_near(self, times_s: Iterable[float]) -> Iterator[Frame]:
        return self._recording.frames_near(times_s)


def track_alone(
    setup: Setup, camera: SiteCamera, recording: Recording, advance: Callable[[float], None]
) -> list[Transit]:
    """`advance` is told each share of the work that is done."""
    pipeline = Pipeline(replace(setup, site=replace(setup.site, cameras=(camera,))), [recording])
    transits: list[Transit] = []
    done_s = recording.first_s
    for fused, estimates in pipeline.steps():
        transits += estimates.transits
        advance((fused.time_s - done_s) / (recording.last_s - recording.first_s))
        done_s = fused.time_s
    return [*transits, *pipeline.finish()]
