"""A log by day, slot and cell, in its own unit."""

import logging
from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic import titles
from cranopt.files.foreign.traffic.times import FIRST_MONDAY


@dataclass(frozen=True, eq=False)
class Readings:
    """What `load_readings` gives. Printing it says what was read.

    Attributes:
        values: (days, slots, cells), the mean of the readings in each slot, or NaN for none.
        day: (days,) those that have a reading, counted from 1 January 1970. A table without dates
            starts on the first Monday.
        start_h: (slots,) hours after midnight, rising from 0.
        step_h: the usual time between the file's own readings, of which a slot may have several.
        cells: their names, or else the titles of their columns.
        title: that of the first column of values, with any unit that its cells carry.
        unit: "share" or "percent" if the caller or the cells say so, and otherwise None.
        notes: what was assumed or converted.
    """

    path: str
    values: Floats
    day: Ints
    start_h: Floats
    step_h: float
    cells: tuple[str, ...]
    title: str
    unit: str | None
    notes: tuple[str, ...]

    @property
    def weekday(self) -> Ints:
        """(days,) with 0 for Monday."""
        return (self.day - FIRST_MONDAY) % 7

    @property
    def duration_h(self) -> Floats:
        """(slots,) how long each lasts."""
        return np.diff(self.start_h, append=24)

    def shares(self, flag: str = "--traffic-unit") -> Floats:
        """The values as loads from 0 to 1. Where their unit is in doubt, the error names `flag`."""
        largest = float(np.nanmax(self.values))
        unit = self.unit or self._likely_unit(largest, flag)
        full = 100 if unit == "percent" else 1
        if largest > full:
            cell = self.cells[np.nanargmax(self.values) % len(self.cells)]
            raise InputError(
                f"{self.path}: {cell!r:.40} has a load of {largest:g}, but a {unit} is at most "
                f"{full}; choose the column of loads with --value-column"
            )
        return self.values / full

    def _likely_unit(self, largest: float, flag: str) -> str:
        above = np.count_nonzero(self.values > 1)
        if titles.is_volume(self.title):
            why = "sounds like a volume, and not like a share of the resource blocks"
        elif titles.in_percent(self.title) and not above:
            why = "names percentages, but none is above 1"
        elif not above:
            return "share"
        elif titles.in_percent(self.title):
            return "percent"
        elif titles.is_count(self.title):
            raise InputError(
                f"{self.path}: {self.title!r:.40} sounds like a count, and not like a share; "
                "choose a column in per cent with --value-column, or if this is one, put % in "
                "its title"
            )
        elif 2 * above > np.count_nonzero(self.values > 0):
            logging.getLogger("cranopt").info("took the loads in %s as percentages", self.path)
            return "percent"
        else:
            why = f"is mostly below 1, but reaches {largest:g}"
        raise InputError(f"{self.path}: {self.title!r:.40} {why}; give {flag} share or percent")

    def __str__(self) -> str:
        days, slots, cells = self.values.shape
        sizes = f"{counted(cells, 'cell')} on {counted(days, 'day')} of {counted(slots, 'slot')}"
        gaps = np.count_nonzero(np.isnan(self.values))
        missing = [f"gaps: {counted(int(gaps), 'reading')} missing"] if gaps else []
        return "\n  ".join([f"read {self.path}: {sizes}", *missing, *self.notes])
