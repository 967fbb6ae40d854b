"""One pass over a table's rows, which keeps a few numbers for each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables import decimals
from cranopt.files.foreign.tables.cells import refuse_summary
from cranopt.files.foreign.tables.rows import Row
from cranopt.files.foreign.traffic import amounts, titles
from cranopt.files.foreign.traffic.columns import Column, Columns
from cranopt.files.foreign.traffic.heading import Table
from cranopt.files.foreign.traffic.times import compact_stamp, split_stamp

MAX_VALUES = 40_000_000

Codes = NDArray[np.int32]

_BATCH_CELLS = 20_000
_MOST_TEXTS = 500_000


class Texts(NamedTuple):
    """A column as its distinct texts, and for each row the index of its own."""

    distinct: list[str]
    codes: Codes


class Readings(NamedTuple):
    """Arrays with an entry for each row.

    Attributes:
        texts: "date", "clock", "offset" and "end" where the table has them, and under its index
            each way to name the cell.
        numeric_times: where one number gives the date and the time.
        values: (rows, columns) with NaN where missing: the traffic, then any price and CO2 factor.
        first_missing: the complaint about the first such cell.
    """

    lines: Codes
    texts: dict[str | int, Texts]
    numeric_times: Floats | None
    values: Floats
    first_missing: str | None

    def line_of(self, role: str | int, text: int) -> int:
        """The first line that holds a distinct text."""
        return int(self.lines[np.argmax(self.texts[role].codes == text)])


def check_values(rows: int, columns: Columns) -> None:
    """Refuse a table whose numbers would take too much memory."""
    if rows * len(_numeric(columns)) > MAX_VALUES:
        raise InputError(
            f"it is past the limit of {MAX_VALUES:,} values; choose one column with "
            "--value-column, or save fewer days or cells"
        )


def read_rows(table: Table, columns: Columns) -> Readings:
    """Time and memory grow in proportion to the rows."""
    reader = _Reader(table.separator, columns)
    for lines, cells in _batches(table):
        reader.add(lines, cells)
    return reader.result()


def _numeric(columns: Columns) -> list[Column]:
    return [*columns.values, *filter(None, (columns.price, columns.co2))]


def _batches(table: Table) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
    """The numbers of some lines, and their cells by column."""
    width = len(table.titles)
    while batch := list(islice(table.rows, max(50, _BATCH_CELLS // width))):
        lines, rows = zip(*batch, strict=True)
        if set(map(len, rows)) != {width}:
            for line, cells in batch:
                if len(cells) > width:
                    raise InputError(
                        f"line {line} has {len(cells)} cells under {width} titles; with decimal "
                        "commas, separate the cells with semicolons"
                    )
            rows = tuple(cells + [""] * (width - len(cells)) for cells in rows)
        yield lines, list(zip(*rows, strict=True))


class _Reader:
    def __init__(self, separator: str, columns: Columns) -> None:
        self._columns = columns
        self._numeric = _numeric(columns)
        self._units = [column.unit for column in self._numeric]
        self._decimals = decimals.Decimals(separator)
        self._time_decimals = decimals.Decimals("")
        self._indices: dict[str | int, dict[str, int]] = defaultdict(dict)
        self._parts: dict[str | int, list[NDArray[Any]]] = defaultdict(list)
        self._first_missing: str | None = None
        self._rows = 0

    def add(self, lines: Sequence[int], cells: list[Sequence[str]]) -> None:
        columns = self._columns
        self._rows += len(lines)
        check_values(self._rows, columns)
        self._parts["lines"].append(np.array(lines, np.int32))
        if columns.form in ("epoch", "serial"):
            self._parts["times"].append(self._numeric_times(lines, cells[columns.time[0].at]))
        else:
            self._add_times(cells)
        for index, parts in enumerate(columns.cells):
            self._add_texts(index, *_distinct(_joined(cells, parts, "-")))
        self._parts["values"].append(self._values(lines, cells))

    def result(self) -> Readings:
        whole = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        texts = {role: Texts(list(index), whole[role]) for role, index in self._indices.items()}
        return Readings(
            whole["lines"], texts, whole.get("times"), whole["values"], self._first_missing
        )

    def _add_texts(self, role: str | int, texts: Sequence[str], codes: NDArray[Any]) -> None:
        index = self._indices[role]
        numbers = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)
        self._parts[role].append(numbers[codes])
        if len(index) > _MOST_TEXTS:
            raise InputError(
                f"a column of times or cells is past the limit of {_MOST_TEXTS:,} different "
                "texts; choose the right ones with --time-column and --cell-column"
            )

    def _add_times(self, cells: list[Sequence[str]]) -> None:
        """Dates and clock times repeat, so each is kept and parsed only once."""
        columns = self._columns
        times = cells[columns.time[0].at]
        if columns.time[1:]:
            minutes = cells[columns.time[1].at]
            times = [f"{hour}:{minute:0>2}" for hour, minute in zip(times, minutes, strict=True)]
        texts, codes = _distinct(times)
        if columns.form == "compact":
            texts = [compact_stamp(text) or text for text in texts]
        dates, clocks, offsets = zip(*map(split_stamp, texts), strict=True)
        self._add_texts("clock", clocks, codes)
        self._add_texts("offset", offsets, codes)
        if columns.date:
            self._add_texts("date", *_distinct(_joined(cells, columns.date, " ")))
        else:
            self._add_texts("date", dates, codes)
        if column := columns.end or columns.duration:
            texts, codes = _distinct(cells[column.at])
            self._add_texts("end", [split_stamp(text).clock or text for text in texts], codes)

    def _numeric_times(self, lines: Sequence[int], cells: Sequence[str]) -> Floats:
        numbers = self._time_decimals.read(cells)
        for row in np.flatnonzero(np.isnan(numbers))[:1]:
            refuse_summary(Row(lines[row], [cells[row] or "-"]))
            raise InputError(
                f"line {lines[row]}: the start is {shown(cells[row])}; it must be a number like "
                "the other times (begin a comment with #)"
            )
        return numbers

    def _values(self, lines: Sequence[int], cells: list[Sequence[str]]) -> Floats:
        texts: list[str] = []
        other_unit = np.zeros((len(lines), len(self._numeric)), bool)
        for index, (column, unit) in enumerate(zip(self._numeric, self._units, strict=True)):
            bare = cells[column.at]
            if unit:
                bare, others = amounts.without_unit(bare, unit)
                other_unit[:, index] = others & (unit != "%" or not titles.in_percent(column.title))
            texts += bare
        values = self._decimals.read(texts).reshape(-1, len(lines)).T + 0.0
        signed = np.array([column is self._columns.price for column in self._numeric])
        doubtful = np.isnan(values) | ((values < 0) & ~signed) | (other_unit & (values != 0))
        missing = {""}
        for row, index in np.argwhere(doubtful).tolist():
            column = self._numeric[index]
            cell = cells[column.at][row]
            if self._first_missing and cell in missing:
                continue
            found = f"line {lines[row]}: {column.label} is {shown(cell)}"
            if not amounts.is_missing(cell):
                raise InputError(f"{found}; {_cure(cell, values[row, index], self._units[index])}")
            missing.add(cell)
            self._first_missing = self._first_missing or found
        return values


def shown(cell: str) -> str:
    """A cell in a message."""
    return repr(cell[:40]) if cell else "empty"


def _cure(cell: str, value: float, unit: str) -> str:
    if np.isnan(value):
        return f"it must be {decimals.wanted(cell)}"
    if value < 0:
        return "a load cannot be negative"
    if unit == "%":
        return "others in its column are percentages, so give it a % sign too"
    return f"others in its column are in {unit!r}, so give all of them in one unit"


def _joined(cells: list[Sequence[str]], columns: list[Column], mark: str) -> Sequence[str]:
    if len(columns) == 1:
        return cells[columns[0].at]
    return list(map(mark.join, zip(*(cells[column.at] for column in columns), strict=True)))


def _distinct(cells: Sequence[str]) -> tuple[list[str], NDArray[Any]]:
    codes, texts = pd.factorize(np.array(cells, object))
    return texts.tolist(), codes
