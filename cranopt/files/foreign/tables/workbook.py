"""The rows of Excel workbooks, by way of python-calamine."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial, reduce
from pathlib import Path

import numpy as np

from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.foreign.tables.cells import Row, as_cell
from cranopt.files.foreign.tables.rows import trimmed
from cranopt.files.foreign.tables.source import ZIP, open_archive, read_text
from cranopt.files.limits import MAX_TEXT_BYTES, MAX_TEXT_CELLS, TEXT, naming

Sheet = Callable[[], Iterator[Row]]

_MOST_BYTES = 2 * MAX_TEXT_BYTES
_MOST_SHEETS = 256
_MOST_CELLS = 2 * MAX_TEXT_CELLS
_ROW_OR_CELL = re.compile(
    rb"""<(?:\w+:)?(?:(row)|c)\b(?:[^<>]*?\sr\s*=\s*["']([A-Za-z]*)(\d+))?[^<>]*?(/?)>"""
)
_SHARED = re.compile(rb"""\st\s*=\s*["']s["'][^<>]*+>\s*<(?:\w+:)?v>\s*(\d{1,9})""")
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
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with damage_reported("the workbook"):
        _check_size(open_archive(file))
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.read_bytes()))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if len(sheets) > _MOST_SHEETS:
        raise InputError(_TOO_LARGE.format("sheets"))
    titles = [each.name for each in sheets if name or each.visible == SheetVisibleEnum.Visible]
    if name and name not in titles:
        raise unknown_name("sheet", name, titles)

    def rows(title: str) -> Iterator[Row]:
        with damage_reported("the workbook"):
            table = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for number, values in enumerate(table, 1):
            if cells := trimmed([as_cell(value) for value in values]):
                yield Row(number, cells)

    return {title: partial(rows, title) for title in ([name] if name else titles)}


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


def _check_size(archive: zipfile.ZipFile) -> None:
    """Calamine sets no limit. It fills a sheet's whole rectangle, and copies each shared text."""
    parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
    if sum(part.file_size for part in parts) > _MOST_BYTES:
        raise InputError(_TOO_LARGE.format(f"its unpacked size, {_MOST_BYTES >> 20} MiB"))
    shared = b"".join(archive.read(p) for p in parts if "sharedstrings" in p.filename.lower())
    ends = [end.end() for end in re.finditer(rb"</(?:\w+:)?si>", shared)]
    lengths = dict(enumerate(np.diff([0, *ends]).tolist()))
    for part in parts:
        xml = archive.read(part)
        text_bytes = sum(lengths.get(int(cell[1]), 0) for cell in _SHARED.finditer(xml))
        if math.prod(_extent(xml)) > _MOST_CELLS or text_bytes > 4 * _MOST_BYTES:
            raise InputError(_TOO_LARGE.format("rows and cells"))


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column that hold a value. A row or cell without a place follows the last."""
    row = 0
    column = 0
    rows = 0
    columns = 0
    for tag in _ROW_OR_CELL.finditer(xml):
        is_row, letters, number, empty = tag.groups()
        if is_row:
            row = int(number) if number else row + 1
            column = 0
            continue
        column = _column_number(letters) if letters else column + 1
        if not empty:
            rows = max(rows, int(number or row))
            columns = max(columns, column)
    return rows, columns


@lru_cache(2**14)
def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - 64, letters.upper(), 0)
