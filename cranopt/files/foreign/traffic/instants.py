"""From the texts or numbers that give a row's time to seconds."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import plain
from cranopt.files.foreign.traffic import dates, titles
from cranopt.files.foreign.traffic.clocks import read_clocks
from cranopt.files.foreign.traffic.columns import Columns
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.readings import Readings, shown
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S, clock

_EARLIEST_S = 1e8  # 1973
_LATEST_S = 7e9  # 2191


class Instants(NamedTuple):
    """Each row's time.

    Attributes:
        local_s: on the local clock, since 1970 or, where the table is not `dated`, since midnight.
        steady_s: the same, but without the jumps of a clock change where the file shows them.
        calendar: the dates are real ones, and not weekdays or numbered days.
        end_s: each row's end in seconds after midnight, or -1. Only a table of one day has them.
    """

    local_s: Ints
    steady_s: Ints
    dated: bool
    calendar: bool
    end_s: Ints | None = None

    def label(self, seconds: int) -> str:
        """A local time for a message."""
        if self.calendar:
            return f"{np.datetime64(int(seconds) // DAY_S, 'D')} {clock(int(seconds) % DAY_S)}"
        day = f"day {seconds // DAY_S - dates.FIRST_MONDAY + 1} " if self.dated else ""
        return day + clock(int(seconds) % DAY_S)


def read_instants(
    readings: Readings, columns: Columns, options: Options, notes: list[str]
) -> Instants:
    """Times stay as written, unless they are in UTC or have an offset, and a zone is given."""
    if readings.numeric_times is not None:
        seconds = _numeric_seconds(readings, readings.numeric_times, columns.form)
        if columns.form == "epoch" and options.zone is None:
            notes.append("took the epoch times in UTC; --zone gives the local time")
        in_utc = columns.form == "epoch" or _titled_utc(columns)
        return _zoned(seconds, seconds, np.full(len(seconds), in_utc), options, notes)
    date = readings.texts["date"]
    dated = any(date.distinct)
    starts, ends = read_clocks(readings, columns, options.step_min, dated, notes)
    if not dated:
        if options.zone is not None:
            raise InputError("--zone needs times with dates, and these have none")
        elapsed = bool(starts.max() > DAY_S)
        if elapsed:
            starts = starts + dates.FIRST_MONDAY * DAY_S
            _note_monday(options, notes)
        return Instants(starts, starts, elapsed, False, ends)
    if (days := dates.counted_days(date.distinct)) is not None:
        if date.distinct[0].isdecimal():
            _note_monday(options, notes)
        seconds = days.astype(np.int64)[date.codes] * DAY_S + starts
        return Instants(seconds, seconds, True, False, ends)
    days = dates.calendar_days(date.distinct, options.date_order, options.week, notes)
    for text in np.flatnonzero(np.isnan(days))[:1].tolist():
        raise InputError(
            f"line {readings.line_of('date', text)}: the date is {shown(date.distinct[text])}; it "
            "must be a date such as 2031-05-31, written like the others"
        )
    seconds = days.astype(np.int64)[date.codes] * DAY_S + starts
    offset = readings.texts["offset"]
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


def _numeric_seconds(readings: Readings, numbers: Floats, form: str) -> Ints:
    if form == "serial":
        # A spreadsheet rounds the fraction of the day, often to within a minute only.
        seconds = 60 * np.round(dates.from_serial(numbers) * DAY_S / 60)
    else:
        per_second = next((unit for unit in (1, 1e3, 1e6) if numbers[0] < _LATEST_S * unit), 1e9)
        seconds = np.round(numbers / per_second)
    for row in np.flatnonzero((seconds < _EARLIEST_S) | (seconds > _LATEST_S))[:1]:
        raise InputError(
            f"line {readings.lines[row]}: the start {numbers[row]:.15g} is no time between the "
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
    local_s = stamps.tz_convert(options.zone).tz_localize(None).to_numpy().astype(np.int64)
    notes.append(f"the times were converted to {options.zone}")
    return Instants(np.where(known, local_s, written_s), utc_s, True, True)
