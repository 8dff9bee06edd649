"""A write-ahead log of the tracker's steps, from which unreported vehicles are finished after a crash.

A waiting vehicle delays the reports of all that pass it, and tracking those again would take minutes.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from vtrack.core.exchange import SPEED, Blobs, FusedStep, Hypotheses, Transit
from vtrack.io.atomic import write_whole
from vtrack.methods import method_named
from vtrack.methods.interface import Setup
from vtrack.runner.chunks.serialisation import pack, unpack
from vtrack.runner.chunks.stitcher import LEAD_IN_S, ChunkTracklet, is_cut
from vtrack.tracking.smoothing.linking import MAX_HOLD_S

# After a crash, this interval, the lead-in and the warm-up are tracked again: a minute at most.
CHECKPOINT_EVERY_S = 14.0

# No reporter holds an ended track for this long, so older steps matter only to the vehicles that wait.
_UNTHINNED_S = MAX_HOLD_S + 20.0
_STANDING_MPS = 0.3
_STANDING_STEP_S = 1.0
_CLASSES = (FusedStep, Blobs, Hypotheses)


@dataclass(frozen=True)
class PendingTracks:
    """The tracks not yet reported at `time_s`, their thumbnails, and the log files that hold their steps."""

    time_s: float
    ids: list[int]
    jpegs: list[bytes | None]
    files: list[str]


class WriteAheadLog:
    """Call `add` with every step.

    After `save`, store the file names that it returns, and only then `prune`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._steps: list[FusedStep] = []
        self._ends_s: dict[str, float] = {}  # by file name
        self._thinned_s = -math.inf

    def add(self, step: FusedStep) -> None:
        self._steps.append(step)

    def save(self, began_s: Mapping[int, float], now_s: float) -> list[str]:
        """Write the new steps, and return the names of the files that are still needed.

        `began_s` maps the id of each pending track to its start time.
        """
        from_s = min([now_s, *began_s.values()]) - LEAD_IN_S
        if steps := [step for step in self._steps if step.time_s >= from_s]:
            name = f"steps_{now_s:.3f}.npz"
            write_whole(self._folder / name, pack(steps))
            self._ends_s[name] = now_s
        self._steps = []
        return [name for name, end_s in self._ends_s.items() if end_s >= from_s]

    def prune(self, files: list[str], began_s: Mapping[int, float], now_s: float) -> None:
        """Delete the log files that are not in `files`, and thin out the old ones that are."""
        for name, end_s in list(self._ends_s.items()):
            path = self._folder / name
            if name not in files:
                path.unlink()
                del self._ends_s[name]
            elif self._thinned_s < end_s < now_s - _UNTHINNED_S:
                write_whole(path, pack(list(_thinned(unpack(path, _CLASSES), began_s))))
                self._thinned_s = end_s


def recovered_tracklets(folder: Path, pending: PendingTracks, setup: Setup) -> list[ChunkTracklet]:
    """Replay the log, and return the pending tracks as if the recordings had ended there."""
    reporter, jpegs = (
        method_named(setup.parameters.method).reporter(setup),
        dict(zip(pending.ids, pending.jpegs, strict=True)),
    )
    transits: list[Transit] = []
    present: set[int] = set()
    for name in pending.files if jpegs else ():
        for step in unpack(folder / name, _CLASSES):
            transits += reporter.step(step).transits
            present = {track.vehicle_id for track in step.vehicles}
    return [
        ChunkTracklet(
            transit=transit, jpeg=jpegs[transit.vehicle_id], cut=is_cut(transit, present, pending.time_s)
        )
        for transit in (*transits, *reporter.finish())
        if transit.vehicle_id in jpegs
    ]


def _thinned(steps: list[FusedStep], began_s: Mapping[int, float]) -> Iterator[FusedStep]:
    """Keep only the tracks in `began_s`, and only one step a second while all of them stand still."""
    kept_s = -math.inf
    for step in steps:
        tracks = tuple(track for track in step.vehicles if track.vehicle_id in began_s)
        arriving = any(abs(start_s - step.time_s) < LEAD_IN_S for start_s in began_s.values())
        moving = any(abs(track.states[0, SPEED]) > _STANDING_MPS for track in tracks)
        if arriving or moving or step.time_s - kept_s >= _STANDING_STEP_S:
            kept_s = step.time_s
            yield replace(step, vehicles=tracks)
