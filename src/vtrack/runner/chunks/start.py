"""Where a chunk starts, and the warm-up that lets its tracker find the vehicles already waiting there."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vtrack.core.exchange import Transit
from vtrack.runner.chunks.stitching import stands_at_end

MAX_WARM_UP_S = 30.0

_ARRIVAL_M = 5.0
_MOVING_MPS = 0.4
_MARGIN_S = 1.0

Span = tuple[float, float]


@dataclass(frozen=True)
class ChunkStart:
    """The start of a chunk; by default, the start of the recordings.

    A waiting vehicle would become background, so the background model is initialised mostly from frames
    before `preview_before_s`. The tracker finds only moving vehicles, so the spans in `warm_up_s`, in which
    the waiting ones arrived, are replayed as if they came just before `time_s`.
    """

    time_s: float | None = None
    preview_before_s: float | None = None
    warm_up_s: tuple[Span, ...] = ()


@dataclass(frozen=True)
class ChunkSpan:
    start: ChunkStart
    cut_s: float | None  # later arrivals belong to the next chunk; None for the last


def restart_at(time_s: float, open_transits: Iterable[Transit]) -> ChunkStart:
    """Return a start whose warm-up shows the arrival of the waiting vehicles.

    The latest arrivals have priority. A vehicle that does not fit in the warm-up is found when it drives off.
    """
    waiting = [
        transit for transit in open_transits if transit.times_s[0] < time_s and _waits(transit, time_s)
    ]
    warm_up_s: list[Span] = []
    for transit in sorted(waiting, key=lambda transit: -transit.times_s[0]):
        longer_s = _merged_spans([*warm_up_s, *_arrival_s(transit, time_s)])
        if sum(last_s - first_s for first_s, last_s in longer_s) <= MAX_WARM_UP_S:
            warm_up_s = longer_s
    came_s = min((float(transit.times_s[0]) for transit in waiting), default=time_s)
    return ChunkStart(time_s=time_s, preview_before_s=came_s, warm_up_s=tuple(warm_up_s))


def _waits(transit: Transit, time_s: float) -> bool:
    """Return whether the vehicle has hardly moved since `time_s`."""
    places_m = transit.positions_m[transit.times_s >= min(time_s, transit.times_s[-1])]
    return stands_at_end(transit) and bool(np.hypot(*np.ptp(places_m, axis=0)) < _ARRIVAL_M)


def _arrival_s(transit: Transit, time_s: float) -> list[Span]:
    """Return the time spans in which the vehicle drove its last few metres before `time_s`."""
    before = transit.times_s < time_s
    times_s, places_m = transit.times_s[before], transit.positions_m[before]
    near = np.hypot(*(places_m - places_m[-1]).T) < _ARRIVAL_M
    moving_s = times_s[near & (transit.speeds_mps[before] > _MOVING_MPS)].tolist()
    return [(round(moment_s - _MARGIN_S), min(round(moment_s + _MARGIN_S), time_s)) for moment_s in moving_s]


def _merged_spans(spans_s: Sequence[Span]) -> list[Span]:
    merged: list[Span] = []
    for first_s, last_s in sorted(spans_s):
        if merged and first_s <= merged[-1][1] + _MARGIN_S:
            first_s, earlier_s = merged.pop()
            last_s = max(last_s, earlier_s)
        merged.append((first_s, last_s))
    return merged
