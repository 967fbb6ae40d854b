"""Telling a list's form from its first bytes, whatever its suffix."""

import re
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers import container_kind
from cranopt.files.foreign.places import shapefiles
from cranopt.files.foreign.places.delimited import delimited_table
from cranopt.files.foreign.places.geojson import PREAMBLE, geojson_table
from cranopt.files.foreign.places.kml import kml_table
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.places.titles import listed
from cranopt.files.foreign.places.workbook import workbook_table
from cranopt.files.foreign.tables.source import ZIP, Source, is_gzipped, member_names, open_archive
from cranopt.files.foreign.tables.workbook import is_workbook

_FORMS = "save the list as CSV, xlsx, GeoJSON or KML"
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", re.IGNORECASE)


def open_table(file: Path, source: Source, sheet: str | None, stations: bool) -> Table:
    """The table in a file, given with the `source` of its bytes."""
    head = source.head()
    if is_workbook(file):
        return workbook_table(file, sheet, stations)
    if head.startswith(ZIP):
        archive = open_archive(file)
        member = _member(archive)
        if member.lower().endswith(".shp") and sheet is None:
            return shapefiles.zipped_shapefile_table(archive, member, source)
        source = source.member(archive, member)
    elif head.startswith(shapefiles.SIGNATURE) and sheet is None:
        return shapefiles.shapefile_table(file, source)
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
    return delimited_table(source)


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
