"""The recent steps, kept so that a vehicle can be fitted to all its frames once it has left."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from vtrack.core.arrays import Floats, Integers, compiled
from vtrack.core.detections import Reliability, reliability_of, was_searched
from vtrack.core.exchange import SPEED, STATE_SIZE, FusedStep
from vtrack.geometry.camera import Camera
from vtrack.geometry.footprint import claims_place
from vtrack.geometry.shapes import Solids
from vtrack.tracking.likelihood.measurement import CameraMeasurement
from vtrack.tracking.likelihood.multi_view import Cues, MeasurementSet
from vtrack.tracking.likelihood.rectified_view import Traffic
from vtrack.tracking.searches import Searches
from vtrack.tracking.update import NO_PARTICLES

_LOOK_BACK_S = 45.0  # a vehicle can be tracked backward this far from where it was found
_MOVING_MPS = 0.4
_STANDING_STEP_S = 1.0
_STANDING_STEP_SHARE = 0.05  # of the time to the nearest motion, so steps grow as the log of a wait
_MIN_SWEEP = 64  # steps that a pruning examines, beside those that it must to keep up
# Columns of StoredStep.places.
_ID, _SHAPE, _STATE = range(3)


class StoredStep:
    """One step. Its measurements are prepared when they are first needed, which on an empty road is never."""

    def __init__(self, fused: FusedStep, cameras: Mapping[str, Camera]) -> None:
        self.time_s, self._blobs, self._cameras = float(fused.time_s), fused.blobs, cameras
        self.shadow, self.exact_shadow = np.array(fused.shadow, float), fused.exact_shadow
        self.has_look = any(map(was_searched, fused.blobs))
        # The forward filter's, by vehicle id.
        self.estimates = {v.vehicle_id: replace(v, particles=NO_PARTICLES) for v in fused.vehicles}
        # The id, and the best shape and state known so far, of each confirmed vehicle.
        rows = [(v.vehicle_id, v.shapes[0], *v.states[0].tolist()) for v in fused.vehicles if v.confirmed]
        self.places = np.array(rows, float).reshape(-1, _STATE + STATE_SIZE)

    @cached_property
    def cameras(self) -> list[CameraMeasurement]:
        return [CameraMeasurement.of(blobs, self._cameras[blobs.camera]) for blobs in self._blobs]

    @cached_property
    def camera_names(self) -> list[str]:
        return [blobs.camera for blobs in self._blobs]

    @cached_property
    def reliabilities(self) -> list[Reliability]:
        return [reliability_of(blobs) for blobs in self._blobs]

    @property
    def difficult(self) -> bool:
        """Whether every camera warned of its scene."""
        return all(blobs.warning for blobs in self._blobs)

    @cached_property
    def searching(self) -> list[int]:
        """The indices of the cameras whose detector ran."""
        return [index for index, blobs in enumerate(self._blobs) if was_searched(blobs)]

    @cached_property
    def searches(self) -> Searches:
        """Only of a step that has a look."""
        return Searches.joined([Searches.of(self.cameras[index]) for index in self.searching])

    def others(
        self, excluded_ids: Integers, solids: Solids, shape: int, state: Floats, *, displaces: bool
    ) -> Traffic:
        """As in `others_in`."""
        return Traffic(
            self.time_s, *others_in(self.places, excluded_ids, solids, shape, state, displaces), self.shadow
        )

    def into(self, measurements: MeasurementSet, cues: Cues) -> MeasurementSet:
        """This step's measurements, to be read in the same way as the given ones."""
        return measurements._replace(
            time_s=self.time_s,
            cameras=self.cameras,
            camera_names=self.camera_names,
            reliabilities=self.reliabilities,
            shadow=self.shadow,
            cues=cues,
        )


@compiled
def others_in(
    places: Floats, excluded_ids: Integers, solids: Solids, shape: int, state: Floats, displaces: bool
) -> tuple[Integers, Floats]:
    """The shapes and states around one road user. If it `displaces` them, those in its place are left out."""
    shapes, states, count = np.empty(len(places), np.int64), np.empty((len(places), STATE_SIZE)), 0
    for k in range(len(places)):
        shapes[count], kept = places[k, _SHAPE], True
        for column in range(STATE_SIZE):
            states[count, column] = places[k, _STATE + column]
        for excluded in excluded_ids:
            kept &= places[k, _ID] != excluded
        count += kept and not (displaces and claims_place(solids, shape, state, shapes[count], states[count]))
    return shapes[:count], states[:count]


class History:
    """Steps in time order."""

    def __init__(self, cameras: Mapping[str, Camera]) -> None:
        self.steps: list[StoredStep] = []
        self._cameras = cameras
        self._moving_s: dict[int, list[float]] = defaultdict(list)  # when each track moved
        self._looked_s = -math.inf
        self._swept_s, self._added = -math.inf, 0  # where the last pruning ended, and the steps since then

    def add(self, fused: FusedStep) -> None:
        if self.steps and self.steps[-1].time_s >= fused.time_s:
            return
        self.steps.append(step := StoredStep(fused, self._cameras))
        self._added += 1
        if step.has_look:
            self._looked_s = step.time_s
        for estimate in fused.vehicles:
            if abs(estimate.states[0, SPEED]) > _MOVING_MPS:
                self._moving_s[estimate.vehicle_id].append(step.time_s)

    def index(self, time_s: float) -> int:
        """Of the first step at or after this time."""
        return bisect.bisect_left(self.steps, time_s, key=lambda step: step.time_s)

    def between(self, first_s: float, last_s: float) -> list[StoredStep]:
        """With both ends."""
        return self.steps[self.index(first_s) : self.index(math.nextafter(last_s, math.inf))]

    def place(self, vehicle_id: int, shape: int, times_s: Floats, states: Floats) -> None:
        places = np.column_stack([np.tile((vehicle_id, shape), (len(states), 1)), states])
        by_time = dict(zip(times_s.tolist(), places[:, None], strict=True))
        for step in self.between(times_s[0], times_s[-1]):
            if step.time_s in by_time:
                step.places = np.concatenate([step.places, by_time[step.time_s]])

    def remove(self, vehicle_id: int, first_s: float, last_s: float) -> None:
        """Forget a vehicle's places, which lie between these times."""
        for step in self.between(first_s, last_s):
            step.places = step.places.compress(step.places[:, _ID] != vehicle_id, axis=0)

    def prune(self, began_s: Mapping[int, float]) -> None:
        """Drop some of the steps that the open tracks, which began at these times, do not need.

        While all of them stand, one step a second is enough, and fewer in the middle of a long wait.
        Each call goes on where the last one ended, so its cost does not depend on the history's length.
        """
        for vehicle_id in self._moving_s.keys() - began_s.keys():
            del self._moving_s[vehicle_id]
        now_s, first = self.steps[-1].time_s, self.index(self._swept_s)
        recent = self.index(now_s - _LOOK_BACK_S)
        last, self._added = min(first + _MIN_SWEEP + 4 * self._added, recent), 0
        self._swept_s = self.steps[last].time_s if last < recent else -math.inf
        if first >= last:
            return
        moving_s = [-math.inf, *self._moving_around(self.steps[first].time_s, self.steps[last].time_s), now_s]
        starts_s, looking = [*sorted(began_s.values()), math.inf], self._looked_s >= now_s - _LOOK_BACK_S
        kept, kept_s = [], self.steps[first - 1].time_s if first else -math.inf
        for step in self.steps[first:last]:
            leads_up = starts_s[bisect.bisect_right(starts_s, step.time_s)] - step.time_s < _LOOK_BACK_S
            after = bisect.bisect_left(moving_s, step.time_s)
            rest_s = min(moving_s[after] - step.time_s, step.time_s - moving_s[after - 1])
            interval_s = min(rest_s / 4, max(_STANDING_STEP_S, _STANDING_STEP_SHARE * rest_s))
            # A step with a look says more of a vehicle that stands.
            interval_s *= 2 if looking and not step.has_look else 1
            if leads_up or (
                step.time_s - kept_s >= interval_s and not began_s.keys().isdisjoint(step.estimates)
            ):
                kept.append(step)
                kept_s = step.time_s
        self.steps[first:last] = kept

    def _moving_around(self, first_s: float, last_s: float) -> list[float]:
        """In order, the times between these at which a track moved, and each track's nearest beyond them."""
        return sorted(
            time_s
            for own_s in self._moving_s.values()
            for time_s in own_s[max(bisect.bisect(own_s, first_s) - 1, 0) : bisect.bisect(own_s, last_s) + 1]
        )
