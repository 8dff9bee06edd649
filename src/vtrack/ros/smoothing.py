"""The slow part of the estimator node, in a child process of that node.

A thread would share the interpreter lock with the node's callbacks. At a low priority it can be left without
a core while it holds that lock, and the current estimates would then wait for it.
"""

from __future__ import annotations

import multiprocessing
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from vtrack.core.exchange import FusedStep, Transit
from vtrack.core.producers import ProcessProducer, Producer, ThreadProducer, can_fork
from vtrack.core.scheduling import give_way
from vtrack.methods import method_named
from vtrack.methods.interface import Setup
from vtrack.ros.calibration_check import CalibrationCheck


class Smoothed(NamedTuple):
    transits: tuple[Transit, ...]
    unsettled_s: dict[int, float]  # as Reporter.unsettled_s
    warnings: list[str]  # about the calibration


class Smoothing:
    """A context, to be made before ROS starts its threads. Where it cannot fork, it uses a thread.

    One thread at a time may call it. A call raises what the method's reporter raised.
    """

    def __init__(self) -> None:
        requests, self._requests = multiprocessing.Pipe(duplex=False)
        self._producer: Producer[Smoothed]
        if can_fork():
            self._producer = ProcessProducer(partial(_answers, requests), 1)
            requests.close()
        else:
            self._producer = ThreadProducer(partial(_answers, requests), 1)
        self._answers = iter(self._producer)

    def __enter__(self) -> Smoothing:
        return self

    def __exit__(self, *_: object) -> None:
        self._producer.stop()
        self._requests.close()
        self._producer.join()

    def begin(self, setup: Setup, state: Path | None, niceness: int) -> None:
        """Call it once, before the first step."""
        self._send(setup, state, niceness)

    def step(self, fused: FusedStep) -> Smoothed:
        self._send(fused, False)
        return next(self._answers)

    def finish(self, *, at_end: bool) -> Smoothed:
        """End all tracks, so that later steps start afresh. `at_end` says that the recordings have ended."""
        self._send(None, at_end)
        return next(self._answers)

    def _send(self, *request: object) -> None:
        with suppress(BrokenPipeError):  # The next answer says why.
            self._requests.send(request)


def _answers(requests: Connection) -> Iterator[Smoothed]:
    with requests:
        setup, state, niceness = requests.recv()
        give_way(niceness)
        new_reporter = partial(method_named(setup.parameters.method).reporter, setup)
        reporter, check = new_reporter(), CalibrationCheck(setup, state)
        while True:
            fused, at_end = requests.recv()
            if fused:
                check.watch(fused)
                transits = reporter.step(fused).transits
            else:
                transits, reporter = reporter.finish(), new_reporter()
            check.add(transits, at_end=at_end)
            yield Smoothed(transits, reporter.unsettled_s, check.warnings)
