"""Stores in a result the gates and the region that were found from its tracks."""

import csv
import json
from pathlib import Path

from vtrack.io.atomic import write_whole
from vtrack.io.result_reader import read_record
from vtrack.io.result_writer import RECORD, VEHICLES
from vtrack.io.tables import write_rows
from vtrack.survey.journeys import journey_of
from vtrack.survey.study import Study

FOUND_KEY = "found_from_tracks"


def store_found_places(folder: Path, study: Study) -> None:
    """`study` is the folder's result as it was measured. Later releases will then count at the same gates."""
    site, record = study.site, read_record(folder / RECORD)
    if FOUND_KEY in record:
        return
    record["site"]["gates"] = [{"name": gate.name, "line": gate.line_m.tolist()} for gate in site.gates]
    record["site"]["region"] = None if site.region_m is None else site.region_m.tolist()
    # The record goes first, as it is enough for the report.
    write_whole(folder / RECORD, (json.dumps(record | {FOUND_KEY: study.found}, indent=2) + "\n").encode())
    if "gates" not in study.found:
        return
    journeys = {str(transit.vehicle_id): journey_of(transit, site.gates) for transit in study.transits}
    with (folder / VEHICLES).open(encoding="utf-8", newline="") as file:
        rows = list(reader := csv.DictReader(file))
    for row in rows:
        if journey := journeys.get(row["vehicle_id"]):
            row.update(entry_gate=journey.entry_gate, exit_gate=journey.exit_gate)
    write_rows(folder / VEHICLES, [reader.fieldnames or (), *(list(row.values()) for row in rows)])
