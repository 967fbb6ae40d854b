"""From a log's rows to slots: those of each day, or of one day or week that stands for all."""

import logging
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic.columns import Columns
from cranopt.files.foreign.traffic.log import Log
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.readings import Readings
from cranopt.files.foreign.traffic.rows import MAX_VALUES
from cranopt.files.foreign.traffic.times import DAY_S, FIRST_MONDAY, HOUR_S, clock
from cranopt.model.traffic import DAY_H, MAX_SLOTS, time_label

_EVEN_STEPS_S = 60 * np.array([5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720])
_LONGEST_HOLE_S = 3 * HOUR_S
_EVEN_SLOTS = 8  # so many of one length suggest that all were meant to have it


class Profile(NamedTuple):
    """`values` is (slots, cells, columns), in the file's units. `gaps` counts missing readings."""

    start_s: Ints
    values: Floats
    gaps: int


class _Grid(NamedTuple):
    """Each row's `slot` and `period`. Slot `order[i]` starts at `start_s[i]`.

    A slot that runs over midnight comes both first and last in `order`.
    """

    start_s: Ints
    order: Ints
    slot: Ints
    period: Ints
    logged: bool


class _Slot(NamedTuple):
    """`row` counts the table's distinct times from 0, and `line` the file's lines from 1."""

    start_s: int
    end_s: int | None
    row: int
    line: int


def fold(log: Log, columns: Columns, options: Options, notes: list[str]) -> Profile:
    """The mean or the percentile of each slot, over the days or weeks."""
    one_day = not log.instants.dated or np.ptp(log.instants.local_s) < DAY_S
    grid = _grid(log, DAY_S if one_day else round(options.period_h * HOUR_S), options, notes)
    traffic = len(columns.values)
    zeros = traffic * (options.gaps == "zero")
    if options.percentile is None or not grid.logged:
        values = _means(log, grid.slot, grid.order.max() + 1, zeros)
    else:
        values = percentile_of(_by_period(log, grid, zeros)[1], options.percentile)
    missing = _gaps(log) if grid.logged else int(np.isnan(values).sum())
    if options.gaps is None:
        _switch_off(values[:, :, :traffic], notes)
    cyclic = grid.order[-len(values) :]
    values[cyclic] = _filled(values[cyclic], notes)
    profile = Profile(grid.start_s, values[grid.order], 0 if zeros else missing)
    if zeros and missing:
        notes.append(f"gaps: {counted(missing, 'reading')} missing, and counted as zero")
    if options.week and one_day:
        notes.append("it holds one day, which was repeated for the week")
        starts = (DAY_S * np.arange(7)[:, None] + profile.start_s).ravel()
        profile = profile._replace(start_s=starts, values=np.tile(profile.values, (7, 1, 1)))
    return _resampled(profile, options, notes)


def by_day(path: str, log: Log, columns: Columns, options: Options, notes: list[str]) -> Readings:
    """Each day's slots, with NaN for a gap unless `options.gaps` says what to put there."""
    if np.isnan(log.values).all():
        raise InputError(f"{columns.values[0].label} has no value at all")
    grid = _grid(log, DAY_S, options, notes)
    days, values = _by_period(log, grid, len(columns.values) * (options.gaps == "zero"))
    values = values[:, grid.order].reshape(len(days), len(grid.order), -1)
    if options.gaps == "hold":
        values = _filled(values.reshape(-1, values.shape[2], 1), notes).reshape(values.shape)
    profile = _resampled(Profile(grid.start_s, values.swapaxes(0, 1), 0), options, notes)
    first = columns.values[0]
    names = [column.name for column in columns.values]
    fullest = log.cell == np.bincount(log.cell).argmax()
    steps_s = np.diff(np.unique(log.instants.local_s[fullest]))
    return Readings(
        path,
        profile.values.swapaxes(0, 1),
        days + FIRST_MONDAY,
        profile.start_s / HOUR_S,
        float(np.median(steps_s) / HOUR_S) if len(steps_s) else DAY_H,
        tuple(log.cell_names or (names if names[1:] else [log.sole_cell or first.name])),
        f"{first.title} {first.unit}".strip(),
        options.unit or ("percent" if first.unit == "%" else None),
        tuple(notes),
    )


def _grid(log: Log, period_s: int, options: Options, notes: list[str]) -> _Grid:
    time, times_s = pd.factorize(log.instants.local_s, sort=True)
    one_day = times_s[-1] - times_s[0] < DAY_S
    if not log.instants.dated or (one_day and (times_s % DAY_S == 0).any()):
        return _typed_day(log)
    grid = _logged(times_s, period_s, options, notes)
    return grid._replace(slot=grid.slot[time], period=grid.period[time])


def _slot_s(options: Options) -> int:
    """The length that was asked for, or else the shortest that is made by default."""
    return round(60 * (options.slot_min or (60 if options.week else 5)))


def _typed_day(log: Log) -> _Grid:
    """The table's own times are the slots, however uneven they are."""
    instants = log.instants
    seconds = instants.local_s % DAY_S if instants.dated else instants.local_s
    codes = pd.factorize(seconds % DAY_S)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    given = []
    for index, row in enumerate(first_rows):
        end_s = -1 if instants.end_s is None else int(instants.end_s[row])
        given.append(_Slot(int(seconds[row]), None if end_s < 0 else end_s, index, log.lines[row]))
    slots = _ordered_slots(given)
    day = instants.local_s.min() // DAY_S - FIRST_MONDAY if instants.dated else 0
    start_s = np.array([slot.start_s for slot in slots])
    order = np.array([slot.row for slot in slots])
    return _Grid(start_s, order, codes, np.full(len(codes), day), logged=False)


def _logged(times_s: Ints, period_s: int, options: Options, notes: list[str]) -> _Grid:
    """With a `slot` and a `period` for each of the distinct times."""
    step_s = round(float(np.median(np.diff(times_s)))) if len(times_s) > 1 else DAY_S
    if step_s >= DAY_S:
        raise InputError(
            "its times are a day or more apart, so they show no course of a day; choose others "
            "with --time-column, or if the times run across, title the columns like 06:00"
        )
    since_monday_s = times_s - FIRST_MONDAY * DAY_S
    phases_s = np.unique(since_monday_s % period_s)
    _refuse_hole(phases_s, period_s, step_s)
    fullest_day = np.bincount(times_s // DAY_S - times_s[0] // DAY_S).max()
    same_every_day = len(np.unique(phases_s % DAY_S)) == fullest_day and not (phases_s % 60).any()
    if step_s >= _slot_s(options) and same_every_day and len(phases_s) <= period_s // 300:
        grid_s = phases_s
    else:
        length_s = _slot_s(options)
        if step_s > length_s:
            length_s = max(length_s, _EVEN_STEPS_S[np.argmin(abs(_EVEN_STEPS_S - step_s))])
        if step_s < 0.9 * length_s:
            notes.append(f"averaged steps of {step_s / 60:.3g} min over slots of {length_s // 60}")
        grid_s = np.arange(0, period_s, length_s)
        # A reading that comes a few seconds early belongs to the slot that it was meant for.
        since_monday_s = since_monday_s + min(30, step_s // 4)
    # The time before the first start belongs to the last slot.
    slot = (np.searchsorted(grid_s, since_monday_s % period_s, "right") - 1) % len(grid_s)
    order = np.arange(len(grid_s))
    if grid_s[0]:
        grid_s = np.r_[0, grid_s]
        order = np.r_[order[-1], order]
    return _Grid(grid_s, order, slot, since_monday_s // period_s, logged=True)


def _refuse_hole(phases_s: Ints, period_s: int, step_s: int) -> None:
    lengths_s = np.diff(phases_s, append=phases_s[0] + period_s)
    at = np.argmax(lengths_s)
    if lengths_s[at] > min(max(3 * step_s, _LONGEST_HOLE_S), DAY_S):
        period_h = period_s / HOUR_S
        start = time_label(phases_s[at] / HOUR_S, period_h)
        end = time_label((phases_s[at] + lengths_s[at]) % period_s / HOUR_S, period_h)
        whole = "a whole day" if period_s == DAY_S else "every weekday, or leave out --week"
        raise InputError(f"it has no reading between {start} and {end}; give {whole}")


def _means(log: Log, slot: Ints, slots: int, zeros: int) -> Floats:
    """(slots, cells, columns), with NaN where there is no reading.

    In the first `zeros` columns, a reading that is missing at one of the log's times counts as 0.
    """
    cells = len(log.cell_names or [None])
    if slots * cells * log.values.shape[1] > 2 * MAX_VALUES:
        raise InputError(
            f"its slots are past the limit of {2 * MAX_VALUES:,} values; see --slot-min"
        )
    key = slot * cells + log.cell
    groups = pd.DataFrame(log.values, copy=False).groupby(key, sort=False)
    means = (
        groups.mean().reindex(range(slots * cells)).to_numpy(copy=True).reshape(slots, cells, -1)
    )
    if zeros:
        known = groups.count().reindex(range(slots * cells)).to_numpy().reshape(means.shape)
        times = np.bincount(key, minlength=slots * cells).reshape(slots, cells).max(1)
        times = np.where(times, times, np.nan)[:, None, None]
        means[:, :, :zeros] = np.nan_to_num(means * known)[:, :, :zeros] / times
    return np.asarray(means)


def _by_period(log: Log, grid: _Grid, zeros: int) -> tuple[Ints, Floats]:
    """The days or weeks that have a row, and (periods, slots, cells, columns) means."""
    period, periods = pd.factorize(grid.period, sort=True)
    slots = grid.order.max() + 1
    means = _means(log, period * slots + grid.slot, len(periods) * slots, zeros)
    return periods, means.reshape(len(periods), slots, *means.shape[1:])


def percentile_of(values: Floats, percentile: float) -> Floats:
    """Along the first axis and without the gaps. NumPy's own loops over the rest in Python."""
    rising = np.sort(values, axis=0)
    place = percentile / 100 * np.maximum((~np.isnan(values)).sum(0, keepdims=True) - 1, 0)
    below = np.take_along_axis(rising, np.floor(place).astype(int), 0)
    above = np.take_along_axis(rising, np.ceil(place).astype(int), 0)
    return np.asarray(below + (above - below) * (place % 1)).squeeze(0)


def _switch_off(traffic: Floats, notes: list[str]) -> None:
    """Counters are silent while a cell sleeps, so a slot that only some cells lack is zero."""
    missing = np.isnan(traffic)
    off = missing & ~missing.all((1, 2), keepdims=True)
    if off.any():
        traffic[off] = 0
        notes.append(f"but took {counted(int(off.sum()), 'slot')} without any reading as zero")
        logging.getLogger("cranopt").warning(
            "%s never had a reading in some slots while others did, and counted as switched off "
            "there; give --gaps zero to confirm it, or --gaps hold to keep the slot before",
            counted(int(off.any(0).sum()), "cell"),
        )


def _filled(values: Floats, notes: list[str]) -> Floats:
    """A slot without a reading keeps the value of the one before, around the clock."""
    if not (count := int(np.isnan(values).any(2).sum())):
        return values
    notes.append(f"{counted(count, 'slot')} had no reading, and kept the value of the slot before")
    table = pd.DataFrame(values.reshape(len(values), -1)).ffill()
    return np.asarray(table.fillna(table.iloc[-1])).reshape(values.shape)


def _gaps(log: Log) -> int:
    """Empty cells, and rows that are absent where the times are otherwise evenly spaced."""
    steps_s = np.diff(np.sort(pd.unique(log.instants.steady_s)))
    usual_s = np.median(steps_s)
    times = len(steps_s) + 1
    if np.mean(abs(steps_s - usual_s) < usual_s / 10) > 0.7:
        times += int(np.maximum(np.round(steps_s / usual_s) - 1, 0).sum())
    absent = max(0, times * len(log.cell_names or [None]) - len(log.values))
    return int(absent * log.values.shape[1] + np.isnan(log.values).sum())


def _resampled(profile: Profile, options: Options, notes: list[str]) -> Profile:
    """Even slots, each with the mean over its own time, if they are asked for or are too many."""
    most = options.period_h if options.week else MAX_SLOTS[DAY_H]
    if options.slot_min is None and len(profile.start_s) <= most:
        return profile
    slot_s = _slot_s(options)
    period_s = round(options.period_h * HOUR_S)
    starts_s = np.arange(0, period_s, slot_s)
    if np.array_equal(starts_s, profile.start_s):
        return profile
    notes.append(f"averaged it over slots of {slot_s // 60} min")
    edges_s = np.union1d(starts_s, profile.start_s)
    pieces = profile.values[np.searchsorted(profile.start_s, edges_s, "right") - 1]
    weights = np.diff(edges_s, append=period_s)[:, None, None] / slot_s
    values = np.add.reduceat(pieces * weights, np.searchsorted(edges_s, starts_s))
    return profile._replace(start_s=starts_s, values=values)


def _ordered_slots(slots: list[_Slot]) -> list[_Slot]:
    """In order from 00:00. A row whose end lies past midnight gives the first and the last."""
    ordered = sorted(slots, key=lambda slot: slot.start_s % DAY_S)
    if ordered[0].start_s == DAY_S and ordered[0].end_s is None:
        raise InputError(
            f"line {ordered[0].line} starts at 24:00, and no slot at 00:00; give the time at which "
            "each slot starts, from 00:00, and not that at which it ends (for hours 1 to 24, "
            "give --step-min 60)"
        )
    ordered[0] = ordered[0]._replace(start_s=ordered[0].start_s % DAY_S)
    if all(slot.end_s is None for slot in slots):
        _refuse_doubtful_order(slots)
        _note_missing_rows(ordered)
    if ordered[0].start_s and ordered[-1].end_s in (None, 0, DAY_S):
        raise InputError(
            f"no slot starts at 00:00: the earliest, on line {ordered[0].line}, starts at "
            f"{clock(ordered[0].start_s)}; add a row for 00:00"
        )
    for slot, following in zip(ordered, [*ordered[1:], ordered[0]], strict=True):
        _check_end(slot, following)
    return [ordered[-1]._replace(start_s=0), *ordered] if ordered[0].start_s else ordered


def _refuse_doubtful_order(slots: list[_Slot]) -> None:
    """In 0, 6, 9, 1, 5 the last two are of the afternoon, and sorting would hide that."""
    falls = [b for a, b in pairwise([*slots, slots[0]]) if b.start_s < a.start_s]
    if 1 < len(falls) < len(slots) - 1 and max(slot.start_s for slot in slots) < 13 * HOUR_S:
        raise InputError(
            f"line {falls[0].line}: {clock(falls[0].start_s)} is out of order, and may be of the "
            "afternoon; use the 24-hour clock, or put the rows in order"
        )


def _note_missing_rows(slots: list[_Slot]) -> None:
    lengths = [b - a for a, b in pairwise([*(slot.start_s for slot in slots), DAY_S])]
    usual, count = Counter(lengths).most_common(1)[0]
    if count >= max(_EVEN_SLOTS, 0.8 * len(slots)) and (longest := max(lengths)) > usual:
        slot = slots[lengths.index(longest)]
        logging.getLogger("cranopt").warning(
            "the slot on line %d runs from %s to %s, longer than the rest; is a row missing?",
            *(slot.line, clock(slot.start_s), clock(slot.start_s + longest)),
        )


def _check_end(slot: _Slot, following: _Slot) -> None:
    if slot.end_s is None:
        return
    short_s = (following.start_s - slot.end_s) % DAY_S
    if short_s not in (0, 1, 60):  # 06:59 and 06:59:59 are ways to write "until 07:00"
        raise InputError(
            f"line {slot.line} ends at {clock(slot.end_s)}, but the next slot, on line "
            f"{following.line}, starts at {clock(following.start_s)}; slots must cover the day "
            "with no gap or overlap"
        )
