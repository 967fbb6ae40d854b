"""Times of day and dates as people write them."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import is_real, plain
from cranopt.model.traffic import WEEKDAYS

HOUR_S = 3600
DAY_S = 86400
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?"

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    r"\d{1,4}(?:-\d\d?-|/\d\d?/|\. ?\d\d?\. ?)\d{1,4}\.?(?![\d:])"
    rf"|{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}(?:\d{{4}}|\d\d(?![\d:]))"
    rf"|{_MONTH}[- ]{_DAY}[-, ]{{1,2}}\d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?![\d.,])"
)
_STAMP = re.compile(rf"((?:{WEEKDAY},? )?(?:{_DATE})|{WEEKDAY})(?:t|,? at |[ ,_]+|$)(.*)")
_CLOCK_FIRST = re.compile(rf"(\d\d?:[\d:]+(?: ?[ap]m)?),? ({_DATE})")
_OFFSET = re.compile(r"(.*?\d.*?) ?(z|utc|gmt|(?:utc|gmt)?[+-][01]\d(?::?\d\d)?)")
_ZONE_NAME = re.compile(r" (?!gmt)[a-z]{2,4}t$")  # such as CET, which only says that it is local
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(Z|[+-]\d\d:\d\d|)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))([01]\d|2[0-3])([0-5]\d)?([0-5]\d)?"
)
_CLOCKS = (
    re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?(?:h|hrs?|uhr|[ap]m?)?"),
    re.compile(r"(\d\d?) ?h ?(\d\d)(?: ?m|min)?()"),
    re.compile(r"(\d\d?)(?:\.(\d\d))? ?(?:uhr|o'clock|[ap]m?)()"),
    re.compile(r"(\d\d)(\d\d)(?: ?h|hrs)?()"),
)
_HOURS = re.compile(r"(.*?) ?(h|hrs?|hours?)?")
_DASH = re.compile(r" ?(?:-+|—|~|\.\.+|to|until|bis) ?")
_WORDS = {"midnight": "0:00", "noon": "12:00", "midday": "12:00"}
FIRST_MONDAY = 4  # 5 January 1970

_IN_NO_DOUBT = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y")
_BY_ORDER = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_1970 = 25569


class Time(NamedTuple):
    """`bare` is a plain number, which only its column shows to be a time."""

    seconds: int
    bare: bool = False
    twelve_hour: bool = False


class Stamp(NamedTuple):
    """The texts of a timestamp's parts. Any of them may be empty."""

    date: str
    clock: str
    offset: str


@lru_cache(2**14)
def split_stamp(cell: str) -> Stamp:
    """A cell without a date is all clock."""
    if usual := _ISO.fullmatch(cell):
        return Stamp(*usual.groups())
    text = plain(cell[:80])
    if turned := _CLOCK_FIRST.fullmatch(text):
        return Stamp(turned[2], turned[1], "")
    if not (stamp := _STAMP.fullmatch(text)):
        return Stamp("", cell, "")
    time = _ZONE_NAME.sub("", stamp[2])
    offset = ""
    if zoned := _OFFSET.fullmatch(time):
        time = zoned[1]
        offset = zoned[2]
    time = re.sub(r"^(\d\d):?(\d\d):?(\d\d)(?:[.,:]\d+)?$", r"\1:\2:\3", time)
    return Stamp(stamp[1], time, offset)


def compact_stamp(cell: str) -> str | None:
    """With its marks put in, if the cell is like 203105050630."""
    found = _COMPACT.fullmatch(cell)
    return found and f"{found[1]} {found[2]}:{found[3] or '00'}:{found[4] or '00'}"


@lru_cache(2**14)
def formatted_stamp(cell: str, form: str, dated: bool) -> str | None:
    """In ISO 8601, if `strptime` reads the cell in this form."""
    try:
        time = datetime.strptime(cell, form).replace(microsecond=0)
    except (ValueError, re.error):
        return None
    return time.isoformat() if dated else time.time().isoformat()


def parse_time(cell: str, unit_s: int = HOUR_S) -> Time | None:
    """A time from 00:00 to 24:00, without any date before it. Bare numbers count `unit_s`."""
    text = re.sub(r"([ap])\. ?m\.?", r"\1m", plain(split_stamp(cell).clock[:60]))
    text = _WORDS.get(text, text).replace(",", ".")
    if unit_s != HOUR_S and is_real(text):
        return _within_day(float(text) * unit_s, bare=False)
    if clock := next(filter(None, (form.fullmatch(text) for form in _CLOCKS)), None):
        hour, minute, second = (int(part or 0) for part in clock.groups())
        half = re.search("([ap])m?$", text)
        if minute > 59 or second > 59 or (half and not 1 <= hour <= 12):
            return None
        hour = hour % 12 + 12 * (half[1] == "p") if half else hour
        seconds = hour * HOUR_S + 60 * minute + second
        return Time(seconds, twelve_hour=bool(half)) if seconds <= DAY_S else None
    number = _HOURS.fullmatch(text)
    if number and is_real(number[1]):
        return _within_day(float(number[1]) * HOUR_S, bare=not number[2])
    return None


def parse_span(cell: str, unit_s: int = HOUR_S) -> tuple[Time, Time | None] | None:
    """A start alone, or a range such as 06:00-07:00."""
    if start := parse_time(cell, unit_s):
        return start, None
    text = plain(cell[:100])
    for dash in _DASH.finditer(text):
        start, end = (
            parse_time(part, unit_s) for part in (text[: dash.start()], text[dash.end() :])
        )
        if start and end:
            if end.twelve_hour and not start.twelve_hour and start.seconds < 13 * HOUR_S:
                # In 6-7 pm and 11-1 pm, the start is the last such hour before the end.
                length_s = (end.seconds - start.seconds - 1) % (DAY_S // 2) + 1
                start = Time((end.seconds - length_s) % DAY_S, twelve_hour=True)
            return start, end
    return None


def clock(seconds: int) -> str:
    """Such as "06:30", with seconds only if it has any."""
    minutes, second = divmod(seconds, 60)
    return "{:02}:{:02}".format(*divmod(minutes, 60)) + (f":{second:02}" if second else "")


def _within_day(seconds: float, *, bare: bool) -> Time | None:
    """To the minute, so that 6.33 is 06:20."""
    return Time(60 * round(seconds / 60), bare) if 0 <= seconds <= DAY_S else None


def counted_days(texts: list[str]) -> Floats | None:
    """Weekdays or numbered days, as days of a week that starts on Monday. None for real dates."""
    bare = [plain(text) for text in texts]
    if all(re.fullmatch(WEEKDAY, text) for text in bare):
        days = [WEEKDAYS.index(text[:3].title()) for text in bare]
        return np.array([FIRST_MONDAY + day for day in days], float)
    if all(re.fullmatch(r"\d{1,4}", text) for text in bare):
        numbers = np.array(bare, float)
        return np.asarray(FIRST_MONDAY + numbers - numbers.min())
    return None


def from_serial(days: Floats) -> Floats:
    """From a spreadsheet's count of days."""
    return days - _EXCEL_1970


def calendar_days(texts: list[str], order: str | None, week: bool, notes: list[str]) -> Floats:
    """NaN where a text is no date.

    A log's dates follow each other, which mostly shows whether 05/06 is in May or in June.
    """
    if all(re.fullmatch(r"\d{5}", text) for text in texts):
        return from_serial(np.array(texts, float))
    bare = [_simplified(text) for text in texts]
    orders = [order] if order else list(_BY_ORDER)
    readings = {each: _parsed(bare, _IN_NO_DOUBT + _BY_ORDER[each]) for each in orders}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    readings = {each: days for each, days in readings.items() if np.isnan(days).sum() == fewest}
    best = min(readings, key=lambda each: np.ptp(readings[each]))
    days = readings[best]
    if fewest or all(np.array_equal(other, days) for other in readings.values()):
        return days
    if week and len(set(days)) > 1 and np.median(np.diff(np.unique(days))) > 1:
        raise InputError(
            f"the weekday of {texts[-1]!r} depends on whether its day or its month comes first; "
            "give --date-order dmy or mdy"
        )
    notes.append(f"took dates like {texts[-1]!r} as {_ORDER_WORDS[best]}; see --date-order")
    return days


def _simplified(text: str) -> str:
    """Such as "5 may 2031", from "Monday, 5th May 2031"."""
    bare = re.sub(rf"^{WEEKDAY}|(?<=\d)(?:st|nd|rd|th)\b", "", plain(text))
    return " ".join(
        part[:3] if part.isalpha() else part for part in re.findall(r"\d+|[a-z]+", bare)
    )


def _parsed(texts: list[str], formats: tuple[str, ...]) -> Floats:
    import pandas as pd  # which is slow to import

    days = np.full(len(texts), np.nan)
    for form in formats:
        stamps = pd.to_datetime(pd.Series(texts, dtype=object), format=form, errors="coerce")
        plausible = stamps.dt.year.between(1899, 2200).to_numpy() & np.isnan(days)
        days[plausible] = stamps.to_numpy()[plausible].astype("datetime64[D]").astype(float)
        if not np.isnan(days).any():
            break
    return days
