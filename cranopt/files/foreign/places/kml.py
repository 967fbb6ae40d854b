"""KML placemarks, as Google Earth and GIS tools write them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from cranopt._base.errors import InputError
from cranopt.files.foreign.places.features import Feature, feature_table
from cranopt.files.foreign.places.titles import Table
from cranopt.files.foreign.tables.cells import Number
from cranopt.files.foreign.tables.source import Source

_DEEPEST = 100
_MOST_NAMES = 10_000
_LONGEST_NAME = 500
_LONGEST_TAG = 2**21
_SHAPES = ("LineString", "Polygon", "Track", "Model")
_LONGEST_PLACEMARK = 2**20


def kml_table(source: Source) -> Table:
    """The points, with their names and extended data. Links to other files are not followed."""

    def features() -> Iterator[Feature]:
        placemarks = _Placemarks()
        blocks = source.blocks()
        first = next(blocks)
        placemarks.blank_lines = first[: -len(first.lstrip())].count("\n")
        for _ in placemarks.feed(chain([first.lstrip()], blocks)):
            yield from placemarks.done
            placemarks.done.clear()

    return replace(feature_table(source, features, "line"), crs="EPSG:4326")


class _Placemarks(ContentHandler):
    """In bounded memory: no entities, nothing fetched, and limits on what the parser holds."""

    def __init__(self) -> None:
        super().__init__()
        self.done: list[Feature] = []
        self.blank_lines = 0
        self.path: list[str] = []  # the open tags, without their prefix
        self.parser = create_parser(forbid_dtd=True)
        self._names: set[str] = set()
        self._unparsed = 0
        self._size = 0
        self._open: Feature | None = None
        self._field = ""
        self._texts: list[str] | None = None

    def feed(self, pieces: Iterable[str]) -> Iterator[None]:
        """Parse the document, and pause after each piece."""
        self.parser.setContentHandler(self)
        try:
            for piece in pieces:
                self._unparsed += len(piece)
                self.parser.feed(piece)
                if self._unparsed > _LONGEST_TAG:
                    raise InputError(f"an XML tag is past the limit of {_LONGEST_TAG:,} characters")
                yield
            self.parser.close()
            yield
        except DefusedXmlException as error:
            raise InputError(
                "it has a DOCTYPE, whose entities are unsafe to read; remove it"
            ) from error
        except SAXParseException as error:
            raise InputError(
                f"line {error.getLineNumber()}: it is not valid XML ({error.getMessage()})"
            ) from error

    def startElement(self, name: str, attrs: Any) -> None:
        self._unparsed = 0
        names = [name, *attrs.keys()]
        if not self._names.issuperset(names):
            self._names.update(names)
            if len(self._names) > _MOST_NAMES or max(map(len, names)) > _LONGEST_NAME:
                raise InputError("its XML is past the limit on the number or length of names")
        if any(len(attrs[key]) > _LONGEST_NAME for key in names[1:] if key.startswith("xmlns")):
            raise InputError("its XML is past the limit on the length of a namespace")
        self.path.append(name.rpartition(":")[2])
        if len(self.path) > _DEEPEST:
            raise InputError(f"its XML is nested past the limit of {_DEEPEST} levels")
        self._start(self.path[-1], attrs)

    def _start(self, tag: str, attributes: Any) -> None:
        if len(self.path) == 1 and tag not in ("kml", "Document", "Folder", "Placemark"):
            raise InputError(f"it is XML but not KML (<{tag}>); save the list as KML or CSV")
        if tag == "Placemark":
            line = self.parser.getLineNumber() + self.blank_lines
            self._open = Feature(line, [], "no geometry", {})
            self._size = 0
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
                self.characters(" " * 100)  # so that empty fields count towards the limit

    def characters(self, content: str) -> None:
        self._unparsed = 0
        if self._texts is not None:
            self._texts.append(content)
            self._size += len(content)
            if self._size > _LONGEST_PLACEMARK:
                raise InputError(
                    f"a placemark is past the limit of {_LONGEST_PLACEMARK:,} characters"
                )

    def endElement(self, name: str) -> None:
        tag = self.path.pop()
        if self._open is None:
            return
        if tag == "Placemark":
            self.done.append(self._open)
            self._open = None
            self._texts = None
        elif self._texts is not None and tag in ("name", "value", "SimpleData", "coordinates"):
            text = "".join(self._texts).strip()
            self._texts = None
            if tag == "coordinates":
                self._open.points.append(_position(text))
            elif text:
                self._open.properties.setdefault("name" if tag == "name" else self._field, text)


def _position(text: str) -> tuple[str, str]:
    """Longitude, latitude and perhaps height. More parts mean decimal commas, or several points."""
    parts = [part.strip() for part in text.lower().split(",")]
    if len(parts) not in (2, 3) or any(re.search(r"\s", part) for part in parts):
        return f"({text})", ""
    return Number(parts[0]), Number(parts[1])
