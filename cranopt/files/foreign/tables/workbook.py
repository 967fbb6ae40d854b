"""The rows of Excel workbooks, by way of openpyxl."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.foreign.tables.cells import as_cell
from cranopt.files.foreign.tables.rows import Row, trimmed
from cranopt.files.foreign.tables.safe_xml import Handler
from cranopt.files.foreign.tables.source import ZIP, Source, open_archive, read_text
from cranopt.files.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, REGISTER, TEXT, naming

Sheet = Callable[[], Iterator[Row]]

_MOST_BYTES = 2 * MAX_TEXT_BYTES
_MOST_HELD_BYTES = 2 * MAX_TEXT_BYTES
_MOST_SHEETS = 256
_MOST_ROWS = 2**20
_LONGEST_ROW = 2**18
_RELEASED = (["worksheet", "sheetData", "row"], ["sst", "si"])
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_TOO_LARGE = "the workbook is past the limit on {}; save the sheet as CSV"


def is_workbook(file: Path) -> bool:
    """Whether the list of members at the end of a zip file is that of a workbook."""
    with file.open("rb") as stream:
        if stream.read(len(ZIP)) != ZIP:
            return False
        stream.seek(max(0, file.stat().st_size - 2**20))
        return b"xl/workbook.xml" in stream.read()


def open_sheets(file: Path, name: str | None) -> dict[str, Sheet]:
    """The sheet of this name, or else all that are visible."""
    import openpyxl  # takes longer to load than most tables take to read

    checked = _checked(open_archive(file))
    with damage_reported("the workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(checked, read_only=True, data_only=True, keep_links=False)
    sheets = {s.title: s for s in book.worksheets if name or s.sheet_state == "visible"}
    if name and name not in sheets:
        raise unknown_name("sheet", name, sheets)
    return {title: partial(_rows, sheets[title]) for title in ([name] if name else sheets)}


def sheet_text(file: Path, name: str | None, advice: str) -> str:
    """A sheet as tab-separated text with a line for each row. `advice` says how to choose one."""
    sheets = {title: rows for title, rows in open_sheets(file, name).items() if next(rows(), None)}
    if not sheets:
        raise InputError("the workbook is empty")
    if len(sheets) > 1:
        raise InputError(f"it has the sheets {', '.join(map(repr, sheets)):.300}; {advice}")
    return _as_text(sheets.popitem()[1]())


def read_table_text(file: Path) -> str:
    """The text of a small table, from a text file or a workbook."""
    if not is_workbook(file):
        return read_text(file)
    with naming(file):
        return sheet_text(file, None, "save the one that you need as CSV")


def _as_text(rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    written = 0
    for line, cells in rows:
        text.write("\n" * (line - written - 1))
        writer.writerow(" ".join(cell.split()) for cell in cells)
        written = line
        TEXT.check_bytes(text.tell())
    return text.getvalue()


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
            if cells := trimmed([as_cell(value) for value in values]):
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
            source = Source(partial(archive.open, part), REGISTER)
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
