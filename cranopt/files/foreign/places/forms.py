"""Telling a list's form from its first bytes, and finding the header of a text or a sheet."""

import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers import container_kind
from cranopt.files.foreign.places import angles, titles
from cranopt.files.foreign.places.angles import is_geometry, wkt_point
from cranopt.files.foreign.places.features import SIGNATURE, shapefile_table, zipped_shapefile_table
from cranopt.files.foreign.places.geojson import PREAMBLE, geojson_table
from cranopt.files.foreign.places.kml import kml_table
from cranopt.files.foreign.places.titles import HEADER_LINES, Chosen, Table
from cranopt.files.foreign.tables.cells import Row, key, listed, parse_number, plain
from cranopt.files.foreign.tables.rows import (
    Line,
    numbered_lines,
    separators,
    split_rows,
    whole_lines,
)
from cranopt.files.foreign.tables.source import (
    CONTROL_BLANKED,
    ZIP,
    Source,
    is_gzipped,
    member_names,
    open_archive,
)
from cranopt.files.foreign.tables.workbook import is_workbook, open_sheets

_FORMS = "save the list as CSV, xlsx, GeoJSON or KML"
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)
_OPENCELLID = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated"
_OPENCELLID_ROW = re.compile(r"(gsm|umts|lte|nr|cdma|nbiot)(\|\d[\d.,e+]*){4}\|-?[\d.,]*")
_GEOMETRY = re.compile(r"\w*(wkt|geom|geometry|shape|point|location|position|coordinates)\w*")
_PAIR = re.compile("point|location|position|coord|koord|gps|geo|lat.*(lon|lng)|(lon|lng).*lat")


def open_table(
    file: Path, source: Source, sheet: str | None, stations: bool, chosen: Chosen
) -> Table:
    """The table in a file, given with the `source` of its bytes."""
    head = source.head()
    if is_workbook(file):
        return _workbook_table(file, sheet, stations, chosen)
    if head.startswith(ZIP):
        archive = open_archive(file)
        member = _member(archive)
        if member.lower().endswith(".shp") and sheet is None:
            return zipped_shapefile_table(archive, member, source)
        source = source.member(archive, member)
    elif head.startswith(SIGNATURE) and sheet is None:
        return shapefile_table(file, source)
    elif not is_gzipped(file) and container_kind(file) is not None:
        raise InputError(f"it is a binary file; {_FORMS}")
    if sheet is not None:
        raise InputError(f"it is no workbook, so it has no sheet {sheet!r}")
    if declared := _DECLARED.match(source.head()):
        source = replace(source, encoding=source.encoding or declared[1].decode())
    start = PREAMBLE.sub("", next(source.blocks()), 1)
    if re.match(r'(\[\s*)?\{\s*["}]', start):
        return geojson_table(source)
    if re.match(r"<(\?xml|!--|!DOCTYPE|(\w+:)?kml|Document|Folder|Placemark)", start):
        return kml_table(source)
    return _text_table(source, chosen)


def _member(archive: zipfile.ZipFile) -> str:
    """The only file or shapefile, or a KMZ's only map apart from one that just links to it."""
    names = member_names(archive)
    maps = [name for name in names if name.lower().endswith((".kml", ".shp"))]
    if len(maps) == 2 and "doc.kml" in maps and archive.getinfo("doc.kml").file_size < 2**16:
        index = b"".join(Source(partial(archive.open, "doc.kml")).chunks())
        if b"Placemark" not in index:
            maps.remove("doc.kml")
    if len(found := maps or names) != 1:
        raise InputError(f"it is an archive of {listed(found)}; unpack it, or {_FORMS}")
    return found[0]


def _text_table(source: Source, chosen: Chosen) -> Table:
    """By the likeliest separator under which a header names the coordinates."""
    lines = numbered_lines(whole_lines(source.blocks(), source.limit))
    start = list(islice(lines, HEADER_LINES + 5))
    likely = separators(start, _is_value)
    for separator in likely:
        if table := _under_header(_each_as_header(start, separator), chosen, separator):
            first = table.header.line
            from_header = chain((line for line in start if line[0] >= first), lines)
            rows = split_rows(from_header, separator, source.limit)
            return replace(table, rows=(r for r in rows if r.line != first))
    if CONTROL_BLANKED in source.notes and not "".join(line for _, line in start).isprintable():
        raise InputError("it holds binary data, not text; save the list as CSV")
    raise _no_header(_each_as_header(start, likely[0]))


def _is_value(cell: str) -> bool:
    is_angle = any(math.isfinite(angles.angle(cell, axis)) for axis in angles.LIMITS)
    return is_angle or parse_number(cell) is not None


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


def _workbook_table(file: Path, name: str | None, stations: bool, chosen: Chosen) -> Table:
    """The sheet of this name, or else the one visible sheet that has coordinates."""
    sheets = open_sheets(file, name)
    starts = {title: list(islice(sheet(), HEADER_LINES)) for title, sheet in sheets.items()}
    tables = {title: found for title in sheets if (found := _under_header(starts[title], chosen))}
    if not tables:
        seen = max(starts.values(), key=len, default=[])
        raise InputError(f"in the sheets {listed(list(sheets))}, {_no_header(seen)}")
    word = r"sites?|stations?|masts?|towers?" if stations else "users?|ues?"
    fitting = [title for title in tables if re.fullmatch(word, key(title))]
    if len(tables) > 1 and len(fitting) != 1:
        raise InputError(
            f"the sheets {listed(list(tables))} each have coordinates; choose one with "
            + ("--sheet" if stations else "--users-sheet")
        )
    title = (fitting or list(tables))[0]
    rows = (row for row in sheets[title]() if row.line > tables[title].header.line)
    return replace(tables[title], rows=rows, noun=f"sheet {title!r}, row")


def _under_header(rows: list[Row], chosen: Chosen, separator: str = "") -> Table | None:
    """A table that has no rows yet, if one of these first rows is its header."""
    for header, columns in _headers(rows, chosen):
        if not _is_sentence(header, separator):
            return Table(header, columns, iter([]), separator=separator)
    return None


def _headers(rows: list[Row], chosen: Chosen) -> Iterator[tuple[Row, dict[str, int]]]:
    """Rows that may be the header, the surest first, and any columns that they settle."""
    axes = [(axis, chosen[axis]) for axis in (*angles.LIMITS, "x", "y") if chosen.get(axis)]
    for row in rows:
        if axes and row.cells[1:] and all(titles.has_column(row, *each) for each in axes):
            yield row, {}
    yield from ((row, {}) for row in rows if titles.names_coordinates(row))
    if first := _opencellid_start(rows):
        yield Row(first.line - 1, [*_OPENCELLID.split(","), "averageSignal"]), {}
    for row in rows:
        at = next((at for at, cell in enumerate(row.cells) if wkt_point(cell)), None)
        if at is not None and (above := _title_above(rows, row.line, at)):
            yield above, {"point": at}
    yield from ((row, pair) for row in rows if (pair := titles.paired(row)))
    for row in rows:
        if (at := _column_of_pairs(row, rows)) is not None:
            yield row, {"latitude": at, "longitude": at}


def _no_header(rows: list[Row]) -> InputError:
    """The error for a table without coordinates, with the titles that it has."""
    seen = ""
    if rows := rows[:10]:
        widest = max(rows, key=lambda row: len(row.cells))
        wide = [row for row in rows if len(row.cells) >= max(2, len(widest.cells) - 1)]
        worded = (row for row in wide if not any(re.match(r"[-+]?\d", c) for c in row.cells))
        row = next(worded, widest)
        seen = f" (line {row.line} has {listed(row.cells)})"
    return InputError(
        f"no header names the coordinates{seen}; name them with --column latitude=TITLE --column "
        "longitude=TITLE, or as x and y, or give a column of WKT points"
    )


def _column_of_pairs(header: Row, rows: list[Row]) -> int | None:
    """The column whose cells hold both angles, like "48.14, 11.57"."""
    below = [row.cells for row in rows if row.line > header.line]
    for at, title in enumerate(header.cells[:1000]):
        if _PAIR.search(key(title)):
            cells = [row[at] for row in below if at < len(row) <= len(header.cells)]
            if 2 * sum(angles.pair(cell) is not None for cell in cells) > len(below):
                return at
    return None


def _is_sentence(row: Row, separator: str) -> bool:
    return separator == " " and any(key(c) == "and" or set(c) & set(",;") for c in row.cells)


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
    titled = [row for row in above if _GEOMETRY.fullmatch(key(row.cells[at]))]
    above = [row for row in titled or above if not is_geometry(row.cells[at])]
    return above[-1] if above else None
