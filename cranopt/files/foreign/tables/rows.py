"""From text to lines, and from lines to rows of cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from cranopt._base.errors import InputError
from cranopt.files.limits import TEXT, Limit

SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of blanks
# A spreadsheet's #N/A or #DIV/0! is a missing value, and starts no comment.
COMMENT_MARK = r"(?:#(?![A-Z/0]+[!?]|N/[AV])|//)"

Line = tuple[int, str]  # its number, from 1 as in an editor, and its text

_LONGEST_LINE = 2**21
_COMMENT = re.compile(rf'\s*"?{COMMENT_MARK}+\s*')
_SEPARATOR_HINT = re.compile('"?sep=."?', re.IGNORECASE)


class Row(NamedTuple):
    """The cells of a line, without any empty ones at its end."""

    line: int
    cells: list[str]


def numbered_lines(blocks: Iterable[str], limit: Limit = TEXT) -> Iterator[Line]:
    """The lines that are not blank, a Markdown fence or Excel's "sep=" hint."""
    lines = _filled_lines(blocks, limit)
    first = next(lines, None)
    return lines if first is None or _SEPARATOR_HINT.fullmatch(first[1]) else chain([first], lines)


def _filled_lines(blocks: Iterable[str], limit: Limit) -> Iterator[Line]:
    count = 0
    rest = ""
    for block in chain(blocks, ["\n"]):
        text = rest + block
        limit.check_lines(count + text.count("\n") - 1)
        *lines, rest = text.split("\n")
        if len(text) > _LONGEST_LINE:
            for number, line in enumerate([*lines, rest], count + 1):
                if len(line) > _LONGEST_LINE:
                    raise InputError(
                        f"line {number} is past the limit of {_LONGEST_LINE:,} characters"
                    )
        for number, line in enumerate(lines, count + 1):
            if line.strip() and not line.startswith("```"):
                yield number, line
        count += len(lines)


def comment_text(line: str) -> str | None:
    """What follows the mark, if the line is a comment."""
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark else None


def best_separator(fit: Callable[[str], Any]) -> str:
    """The separator that fits best. In a tie, the one least likely to occur inside a cell wins."""
    return max(SEPARATORS, key=fit)


def split_rows(
    lines: Iterable[Line], separator: str, limit: Limit = TEXT, *, excerpt: bool = False
) -> Iterator[Row]:
    """The rows that hold anything. Only an `excerpt` may end inside quotes."""
    start = 0  # the first line of the row that is being read
    size = 0
    cells = 0

    def texts() -> Iterator[str]:
        nonlocal start, size
        for number, line in lines:
            start = start or number
            size += len(line)
            if size > 2 * _LONGEST_LINE:
                raise csv.Error("the row is too long")
            yield (" ".join(line.split()) if separator == " " else line) + "\n"
        if start and not excerpt:
            raise csv.Error("the text ends inside quotes")

    try:
        for raw in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            cells += len(raw)
            if cells > limit.cells:
                limit.check_cells(cells)
            if row := trimmed([*map(str.strip, raw)]):
                yield Row(start, row)
            start = 0
            size = 0
    except csv.Error as error:
        raise InputError(f"line {start} has an open quote or too long a cell") from error


def trimmed(cells: list[str]) -> list[str]:
    """The same list, without any empty cells at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells
