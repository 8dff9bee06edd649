"""The connection to a dask.distributed cluster. No other module imports Dask."""

import asyncio
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from typing import Any

from vtrack.core.console import console
from vtrack.core.errors import InputError
from vtrack.runner.chunks.progress import Report
from vtrack.runner.job import ClusterOptions
from vtrack.runner.task import Task, run_task

_CONNECT_S = 10
_MAX_WAITING_REPORTS, _PUT_S = 16, 2
_ASK_FOR_WORKERS_EVERY_S = 2.0
# A worker that is restarted is back well within the first time, and a batch system's within the second.
_SAY_WORKERLESS_S, _MAX_WORKERLESS_S = 10.0, 600.0
_TLS_MEND = (
    "Name the PEM files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT "
    "and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)
# A terminal sends it to the workers too, and each would print a traceback. The run ends them itself.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_LOCAL_SETTINGS: dict[str, Any] = {
    # With this variable set, glibc asks the system anew for the memory of every picture.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class _QueueOutbox:
    """A worker's way to the client. If that is slow or gone, the queue fills and the worker carries on."""

    def __init__(self, name: str, rank: int) -> None:
        from distributed import Queue, get_client

        self._queue: Any = Queue(name, get_client(), _MAX_WAITING_REPORTS)
        self._rank = rank

    def has_room(self) -> bool:
        return bool(self._queue.qsize() < _MAX_WAITING_REPORTS)

    def put(self, report: Report) -> bool:
        try:
            self._queue.put((self._rank, *report), timeout=_PUT_S)
        except (TimeoutError, asyncio.TimeoutError):
            return False
        return True

    def close(self) -> None:
        self._queue.close()


def _run_on_worker(task: Task, queue_name: str, rank: int) -> bytes:
    with closing(_QueueOutbox(queue_name, rank)) as outbox:
        return run_task(task, outbox)


class Cluster:
    def __init__(self, client: Any) -> None:
        from distributed import Queue

        self._client = client
        self._reports: Any = Queue(client=client, maxsize=_MAX_WAITING_REPORTS)
        self._asked_s = time.monotonic()
        self._workerless_since_s: float | None = None
        self._said = False

    @property
    def workers(self) -> int:
        """The number of chunks that the cluster tracks at once."""
        return max(sum(self._client.nthreads().values()), 1)

    def watch_workers(self) -> None:
        """Say when all workers are gone, and raise a ConnectionError if none comes back. Call it often."""
        if (now_s := time.monotonic()) - self._asked_s < _ASK_FOR_WORKERS_EVERY_S:
            return
        self._asked_s = now_s
        if self._client.status == "running" and self._client.nthreads():
            if self._said:
                console.print("A worker has joined, and the run goes on.")
            self._workerless_since_s, self._said = None, False
        elif self._workerless_since_s is None:
            self._workerless_since_s = now_s
        elif now_s - self._workerless_since_s > _SAY_WORKERLESS_S and not self._said:
            self._said = True
            console.print(
                f"Warning: all workers are gone. Start one within {_MAX_WORKERLESS_S:.0f} s, "
                "or the run stops until you resume it.",
                style="yellow",
            )
        elif now_s - self._workerless_since_s > _MAX_WORKERLESS_S:
            raise ConnectionError(f"the cluster has had no worker for {_MAX_WORKERLESS_S:.0f} s")

    def submit(self, task: Task, rank: int) -> Any:
        """Return a future for `result_of`.

        Each task has its own rank, and lower ones run first. Dask reassigns the tasks of a worker that dies.
        """
        return self._client.submit(_run_on_worker, task, self._reports.name, rank, pure=False, priority=-rank)

    def reports(self) -> list[tuple[int, Report]]:
        """The reports that have come since the last call, each with the rank of its task."""
        if self._client.status != "running":
            return []
        try:
            return [(rank, Report(*fields)) for rank, *fields in self._reports.get(batch=True)]
        except OSError:  # The tasks' futures tell that the scheduler is gone.
            return []

    def close(self) -> None:
        self._reports.close()


def result_of(future: Any) -> bytes:
    from distributed import KilledWorker

    try:
        return bytes(future.result())
    except KilledWorker:
        raise ChildProcessError("one chunk has killed several workers, perhaps for want of memory") from None
    except CancelledError:
        raise ConnectionError("the scheduler is gone, or has cancelled the work") from None


def check_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError("--workers and --scheduler need Dask. Install it: pip install 'dask[distributed]'")


@contextmanager
def connected(cluster_options: ClusterOptions) -> Iterator[Cluster]:
    """Connect to the cluster. A local one listens on loopback only, and shuts down when the block ends."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if cluster_options.workers:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            local = LocalCluster(
                n_workers=cluster_options.workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                # Its HTTP server, which serves nothing, would otherwise take the usual dashboard's port.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
        else:
            client = stack.enter_context(_client_of(str(cluster_options.scheduler)))
            if not client.nthreads():
                console.print(f"Waiting for a worker to join {cluster_options.scheduler}")
                client.wait_for_workers(1)
        yield stack.enter_context(closing(Cluster(client)))


def _client_of(address: str) -> Any:
    from distributed import Client, Security

    secured = address.startswith(("tls://", "wss://"))
    try:
        # Dask reads the certificates from its own configuration, as its scheduler and workers do.
        security = Security(require_encryption=True) if secured else Security()
        if secured and not security.get_connection_args("client")["ssl_context"]:
            raise InputError(f"--scheduler {address}: needs certificates. {_TLS_MEND}")
    except OSError as error:
        raise InputError(
            f"--scheduler {address}: a certificate or key cannot be read ({error.strerror}). {_TLS_MEND}"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_S, security=security, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        refusal = f", or it and this client do not trust each other's certificates ({_root_cause(error)})"
        raise InputError(
            f"--scheduler {address}: no scheduler answers there{refusal if secured else ''}. "
            "Give the address that 'dask scheduler' prints, such as tls://HOST:8786 or tcp://HOST:8786."
        ) from None
    if not secured:
        console.print(
            f"Warning: {address} has no authentication, so anyone who reaches its port can run code on the "
            "workers. Keep it on a network that you trust, or use tls://.",
            style="yellow",
        )
    return client


def _root_cause(error: BaseException) -> BaseException:
    return _root_cause(error.__cause__) if error.__cause__ else error
