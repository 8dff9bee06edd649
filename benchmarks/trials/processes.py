"""Commands as processes, and the nodes that they start."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

# Only a hang reaches this. It leaves room for numba's first compilation on a busy machine.
PATIENCE_S = 600
VTRACK = (sys.executable, "-m", "vtrack")


class Command:
    """A process whose output goes to a file. As a context, it is stopped at the end."""

    def __init__(self, words, log_path):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, words)), stdout=log, stderr=log, cwd=log_path.parent
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.status()

    @property
    def output(self):
        return self._log_path.read_text()

    def status(self, patience_s=PATIENCE_S):
        return self.process.wait(patience_s)

    def wait_until(
        self, condition, meanwhile=lambda: time.sleep(0.05), *, outlives=False, patience_s=PATIENCE_S
    ):
        """Fails when the process ends first, unless the condition `outlives` it."""
        deadline_s = time.monotonic() + patience_s
        while True:
            ended = not outlives and self.process.poll() is not None
            if condition():
                return
            assert not ended and time.monotonic() < deadline_s, self.output
            meanwhile()

    def nodes(self):
        """The process id of each node that this command has started, by name."""
        nodes = {}
        for child in children(self.process.pid):
            try:
                words = Path(f"/proc/{child}/cmdline").read_text()
            except (FileNotFoundError, ProcessLookupError):
                continue
            if name := re.search(r"__node:=(\w+)", words):
                nodes[name[1]] = child
        return nodes


@contextmanager
def private_domain():
    """A ROS_DOMAIN_ID that no other test or trial on this machine has meanwhile."""
    with socket.socket(socket.AF_UNIX) as lock:
        for offset in range(100):
            domain = str(1 + (os.getpid() + offset) % 100)
            with suppress(OSError):
                lock.bind(f"\0vtrack/test domain {domain}")
                break
        yield domain


def children(pid):
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def core_ticks():
    """All time that the cores have counted, and the part that a virtual machine's host has kept from them."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return sum(ticks), ticks[-1]


def cpu_s(pid):
    """The time for which a process's threads have run."""
    user_ticks, system_ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
