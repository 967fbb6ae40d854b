"""Esri shapefiles, by way of pyshp: in a zip file, or with their other parts beside them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from cranopt._base.errors import InputError, import_extra
from cranopt.files.foreign.containers.variable import damage_reported
from cranopt.files.foreign.places.features import Feature, feature_table
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables.cells import as_cell
from cranopt.files.foreign.tables.decoding import text_blocks
from cranopt.files.foreign.tables.source import Source
from cranopt.files.limits import TEXT, existing_file

SIGNATURE = b"\x00\x00\x27\x0a"

_SUFFIXES = (".shp", ".dbf", ".prj", ".cpg")
_OPENS_FILES = re.compile("=|PARAMETERFILE|GRIDS", re.IGNORECASE)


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
        data = iter([value.encode("latin-1")])
        return "".join(text_blocks(data, encoding, source.notes)).strip()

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
