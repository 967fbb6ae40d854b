"""Lists as text tables, of any length."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from cranopt.errors import InputError
from cranopt.files.cells import SEPARATORS, Row, split_rows
from cranopt.files.places.header import find_header, no_header
from cranopt.files.places.source import Source
from cranopt.files.places.table import HEADER_LINES, Table

_LONGEST_ROW = 2**21

Lines = Iterator[tuple[int, str]]


def delimited_table(source: Source) -> Table:
    """The separator is the one under which a header names the coordinates."""
    lines = _lines(source)
    start = list(islice(lines, HEADER_LINES + 5))
    if start and re.fullmatch('"?sep=."?', start[0][1], re.IGNORECASE):
        del start[0]
    readings = {separator: _each_as_header(start, separator) for separator in SEPARATORS}
    found = find_header(readings)
    if found is None:
        if "control" in source.notes and not "".join(line for _, line in start).isprintable():
            raise InputError("it holds binary data, not text; save the list as CSV")
        raise no_header(readings)
    separator, header, columns = found
    rows = _rows(chain((line for line in start if line[0] >= header.line), lines), separator)
    return Table(header, columns, (r for r in rows if r.line != header.line), separator=separator)


def _lines(source: Source) -> Lines:
    """The lines that are not blank or a Markdown fence."""
    count, rest = 0, ""
    for block in chain(source.blocks(), ["\n"]):
        *lines, rest = (rest + block).split("\n")
        source.check_lines(count + len(lines) - 1)
        for number, line in enumerate(lines, count + 1):
            if line.strip() and not line.startswith("```"):
                yield number, line
        count += len(lines)
        if len(rest) > _LONGEST_ROW:
            raise InputError(f"line {count + 1} is past the limit of {_LONGEST_ROW:,} characters")


def _each_as_header(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    """Each line is split afresh, since a title above the header may leave a quote open."""
    rows = []
    for index, (number, _) in enumerate(lines[:HEADER_LINES]):
        excerpt = [(at, line[:50_000]) for at, line in lines[index : index + 5]]
        try:
            row = next(split_rows(excerpt, separator, excerpt=True), None)
        except InputError:
            continue
        if row and row.line == number:
            rows.append(row)
    return rows


def _rows(lines: Lines, separator: str) -> Iterator[Row]:
    start = size = 0

    def texts() -> Iterator[str]:
        nonlocal start, size
        for number, line in lines:
            start, size = start or number, size + len(line)
            if size > 2 * _LONGEST_ROW:
                raise csv.Error
            yield (" ".join(line.split()) if separator == " " else line) + "\n"
        if start:  # the text ends inside quotes
            raise csv.Error

    try:
        for raw in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(start, cells)
            start = size = 0
    except csv.Error as error:
        raise InputError(f"line {start} has an open quote or too long a cell") from error
