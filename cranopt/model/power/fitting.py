"""A station's power model from its meter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, numeric, require, scalar
from cranopt._base.errors import InputError
from cranopt.model.power.curves import Linear
from cranopt.model.power.model import Station

SLEEP_SHARE = 0.6  # of the idle power, as measured radios draw
_LEAST_READINGS = 8
_TYPICAL_SLOPE = 4.0
_LEAST_SLEEP_SLOTS = 1.0  # the sleep that the readings must hold, to tell its power
_LEAST_SPREAD = 0.005  # of the loads, to tell their slope
_FOLDS = 5
_FAULTY = 10.0  # a reading of this many times the median is the meter's fault


@dataclass(frozen=True, init=False, repr=False)
class FittedStation(Station):
    """What `fit` returns.

    Attributes:
        error: the mean absolute error over the mean reading, on readings left out of the fit.
        readings: how many were used.
        slept: whether `sleep_w` was measured. Otherwise it is the stated share of `active_w`.
    """

    error: float = 0.0
    readings: int = 0
    slept: bool = False


def typical_radio(max_power_w: float) -> Station:
    """A radio with the shape of measured ones: idle is half of full load, and asleep 0.6 of idle.

    Its scale is an assumption: it draws 4 W for each watt that it sends.
    """
    idle_w = _TYPICAL_SLOPE * scalar("max_power_w", max_power_w)
    return Station(SLEEP_SHARE * idle_w, idle_w, Linear(_TYPICAL_SLOPE), max_power_w)


def fit(
    load: ArrayLike,
    watts: ArrayLike,
    *,
    asleep: ArrayLike | None = None,
    max_power_w: float = 20.0,
    sleep_share: float = SLEEP_SHARE,
) -> FittedStation:
    """A `Station` whose power rises in a line with its load, from one radio's readings.

    The fit is by least squares, so that it keeps the sum of the energy. It leaves out readings
    with a NaN, with 0 W while awake, or with ten times the median. Its `error` comes from leaving
    out each fifth of the readings in turn, so give them in the order of time. Loads that never
    change tell no slope, and the radio then gets the shape of `typical_radio`.

    Args:
        load: (readings,) the share of the resource blocks in use, over the whole slot.
        watts: (readings,) the mean power in each slot.
        asleep: (readings,) the share of each slot for which the radio slept. By default none.
        max_power_w: what it sends at full load.
        sleep_share: a radio that never slept draws this share of its idle power asleep.
    """
    limit_w = scalar("max_power_w", max_power_w)
    share = scalar("sleep_share", sleep_share, "non-negative")
    if share > 1:
        raise InputError(f"sleep_share is {share:g}; give a share from 0 to 1, not a percentage")
    readings = _readings(load, watts, asleep)
    folds = np.array_split(np.arange(len(readings)), _FOLDS)
    missed_w = 0.0
    for fold in folds:
        sleep_w, active_w, full_w = _line(np.delete(readings, fold, 0), share)
        loads, metered_w, slept = readings[fold].T
        said_w = slept * sleep_w + (1 - slept) * active_w + loads * full_w
        missed_w += abs(said_w - metered_w).sum()

    sleep_w, active_w, full_w = _line(readings, share)
    station = FittedStation(sleep_w, active_w, Linear(full_w / limit_w), limit_w)
    vars(station).update(
        error=float(missed_w / readings[:, 1].sum()),
        readings=len(readings),
        slept=_has_slept(readings),
    )
    return station


def _readings(load: ArrayLike, watts: ArrayLike, asleep: ArrayLike | None) -> Floats:
    """(readings, 3) of the load, the watts and the share asleep."""
    loads = numeric("load", load).astype(float)
    metered_w = numeric("watts", watts).astype(float)
    slept = np.zeros(loads.shape) if asleep is None else numeric("asleep", asleep, "biuf") * 1.0
    if loads.ndim != 1 or not loads.shape == metered_w.shape == slept.shape:
        raise InputError(
            f"load, watts and asleep have the shapes {loads.shape}, {metered_w.shape} and "
            f"{slept.shape}; each must have one value for each reading"
        )
    for name, shares in (("load", loads), ("asleep", slept)):
        mend = "it must be a share from 0 to 1, not a percentage"
        require(name, shares, ~((shares < 0) | (shares > 1 + 1e-6)), mend)
    require("watts", metered_w, ~((metered_w < 0) | np.isinf(metered_w)), "it must be 0 or more")
    readings = np.c_[loads, metered_w, slept]
    readings = readings[~np.isnan(readings).any(1)]
    metered_w = readings[:, 1]
    if not metered_w.any():
        raise InputError("watts is 0 or NaN in every reading, so the meter tells nothing")
    is_silent = (metered_w == 0) & (readings[:, 2] < 1)
    readings = readings[~is_silent & (metered_w < _FAULTY * np.median(metered_w[metered_w > 0]))]
    if len(readings) < _LEAST_READINGS:
        raise InputError(f"a fit needs {_LEAST_READINGS} readings, but there are {len(readings)}")
    return np.asarray(readings)


def _has_slept(readings: Floats) -> bool:
    """Whether it was both asleep and awake for long enough to tell the two apart."""
    slept = readings[:, 2]
    return bool(min(slept.sum(), (1 - slept).sum()) >= _LEAST_SLEEP_SLOTS and np.ptp(slept) > 0.2)


def _line(readings: Floats, sleep_share: float) -> tuple[float, float, float]:
    """The watts asleep and idle, and what full load adds: none negative, and in that order."""
    from scipy.optimize import nnls

    loads, metered_w, slept = readings.T
    # The unknowns are the watts asleep, what waking adds, and what full load adds.
    basis = (
        np.eye(3)
        if _has_slept(readings)
        else np.array([[sleep_share, 0], [1 - sleep_share, 0], [0, 1]])
    )
    if loads.std() < _LEAST_SPREAD:
        basis[2] = basis[:2].sum(0)  # full load then adds as much as the idle power
    columns = np.c_[np.ones(len(loads)), 1 - slept, loads] @ basis
    sleep_w, waking_w, full_w = basis @ nnls(columns, metered_w)[0]
    return float(sleep_w), float(sleep_w + waking_w), float(full_w)
