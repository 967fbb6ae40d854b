"""A fitted radio for each cell, from a log of meters beside that of the loads."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.files.foreign.traffic import Readings
from cranopt.model.cells import Cells
from cranopt.model.power.fitting import SLEEP_SHARE, FittedStation, fit
from cranopt.model.power.model import Station
from cranopt.operation.shutdown.counters import Log
from cranopt.operation.shutdown.period import first_names

UNITS = ("w", "kw", "wh", "kwh")
_LEAST_READINGS = 24
_LEAST_SPREAD = 0.02  # of a radio's loads, for a slope of its own
_BELIEVABLE_W = 1.0, 20_000.0
_TRIED = 30  # the radios on which the two logs' clocks are compared
_CLEARLY_BETTER = 0.6  # of the error


def metered_w(readings: Readings, unit: str | None) -> Floats:
    """The mean power in each slot."""
    named = set(re.findall("[a-z]+", readings.title.lower().replace("watts", "w"))) & set(UNITS)
    if unit is None and len(named) != 1:
        raise InputError(
            f"{readings.path}: {readings.title!r:.40} names no unit; give --meter-unit "
            f"{', '.join(UNITS)}"
        )
    unit = unit or named.pop()
    watts = readings.values * (1000 if unit.startswith("k") else 1)
    if unit.endswith("h"):
        watts = watts / readings.step_h
    if not _BELIEVABLE_W[0] <= (median_w := np.nanmedian(watts)) <= _BELIEVABLE_W[1]:
        raise InputError(
            f"{readings.path}: read as {unit}, a radio draws {median_w:g} W at the median; give "
            "each slot's own energy or power and not a running total, and check --meter-unit"
        )
    return watts


def fitted(
    cells: Cells,
    loads: Log,
    asleep: Floats,
    meters: Log,
    others: Sequence[Station],
    their_model: str,
) -> tuple[list[Station], list[str]]:
    """Each cell's radio, and what that assumes. `asleep` is shaped like the loads.

    A radio with too few readings gets the fit of its type, which is all those with its carrier,
    bandwidth and power. Where the type has too few as well, it is the one of `others`, which
    `their_model` describes.
    """

    def radio(members: Ints, watts: Floats) -> FittedStation | None:
        load, drawn_w, slept = (
            each[..., members].ravel() for each in (loads.values, watts, asleep)
        )
        both = ~np.isnan(load + drawn_w)
        if both.sum() >= _LEAST_READINGS and load[both].std() >= _LEAST_SPREAD:
            with suppress(InputError):  # a meter that tells nothing
                return fit(load, drawn_w, asleep=slept, max_power_w=cells.max_power_w[members[0]])
        return None

    def error(watts: Floats) -> float:
        tried = np.flatnonzero(~np.isnan(loads.values + watts).all((0, 1)))[:_TRIED]
        errors = [each.error for cell in tried[:, None] if (each := radio(cell, watts))]
        return float(np.median(errors)) if errors else np.inf

    # One log may stamp a slot with its start, and the other with its end.
    errors = {shift: error(_beside(loads, meters, shift)) for shift in (0, 1, -1)}
    shift = min(errors, key=lambda each: errors[each] / (_CLEARLY_BETTER if each else 1))
    watts = _beside(loads, meters, shift)
    found = [radio(cell, watts) for cell in np.arange(len(cells))[:, None]]
    own = len(list(filter(None, found)))
    equipment = np.c_[cells.carrier_hz, cells.bandwidth_hz, cells.max_power_w]
    kind = np.unique(equipment, axis=0, return_inverse=True)[1].ravel()
    lacking = {kind[cell] for cell, each in enumerate(found) if each is None}
    by_kind = {each: radio(np.flatnonzero(kind == each), watts) for each in lacking}
    found = [each or by_kind[kind[cell]] for cell, each in enumerate(found)]
    if not (fits := list(filter(None, found))):
        raise InputError(
            f"no radio has {_LEAST_READINGS} meter readings at times when its load was counted "
            "and varied; give logs of the same days"
        )

    assumptions = [
        f"{counted(own, 'radio')} fitted to their own meters and {len(fits) - own:,} to their "
        f"type's, with a median error of {np.median([each.error for each in fits]):.1%} on "
        "readings left out"
    ]
    if shift:
        assumptions.append(
            f"the meters' times were moved one slot {'later' if shift > 0 else 'earlier'}, which "
            f"cuts their error from {errors[0]:.1%} to {errors[shift]:.1%}"
        )
    if sleepless := sum(not each.slept for each in fits):
        assumptions.append(
            f"asleep is {SLEEP_SHARE:g} of idle for {counted(sleepless, 'radio')} not seen asleep"
        )
    if len(fits) < len(found):
        unfitted = first_names(cells.names, [each is None for each in found])
        assumptions.append(f"for {unfitted} without a fit, {their_model}")
    return [each or other for each, other in zip(found, others, strict=True)], assumptions


def _beside(loads: Log, meters: Log, shift: int) -> Floats:
    """The meters' readings in the slots of the loads, after moving them so many slots later."""
    slots = loads.values.shape[1]
    wanted, read = ((log.day[:, None] * slots + np.arange(slots)) for log in (loads, meters))
    read = read.ravel() + shift
    at = read.searchsorted(wanted).clip(max=len(read) - 1)
    values = meters.values.reshape(len(read), -1)[at]
    return np.where((read[at] == wanted)[..., None], values, np.nan)
