"""What a cluster's worker has done of a chunk so far, from which a killed run goes on.

A worker sends a report several times for each minute of video. It holds what is new since the last one, and
the tracker's steps, from which the tracks that are not yet reported can be finished.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Protocol

from vtrack.core.exchange import Body, FramePose, FusedStep, Transit
from vtrack.io.atomic import write_whole
from vtrack.io.run_record import FrameNote, SceneWarning
from vtrack.methods.interface import Setup
from vtrack.runner.chunks.chunk import Chunk, ReadLog
from vtrack.runner.chunks.serialisation import pack, unpack
from vtrack.runner.chunks.stitcher import LEAD_IN_S, ChunkTracklet
from vtrack.runner.chunks.write_ahead_log import CHECKPOINT_EVERY_S, PendingTracks, recovered_tracklets
from vtrack.site.calibration.apparent_sizes import ApparentSizes


@dataclass(frozen=True)
class ChunkResult:
    """What a worker returns for one chunk, or for a part of it. Vehicle ids start at 1 in every chunk."""

    tracklets: list[ChunkTracklet]
    next_id: int
    stopped_s: float | None  # None if it met no frame
    notes: list[FrameNote]
    read_log: ReadLog
    sizes: list[ApparentSizes] = field(default_factory=list)
    pending: PendingTracks | None = None  # of a part

    @staticmethod
    def read(path: Path) -> ChunkResult:
        classes = (ChunkResult, ChunkTracklet, Transit, Body, FrameNote, FramePose, ReadLog, SceneWarning)
        result: ChunkResult = unpack(path, (*classes, ApparentSizes, PendingTracks))
        return result

    @staticmethod
    def joined(parts: Sequence[ChunkResult]) -> ChunkResult:
        last = parts[-1]
        times_s = {
            name: [time_s for part in parts for time_s in part.read_log.times_s[name]]
            for name in last.read_log.times_s
        }
        return replace(
            last,
            tracklets=[tracklet for part in parts for tracklet in part.tracklets],
            notes=[note for part in parts for note in part.notes],
            read_log=replace(last.read_log, times_s=times_s),
            sizes=[sizes for part in parts for sizes in part.sizes],
        )


class Report(NamedTuple):
    number: int  # from 0 in each attempt at a chunk
    first_needed: int  # the steps of earlier reports are no longer needed
    part: bytes  # a serialised ChunkResult
    steps: bytes


class Outbox(Protocol):
    def has_room(self) -> bool: ...

    def put(self, report: Report) -> bool:
        """Return whether it was taken."""


class ProgressSender:
    """Gathers a chunk's result on the worker. What the outbox has no room for goes with a later report."""

    def __init__(self, chunk: Chunk, outbox: Outbox) -> None:
        self._chunk, self._outbox = chunk, outbox
        self._tracklets: list[ChunkTracklet] = []
        self._notes: list[FrameNote] = []
        self._parts: list[ChunkResult] = []
        self._sent_parts = 0
        self._steps: list[FusedStep] = []
        self._ends_s: list[float] = []  # of the reports
        self._due_s: float | None = None

    def add(self, fused: FusedStep, tracklets: list[ChunkTracklet]) -> None:
        self._tracklets += tracklets
        self._notes += map(FrameNote.of, fused.blobs)
        self._steps.append(fused)
        if self._due_s is None or fused.time_s >= self._due_s:
            if self._due_s is not None:
                self._send(fused.time_s)
            self._due_s = fused.time_s + CHECKPOINT_EVERY_S

    def result(self, last_tracklets: list[ChunkTracklet]) -> ChunkResult:
        self._tracklets += last_tracklets
        self._end_part()
        return ChunkResult.joined(self._parts)

    def _send(self, now_s: float) -> None:
        from_s = min([now_s, *self._chunk.pipeline.unsettled_s.values()]) - LEAD_IN_S
        self._steps = [step for step in self._steps if step.time_s >= from_s]
        if not self._outbox.has_room():
            return
        self._end_part()
        part = replace(ChunkResult.joined(self._parts[self._sent_parts :]), pending=self._chunk.pending([]))
        first_needed = sum(end_s < from_s for end_s in self._ends_s)
        if self._outbox.put(Report(len(self._ends_s), first_needed, pack(part), pack(self._steps))):
            self._ends_s.append(now_s)
            self._sent_parts, self._steps = len(self._parts), []

    def _end_part(self) -> None:
        chunk = self._chunk
        part = ChunkResult(
            tracklets=self._tracklets,
            next_id=chunk.next_id,
            stopped_s=chunk.latest.time_s if chunk.latest else None,
            notes=self._notes,
            read_log=chunk.take_read_log(),
            sizes=chunk.take_sizes(),
        )
        self._parts.append(part)
        self._tracklets, self._notes = [], []


class StoredProgress:
    """The reports of one chunk, in files beside the `path` of its result. It is an Outbox too."""

    def __init__(self, path: Path) -> None:
        self._folder, self._stem = path.parent, path.stem

    def has_room(self) -> bool:
        return True

    def put(self, report: Report) -> bool:
        if not report.number:
            self.remove()
        write_whole(self._path("steps", report.number), report.steps)
        write_whole(self._path("part", report.number), report.part)
        for path in self._paths("steps"):
            if path < self._path("steps", report.first_needed):
                path.unlink()
        return True

    def recovered(self, setup: Setup) -> ChunkResult | None:
        """The result as if the chunk had ended at the last report."""
        paths = self._paths("part")
        if not paths or paths[-1] != self._path("part", len(paths) - 1):
            return None
        result = ChunkResult.joined([ChunkResult.read(path) for path in paths])
        assert result.pending is not None
        files = [path.name for path in self._paths("steps") if path < self._path("steps", len(paths))]
        last = recovered_tracklets(self._folder, replace(result.pending, files=files), setup)
        return replace(result, tracklets=[*result.tracklets, *last], pending=None)

    def remove(self) -> None:
        """The first part goes first, and without it the rest counts for nothing."""
        for path in (*self._paths("part"), *self._paths("steps")):
            path.unlink()

    def _path(self, kind: str, number: int) -> Path:
        return self._folder / f"{self._stem}_{kind}_{number:05d}.npz"

    def _paths(self, kind: str) -> list[Path]:
        return sorted(self._folder.glob(f"{self._stem}_{kind}_*.npz"))
