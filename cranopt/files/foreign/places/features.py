"""A map's features as a table, and those of Esri shapefiles by way of pyshp."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cranopt._base.errors import InputError, counted, import_extra
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.foreign.places.survey import first_few
from cranopt.files.foreign.places.titles import Table
from cranopt.files.foreign.tables.cells import Row, as_cell
from cranopt.files.foreign.tables.source import Source, text_blocks
from cranopt.files.limits import TEXT, existing_file

FEATURE_ID = "feature id"

_MOST_PROPERTIES = 1000
SIGNATURE = b"\x00\x00\x27\x0a"

_SUFFIXES = (".shp", ".dbf", ".prj", ".cpg")
_OPENS_FILES = re.compile("=|PARAMETERFILE|GRIDS", re.IGNORECASE)


class Feature(NamedTuple):
    """`points` has x and y, and `shape` names the geometry of a feature without any."""

    number: int
    points: list[tuple[str, str]]
    shape: str
    properties: dict[str, str]


def feature_table(source: Source, features: Callable[[], Iterator[Feature]], noun: str) -> Table:
    """Goes through the features twice, since any of them may bring a new property."""
    keys: dict[str, None] = {}
    labels: list[str] = []
    points = 0
    others = 0
    for feature in features():
        points += len(feature.points)
        others += not feature.points
        source.limit.check_lines(points + others)
        if feature.points:
            keys |= dict.fromkeys(key for key, cell in feature.properties.items() if cell)
        elif len(labels) < 5:
            labels.append(f"{noun} {feature.number} ({feature.shape:.30})")
        if len(keys) > _MOST_PROPERTIES:
            raise InputError(f"it has more than the limit of {_MOST_PROPERTIES:,} properties")
    if not points:
        only = f", only {first_few(labels, others)}; export their centroids" if others else ""
        raise InputError(f"it has no points{only}")
    if others:
        logging.getLogger("cranopt").info(
            "left out %s without a point: %s", counted(others, "feature"), first_few(labels, others)
        )
    header = Row(0, ["x", "y", *keys])
    columns = {"x": 0, "y": 1}
    if spare := [key for key in ("title", FEATURE_ID) if key in keys]:
        columns["name"] = header.cells.index(spare[0])

    def rows() -> Iterator[Row]:
        for feature in features():
            cells = [feature.properties.get(key, "") for key in keys]
            yield from (Row(feature.number, [*point, *cells]) for point in feature.points)

    return Table(header, columns, rows(), noun, geometry=True)


def zipped_shapefile_table(archive: zipfile.ZipFile, member: str, source: Source) -> Table:
    """The points of the archive's .shp `member`."""
    names = {name.lower(): name for name in archive.namelist()}
    parts = {}
    for suffix in _SUFFIXES:
        if name := names.get(member[:-4].lower() + suffix):
            parts[suffix] = _whole(source.member(archive, name))
    return _table(parts, source)


def shapefile_table(file: Path, source: Source) -> Table:
    """The points of a .shp file."""
    parts = {".shp": _whole(source)}
    for suffix in _SUFFIXES[1:]:
        for path in (file.with_suffix(suffix), file.with_suffix(suffix.upper())):
            if path.exists():
                parts[suffix] = _whole(Source.of(existing_file(path)))
    return _table(parts, source)


def _whole(source: Source) -> bytes:
    return b"".join(replace(source, limit=TEXT).chunks())


def _table(parts: dict[str, bytes], source: Source) -> Table:
    shapefile = import_extra("shapefile", "geo")
    encoding = source.encoding or _code_page(parts.get(".cpg", b""))

    def decoded(value: object) -> str:
        if not isinstance(value, str) or value.isascii():
            return as_cell(value)
        return "".join(text_blocks([value.encode("latin-1")], encoding, source.notes)).strip()

    def features() -> Iterator[Feature]:
        # Only streams are passed, since pyshp would fetch a name that looks like an address.
        streams = {end[1:]: io.BytesIO(parts[end]) for end in (".shp", ".dbf") if end in parts}
        with damage_reported("the shapefile"):
            with warnings.catch_warnings(action="ignore"):
                reader = shapefile.Reader(**streams, encoding="latin-1")
            for index, shape in enumerate(reader.iterShapes()):
                record: Any = reader.record(index) if "dbf" in streams else {}
                if record is None:  # it was deleted
                    continue
                fields = record.as_dict() if record else {}
                properties = {decoded(title): decoded(cell) for title, cell in fields.items()}
                kind = shape.shapeTypeName.lower()
                points = shape.points if "point" in kind else []
                cells = [(as_cell(point[0]), as_cell(point[1])) for point in points]
                yield Feature(index + 1, cells, kind, properties)

    system = parts.get(".prj", b"").decode("utf-8-sig", "replace").strip()
    if system and ("[" not in system or _OPENS_FILES.search(system)):
        raise InputError("its .prj is not a plain coordinate system; remove it, and give --crs")
    return replace(feature_table(source, features, "shape"), crs=system or None)


def _code_page(stated: bytes) -> str | None:
    """A .cpg holds a name like UTF-8, or a number like 1252, ANSI 1251 or 88591."""
    name = stated[:40].decode("ascii", "ignore").strip()
    number = re.fullmatch(r"(?:ansi |oem )?(8859)?-?(\d+)", name.lower())
    if number is None:
        return name or None
    return f"iso8859-{number[2]}" if number[1] else f"cp{number[2]}"
