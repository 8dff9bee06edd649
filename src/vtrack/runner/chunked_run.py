"""Splits a run into chunks for a cluster, and adds their results to the result folder in order of time."""

import math
from dataclasses import replace
from pathlib import Path

from vtrack.io.atomic import write_whole
from vtrack.runner.checkpointed_writer import CheckpointedWriter
from vtrack.runner.chunks.progress import ChunkResult, StoredProgress
from vtrack.runner.chunks.serialisation import pack
from vtrack.runner.chunks.start import ChunkSpan, ChunkStart, restart_at
from vtrack.runner.chunks.stitcher import LEAD_IN_S
from vtrack.runner.opening import Run
from vtrack.runner.task import Task
from vtrack.site.files.parameter_file import DECLARED

# Each cut repeats about a minute of video, and a killed worker loses its whole chunk.
_DEFAULT_CHUNK_LIMITS_S = 30.0, 900.0


def default_chunk_s(length_s: float, workers: int) -> float:
    """Return a chunk length that gives every worker the same number of chunks."""
    shortest_s, longest_s = _DEFAULT_CHUNK_LIMITS_S
    rounds = max(math.ceil(length_s / workers / longest_s), 1)
    return max(length_s / (rounds * workers), shortest_s)


class ChunkedRun:
    """The chunks of one run.

    A result that arrives out of order waits on disk, as do the reports of the chunks in progress. A resumed
    run finds both.
    """

    def __init__(self, run: Run, writer: CheckpointedWriter, stretch_s: float | None, workers: int) -> None:
        self.run, self.writer, checkpoint = run, writer, writer.checkpoint
        if not checkpoint.chunks or stretch_s not in (None, checkpoint.stretch_s):
            self._plan(stretch_s, workers)
        spans, checkpoint.chunks = checkpoint.chunks, []
        for span in spans:
            checkpoint.chunks += self._with_progress(span)
        writer.save()
        for span in spans:
            StoredProgress(self._path(span)).remove()
        self.count = len(checkpoint.chunks)
        self.outdated = False  # the run has started again, with another writer
        self._join()

    @property
    def finished(self) -> bool:
        return not self.writer.checkpoint.chunks

    @property
    def missing(self) -> list[Task]:
        return [self._task(span) for span in self.writer.checkpoint.chunks if not self._path(span).exists()]

    def progress(self, task: Task) -> StoredProgress:
        return StoredProgress(self._path(task))

    def take(self, task: Task, result: bytes) -> None:
        write_whole(self._path(task), result)
        self.progress(task).remove()
        self._join()

    def _plan(self, stretch_s: float | None, workers: int) -> None:
        run, checkpoint = self.run, self.writer.checkpoint
        from_s = run.first_s if checkpoint.restart_s is None else checkpoint.restart_s + LEAD_IN_S
        checkpoint.stretch_s = step_s = stretch_s or default_chunk_s(run.last_s - from_s, workers)
        cuts_s = [round(from_s + step_s * n) for n in range(1, round((run.last_s - from_s) / step_s))]
        starts = [
            checkpoint.start,
            *(ChunkStart(time_s=cut_s - LEAD_IN_S, preview_before_s=cut_s - LEAD_IN_S) for cut_s in cuts_s),
        ]
        checkpoint.chunks = [ChunkSpan(*ends) for ends in zip(starts, [*cuts_s, None], strict=True)]

    def _with_progress(self, span: ChunkSpan) -> list[ChunkSpan]:
        """Make a finished chunk of what a worker had reported, and leave the rest to a new one."""
        path = self._path(span)
        result = None if path.exists() else StoredProgress(path).recovered(self.run.setup)
        if result is None or result.stopped_s is None:
            return [span]
        # Whole seconds keep the warm-up frames in step with the others.
        cut_s = math.floor(result.stopped_s)
        if cut_s - LEAD_IN_S <= (self.run.first_s if span.start.time_s is None else span.start.time_s):
            return [span]
        spans = [span]
        if span.cut_s is None or cut_s < span.cut_s:
            start = restart_at(cut_s - LEAD_IN_S, (each.transit for each in result.tracklets if each.cut))
            spans = [ChunkSpan(span.start, cut_s), ChunkSpan(start, span.cut_s)]
        write_whole(self._path(spans[0]), pack(result))
        return spans

    def _join(self) -> None:
        writer, checkpoint = self.writer, self.writer.checkpoint
        while checkpoint.chunks and (path := self._path(span := checkpoint.chunks[0])).exists():
            result, shift = ChunkResult.read(path), checkpoint.next_id - 1
            if self.run.restarts_for(result.sizes, at_end=span.cut_s is None):
                self.outdated = True
                return
            del checkpoint.chunks[0]
            writer.note(result.notes)
            writer.count(result.read_log)
            writer.add(
                replace(
                    tracklet,
                    transit=replace(tracklet.transit, vehicle_id=tracklet.transit.vehicle_id + shift),
                )
                for tracklet in result.tracklets
            )
            checkpoint.next_id = result.next_id + shift
            if result.stopped_s is not None:
                writer.hand_over(result.stopped_s)
            if span.cut_s is None:
                writer.close(completed=True)
            else:
                checkpoint.restart_s = span.cut_s - LEAD_IN_S
                writer.release(checkpoint.restart_s)
                writer.save()
            path.unlink()

    def _task(self, span: ChunkSpan) -> Task:
        job, parameters = self.run.job, self.run.setup.parameters
        paths = {
            name: str(Path(value).absolute())
            for name, declared in DECLARED.items()
            if declared.metadata["unit"] == "path" and (value := getattr(parameters, name))
        }
        inputs = {
            key: self.run.setting[key] for key in ("vtrack_version", "parameters", "inputs", "detector")
        }
        bag = job.bag.absolute() if job.bag else None
        parameters = replace(parameters, **paths)  # type: ignore[arg-type]
        return Task(
            site=job.site.absolute(),
            bag=bag,
            parameters=parameters,
            pictures=job.pictures,
            inputs=inputs,
            start=span.start,
            cut_s=span.cut_s,
            ground=self.run.setup.site.ground,
        )

    def _path(self, span: ChunkSpan | Task) -> Path:
        start, cut = ("open" if at_s is None else f"{at_s:.3f}" for at_s in (span.start.time_s, span.cut_s))
        return self.writer.state_folder / f"stretch_{start}_{cut}.npz"
