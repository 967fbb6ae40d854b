"""Lists in Excel workbooks."""

import re
from itertools import islice
from pathlib import Path

from cranopt._base.errors import InputError
from cranopt.files.foreign.places import titles
from cranopt.files.foreign.places.header import find_header, no_header
from cranopt.files.foreign.places.table import HEADER_LINES, Table
from cranopt.files.foreign.tables.workbook import open_sheets


def workbook_table(file: Path, name: str | None, stations: bool) -> Table:
    """The sheet of this name, or else the one visible sheet that has coordinates."""
    sheets = open_sheets(file, name)
    starts = (
        (title, find_header({"": list(islice(sheet(), HEADER_LINES))}))
        for title, sheet in sheets.items()
    )
    headers = {title: header for title, header in starts if header}
    if not headers:
        seen = {title: list(islice(sheet(), 10)) for title, sheet in islice(sheets.items(), 10)}
        raise InputError(f"in the sheets {titles.listed(list(sheets))}, {no_header(seen)}")
    word = r"sites?|stations?|masts?|towers?" if stations else "users?|ues?"
    fitting = [title for title in headers if re.fullmatch(word, titles.key(title))]
    if len(headers) > 1 and len(fitting) != 1:
        raise InputError(
            f"the sheets {titles.listed(list(headers))} each have coordinates; choose one with "
            + ("--sheet" if stations else "--users-sheet")
        )
    title = (fitting or list(headers))[0]
    _, header, columns = headers[title]
    rows = (row for row in sheets[title]() if row.line > header.line)
    return Table(header, columns, rows, f"sheet {title!r}, row")
