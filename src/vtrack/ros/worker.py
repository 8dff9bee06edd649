"""A thread that does slow work outside a node's callbacks, behind a bounded queue."""

import threading
from collections import deque
from collections.abc import Callable


class Worker:
    """Does jobs in order. When `depth` are waiting, the oldest is dropped and counted."""

    def __init__(self, depth: int) -> None:
        self.dropped = 0
        self._jobs: deque[Callable[[], None]] = deque(maxlen=depth)
        self._changed = threading.Condition()
        self._closing = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def waiting(self) -> int:
        return len(self._jobs)

    def submit(self, job: Callable[[], None]) -> None:
        with self._changed:
            self.dropped += len(self._jobs) == self._jobs.maxlen
            self._jobs.append(job)
            self._changed.notify()

    def check(self) -> None:
        """Raise any exception that a job raised."""
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """Wait for the jobs that are left."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self.check()

    def _work(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._jobs or self._closing)
                    if not self._jobs:
                        return
                    job = self._jobs.popleft()
                job()
        except Exception as error:
            self._failure = error
