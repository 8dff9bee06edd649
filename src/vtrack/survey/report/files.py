"""Writes all the files of a report."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from vtrack.io.result_writer import PAGE, WORKBOOK, table_path
from vtrack.io.road_picture import read_road
from vtrack.io.tables import output_folder, safe_text
from vtrack.survey.measures import Survey
from vtrack.survey.report.html import page_text
from vtrack.survey.report.workbook import write_workbook


def write_report(
    survey: Survey,
    result: Path,
    out: Path,
    *,
    pictures: bool,
    await_pictures: Callable[[], None] = lambda: None,
) -> Path:
    """`result` is where the pictures are, once `await_pictures` has returned. Returns the page's path."""
    for name, table in survey.tables.items():
        with _replacing(table_path(out, name)) as draft:
            _for_csv(table).to_csv(draft, index=False, lineterminator="\n", encoding="utf-8")
    with _replacing(out / WORKBOOK) as draft:
        write_workbook(survey, draft)
    await_pictures()
    with _replacing(out / PAGE) as draft:
        folder = result if pictures and survey.settings.pictures != "none" else None
        draft.write_text(page_text(survey, read_road(result), folder), encoding="utf-8")
    return out / PAGE


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` on success. A failure leaves the old file intact."""
    draft = output_folder(path.parent) / f".{path.name}.part"
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _for_csv(table: pd.DataFrame) -> pd.DataFrame:
    words = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return table.assign(**{name: table[name].map(safe_text) for name in words}).round(3)
