"""What every form of list is turned into: titles, and rows that are read one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from cranopt.files.cells import Row

HEADER_LINES = 50  # how far down the header may be


class Number(str):
    """A cell that its file stores as a number, so its decimal mark is in no doubt."""

    __slots__ = ()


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


def as_cell(value: object) -> str:
    """A value from a workbook or from JSON."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value).removesuffix(".0"))
    return "" if value is None or isinstance(value, list | dict) else str(value).strip()
