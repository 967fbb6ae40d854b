"""Finding a traffic table in a text: its separator, its header and its first row of data."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Ints
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import Row, key
from cranopt.files.foreign.tables.rows import (
    COMMENT_MARK,
    Cells,
    Line,
    comment_text,
    numbered_lines,
    separators,
    split_in_bulk,
    split_rows,
    trimmed,
    whole_lines,
)
from cranopt.files.foreign.tables.source import CONTROL_BLANKED, Source
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.times import HOUR_S, parse_span, split_stamp
from cranopt.files.foreign.traffic.titles import is_amount

# The patterns that start with a line end are fast, since only the starts of lines are tried.
_COMMENT = re.compile(rf'\n[ \t]*"?{COMMENT_MARK}.*')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d%])[ \t]++{COMMENT_MARK}.*")
_RULE = re.compile(r"\n(?:[-=+|:_,; \t\xa0]++|```.*)(?![^\n])")
# What belongs to the word before it, in a table that is set out with blanks.
_LOOSE = re.compile(
    r"(?<=\d) (?:[-–]|to) (?=\d)| (?=[(\[%])|(?<=\d) (?=(?:[ap]\.?m|h|uhr)\b)"
    r"|(?<=start) (?=time)|(?<=end) (?=time)",
    re.IGNORECASE,
)
_FIRST_LINES = 60  # these show the separator
_FIRST_CELLS = 12  # a row's time is among these
_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 2_000_000
_MOST_COLUMNS = 20_000


class Table(NamedTuple):
    """`titles` are empty without a header, and `sample` holds the first rows.

    `batches` gives all rows, as their lines and (rows, titles) cells. A `melted` table had its
    times across, and its last two columns are now the time and the value.
    """

    titles: list[str]
    sample: list[Row]
    batches: Iterator[tuple[Ints, Cells]]
    separator: str
    melted: bool = False


def open_table(source: Source, names: Collection[str], options: Options, notes: list[str]) -> Table:
    """`names` are the keys of users and stations."""
    start = list(islice(numbered_lines(_bare_text(source)), _FIRST_LINES))
    separator = separators(start, is_value, _joined_up)[0]

    def text(notes: list[str]) -> Iterator[Line]:
        joined = (_joined_up([piece], separator)[0] for piece in _bare_text(source))
        return _without_footer(joined, separator, notes)

    sample = _sample(split_rows(numbered_lines(text([])), separator, source.limit))
    indents = [next(at for at, cell in enumerate(row.cells) if cell) for row in sample]
    # A table may start some columns in, as in Markdown or a spreadsheet.
    tabular = (at for at, row in zip(indents, sample, strict=True) if row.cells[at + 1 :])
    margin = min(tabular, default=0)
    for indent, row in zip(indents, sample, strict=True):
        del row.cells[: min(indent, margin)]

    def batches(header: list[str], first_line: int) -> Iterator[tuple[Ints, Cells]]:
        return _batches(_from_line(text(notes), first_line, separator, margin), header, separator)

    if across := _times_across(sample) or _steps_across(sample, options.step_min, notes):
        header, labels = across
        below = [row for row in sample if row.line > header.line and row.cells != header.cells]
        melted = _melted(header.cells, labels, batches(header.cells, header.line + 1))
        sample = list(islice(_melted_sample(header.cells, labels, below), _SAMPLE_ROWS))
        return Table([*header.cells[:labels], "time", ""], sample, melted, separator, True)
    first = _first_data_row(sample, {key(title) for title in options.chosen["time"]}, source)
    above = sample[:first]
    sample = sample[first:]
    width = max(len(row.cells) for row in sample)
    if above and _is_mistyped_data(above[-1], width, names):
        sample.insert(0, above.pop())
    found = _header(above, width, separator, names)
    found = found or _commented_header(source, sample[0].line, width, separator, names)
    written = found.cells if found else [""] * width
    sample = [row for row in sample if row.cells != written]
    return Table(written, sample, batches(written, sample[0].line), separator)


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


def _bare_text(source: Source) -> Iterator[Line]:
    """The text in pieces, with blank lines in place of comments and of lines that draw a rule."""
    for number, piece in whole_lines(source.blocks(), source.limit):
        text = f"\n{piece}"
        if "#" in text or "//" in text:
            text = _TRAILING_COMMENT.sub("", _COMMENT.sub("\n", text))
        yield number, _RULE.sub("\n", text)[1:]


def _without_footer(pieces: Iterator[Line], separator: str, notes: list[str]) -> Iterator[Line]:
    """Exports may end with a line such as "Total 48 Records"."""
    earlier = ""
    for (number, text), following in pairwise(chain(pieces, [(0, "")])):
        if not following[1].strip():
            body, _, last = text.rstrip().rpartition("\n")
            line = number + text.rstrip().count("\n")
            previous = (body.rstrip() or earlier.rstrip()).rpartition("\n")[2]
            if _is_footer([(line - 1, previous), (line, last)], separator):
                notes.append(f"left out line {line}, {last!r:.60}, which holds no reading")
                text = body
        earlier = text
        yield number, text


def _is_footer(last_lines: list[Line], separator: str) -> bool:
    rows = [[cell for cell in row.cells if cell] for row in _excerpt(last_lines, separator)]
    if len(rows) < 2 or not any(map(is_amount, rows[0])) or sum(map(is_amount, rows[1])) > 1:
        return False
    previous, last = rows
    worded = last[0].lstrip("([")[:1].isalpha() or last[-1].rstrip(")]")[-2:].isalpha()
    shorter = len(last) < len(previous) or not is_value(last[-1])
    return worded and shorter and not is_value(last[0]) and not any(map(_is_time, last))


def _from_line(pieces: Iterator[Line], first: int, separator: str, margin: int) -> Iterator[Line]:
    """The text from a line on, without the empty cells of its margin."""
    indent = re.compile(rf'\n(?: *(?:"")? *{re.escape(separator)}){{0,{margin}}}')
    for number, text in pieces:
        skipped = max(0, first - number)
        for rest in text.split("\n", skipped)[skipped:]:
            yield number + skipped, indent.sub("\n", f"\n{rest}")[1:] if margin else rest


def _batches(
    pieces: Iterator[Line], header: list[str], separator: str
) -> Iterator[tuple[Ints, Cells]]:
    """Without blank rows, and without the header, which joined exports repeat."""
    width = len(header)
    for lines, cells in split_in_bulk(pieces, separator, width):
        for row in np.flatnonzero((cells[:, width:] != "").any(1)):
            if (count := len(trimmed([cell.strip() for cell in cells[row]]))) > width:
                raise InputError(
                    f"line {lines[row]} has {count} cells under {width} titles; with decimal "
                    "commas, separate the cells with semicolons"
                )
        kept = np.ones(len(cells), bool)
        for row in np.flatnonzero((cells[:, 0] == "") | (cells[:, 0] == header[0])):
            kept[row] = trimmed([cell.strip() for cell in cells[row]]) not in ([], header)
        if kept.all():
            yield lines, cells[:, :width]
        elif kept.any():
            yield lines[kept], cells[kept, :width]


def _joined_up(pieces: list[Line], separator: str) -> list[Line]:
    if separator != " ":
        return pieces
    spaced = [
        (at, "\n".join(" ".join(line.split()) for line in text.split("\n"))) for at, text in pieces
    ]
    return [(at, _LOOSE.sub(lambda gap: gap[0].strip(), text)) for at, text in spaced]


def _excerpt(lines: list[Line], separator: str) -> Iterator[Row]:
    return split_rows(_joined_up(lines, separator), separator, excerpt=True)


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


def _steps_across(
    sample: list[Row], step_min: float | None, notes: list[str]
) -> tuple[Row, int] | None:
    """The header that a table lacks whose rows each hold a cell and then whole days of steps."""
    if not sample or step_min is None:
        return None
    label, *values = sample[0].cells
    if not values or len(values) * step_min % 1440 or label in ("0", "1"):
        return None
    if not all(map(is_amount, values)) or values[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        return None
    notes.append(f"took each row as a cell, with its {len(values)} steps across")
    return Row(0, ["cell", *map(str, range(len(values)))]), 1


def _melted(
    header: list[str], labels: int, batches: Iterator[tuple[Ints, Cells]]
) -> Iterator[tuple[Ints, Cells]]:
    """A row for each value, with its labels and its time."""
    times = np.array(header[labels:], object)
    for lines, cells in batches:
        columns = cells[:, :labels].repeat(len(times), 0), np.tile(times, len(cells))
        yield lines.repeat(len(times)), np.column_stack([*columns, cells[:, labels:].ravel()])


def _melted_sample(header: list[str], labels: int, rows: list[Row]) -> Iterator[Row]:
    for line, cells in rows:
        for time, value in zip(header[labels:], cells[labels:], strict=False):
            yield Row(line, [*cells[:labels], time, value])


def _first_data_row(sample: list[Row], timing: Collection[str], source: Source) -> int:
    """Where no row shows a time, the first with a number is taken, so that its time is named."""
    timed = (at for at in range(len(sample)) if _is_data(sample, at, timing))
    numbered = (at for at, row in enumerate(sample) if any(map(is_amount, row.cells[1:])))
    if (first := next(timed, None)) is not None:
        return first
    if CONTROL_BLANKED in source.notes:
        raise InputError("it holds binary data, not text; save it as CSV or xlsx")
    if (first := next(numbered, None)) is not None:
        return first
    raise InputError(
        "no line has a start time and a share of the peak; write one slot a line, such as 06:30,0.4"
    )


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
        if (titles.role(title) == "start" or key(title) in timing) and is_value(cell):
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
        units = all(re.fullmatch(titles.TIME_UNIT, key(c)) or _is_unit(c) for c in row.cells)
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
    source: Source, first_line: int, width: int, separator: str, names: Collection[str]
) -> Row | None:
    """As numpy.savetxt writes one."""
    lines = islice(numbered_lines(whole_lines(source.blocks(), source.limit)), 2 * _FIRST_LINES)
    comments = [
        (at, text) for at, line in lines if at < first_line and (text := comment_text(line))
    ]
    for comment in reversed(comments):
        for row in _excerpt([comment], separator):
            if len(row.cells) == width and _could_head(row, names):
                return row
    return None
