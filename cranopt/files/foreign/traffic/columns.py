"""What each column of a traffic table holds, from the caller's choice, its title or its cells."""

import re
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import key, plain
from cranopt.files.foreign.tables.rows import column_at, conditions
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.heading import Table, is_value
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.times import (
    DAY_S,
    HOUR_S,
    compact_stamp,
    formatted_stamp,
    parse_span,
    parse_time,
    split_stamp,
)
from cranopt.files.foreign.traffic.titles import split_unit

_MOST_CELL_CANDIDATES = 4


class Column(NamedTuple):
    """`at` counts from 0, and `sample` holds the cells of the first rows."""

    at: int
    title: str
    sample: list[str]

    @property
    def name(self) -> str:
        """Its title, or its number where it has none."""
        return self.title or f"column {self.at + 1}"

    @property
    def label(self) -> str:
        """Its name in a message."""
        return repr(self.title[:40]) if self.title else self.name

    @property
    def filled(self) -> list[str]:
        """The sample without its empty cells."""
        return [cell for cell in self.sample if cell]

    @property
    def in_percent(self) -> bool:
        """By its title or by its cells."""
        return titles.in_percent(self.title) or self.unit == "%"

    @property
    def unit(self) -> str:
        """The unit that its cells carry, if any."""
        marked = (cell for cell in self.filled if not (cell[0].isdigit() and cell[-1].isdigit()))
        return next(filter(None, (split_unit(cell)[1] for cell in marked)), "")


class Columns(NamedTuple):
    """The columns by role.

    Attributes:
        time: one column, or the hour's and the minute's.
        form: "epoch", "serial" or "compact" where one number gives a date and time, "formatted"
            where `time_format` reads the columns of `time` with blanks between, or else "text".
        date: a column of dates, or those of the year, month and day, or none.
        cells: the ways in which the rows may name their cell, each by one column or several.
    """

    every: list[Column]
    time: list[Column]
    form: str
    date: list[Column]
    end: Column | None
    duration: Column | None
    cells: list[list[Column]]
    values: list[Column]
    price: Column | None
    co2: Column | None

    @property
    def numeric(self) -> list[Column]:
        """Those of the traffic, and then any of prices and CO2 factors."""
        return [*self.values, *filter(None, (self.price, self.co2))]


def find_columns(table: Table, options: Options, names: Collection[str]) -> Columns:
    """`names` are the keys of users and stations. A title that is one has no other meaning."""
    every = [
        Column(at, title, [row.cells[at] if at < len(row.cells) else "" for row in table.sample])
        for at, title in enumerate(table.titles)
    ]
    picked = {
        role: [every[_column_at(table.titles, each, role)] for each in given]
        for role, given in options.chosen.items()
    }
    every = [column for column in every if column.title or column.filled]
    taken = [column.at for columns in picked.values() for column in columns]
    if len(set(taken)) < len(taken):
        raise InputError("the same column is chosen twice; give each flag a column of its own")
    roles = {c.at: "chosen" if c.at in taken else _role(c, names) for c in every}
    # Labels beside times that ran across, and columns that choose rows, hold no traffic.
    no_values = [each.at for each in conditions(table.titles, options.where)]
    no_values += range(len(table.titles) - 2) if table.melted else []
    roles |= {at: roles[at] or "text" for at in no_values if at in roles}
    timing = picked["time"] or _formatted(every, options) or _timing(every, roles)
    roles |= {column.at: "time" for column in timing}

    def having(role: str | None) -> list[Column]:
        return [column for column in every if roles[column.at] == role]

    date = [c for c in timing if _holds_dates(c) or (timing[1:] and titles.role(c.title) == "date")]
    date = [] if options.format_has_date else date
    time = [column for column in timing if column not in date]
    if not time:
        raise InputError(f"{date[0].label} holds dates, but no column holds a time of day")
    form = "formatted" if options.time_format else _form(time[0])
    has_date = options.format_has_date or form not in ("text", "formatted")
    if not (date or has_date or _holds_stamps(time[0])):
        date = _date_columns(having("date"))
    _mark_end(time[-1], every, roles)
    for role in ("end", "duration"):
        _refuse_two(having(role), role)
    values = picked["value"] or having(None)
    if not values:  # a lone column of shares may be titled "cell" or "user"
        values = [c for c in having("cell") if any(map(is_value, c.filled))][-1:]
    if not values:
        raise InputError(
            f"line {table.sample[0].line} has no share of the peak beside its time; "
            f"--value-column chooses from {labels(every)}"
        )
    candidates = [[c] for c in having("cell") + having("text") if c not in values]
    return Columns(
        every,
        _hour_first(time),
        form,
        _year_first(date),
        _first(having("end")),
        _first(having("duration")),
        [picked["cell"]] if picked["cell"] else candidates[:_MOST_CELL_CANDIDATES],
        values,
        _first(picked["price"]),
        _first(picked["co2"]),
    )


def labels(columns: list[Column]) -> str:
    """Their labels, for a message."""
    more = f" and {len(columns) - 12:,} more" if len(columns) > 12 else ""
    return ", ".join(column.label for column in columns[:12]) + more


def _first(columns: list[Column]) -> Column | None:
    return columns[0] if columns else None


def _column_at(written: list[str], wanted: str, role: str) -> int:
    """A title may be named without its percent sign."""
    alike = [title for title in written if titles.name_key(title) == titles.name_key(wanted) != ""]
    unique = alike[0] if len(alike) == 1 else wanted
    return column_at(written, unique, f"--{role}-column")


def _formatted(every: list[Column], options: Options) -> list[Column]:
    """The column, or the two side by side, whose first cells `time_format` reads."""
    for columns in [*([column] for column in every), *map(list, pairwise(every))]:
        first = " ".join(column.sample[0] for column in columns)
        if options.time_format and formatted_stamp(first, options.time_format, True):
            return columns
    return []


def _role(column: Column, names: Collection[str]) -> str | None:
    if titles.name_key(column.title) in names:
        return None
    role = titles.role(column.title)
    if role in (None, "start") and _holds_dates(column):
        return "date"
    if role is None and column.filled and not any(map(is_value, column.filled)):
        return "text"
    return role


def _timing(every: list[Column], roles: dict[int, str | None]) -> list[Column]:
    """The columns that give a row's time."""
    starts = [column for column in every if roles[column.at] == "start"]
    others = [column for column in every if roles[column.at] in (None, "date")]
    complete = [c for c in starts if _holds_stamps(c) or _form(c) != "text"]
    complete = complete or [column for column in others if _holds_stamps(column)][:1]
    if complete and not any(map(_holds_clocks, (c for c in starts if c not in complete))):
        starts = complete  # an hour beside a full timestamp only repeats it
    if [titles.unit_s(column.title) for column in _hour_first(starts)] != [HOUR_S, 60]:
        _refuse_two(starts, "start")
    starts = starts or [_untitled_start(every, roles)]
    if every.index(starts[0]) == 1 and not every[0].title and roles[every[0].at] is None:
        roles[every[0].at] = "index"  # as pandas writes one, or a cell's number without a header
    return starts


def _untitled_start(every: list[Column], roles: dict[int, str | None]) -> Column:
    possible = [c for c in every if roles[c.at] in (None, "index", "duration", "end")] or every
    worded = [c for c in every if roles[c.at] == "text" and c.filled]
    spelled = [c for c in worded if re.search(r"\d\D\d", c.filled[0])]
    if spelled and len(possible) == 1:  # the one column of numbers is the traffic
        return spelled[0]
    for column in possible[:4]:
        # Volumes in bytes can be as large as epoch times, but are seldom whole minutes.
        if _form(column) == "epoch" and all(float(cell) % 60 == 0 for cell in column.filled):
            return column
    # "slot" heads the times, unless the next column does; "hours" does when it comes first.
    counted = roles[possible[0].at] == "index" and possible[2:] and _holds_clocks(possible[1])
    return possible[1 if counted else 0]


def _refuse_two(columns: list[Column], role: str) -> None:
    if len(columns) > 1:
        cure = "choose one with --time-column" if role == "start" else "remove one"
        raise InputError(
            f"{columns[0].label} and {columns[1].label} both give a slot's {role}; {cure}"
        )


def _hour_first(columns: list[Column]) -> list[Column]:
    return sorted(columns, key=lambda column: titles.unit_s(column.title) == 60)


def _year_first(columns: list[Column]) -> list[Column]:
    return sorted(columns, key=lambda c: {"year": 0, "month": 1}.get(key(c.title), 2))


def _date_columns(columns: list[Column]) -> list[Column]:
    """Full dates are best, and then a year, month and day. Last come weekdays and day numbers."""
    dated = [column for column in columns if _holds_dates(column)]
    if full := [column for column in dated if re.search(r"\d", column.filled[0])]:
        return full[:1]
    parts = {key(column.title): column for column in columns}
    if {"year", "month", "day"} <= set(parts):
        return [parts["year"], parts["month"], parts["day"]]
    days = [c for title, c in parts.items() if title not in ("year", "month") and c.filled]
    return (dated or [column for column in days if all(map(str.isdecimal, column.filled))])[:1]


def _form(column: Column) -> str:
    cells = column.filled
    if cells and all(compact_stamp(cell) for cell in cells):
        return "compact"
    if not cells or not re.fullmatch(r"\d{5,19}([.,]\d*)?|\d[.,]\d+e\+?\d\d", plain(cells[0])):
        return "text"
    first = float(plain(cells[0]).replace(",", "."))
    if first >= 1e8:
        return "epoch"
    return "serial" if 30_000 < first < 80_000 and not titles.unit_s(column.title) else "text"


def _holds_dates(column: Column) -> bool:
    """Dates without a time. Eight digits alone may as well be a volume."""
    cells = column.filled
    if not cells or (cells[0].isdecimal() and titles.role(column.title) != "date"):
        return False
    return all(stamp.date and not stamp.clock for stamp in map(split_stamp, cells))


def _holds_stamps(column: Column) -> bool:
    cells = (cell for cell in column.filled[:20] if not cell.isdecimal())
    return any(stamp.date and parse_span(stamp.clock) for stamp in map(split_stamp, cells))


def _holds_clocks(column: Column) -> bool:
    """Numbers of four digits are left out unless they start with 0, since volumes look the same."""
    cells = (cell for cell in column.filled[:20] if not re.fullmatch(r"[1-9]\d{3}", cell))
    return any(span and (span[1] or not span[0].bare) for span in map(parse_span, cells))


def _mark_end(start: Column, every: list[Column], roles: dict[int, str | None]) -> None:
    """A column after the start that no title explains may hold the slots' ends."""
    following = _first(every[every.index(start) + 1 :])
    if not following or roles[following.at] or "end" in roles.values():
        return
    if titles.in_percent(following.title):
        return
    starts = [time.seconds for time in map(parse_time, start.sample) if time]
    ends = [time.seconds for time in map(parse_time, following.sample) if time]
    follows = sorted(starts) == sorted(end % DAY_S for end in ends)
    if _holds_clocks(following) or (follows and max(ends, default=0) > HOUR_S):
        roles[following.at] = "end"
