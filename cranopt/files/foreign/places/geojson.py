"""GeoJSON: a collection, an array or a sequence of features, too long to hold at once."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files.foreign.places.features import FEATURE_ID, Feature, feature_table
from cranopt.files.foreign.places.titles import Table
from cranopt.files.foreign.tables.cells import as_cell, listed
from cranopt.files.foreign.tables.source import Source

PREAMBLE = re.compile(r"\A(?:\s*+(?://|```).*)*+\s*")  # comments, or a Markdown fence

_MEMBERS = ("type", "id", "crs", "geometry", "geometries", "coordinates", "properties")
_LONGEST_VALUE = 2**22
_FILLED = re.compile(r"\S")


class _JsonStream:
    """A position in JSON text."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = blocks
        self._decoder = json.JSONDecoder(strict=False)
        self._text = ""
        self._at = 0
        self._lines = 1

    def peek(self) -> str:
        """The next character that is not blank, or "" at the end."""
        while not (found := _FILLED.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._extend():
                return ""
        self._at = found.start()
        return found[0]

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while len(self._text) - self._at < _LONGEST_VALUE and self._extend():
            pass
        try:
            value, self._at = self._decoder.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            cut = error.pos > len(self._text) - 40 or error.msg.startswith("Unterminated")
            if cut and len(self._text) - self._at >= _LONGEST_VALUE:
                raise self._error(
                    f"a value is past the limit of {_LONGEST_VALUE:,} characters"
                ) from error
            self._at = error.pos
            raise self._error(f"it is not valid JSON ({error.msg})") from error
        except (ValueError, RecursionError) as error:
            raise self._error("a value is too long or nested too deeply") from error
        return value

    def entries(self, brackets: str) -> Iterator[None]:
        """Stop before each entry of the array or object that starts here; the caller reads it."""
        self.skip(brackets[0])
        while self.peek() != brackets[1]:
            yield
            if self.peek() != brackets[1]:
                self.skip(",")
        self._at += 1

    def skip(self, sign: str) -> None:
        """Pass a sign that must come next."""
        if self.peek() != sign:
            raise self._error(f"it is not valid JSON, or is cut short ({sign!r} should be next)")
        self._at += 1

    def _extend(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        self._lines += self._text.count("\n", 0, self._at)
        self._text = self._text[self._at :] + block
        self._at = 0
        return True

    def _error(self, why: str) -> InputError:
        line = self._lines + self._text.count("\n", 0, self._at)
        return InputError(f"line {line}: {why}")


def geojson_table(source: Source) -> Table:
    """The points, in the system of a `crs` member where an older file has one."""
    systems: set[str] = set()

    def features() -> Iterator[Feature]:
        for number, item in enumerate(_items(_stream(source), systems), 1):
            yield _feature(number, item, systems)

    table = feature_table(source, features, "feature")
    return replace(table, crs=next(iter(systems), None))


def _stream(source: Source) -> _JsonStream:
    blocks = source.blocks()
    first = PREAMBLE.sub(lambda lines: "\n" * lines[0].count("\n"), next(blocks), 1)
    return _JsonStream(chain([first], blocks))


def _items(stream: _JsonStream, systems: set[str]) -> Iterator[Any]:
    while (start := stream.peek()) not in ("", "`"):
        if start == "[":
            yield from (stream.value() for _ in stream.entries("[]"))
            continue
        members = {}
        collection = False
        for _ in stream.entries("{}"):
            name = as_cell(stream.value())
            stream.skip(":")
            if name == "features" and stream.peek() == "[":
                collection = True
                yield from (stream.value() for _ in stream.entries("[]"))
            elif name in _MEMBERS:
                members[name] = stream.value()
            elif stream.value() is not None and len(members) < 30:
                members[name[:40]] = None  # only for a message
        _note_crs(members, systems)
        if not collection:
            yield members


def _feature(number: int, item: Any, systems: set[str]) -> Feature:
    if not isinstance(item, dict) or not {"geometry", "geometries", "coordinates"} & set(item):
        if isinstance(item, dict) and item.get("type") == "Feature":
            return Feature(number, [], "no geometry", {})
        seen = f", only {listed(list(item))}" if isinstance(item, dict) and item else ""
        raise InputError(f"it is JSON but not GeoJSON: item {number} has no geometry{seen}")
    geometry = item.get("geometry", item)
    _note_crs(item, systems)
    _note_crs(geometry, systems)
    given = item.get("properties")
    named = given.items() if isinstance(given, dict) else ()
    properties = {name[:200]: as_cell(value) for name, value in named}
    properties.setdefault(FEATURE_ID, as_cell(item.get("id")))
    shape = as_cell(geometry.get("type")) if isinstance(geometry, dict) else "no geometry"
    return Feature(number, _points(geometry), shape, properties)


def _points(geometry: Any, depth: int = 0) -> list[tuple[str, str]]:
    if not isinstance(geometry, dict) or depth > 10:
        return []
    kind = as_cell(geometry.get("type")).lower()
    positions = geometry.get("coordinates")
    if isinstance(parts := geometry.get("geometries"), list):
        return [point for part in parts for point in _points(part, depth + 1)]
    if kind not in ("point", "multipoint") or not positions:
        return []
    several = positions if kind == "multipoint" and isinstance(positions, list) else [positions]
    pairs = [p if isinstance(p, list) and len(p) > 1 else [None, None] for p in several]
    return [(as_cell(pair[0]), as_cell(pair[1])) for pair in pairs]


def _note_crs(item: Any, systems: set[str]) -> None:
    if not isinstance(item, dict) or not (crs := item.get("crs")):
        return
    if isinstance(crs, dict) and isinstance(facts := crs.get("properties"), dict):
        crs = facts.get("name") or (facts.get("code") and f"EPSG:{facts['code']}")
    # A file may name a system, but not a PROJ string, which could name other files to open.
    if not isinstance(crs, str) or "=" in crs or "[" in crs:
        raise InputError("its crs member has no name or code; remove it, and give --crs")
    systems.add(crs)
    if len(systems) > 1:
        raise InputError(f"its points are in {listed(sorted(systems))}; use one system")
