"""Times of day as people write them, in seconds after midnight, and the dates beside them."""

import re
from typing import NamedTuple

from cranopt.files.foreign.tables.cells import is_real, plain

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
