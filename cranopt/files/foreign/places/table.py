"""What every form of list is turned into: titles, and rows that are read one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from cranopt.files.foreign.tables.rows import Row

HEADER_LINES = 50  # how far down the header may be


@dataclass(frozen=True)
class Table:
    """Rows under a header.

    Attributes:
        columns: the index of each role, such as "latitude" or "name".
        noun: what the rows' numbers count.
        separator: that of a text table.
        geometry: x and y are those of points, which are in degrees unless something says not.
        crs: the reference system that the file states.
    """

    header: Row
    columns: dict[str, int]
    rows: Iterator[Row]
    noun: str = "line"
    separator: str = ""
    geometry: bool = False
    crs: str | None = None
