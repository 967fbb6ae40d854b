"""Coordinates on a plane, whose digits may be grouped."""

import math
import re
from collections.abc import Iterable

from cranopt.files.cells import is_real, plain
from cranopt.files.places.table import Number

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Lengths:
    """Reads numbers by the decimal mark that they have shown so far; 1,234 alone shows nothing."""

    def __init__(self, separator: str) -> None:
        self._marks: set[str] = set()
        self._in_doubt = separator == ";"

    def read(self, cells: list[str]) -> list[float]:
        """The numbers, with NaN for a cell that gives none."""
        bare = [cell if isinstance(cell, Number) else plain(cell[:200]) for cell in cells]
        mark = self._mark(cell for cell in bare if not isinstance(cell, Number))
        return [_number(cell, "." if isinstance(cell, Number) else mark) for cell in bare]

    def _mark(self, cells: Iterable[str]) -> str:
        for cell in cells:
            self._in_doubt |= "," in cell
            found = re.search(r"([.,])\d*(?:e[+-]?\d+)?$", cell)
            if found and not ((grouped := _GROUPED.fullmatch(cell)) and grouped[1] == found[1]):
                self._marks.add(found[1])
        if not self._marks and not self._in_doubt:
            return "."
        return next(iter(self._marks)) if len(self._marks) == 1 else ""


def wanted(cell: str) -> str:
    """What a cell that gave no number should be."""
    if _GROUPED.fullmatch(plain(cell)):
        return "written without doubt as to the decimal mark, like 1234 or 1.2340"
    return "a number like 1234.5"


def _number(cell: str, mark: str) -> float:
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != mark:
        if not mark and grouped[1] in ".," and len(re.findall("[.,]", cell)) == 1:
            return math.nan
        cell = cell.replace(grouped[1], "")
    dotted = cell.replace(",", ".")
    return float(dotted) if is_real(dotted) and abs(float(dotted)) <= 1e9 else math.nan
