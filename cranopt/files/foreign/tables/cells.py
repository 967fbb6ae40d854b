"""What a single cell says."""

import re
from contextlib import suppress

from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.rows import Row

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
