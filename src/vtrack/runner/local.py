"""Tracks on this machine, and writes a checkpoint several times for each minute of the recordings."""

import math
from contextlib import closing, suppress

from vtrack.core.console import console, progress_bars
from vtrack.core.exchange import Frame
from vtrack.io.run_record import FrameNote
from vtrack.runner.checkpointed_writer import CheckpointedWriter
from vtrack.runner.chunked_run import ChunkedRun
from vtrack.runner.chunks.chunk import Chunk
from vtrack.runner.chunks.stitcher import LEAD_IN_S
from vtrack.runner.chunks.write_ahead_log import CHECKPOINT_EVERY_S, WriteAheadLog
from vtrack.runner.finishing import import_reporting
from vtrack.runner.opening import Run
from vtrack.runner.signals import stopped_by_signals
from vtrack.runner.task import run_task

# Whether the run reached the end and, if it began at the start, a few frames of each camera.
_Outcome = tuple[bool, dict[str, list[Frame]] | None]


def track_locally(run: Run) -> _Outcome:
    while run.writer:
        if outcome := (_track_chunks if run.writer.checkpoint.chunks else _track)(run, run.writer):
            return outcome
    return True, None


def _track_chunks(run: Run, writer: CheckpointedWriter) -> _Outcome | None:
    """Finish what a cluster has left, and keep what its workers have done."""
    chunked = ChunkedRun(run, writer, None, 1)
    for number, task in enumerate(tasks := chunked.missing, 1):
        if not chunked.outdated:
            console.print(f"Tracking chunk {number} of the {len(tasks)} that the cluster has left.")
            chunked.take(task, run_task(task, chunked.progress(task)))
    return None if chunked.outdated else (True, None)


def _track(run: Run, writer: CheckpointedWriter) -> _Outcome | None:
    """None if the run has started again."""
    writer.recover()
    checkpoint, log = writer.checkpoint, WriteAheadLog(writer.state_folder)
    start, known_s = checkpoint.start, checkpoint.stitcher.known_until_s
    chunk = Chunk(run.setup, run.readers, start, checkpoint.next_id, checkpoint.pictures)
    saved_s, length_s = run.first_s if known_s is None else known_s, run.last_s - run.first_s or None

    def save(now_s: float) -> None:
        began_s = chunk.pipeline.unsettled_s
        files = log.save(began_s, now_s)
        checkpoint.pending, checkpoint.next_id = chunk.pending(files), chunk.next_id
        # Whole seconds keep the warm-up frames in step with the others.
        if (restart_s := math.floor(now_s - LEAD_IN_S)) > (
            run.first_s if start.time_s is None else start.time_s
        ):
            checkpoint.restart_s = restart_s
        writer.count(chunk.take_read_log())
        writer.release(min([now_s, *began_s.values()]) - 2 * LEAD_IN_S)
        writer.save()
        log.prune(files, began_s, now_s)

    # Before the progress bar starts its thread.
    chunk.pipeline.start()
    with (
        closing(chunk.pipeline),
        stopped_by_signals(chunk.stop) as interrupted,
        progress_bars() as bars,
        closing(chunk.steps()) as steps,
    ):
        task = bars.add_task("Starting", total=None)
        try:
            import_reporting()
            for fused, estimates in steps:
                writer.note([FrameNote.of(blobs) for blobs in fused.blobs])
                if estimates.transits:
                    # Their doubts depend on what the cameras' watches have found.
                    writer.count(chunk.take_read_log())
                writer.add(map(chunk.tracklet, estimates.transits))
                if run.restarts_for(chunk.take_sizes(), at_end=False):
                    return None
                log.add(fused)
                if fused.time_s >= saved_s + CHECKPOINT_EVERY_S:
                    save(saved_s := fused.time_s)
                text = f"Tracking: {writer.record.vehicles} finished, {len(estimates.vehicles)} in view"
                bars.update(task, description=text, total=length_s, completed=fused.time_s - run.first_s)
        except Exception:
            with suppress(OSError):
                if writer is run.writer:
                    writer.count(chunk.take_read_log())
                    writer.close(completed=False)
            raise
        writer.count(chunk.take_read_log())
        completed = not interrupted.is_set()
        if not completed and chunk.latest and chunk.latest.time_s > saved_s:
            save(chunk.latest.time_s)
        writer.add(map(chunk.tracklet, chunk.pipeline.finish()))
        if completed and run.restarts_for(chunk.take_sizes(), at_end=True):
            return None
        writer.close(completed)
        bars.update(task, description="Tracking", total=1, completed=1)
    return completed, chunk.samples if start.time_s is None and completed else None
