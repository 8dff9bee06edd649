"""Compiling a method's kernels on the other cores, and saying how far it has come.

A run compiles each kernel when it first calls it. Once one is missing from the cache, worker processes go
through the method's list from its end and fill the cache, until they meet the run. The run never depends on
them: what they fail to compile, it compiles itself.
"""

import atexit
import gc
import mmap
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from vtrack.core.kernels.locks import try_lock
from vtrack.core.kernels.signatures import listed_calls
from vtrack.core.scheduling import usable_cores

_MAX_WORKERS = 7  # with more, the slowest kernel sets the time
_REPORT_EVERY_S = 5.0
# multiprocessing would import the user's script again, and is closed to Dask's workers.
_WORKER = f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as m; m.work(*sys.argv[1:3])"


@dataclass
class _State:
    lock: threading.Lock = field(default_factory=threading.Lock)
    announcing: bool = False
    # When the last line was printed, or 0 until a kernel is missing. Forked processes share it.
    reported_s: "memoryview[float]" = field(default_factory=lambda: memoryview(mmap.mmap(-1, 8)).cast("d"))
    method: str | None = None
    calls: list[tuple[Any, Any]] | None = None  # of the method, once its workers are started


_state = _State()


def announce_compiling() -> None:
    """From now on, say so if kernels have to be compiled. Without that, a first start looks like a hang."""
    _state.announcing = True


def expect_method(name: str) -> None:
    """This method is about to run."""
    with _state.lock:
        if name != _state.method:
            _state.method, _state.calls = name, None
            if _state.reported_s[0]:
                _start_workers()


def note_miss() -> None:
    """A kernel is about to be compiled."""
    with _state.lock:
        _start_workers()
        now_s, calls = time.monotonic(), _state.calls
        if not _state.reported_s[0]:
            _state.reported_s[0] = now_s
            _say("compiling for this machine; later starts are quick.")
        elif calls and now_s >= _state.reported_s[0] + _REPORT_EVERY_S:
            _state.reported_s[0] = now_s
            done = sum(signature in k.overloads or k.is_cached(signature) for k, signature in calls)
            if done < len(calls):
                _say(f"compiled {done} of {len(calls)} kernels.")


def work(method: str, parent: str) -> None:
    """The body of a worker process."""
    gc.disable()
    for kernel, signature in reversed(listed_calls(method)):
        if os.getppid() != int(parent):
            break
        with suppress(Exception):  # the run reports a kernel's error, if it calls the kernel
            kernel.compile_unless_claimed(signature)
    os._exit(0)  # freeing the compiler's objects would take a core from the run


def _say(text: str) -> None:
    if _state.announcing:
        print(f"vtrack: {text}", file=sys.stderr, flush=True)


def _start_workers() -> None:
    if _state.method is None or _state.calls is not None:
        return
    _state.calls = listed_calls(_state.method)
    missing = [kernel for kernel, signature in _state.calls if not kernel.is_cached(signature)]
    if not missing or not sys.executable or (folder := missing[0].cache_folder) is None:
        return
    command = [sys.executable, "-c", _WORKER, _state.method, str(os.getpid()), *map(str, sys.path)]
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        for slot in range(min(usable_cores() - 1, len(missing) - 1, _MAX_WORKERS)):
            # A worker holds its slot, so that nodes which start together share one set of workers.
            if (lock := try_lock(folder / f"worker-{slot}.lock")) is not None:
                try:
                    atexit.register(_stop, subprocess.Popen(command, pass_fds=[lock], **quiet))
                finally:
                    os.close(lock)


def _stop(worker: "subprocess.Popen[bytes]") -> None:
    worker.kill()
    worker.wait()
