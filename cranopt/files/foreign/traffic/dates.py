"""Dates in any usual spelling, as days since 1970."""

import re

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.tables.cells import plain
from cranopt.files.foreign.traffic.times import WEEKDAY
from cranopt.model.traffic import WEEKDAYS

FIRST_MONDAY = 4  # 5 January 1970

_IN_NO_DOUBT = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y")
_BY_ORDER = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_1970 = 25569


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
    bare = pd.Series([_simplified(text) for text in texts], dtype=object)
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


def _parsed(texts: pd.Series, formats: tuple[str, ...]) -> Floats:
    days = np.full(len(texts), np.nan)
    for form in formats:
        stamps = pd.to_datetime(texts, format=form, errors="coerce")
        plausible = stamps.dt.year.between(1899, 2200).to_numpy() & np.isnan(days)
        days[plausible] = stamps.to_numpy()[plausible].astype("datetime64[D]").astype(float)
    return days
