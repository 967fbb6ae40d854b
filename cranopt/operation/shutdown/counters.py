"""From an operator's logs to the loads that are planned for, and those of a replay."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic import Readings
from cranopt.files.foreign.traffic.folding import percentile_of
from cranopt.files.foreign.traffic.times import FIRST_MONDAY
from cranopt.files.foreign.traffic.titles import name_key
from cranopt.model.traffic import DAY_H, WEEKDAYS, time_label
from cranopt.operation.shutdown.period import first_names

_WHOLE_DAY = 0.9  # of the readings of the fullest day
_LEAST_EARLIER_DAYS = 2  # for a daily plan that is tried on the last day


def matched(path: str, theirs: Sequence[str], names: Sequence[str], whole: bool = False) -> Ints:
    """Where each cell of the list is in a file, or -1. With `whole` both have the same cells."""
    places = {name_key(name): at for at, name in enumerate(theirs)}
    exact = {name: at for at, name in enumerate(theirs)}
    for name in exact.keys() & set(names):  # so that "a" does not get the column of "A" as well
        places.pop(name_key(name), None)
    found = np.array([exact.get(name, places.get(name_key(name), -1)) for name in names])
    unused = ~np.isin(np.arange(len(theirs)), found)
    differences = []
    if (found < 0).any():
        differences.append(f"lacks {first_names(names, found < 0)} of the list")
    if unused.any():
        differences.append(f"has {first_names(theirs, unused)} that the list lacks")
    message = f"{path} {', and '.join(differences)}"
    if whole and differences:
        raise InputError(f"{message}, so it is a schedule for other cells")
    if (found < 0).all():
        raise InputError(
            f"{message}; choose the columns of names with --column id=TITLE and --cell-column"
        )
    if differences:
        logging.getLogger("cranopt").warning(message)
    return found


class Log(NamedTuple):
    """(days, slots, cells) in the order of the list, with NaN for a gap, and (days,) since 1970."""

    values: Floats
    day: Ints

    @classmethod
    def of(
        cls, readings: Readings, values: Floats, names: Sequence[str], whole: bool = False
    ) -> "Log":
        found = matched(readings.path, readings.cells, names, whole)
        return cls(np.where(found >= 0, values[..., found], np.nan), readings.day)

    @property
    def weekday(self) -> Ints:
        return (self.day - FIRST_MONDAY) % 7

    @property
    def slot_h(self) -> float:
        return float(DAY_H / self.values.shape[1])

    @property
    def is_read(self) -> Mask:
        """(days, slots) whether any cell has a reading."""
        return np.asarray(~np.isnan(self.values).all(2))

    def date(self, index: int) -> str:
        """That of one of the days. A table without dates has only weekdays."""
        if self.day[0] < FIRST_MONDAY + 7:
            return WEEKDAYS[self.weekday[index]] if len(self.day) > 1 else ""
        return str(np.datetime64(int(self.day[index]), "D"))

    def span(self) -> str:
        dates = f", {self.date(0)} to {self.date(-1)}" * (len(self.day) > 1)
        return counted(len(self.day), "day") + dates

    def folded(self, week: bool, percentile: float) -> Floats:
        """(slots, cells) over a day, or a week from Monday: each one's percentile of the days."""
        if not week:
            return percentile_of(self.values, percentile)
        if missing := [name for day, name in enumerate(WEEKDAYS) if day not in self.weekday]:
            raise InputError(f"--week needs every weekday, but the log lacks {', '.join(missing)}")
        days = (self.values[self.weekday == weekday] for weekday in range(7))
        return np.vstack([percentile_of(each, percentile) for each in days])

    def held_out(self, week: bool) -> tuple["Log", "Log"] | None:
        """The earlier days that a plan for the last whole day rests on, and that day."""
        readings = (~np.isnan(self.values)).sum((1, 2))
        is_whole = readings >= _WHOLE_DAY * readings.max()
        last = np.flatnonzero(is_whole)[-1:]
        earlier = self.day < self.day[last]
        if week:
            earlier &= self.weekday == self.weekday[last]
        if earlier.sum() < (1 if week else _LEAST_EARLIER_DAYS):
            return None
        return self._days(earlier), self._days(last)

    def _days(self, chosen: Mask | Ints) -> "Log":
        return Log(self.values[chosen], self.day[chosen])

    def in_order(self, gaps_from: "Log") -> tuple[Floats, tuple[str, ...]]:
        """The slots that were read, and their times. A gap takes the median of `gaps_from`."""
        filled = np.where(np.isnan(self.values), percentile_of(gaps_from.values, 50), self.values)
        return filled[self.is_read], tuple(self.time(*at) for at in np.argwhere(self.is_read))

    def laid_over(self, loads: "Log") -> Floats:
        """This schedule in the slots of `loads.in_order`: by date, by weekday, or every day."""
        chosen = []
        for index, day in enumerate(loads.day):
            fits = (self.day == day) * 2 + (self.weekday == loads.weekday[index])
            if len(self.day) > 1 and not fits.any():
                raise InputError(f"the schedule has nothing for {WEEKDAYS[loads.weekday[index]]}")
            chosen.append(fits.argmax())
        for day, slot in np.argwhere(loads.is_read & ~self.is_read[chosen])[:1]:
            raise InputError(f"the schedule has nothing for {loads.time(day, slot)}")
        return np.asarray(self.values[chosen][loads.is_read])

    def time(self, day: int, slot: int) -> str:
        return f"{self.date(day)} {time_label(slot * self.slot_h, DAY_H)}".strip()
