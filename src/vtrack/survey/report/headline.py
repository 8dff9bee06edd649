"""What a reader sees first: the title block, the main figures, and how complete the count is."""

from typing import NamedTuple

import numpy as np

from vtrack.survey.conflicts import is_close
from vtrack.survey.lanes import HEAVY_FROM_M
from vtrack.survey.measures import Survey
from vtrack.survey.report import tables, wording
from vtrack.survey.report.count_sheet import is_mostly_unassigned
from vtrack.survey.report.count_tables import main_peaks
from vtrack.survey.scale import scale_interval
from vtrack.survey.study import ALL, AT_END_S, HOUR_S

_SPEED_PLACES = {"circulation": "in circulation", "between gates": "between the gates"}
_SPEED_PLACES |= {"entry": "at entry", "only gate": "at the gates", "whole track": "while in view"}


class Tile(NamedTuple):
    label: str
    figure: str
    unit: str
    detail: str


def title(survey: Survey) -> str:
    return survey.settings.title_block.get("title", survey.study.site.name)


def title_block(survey: Survey) -> list[tuple[str, str]]:
    fields = survey.settings.title_block
    return [(wording.class_name(key), text) for key, text in fields.items() if key != "title"]


def tiles(survey: Survey) -> list[Tile]:
    traffic, duration = survey.traffic, wording.duration_text(survey.study.duration_s)
    total = Tile("Motor vehicles", f"{len(traffic):,}", "", f"{traffic.pcu.sum():,.0f} PCU in {duration}")
    if survey.study.site.on_vehicle:
        return [total]
    heavy, length = (
        int((traffic.length_m >= HEAVY_FROM_M).sum()),
        wording.units_of(survey).length_text(HEAVY_FROM_M),
    )
    share = Tile(
        "Heavy vehicles",
        f"{100 * heavy / max(len(traffic), 1):.1f}",
        "%",
        f"{heavy:,} in all, {length} or longer",
    )
    close = survey.conflicts[is_close(survey.conflicts)]
    doubtful = int(close.doubtful.sum())
    detail = f"and {doubtful:,} that are doubtful" if doubtful else "pairs that came close in time"
    return [
        total,
        *_flows(survey),
        share,
        *_speed(survey),
        Tile("Close conflicts", f"{len(close) - doubtful:,}", "", detail),
    ]


def _flows(survey: Survey) -> list[Tile]:
    peaks = main_peaks(survey)
    if shown := [peak for peak in peaks if peak.period != "midday" or peak == survey.peak_hour]:
        return [
            Tile(wording.PEAKS[p.period], f"{p.vehicles:,}", "veh", wording.hour_text(survey, p))
            for p in shown
        ]
    if not wording.is_short(survey):
        return [Tile("Flow rate", f"{_per_hour(survey):,}", "veh/h", "no full hour was recorded")]
    followed = int((survey.traffic.entry_gate != "").sum())
    tile = Tile("From entry to exit", f"{followed:,}", "", "too short a survey for an hourly rate")
    return [tile] if len(survey.gates) > 1 and not is_mostly_unassigned(survey) else []


def _per_hour(survey: Survey) -> int:
    """Leave out the vehicles that had already entered when the recording began, which would inflate it."""
    early = np.array(
        [journey.transit.times_s[0] < survey.study.span_s[0] + AT_END_S for journey in survey.journeys], bool
    )
    had_entered = (
        early[survey.traffic.index] & (survey.traffic.entry_gate == "") & (not is_mostly_unassigned(survey))
    )
    return round(int((~had_entered).sum()) * HOUR_S / survey.study.duration_s)


def _speed(survey: Survey) -> list[Tile]:
    units, pooled = wording.units_of(survey), survey.speeds[survey.speeds.gate == ALL]
    pooled = pooled[pooled.place.isin(list(_SPEED_PLACES))]
    by_place = {row.place: row for row in pooled.itertuples() if row.vehicles >= pooled.vehicles.max() / 3}
    for row in [by_place[place] for place in _SPEED_PLACES if place in by_place][:1]:
        is_enough = row.vehicles >= wording.MIN_PERCENTILE_VEHICLES
        kind, speed_kmh = (
            ("85th percentile", row.p85_kmh) if is_enough else (f"mean of {row.vehicles}", row.mean_kmh)
        )
        detail = f"{kind}, {_SPEED_PLACES[row.place]}"
        if scale_sd := survey.study.site.scale_sd:
            detail += f", ±{max(scale_interval(scale_sd)[1] - 1, 0.01):.0%}"
        return [Tile("Speed", f"{speed_kmh * units.per_kmh:.0f}", units.speed, detail)]
    return []


def status(survey: Survey) -> str:
    """Say how many vehicles have a movement, and what the counts lack."""
    study, counted = survey.study, len(survey.traffic)
    unassigned, elsewhere = int((survey.traffic.entry_gate == "").sum()), len(survey.vehicles) - counted
    if not len(survey.vehicles):
        sentences = ["No vehicle was seen."]
    elif not survey.gates:
        sentences = ["The site has no count lines, so every vehicle in view is counted."]
    elif is_mostly_unassigned(survey):
        sentences = ["Most vehicles crossed only one count line (gate), so they are counted by gate."]
    else:
        followed = wording.counted(counted - unassigned, "vehicle was", "vehicles were")
        sentences = [f"{followed} followed from entry to exit."]
        if unassigned:
            cut = tables.cut_short(survey)
            cause = "" if not cut else ", because" if cut == unassigned else f", {cut:,} of them because"
            sentences.append(
                f"{wording.counted(unassigned, 'is', 'are')} unassigned, seen at one count line only"
                + f"{cause} the recording began or ended." * bool(cut)
                + "." * (not cut)
            )
    if elsewhere:
        sentences.append(f"The counts leave out {elsewhere:,} more in view that crossed no count line.")
    if outage_s := survey.intervals.outage_s.sum():
        sentences.append(
            f"A camera was out for {wording.duration_text(outage_s)}, and nothing is added for that time."
        )
    if study.corrections:
        sentences.append(
            f"{wording.counted(len(study.corrections), 'correction was', 'corrections were')} applied."
        )
    return " ".join(sentences)
