"""KML placemarks, as Google Earth and GIS tools write them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files.foreign.places.features import Feature, feature_table
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables.cells import Number
from cranopt.files.foreign.tables.safe_xml import Handler
from cranopt.files.foreign.tables.source import Source

_SHAPES = ("LineString", "Polygon", "Track", "Model")
_LONGEST_PLACEMARK = 2**20


def kml_table(source: Source) -> Table:
    """The points, with their names and extended data. Links to other files are not followed."""

    def features() -> Iterator[Feature]:
        placemarks, blocks = _Placemarks(), source.blocks()
        first = next(blocks)
        placemarks.blank_lines = first[: -len(first.lstrip())].count("\n")
        for _ in placemarks.feed(chain([first.lstrip()], blocks)):
            yield from placemarks.done
            placemarks.done.clear()

    return replace(feature_table(source, features, "line"), crs="EPSG:4326")


class _Placemarks(Handler):
    def __init__(self) -> None:
        super().__init__()
        self.done: list[Feature] = []
        self.blank_lines = self._size = 0
        self._open: Feature | None = None
        self._field = ""
        self._texts: list[str] | None = None

    def start(self, tag: str, attributes: Any) -> None:
        if len(self.path) == 1 and tag not in ("kml", "Document", "Folder", "Placemark"):
            raise InputError(f"it is XML but not KML (<{tag}>); save the list as KML or CSV")
        if tag == "Placemark":
            line = self.parser.getLineNumber() + self.blank_lines
            self._open, self._size = Feature(line, [], "no geometry", {}), 0
        elif self._open is not None:
            if tag in _SHAPES:
                self._open = self._open._replace(shape=tag)
            elif tag in ("Data", "SimpleData"):
                self._field = attributes.get("name", "")[:200]
            if tag == "SimpleData" or self.path[-2:] in (
                ["Placemark", "name"],
                ["Data", "value"],
                ["Point", "coordinates"],
            ):
                self._texts = []
                self.text(" " * 100)  # so that empty fields count towards the limit

    def text(self, content: str) -> None:
        if self._texts is not None:
            self._texts.append(content)
            self._size += len(content)
            if self._size > _LONGEST_PLACEMARK:
                raise InputError(
                    f"a placemark is past the limit of {_LONGEST_PLACEMARK:,} characters"
                )

    def end(self, tag: str) -> None:
        if self._open is None:
            return
        if tag == "Placemark":
            self.done.append(self._open)
            self._open = self._texts = None
        elif self._texts is not None and tag in ("name", "value", "SimpleData", "coordinates"):
            text, self._texts = "".join(self._texts).strip(), None
            if tag == "coordinates":
                self._open.points.append(_point(text))
            elif text:
                self._open.properties.setdefault("name" if tag == "name" else self._field, text)


def _point(text: str) -> tuple[str, str]:
    """Longitude, latitude and perhaps height. More parts mean decimal commas, or several points."""
    parts = [part.strip() for part in text.lower().split(",")]
    if len(parts) not in (2, 3) or any(re.search(r"\s", part) for part in parts):
        return f"({text})", ""
    return Number(parts[0]), Number(parts[1])
