"""Channels and beams as text, the way MATLAB, Octave, NumPy, pandas and spreadsheets write them."""

import cmath
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes
from cranopt._base.errors import InputError
from cranopt.files.foreign.channel_rows import channel_rows
from cranopt.files.foreign.containers.variable import Array
from cranopt.files.foreign.matrix_kinds import CHANNEL, MatrixKind, by_titles, titles_columns
from cranopt.files.foreign.tables.cells import Row, parse_number, plain, refuse_summary, single_mark

_ENDLESS = re.compile(r"[+-]?inf(inity)?")


class ChannelTable(NamedTuple):
    """The numbers of a table, the names of its rows, and what else was made of it."""

    gains: Array
    row_names: tuple[str, ...] | None
    notes: list[str]
    titles: list[str]  # of all columns, of which the first `label_columns` hold no numbers
    label_columns: int
    row_labels: list[str]  # the last of those columns, be they names or numbers


def parse_channel(text: str, kind: MatrixKind = CHANNEL) -> ChannelTable:
    """Read a matrix. Whatever is skipped is noted, and whatever is unclear is refused."""
    rows = channel_rows(text)
    notes: list[str] = []
    header, rows = _split_heading(_with_corner(rows), notes, kind)
    width = max(len(header.cells) if header else 0, _usual_width(rows))
    for row in rows:
        refuse_summary(row)
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} values where the table has {width}; "
                f"fill in the row ({kind.zero}) or remove it"
            )
    if header is None and len(rows) > 1 and _numbers_the_columns(rows, kind):
        header = rows[0]
        rows = rows[1:]
    _refuse_cut(rows, text)
    if header is not None:
        notes.append(f"line {header.line} is the header")
    titles = [plain(title).lstrip("# ") for title in header.cells] if header else None
    start, names = _label_columns(titles, rows, notes, kind)
    # Remarks on the right. In a lone row without a header, a word is more likely a mistake.
    while width > start + 1 and (titles or len(rows) > 1):
        if not all(_is_word(row.cells[width - 1]) for row in rows):
            break
        notes.append(f"column {width} holds text")
        width -= 1
    gains = _numbers([Row(row.line, row.cells[:width]) for row in rows], start, notes, kind)
    if titles is not None and header is not None:
        written = [
            any(_is_complex(row.cells[at]) for row in rows[:9]) for at in range(start, width)
        ]
        is_complex = np.array(written) | gains.imag.any(0)
        gains = by_titles(gains, is_complex, titles[start:width], header.line, notes, kind)
    labels = [row.cells[start - 1] for row in rows] if start else []
    return ChannelTable(
        gains if gains.imag.any() else gains.real,
        names,
        notes,
        (titles or [])[:width],
        start,
        labels,
    )


def _refuse_cut(rows: list[Row], text: str) -> None:
    """A file cut inside its last number still parses, but that number loses its imaginary part."""
    last = rows[-1].cells[-1]
    near = [row.cells[-1] for row in rows[-9:-1]] + rows[-1].cells[1:-1]
    unlike = _is_number(last) and not _is_complex(last) and len(near) > 1
    if unlike and text.endswith(last) and all(map(_is_complex, near)):
        raise InputError(
            f"line {rows[-1].line} ends in {last!r}, with no imaginary part and no line end, so "
            "the file may be cut short; save it again, or end the line if it is whole"
        )


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows if any(map(_is_number, row.cells)))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _with_corner(rows: list[Row]) -> list[Row]:
    """A printed DataFrame numbers its columns, and has no cell above the row labels."""
    if len(rows) < 2 or rows[0].cells != [str(n) for n in range(len(rows[1].cells) - 1)]:
        return rows
    label, *gains = rows[1].cells
    if (_whole([label]) or _is_word(label)) and all(map(_is_complex, gains)):
        return [Row(rows[0].line, ["", *rows[0].cells]), *rows[1:]]
    return rows


def _split_heading(
    rows: list[Row], notes: list[str], kind: MatrixKind
) -> tuple[Row | None, list[Row]]:
    """Skip the titles above the numbers. The last one is the header if it spans the table."""
    width = _usual_width(rows[len(rows) // 2 :]) or _usual_width(rows)
    count = next((i for i, row in enumerate(rows) if not _is_heading(row.cells, width, kind)), None)
    if count is None:
        raise InputError(
            f"it holds no table of numbers; {kind.name} has a row of {kind.entry}s per {kind.row}"
        )
    spans = count > 0 and len(rows[count - 1].cells) >= width
    last = rows[count - 1].cells if spans else []
    # A longer line is a title, unless it starts like a header over an empty last column.
    if len(last) > width and len({re.sub(r"\d+", "", cell) for cell in last[1:]}) > 1:
        spans = titles_columns(last)
    if titles := rows[: count - spans]:
        notes.append(f"skipped the text on line {', '.join(str(row.line) for row in titles[:9])}")
    return rows[count - 1] if spans else None, rows[count:]


def _is_heading(cells: list[str], width: int, kind: MatrixKind) -> bool:
    filled = [cell for cell in cells if cell]
    gains = [cell for cell in filled if _is_number(cell) and not _whole([cell])]
    words = sum(map(_is_word, filled))
    if len(cells) == width:
        indexed_twice = not cells[0] and bool(kind.label_title.fullmatch(plain(filled[0])))
        only_words = not any(map(_is_number, filled))
        return not gains and words > 0 and (words > 1 or only_words or indexed_twice)
    if any(map(_is_complex, gains)):
        return False
    if not any(map(_is_number, filled)):
        return words > 0 or len(filled) == 1
    return words > 1 or (words == 1 and len(filled) == 2 < width - 1)


def _numbers_the_columns(rows: list[Row], kind: MatrixKind) -> bool:
    """Whether the first row is a header of numbers, perhaps after the title of the row labels."""
    corner, *rest = rows[0].cells
    if kind.label_title.fullmatch(plain(corner)) and rows[1].cells[0] and rest and _whole(rest):
        levels = _are_levels([*rest, *(row.cells[0] for row in rows[1:4])])
        if kind.in_decibels and not corner and levels:
            raise InputError(
                f"line {rows[0].line} starts with an empty cell, so it could be a header or "
                f"gains; fill the cell ({kind.zero}), or give a header of words"
            )
        return True
    below = [cell for row in rows[1:50] for cell in row.cells[1:] or row.cells]
    titles = rest if not corner or _is_word(corner) else rows[0].cells
    return _are_labels(titles, below, f"line {rows[0].line}", kind)


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None and plain(cell) not in ("i", "j")


def _is_word(cell: str) -> bool:
    """Text that cannot be a mistyped number."""
    bare = plain(cell).replace("#", "no", 1) if re.match(r"#\d", cell) else plain(cell)
    if parse_number(cell) is not None or re.match(r"[(\[]?[+-]?\d*[.,]\d|[(\[]?[+-]?\d+[+-]", bare):
        return False
    return any(character.isalpha() and character not in "eij" for character in bare) or (
        bare[:1].isalpha()
    )


def _is_complex(cell: str) -> bool:
    return plain(cell).endswith(("i", "j", ")")) and _is_number(cell)


def _whole(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 19 for cell in cells)


def _are_levels(cells: list[str]) -> bool:
    """Whether these are decibels too far from zero to be mistaken for a count."""
    numbers = [parse_number(cell) for cell in cells]
    return bool(numbers) and all(n is not None and not 0 < abs(n) < 30 for n in numbers)


def _are_labels(cells: list[str], others: list[str], place: str, kind: MatrixKind) -> bool:
    """Whether whole numbers along an edge count the rows or columns, as pandas writes them."""
    if not cells or not _whole(cells) or len(set(cells)) < len(cells):
        return False
    others = [cell for cell in others[:2000] if cell != "0"]
    numbers = [int(cell) for cell in cells]
    counting = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if others and all(map(_is_complex, others)):
        if len(cells) > 2 or all(cell.endswith(("j)", "j")) for cell in others):
            return True
        if counting and len(cells) == 2:
            return True
    if kind.in_decibels and counting and len(cells) > 1:
        # The other edge may count too.
        gains = [cell for cell in others if not (_whole([cell]) and int(cell) < 30)]
        if 2 * len(gains) > len(others) and _are_levels(gains):
            return True
    whole = [_whole([cell.lstrip("-")]) for cell in others]
    if len(cells) > 2 and counting and whole and not any(whole):
        return True
    if all(whole):
        unclear = counting and len(cells) > 2 and numbers[0] == 0
    else:
        unclear = (counting and len(cells) > 1) or (len(cells) > 2 and not any(whole))
    if unclear:
        raise InputError(
            f"{place} holds {', '.join(cells[:4])}, which could be labels or {kind.entry}s; remove "
            f"labels or give them a header of words, and write {kind.entry}s like {cells[-1]}.0"
        )
    return False


def _label_columns(
    titles: list[str] | None, rows: list[Row], notes: list[str], kind: MatrixKind
) -> tuple[int, tuple[str, ...] | None]:
    """How many columns on the left hold no gains, and the names among them."""
    names = None
    start = 0
    width = len(rows[0].cells)
    while start < width - 1:
        column = [row.cells[start] for row in rows]
        titled = titles is not None and bool(kind.label_title.fullmatch(titles[start]))
        others = [cell for row in rows[:50] for cell in row.cells[start + 1 :]]
        if not any(column) and (titles is None or not titles[start]):
            if any(any(row.cells[:start]) for row in rows):  # and so no mere margin
                break
        elif all(map(_is_word, column)) or (titled and not any(map(_is_complex, column))):
            names = names if _whole(column) else tuple(column)
        elif start or not _are_labels(column, others, "the first column", kind):
            break
        if any(column):
            notes.append(f"column {start + 1} holds labels")
        start += 1
    return start, names


def _numbers(rows: list[Row], start: int, notes: list[str], kind: MatrixKind) -> Complexes:
    gains = np.empty((len(rows), len(rows[0].cells) - start), complex)
    for index, row in enumerate(rows):
        for column, cell in enumerate(row.cells[start:]):
            number = parse_number(cell)
            missing = number is not None and cmath.isnan(number)
            # A spreadsheet's #REF! is a fault, and not a blocked link.
            if kind.in_decibels and missing and not cell.endswith(("!", "?")):
                number = complex(plain(cell) if _ENDLESS.fullmatch(plain(cell)) else "nan")
            elif number is None or not cmath.isfinite(number):
                found = f"holds {cell[:40]!r}" if cell else "is empty"
                example = "-95.5" if kind.in_decibels else "1.5e-6-2e-7i"
                real = kind == CHANNEL and not any(map(_is_complex, row.cells))
                raise InputError(
                    f"line {row.line}, column {start + column + 1} {found}; it must be a finite "
                    f"number like {example} ({kind.zero})"
                    + "; decibels take --values gain-db or loss-db"
                    * real
                )
            gains[index, column] = number
    if single_mark(Row(row.line, row.cells[start:]) for row in rows) == ",":
        notes.append("commas in numbers are decimal marks")
    return gains
