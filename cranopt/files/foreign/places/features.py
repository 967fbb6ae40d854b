"""A map's features as a table: a row for each point, and a column for each property."""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.places import titles
from cranopt.files.foreign.places.record import first_few
from cranopt.files.foreign.places.table import Table
from cranopt.files.foreign.tables.rows import Row
from cranopt.files.foreign.tables.source import Source

FEATURE_ID = "feature id"

_MOST_PROPERTIES = 1000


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
    points = others = 0
    for feature in features():
        points, others = points + len(feature.points), others + (not feature.points)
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
    columns = titles.columns(header, {"x": 0, "y": 1})
    if spare := [key for key in ("title", FEATURE_ID) if key in keys]:
        columns.setdefault("name", header.cells.index(spare[0]))

    def rows() -> Iterator[Row]:
        for feature in features():
            cells = [feature.properties.get(key, "") for key in keys]
            yield from (Row(feature.number, [*point, *cells]) for point in feature.points)

    return Table(header, columns, rows(), noun, geometry=True)
