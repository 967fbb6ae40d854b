"""What the caller says about a log."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from cranopt._base.arrays import scalar, whole
from cranopt._base.errors import InputError, unknown_name
from cranopt._base.lazy import cached_property
from cranopt.files.foreign.tables.rows import Where
from cranopt.model.traffic import DAY_H, MAX_SLOTS, WEEK_H

ColumnChoice = str | int | Sequence[str | int] | None

DATE_ORDERS = ("dmy", "mdy", "ymd")
GAPS = ("zero", "hold")
UNITS = ("share", "percent")
ROLES = ("time", "value", "cell", "price", "co2")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `load_traffic`, which describes them."""

    encoding: str | None = None
    sheet: str | None = None
    time_column: ColumnChoice = None
    value_column: ColumnChoice = None
    cell_column: ColumnChoice = None
    price_column: ColumnChoice = None
    co2_column: ColumnChoice = None
    where: Where | None = None
    by_cell: bool = False
    sum_repeats: bool = False
    zone: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    step_min: float | None = None
    gaps: str | None = None
    unit: str | None = None
    week: bool = False
    slot_min: int | None = None
    percentile: float | None = None
    scale_to_peak: bool = False

    def __post_init__(self) -> None:
        for what, name, known in (
            ("date order", self.date_order, DATE_ORDERS),
            ("way to fill gaps", self.gaps, GAPS),
            ("unit", self.unit, UNITS),
        ):
            if name not in (None, *known):
                raise unknown_name(what, name, known)
        time_zone(self.zone)
        if self.time_format is not None:
            if not isinstance(self.time_format, str) or not re.search("%[HIcX]", self.time_format):
                raise InputError("--time-format takes strptime's codes, like '%d.%m.%Y %H:%M'")
            if self.step_min is not None or (self.date_order and self.format_has_date):
                raise InputError("--time-format leaves no use for --step-min or --date-order")
            if self.week and self.format_has_date and not re.search("%[Yycx]", self.time_format):
                raise InputError("--week needs a year in --time-format, to know the weekdays")
        if self.step_min is not None and not 1 <= scalar("step_min", self.step_min) < 1440:
            raise InputError(f"--step-min is {self.step_min:g}; a step is from a minute to a day")
        if self.percentile is not None and not 1 <= scalar("percentile", self.percentile) <= 100:
            raise InputError(f"--percentile is {self.percentile:g}; it must be from 1 to 100")
        shortest = int(60 * self.period_h) // MAX_SLOTS[self.period_h]
        if self.slot_min is not None and 1440 % whole("slot_min", self.slot_min, shortest):
            raise InputError(f"--slot-min is {self.slot_min}; it must divide a day's 1440 minutes")
        for role in ("price", "co2"):
            if len(self.chosen[role]) > 1:
                raise InputError(f"--{role}-column takes one column")

    @cached_property
    def chosen(self) -> dict[str, list[str]]:
        """The titles or numbers that were given for each role."""
        return {role: _column_list(role, getattr(self, f"{role}_column")) for role in ROLES}

    @property
    def format_has_date(self) -> bool:
        """Whether `time_format` reads a date too."""
        return bool(re.search("%[djcx]", self.time_format or ""))

    @property
    def period_h(self) -> float:
        """The length of the result."""
        return WEEK_H if self.week else DAY_H


def _column_list(role: str, choice: ColumnChoice) -> list[str]:
    given = [] if choice is None else choice if isinstance(choice, list | tuple) else [choice]
    if not all(isinstance(each, str | int) for each in given):
        raise InputError(f"{role}_column must be a title or a column's number, or a list of them")
    return [str(each) for each in given]


def time_zone(name: str | None) -> tzinfo | None:
    """From a name like Europe/Berlin, or an offset like +05:30."""
    if name is None:
        return None
    if offset := re.fullmatch(r"(?i:utc)?([+-])([01]?\d)(?::?([0-5]\d))?", str(name)):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError) as error:
        raise InputError(
            f"unknown time zone {name!r:.60}; give a name like Europe/Berlin, or an offset like "
            "UTC+05:30"
        ) from error
