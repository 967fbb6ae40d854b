"""Finding a traffic table in a text: its separator, its header and its first row of data."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, pairwise, zip_longest
from typing import NamedTuple

from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.decoding import CONTROL_BLANKED
from cranopt.files.foreign.tables.rows import (
    COMMENT_MARK,
    Line,
    Row,
    best_separator,
    comment_text,
    numbered_lines,
    split_rows,
)
from cranopt.files.foreign.tables.source import Source
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.amounts import is_amount
from cranopt.files.foreign.traffic.times import HOUR_S, parse_span, split_stamp

_TRAILING_COMMENT = re.compile(rf"(?<=[\d%])\s+{COMMENT_MARK}.*")
_RULE = re.compile(r"[-=+|:_,;\s]+")
# What belongs to the word before it, in a table that is set out with blanks.
_LOOSE = re.compile(
    r"(?:(?<=\d)\s+(?:[-–]|to)\s+(?=\d)|\s+(?=[(\[%])|(?<=\d)\s+(?=(?:[ap]\.?m|h|uhr)\b)"
    r"|(?<=start)\s(?=time)|(?<=end)\s(?=time))",
    re.IGNORECASE,
)
_FIRST_LINES = 60  # these show the separator
_FIRST_CELLS = 12  # a row's time is among these
_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 2_000_000
_MOST_COLUMNS = 20_000


class Table(NamedTuple):
    """`titles` are empty without a header. `sample` is the start of `rows`."""

    titles: list[str]
    sample: list[Row]
    rows: Iterator[Row]
    separator: str


def open_table(source: Source, names: Collection[str], chosen: dict[str, list[str]]) -> Table:
    """`names` are the keys of users and stations, and `chosen` the caller's columns by role."""
    comments: list[Line] = []
    lines = _without_comments(numbered_lines(source.blocks(), source.limit), comments)
    start = list(islice(lines, _FIRST_LINES))
    separator = best_separator(lambda each: _fit(start, each))
    rows = split_rows(_joined_up(chain(start, lines), separator), separator, source.limit)
    sample, rows = _without_margin(_sample(rows), rows)
    if across := _times_across(sample):
        header, labels = across
        below = (row for row in chain(sample, rows) if row.line > header.line)
        rows = _melted(header, labels, below)
        sample = _sample(rows)
        return Table([*header.cells[:labels], "time", ""], sample, chain(sample, rows), separator)
    timing = {titles.key(title) for title in chosen["time"]}
    first = next((at for at in range(len(sample)) if _is_data(sample, at, timing)), None)
    if first is None:
        if CONTROL_BLANKED in source.notes:
            raise InputError("it holds binary data, not text; save it as CSV or xlsx")
        raise InputError(
            "no line has a start time and a share of the peak; write one slot a line, "
            "such as 06:30,0.4"
        )
    above = sample[:first]
    sample = sample[first:]
    width = max(len(row.cells) for row in sample)
    if above and _is_mistyped_data(above[-1], width, names):
        sample.insert(0, above.pop())
    found = _header(above, width, separator, names)
    found = found or _commented_header(comments, sample[0].line, width, separator, names)
    if found is None:
        return Table([""] * width, sample, chain(sample, rows), separator)
    # Joined exports repeat the header.
    sample = [row for row in sample if row.cells != found.cells]
    rest = (row for row in rows if row.cells != found.cells)
    return Table(found.cells, sample, chain(sample, rest), separator)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time or a date."""
    return is_amount(cell) or parse_span(cell) is not None or _has_date(cell)


def _has_date(cell: str) -> bool:
    stamp = split_stamp(cell)
    return bool(stamp.date) and (not stamp.clock or parse_span(stamp.clock) is not None)


def _is_time(cell: str) -> bool:
    """A date or a time that is no mere number."""
    span = parse_span(cell)
    return _has_date(cell) or (span is not None and not span[0].bare and not is_amount(cell))


def _without_comments(lines: Iterator[Line], comments: list[Line]) -> Iterator[Line]:
    """Lines that only draw a rule go too. The first `comments` stay: one may be the header."""
    for number, line in lines:
        if "#" in line or "//" in line:
            if (text := comment_text(line)) is not None:
                if len(comments) < _FIRST_LINES:
                    comments.append((number, text))
                continue
            line = _TRAILING_COMMENT.sub("", line)
        if line[0].isalnum() or not _RULE.fullmatch(line):
            yield number, line


def _joined_up(lines: Iterable[Line], separator: str) -> Iterable[Line]:
    if separator != " ":
        return lines
    spaced = ((number, " ".join(line.split())) for number, line in lines)
    return ((number, _LOOSE.sub(lambda gap: gap[0].strip(), line)) for number, line in spaced)


def _excerpt(lines: list[Line], separator: str) -> Iterator[Row]:
    return split_rows(_joined_up(lines, separator), separator, excerpt=True)


def _fit(lines: list[Line], separator: str) -> tuple[int, int]:
    """How many lines the separator cuts into several values, and how many into a time."""
    several = 0
    timed = 0
    for row in _excerpt([(number, line[:400]) for number, line in lines], separator):
        cells = [cell for cell in row.cells if cell][:_FIRST_CELLS]
        values = list(filter(is_value, cells))
        # Blanks also cut a timestamp in two, and leave the rest of its line in one piece.
        whole = separator != " " or not any(map(_has_date, values)) or is_amount(cells[-1])
        several += len(values) > 1 and whole
        timed += any(map(parse_span, values))
    return several, timed


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample = []
    cells = 0
    for row in islice(rows, _SAMPLE_ROWS):
        if len(row.cells) > _MOST_COLUMNS:
            raise InputError(f"line {row.line} is past the limit of {_MOST_COLUMNS:,} columns")
        sample.append(row)
        cells += len(row.cells)
        if cells > _SAMPLE_CELLS:
            break
    return sample


def _without_margin(sample: list[Row], rest: Iterator[Row]) -> tuple[list[Row], Iterator[Row]]:
    """A table may start some columns in, as in Markdown or a spreadsheet."""

    def indent(row: Row) -> int:
        return next(at for at, cell in enumerate(row.cells) if cell)

    def shifted(row: Row) -> Row:
        return Row(row.line, row.cells[min(indent(row), margin) :])

    margin = min((indent(row) for row in sample if row.cells[indent(row) + 1 :]), default=0)
    return (list(map(shifted, sample)), map(shifted, rest)) if margin else (sample, rest)


def _times_across(sample: list[Row]) -> tuple[Row, int] | None:
    """A header of times above rows of values, and the number of columns before its times."""
    for header, below in pairwise(sample[:11]):
        cells = header.cells
        hours = [
            re.sub(r"^h(?:our)?[ _]?|h$", "", cell.lower()).lstrip("0") for cell in cells[-24:]
        ]
        has_hours = hours == ["", *map(str, range(1, 24))] and titles.role(cells[0]) != "start"
        if has_hours and not any(_is_time(cell) and parse_span(cell) for cell in below.cells[:1]):
            clocks = [f"{hour}:00" for hour in range(24)]
            return Row(header.line, cells[:-24] + clocks), len(cells) - 24
        timed = (at for at, cell in enumerate(cells[:_FIRST_CELLS]) if _is_time(cell))
        labels = next(timed, len(cells))
        times = cells[labels:]
        if len(times) > 2 and all(_is_time(cell) and parse_span(cell) for cell in times[-2:]):
            values = below.cells[labels : labels + _FIRST_CELLS]
            if any(map(is_amount, values)) and not any(map(_is_time, values)):
                return header, labels
    return None


def _melted(header: Row, labels: int, rows: Iterable[Row]) -> Iterator[Row]:
    """A row for each value, with its labels and its time."""
    for line, cells in rows:
        if len(cells) > len(header.cells):
            raise InputError(f"line {line} has {len(cells)} cells under {len(header.cells)} titles")
        if cells == header.cells:
            continue
        padded = cells + [""] * (len(header.cells) - len(cells))
        for time, value in zip(header.cells[labels:], padded[labels:], strict=True):
            yield Row(line, [*padded[:labels], time, value])


def _is_data(sample: list[Row], at: int, timing: Collection[str]) -> bool:
    """It starts with a value, or has a time and a number, or has a value under a title of times."""
    first, *rest = sample[at].cells
    above = sample[at - 1].cells if at else []
    if is_value(first):
        if any(map(is_value, rest)) or (parse_span(first) is not None and not _has_date(first)):
            return True
        # A dated row whose reading is missing or mistyped must not replace the header.
        is_row = bool(rest or split_stamp(first).clock) and len(above) > max(len(rest), 1)
        return is_row and titles.role(above[0]) == "start"
    for title, cell in zip(above, sample[at].cells, strict=False):
        if (titles.role(title) == "start" or titles.key(title) in timing) and is_value(cell):
            return True
    rest = rest[:_FIRST_CELLS]
    labelled = bool(first) and not titles.role(first)
    return labelled and any(map(_is_time, rest)) and any(map(is_amount, rest))


def _could_head(row: Row, names: Collection[str]) -> bool:
    timed = any(titles.role(cell) == "start" for cell in row.cells[:_FIRST_CELLS])
    return timed or titles.role(row.cells[0]) == "duration" or _has_names(row, names)


def _has_names(row: Row, names: Collection[str]) -> bool:
    return bool(names) and any(titles.name_key(cell) in names for cell in row.cells[1:])


def _is_mistyped_data(row: Row, width: int, names: Collection[str]) -> bool:
    """Taken for a header, it would be lost in silence. Users may be numbered, though."""
    rest = row.cells[1:]
    numbered = len(set(rest)) == len(rest) > 1 and all(map(str.isdecimal, rest))
    numeric = all(is_value(cell) or re.fullmatch(r"\S?[.,]\d+", cell) for cell in rest)
    return len(row.cells) == width and numeric and not numbered and not _could_head(row, names)


def _header(above: list[Row], width: int, separator: str, names: Collection[str]) -> Row | None:
    """The last line above the data, unless that holds only units or the table's title."""
    if not above:
        return None
    row = above[-1]
    if len(above) > 1 and len((upper := above[-2]).cells) >= len(row.cells):
        units = all(re.fullmatch(titles.TIME_UNIT, titles.key(c)) or _is_unit(c) for c in row.cells)
        named_above = _has_names(upper, names) and not _has_names(row, names)
        if named_above or (units and len(upper.cells) == width):
            pairs = zip_longest(upper.cells, row.cells, fillvalue="")
            joined = [f"{title} {unit}" if _is_unit(unit) else title for title, unit in pairs]
            return Row(upper.line, joined)
    known = _has_names(row, names) or (separator != " " and _could_head(row, names))
    return row if len(row.cells) == width or (known and row.cells[1:]) else None


def _is_unit(cell: str) -> bool:
    """Whether it changes how the numbers under it are read."""
    timed = titles.unit_s(cell) not in (None, HOUR_S)
    return timed or titles.in_percent(cell) or titles.is_volume(cell) or "wh" in cell.lower()


def _commented_header(
    comments: list[Line], first_line: int, width: int, separator: str, names: Collection[str]
) -> Row | None:
    """As numpy.savetxt writes one."""
    for comment in reversed(comments):
        for row in _excerpt([comment], separator):
            if row.line < first_line and len(row.cells) == width and _could_head(row, names):
                return row
    return None
