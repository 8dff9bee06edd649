"""The inputs that every export format receives."""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from vtrack.core.arrays import Floats
from vtrack.core.errors import InputError
from vtrack.io.outages import OUTAGE_COLUMNS
from vtrack.io.tables import output_folder, safe_text
from vtrack.site.calibration.geodesy import WGS84, to_map
from vtrack.survey.clock import DAY_S
from vtrack.survey.journeys import Journey
from vtrack.survey.resampling import steps_within
from vtrack.survey.settings import Settings
from vtrack.survey.study import Study

OUTAGE_LIST = "camera_outages.csv"

_Row = TypeVar("_Row")


@dataclass(frozen=True)
class ExportJob:
    study: Study
    settings: Settings
    result: Path
    out: Path
    rate_hz: float | None
    written: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # what the files cannot say themselves

    def path(self, name: str) -> Path:
        """Return the path of a file that is about to be written, and add it to `written`."""
        self.written.append(output_folder((self.out / name).parent) / Path(name).name)
        return self.written[-1]

    def write_outages(self, zero_s: float) -> None:
        """List any outages, as the formats themselves cannot tell one from an empty road."""
        if not self.study.outages:
            (self.out / OUTAGE_LIST).unlink(missing_ok=True)
            return
        rows = [
            (safe_text(o.camera), f"{o.start_s - zero_s:.3f}", f"{o.end_s - zero_s:.3f}", safe_text(o.reason))
            for o in self.study.outages
        ]
        with self.path(OUTAGE_LIST).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([OUTAGE_COLUMNS, *rows])

    @property
    def zero_s(self) -> float:
        """Time 0 of a format that counts from 0: survey second 0, unless the recording is far from that."""
        first_s = self.study.span_s[0]
        return 0.0 if 0 <= first_s < DAY_S else float(math.floor(first_s))

    def steps(
        self, step_s: float, journeys: Sequence[Journey], rows_at: Callable[[Journey, Floats], Iterable[_Row]]
    ) -> Iterator[tuple[int, list[_Row]]]:
        """Yield each step's number, with a row for each road user. Only those in view are kept in memory."""
        waiting = sorted(journeys, key=lambda journey: -journey.transit.times_s[0])
        due: defaultdict[int, list[_Row]] = defaultdict(list)
        first, last = ((time_s - self.zero_s) / step_s for time_s in self.study.span_s)
        for step in range(int(first), int(last + 1e-3) + 1):
            while waiting and waiting[-1].transit.times_s[0] <= self.zero_s + (step + 1) * step_s:
                journey = waiting.pop()
                steps = steps_within(journey.transit, step_s, self.zero_s)
                for tick, row in zip(
                    steps.tolist(), rows_at(journey, self.zero_s + steps * step_s), strict=True
                ):
                    due[tick].append(row)
            yield step, due.pop(step, [])

    def degrees(self, places_m: Floats) -> Floats:
        """Longitude and latitude (n, 2) of site points."""
        if self.study.site.on_vehicle:
            raise InputError(
                f"{self.result}: is relative to a car, so it is not on the map. Choose another format."
            )
        if self.study.site.origin_deg is None:
            raise InputError(
                f"{self.result}: its site has no 'origin', so it is not on the map. "
                "Add the latitude and longitude of (0, 0) to the site file, and give it with --site."
            )
        return to_map(self.study.site.origin_deg, WGS84, np.reshape(places_m, (-1, 2)))
