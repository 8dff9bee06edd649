"""CSV tables: text that is safe in a spreadsheet, and a reader that names the bad cell."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from vtrack.errors import InputError
from vtrack.site.text import parse_number, read_text

MAX_BYTES = 2_000_000_000

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SEPARATOR_HINT = re.compile(r"\Asep=.$", re.MULTILINE)  # a first line that is meant for Excel
_FIRST_LINE = re.compile(r"^[^#\n]*\w.*", re.MULTILINE)


def safe_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return "'" + text if _FORMULA.match(text) else text


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, column: str, complaint: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, {column}: {complaint}")

    def text(self, column: str) -> str:
        """The inverse of `safe_text`; empty if there is no such column."""
        cell = self.cells.get(column, "")
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

    def number(self, column: str, default: float | None = math.nan) -> float:
        """`default` stands for an empty cell; with None the cell is required."""
        cell = self.cells.get(column, "")
        if default is not None and cell.lower() in ("", "nan"):
            return default
        try:
            return parse_number(cell)
        except ValueError as error:
            raise self.error(column, str(error)) from None


def read_rows(path: Path, columns: Collection[str]) -> Iterator[Row]:
    """The rows of a file whose first line names at least `columns`, in any case."""
    text = _SEPARATOR_HINT.sub("", read_text(path, MAX_BYTES))
    first_line = match[0] if (match := _FIRST_LINE.search(text)) else ""
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=first_line.count), skipinitialspace=True)
    try:
        filled = (cells for cells in reader if any(map(str.strip, cells)) and not cells[0].startswith("#"))
        header = [_column_name(cell) for cell in next(filled, [])]
        if missing := [column for column in columns if column not in header]:
            raise InputError(
                f"{path}, line {max(reader.line_num, 1)}: has no column '{missing[0]}'. "
                f"Start the file with a line that holds {','.join(columns)}."
            )
        for cells in filled:
            if any(cells[len(header) :]):
                raise InputError(
                    f"{path}, line {reader.line_num}: has more cells than the header. Use decimal points."
                )
            yield Row(path, reader.line_num, dict(zip(header, map(str.strip, cells), strict=False)))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not CSV ({error}). Save it as CSV.") from None


def _column_name(cell: str) -> str:
    """A user's class keeps its case in the name of its probability."""
    name = cell.strip()
    return name if name.startswith("p_") else name.lower()
