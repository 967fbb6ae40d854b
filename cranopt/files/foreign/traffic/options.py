"""What the caller says about a traffic file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from cranopt._base.arrays import scalar, whole
from cranopt._base.errors import InputError, unknown_name
from cranopt.model.traffic import DAY_H, MAX_SLOTS, WEEK_H

ColumnChoice = str | int | Sequence[str | int] | None

DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `load_traffic`, with the chosen columns by role."""

    chosen: dict[str, list[str]]
    by_cell: bool
    sum_repeats: bool
    zone: tzinfo | None
    date_order: str | None
    step_min: float | None
    week: bool
    slot_min: int | None
    percentile: float | None
    scale_to_peak: bool

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise unknown_name("date order", self.date_order, DATE_ORDERS)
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

    @property
    def period_h(self) -> float:
        """The length of the result."""
        return WEEK_H if self.week else DAY_H


def column_list(role: str, choice: ColumnChoice) -> list[str]:
    """The titles or numbers that were given for a role."""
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
