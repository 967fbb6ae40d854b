"""One pass over a table's rows, which keeps a few numbers for each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.tables.cells import Decimals, Row, plain, refuse_summary, shown, wanted
from cranopt.files.foreign.tables.rows import Cells, conditions, no_row_meets
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Column, Columns
from cranopt.files.foreign.traffic.heading import Table
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.times import compact_stamp, formatted_stamp, split_stamp
from cranopt.files.foreign.traffic.titles import is_missing, without_unit

MAX_VALUES = 40_000_000

Codes = NDArray[np.int32]

_MOST_WORDS = 0.2  # as a share of the values; more suggest the wrong column
_MOST_TEXTS = 500_000


class Texts(NamedTuple):
    """A column as its distinct texts, and for each row the index of its own."""

    distinct: list[str]
    codes: Codes


class Rows(NamedTuple):
    """Arrays with an entry for each row.

    Attributes:
        texts: "date", "clock", "offset" and "end" where the table has them, and under its index
            each way to name the cell.
        numeric_times: where one number gives the date and the time.
        values: (rows, columns) with NaN where missing: the traffic, then any price and CO2 factor.
        first_missing: the complaint about the first such cell.
        written: for each clock, the first whole cell that holds it.
    """

    lines: Codes
    texts: dict[str | int, Texts]
    numeric_times: Floats | None
    values: Floats
    first_missing: str | None
    written: dict[str, str]

    def line_of(self, role: str | int, text: int) -> int:
        """The first line that holds a distinct text."""
        return int(self.lines[np.argmax(self.texts[role].codes == text)])


def check_values(rows: int, columns: Columns) -> None:
    """Refuse a table whose numbers would take too much memory."""
    if rows * len(columns.numeric) > MAX_VALUES:
        raise InputError(
            f"it is past the limit of {MAX_VALUES:,} values; choose one column with "
            "--value-column, or save fewer days or cells"
        )


def read_rows(table: Table, columns: Columns, options: Options, notes: list[str]) -> Rows:
    """Time and memory grow in proportion to the rows. Each distinct text is parsed once."""
    reader = _Reader(table.separator, columns, options)
    wanted = conditions(table.titles, options.where)
    for lines, cells in table.batches:
        for condition in wanted:
            texts, codes = _distinct(cells[:, condition.at])
            kept = np.array(list(map(condition.holds, texts)), bool)[codes]
            lines = lines[kept]
            cells = cells[kept]
        if len(lines):
            reader.add(lines, cells)
    if not reader.rows:
        raise no_row_meets(wanted)
    return reader.result(notes)


class _Reader:
    def __init__(self, separator: str, columns: Columns, options: Options) -> None:
        self._columns = columns
        self._options = options
        self._numeric = columns.numeric
        self._units = [column.unit for column in self._numeric]
        self._decimals = Decimals(separator)
        self._time_decimals = Decimals("")
        self._indices: dict[str | int, dict[str, int]] = defaultdict(dict)
        self._parts: dict[str | int, list[NDArray[Any]]] = defaultdict(list)
        self._first_missing: str | None = None
        self._first_word = ""
        self._words = 0
        self._written: dict[str, str] = {}
        self.rows = 0

    def add(self, lines: Ints, cells: Cells) -> None:
        columns = self._columns
        self.rows += len(lines)
        check_values(self.rows, columns)
        self._parts["lines"].append(lines.astype(np.int32))
        if columns.form in ("epoch", "serial"):
            self._parts["times"].append(self._numeric_times(lines, cells[:, columns.time[0].at]))
        else:
            self._add_times(lines, cells)
        for index, parts in enumerate(columns.cells):
            self._add_texts(index, *_joined(cells, parts, "-"))
        self._parts["values"].append(self._values(lines, cells))

    def result(self, notes: list[str]) -> Rows:
        if self._words > _MOST_WORDS * self.rows * len(self._numeric) and not self._options.gaps:
            raise InputError(
                f"{self._first_word}, and {self._words:,} cells in all are no number; choose "
                "another column with --value-column, or give --gaps if they are missing readings"
            )
        if self._words:
            gaps = counted(self._words, "cell")
            notes.append(f"took {gaps} without a number as gaps; {self._first_word}")
        whole = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        texts = {role: Texts(list(index), whole[role]) for role, index in self._indices.items()}
        return Rows(
            whole["lines"],
            texts,
            whole.get("times"),
            whole["values"],
            self._first_missing,
            self._written,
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

    def _add_times(self, lines: Ints, cells: Cells) -> None:
        columns = self._columns
        texts, codes = _joined(cells, columns.time, " " if columns.form == "formatted" else ":")
        if form := self._options.time_format:
            stamps = [formatted_stamp(text, form, self._options.format_has_date) for text in texts]
            if None in stamps:
                at = stamps.index(None)
                raise InputError(
                    f"line {lines[np.argmax(codes == at)]}: the start is {shown(texts[at])}, which "
                    f"does not fit --time-format {form!r}"
                )
            texts = list(filter(None, stamps))
        elif columns.time[1:]:
            texts = [re.sub(r":(\d?)$", lambda end: f":{end[1]:0>2}", text) for text in texts]
        elif columns.form == "compact":
            texts = [compact_stamp(text) or text for text in texts]
        dates, clocks, offsets = zip(*map(split_stamp, texts), strict=True)
        for clock, text in zip(clocks, texts, strict=True):
            self._written.setdefault(clock, text)
        self._add_texts("clock", clocks, codes)
        self._add_texts("offset", offsets, codes)
        if columns.date:
            self._add_texts("date", *_joined(cells, columns.date, " "))
        else:
            self._add_texts("date", dates, codes)
        if column := columns.end or columns.duration:
            texts, codes = _distinct(cells[:, column.at])
            self._add_texts("end", [split_stamp(text).clock or text for text in texts], codes)

    def _numeric_times(self, lines: Ints, cells: Cells) -> Floats:
        texts, codes = _distinct(cells)
        numbers = self._time_decimals.read(texts)[codes]
        for row in np.flatnonzero(np.isnan(numbers))[:1]:
            refuse_summary(Row(lines[row], [cells[row] or "-"]))
            raise InputError(
                f"line {lines[row]}: the start is {shown(cells[row])}; it must be a number like "
                "the other times (begin a comment with #)"
            )
        return numbers

    def _values(self, lines: Ints, cells: Cells) -> Floats:
        written = cells[:, [column.at for column in self._numeric]]
        bare = written.copy() if any(self._units) else written
        other_unit = np.zeros(written.shape, bool)
        for index, (column, unit) in enumerate(zip(self._numeric, self._units, strict=True)):
            if unit:
                bare[:, index], others = without_unit(written[:, index].tolist(), unit)
                other_unit[:, index] = others & (unit != "%" or not titles.in_percent(column.title))
        values = self._decimals.read(bare.ravel().tolist()).reshape(written.shape) + 0.0
        signed = np.array([column is self._columns.price for column in self._numeric])
        doubtful = np.isnan(values) | ((values < 0) & ~signed) | (other_unit & (values != 0))
        rows, indices = np.nonzero(doubtful)
        texts, codes = _distinct(written[doubtful])
        _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
        for cell, first, count in zip(texts, firsts, counts.tolist(), strict=True):
            row = rows[first]
            index = indices[first]
            found = f"line {lines[row]}: {self._numeric[index].label} is {shown(cell)}"
            # NIL and /0 say that there is no reading, but 1O5 is a number gone wrong.
            if not is_missing(cell):
                if re.search("[1-9]|^[-+]?0", plain(cell[:200])):
                    cure = _cure(cell, values[row, index], self._units[index])
                    raise InputError(f"{found}; {cure}")
                self._words += count
                self._first_word = self._first_word or found
            self._first_missing = self._first_missing or found
        return values


def _cure(cell: str, value: float, unit: str) -> str:
    if np.isnan(value):
        return f"it must be {wanted(cell)}"
    if value < 0:
        return "a load cannot be negative"
    if unit == "%":
        return "others in its column are percentages, so give it a % sign too"
    return f"others in its column are in {unit!r}, so give all of them in one unit"


def _joined(cells: Cells, columns: list[Column], mark: str) -> tuple[list[str], Ints]:
    """The distinct texts of some columns with a mark between them, and each row's index."""
    texts, codes = _distinct(cells[:, columns[0].at])
    for column in columns[1:]:
        more, further = _distinct(cells[:, column.at])
        codes, pairs = pd.factorize(codes * len(more) + further)
        texts = [
            texts[pair // len(more)] + mark + more[pair % len(more)] for pair in pairs.tolist()
        ]
    return texts, codes


def _distinct(cells: Cells) -> tuple[list[str], Ints]:
    codes, texts = pd.factorize(cells)
    return [text.strip() for text in texts.tolist()], codes
