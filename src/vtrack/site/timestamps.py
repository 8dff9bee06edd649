"""Files with the survey time of each frame."""

from pathlib import Path

import numpy as np

from vtrack.arrays import Floats
from vtrack.errors import InputError
from vtrack.site.text import parse_number, read_text

MAX_BYTES = 100_000_000


def load_timestamps(path: Path) -> Floats:
    """One rising time in seconds per line. Blank lines, `#` comments and headings are passed over."""
    times_s: list[float] = []
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        cell = line.partition("#")[0].strip(" \t\"',;")
        if not cell or (not times_s and cell[0].isalpha() and cell.lower() not in ("nan", "inf")):
            continue
        try:
            time_s = parse_number(cell)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error} Each line holds one time in seconds.") from None
        if times_s and time_s <= times_s[-1]:
            raise InputError(
                f"{path}, line {number}: {cell} is not later than the time before it. List them in order."
            )
        times_s.append(time_s)
    if not times_s:
        raise InputError(f"{path}: holds no times. Write one per frame and line, in seconds.")
    return np.array(times_s)
