"""Tracking any number of sites on one cluster."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from threading import Event
from typing import Any

from rich.progress import Progress

from vtrack.console import progress_bars
from vtrack.running.cluster import Cluster, connected, outcome_of
from vtrack.running.cutting import CutRun
from vtrack.running.finishing import finish
from vtrack.running.opening import Run
from vtrack.running.order import Order, Spread
from vtrack.running.signals import stopped_by_signals
from vtrack.running.task import Task

# Entered around all work for one order. It may swallow that order's error.
Guard = Callable[[Order], AbstractContextManager[None]]

_POLL_S = 0.2
_TASKS_PER_WORKER = 2


def track_on_cluster(orders: Sequence[Order], spread: Spread, guard: Guard) -> bool:
    """Whether it came to the end. A site is opened when the workers are about to need it."""
    with ExitStack() as stack:
        dispatch = _Dispatch(spread, len(orders), stack, stack.enter_context(progress_bars()))
        waiting = deque(orders)
        try:
            while (waiting or dispatch.pending) and not dispatch.interrupted.is_set():
                if waiting and dispatch.wants_more:
                    dispatch.open(waiting.popleft(), guard)
                elif not dispatch.collect(guard):
                    dispatch.interrupted.wait(_POLL_S)
        finally:
            stopped = dispatch.abandon()
        for cut in stopped:
            with guard(cut.run.order):
                cut.ledger.close(completed=False)
                finish(cut.run, completed=False)
    return not waiting and not stopped


class _Dispatch:
    """The cluster is joined when the first site has passed its checks and has work to do."""

    def __init__(self, spread: Spread, sites: int, stack: ExitStack, bars: Progress) -> None:
        self.pending: dict[Any, tuple[CutRun, Task]] = {}
        self.interrupted = Event()
        self._spread, self._sites, self._stack, self._bars = spread, sites, stack, bars
        self._cluster: Cluster | None = None
        self._workers = 1
        self._ranks = itertools.count()
        self._bar_ids: dict[CutRun, Any] = {}

    @property
    def wants_more(self) -> bool:
        return len(self.pending) < _TASKS_PER_WORKER * self._workers

    def open(self, order: Order, guard: Guard) -> None:
        run = None
        with guard(order):
            run = Run(order)
        if run is None:
            return
        self._stack.callback(run.close)
        if run.ledger and not self._cluster:
            self._cluster = self._stack.enter_context(connected(self._spread))
            self._workers = self._cluster.workers
            self.interrupted = self._stack.enter_context(stopped_by_signals(lambda: None))
        with guard(order):
            if run.ledger and self._cluster:
                run.ledger.catch_up()
                cut = CutRun(run, run.ledger, self._spread.stretch_s, math.ceil(self._workers / self._sites))
                if tasks := cut.missing:
                    self.pending |= {self._cluster.submit(t, next(self._ranks)): (cut, t) for t in tasks}
                    self._bar_ids[cut] = self._bars.add_task(
                        f"Stretches of {run.setup.site.name}",
                        total=cut.count,
                        completed=cut.count - len(tasks),
                    )
                    return
            with closing(run):
                finish(run, completed=True)

    def collect(self, guard: Guard) -> bool:
        """Take in one outcome, if any has come."""
        if (future := next((own for own in self.pending if own.done()), None)) is None:
            return False
        cut, task = self.pending.pop(future)
        with guard(cut.run.order):
            try:
                cut.take(task, outcome_of(future))
            except Exception:
                # A terminal's Ctrl-C also reaches the local workers.
                if self.interrupted.is_set():
                    return True
                self._drop(cut)
                cut.run.close()
                raise
            self._bars.advance(self._bar_ids[cut])
            if cut.finished:
                self._drop(cut)
                with closing(cut.run):
                    finish(cut.run, completed=True)
        return True

    def abandon(self) -> list[CutRun]:
        """The runs that were under way."""
        cuts = list(self._bar_ids)
        for cut in cuts:
            self._drop(cut)
        return cuts

    def _drop(self, cut: CutRun) -> None:
        for future in [future for future, (own, _) in self.pending.items() if own is cut]:
            del self.pending[future]
            future.release()
        self._bars.remove_task(self._bar_ids.pop(cut))
