"""Finding the header among a table's first rows."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from cranopt.errors import InputError
from cranopt.files.cells import Row, plain
from cranopt.files.places import titles, wkt

Readings = Mapping[str, list[Row]]  # the first rows, under each separator

_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated"
_OPENCELLID_ROW = re.compile(r"(gsm|umts|lte|nr|cdma|nbiot)(\|\d+){4}\|-?\d*(\|-?[\d.,e-]+){2}")
_GEOMETRY = re.compile(r"\w*(wkt|geom|geometry|shape|point|location|position|coordinates)\w*")


class Header(NamedTuple):
    """A header that is not in the file has line 0."""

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
        if _is_opencellid(row) and _is_first(row, readings[separator]):
            known = Row(0, [*_OPENCELLID.split(","), "averageSignal"])
            return Header(separator, known, titles.columns(known))
    for separator, row in rows:
        at = next((at for at, cell in enumerate(row.cells) if wkt.is_geometry(cell)), None)
        if at is not None and (above := _title_above(readings[separator], row.line, at)):
            return Header(separator, above, titles.columns(above, {"point": at}))
    for separator, row in rows:
        if pair := titles.paired(row):
            return Header(separator, row, titles.columns(row, pair))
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
        row = next((row for row in worded if len(row.cells) >= len(widest.cells) - 1 > 0), widest)
        seen = f" (line {row.line} has {titles.listed(row.cells)})"
    return InputError(
        f"no header names the coordinates{seen}; title two columns latitude and longitude, or x_m "
        "and y_m, or give a column of WKT points"
    )


def _is_sentence(row: Row, separator: str) -> bool:
    return separator == " " and any(titles.key(c) == "and" or set(c) & set(",;") for c in row.cells)


def _is_opencellid(row: Row) -> bool:
    return len(row.cells) in (13, 14) and bool(
        _OPENCELLID_ROW.fullmatch("|".join(plain(cell[:30]) for cell in row.cells[:8]))
    )


def _is_first(row: Row, rows: list[Row]) -> bool:
    """Under a header of its own, the columns may be in another order."""
    return not any(r.line < row.line and len(r.cells) >= 8 for r in rows)


def _title_above(rows: list[Row], line: int, at: int) -> Row | None:
    above = [row for row in rows if row.line < line and at < len(row.cells) and row.cells[at]]
    titled = [row for row in above if _GEOMETRY.fullmatch(titles.key(row.cells[at]))]
    above = [row for row in titled or above if not wkt.is_geometry(row.cells[at])]
    return above[-1] if above else None
