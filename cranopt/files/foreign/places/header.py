"""Finding the header among a table's first rows."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from cranopt._base.errors import InputError
from cranopt.files.foreign.places import angles, titles, wkt
from cranopt.files.foreign.tables.cells import plain
from cranopt.files.foreign.tables.rows import Row

Readings = Mapping[str, list[Row]]  # the first rows, under each separator

_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated"
_OPENCELLID_ROW = re.compile(r"(gsm|umts|lte|nr|cdma|nbiot)(\|\d[\d.,e+]*){4}\|-?[\d.,]*")
_GEOMETRY = re.compile(r"\w*(wkt|geom|geometry|shape|point|location|position|coordinates)\w*")
_PAIR = re.compile("point|location|position|coord|koord|gps|geo|lat.*(lon|lng)|(lon|lng).*lat")


class Header(NamedTuple):
    """Rows start after the line of `row`, which need not be in the file."""

    separator: str
    row: Row
    columns: dict[str, int]


def find_header(readings: Readings) -> Header | None:
    """The usual titles win over a column of WKT, and that over titles like X_UTM and Y_UTM."""
    rows = [(separator, row) for separator, rows in readings.items() for row in rows]
    rows.sort(key=lambda pair: pair[1].line)
    rows = [(separator, row) for separator, row in rows if not _is_sentence(row, separator)]
    for separator, row in rows:
        if titles.names_coordinates(row):
            return Header(separator, row, titles.columns(row))
    for separator, reading in readings.items():
        if first := _opencellid_start(reading):
            known = Row(first.line - 1, [*_OPENCELLID.split(","), "averageSignal"])
            return Header(separator, known, titles.columns(known))
    for separator, row in rows:
        at = next((at for at, cell in enumerate(row.cells) if wkt.point(cell)), None)
        if at is not None and (above := _title_above(readings[separator], row.line, at)):
            return Header(separator, above, titles.columns(above, {"point": at}))
    for separator, row in rows:
        if pair := titles.paired(row):
            return Header(separator, row, titles.columns(row, pair))
    for separator, row in rows:
        if (at := _column_of_pairs(row, readings[separator])) is not None:
            return Header(separator, row, titles.columns(row, {"latitude": at, "longitude": at}))
    return None


def no_header(readings: Readings) -> InputError:
    """The error for a table without coordinates, with the titles that it has."""
    marked = [row for separator, rows in readings.items() if separator != " " for row in rows[:10]]
    if all(len(row.cells) < 2 for row in marked):
        marked = readings.get(" ", marked)[:10]
    seen = ""
    if marked:
        worded = [row for row in marked if not any(re.match(r"[-+]?\d", c) for c in row.cells)]
        widest = max(marked, key=lambda row: (len(row.cells), -row.line))
        row = next(
            (row for row in worded if len(row.cells) >= max(2, len(widest.cells) - 1)), widest
        )
        seen = f" (line {row.line} has {titles.listed(row.cells)})"
    return InputError(
        f"no header names the coordinates{seen}; title two columns latitude and longitude, or x_m "
        "and y_m, or give a column of WKT points"
    )


def _column_of_pairs(header: Row, rows: list[Row]) -> int | None:
    """The column whose cells hold both angles, like "48.14, 11.57"."""
    below = [row.cells for row in rows if row.line > header.line]
    for at, title in enumerate(header.cells[:1000]):
        if _PAIR.search(titles.key(title)):
            cells = [row[at] for row in below if at < len(row) <= len(header.cells)]
            if 2 * sum(angles.pair(cell) is not None for cell in cells) > len(below):
                return at
    return None


def _is_sentence(row: Row, separator: str) -> bool:
    return separator == " " and any(titles.key(c) == "and" or set(c) & set(",;") for c in row.cells)


def _opencellid_start(rows: list[Row]) -> Row | None:
    """The first wide row, if it holds data; under a header the columns may be in another order."""
    wide = [row for row in rows if len(row.cells) >= 8]
    shapes = ["|".join(plain(cell[:30]) for cell in row.cells[:6]) for row in wide]
    fits = any(
        len(row.cells) in (13, 14) and _OPENCELLID_ROW.fullmatch(shape)
        for row, shape in zip(wide, shapes, strict=True)
    )
    return wide[0] if fits and re.fullmatch(r"\d[\d.,]*", plain(wide[0].cells[1])) else None


def _title_above(rows: list[Row], line: int, at: int) -> Row | None:
    above = [row for row in rows if row.line < line and at < len(row.cells) and row.cells[at]]
    titled = [row for row in above if _GEOMETRY.fullmatch(titles.key(row.cells[at]))]
    above = [row for row in titled or above if not wkt.is_geometry(row.cells[at])]
    return above[-1] if above else None
