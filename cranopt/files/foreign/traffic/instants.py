"""From the texts or numbers that give a row's time to seconds."""

import logging
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import Row, is_real, plain, refuse_summary, shown
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Columns
from cranopt.files.foreign.traffic.options import Options, time_zone
from cranopt.files.foreign.traffic.rows import Rows
from cranopt.files.foreign.traffic.times import (
    DAY_S,
    FIRST_MONDAY,
    HOUR_S,
    Time,
    calendar_days,
    clock,
    counted_days,
    from_serial,
    parse_span,
    parse_time,
)

_EARLIEST_S = 1e8  # 1973
_LATEST_S = 7e9  # 2191
_LONGEST_S = 200 * 365 * DAY_S
_STEP_ADVICE = "if they count slots, give a slot's length with --step-min"


class Instants(NamedTuple):
    """Each row's time.

    Attributes:
        local_s: on the local clock, since 1970 or, where the table is not `dated`, since midnight.
        steady_s: the same, but without the jumps of a clock change where the file shows them.
        calendar: the dates are real ones, and not weekdays or numbered days.
        end_s: each row's end in seconds after midnight, or -1. Only a table of one day has them.
        weekdays: the days are only named, so a later week has the same times.
    """

    local_s: Ints
    steady_s: Ints
    dated: bool
    calendar: bool
    end_s: Ints | None = None
    weekdays: bool = False

    def label(self, seconds: int) -> str:
        """A local time for a message."""
        if self.calendar:
            return f"{np.datetime64(int(seconds) // DAY_S, 'D')} {clock(int(seconds) % DAY_S)}"
        day = f"day {seconds // DAY_S - FIRST_MONDAY + 1} " if self.dated else ""
        return day + clock(int(seconds) % DAY_S)


def read_instants(rows: Rows, columns: Columns, options: Options, notes: list[str]) -> Instants:
    """Times stay as written, unless they are in UTC or have an offset, and a zone is given."""
    if rows.numeric_times is not None:
        seconds = _numeric_seconds(rows, rows.numeric_times, columns.form)
        if columns.form == "epoch" and options.zone is None:
            notes.append("took the epoch times in UTC; --zone gives the local time")
        in_utc = columns.form == "epoch" or _titled_utc(columns)
        return _zoned(seconds, seconds, np.full(len(seconds), in_utc), options, notes)
    date = rows.texts["date"]
    dated = any(date.distinct)
    starts, ends = read_clocks(rows, columns, options.step_min, dated, notes)
    if not dated:
        if options.zone is not None:
            raise InputError("--zone needs times with dates, and these have none")
        elapsed = bool(starts.max() > DAY_S)
        if elapsed:
            starts = starts + FIRST_MONDAY * DAY_S
            _note_monday(options, notes)
        return Instants(starts, starts, elapsed, False, ends)
    if (days := counted_days(date.distinct)) is not None:
        if date.distinct[0].isdecimal():
            _note_monday(options, notes)
        seconds = days.astype(np.int64)[date.codes] * DAY_S + starts
        return Instants(seconds, seconds, True, False, ends, not date.distinct[0].isdecimal())
    days = calendar_days(date.distinct, options.date_order, options.week, notes)
    for text in np.flatnonzero(np.isnan(days))[:1].tolist():
        raise InputError(
            f"line {rows.line_of('date', text)}: the date is {shown(date.distinct[text])}; it "
            "must be a date such as 2031-05-31, written like the others; see --time-format"
        )
    seconds = days.astype(np.int64)[date.codes] * DAY_S + starts
    offset = rows.texts["offset"]
    has_offset = np.array([bool(text) for text in offset.distinct])[offset.codes]
    utc_s = seconds - np.array([_offset_s(text) for text in offset.distinct])[offset.codes]
    if options.zone is None and has_offset.any() and np.array_equal(utc_s, seconds):
        notes.append("took the times in UTC; --zone gives the local time")
    instants = _zoned(seconds, utc_s, has_offset | _titled_utc(columns), options, notes)
    return instants._replace(end_s=ends if options.zone is None else None)


def _note_monday(options: Options, notes: list[str]) -> None:
    if options.week:
        notes.append("the table has no dates, so its first day was taken as a Monday")


def _titled_utc(columns: Columns) -> bool:
    return bool(titles.words(columns.time[0].title) & {"utc", "gmt"})


def _numeric_seconds(rows: Rows, numbers: Floats, form: str) -> Ints:
    if form == "serial":
        # A spreadsheet rounds the fraction of the day, often to within a minute only.
        seconds = 60 * np.round(from_serial(numbers) * DAY_S / 60)
    else:
        per_second = next((unit for unit in (1, 1e3, 1e6) if numbers[0] < _LATEST_S * unit), 1e9)
        seconds = np.round(numbers / per_second)
    for row in np.flatnonzero((seconds < _EARLIEST_S) | (seconds > _LATEST_S))[:1]:
        raise InputError(
            f"line {rows.lines[row]}: the start {numbers[row]:.15g} is no time between the "
            "years 1973 and 2191, in the unit of the first row"
        )
    return seconds.astype(np.int64)


def _offset_s(text: str) -> int:
    """Z and UTC give 0."""
    found = re.search(r"([+-])(\d\d):?(\d\d)?", plain(text))
    if not found:
        return 0
    return (int(found[2]) * HOUR_S + int(found[3] or 0) * 60) * (-1 if found[1] == "-" else 1)


def _zoned(
    written_s: Ints, utc_s: Ints, known: Mask, options: Options, notes: list[str]
) -> Instants:
    """`known` marks the rows whose `utc_s` is more than their time as it is written."""
    if options.zone is None:
        return Instants(written_s, utc_s, True, True)
    if not known.any():
        notes.append("the times have no offset, so they were taken as local; title them utc if not")
        return Instants(written_s, written_s, True, True)
    stamps = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz="UTC")
    local_s = (
        stamps.tz_convert(time_zone(options.zone)).tz_localize(None).to_numpy().astype(np.int64)
    )
    notes.append(f"the times were converted to {options.zone}")
    return Instants(np.where(known, local_s, written_s), utc_s, True, True)


def read_clocks(
    rows: Rows, columns: Columns, step_min: float | None, dated: bool, notes: list[str]
) -> tuple[Ints, Ints | None]:
    """Each row's start in seconds after midnight, and its end or -1. A count may pass 24:00."""
    texts, codes = rows.texts["clock"]
    unit_s = titles.unit_s(columns.time[0].title)
    numbers = _as_numbers(texts)
    if step_min is not None:
        if numbers is None or (numbers % 1).any() or numbers.max() * 60 * step_min > _LONGEST_S:
            raise InputError(
                f"--step-min needs numbered steps, which {columns.time[0].label} lacks"
            )
        first = min(numbers.min(), 1)
        return np.round((numbers - first) * 60 * step_min).astype(np.int64)[codes], None
    if numbers is not None and (seconds := _counted(numbers, unit_s, dated, notes)) is not None:
        return np.round(seconds).astype(np.int64)[codes], None
    # Spreadsheets leave out the time at midnight.
    midnight = "0:00" if dated and not columns.date else ""
    spans = []
    for index, text in enumerate(texts):
        span = parse_span(text or midnight, unit_s or HOUR_S)
        if span is None:
            raise _unreadable(rows, "clock", index, "start")
        spans.append(span)
    _refuse_doubtful_numbers(rows, [start for start, _ in spans])
    starts = np.array([start.seconds for start, _ in spans])[codes]
    ends = np.array([end.seconds if end else -1 for _, end in spans])[codes]
    if columns.end or columns.duration:
        ends = _ends(rows, columns, starts, dated)
    return starts, ends


def _as_numbers(texts: list[str]) -> Floats | None:
    dotted = [plain(text[:60]).replace(",", ".") for text in texts]
    if not all(is_real(text) and not re.fullmatch(r"0\d{3}", text) for text in dotted):
        return None
    numbers = np.array(dotted, float)
    return numbers if np.all((numbers >= 0) & (numbers < _LONGEST_S)) else None


def _counted(numbers: Floats, unit_s: int | None, dated: bool, notes: list[str]) -> Floats | None:
    """Seconds, if the numbers are something else than times within one day in the title's unit."""
    rising = np.unique(numbers)
    steps = np.diff(rising)
    last = rising[-1]
    whole = not (rising % 1).any()
    is_even = np.allclose(np.diff(rising, append=rising[0] + 1), 1 / len(rising), atol=2e-4)
    if unit_s is None and len(rising) > 1 and last < 1 and is_even:
        notes.append("took the times as fractions of a day")
        return 60 * np.round(numbers * DAY_S / 60)
    if unit_s in (None, HOUR_S) and whole and 1200 <= last <= 2400 and (rising % 100 < 60).all():
        return np.asarray(numbers // 100 * HOUR_S + numbers % 100 * 60)  # 630 is 06:30
    if unit_s is not None and DAY_S < last * unit_s < _LONGEST_S and not dated:
        return numbers * unit_s
    if unit_s in (None, HOUR_S) and whole and rising[0] <= 1 and steps.size and (steps == 1).all():
        if last > 24:
            raise InputError(
                f"the times run from {rising[0]:g} to {last:g}; {_STEP_ADVICE}, such as 60 for "
                "hours"
            )
        if unit_s is None and len(rising) < 24:
            logging.getLogger("cranopt").warning(
                "the times 0 to %d were taken as hours, so the last slot lasts %d h; %s",
                *(last, 24 - last, _STEP_ADVICE),
            )
    return None


def _ends(rows: Rows, columns: Columns, starts: Ints, dated: bool) -> Ints:
    """A log needs no ends, so there an unreadable one is passed over."""
    column = columns.end or columns.duration
    assert column is not None
    texts, codes = rows.texts["end"]
    times = [parse_time(text, titles.unit_s(column.title) or HOUR_S) for text in texts]
    if None in times and not dated:
        raise _unreadable(rows, "end", times.index(None), "end" if columns.end else "duration")
    ends = np.array([time.seconds if time else -1 for time in times])[codes]
    return ends if columns.end else np.where(ends < 0, -1, (starts + ends) % DAY_S)


def _unreadable(rows: Rows, role: str, index: int, what: str) -> InputError:
    text = rows.texts[role].distinct[index]
    text = rows.written[text] if role == "clock" else text
    line = rows.line_of(role, index)
    refuse_summary(Row(line, [text or "-"]))
    return InputError(
        f"line {line}: the {what} is {shown(text)}; it must be a time from 00:00 to 24:00, such "
        "as 06:30 or 6.5. Give another spelling with --time-format, or another column with "
        "--time-column, and begin a comment with #"
    )


def _refuse_doubtful_numbers(rows: Rows, starts: list[Time]) -> None:
    """Bare numbers are hours, unless they look like something else."""
    bare = {index: start.seconds for index, start in enumerate(starts) if start.bare}
    if len(bare) == len(starts) and 0 < max(bare.values()) < HOUR_S:
        index = max(bare, key=bare.__getitem__)
        other = "a fraction of the day, like every start; title them day_fraction, or"
    else:
        minutes = {index: seconds // 60 % 60 for index, seconds in bare.items()}
        # 6.10, 6.15, 6.20, 6.30, 6.40 and 6.45, but not the usual 6.25 and 6.5
        odd = [index for index, minute in minutes.items() if minute in (6, 9, 12, 18, 24, 27)]
        if not odd or max(minutes.values()) >= 36:
            return
        index = odd[0]
        other = "hours and minutes;"
    raise InputError(
        f"line {rows.line_of('clock', index)}: the start "
        f"{rows.texts['clock'].distinct[index]!r} may be decimal hours or {other} write times "
        "like 06:30"
    )
