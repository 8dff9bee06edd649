"""The tables of speeds, lanes of a road, conflicts and data quality."""

from typing import Any

import pandas as pd

from vtrack.survey.conflicts import CLOSE_PET_S
from vtrack.survey.corrections.wording import correction_text
from vtrack.survey.lanes import HEAVY_FROM_M
from vtrack.survey.measures import Survey
from vtrack.survey.report import wording
from vtrack.survey.report.table import Table, frame_table
from vtrack.survey.report.wording import MIN_PERCENTILE_VEHICLES, class_name, time_text
from vtrack.survey.scale import scale_text

_PLACES = {"only gate": "Seen at one gate", "whole track": "While in view"}
_PERCENTILE_NOTE = f"The 85th percentile is given for {MIN_PERCENTILE_VEHICLES} vehicles or more."


def _with_sure_percentiles(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(p85_kmh=frame.p85_kmh.where(frame.vehicles.fillna(0) >= MIN_PERCENTILE_VEHICLES))


def speeds(survey: Survey) -> Table:
    # Where one gate has all the vehicles, its row says it all.
    frame = _with_sure_percentiles(
        survey.speeds.drop_duplicates(["place", "vehicles", "mean_kmh"], keep="last")
    )
    frame = frame.assign(
        place=[_PLACES.get(place, place.capitalize()) for place in frame.place],
        gate=[gate or "All" for gate in frame.gate],
    )
    if survey.ring:
        note = "Approach is at the gate. Entry and exit are at the edge of the roundabout, and circulation "
        note += "is the mean between them."
    else:
        note = "Entry and exit are at a vehicle's first and last gate." * bool(survey.gates)
    note += " Queuing vehicles are included." + f" {_PERCENTILE_NOTE}" * bool(frame.p85_kmh.isna().any())
    note += f" {scale_text(survey.study.site.scale_sd)}" * bool(survey.study.site.scale_sd)
    headings = {"place": "Place", "gate": "Gate", "vehicles": "Vehicles", "mean_kmh": "Mean (km/h)"}
    headings |= {"p85_kmh": "85th percentile (km/h)"} if frame.p85_kmh.notna().any() else {}
    return frame_table("By place and gate", frame, headings, note=note.strip())


def lanes(survey: Survey, *, per_interval: bool = False) -> Table:
    headings = {"gate": "Gate", "direction": "Direction", "lane": "Lane", "vehicles": "Vehicles"}
    headings |= {"light": "Light", "heavy": "Heavy"} | (
        {} if wording.is_short(survey) else {"flow_veh_h": "Flow (veh/h)"}
    )
    headings |= {"time_mean_kmh": "Mean speed (km/h)", "space_mean_kmh": "Space-mean (km/h)"}
    headings |= {
        "p85_kmh": "85th percentile (km/h)",
        "mean_headway_s": "Headway (s)",
        "occupancy_percent": "Occupancy (%)",
    }
    frame, names = survey.lane_intervals if per_interval else survey.lanes, wording.direction_names(survey)
    frame = _with_sure_percentiles(frame).assign(
        direction=[
            names.get(key, key[1]).capitalize() for key in zip(frame.gate, frame.direction, strict=True)
        ],
        flow_veh_h=frame.flow_veh_h.astype(float)
        .where(wording.has_rates(survey, frame))
        .round()
        .astype("Int64"),
    )
    headings = {
        key: text for key, text in headings.items() if key != "p85_kmh" or frame.p85_kmh.notna().any()
    }
    if per_interval:
        headings = {"interval_start": "From"} | headings | {"observed_s": "Recorded (s)"}
        return frame_table("Lanes per interval", wording.with_interval_texts(survey, frame), headings)
    note = (
        "Lanes are found from where vehicles cross each gate, and lane 1 is furthest to the driver's right. "
        f"Heavy vehicles are {wording.units_of(survey).length_text(HEAVY_FROM_M)} or longer. Headway runs "
        "from front to front, and occupancy is the share of time in which a vehicle covers the gate. "
        f"{_PERCENTILE_NOTE}"
    )
    return frame_table("Over the whole survey", frame, headings, note=note)


def conflict_counts(survey: Survey) -> Table:
    settings, rows = survey.settings, []
    for kind, label in wording.KINDS.items():
        of_kind = survey.conflicts[survey.conflicts.kind == kind]
        sure = of_kind[~of_kind.doubtful]
        tests = (sure.ttc_s.notna(), sure.pet_s <= CLOSE_PET_S, sure.pet_s.notna(), of_kind.doubtful)
        rows.append([label, *(int(test.sum()) for test in tests)])
    limits = (("TTC", settings.ttc_limit_s), ("PET", CLOSE_PET_S), ("PET", settings.pet_limit_s))
    headings = [f"{name} ≤\N{NO-BREAK SPACE}{limit_s:g}\N{NO-BREAK SPACE}s" for name, limit_s in limits]
    note = (
        "Time to collision (TTC) is how soon two road users would have touched had neither changed speed. "
        "Post-encroachment time (PET) runs from one leaving a spot to the other reaching it. A conflict in "
        "either of the first two columns is close; longer PETs are usual wherever streams meet. Doubtful "
        "pairs were not measured well enough to tell, and are in the last column alone."
    )
    return Table(title="Pairs of road users", headings=["Kind", *headings, "Doubtful"], rows=rows, note=note)


def closest_conflicts(survey: Survey, limit: int) -> pd.DataFrame:
    """Return the closest conflicts, with those on doubtful tracks after all the others."""
    frame = survey.conflicts.assign(least_s=survey.conflicts[["ttc_s", "pet_s"]].min(axis=1))
    return frame.sort_values(["doubtful", "least_s"], kind="stable").head(limit)


def conflicts(survey: Survey, limit: int) -> Table:
    frame = closest_conflicts(survey, limit)
    frame = frame.assign(
        time=[time_text(survey, time_s) for time_s in frame.time_s],
        kind=[wording.KINDS[kind] for kind in frame.kind],
        first=[f"{class_name(row.first_class)} {row.first_id}" for row in frame.itertuples()],
        second=[f"{class_name(row.second_class)} {row.second_id}" for row in frame.itertuples()],
        mark=["doubtful" if doubtful else "" for doubtful in frame.doubtful],
    )
    headings = {"time": "Time", "kind": "Kind", "first": "First", "second": "Second", "ttc_s": "TTC (s)"}
    headings |= {"pet_s": "PET (s)", "max_speed_kmh": "Higher speed (km/h)", "x_m": "x (m)", "y_m": "y (m)"}
    return frame_table("Conflicts, closest first", frame, headings | {"mark": "Note"})


def outages(survey: Survey) -> Table:
    rows = [
        [o.camera, time_text(survey, o.start_s), wording.duration_text(o.end_s - o.start_s), o.reason]
        for o in survey.study.outages
    ]
    return Table(title="Camera outages", headings=["Camera", "From", "For", "Reason"], rows=rows)


def corrections(survey: Survey) -> Table:
    rows = [[str(c.id), correction_text(c), c.note] for c in survey.study.corrections]
    return Table(title="Corrections", headings=["Vehicle", "Correction", "Note"], rows=rows)


def cut_short(survey: Survey) -> int:
    """How many unassigned vehicles were in view as the recording began or ended."""
    unassigned = (survey.journeys[k].transit for k in survey.traffic.index[survey.traffic.entry_gate == ""])
    return sum(bool(survey.study.is_at_end(*transit.times_s[[0, -1]])) for transit in unassigned)


def quality(survey: Survey) -> Table:
    study, vehicles = survey.study, survey.traffic
    unassigned, cut = int((vehicles.entry_gate == "").sum()), cut_short(survey)
    rows: list[list[Any]] = [
        ["Time recorded", wording.duration_text(study.duration_s)],
        ["Time with a camera out", wording.duration_text(survey.intervals.outage_s.sum())],
        ["Motor vehicles counted", len(vehicles)],
        ["Followed from entry to exit", len(vehicles) - unassigned],
        ["Unassigned, as the recording began or ended", cut],
        ["Unassigned for other reasons", unassigned - cut],
        ["Towing a trailer", int(vehicles.trailer.sum())],
        ["Marked as doubtful", int(vehicles.doubtful.sum())],
        ["In view but crossed no gate, not counted", len(survey.vehicles) - len(vehicles)],
        ["Parked, not counted", study.parked],
        ["Cyclists and pedestrians in view", len(survey.road_users) - len(survey.vehicles)],
        ["Side of the road", survey.driving_side or "not known"],
        ["Corrections applied", len(study.corrections)],
    ]
    note = (
        "Doubtful vehicles are in the counts. One is marked if its class is uncertain, if it was mostly "
        "hidden or seen in difficult light, or if it was lost from view and found again."
    )
    return Table(title="Coverage", headings=["Item", "Value"], rows=rows, note=note)
