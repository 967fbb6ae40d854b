"""A column's times of day. What a bare number means depends on the whole column."""

import logging
import re

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import is_real, plain, refuse_summary
from cranopt.files.foreign.tables.rows import Row
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.columns import Columns
from cranopt.files.foreign.traffic.readings import Readings, shown
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S, Time, parse_span, parse_time

_LONGEST_S = 200 * 365 * DAY_S
_STEP_ADVICE = "if they count slots, give a slot's length with --step-min"


def read_clocks(
    readings: Readings, columns: Columns, step_min: float | None, dated: bool, notes: list[str]
) -> tuple[Ints, Ints | None]:
    """Each row's start in seconds after midnight, and its end or -1. A count may pass 24:00."""
    texts, codes = readings.texts["clock"]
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
            raise _unreadable(readings, "clock", index, "start")
        spans.append(span)
    _refuse_doubtful_numbers(readings, [start for start, _ in spans])
    starts = np.array([start.seconds for start, _ in spans])[codes]
    ends = np.array([end.seconds if end else -1 for _, end in spans])[codes]
    if columns.end or columns.duration:
        ends = _ends(readings, columns, starts, dated)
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


def _ends(readings: Readings, columns: Columns, starts: Ints, dated: bool) -> Ints:
    """A log needs no ends, so there an unreadable one is passed over."""
    column = columns.end or columns.duration
    assert column is not None
    texts, codes = readings.texts["end"]
    times = [parse_time(text, titles.unit_s(column.title) or HOUR_S) for text in texts]
    if None in times and not dated:
        raise _unreadable(readings, "end", times.index(None), "end" if columns.end else "duration")
    ends = np.array([time.seconds if time else -1 for time in times])[codes]
    return ends if columns.end else np.where(ends < 0, -1, (starts + ends) % DAY_S)


def _unreadable(readings: Readings, role: str, index: int, what: str) -> InputError:
    text = readings.texts[role].distinct[index]
    line = readings.line_of(role, index)
    refuse_summary(Row(line, [text or "-"]))
    return InputError(
        f"line {line}: the {what} is {shown(text)}; it must be a time from 00:00 to 24:00, such "
        "as 06:30 or 6.5 (begin a comment with #, or choose another column with --time-column)"
    )


def _refuse_doubtful_numbers(readings: Readings, starts: list[Time]) -> None:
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
        f"line {readings.line_of('clock', index)}: the start "
        f"{readings.texts['clock'].distinct[index]!r} may be decimal hours or {other} write times "
        "like 06:30"
    )
