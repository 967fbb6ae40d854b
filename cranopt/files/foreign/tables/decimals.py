"""Real numbers with a decimal point or comma, whose digits may be grouped."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import Number, is_real, plain
from cranopt.files.foreign.tables.rows import Row

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_LAST_MARK = re.compile(r"([.,])\d*(?:e[+-]?\d+)?$")
_COMPLEX_PAIR = re.compile(r"\([^ij]*\)")


class Decimals:
    """Reads numbers by the decimal mark that they have shown so far; 1,234 alone shows nothing."""

    def __init__(self, separator: str) -> None:
        self._marks: set[str] = set()
        self._in_doubt = separator == ";"

    def read(self, cells: Sequence[str]) -> Floats:
        """The numbers, with NaN for a cell that gives none."""
        numbers = self._read_plainly(cells)
        rest = np.flatnonzero(~np.isfinite(numbers)).tolist()
        stored = [at for at in rest if isinstance(cells[at], Number)]
        numbers[stored] = [_float(cells[at]) for at in stored]
        typed = [at for at in rest if not isinstance(cells[at], Number)]
        bare = [plain(cells[at][:200]) if cells[at] else "" for at in typed]
        mark = self._mark(bare)
        numbers[typed] = [_number(cell, mark) for cell in bare]
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _read_plainly(self, cells: Sequence[str]) -> Floats:
        """Python's own parser is ten times faster, and serves once the mark is in no doubt."""
        text = "\n".join(cells)
        present = {mark for mark in ".," if mark in text}
        if "_" in text or (present and (len(present) > 1 or present != self._marks)):
            return np.full(len(cells), np.nan)
        if "," in present:
            cells = [cell.replace(",", ".") for cell in cells]
        return np.fromiter(map(_float, cells), float, len(cells))

    def _mark(self, cells: Iterable[str]) -> str:
        for cell in cells:
            self._in_doubt |= "," in cell
            found = _LAST_MARK.search(cell)
            if found and not ((grouped := _GROUPED.fullmatch(cell)) and grouped[1] == found[1]):
                self._marks.add(found[1])
        if not self._marks and not self._in_doubt:
            return "."
        return next(iter(self._marks)) if len(self._marks) == 1 else ""


def is_grouped(cell: str) -> bool:
    """Whether a cell reads as a number with a thousands separator."""
    return bool(_GROUPED.fullmatch(plain(cell[:200])))


def wanted(cell: str) -> str:
    """What a cell that gave no number should be."""
    if is_grouped(cell):
        return "written without doubt as to the decimal mark, like 1234 or 1.2340"
    return "a number like 1234.5"


def single_mark(rows: Iterable[Row]) -> str:
    """The decimal mark of a table in which digits must not be grouped, or "" if it has none."""
    examples: dict[str, str] = {}
    for line, cells in rows:
        for mark in {".", ","} - set(examples):
            for cell in cells:
                if mark in cell and not _COMPLEX_PAIR.fullmatch(cell):
                    examples[mark] = f"{cell!r} on line {line}"
                    break
    if len(examples) > 1:
        raise InputError(
            f"it has both {examples['.']} and {examples[',']}; use one decimal mark throughout, "
            "and no thousands separator"
        )
    return "".join(examples)


def _float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _number(cell: str, mark: str) -> float:
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != mark:
        if not mark and grouped[1] in ".," and len(re.findall("[.,]", cell)) == 1:
            return math.nan
        cell = cell.replace(grouped[1], "")
    dotted = cell.replace(",", ".")
    return float(dotted) if is_real(dotted) else math.nan
