"""The task of a cluster worker: it opens the site from its paths, and tracks one chunk."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2

from vtrack.core.errors import InputError
from vtrack.core.kernels.ahead import announce_compiling
from vtrack.core.parameters import Parameters
from vtrack.geometry.ground import FLAT, Ground
from vtrack.io.detectors.choice import local_copy
from vtrack.io.recordings import open_recordings
from vtrack.io.run_record import setting_of
from vtrack.io.setup import load_setup
from vtrack.methods.interface import Setup
from vtrack.runner.changes import changes
from vtrack.runner.chunks.chunk import Chunk
from vtrack.runner.chunks.overlap import ChunkOverlap
from vtrack.runner.chunks.progress import Outbox, ProgressSender
from vtrack.runner.chunks.serialisation import pack
from vtrack.runner.chunks.start import ChunkStart
from vtrack.runner.chunks.stitcher import is_cut
from vtrack.site.files.loader import load_site
from vtrack.site.files.sources import Sources


@dataclass(frozen=True)
class Task:
    """One chunk to track. All paths are absolute."""

    site: Path
    bag: Path | None
    parameters: Parameters
    pictures: bool
    inputs: dict[str, Any]  # the keys of run.json by which the worker knows that it sees the same files
    start: ChunkStart
    cut_s: float | None  # later arrivals belong to the next chunk; None for the last
    ground: Ground = FLAT  # which the run may have estimated


def run_task(task: Task, outbox: Outbox) -> bytes:
    """Track the chunk, report on the way, and return its serialised ChunkResult."""
    announce_compiling()
    # The other cores are the other workers'.
    cv2.setNumThreads(1)
    setup = _setup_on_worker(task)
    readers = open_recordings(setup.site, setup.parameters.step_s)
    chunk = Chunk(
        setup, readers, task.start, 1, task.pictures, math.inf if task.cut_s is None else task.cut_s
    )
    overlap = None if task.cut_s is None else ChunkOverlap(task.cut_s, setup.parameters.max_wait_s)
    sender, stopped = ProgressSender(chunk, outbox), False
    with closing(chunk.steps()) as steps:
        for fused, estimates in steps:
            sender.add(fused, list(map(chunk.tracklet, estimates.transits)))
            if overlap and not stopped and (stopped := overlap.is_over(fused)):
                chunk.stop()
    tracklets = []
    if (last := chunk.latest) is not None:
        present = {track.vehicle_id for track in last.vehicles}
        tracklets = [
            chunk.tracklet(transit, stopped and is_cut(transit, present, last.time_s))
            for transit in chunk.pipeline.finish()
        ]
    return pack(sender.result(tracklets))


def _setup_on_worker(task: Task) -> Setup:
    mend = "Every worker needs the same vtrack, and the same files at the same paths."
    try:
        parameters = replace(task.parameters, detector=local_copy(task.parameters.detector))
        setup = load_setup(load_site(task.site, Sources(task.bag)), parameters)
    except InputError as error:
        raise InputError(f"on a worker, {error} {mend}") from None
    if changed := changes(task.inputs, setting_of(setup.site, setup.parameters)):
        raise InputError(f"{task.site}: on a worker, {changed}. {mend}")
    return replace(setup, site=setup.site.on(task.ground, setup.site.ground_source))
