"""One camera's detector: when a look is due, it shows a network the parts of the road that need it."""

import bisect
from dataclasses import dataclass, replace

import numpy as np

from vtrack.core.arrays import Bytes, Flags, Floats
from vtrack.core.detections import Detections
from vtrack.core.exchange import DETECTED_KINDS, Frame
from vtrack.geometry.camera import Camera
from vtrack.geometry.picture_boxes import areas, overlaps, shared_areas
from vtrack.perception.detection.attention import NOTHING, Attention, Plan
from vtrack.perception.detection.foreground import core_fills, foreground_shares
from vtrack.perception.detection.network import Network
from vtrack.perception.detection.schedule import PEOPLE, SURE_SCORE, LookSchedule, Scope
from vtrack.perception.detection.search import Finder, Findings, Mirrored, search
from vtrack.perception.detection.still_scene import Cells, StillScene, touching

_PEOPLE_AND_RIDERS = [*PEOPLE, DETECTED_KINDS.index("motorcycle")]  # as a distant cyclist is often called
_STANDING_IOU = 0.75  # with a box of the look before
_PASSING_FILL = 0.5  # a box with more foreground in its middle is not part of the still scene
_MAX_WEAK_M = 5.0  # a weak box that is both wider and higher is no road user, and is not remembered
# A network's misses on a still picture vary with its noise, so all the road is searched again now and then:
# at these times from the start, when the vehicles that already stand must be found, and at this interval.
_EARLY_REFRESHES_S, _REFRESH_INTERVAL_S = (3.0, 9.0, 27.0), 60.0


@dataclass(kw_only=True)
class _View:
    """The picture or its mirror image. A network repeats its errors on each, but they differ."""

    network: Finder
    still: StillScene
    period: int = -1  # between two refreshes, in which it last saw all the road


class Detector:
    """Boxes are in the pixels of the working picture, which is `shrink` times coarser than the camera's."""

    def __init__(
        self, network: Network, camera: Camera, shrink: int, road_m: Floats, ignored: Bytes | None = None
    ) -> None:
        """Changes of the `ignored` pixels call for no search."""
        self.standing: Floats = np.empty((0, 4))  # the sure boxes that had not moved at the last look
        self._attention = attention = Attention(network, camera, shrink, road_m, ignored)
        self._schedule = LookSchedule(attention.road_inputs, small=attention.picture_inputs <= 1)
        self._views = [
            _View(network=each, still=StillScene(attention.watched.shape))
            for each in (network, Mirrored(network))
        ]
        self._first_s = 0.0
        self._looks = self._looks_at_people = 0  # at the road, and at people alone since the last of those
        self._last = Detections()  # at the last look at the road
        self._people: Floats = np.empty((0, 4))  # at that look, and at the last of any kind

    def detect(self, frame: Frame, labels: Bytes) -> Detections:
        """Search a stabilised frame with these foreground labels, if a look is due."""
        scope = self._schedule.scope(frame.time_s, labels)
        if scope is Scope.NOTHING:
            return Detections()
        if not self._looks:
            self._first_s = frame.time_s
        cells = Cells.of(frame, labels)
        if scope is Scope.PEOPLE:
            view = self._views[(self._looks + self._looks_at_people) % 2]
            plan = self._with_people(NOTHING, view, cells, new=False)
            if not plan.whole:
                return self._look_at_people(view, plan, frame, labels)
        view = self._views[self._looks % 2]
        return self._look_at_road(view, self._plan(view, scope, frame.time_s, cells), frame, labels, cells)

    def _plan(self, view: _View, scope: Scope, time_s: float, cells: Cells) -> Plan:
        attention = self._attention
        if scope is not Scope.CHANGES:
            return attention.whole_road(fine=self._schedule.wants_people(time_s))
        if view.period == self._period(time_s):
            plan = attention.changes(view.still.changed(cells), view.still.found.boxes)
        else:
            plan = attention.whole_road(fine=False)
        if plan.whole and self._schedule.has_crowd(time_s):
            return attention.whole_road(fine=True)
        return self._with_people(plan, view, cells)

    def _period(self, time_s: float) -> int:
        elapsed_s = abs(time_s - self._first_s)
        return bisect.bisect(_EARLY_REFRESHES_S, elapsed_s) + int(elapsed_s / _REFRESH_INTERVAL_S)

    def _with_people(self, plan: Plan, view: _View, cells: Cells, *, new: bool = True) -> Plan:
        """Add the people who move, and any `new` ones. A coarse look at all the road needs the others too."""
        people = self._people[plan.whole | touching(self._people, view.still.changed(cells))]
        small = self._attention.person_sized(cells.foreground, None if new else people)
        return self._attention.with_people(plan, np.vstack([people, small]))

    def _look_at_people(self, view: _View, plan: Plan, frame: Frame, labels: Bytes) -> Detections:
        found = search(view.network, frame, plan.collages).whole
        self._schedule.record_people(frame.time_s, found, core_fills(labels, found.boxes))
        self._people = np.vstack([_people_in(self._last), _people_in(found)])
        self._looks_at_people += 1
        return found

    def _look_at_road(self, view: _View, plan: Plan, frame: Frame, labels: Bytes, cells: Cells) -> Detections:
        findings = search(view.network, frame, plan.collages)
        if not plan.whole and _cuts_a_road_user(findings, view.still, cells):
            plan = self._with_people(self._attention.whole_road(fine=False), view, cells)
            findings = search(view.network, frame, plan.collages)
        found = fresh = findings.whole
        if plan.whole:
            view.period = self._period(frame.time_s)
        else:
            remembered = view.still.beside(fresh)
            found = replace(Detections.joined([fresh, remembered]), searched=self._attention.road)
        fills = core_fills(labels, found.boxes)
        small = self._attention.cropper.sides_m(fresh.boxes).min(axis=1) < _MAX_WEAK_M
        still = (fills[: len(fresh)] < _PASSING_FILL) & (small | (fresh.scores > SURE_SCORE))
        view.still.update(cells, fresh.selected(still))

        if len(plan.fine):
            closely_seen = np.flatnonzero(shared_areas(found.boxes, plan.fine).any(axis=1))
            self._schedule.record_people(frame.time_s, found.selected(closely_seen), fills[closely_seen])
        standing = standing_among(found, self._last)
        only_specks = not len(self._attention.cropper.things(cells.foreground))
        shares = np.zeros(2) if only_specks else foreground_shares(labels, found.boxes)
        self._schedule.record(frame.time_s, found, standing, fills, shares)
        self.standing = found.boxes[standing & (found.scores > SURE_SCORE)]
        self._last, self._people = found, _people_in(found)
        self._looks, self._looks_at_people = self._looks + 1, 0
        return found


def standing_among(found: Detections, earlier: Detections) -> Flags:
    return np.asarray(overlaps(found.boxes, earlier.boxes).max(axis=1, initial=0) > _STANDING_IOU)


def _cuts_a_road_user(findings: Findings, still: StillScene, cells: Cells) -> bool:
    """Whether one reaches beyond the crop around its foreground, as a dark vehicle does beyond its lamps."""
    found, cut = findings
    boxes = cut.boxes[(cut.scores > SURE_SCORE) & touching(cut.boxes, cells.foreground)]
    known = np.vstack([found.boxes, still.beside(found).boxes])
    return bool((shared_areas(boxes, known).max(axis=1, initial=0) < areas(boxes) / 2).any())


def _people_in(found: Detections) -> Floats:
    return np.asarray(found.boxes[np.isin(found.kinds, _PEOPLE_AND_RIDERS)])
