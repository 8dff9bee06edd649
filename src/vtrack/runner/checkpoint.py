"""The checkpoint in a result's `resume` folder, from which a run continues after it has been killed."""

from __future__ import annotations

import os
import zlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vtrack.core.errors import InputError
from vtrack.core.exchange import Body, Transit
from vtrack.io.atomic import DRAFT_SUFFIX, write_whole
from vtrack.io.pose_table import POSES
from vtrack.io.result_writer import OUTAGES, PARKED_VEHICLES, PICTURES, TRAJECTORIES, VEHICLES, picture_path
from vtrack.io.run_record import SceneWarning
from vtrack.runner.chunks.serialisation import pack, unpack
from vtrack.runner.chunks.start import ChunkSpan, ChunkStart, restart_at
from vtrack.runner.chunks.stitcher import ChunkTracklet, Stitcher
from vtrack.runner.chunks.write_ahead_log import PendingTracks
from vtrack.runner.traffic_check import TrafficCheck
from vtrack.site.calibration.apparent_sizes import ApparentSizes

RESUME_FOLDER = "resume"
STEPS, CHUNKS = "steps_*.npz", "stretch_*.npz"

_NAME = "checkpoint.npz"
_CHECKED_BYTES = 4096
_OPTIONAL_TABLES = (PARKED_VEHICLES, POSES)


@dataclass(eq=False)
class Checkpoint:
    setting: dict[str, Any]  # as in run.json
    pictures: bool
    tracked: bool = False  # only the plan, the overlays and the report are left
    tables: dict[str, list[int]] = field(default_factory=dict)  # each one's size, and its end's checksum
    record: dict[str, Any] = field(default_factory=dict)
    losses: list[SceneWarning] = field(default_factory=list)
    read_until_s: dict[str, float] = field(default_factory=dict)  # by camera
    noted_until_s: dict[str, float] = field(default_factory=dict)
    restart_s: float | None = None  # where the next tracker begins
    next_id: int = 1
    stitcher: Stitcher = field(default_factory=Stitcher)
    pending: PendingTracks | None = None
    stretch_s: float | None = None  # the chunk length, if the run is on a cluster
    chunks: list[ChunkSpan] = field(default_factory=list)  # those that are not yet in the result
    traffic: TrafficCheck = field(default_factory=TrafficCheck)

    @staticmethod
    def exists(folder: Path) -> bool:
        return (folder / RESUME_FOLDER / _NAME).exists()

    @staticmethod
    def read(folder: Path) -> Checkpoint:
        classes = (Checkpoint, SceneWarning, Stitcher, ChunkTracklet, Transit, Body, PendingTracks)
        checkpoint: Checkpoint = unpack(
            folder / RESUME_FOLDER / _NAME, (*classes, TrafficCheck, ApparentSizes, ChunkSpan, ChunkStart)
        )
        return checkpoint

    def write(self, folder: Path) -> None:
        write_whole(folder / RESUME_FOLDER / _NAME, pack(self))

    @property
    def start(self) -> ChunkStart:
        """Where the next tracker starts, and its warm-up."""
        if self.restart_s is None:
            return ChunkStart()
        return restart_at(self.restart_s, (tracklet.transit for tracklet in self.stitcher.cut_tracklets))

    def mark_tables(self, folder: Path) -> None:
        """Flush the result tables to disk, and record the size and checksum of each."""
        for name in (
            TRAJECTORIES,
            VEHICLES,
            *(name for name in _OPTIONAL_TABLES if (folder / name).exists()),
        ):
            with (folder / name).open("ab") as file:
                os.fsync(file.fileno())
                self.tables[name] = [file.tell(), _checksum(folder / name, file.tell())]

    def roll_back(self, folder: Path) -> None:
        """Remove from the result what was written after this checkpoint, whole or not."""
        for name, (size, checksum) in self.tables.items():
            if not (folder / name).is_file() or _checksum(folder / name, size) != checksum:
                raise InputError(
                    f"{folder / name}: was changed after the run stopped. Start again with --overwrite."
                )
        for name, (size, _) in self.tables.items():
            os.truncate(folder / name, size)
        for name in set(_OPTIONAL_TABLES) - self.tables.keys():
            (folder / name).unlink(missing_ok=True)
        with (folder / VEHICLES).open("rb") as rows:
            ids = [row.partition(b",")[0] for row in rows]
        kept = {picture_path(folder, int(key)) for key in ids if key.isdigit()}
        for path in set((folder / PICTURES).glob("vehicle_*.jpg")) - kept:
            path.unlink()
        (folder / OUTAGES).unlink(missing_ok=True)


def remove_state(folder: Path, patterns: Collection[str] = (_NAME, STEPS, CHUNKS)) -> None:
    """Delete the working files. The checkpoint goes first, so that it never names a missing file."""
    for pattern in (*patterns, f"*{DRAFT_SUFFIX}"):
        for path in (folder / RESUME_FOLDER).glob(pattern):
            path.unlink()
    with suppress(OSError):  # It is not there, or not empty.
        (folder / RESUME_FOLDER).rmdir()


def _checksum(path: Path, size: int) -> int:
    with path.open("rb") as file:
        start = file.seek(max(size - _CHECKED_BYTES, 0))
        return zlib.crc32(file.read(size - start))
