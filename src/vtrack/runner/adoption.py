"""Ends a result that the ROS nodes have tracked in the way that `vtrack run` ends its own."""

from collections.abc import Sequence
from contextlib import closing

from vtrack.io.recordings import Reader, open_recordings
from vtrack.io.result_reader import read_result
from vtrack.io.result_writer import ResultWriter
from vtrack.io.watched import watched
from vtrack.methods.interface import Setup
from vtrack.runner.checkpoint import Checkpoint
from vtrack.runner.checkpointed_writer import CheckpointedWriter
from vtrack.runner.finishing import finish
from vtrack.runner.job import Job
from vtrack.runner.opening import Run
from vtrack.runner.traffic_check import TrafficCheck
from vtrack.viz.thumbnails import best_views, thumbnail_of


def finish_adopted(job: Job, setup: Setup, results: ResultWriter, traffic_warnings: Sequence[str]) -> None:
    """`results` holds all the transits of the job's recordings."""
    with closing(_AdoptedRun(job, setup, results)) as run:
        results.record.setup_warnings = [*run.warnings, *traffic_warnings]
        _write_pictures(run, results)
        finish(run, completed=True)


class _AdoptedRun(Run):
    def __init__(self, job: Job, setup: Setup, results: ResultWriter) -> None:
        self.setup, self._results = setup, results
        super().__init__(job)

    def _inputs(self) -> tuple[Setup, list[Reader]]:
        return self.setup, open_recordings(self.setup.site, self.setup.parameters.step_s)

    def _started(self, overwrite: bool, check: TrafficCheck | None = None) -> CheckpointedWriter:
        self._results.save_frame_rates([reader.rate_hz for reader in self.readers])
        checkpoint = Checkpoint(setting=self.setting, pictures=self.job.pictures, tracked=True)
        return CheckpointedWriter(self._results, self.setup, checkpoint)

    def _advise(self) -> None:
        """The launcher has done so."""


def _write_pictures(run: Run, results: ResultWriter) -> None:
    """The nodes keep no frames, so each vehicle is looked up in the recordings."""
    site = run.setup.site
    spans_s = [(reader.first_s, reader.last_s) for reader in run.readers]
    views = best_views(site, spans_s, read_result(results.folder))
    recordings = watched(site, run.readers, run.setup.parameters)
    for camera, recording, due in zip(site.cameras, recordings, views, strict=True):
        for frame in recording.frames_near(sorted(due), loosely=False):
            for transit in due.pop(min(due, key=lambda time_s: abs(time_s - frame.time_s))):
                if jpeg := thumbnail_of(transit, camera.camera, frame):
                    results.add_picture(transit.vehicle_id, jpeg)
