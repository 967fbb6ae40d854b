"""Lists in Excel workbooks, by way of openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from cranopt.errors import InputError, unknown_name
from cranopt.files.cells import Row
from cranopt.files.containers.variable import damage_reported
from cranopt.files.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS
from cranopt.files.places import titles
from cranopt.files.places.header import find_header, no_header
from cranopt.files.places.safe_xml import Handler
from cranopt.files.places.source import Source
from cranopt.files.places.table import HEADER_LINES, Table, as_cell

_MOST_BYTES, _MOST_HELD_BYTES = 2 * MAX_TEXT_BYTES, 2 * MAX_TEXT_BYTES
_MOST_SHEETS, _MOST_ROWS, _LONGEST_ROW = 256, 2**20, 2**18
_RELEASED = (["worksheet", "sheetData", "row"], ["sst", "si"])
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_TOO_LARGE = "the workbook is past the limit on {}; save the sheet as CSV"


def workbook_table(archive: zipfile.ZipFile, name: str | None, stations: bool) -> Table:
    """The sheet of this name, or else the one visible sheet that has coordinates."""
    import openpyxl  # takes longer to load than most lists take to read

    checked = _checked(archive)
    with damage_reported("the workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(checked, read_only=True, data_only=True, keep_links=False)
    sheets = {s.title: s for s in book.worksheets if name or s.sheet_state == "visible"}
    if name:
        if name not in sheets:
            raise unknown_name("sheet", name, sheets)
        sheets = {name: sheets[name]}
    starts = (
        (title, find_header({"": list(islice(_rows(sheet), HEADER_LINES))}))
        for title, sheet in sheets.items()
    )
    headers = {title: header for title, header in starts if header}
    if not headers:
        seen = {
            title: list(islice(_rows(sheet), 10)) for title, sheet in islice(sheets.items(), 10)
        }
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
    rows = (row for row in _rows(sheets[title]) if row.line > header.line)
    return Table(header, columns, rows, f"sheet {title!r}, row")


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # many writers state them wrongly, which would drop rows
    rows, total = sheet.iter_rows(values_only=True), 0
    with damage_reported("the workbook"):
        for number in range(1, _MOST_ROWS + 2):
            with warnings.catch_warnings(action="ignore"):  # about features that we do not read
                if (values := next(rows, None)) is None:
                    return
            length = sum(len(value) for value in values if isinstance(value, str))
            if (total := total + len(values)) > MAX_TEXT_CELLS or length > _LONGEST_ROW:
                break
            cells = [as_cell(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(number, cells)
    raise InputError(_TOO_LARGE.format("rows and cells"))


def _checked(archive: zipfile.ZipFile) -> io.BytesIO:
    """A copy of the XML parts, measured first, since openpyxl sets no limits of its own."""
    parts = {m.filename: m for m in archive.infolist() if m.filename.endswith((".xml", ".rels"))}
    if sum(part.file_size for part in parts.values()) > _MOST_BYTES:
        raise InputError(_TOO_LARGE.format(f"its unpacked size, {_MOST_BYTES >> 20} MiB"))
    copy, held = io.BytesIO(), 0
    with damage_reported("the workbook"), zipfile.ZipFile(copy, "w") as target:
        for name, part in parts.items():
            source = Source(partial(archive.open, part), register=True)
            meter = _Meter(held)
            for _ in meter.feed(source.chunks()):
                pass
            held = meter.held
            with target.open(name, "w") as stream:
                chunks = source.chunks()
                stream.write(_transitional(next(chunks, b"")))
                stream.writelines(chunks)
    return copy


def _transitional(start: bytes) -> bytes:
    """Strict Open XML differs in its namespaces, and openpyxl knows only the usual ones."""
    return _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", start)


class _Meter(Handler):
    """Estimates the bytes that openpyxl keeps: all of the XML but finished rows and strings."""

    def __init__(self, held: int) -> None:
        super().__init__()
        self.held = self._after = held
        self._sheets = 0

    def start(self, tag: str, attributes: Any) -> None:
        if self.path in _RELEASED:
            self._after = self.held + 150 + 30 * len(attributes)
        self._sheets += tag == "sheet"
        self._hold(400 + sum(80 + 4 * len(value) for value in attributes.values()))

    def text(self, content: str) -> None:
        if self.path[0] == "sst":
            self._after += 4 * len(content)
        self._hold(60 + 8 * len(content))

    def end(self, tag: str) -> None:
        if [*self.path, tag] in _RELEASED:
            self.held = self._after

    def _hold(self, size_bytes: int) -> None:
        self.held += size_bytes
        if self.held > _MOST_HELD_BYTES or self._sheets > _MOST_SHEETS:
            raise InputError(_TOO_LARGE.format("sheets, rows, text and styles"))
