"""From text to rows of cells, and the caller's choice of columns and rows."""

import cmath
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Ints
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import Row, key, listed, parse_number, plain
from cranopt.files.limits import TEXT, Limit

SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of blanks
# A spreadsheet's #N/A or #DIV/0! is a missing value, and starts no comment.
COMMENT_MARK = r"(?:#(?![A-Z/0]+[!?]|N/[AV])|//)"

Line = tuple[int, str]  # its number, from 1 as in an editor, and its text
Cells = NDArray[np.object_]
Where = Mapping[str, object]  # for each title, the value to keep, or a list of them

_LONGEST_LINE = 2**21
_COMMENT = re.compile(rf'\s*"?{COMMENT_MARK}+\s*')
_MOST_PADDED_CELLS = 2**24
_NO_ROW = re.compile('```|"?sep=."?$', re.IGNORECASE)


def whole_lines(blocks: Iterable[str], limit: Limit = TEXT) -> Iterator[Line]:
    """The text in pieces that end with a line, each with the number of its first line."""
    number = 1
    rest = ""
    for block in blocks:
        text, end, rest = (rest + block).rpartition("\n")
        if end:
            count = text.count("\n") + 1
            limit.check_lines(number + count - 1)
            yield number, text
            number += count
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"line {number} is past the limit of {_LONGEST_LINE:,} characters")
    if rest:
        yield number, rest


def numbered_lines(pieces: Iterable[Line]) -> Iterator[Line]:
    """The lines that are not blank, a Markdown fence or Excel's "sep=" hint."""
    for first, text in pieces:
        for number, line in enumerate(text.split("\n"), first):
            if line.strip() and not _NO_ROW.match(line):
                yield number, line


def comment_text(line: str) -> str | None:
    """What follows the mark, if the line is a comment."""
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark else None


def separators(
    lines: list[Line],
    is_value: Callable[[str], object] = lambda cell: parse_number(cell) is not None,
    prepare: Callable[[list[Line], str], list[Line]] = lambda lines, _: lines,
) -> list[str]:
    """The separators, first the one that leaves most of the text in whole values.

    In a tie, the one least likely to occur inside a cell wins. `prepare` may mend the lines for a
    separator before they are split.
    """

    def fit(separator: str) -> tuple[float, int]:
        characters = 0
        cut_lines = 0
        for number, line in lines:
            mended = prepare([(number, line[:400])], separator)
            for row in split_rows(mended, separator, excerpt=True):
                values = list(filter(is_value, row.cells))
                # Beside another separator, blanks would only cut numbers out of names.
                in_names = separator == " " and len(values) < len(row.cells) and _has_mark(line)
                if row.cells[1:] and not in_names:
                    characters += len("".join(values).replace(" ", ""))
                    cut_lines += 1
        # Blanks also find the numbers in a title, so they must win by a margin.
        return characters * (0.8 if separator == " " else 1), cut_lines

    return sorted(SEPARATORS, key=fit, reverse=True)


def _has_mark(line: str) -> bool:
    """A comma between digits may be a decimal one, so it does not count."""
    unquoted = re.sub('"[^"]*"', "", line[:400].strip())
    return bool(re.search(r"[\t;|]|,(?!\d)", unquoted))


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


def split_in_bulk(
    pieces: Iterable[Line], separator: str, width: int
) -> Iterator[tuple[Ints, Cells]]:
    """For long tables: each piece's line numbers, and its cells as (rows, columns).

    Blank lines stay, rows are padded to at least `width`, and a cell may keep blanks at its end.
    """
    import pandas as pd

    held: Line | None = None  # a piece that ends inside quotes
    for first, text in pieces:
        if held:
            first = held[0]
            text = f"{held[1]}\n{text}"
        data = f"\n{text}\n".encode("utf-8", "replace")
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        marks = np.diff(np.searchsorted(np.flatnonzero(codes == ord(separator)), ends))
        if len(marks) * max(width, marks.max()) > _MOST_PADDED_CELLS:
            raise InputError(f"line {first + marks.argmax()} has far more cells than the others")
        widest = separator.join("-" * max(width, marks.max() + 1)).encode()
        try:
            table = pd.read_csv(
                io.BytesIO(widest + data),
                sep=separator,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            held = (first, text)
            if len(text) > 2 * _LONGEST_LINE:
                break
            continue
        held = None
        cells = table.to_numpy()[1:]
        lengths = np.ones(len(cells), int)
        if len(cells) < len(marks):
            lengths += ["".join(row).count("\n") for row in cells]
        yield first + np.cumsum(lengths) - lengths, cells
    if held:
        lines = numbered_lines([held])
        deque(split_rows(lines, separator), 0)  # which names the line
        raise InputError(f"a line after line {held[0]} has an open quote")


def trimmed(cells: list[str]) -> list[str]:
    """The same list, without any empty cells at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def column_at(titles: Sequence[str], wanted: str, flag: str) -> int:
    """By its exact title, by a title that is spelled alike, or by its number from 1."""
    for same in (str, plain, key):
        found = [at for at, title in enumerate(titles) if same(title) == same(wanted) != ""]
        if len(found) > 1:
            raise InputError(f"several columns are titled {wanted!r}; give one's number")
        if found:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise InputError(f"{flag} names {wanted!r:.60}, but the columns are {listed(titles)}")


class Condition:
    """One title of `--where`. Case does not count, and 800 is the same as 800.0."""

    def __init__(self, titles: Sequence[str], title: str, wanted: object) -> None:
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        self.at = column_at(titles, str(title), "--where")
        self._text = f"{title}={' or '.join(map(str, values))}"
        self._wanted = {_meaning(str(value)) for value in values}
        self._seen: dict[str, bool] = {}

    def holds(self, cell: str) -> bool:
        """Whether to keep a row with this cell in the column."""
        if (found := self._seen.get(cell)) is None:
            found = _meaning(cell) in self._wanted
            if len(self._seen) < 10_000:
                self._seen[cell] = found
        return found

    def __str__(self) -> str:
        return f"{self._text} (that column holds {listed(list(self._seen))})"


def conditions(titles: Sequence[str], where: Where | None) -> list[Condition]:
    """All of which a row must meet."""
    if not isinstance(where, Mapping | None):
        raise InputError(
            f"where must map titles to values, like {{'band': 800}}, not {where!r:.60}"
        )
    return [Condition(titles, title, wanted) for title, wanted in (where or {}).items()]


def no_row_meets(wanted: list[Condition]) -> InputError:
    """The error for a choice that leaves nothing."""
    return InputError(f"no row meets --where {' and '.join(map(str, wanted))}")


def _meaning(cell: str) -> complex | str:
    """Long identifiers stay text, since floats would round them."""
    number = parse_number(cell) if len(cell) < 16 else None
    return plain(cell) if number is None or cmath.isnan(number) else number
