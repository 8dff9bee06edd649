"""Tracks any number of sites on one cluster."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from threading import Event
from typing import Any

from rich.progress import Progress

from vtrack.core.console import progress_bars
from vtrack.runner.chunked_run import ChunkedRun
from vtrack.runner.cluster import Cluster, connected, result_of
from vtrack.runner.finishing import finish
from vtrack.runner.job import ClusterOptions, Job
from vtrack.runner.opening import Run
from vtrack.runner.signals import stopped_by_signals
from vtrack.runner.task import Task

# A context that surrounds all work for one job. It may suppress that job's error.
ErrorHandler = Callable[[Job], AbstractContextManager[None]]

_POLL_S = 0.2
_TASKS_PER_WORKER = 2


def track_on_cluster(
    jobs: Sequence[Job], cluster_options: ClusterOptions, handle_errors: ErrorHandler
) -> bool:
    """Return whether all jobs reached their end. Each site is opened just before the workers need it."""
    with ExitStack() as stack:
        dispatcher = _Dispatcher(cluster_options, len(jobs), stack, stack.enter_context(progress_bars()))
        waiting = deque(jobs)
        try:
            while (waiting or dispatcher.pending) and not dispatcher.interrupted.is_set():
                if waiting and dispatcher.wants_more:
                    dispatcher.open(waiting.popleft(), handle_errors)
                elif not dispatcher.collect(handle_errors):
                    dispatcher.wait(handle_errors)
        finally:
            stopped = dispatcher.abandon()
        for chunked in stopped:
            with handle_errors(chunked.run.job):
                chunked.writer.close(completed=False)
                finish(chunked.run, completed=False)
    return not waiting and not stopped


class _Dispatcher:
    """Submits chunks and collects their results.

    It connects to the cluster only when a site has passed its checks and has work left.
    """

    def __init__(self, cluster_options: ClusterOptions, sites: int, stack: ExitStack, bars: Progress) -> None:
        self.pending: dict[Any, tuple[ChunkedRun, Task, int]] = {}  # by future; the last is its rank
        self.interrupted = Event()
        self._cluster_options, self._sites, self._stack, self._bars = cluster_options, sites, stack, bars
        self._cluster: Cluster | None = None
        self._workers = 1
        self._ranks = itertools.count()
        self._bar_ids: dict[ChunkedRun, Any] = {}

    @property
    def wants_more(self) -> bool:
        return len(self.pending) < _TASKS_PER_WORKER * self._workers

    def open(self, job: Job, handle_errors: ErrorHandler) -> None:
        run = None
        with handle_errors(job):
            run = Run(job)
        if run is None:
            return
        with ExitStack() as unless_submitted:
            unless_submitted.callback(run.close)
            # Outside the error handler, as a cluster that cannot be joined is no fault of one site.
            cluster = self._joined() if run.writer else None
            with handle_errors(job):
                if cluster and self._submit(run, cluster):
                    unless_submitted.pop_all()
                else:
                    finish(run, completed=True)

    def collect(self, handle_errors: ErrorHandler) -> bool:
        """Process one finished chunk, and return whether there was one."""
        if (future := next((future for future in self.pending if future.done()), None)) is None:
            return False
        chunked, task, _ = self.pending.pop(future)
        with handle_errors(chunked.run.job):
            try:
                chunked.take(task, result_of(future))
            except Exception:
                # A SIGTERM to the whole process group also reaches the local workers.
                if self.interrupted.is_set():
                    return True
                self._drop(chunked)
                chunked.run.close()
                raise
            self._bars.advance(self._bar_ids[chunked])
            if chunked.finished or chunked.outdated:
                self._drop(chunked)
                with ExitStack() as unless_submitted:
                    unless_submitted.callback(chunked.run.close)
                    if chunked.outdated and self._submit(chunked.run, self._joined()):
                        unless_submitted.pop_all()
                    else:
                        finish(chunked.run, completed=True)
        return True

    def wait(self, handle_errors: ErrorHandler) -> None:
        """Pause briefly. If the cluster has lost its workers for good, fail the runs that are under way."""
        if self.interrupted.wait(_POLL_S) or not self._cluster:
            return
        self._store_reports(self._cluster)
        try:
            self._cluster.watch_workers()
        except OSError as error:
            for chunked in self.abandon():
                with handle_errors(chunked.run.job):
                    raise error

    def abandon(self) -> list[ChunkedRun]:
        """Drop all submitted chunks, and return the runs that were under way."""
        runs = list(self._bar_ids)
        for chunked in runs:
            self._stack.callback(chunked.run.close)
            self._drop(chunked)
        return runs

    def _store_reports(self, cluster: Cluster) -> None:
        reports = cluster.reports()
        running = {rank: (chunked, task) for chunked, task, rank in self.pending.values()}
        for rank, report in reports:
            if rank in running:
                chunked, task = running[rank]
                # A full disk is told when a result cannot be written. A part that is missing is noticed.
                with suppress(OSError):
                    chunked.progress(task).put(report)

    def _joined(self) -> Cluster:
        if not self._cluster:
            self._cluster = self._stack.enter_context(connected(self._cluster_options))
            self._workers = self._cluster.workers
            self.interrupted = self._stack.enter_context(stopped_by_signals(lambda: None))
        return self._cluster

    def _submit(self, run: Run, cluster: Cluster) -> bool:
        """Submit the run's missing chunks, and return whether there were any."""
        if (writer := run.writer) is None:
            return False
        writer.recover()
        chunked = ChunkedRun(
            run, writer, self._cluster_options.stretch_s, math.ceil(self._workers / self._sites)
        )
        if chunked.outdated:
            return self._submit(run, cluster)
        if tasks := chunked.missing:
            for task, rank in zip(tasks, self._ranks, strict=False):
                self.pending[cluster.submit(task, rank)] = chunked, task, rank
            text, done = f"Chunks of {run.setup.site.name}", chunked.count - len(tasks)
            self._bar_ids[chunked] = self._bars.add_task(text, total=chunked.count, completed=done)
        return bool(tasks)

    def _drop(self, chunked: ChunkedRun) -> None:
        for future in [future for future, (owner, _, _) in self.pending.items() if owner is chunked]:
            del self.pending[future]
            future.release()
        self._bars.remove_task(self._bar_ids.pop(chunked))
