"""What a survey is measured from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from vtrack.core.arrays import Flags, Floats
from vtrack.core.exchange import TRAILER, Transit
from vtrack.geometry.coverage import car_size
from vtrack.site.model import Site
from vtrack.survey.audit.model import Audit

KMH_PER_MPS = 3.6
HOUR_S = 3600.0
# These are tracked and take part in conflicts, but stay out of the vehicle counts.
NOT_VEHICLES = ("bicycle", "pedestrian")
# The factors of Transport for London's Traffic Modelling Guidelines, in order of size.
# A class that is not listed counts as one car.
PCU_FACTORS = {
    "motorcycle": 0.4,
    "city_car": 1.0,
    "car": 1.0,
    "van": 1.0,
    "light_truck": 1.5,
    "truck": 2.3,
    "bus": 2.0,
}
CUT_SHORT = "incomplete"  # the doubt of a track with fewer than two crossings
ADDED = "added"  # stands among the doubts of a vehicle that a person added, which has no track
# The name of the row that pools all gates. No gate can be nameless.
ALL = ""
AT_END_S = 1.0  # a track that begins or ends this near the recording's start or end was in view then

_MIN_CAR_SIZE = 0.7  # in usable sizes: the smallest at which a track goes on


@dataclass(frozen=True)
class Outage:
    camera: str
    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """How well a camera's calibration agrees with its landmarks."""

    points: int
    mean_error_m: float
    covariance: Floats  # (12, 12), of the camera's parameters


@dataclass(frozen=True)
class Place:
    """Where a vehicle was at one time. A pixel still holds after a new calibration, and metres would not."""

    time_s: float
    camera: str = ""
    pixel: tuple[float, float] | None = None  # of the road under its centre, in the calibrated view


@dataclass(frozen=True)
class Correction:
    """One row of corrections.csv, which docs/review.md describes."""

    action: str  # class, join, split, drop, movement or add
    vehicle_id: int | None = None  # without it, the places tell which vehicle is meant
    value: str = ""  # the class, the id of the track that is joined to this one, or the time of a split
    note: str = ""
    gates: tuple[str, str] = ("", "")  # entry and exit
    new_id: int | None = None  # of the part after a split, or of an added vehicle
    places: tuple[Place, ...] = ()  # a join and a split have one for each of their two tracks
    after_audit: bool = False  # it was made once an audit had been drawn
    left_out: str = ""  # why it cannot be applied to this result
    line: int = field(default=0, compare=False)

    @property
    def id(self) -> int:
        """The vehicle that a resolved correction is about."""
        vehicle_id = self.new_id if self.action == "add" else self.vehicle_id
        assert vehicle_id is not None
        return vehicle_id


@dataclass(frozen=True, eq=False)
class Study:
    """A result with its corrections applied. Each transit has two rows or more, and no NaN in its pose."""

    site: Site
    transits: tuple[Transit, ...]
    span_s: tuple[float, float]
    outages: tuple[Outage, ...] = ()
    corrections: tuple[Correction, ...] = ()
    notes: tuple[str, ...] = ()  # what a reader of the figures has to know
    parked: int = 0  # how many vehicles were parked; they are not among the transits
    setup_warnings: tuple[str, ...] = ()  # from the checks before the run
    found: tuple[str, ...] = ()  # which of the site's "gates" and "region" were found from the tracks
    landmark_fits: Mapping[str, LandmarkFit] = field(default_factory=dict)  # by camera
    # A person's word on movements, and the vehicles that they added, change the counts alone.
    stated_movements: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    added: tuple[Transit, ...] = ()
    audit: Audit | None = None

    def outage_s(self, edges_s: Floats) -> Floats:
        """How long at least one camera was out between each edge and the next."""
        knots_s, out = self._out
        return self._time_in(np.any([np.zeros(len(knots_s) - 1, bool), *out.values()], axis=0), edges_s)

    def observed_s(self, edges_s: Floats, gates: Collection[str] = ()) -> Floats:
        """How long all these gates were in view between each edge and the next.

        Without gates, it is how long at least one camera was recording.
        """
        return self._time_in(~self._blind(gates), edges_s)

    def observed_spans_s(self, gates: Collection[str] = ()) -> Floats:
        """The first and last time (n, 2) of each period in which all these gates were in view."""
        bounds = np.flatnonzero(np.diff(~self._blind(gates), prepend=False, append=False))
        return self._out[0][bounds].reshape(-1, 2)

    @cached_property
    def duration_s(self) -> float:
        return float(self.observed_s(np.array(self.span_s))[0])

    def is_at_end(self, first_s: Floats, last_s: Floats) -> Flags:
        """Which of these periods reach the start or the end of the recording, and so may be cut off by it."""
        return np.asarray((first_s < self.span_s[0] + AT_END_S) | (last_s > self.span_s[1] - AT_END_S))

    def interrupted(self, first_s: float, last_s: float) -> bool:
        return any(outage.start_s < last_s and outage.end_s > first_s for outage in self.outages)

    @cached_property
    def _out(self) -> tuple[Floats, dict[str, Flags]]:
        """The times at which a camera goes out or comes back, and whether each is out between them."""
        spans_s = np.clip([self.span_s, *((o.start_s, o.end_s) for o in self.outages)], *self.span_s)
        knots_s = np.unique(spans_s) if np.ptp(self.span_s) else np.array(self.span_s)
        names = [camera.name for camera in self.site.cameras]
        out = {name: np.zeros(len(knots_s) - 1, bool) for name in names or [ALL]}
        for outage, span_s in zip(self.outages, spans_s[1:], strict=True):
            # An outage that names no camera of the site is taken to be of them all.
            for name in [outage.camera] if outage.camera in out else out:
                out[name][slice(*np.searchsorted(knots_s, span_s))] = True
        return knots_s, out

    @cached_property
    def _watchers(self) -> dict[str, list[list[str]]]:
        """For each gate, the cameras that see each of its parts. A part that none sees is left out."""
        watchers = {}
        for gate in self.site.gates if self.outages and len(self.site.cameras) > 1 else ():
            points_m = np.linspace(gate.line_m[0], gate.line_m[1], 7)[1:-1]
            seen = {c.name: car_size(c.camera, points_m) >= _MIN_CAR_SIZE for c in self.site.cameras}
            parts = ([name for name in seen if seen[name][k]] for k in range(len(points_m)))
            watchers[gate.name] = [names for names in parts if names]
        return watchers

    def _blind(self, gates: Collection[str]) -> Flags:
        out = self._out[1]
        groups = [list(out), *(names for gate in gates for names in self._watchers.get(gate, ()))]
        return np.asarray(np.any([np.all([out[name] for name in names], axis=0) for names in groups], axis=0))

    def _time_in(self, chosen: Flags, edges_s: Floats) -> Floats:
        knots_s = self._out[0]
        return np.diff(np.interp(edges_s, knots_s, np.append(0, np.cumsum(np.diff(knots_s) * chosen))))


def in_order_of_size(classes: Iterable[str]) -> list[str]:
    known = [*PCU_FACTORS, *NOT_VEHICLES]
    return sorted(set(classes), key=lambda name: (known.index(name) if name in known else len(known), name))


def is_doubtful(transit: Transit) -> bool:
    """Return whether the transit has a doubt, other than those that cost no accuracy."""
    return any(doubt not in (CUT_SHORT, TRAILER, ADDED) for doubt in transit.doubts)
