"""Result folders, read back as Transits."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from vtrack.core.arrays import Floats, Integers
from vtrack.core.exchange import PARKED, Body, Transit
from vtrack.io.result_writer import (
    DOUBT_SEPARATOR,
    PARKED_COLUMNS,
    PARKED_VEHICLES,
    POSITION_SD_COLUMNS,
    SIZE_SD_COLUMNS,
    TRAJECTORIES,
    TRAJECTORY_COLUMNS,
    VEHICLE_COLUMNS,
    VEHICLES,
)
from vtrack.io.tables import MAX_BYTES, plain_text, read_rows
from vtrack.site.files.table import Row, column_name
from vtrack.site.files.text import quoted, read_text

_MAX_HEADER = 4000
_MAX_RECORD_BYTES = 50_000_000
_PLAIN_NUMBERS = re.compile(r"[0-9]{1,9}\.[0-9]+(?: [0-9]{1,9}\.[0-9]+)*")
_LARGE_BYTES, _BLOCK_BYTES = 10_000_000, 1 << 20
# The columns of a track from `read_tracks`. The last two are the extra ones that `read_transits` asks for.
_TIME, _POSITION, _HEADING, _SPEED, _POSITION_SD, _BEND = 0, slice(1, 3), 3, 4, slice(5, 7), 7


def read_result(folder: Path) -> list[Transit]:
    """The transits of a result, in order of id."""
    return read_transits(folder / VEHICLES, folder / TRAJECTORIES)


def read_record(path: Path) -> Any:
    """The content of a run.json, in any encoding. Raises ValueError or RecursionError if it is not JSON."""
    return json.loads(read_text(path, _MAX_RECORD_BYTES))


def parked_count(folder: Path) -> int:
    return sum(1 for _ in _parked_rows(folder, ("vehicle_id",)))


def read_parked(folder: Path) -> list[Transit]:
    """Each parked vehicle, as it stood when it was first and last seen."""
    return [
        Transit(
            vehicle_id=_vehicle_id(row),
            body=_body(row),
            times_s=np.array([row.number("first_s", None), row.number("last_s", None)]),
            positions_m=np.tile([row.number("x_m", None), row.number("y_m", None)], (2, 1)),
            positions_sd_m=np.full((2, 2), np.nan),
            headings_rad=np.full(2, np.radians(row.number("heading_deg", None))),
            speeds_mps=np.zeros(2),
            bends_rad=np.zeros(2),
            entry_gate="",
            exit_gate="",
            doubts=(PARKED,),
        )
        for row in _parked_rows(folder, PARKED_COLUMNS)
    ]


def _parked_rows(folder: Path, columns: Sequence[str]) -> Iterable[Row]:
    """A result in which no vehicle was parked has no such file."""
    path = folder / PARKED_VEHICLES
    return read_rows(path, columns) if path.exists() and path.stat().st_size else ()


def read_transits(vehicles: Path, trajectories: Path) -> list[Transit]:
    """Read any pair of tables with the documented columns. What another tool omits is NaN or empty."""
    tracks = read_tracks(trajectories, (*POSITION_SD_COLUMNS, "bend_deg"))
    transits: dict[int, Transit] = {}
    for row in read_rows(vehicles, ("vehicle_id", "class")):
        vehicle_id = _vehicle_id(row)
        if vehicle_id in transits:
            raise row.error("vehicle_id", f"{vehicle_id} is listed twice. Keep one row.")
        track = tracks.get(vehicle_id, np.empty((0, _BEND + 1)))
        transits[vehicle_id] = Transit(
            vehicle_id=vehicle_id,
            body=_body(row),
            times_s=track[:, _TIME],
            positions_m=track[:, _POSITION],
            positions_sd_m=track[:, _POSITION_SD],
            headings_rad=np.radians(track[:, _HEADING]),
            speeds_mps=track[:, _SPEED],
            bends_rad=np.radians(np.where(np.isnan(track[:, _BEND]), 0, track[:, _BEND])),
            entry_gate=plain_text(row, "entry_gate"),
            exit_gate=plain_text(row, "exit_gate"),
            doubts=tuple(filter(None, plain_text(row, "doubts").split(DOUBT_SEPARATOR))),
        )
    return [transits[vehicle_id] for vehicle_id in sorted(transits)]


def read_tracks(path: Path, extra_columns: Sequence[str]) -> dict[int, Floats]:
    """By vehicle and in order of time: time, x, y, heading in degrees, speed, and the extra columns."""
    if (table := _plain_table(path, (*TRAJECTORY_COLUMNS, *extra_columns))) is not None:
        starts = _starts(table[:, 0])
        tracks = zip(map(int, table[starts, 0]), np.split(table[:, 1:], starts[1:]), strict=True)
        return dict(sorted(tracks, key=lambda pair: pair[0]))
    rows = defaultdict(list)
    for row in read_rows(path, TRAJECTORY_COLUMNS):
        place = [row.number(column, None) for column in TRAJECTORY_COLUMNS[1:4]]
        rows[_vehicle_id(row)].append([*place, *map(row.number, (*TRAJECTORY_COLUMNS[4:], *extra_columns))])
    return {key: np.array(sorted(track, key=lambda values: values[0])) for key, track in rows.items()}


def _plain_table(path: Path, columns: Sequence[str]) -> Floats | None:
    """Read a file as vtrack writes it, quickly, with each vehicle's rows together and in order of time.

    Returns None for anything irregular, which the slower reader then handles.
    """
    try:
        with path.open(encoding="ascii") as file, warnings.catch_warnings():
            warnings.simplefilter("error")  # as of a file without rows
            names = file.readline(_MAX_HEADER).rstrip("\n").split(",")
            plain = tuple(names[: len(TRAJECTORY_COLUMNS)]) == TRAJECTORY_COLUMNS
            if (
                not plain
                or names != list(dict.fromkeys(map(column_name, names)))
                or path.stat().st_size > MAX_BYTES
            ):
                return None
            # The table is filled block by block, as copies of a day's rows cost more than parsing them.
            table, count = np.empty((_line_count(path), len(columns))), 0
            for cells in _blocks(path, names, file):
                if cells.shape[1] != len(names) or np.isinf(cells).any() or np.isnan(cells[:, :4]).any():
                    return None
                if (np.floor(cells[:, 0]) != cells[:, 0]).any():
                    return None
                for index, name in enumerate(columns):
                    table[count : count + len(cells), index] = (
                        cells[:, names.index(name)] if name in names else np.nan
                    )
                count += len(cells)
    except (OSError, ValueError, UserWarning):
        return None
    table = table[:count]
    return table if _is_grouped(table[:, 0], table[:, 1]) else table[np.lexsort((table[:, 1], table[:, 0]))]


def _line_count(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(partial(file.read, _BLOCK_BYTES), b""))


def _blocks(path: Path, names: Sequence[str], lines: Iterable[str]) -> Iterator[Floats]:
    """The rows under the header. pyarrow is much quicker than NumPy, but a ROS installation may lack it."""
    if path.stat().st_size <= _LARGE_BYTES or not find_spec("pyarrow"):
        # Some methods leave both deviations empty.
        yield np.loadtxt((line.replace(",,,", ",nan,nan,") for line in lines), delimiter=",", ndmin=2)
        return
    import pyarrow.csv

    options = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, "float64"), null_values=[""])
    with path.open("rb") as file:
        for batch in pyarrow.csv.open_csv(
            file, pyarrow.csv.ReadOptions(use_threads=False), convert_options=options
        ):
            yield np.array([column.to_numpy(zero_copy_only=False) for column in batch.columns]).T


def _is_grouped(ids: Floats, times_s: Floats) -> bool:
    """Whether each vehicle's rows stand together, in order of time."""
    starts = _starts(ids)
    back_steps = np.flatnonzero(times_s[1:] < times_s[:-1]) + 1
    return len(np.unique(ids[starts])) == len(starts) and bool(np.isin(back_steps, starts).all())


def _starts(ids: Floats) -> Integers:
    return np.append(0, np.flatnonzero(ids[1:] != ids[:-1]) + 1)


def _vehicle_id(row: Row) -> int:
    value = row.number("vehicle_id", None)
    if not value.is_integer():
        raise row.error(
            "vehicle_id", f"{quoted(row.text('vehicle_id'))} has a fraction. Give a whole number."
        )
    return int(value)


def _body(row: Row) -> Body:
    classes = [name[2:] for name in row.cells if name[:2] == "p_"]
    numbers = _numbers(row, [*VEHICLE_COLUMNS[2:5], *SIZE_SD_COLUMNS, *(f"p_{name}" for name in classes)])
    return Body(
        vehicle_class=plain_text(row, "class"),
        shape=plain_text(row, "shape"),
        class_probabilities=dict(zip(classes, numbers[6:], strict=True)),
        size_m=np.array(numbers[:3]),
        size_sd_m=np.array(numbers[3:6]),
    )


def _numbers(row: Row, columns: Sequence[str]) -> list[float]:
    """Cells as vtrack writes them are checked all at once, which is several times as quick."""
    cells = [row.cells.get(column, "") for column in columns]
    if not row.decimal_comma and _PLAIN_NUMBERS.fullmatch(" ".join(cells)) and " " not in "".join(cells):
        return list(map(float, cells))
    return [row.number(column) for column in columns]
