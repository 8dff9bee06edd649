"""What threads and processes ask of the scheduler: the cores, their turn on them, and their end."""

import ctypes
import os
import sys
import threading

_PR_SET_PDEATHSIG = 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way(steps: int) -> None:
    """Lower the calling thread's priority for good. Only on Linux has a thread one of its own."""
    if sys.platform == "linux":
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + steps)


def end_with_parent(signal_number: int) -> None:
    """On Linux, have this signal sent when the parent process ends, even if that is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal_number)
