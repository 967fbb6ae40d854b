"""What cells say: numbers with a decimal point or comma, complex numbers, and gaps."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_IMAGINARY = re.compile(rf"(?:([+-]?{_UNSIGNED}) ?(?=[+-]))?(\+-|[+-]?) ?({_UNSIGNED})?\*?[ij]")
_USUAL = re.compile(r"[-+.0-9eE]+[ij]?|\([-+.0-9eE]+j\)")  # which Python itself reads faster
_PAIR = re.compile(rf"\(([+-]?{_UNSIGNED}), ?([+-]?{_UNSIGNED})\)")
_MISSING = re.compile(
    r"(?:.*[^a-z])?(?:nan|inf|infinity)[ij]?(?:[-+) ].*)?|n/?a|null|none|<na>|#[a-z/0]+[!?]|#n/[av]"
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average):?")
_FORTRAN = re.compile(r"(?<=[\d.])d(?=[+-]?\d)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_LAST_MARK = re.compile(r"([.,])\d*(?:e[+-]?\d+)?$")
_COMPLEX_PAIR = re.compile(r"\([^ij]*\)")


class Row(NamedTuple):
    """The cells of a line, without any empty ones at its end."""

    line: int
    cells: list[str]


class Number(str):
    """A cell that its file stores as a number, so its decimal mark is in no doubt."""

    __slots__ = ()


def as_cell(value: object) -> str:
    """A value from a workbook or from JSON."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value).removesuffix(".0"))
    return "" if value is None or isinstance(value, list | dict) else str(value).strip()


def plain(cell: str) -> str:
    """A cell in lower case, without typographic signs or a spreadsheet's text marks."""
    bare = " ".join(cell.translate(_PLAIN).lower().split())
    return bare[2:-1] if bare.startswith('="') and bare.endswith('"') else bare.strip("'")


def parse_number(cell: str) -> complex | None:
    """The number in a cell, NaN for a missing one, and None for other text."""
    if len(cell) > 200:
        return None
    if _USUAL.fullmatch(cell):
        with suppress(ValueError):
            return complex(cell.replace("i", "j"))
    bare = _FORTRAN.sub("e", plain(cell))
    if bare.startswith("(") and bare.endswith(")"):
        if pair := _PAIR.fullmatch(bare):
            return complex(float(pair[1]), float(pair[2]))
        bare = bare[1:-1].strip()
        if _REAL.fullmatch(bare.replace(",", ".")):
            return None  # a spreadsheet may write a negative number so
    dotted = re.sub(r",(?=\d)", ".", bare) if "," in bare else bare
    if _REAL.fullmatch(dotted):
        return complex(float(dotted))
    if parts := _IMAGINARY.fullmatch(dotted):
        real, sign, size = parts.groups()
        return complex(float(real or 0), float(sign[-1:] + (size or "1")))
    return complex("nan") if _MISSING.fullmatch(bare) else None


def shown(cell: str) -> str:
    """A cell in a message."""
    return repr(cell[:40]) if cell else "empty"


def listed(texts: Sequence[str]) -> str:
    """Titles or names in a message."""
    more = f" and {len(texts) - 30:,} more" if len(texts) > 30 else ""
    return ", ".join(repr(text[:40]) for text in texts[:30]) + more


def key(title: str) -> str:
    """A title in lower case, letters and digits only."""
    return re.sub(r"[\W_]", "", plain(title[:200]))


def is_summary(label: str) -> bool:
    """As "Total" is."""
    return bool(_SUMMARY.fullmatch(plain(label)))


def refuse_summary(row: Row) -> None:
    """A spreadsheet's row of totals would pass for one more user or site."""
    if is_summary(label := plain(next(cell for cell in row.cells if cell))):
        raise InputError(f"line {row.line} looks like a summary ({label!r}); remove or rename it")


def is_real(cell: str) -> bool:
    """Whether a cell is a plain real number with a decimal point."""
    return bool(_REAL.fullmatch(cell))


class Decimals:
    """Reads numbers by the decimal mark that they have shown so far; 1,234 alone shows nothing."""

    def __init__(self, separator: str) -> None:
        self._marks: set[str] = set()
        self._in_doubt = separator == ";"

    def read(self, cells: Sequence[str]) -> Floats:
        """The numbers, with NaN for a cell that gives none."""
        self._mark(plain(cell[:200]) for cell in cells[:200] if not isinstance(cell, Number))
        numbers = self._read_plainly(cells)
        rest = np.flatnonzero(~np.isfinite(numbers)).tolist()
        stored = [at for at in rest if isinstance(cells[at], Number)]
        numbers[stored] = [_float(cells[at]) for at in stored]
        typed = [at for at in rest if not isinstance(cells[at], Number)]
        bare = {cell: plain(cell[:200]) for cell in {cells[at] for at in typed}}
        mark = self._mark(bare.values())
        found = {cell: _number(text, mark) for cell, text in bare.items()}
        numbers[typed] = [found[cells[at]] for at in typed]
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _read_plainly(self, cells: Sequence[str]) -> Floats:
        """Python's own parser is ten times faster, and serves once the mark is in no doubt."""
        text = "\n".join(cells)
        present = {mark for mark in ".," if mark in text}
        if "_" in text or not present <= {self._mark([])}:
            return np.full(len(cells), np.nan)
        if "," in present:
            cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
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
