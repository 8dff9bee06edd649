"""How the page and the workbook name things."""

import cmath
import math
import re

import pandas as pd

from vtrack.survey.arms import Arm, forward_of
from vtrack.survey.counts import QUARTER_S
from vtrack.survey.measures import Survey
from vtrack.survey.observation import SLACK_S
from vtrack.survey.peaks import PeakHour
from vtrack.survey.pedestrians import DIRECTIONS
from vtrack.survey.report.units import UNITS, Units
from vtrack.survey.study import CUT_SHORT, HOUR_S

DOUBTS = {
    "class": "class uncertain",
    "poor_fit": "shape fits poorly",
    "difficult_scene": "difficult light or weather",
    "mostly_hidden": "mostly hidden",
    "camera_moved": "a camera had moved",
    "joined": "joined from several tracks",
    "standing": "never moved, and may be parked",
    "trailer": "tows a trailer",
    "no_size": "size not measured",
    "added": "added by the reviewer, with no track",
}
KINDS = {"crossing": "Crossing", "merging": "Merging", "rear_end": "Rear-end"}
LAYOUTS = {
    "roundabout": "Roundabout survey",
    "road": "Road survey",
    "junction": "Junction survey",
    "onboard": "Traffic ahead of a moving car",
}
PEAKS = {"morning": "Morning peak", "midday": "Midday peak", "evening": "Evening peak", "": "Peak hour"}
TOO_FEW = "too few"

# From less than these, an hourly rate or a percentile would look like a measurement and be a guess.
MIN_RATE_S = 300.0
MIN_PERCENTILE_VEHICLES = 10

_SPAN = re.compile(r"(?<=', )(-?\d+\.\d) to (-?\d+\.\d) s(?=:)")  # in a note about a camera
_ADVICE = re.compile(
    r"(?<=\. )(?:To add|Add|Calibrate|Check|Correct|Draw|Give|Lengthen|Run|Unless)\b(?:(?!\. ).)*$"
)


def units_of(survey: Survey) -> Units:
    return UNITS[survey.settings.units]


def is_short(survey: Survey) -> bool:
    """Whether the survey is too short for hourly rates."""
    return survey.study.duration_s < MIN_RATE_S - SLACK_S


def has_rates(survey: Survey, table: pd.DataFrame) -> pd.Series:
    """Which rows were observed for long enough. A short interval that the user chose must be whole."""
    return table.observed_s >= min(MIN_RATE_S, max(survey.settings.interval_s, 60)) - SLACK_S


def for_client(survey: Survey, note: str) -> tuple[str, str]:
    """Split a note into what it says, with clock times, and a last sentence of advice for the author."""

    def on_the_clock(span: re.Match[str]) -> str:
        return " to ".join(time_text(survey, float(time_s)) for time_s in span.groups())

    note = _SPAN.sub(on_the_clock, note)
    advice = _ADVICE.search(note)
    return (note[: advice.start()].rstrip(), advice[0]) if advice else (note, "")


def counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def group_name(survey: Survey, name: str) -> str:
    """A scheme's groups are shown as it spells them."""
    return name if name in survey.settings.scheme.groups else class_name(name)


def class_name(name: str) -> str:
    return name.replace("_", " ").capitalize()


def doubts_text(doubts: tuple[str, ...]) -> str:
    return ", ".join(DOUBTS.get(doubt, doubt.replace("_", " ")) for doubt in doubts if doubt != CUT_SHORT)


def duration_text(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    parts = [(minutes // 60, "h"), (minutes % 60, "min"), (seconds * (duration_s < HOUR_S), "s")]
    return " ".join(f"{count} {unit}" for count, unit in parts if count) or "0 s"


def period_text(survey: Survey) -> str:
    clock, (first_s, last_s) = survey.clock, survey.study.span_s
    first, last = clock.moment(first_s), clock.moment(round(last_s))
    ends = [clock.time_of_day(first_s), clock.time_of_day(round(last_s))]
    if first is None or last is None:
        return f"{ends[0]} to {ends[1]} of the recording"
    days = [f"{moment:%A} {moment.day} {moment:%B %Y}, " for moment in (first, last)]
    zones = [f" (UTC{moment.isoformat()[-6:]})" for moment in (first, last)]
    start = days[0] + ends[0] + zones[0] * (zones[0] != zones[1])
    return f"{start} to {days[1] * (days[0] != days[1])}{ends[1]}{zones[1]}"


def time_text(survey: Survey, time_s: float, *, seconds: bool = True) -> str:
    """With the day if the survey has several, and the zone if the clocks change."""
    clock, (first_s, last_s) = survey.clock, survey.study.span_s
    text = clock.time_of_day(time_s, seconds=seconds)
    moment, first, last = clock.moment(time_s), clock.moment(first_s), clock.moment(max(last_s - 1, first_s))
    if moment and first and last:
        text = f"{moment.day} {moment:%b} {text}" if first.date() != last.date() else text
        text += f" {moment:%Z}" * (first.utcoffset() != last.utcoffset())
    return text


def interval_texts(survey: Survey) -> list[str]:
    return [
        time_text(survey, s, seconds=survey.settings.interval_s % 60 > 0) for s in survey.intervals.start_s
    ]


def with_interval_texts(survey: Survey, table: pd.DataFrame) -> pd.DataFrame:
    texts = dict(zip(survey.intervals.interval_start, interval_texts(survey), strict=True))
    return table.assign(interval_start=[texts[stamp] for stamp in table.interval_start])


def hour_text(survey: Survey, peak: PeakHour) -> str:
    end = survey.clock.time_of_day(peak.start_s + HOUR_S, seconds=False)
    return f"{time_text(survey, peak.start_s, seconds=False)} to {end}"


def capacity_period_text(survey: Survey) -> str:
    peak = survey.capacity.iloc[0]
    if peak.peak_length_s != QUARTER_S:
        return "over the whole survey"
    return f"in the peak 15 minutes, from {peak.peak_start.rpartition('T')[2][:5]}"


def direction_names(survey: Survey) -> dict[tuple[str, str], str]:
    """What a reader would call each gate's `forward` and `backward`."""
    names = {}
    has_arms = survey.layout == "roundabout" or (survey.layout == "junction" and len(survey.arms.arms) > 2)
    for gate in survey.study.site.gates:
        for direction, sign in (("forward", 1), ("backward", -1)):
            if has_arms and gate.name in survey.arms.of_gate:
                names[gate.name, direction] = "in" if survey.arms.leads_in(gate, forward=sign > 0) else "out"
            else:
                names[gate.name, direction] = _bound(survey, sign * forward_of(gate)) or direction
    return names


def walking_direction(survey: Survey, arm: Arm, direction: str) -> str:
    bound = _bound(survey, arm.outward * (1j if direction == DIRECTIONS[0] else -1j))
    return class_name(direction) + f" ({bound})" * bool(bound)


def _bound(survey: Survey, heading: complex) -> str:
    """Name a heading by the compass, if the site is on the map."""
    name = ("east", "north", "west", "south")[round(cmath.phase(heading) / (math.pi / 2)) % 4]
    return f"{name}bound" if survey.study.site.origin_deg else ""
