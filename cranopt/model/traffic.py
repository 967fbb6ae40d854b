"""The traffic of a day or a week, as shares of the peak."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, frozen, numeric, one_per, require, scalar
from cranopt._base.errors import InputError, counted

DAY_H = 24.0
WEEK_H = 168.0
MAX_SLOTS = {DAY_H: 288, WEEK_H: 672}  # steps of 5 and of 15 minutes
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# EARTH's daily profile at hours 0 to 23, as digitised by github.com/tmc-calc/mob-traffic-ds.
_EARTH = (
    *(0.79, 0.62, 0.42, 0.28, 0.20, 0.16, 0.15, 0.19, 0.26, 0.39, 0.51, 0.59),
    *(0.64, 0.65, 0.68, 0.72, 0.75, 0.78, 0.81, 0.86, 0.94, 0.99, 1.0, 0.92),
)


@dataclass(frozen=True, kw_only=True)
class TrafficRecord:
    """What `load_traffic` read. Printing it gives the notice that the command shows.

    Attributes:
        path, rows: the file, and its rows of data.
        columns: the titles by role: "time", "traffic", "cell", "price", "CO2" and "not used".
        slots, meaning: how many slots came of it, and whom their shares are for.
        span: the log's first and last time, if it runs over dates.
        days: the number of dates that have a reading.
        percentile: the one taken over the days, or None for their mean.
        peak, peak_time: the largest load of the result in the file's own unit, and its slot.
        scaled: whether the values were divided by their peak.
        gaps: readings that are missing at the log's usual step.
        notes: whatever else was assumed or converted.
    """

    path: str
    rows: int
    columns: dict[str, tuple[str, ...]]
    slots: int
    meaning: str
    span: tuple[str, str] | None
    days: int
    percentile: float | None
    peak: float
    peak_time: str
    scaled: bool
    gaps: int
    notes: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"read {self.path}: {counted(self.slots, 'slot')}, with {self.meaning}"]
        lines.append("; ".join(f"{role}: {_listed(of)}" for role, of in self.columns.items()))
        if self.span is not None:
            taken = "the mean" if self.percentile is None else f"percentile {self.percentile:g}"
            over = (
                f", on {counted(self.days, 'day')}; took {taken} of each slot"
                if self.days > 1
                else ""
            )
            lines.append(f"{counted(self.rows, 'row')} from {self.span[0]} to {self.span[1]}{over}")
        if self.scaled:
            lines.append(f"scaled to the peak: {self.peak:.6g} at {self.peak_time} is 100%")
        else:
            lines.append(f"the largest share is {self.peak:.1%}, at {self.peak_time}")
        if self.gaps:
            lines.append(f"gaps: {counted(self.gaps, 'reading')} missing, and not counted as zero")
        return "\n  ".join([*lines, *self.notes])


def _listed(titles: tuple[str, ...]) -> str:
    shown = ", ".join(repr(title[:40]) for title in titles[:8])
    return shown + (f" and {len(titles) - 8:,} more" if len(titles) > 8 else "")


@dataclass(frozen=True, init=False, eq=False)
class Traffic:
    """Slots that each run to the next one's start, and the last to the period's end.

    Args:
        start_h: (slots,) hours after midnight, rising from 0. A week starts on Monday.
        shares: of the peak, from 0 to 1: (slots,) for all users, (slots, users), or (slots, cells).
        period_h: 24 for a day, or 168 for a week.
        cells: the columns' titles, if the columns are cells or sites and not users.
        cell_weights: (cells,) the traffic of each at a share of 1, as a share of the peak of all
            together. By default the cells are equally large.
        price_per_kwh: one price or (slots,), in any currency. It may be negative.
        co2_kg_per_kwh: one factor or (slots,).
        record: what `load_traffic` read.
    """

    start_h: Floats
    shares: Floats
    period_h: float = DAY_H
    cells: tuple[str, ...] | None = None
    cell_weights: Floats | None = None
    price_per_kwh: Floats | None = None
    co2_kg_per_kwh: Floats | None = None
    record: TrafficRecord | None = None

    def __init__(
        self,
        start_h: ArrayLike,
        shares: ArrayLike,
        *,
        period_h: float = DAY_H,
        cells: Sequence[str] | None = None,
        cell_weights: ArrayLike | None = None,
        price_per_kwh: ArrayLike | None = None,
        co2_kg_per_kwh: ArrayLike | None = None,
        record: TrafficRecord | None = None,
    ) -> None:
        starts = numeric("start_h", start_h)
        loads = numeric("shares", shares)
        period_h = scalar("period_h", period_h)
        _check_slots(starts, loads, period_h)
        if cells is not None:
            cells = _checked_cells(cells, loads)
            cell_weights = _checked_weights(cell_weights, loads)
        elif cell_weights is not None:
            raise InputError("cell_weights needs cells, the titles of the columns")
        if price_per_kwh is not None:
            price_per_kwh = one_per("price_per_kwh", price_per_kwh, len(starts), "slot", "any")
        if co2_kg_per_kwh is not None:
            co2_kg_per_kwh = one_per(
                "co2_kg_per_kwh", co2_kg_per_kwh, len(starts), "slot", "non-negative"
            )
        vars(self).update(
            start_h=frozen(starts.astype(float)),
            shares=frozen(loads.astype(float)),
            period_h=period_h,
            cells=cells,
            cell_weights=cell_weights,
            price_per_kwh=price_per_kwh,
            co2_kg_per_kwh=co2_kg_per_kwh,
            record=record,
        )

    @classmethod
    def earth(cls, *, week: bool = False) -> "Traffic":
        """The EARTH project's average day in Europe by the hour, or seven such days."""
        period_h = WEEK_H if week else DAY_H
        return cls(np.arange(period_h), np.resize(_EARTH, int(period_h)), period_h=period_h)

    @property
    def duration_h(self) -> Floats:
        """(slots,) how long each lasts."""
        return np.diff(self.start_h, append=self.period_h)

    @property
    def overall(self) -> Floats:
        """(slots,) one share for everyone: the cells' weighted sum, or the users' mean."""
        if self.cell_weights is not None:
            return np.minimum(self.shares @ self.cell_weights, 1)
        return np.asarray(self.shares.reshape(len(self.shares), -1).mean(1))

    def start_time(self, slot: int) -> str:
        """A slot's start, such as "06:30", or in a week "Tue 06:30"."""
        return time_label(self.start_h[slot], self.period_h)


def time_label(hour: float, period_h: float) -> str:
    """A time to the minute, with its weekday if the period is a week."""
    hours, minutes = divmod(round(60 * hour), 60)
    if period_h == DAY_H:
        return f"{hours:02}:{minutes:02}"
    return f"{WEEKDAYS[hours // 24 % 7]} {hours % 24:02}:{minutes:02}"


def _check_slots(starts: Floats, loads: Floats, period_h: float) -> None:
    if period_h not in MAX_SLOTS:
        raise InputError(f"period_h is {period_h:g}; it must be 24 for a day, or 168 for a week")
    if starts.ndim != 1 or loads.ndim not in (1, 2) or len(loads) != len(starts) or not loads.size:
        raise InputError(
            f"start_h has shape {starts.shape} and shares {loads.shape}; they must be "
            "(slots,), and (slots,) or (slots, users)"
        )
    if len(starts) > MAX_SLOTS[period_h]:
        raise InputError(f"{len(starts)} slots are past the limit of {MAX_SLOTS[period_h]}")
    require("start_h", starts[:1], starts[:1] == 0, "the first slot must start at 0")
    period = "day" if period_h == DAY_H else "week"
    within = f"it must be an hour of the {period}, below {period_h:g}"
    require("start_h", starts, starts < period_h, within)
    rising = np.r_[True, starts[1:] > starts[:-1]]
    require("start_h", starts, rising, "each slot must start after the last")
    require("shares", loads, (loads >= 0) & (loads <= 1), "a share of the peak is from 0 to 1")


def _checked_cells(cells: Sequence[str], loads: Floats) -> tuple[str, ...]:
    titles = tuple(cells) if np.iterable(cells) and not isinstance(cells, str) else ()
    if loads.shape[1:] != (len(titles),) or not all(isinstance(title, str) for title in titles):
        raise InputError(f"cells must hold a title for each column of shares, shape {loads.shape}")
    if len(set(titles)) < len(titles):
        repeated = next(title for title in titles if titles.count(title) > 1)
        raise InputError(f"the cell {repeated!r:.40} has more than one column")
    return tuple(map(str, titles))


def _checked_weights(given: ArrayLike | None, loads: Floats) -> Floats:
    count = loads.shape[1]
    given = 1 / count if given is None else given
    weights = one_per("cell_weights", given, count, "cell", "non-negative")
    if (peak := (loads @ weights).max()) > 1 + 1e-9:
        raise InputError(
            f"with these cell_weights the cells add up to {peak:g} times the peak; divide by that"
        )
    return weights
