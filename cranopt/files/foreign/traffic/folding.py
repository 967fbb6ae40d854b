"""From a log's rows to the slots of one day or week."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic.dates import FIRST_MONDAY
from cranopt.files.foreign.traffic.day_slots import Slot, ordered_slots
from cranopt.files.foreign.traffic.options import Options
from cranopt.files.foreign.traffic.repeats import Log
from cranopt.files.foreign.traffic.times import DAY_S, HOUR_S
from cranopt.model.traffic import DAY_H, MAX_SLOTS, time_label

_EVEN_STEPS_S = 60 * np.array([5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720])
_LONGEST_HOLE_S = 3 * HOUR_S


class Profile(NamedTuple):
    """`values` is (slots, cells, columns), in the file's units. `gaps` counts missing readings."""

    start_s: Ints
    values: Floats
    gaps: int


def fold(log: Log, options: Options, notes: list[str]) -> Profile:
    """The mean or the percentile of each slot, over the days or weeks."""
    times_s = np.sort(pd.unique(log.instants.local_s))
    one_day = not log.instants.dated or times_s[-1] - times_s[0] < DAY_S
    period_s = DAY_S if one_day else round(options.period_h * HOUR_S)
    if not log.instants.dated or (one_day and (times_s % DAY_S == 0).any()):
        profile = _typed_day(log, notes)
    else:
        profile = _logged(log, times_s, period_s, options, notes)
    if options.week and one_day:
        notes.append("it holds one day, which was repeated for the week")
        starts = (DAY_S * np.arange(7)[:, None] + profile.start_s).ravel()
        profile = profile._replace(start_s=starts, values=np.tile(profile.values, (7, 1, 1)))
    most = options.period_h if options.week else MAX_SLOTS[DAY_H]
    if options.slot_min is None and len(profile.start_s) <= most:
        return profile
    return _resampled(profile, _slot_s(options), round(options.period_h * HOUR_S), notes)


def _slot_s(options: Options) -> int:
    """The length that was asked for, or else the shortest that is made by default."""
    return round(60 * (options.slot_min or (60 if options.week else 5)))


def _typed_day(log: Log, notes: list[str]) -> Profile:
    """The table's own times are the slots, however uneven they are."""
    instants = log.instants
    seconds = instants.local_s % DAY_S if instants.dated else instants.local_s
    codes, times_s = pd.factorize(seconds % DAY_S)
    first_rows = np.unique(codes, return_index=True)[1]
    given = []
    for index, row in enumerate(first_rows):
        end_s = -1 if instants.end_s is None else int(instants.end_s[row])
        given.append(Slot(int(seconds[row]), None if end_s < 0 else end_s, index, log.lines[row]))
    slots = ordered_slots(given)
    values = _per_slot(log, codes, len(times_s), None, None)[[slot.row for slot in slots]]
    gaps = int(np.isnan(values).sum())
    return Profile(np.array([slot.start_s for slot in slots]), _filled(values, notes), gaps)


def _logged(log: Log, times_s: Ints, period_s: int, options: Options, notes: list[str]) -> Profile:
    step_s = round(float(np.median(np.diff(times_s)))) if len(times_s) > 1 else DAY_S
    if step_s >= DAY_S:
        raise InputError("its readings are a day or more apart, so they show no course of a day")
    since_monday_s = log.instants.local_s - FIRST_MONDAY * DAY_S
    phases_s = np.unique((times_s - FIRST_MONDAY * DAY_S) % period_s)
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
    values = _per_slot(log, slot, len(grid_s), since_monday_s // period_s, options.percentile)
    values = _filled(values, notes)
    if grid_s[0]:
        grid_s = np.r_[0, grid_s]
        values = np.concatenate([values[-1:], values])
    return Profile(grid_s, values, _gaps(log))


def _refuse_hole(phases_s: Ints, period_s: int, step_s: int) -> None:
    lengths_s = np.diff(phases_s, append=phases_s[0] + period_s)
    at = np.argmax(lengths_s)
    if lengths_s[at] > min(max(3 * step_s, _LONGEST_HOLE_S), DAY_S):
        period_h = period_s / HOUR_S
        start = time_label(phases_s[at] / HOUR_S, period_h)
        end = time_label((phases_s[at] + lengths_s[at]) % period_s / HOUR_S, period_h)
        whole = "a whole day" if period_s == DAY_S else "every weekday, or leave out --week"
        raise InputError(f"it has no reading between {start} and {end}; give {whole}")


def _per_slot(
    log: Log, slot: Ints, slots: int, period: Ints | None, percentile: float | None
) -> Floats:
    """(slots, cells, columns), with NaN where there is no reading."""
    cells = len(log.cell_names or [None])
    key = slot * cells + log.cell
    table = pd.DataFrame(log.values, copy=False)
    if percentile is None:
        table = table.groupby(key, sort=False).mean()
    else:
        each_period = table.groupby([key, period], sort=False).mean()
        table = each_period.groupby(level=0, sort=False).quantile(percentile / 100)
    return np.asarray(table.reindex(range(slots * cells))).reshape(slots, cells, -1)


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


def _resampled(profile: Profile, slot_s: int, period_s: int, notes: list[str]) -> Profile:
    """Even slots, each with the mean over its own time."""
    starts_s = np.arange(0, period_s, slot_s)
    if np.array_equal(starts_s, profile.start_s):
        return profile
    notes.append(f"averaged it over slots of {slot_s // 60} min")
    edges_s = np.union1d(starts_s, profile.start_s)
    pieces = profile.values[np.searchsorted(profile.start_s, edges_s, "right") - 1]
    weights = np.diff(edges_s, append=period_s)[:, None, None] / slot_s
    values = np.add.reduceat(pieces * weights, np.searchsorted(edges_s, starts_s))
    return profile._replace(start_s=starts_s, values=values)
