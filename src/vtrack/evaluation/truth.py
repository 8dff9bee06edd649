"""The truth files of a survey."""

from dataclasses import dataclass
from pathlib import Path

from vtrack.arrays import Floats
from vtrack.exchange import Transit
from vtrack.io.result_reader import read_tracks, read_transits
from vtrack.io.tables import read_rows
from vtrack.site.model import Gate, Site
from vtrack.site.text import quoted, suggestion

TRUE_TRAJECTORIES, TRUE_VEHICLES, TRUE_COUNTS = (
    "truth_trajectories.csv",
    "truth_vehicles.csv",
    "truth_counts.csv",
)


@dataclass(frozen=True, eq=False)
class TrueVehicle:
    transit: Transit
    visible: Floats  # per row: the share of it that the best camera sees; NaN if not stated


@dataclass(frozen=True)
class TrueCount:
    """The accepted range of a gate's forward crossings."""

    gate: Gate
    at_least: int
    at_most: int


def read_truth(survey: Path) -> list[TrueVehicle]:
    tracks = read_tracks(survey / TRUE_TRAJECTORIES, ("visible",))
    return [
        TrueVehicle(transit, tracks[transit.vehicle_id][:, -1] if len(transit.times_s) else transit.times_s)
        for transit in read_transits(survey / TRUE_VEHICLES, survey / TRUE_TRAJECTORIES)
    ]


def read_counts(survey: Path, site: Site) -> list[TrueCount]:
    gates = {gate.name: gate for gate in site.gates}
    counts: list[TrueCount] = []
    for row in read_rows(survey / TRUE_COUNTS, ("gate", "at_least", "at_most")):
        name = row.text("gate")
        if name not in gates:
            mend = suggestion(name, gates) if gates else "Add it there."
            raise row.error("gate", f"the site file has no gate {quoted(name)}. {mend}")
        if any(count.gate.name == name for count in counts):
            raise row.error("gate", f"{quoted(name)} is listed twice. Keep one row.")
        at_least, at_most = row.number("at_least", None), row.number("at_most", None)
        if not (at_least.is_integer() and at_most.is_integer() and 0 <= at_least <= at_most):
            raise row.error("at_least", "is not the start of a range. Give whole numbers, the smaller first.")
        counts.append(TrueCount(gates[name], int(at_least), int(at_most)))
    return counts
