"""Stored solves as a DataFrame and as CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from cranopt.files.csv_writer import write_csv
from cranopt.files.limits import PathLike, as_path
from cranopt.studies.kept import decoded
from cranopt.studies.rows import COLUMNS, NUMBERS
from cranopt.studies.store import Store, reading

_COUNTS = "active_stations", "serving_links", "overloaded_links", "rejected_users", "mm_steps"
_ROWS_AT_ONCE = 2000


def load(folder: PathLike) -> pd.DataFrame:
    """The solves stored in a study's folder so far, one a row. The study may still be running."""
    with reading(as_path(folder)) as store:
        return table(store)


def table(store: Store) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {}
    count = 0
    texts: dict[str, str] = {}  # so that a status is one string, however many rows have it
    for page in store.pages():
        for name in dict.fromkeys([*columns, *(name for cells in page for name in cells)]):
            column = columns.setdefault(name, [None] * count)
            column.extend(_value(cells.get(name), texts) for cells in page)
        count += len(page)
    frame = pd.DataFrame(columns) if count else pd.DataFrame(columns=COLUMNS)
    return frame.astype(dict.fromkeys(NUMBERS, float))


def _value(cell: Any, texts: dict[str, str]) -> Any:
    if isinstance(cell, dict):
        return decoded(cell)
    return texts.setdefault(cell, cell) if isinstance(cell, str) else cell


def write_results(results: pd.DataFrame, folder: Path) -> None:
    write_csv(folder / "results.csv", results.columns, _rows(results))


def _rows(results: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(results), _ROWS_AT_ONCE):
        part = results.iloc[start : start + _ROWS_AT_ONCE]
        cells = part.astype(dict.fromkeys(_COUNTS, "Int64")).astype(object)
        yield from cells.where(cells.notna(), None).itertuples(index=False, name=None)
