"""Synchronisation of cameras that may fall silent, disagree about the time, or jump back in it."""

from collections import Counter, deque
from collections.abc import Callable, Iterable

from vtrack.core.exchange import Blobs
from vtrack.tracking.synchroniser import Group, Synchroniser

# How far one camera may run ahead of another before that one is no longer waited for.
PATIENCE_S = 1.0

_MAX_STRANDED = 256


class LiveSynchroniser:
    """Goes on with the cameras that deliver. It has no clock but their stamps, so a pause is no fault."""

    def __init__(self, cameras: Iterable[str], make_synchroniser: Callable[[], Synchroniser]) -> None:
        self._cameras, self._make_synchroniser = list(cameras), make_synchroniser
        self.frames_late: Counter[str] = Counter()
        self._start()

    def _start(self) -> None:
        self._synchroniser = self._make_synchroniser()
        self._latest_s: dict[str, float] = {}
        self._released_s = -float("inf")
        self._silent: set[str] = set()
        self._behind_s: dict[str, tuple[float, float]] = {}  # by how much, and when that was
        self._stranded: deque[Blobs] = deque(maxlen=_MAX_STRANDED)  # late since the last that was in time

    def add(self, blobs: Blobs) -> list[Group | None]:
        """The groups that these blobs complete. None stands where time has jumped back."""
        camera = blobs.camera
        # Even on a late frame: the frames of a camera with more delay are all late until it is waited for.
        if camera in self._silent and blobs.time_s > self._released_s - PATIENCE_S:
            self._silent.remove(camera)
            self._synchroniser.reopen(camera)
        if blobs.time_s <= self._released_s:
            return self._strand(blobs)
        self._stranded.clear()
        self._behind_s.pop(camera, None)
        if blobs.time_s <= self._latest_s.get(camera, self._released_s):
            self.frames_late[camera] += self._synchroniser.withdraw(camera, blobs.time_s)
        self._latest_s[camera] = blobs.time_s
        groups = self._synchroniser.add(blobs)
        if self._has_waited(camera):
            for other in self._cameras:
                if self._latest_s.get(other, self._released_s) < blobs.time_s - PATIENCE_S:
                    self._silent.add(other)
                    groups += self._synchroniser.close(other)
        if groups:
            self._released_s = max(member.time_s for member in groups[-1])
        return list(groups)

    def flush(self) -> list[Group]:
        """Give up what still waits, and start afresh."""
        groups = self._synchroniser.flush()
        self._start()
        return groups

    def complaints(self) -> dict[str, str]:
        """Why each camera that is left out is so."""
        complaints = {}
        for camera in sorted(self._silent):
            behind_s, noticed_s = self._behind_s.get(camera, (0.0, -float("inf")))
            if behind_s > PATIENCE_S and self._released_s - noticed_s < 2 * PATIENCE_S:
                complaints[camera] = (
                    f"camera '{camera}' is left out, as its stamps are {behind_s:.0f} s behind the others'. "
                    "Put the cameras on one clock, by NTP or PTP, or give an overloaded node a core."
                )
            else:
                complaints[camera] = f"camera '{camera}' is silent; the others carry on."
        return complaints

    def _has_waited(self, camera: str) -> bool:
        # Two frames alone prove nothing: all cameras may have paused between them, or one stamp be wild.
        waiting = self._synchroniser.waiting(camera)
        return len(waiting) > 2 and waiting[-1].time_s - waiting[1].time_s > PATIENCE_S

    def _strand(self, blobs: Blobs) -> list[Group | None]:
        self._stranded.append(blobs)
        self.frames_late[blobs.camera] += 1
        behind_s = self._released_s - blobs.time_s
        self._behind_s[blobs.camera] = max(self._latest_s.values()) - blobs.time_s, self._released_s
        own_s = [other.time_s for other in self._stranded if other.camera == blobs.camera]
        all_went_back = {other.camera for other in self._stranded} >= set(self._cameras) - self._silent
        # Or else the cameras that were ahead have stopped.
        if not (all_went_back and behind_s > 0 and len(own_s) > 1) and own_s[-1] - own_s[0] <= PATIENCE_S:
            return []
        stranded = sorted(self._stranded, key=lambda other: other.time_s)
        self.frames_late.subtract(other.camera for other in stranded)
        return [*self.flush(), None, *(group for other in stranded for group in self.add(other))]
