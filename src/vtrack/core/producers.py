"""Producers: generators that run ahead of their consumer by a bounded queue, in a thread or in a process.

A forked process starts with everything that is imported and opened already, and has an interpreter lock of
its own. Its items are pickled, so they must be plain data.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, Protocol, TypeVar

import cv2

from vtrack.core.scheduling import end_with_parent, usable_cores

_Item = TypeVar("_Item")
_Item_co = TypeVar("_Item_co", covariant=True)

_POLL_S = 0.1
_PIPE_BYTES = 1 << 20  # the most that Linux gives without privileges
_LENGTH_BYTES = 8
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Producer(Protocol[_Item_co]):
    def __iter__(self) -> Iterator[_Item_co]:
        """Yield the items in order, and raise what their generator raised."""

    def stop(self) -> None:
        """End the iteration soon. A signal handler may call this."""

    def join(self) -> None:
        """Wait for the end, after `stop`."""


@dataclass(frozen=True)
class _End:
    error: Exception | None = None
    trace: str = ""


def can_fork() -> bool:
    """Only Linux's libraries survive a fork, and only if no other thread may hold one of their locks."""
    alone = len(sys._current_frames()) == 1
    return sys.platform == "linux" and alone and not multiprocessing.current_process().daemon


def should_fork() -> bool:
    return usable_cores() > 1 and can_fork()


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[Callable[[], None]]:
    """Do some work in another process during the block or, failing that, before it.

    Yields a function that waits for the work. What the work raises is raised at the end of the block.
    """
    if not should_fork():
        work()
        yield lambda: None
        return
    process, errors = ProcessProducer(lambda: [work()], 1), []

    @cache
    def wait() -> None:
        try:
            list(process)
        except Exception as error:
            errors.append(error)

    try:
        yield wait
        wait()
    finally:
        process.stop()
        process.join()
    if errors:
        raise errors[0]


class ThreadProducer(Generic[_Item]):
    """It stops only between two items."""

    def __init__(self, produce: Callable[[], Iterable[_Item]], ahead: int) -> None:
        self._queue: queue.Queue[_Item | _End] = queue.Queue(ahead)
        self._is_stopped = False
        self._thread = threading.Thread(target=self._run, args=(produce,), daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[_Item]:
        while not self._is_stopped:
            try:
                item = self._queue.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if self._is_stopped:
                return
            if isinstance(item, _End):
                if item.error:
                    raise item.error
                return
            yield item

    def stop(self) -> None:
        self._is_stopped = True

    def join(self) -> None:
        self._thread.join()

    def _run(self, produce: Callable[[], Iterable[_Item]]) -> None:
        for item in _ended(produce):
            while not self._is_stopped:
                with suppress(queue.Full):
                    self._queue.put(item, timeout=_POLL_S)
                    break
            else:
                return


class ProcessProducer(Generic[_Item]):
    """Use it only if `can_fork`. A producer that is started later may be the one that iterates over it."""

    def __init__(self, produce: Callable[[], Iterable[_Item]], ahead: int) -> None:
        import fcntl

        self._is_stopped = False
        reading, writing = os.pipe()
        with suppress(OSError):
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._pipe = os.fdopen(reading, "rb")
        self._process = multiprocessing.get_context("fork").Process(
            target=_serve, args=(produce, ahead, writing, os.getpid()), daemon=True
        )
        # OpenCV's pool would wait for threads that the child does not have.
        threads, mask = cv2.getNumThreads(), signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        cv2.setNumThreads(1)
        try:
            with warnings.catch_warnings():
                # Python also counts the idle threads of libraries, which prepare for a fork themselves.
                warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
                self._process.start()
        finally:
            os.close(writing)
            cv2.setNumThreads(threads)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def __iter__(self) -> Iterator[_Item]:
        while True:
            size = int.from_bytes(self._pipe.read(_LENGTH_BYTES), "little")
            data = self._pipe.read(size)
            if self._is_stopped:
                return
            if not size or len(data) < size:
                raise ChildProcessError("one of its processes was killed, perhaps for want of memory")
            if isinstance(item := pickle.loads(data), _End):
                if item.error:
                    raise item.error from _ChildError(item.trace)
                return
            yield item

    def stop(self) -> None:
        self._is_stopped = True
        self._process.kill()

    def join(self) -> None:
        self._process.join()
        self._pipe.close()


class _ChildError(Exception):
    """Holds the traceback, which pickling drops."""


def _ended(produce: Callable[[], Iterable[_Item]]) -> Iterator[_Item | _End]:
    try:
        yield from produce()
    except Exception as error:
        yield _End(error, traceback.format_exc())
    else:
        yield _End()


def _serve(produce: Callable[[], Iterable[Any]], ahead: int, descriptor: int, parent: int) -> None:
    """The body of a process. It dies with its parent, whose locks it shares, and leaves signals to that."""
    end_with_parent(signal.SIGKILL)
    if os.getppid() != parent:
        return
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # Longer turns on a core let each stage keep its data in the processor's caches.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    # The collector would write to every inherited object, and so copy the parent's memory.
    gc.freeze()
    waiting: queue.Queue[bytes | None] = queue.Queue(ahead)
    writer = threading.Thread(target=_write, args=(waiting, descriptor), daemon=True)
    writer.start()
    for item in _ended(produce):
        waiting.put(
            pickle.dumps(_portable(item) if isinstance(item, _End) else item, pickle.HIGHEST_PROTOCOL)
        )
    waiting.put(None)
    writer.join()


def _write(waiting: queue.Queue[bytes | None], descriptor: int) -> None:
    with os.fdopen(descriptor, "wb") as pipe:
        while (data := waiting.get()) is not None:
            pipe.write(len(data).to_bytes(_LENGTH_BYTES, "little"))
            pipe.write(data)
            pipe.flush()


def _portable(end: _End) -> _End:
    """Some libraries' errors cannot be rebuilt from their pickles."""
    try:
        pickle.loads(pickle.dumps(end))
    except Exception:
        return _End(RuntimeError(repr(end.error)), end.trace)
    return end
