"""The slow part of the estimator node, in a child process of that node.

A thread would share the interpreter lock with the node's callbacks. At a low priority it can be left without
a core while it holds that lock, and the current estimates would then wait for it.
"""

from __future__ import annotations

import gc
import multiprocessing
import signal
import sys
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from vtrack.core.errors import InputError
from vtrack.core.exchange import FusedStep, Transit
from vtrack.core.priority import give_way
from vtrack.methods import method_named
from vtrack.methods.interface import Setup
from vtrack.ros.calibration_check import CalibrationCheck


class Smoothed(NamedTuple):
    transits: tuple[Transit, ...]
    unsettled_s: dict[int, float]  # as Reporter.unsettled_s
    warnings: list[str]  # about the calibration


class _Smoothing:
    def __init__(self, setup: Setup, state: Path | None) -> None:
        self._setup = setup
        self._reporter = method_named(setup.parameters.method).reporter(setup)
        self._check = CalibrationCheck(setup, state)

    def step(self, fused: FusedStep) -> Smoothed:
        self._check.watch(fused)
        return self._checked(self._reporter.step(fused).transits, at_end=False)

    def finish(self, at_end: bool) -> Smoothed:
        transits = self._reporter.finish()
        self._reporter = method_named(self._setup.parameters.method).reporter(self._setup)
        return self._checked(transits, at_end=at_end)

    def _checked(self, transits: tuple[Transit, ...], *, at_end: bool) -> Smoothed:
        self._check.add(transits, at_end=at_end)
        return Smoothed(transits, self._reporter.unsettled_s, self._check.warnings)


class SmoothingProcess:
    """Make it before ROS starts its threads, which a fork must not meet. Use it as a context.

    One thread at a time may call it. The process ends with the node, even if that is killed.
    """

    def __init__(self) -> None:
        self._connection, other_end = multiprocessing.Pipe()
        # A fork has nothing left to import, but is safe only on Linux.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._process = context.Process(  # type: ignore[attr-defined]
            target=_serve, args=(other_end, self._connection)
        )
        self._process.start()
        other_end.close()

    def __enter__(self) -> SmoothingProcess:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()

    def begin(self, setup: Setup, state: Path | None, niceness: int) -> None:
        """Call it once, before the first step."""
        self._connection.send((setup, state, niceness))

    def step(self, fused: FusedStep) -> Smoothed:
        return self._call("step", fused)

    def finish(self, *, at_end: bool) -> Smoothed:
        """End all tracks. Later steps start afresh. `at_end` says that the recordings have ended."""
        return self._call("finish", at_end)

    def _call(self, method: str, argument: object) -> Smoothed:
        try:
            self._connection.send((method, argument))
            answer: Smoothed | Exception = self._connection.recv()
        except (EOFError, ConnectionError):
            raise ChildProcessError("the smoothing process was killed, perhaps for want of memory") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve(connection: Connection, nodes_end: Connection) -> None:
    """The body of the process. It leaves signals to the node, which still needs it to finish the tracks."""
    nodes_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # The collector would write to every inherited object, and so copy the node's memory.
    gc.freeze()
    with suppress(EOFError, ConnectionError):
        setup, state, niceness = connection.recv()
        give_way(niceness)
        smoothing = None
        while True:
            method, argument = connection.recv()
            answer: Smoothed | Exception
            try:
                smoothing = smoothing or _Smoothing(setup, state)
                answer = getattr(smoothing, method)(argument)
            except InputError as error:
                answer = error
            except Exception:  # Not every error can be pickled, and none keeps its traceback.
                answer = ChildProcessError(f"smoothing has failed:\n{traceback.format_exc()}")
            connection.send(answer)
