"""Lists as text tables, of any length."""

from itertools import chain, islice

from cranopt._base.errors import InputError
from cranopt.files.foreign.places.header import find_header, no_header
from cranopt.files.foreign.places.table import HEADER_LINES, Table
from cranopt.files.foreign.tables.decoding import CONTROL_BLANKED
from cranopt.files.foreign.tables.rows import SEPARATORS, Line, Row, numbered_lines, split_rows
from cranopt.files.foreign.tables.source import Source


def delimited_table(source: Source) -> Table:
    """The separator is the one under which a header names the coordinates."""
    lines = numbered_lines(source.blocks(), source.limit)
    start = list(islice(lines, HEADER_LINES + 5))
    readings = {separator: _each_as_header(start, separator) for separator in SEPARATORS}
    found = find_header(readings)
    if found is None:
        if CONTROL_BLANKED in source.notes and not "".join(line for _, line in start).isprintable():
            raise InputError("it holds binary data, not text; save the list as CSV")
        raise no_header(readings)
    separator, header, columns = found
    from_header = chain((line for line in start if line[0] >= header.line), lines)
    rows = split_rows(from_header, separator, source.limit)
    return Table(header, columns, (r for r in rows if r.line != header.line), separator=separator)


def _each_as_header(lines: list[Line], separator: str) -> list[Row]:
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
