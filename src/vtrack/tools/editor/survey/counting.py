"""The movements of all road users at once, quickly enough to follow a gate as it is dragged.

The result is that of `counted_journeys`. The crossings are found for all tracks in one pass and are kept for
each line. Only the tracks that cross a line twice, and the corrected ones, take the slower way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from vtrack.core.arrays import Flags, Floats, Integers
from vtrack.core.exchange import Transit
from vtrack.geometry.road import crossings
from vtrack.site.files.draft import MAX_GATES
from vtrack.site.model import Gate
from vtrack.survey.corrections.counting import counted_journey
from vtrack.survey.journeys import gate_crossings
from vtrack.survey.study import NOT_VEHICLES, Study, is_doubtful

NO_GATE = -1

_BLOCK_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Tally:
    """A value for each road user. Gates are given by their index."""

    times_s: Floats  # at which it is counted
    entries: Integers  # of an unassigned one: the one gate that it crosses, if any
    exits: Integers
    passages: Integers  # (road users, gates)


class CrossingIndex:
    """The tracks of a run, end to end in one array."""

    def __init__(self, transits: Sequence[Transit]) -> None:
        self.transits = transits
        self.rows = {transit.vehicle_id: row for row, transit in enumerate(transits)}
        self._positions_m = np.concatenate([np.empty((0, 2)), *(t.positions_m for t in transits)])
        self._times_s = np.concatenate([np.empty(0), *(t.times_s for t in transits)])
        self._ends = np.cumsum([len(t.times_s) for t in transits], dtype=int)
        self.passages = lru_cache(maxsize=MAX_GATES + 8)(self._passages)

    def _passages(self, line_m: tuple[float, ...]) -> tuple[Integers, Floats, Integers]:
        """The track and the time of each net passage, and the tracks of which a crossing was undone."""
        gate = Gate("", np.reshape(line_m, (2, 2)))
        # Small blocks stay in the processor's cache.
        blocks = (
            (k, self._positions_m[k : k + _BLOCK_ROWS + 1]) for k in range(0, len(self._times_s), _BLOCK_ROWS)
        )
        steps = np.concatenate([np.empty(0), *(k + crossings(block, gate.line_m)[0] for k, block in blocks)])
        tracks = self._ends.searchsorted(steps, side="right")
        # The step from the end of one track to the start of the next is no crossing.
        is_real = steps <= self._ends[tracks] - 1
        steps, tracks = steps[is_real], tracks[is_real]
        before = steps.astype(int)
        after = np.minimum(before + 1, len(self._times_s) - 1)
        times_s = self._times_s[before] + (steps - before) * (self._times_s[after] - self._times_s[before])
        counts = np.bincount(tracks, minlength=len(self.transits))
        net = {row: gate_crossings(self.transits[row], gate) for row in np.flatnonzero(counts > 1).tolist()}
        once = counts[tracks] == 1
        return (
            np.array([*tracks[once].tolist(), *(row for row, kept in net.items() for _ in kept)], int),
            np.array([*times_s[once].tolist(), *(c.time_s for kept in net.values() for c in kept)], float),
            np.array([row for row, kept in net.items() if len(kept) < counts[row]], int),
        )


class RoadUsers:
    """Those of a corrected study, in the order of `counted_journeys`."""

    def __init__(self, index: CrossingIndex, study: Study) -> None:
        self._index, self.study = index, study
        self.transits = (*study.transits, *study.added)
        self.rows = {transit.vehicle_id: row for row, transit in enumerate(self.transits)}
        self.spans_s = np.array([(t.times_s[0], t.times_s[-1]) for t in self.transits]).reshape(-1, 2)
        self.is_motor: Flags = np.array(
            [t.body.vehicle_class not in NOT_VEHICLES for t in self.transits], bool
        )
        self.is_doubtful: Flags = np.array([is_doubtful(t) for t in self.transits], bool)
        self.is_at_end = study.is_at_end(*self.spans_s.T)
        self._indexed = np.array([self._indexed_row(transit) for transit in self.transits], int)

    def present(self, first_s: float, last_s: float) -> list[Transit]:
        rows = np.flatnonzero((self.spans_s[:, 0] <= last_s) & (self.spans_s[:, 1] >= first_s))
        return [self.transits[row] for row in rows if row < len(self.study.transits)]

    def tally(self, gates: Sequence[Gate], keeps_named: bool) -> Tally:
        """`gates` have the study's names. With `keeps_named`, the tracker's entries and exits still hold."""
        numbers, count = {gate.name: k for k, gate in enumerate(gates)}, len(self.transits)
        tally = Tally(
            self.spans_s[:, 0].copy(),
            np.full(count, NO_GATE),
            np.full(count, NO_GATE),
            np.zeros((count, len(gates)), int),
        )
        plain = np.flatnonzero(self._indexed >= 0)
        own_rows = np.full(len(self._index.transits), -1)
        own_rows[self._indexed[plain]] = plain
        lasts_s, has_undone = np.full(count, -np.inf), np.zeros(count + 1, bool)
        for number, gate in enumerate(gates):
            tracks, times_s, undone = self._index.passages(tuple(gate.line_m.ravel().tolist()))
            has_undone[own_rows[undone]] = True
            rows, times_s = own_rows[tracks][own_rows[tracks] >= 0], times_s[own_rows[tracks] >= 0]
            np.add.at(tally.passages[:, number], rows, 1)
            firsts_s, finals_s = np.full(count, np.inf), np.full(count, -np.inf)
            np.minimum.at(firsts_s, rows, times_s)
            np.maximum.at(finals_s, rows, times_s)
            is_first = firsts_s < np.where(tally.entries == NO_GATE, np.inf, tally.times_s)
            tally.entries[is_first], tally.times_s[is_first] = number, firsts_s[is_first]
            is_last = np.isfinite(finals_s) & (finals_s >= lasts_s)
            tally.exits[is_last], lasts_s[is_last] = number, finals_s[is_last]
        is_short = tally.passages.sum(axis=1) < 2
        tally.exits[is_short] = NO_GATE
        for row in plain[~(is_short & has_undone[:-1])[plain]].tolist() if keeps_named else ():
            transit = self._index.transits[self._indexed[row]]
            if transit.entry_gate in numbers and transit.exit_gate in numbers:
                tally.entries[row], tally.exits[row] = numbers[transit.entry_gate], numbers[transit.exit_gate]
        study = replace(self.study, site=replace(self.study.site, gates=tuple(gates)))
        for row in np.flatnonzero(self._indexed < 0):
            journey = counted_journey(self.transits[row], study)
            first = journey.entry_gate or (journey.crossings[0].gate if journey.crossings else "")
            tally.times_s[row] = journey.time_s
            tally.entries[row], tally.exits[row] = (
                numbers.get(name, NO_GATE) for name in (first, journey.exit_gate)
            )
            np.add.at(tally.passages[row], [numbers[crossing.gate] for crossing in journey.crossings], 1)
        return tally

    def _indexed_row(self, transit: Transit) -> int:
        """Its row in the index, or -1 if a correction has changed its path or its movement."""
        row = self._index.rows.get(transit.vehicle_id, -1)
        is_same = row >= 0 and self._index.transits[row].positions_m is transit.positions_m
        return row if is_same and transit.vehicle_id not in self.study.stated_movements else -1
