"""Finding a traffic table in a text: its separator, its header, and what each column holds."""

import re
import unicodedata
from collections.abc import Collection
from itertools import zip_longest
from typing import NamedTuple

from cranopt.errors import InputError
from cranopt.files.tables.cells import parse_number, plain, refuse_summary
from cranopt.files.tables.rows import SEPARATORS, Row, numbered_lines, split_rows
from cranopt.files.times import DAY_S, HOUR_S, parse_span, parse_time
from cranopt.model.sizes import MAX_USERS
from cranopt.model.traffic import DAY_H, MAX_SLOTS

_UNIT = "(?:in)?(?:h|hrs?|hours?|min|mins|minutes?|s|secs?|seconds?|hh?mm(?:ss)?|utc|local)?"
# Titles are matched in lower case, letters and digits only. Earlier patterns win.
_ROLES = {
    "duration": f"(?:duration|length){_UNIT}|hours",
    "start": "(?:slot)?(?:starts?|from|begin|time|timestamp|datetime|hour|hr|h|t|minutes?|seconds?)"
    f"(?:time|at)?(?:ofday)?{_UNIT}",
    "end": f"(?:slot)?(?:ends?|to|until|stop)(?:time|at)?{_UNIT}",
    "index": "slot|index|no|nr|id|row|unnamed0",
    "remark": "notes?|comments?|remarks?|label|description|date|day",
}
_PERCENT = re.compile(r"[ _]*[(\[]?(?:\bin )?(?:%|(?<![a-z])(?:per ?cent(?:age)?|pct)\b)[)\]]?")
_MARK = r"(?:#(?![A-Z/0]+[!?]|N/A)|//)"  # but not a spreadsheet's #REF!, which was a slot's cell
_COMMENT = re.compile(rf'\s*"?{_MARK}+\s*')
_AFTERTHOUGHT = re.compile(rf"(?<=[\d%])\s+{_MARK}.*")
_RULE = re.compile(r"[-=+|:_,;\s]+")
# What belongs to the word before it, in a table that is set out with blanks.
_LOOSE = re.compile(
    r"(?:(?<=\d)\s+(?:[-–]|to)\s+(?=\d)|\s+(?=[(\[%])|(?<=\d)\s+(?=(?:[ap]\.?m|h|uhr)\b)"
    r"|(?<=start)\s(?=time)|(?<=end)\s(?=time))",
    re.IGNORECASE,
)
_LOOKED_AT = 60  # lines, to find the separator
_MOST_LINES, _LONGEST_TITLE = 10_000, 200


class Column(NamedTuple):
    """`label` is for messages: the title, or the column's number where it has none."""

    title: str
    label: str
    cells: list[str]

    @property
    def in_percent(self) -> bool:
        return bool(_PERCENT.search(plain(self.title[:_LONGEST_TITLE])))

    @property
    def unit_s(self) -> int:
        """What a bare number counts, in a column of times."""
        words = set(re.findall("[a-z]+", plain(self.title)))
        if words & {"min", "mins", "minute", "minutes"}:
            return 60
        return 1 if words & {"s", "sec", "secs", "second", "seconds"} else HOUR_S


class Table(NamedTuple):
    """The columns by role, with each row's line in the file."""

    lines: list[int]
    start: Column
    end: Column | None
    duration: Column | None
    shares: list[Column]
    unused: list[Column]


def name_key(name: str) -> str:
    """What a title and a user's name must share to match."""
    return _PERCENT.sub("", plain(unicodedata.normalize("NFC", name[:_LONGEST_TITLE]))).strip()


def read_table(text: str, names: Collection[str]) -> Table:
    """`names` are the users' keys. A title that is one of them has no other meaning."""
    header, rows = _header_and_rows(text, names)
    width = len(header.cells) if header else max(len(row.cells) for row in rows)
    if width > MAX_USERS + 8:
        raise InputError(f"it has {width:,} columns, past the limit of {MAX_USERS:,} users")
    if len(rows) > MAX_SLOTS[DAY_H]:
        raise InputError(
            f"it has {len(rows):,} rows, past the limit of {MAX_SLOTS[DAY_H]} slots; "
            "give one day, in steps of 5 minutes or more"
        )
    for row in rows:
        refuse_summary(row)
        if len(row.cells) > width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells under {width} titles; with decimal "
                "commas, separate the cells with semicolons"
            )
    columns = [
        Column(
            title,
            repr(title[:40]) if title else f"column {at + 1}",
            [row.cells[at] if at < len(row.cells) else "" for row in rows],
        )
        for at, title in enumerate(header.cells if header else [""] * width)
    ]
    columns = [column for column in columns if column.title or any(column.cells)]
    return _by_role([row.line for row in rows], columns, names)


def _header_and_rows(text: str, names: Collection[str]) -> tuple[Row | None, list[Row]]:
    lines = [line for line in numbered_lines([text]) if not _RULE.fullmatch(line[1])]
    if len(lines) > _MOST_LINES:
        raise InputError(f"it has {len(lines):,} lines, past the limit of {MAX_SLOTS[DAY_H]} slots")
    remarks = [(n, line[mark.end() :]) for n, line in lines if (mark := _COMMENT.match(line))]
    lines = [(n, _AFTERTHOUGHT.sub("", line)) for n, line in lines if not _COMMENT.match(line)]
    separator = max(SEPARATORS, key=lambda each: _fit(lines[:_LOOKED_AT], each))
    rows = _split(lines, separator)
    margins = [next(at for at, cell in enumerate(row.cells) if cell) for row in rows]
    margin = min((m for m, r in zip(margins, rows, strict=True) if r.cells[m + 1 :]), default=0)
    rows = [
        Row(row.line, row.cells[min(m, margin) :]) for m, row in zip(margins, rows, strict=True)
    ]
    first = next((at for at, row in enumerate(rows) if _is_slot(row)), None)
    if first is None:
        raise InputError(
            "no line has a start time and a share of the peak; write one slot a line, "
            "such as 06:30,0.4"
        )
    above, rows = rows[:first], rows[first:]
    width = max(len(row.cells) for row in rows)
    if above and _is_mistyped_slot(above[-1], width, names):
        rows.insert(0, above.pop())
    header = _header(above, width, separator, names)
    if header is None:  # as numpy.savetxt writes one
        for remark in (remark for remark in remarks[:_LOOKED_AT] if remark[0] < rows[0].line):
            for row in _split([remark], separator, excerpt=True):
                if len(row.cells) == width and _could_head(row, names):
                    header = row
    return header, [row for row in rows if not header or row.cells != header.cells]


def _split(lines: list[tuple[int, str]], separator: str, *, excerpt: bool = False) -> list[Row]:
    if separator == " ":
        spaced = ((n, " ".join(line.split())) for n, line in lines)
        lines = [(n, _LOOSE.sub(lambda gap: gap[0].strip(), line)) for n, line in spaced]
    return list(split_rows(lines, separator, excerpt=excerpt))


def _fit(lines: list[tuple[int, str]], separator: str) -> tuple[int, int]:
    """How many lines the separator cuts into a time and a value, and how many into a time."""
    rows = _split([(n, line[:200]) for n, line in lines], separator, excerpt=True)
    filled = ([cell for cell in row.cells if cell][:4] for row in rows)
    timed = [cells for cells in filled if any(map(parse_span, cells))]
    return sum(sum(map(_is_value, cells)) > 1 for cells in timed), len(timed)


def _is_value(cell: str) -> bool:
    return parse_number(plain(cell).strip("% ")) is not None or parse_span(cell) is not None


def _is_slot(row: Row) -> bool:
    """It starts with a value, or with a label and then a time that is no mere number."""
    first, *rest = row.cells
    if _is_value(first):
        return any(map(_is_value, rest)) or parse_span(first) is not None
    span = parse_span(rest[0]) if len(rest) > 1 and first and not _role(first) else None
    return span is not None and not span[0].bare and _is_value(rest[1])


def _could_head(row: Row, names: Collection[str]) -> bool:
    return _role(row.cells[0]) in ("start", "duration") or _has_names(row, names)


def _has_names(row: Row, names: Collection[str]) -> bool:
    return any(name_key(cell) in names for cell in row.cells[1:])


def _is_mistyped_slot(row: Row, width: int, names: Collection[str]) -> bool:
    """Taken for a header, it would be lost in silence. Users may be numbered, though."""
    rest = row.cells[1:]
    numbered = len(set(rest)) == len(rest) > 1 and all(map(str.isdecimal, rest))
    numeric = all(_is_value(cell) or re.fullmatch(r"\S?[.,]\d+", cell) for cell in rest)
    return len(row.cells) == width and numeric and not numbered and not _could_head(row, names)


def _header(above: list[Row], width: int, separator: str, names: Collection[str]) -> Row | None:
    """The last line above the slots, unless that holds only units or the table's title."""
    if not above:
        return None
    row = above[-1]
    if len(above) > 1 and len((upper := above[-2]).cells) >= len(row.cells):
        units = all(re.fullmatch(_UNIT, re.sub(r"[\W_]", "", cell.lower())) for cell in row.cells)
        if (units and len(upper.cells) == width) or (
            _has_names(upper, names) and not _has_names(row, names)
        ):
            pairs = zip_longest(upper.cells, row.cells, fillvalue="")
            return Row(
                upper.line,
                [f"{title} {unit}" if _is_unit(unit) else title for title, unit in pairs],
            )
    known = _has_names(row, names) or (separator != " " and _could_head(row, names))
    return row if len(row.cells) == width or (known and row.cells[1:]) else None


def _is_unit(cell: str) -> bool:
    """Whether it changes how the numbers under it are read."""
    column = Column(cell, cell, [])
    return column.in_percent or column.unit_s != HOUR_S


def _role(title: str) -> str | None:
    key = re.sub(r"[\W_]", "", plain(title[:_LONGEST_TITLE]))
    if not key:
        return "index" if title == "#" else None
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), None)


def _by_role(lines: list[int], columns: list[Column], names: Collection[str]) -> Table:
    roles = [None if name_key(c.title) in names else _role(c.title) for c in columns]
    for at, column in enumerate(columns):
        worded = any(column.cells) and not any(re.search(r"\d", cell) for cell in column.cells)
        if worded and not roles[at] and not any(map(_is_value, column.cells)):
            roles[at] = None if name_key(column.title) in names else "remark"
    if "start" not in roles:
        # "slot" heads the times, unless the next column does; "hours" does when it comes first.
        counted = roles[0] == "index" and len(columns) > 2 and _holds_clocks(columns[1])
        roles[next((at for at, r in enumerate(roles) if r != "remark"), 0) + counted] = "start"
    at = roles.index("start")
    if at == 1 and not roles[0] and not columns[0].title:
        roles[0] = "index"  # as pandas writes one
    if roles[at + 1 : at + 2] == [None] and "end" not in roles and _ends(*columns[at : at + 2]):
        roles[at + 1] = "end"
    single: dict[str | None, Column] = {}
    for role, column in zip(roles, columns, strict=True):
        if role in ("start", "end", "duration") and single.setdefault(role, column) is not column:
            raise InputError(
                f"{single[role].label} and {column.label} both give a slot's {role}; remove one"
            )
    shares = [column for role, column in zip(roles, columns, strict=True) if role is None]
    if not shares:
        raise InputError(f"line {lines[0]} has no share of the peak beside its time")
    unused = [c for role, c in zip(roles, columns, strict=True) if role in ("index", "remark")]
    return Table(lines, single["start"], single.get("end"), single.get("duration"), shares, unused)


def _holds_clocks(column: Column) -> bool:
    return any(span and (span[1] or not span[0].bare) for span in map(parse_span, column.cells))


def _ends(start: Column, column: Column) -> bool:
    """Whether a column that no title explains holds the slots' ends."""
    if column.in_percent:
        return False
    starts, ends = ([t.seconds for t in map(parse_time, c.cells) if t] for c in (start, column))
    follows = sorted(starts) == sorted(end % DAY_S for end in ends)
    return _holds_clocks(column) or (follows and max(ends, default=0) > HOUR_S)
