"""Runs a list of nodes as child processes, where there is no `ros2 launch`."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from vtrack.core.scheduling import end_with_parent
from vtrack.ros.graph import RESTART_DELAY_S, STOP_GRACE_S, Graph, NodeSpec

_POLL_S = 0.1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def node_command(node: NodeSpec, namespace: str) -> list[str]:
    words = [sys.executable, "-m", f"vtrack.ros.{node.executable}", "--ros-args"]
    return [*words, "-r", f"__node:={node.name}", "-r", f"__ns:=/{namespace}", *node.ros_arguments]


def supervise(graph: Graph) -> int:
    """Run the nodes, and restart those that die, until the end or a signal. Gives the exit status."""
    processes: dict[NodeSpec, subprocess.Popen[bytes]] = {}
    environment = {**os.environ, **graph.environment}

    def start(node: NodeSpec) -> None:
        command = node_command(node, graph.namespace)
        processes[node] = subprocess.Popen(command, env=environment, preexec_fn=_obey_parent_only)

    with _caught_signals() as signals:
        try:
            for node in graph.nodes:
                start(node)
            while not signals:
                for node, process in processes.items():
                    if process.poll() is not None and not signals:
                        if (status := graph.run_status(node, process.returncode)) is not None:
                            return status
                        time.sleep(RESTART_DELAY_S)
                        start(node)
                time.sleep(_POLL_S)
            if signals[0] == signal.SIGINT:
                print("Finishing the open tracks. Press Ctrl-C again to stop at once.", file=sys.stderr)
            return 128 + signals[0]
        finally:
            _stop(processes.values(), signals)


def _obey_parent_only() -> None:
    """Make a child ignore the terminal's signals, and end when its parent dies.

    Ctrl-C would otherwise print a traceback in a node that is still importing.
    """
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    end_with_parent(signal.SIGTERM)


def _stop(processes: Collection[subprocess.Popen[bytes]], signals: list[int]) -> None:
    """Ask the nodes to stop. They are killed when their time is up, or at a second signal."""
    for process in processes:
        process.terminate()
    deadline_s = time.monotonic() + STOP_GRACE_S
    while len(signals) < 2 and time.monotonic() < deadline_s and any(p.poll() is None for p in processes):
        time.sleep(_POLL_S)
    for process in processes:
        process.kill()
        process.wait()


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    signals: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in _STOP_SIGNALS
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield signals
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
