"""`shutdown` finds a schedule of sleeping cells, and `replay` tries any schedule on other loads."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Mask, numeric, one_per, require, scalar, whole
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import CranoptError, InputError
from cranopt._base.stop import Stop
from cranopt.model.cells import Cells
from cranopt.operation.shutdown import dwell
from cranopt.operation.shutdown.period import Period, Power, Verdict
from cranopt.operation.shutdown.result import Shutdown, slot_names

if TYPE_CHECKING:
    from cranopt.operation.shutdown.scheduling import Scheduler

_RULE_SHARE = 0.4  # of a time limit
_MOST_WORKERS = 8
_STATE_LOADS = np.array([[0.0], [0.0], [1.0]])  # asleep, idle and at full load
_STATE_AWAKE = np.array([[False], [True], [True]])


def shutdown(
    cells: Cells,
    load: ArrayLike,
    *,
    power: Power = None,
    max_load: float = 0.7,
    min_dwell_h: float = 0.0,
    switch_wh: float = 0.0,
    pinned: ArrayLike | None = None,
    max_coverage_loss: float = 0.01,
    slot_h: float = 1.0,
    price_per_kwh: ArrayLike | None = None,
    co2_kg_per_kwh: ArrayLike | None = None,
    effort: float = 1.0,
    seed: int = 0,
    time_limit_s: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    workers: int | None = None,
) -> Shutdown:
    """Choose the cells that sleep in each slot, for the least energy. Every slot is verified.

    A sleeping cell's traffic goes to the strongest awake cell of each carrier that covers the
    place, in proportion to their bandwidths. The period repeats.

    Args:
        load: (slots, cells) the shares of the resource blocks in use with all cells awake. NaN is
            a missing counter: that cell stays awake, and takes at most 0.02 more.
        power: a `Station`, one for each cell, or an EARTH type. By default `power.typical_radio`.
        max_load: no load may pass this, or its own counter plus 0.02 if that is higher.
        min_dwell_h: the least time for which a cell stays asleep, or awake.
        switch_wh: the energy of each waking and each falling asleep.
        pinned: the cells that stay awake, as a mask, numbers or names. By default each sector's
            lowest carrier.
        max_coverage_loss: the share of a cell's area that may be left without any coverage.
        slot_h: the length of a slot.
        price_per_kwh, co2_kg_per_kwh: one value or (slots,), for the accounts alone.
        effort, seed: the first multiplies the search's budget, and the second starts it.
        time_limit_s, progress: as for `solve`. A slot that is not reached keeps the rule's cells,
            or all. The stages are "rule", "search" and "verification".
        workers: threads, which change no result. By default one for each core, up to 8.
    """
    deadline = _deadline(time_limit_s, progress)
    accounts = _Accounts(load, slot_h, switch_wh, price_per_kwh, co2_kg_per_kwh)
    min_dwell_h = scalar("min_dwell_h", min_dwell_h, "non-negative")
    effort = scalar("effort", effort, "non-negative")
    seed = whole("seed", seed)
    usual = Period(cells, load, power, max_load, max_coverage_loss, pinned)
    period = usual.cautious()
    dwell_slots = min(math.ceil(min_dwell_h / accounts.slot_h - 1e-9), len(period.counted))

    scheduler = _scheduler(period, workers)
    # A rule in the network sees every load. With the plan's caution it would flatter the plan.
    tuner = scheduler if period is usual else _scheduler(usual, workers)
    rule = tuner.rule(deadline.part(_RULE_SHARE))
    starts = [
        each if each and (each.flow.load <= limit).all() else None
        for each, limit in zip(rule, period.limit, strict=True)
    ]
    switch_w = accounts.switch_wh / accounts.slot_h
    verdicts = scheduler.plan(starts, dwell_slots, switch_w, effort, seed, deadline)

    ruled = list(filter(None, rule))
    if all(starts) and not dwell.short_runs(_active(ruled), dwell_slots).any():
        verdicts = min(verdicts, ruled, key=lambda each: accounts.slot_kwh(period, each).sum())
    stop = deadline.stop or (Stop.TIME_LIMIT if scheduler.was_hurried else None)
    return accounts.result(period, verdicts, ruled, min_dwell_h, stop)


def replay(
    cells: Cells,
    load: ArrayLike,
    active: ArrayLike,
    *,
    power: Power = None,
    max_load: float = 0.7,
    switch_wh: float = 0.0,
    pinned: ArrayLike | None = None,
    max_coverage_loss: float = 0.01,
    slot_h: float = 1.0,
    price_per_kwh: ArrayLike | None = None,
    co2_kg_per_kwh: ArrayLike | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    workers: int | None = None,
) -> Shutdown:
    """What a schedule does under these loads. The other arguments are those of `shutdown`.

    Args:
        active: (slots, cells) true or 1 where a cell is awake. It repeats if `load` has several
            times its slots. A cell without a counter stays awake all the same. It is given its
            carrier's mean load, and the usual limit.
        time_limit_s, progress: they can cut the tuning of the rule short. If they stop it before
            every slot has been replayed, there is no result, and `CranoptError` is raised.
    """
    deadline = _deadline(time_limit_s, progress)
    accounts = _Accounts(load, slot_h, switch_wh, price_per_kwh, co2_kg_per_kwh)
    period = Period(cells, load, power, max_load, max_coverage_loss, pinned)
    schedule = _checked_schedule(active, period.counted.shape) | period.missing
    scheduler = _scheduler(period, workers)
    judged: dict[int, Verdict] = {}

    def judge(slot: int) -> None:
        judged[slot] = period.judge(slot, schedule[slot])

    scheduler.each(judge, range(len(schedule)), deadline, "verification")
    if len(judged) < len(schedule):
        raise CranoptError(
            f"the replay was stopped after {len(judged)} of {len(schedule)} slots ({deadline.stop})"
        )
    ruled = list(filter(None, scheduler.rule(deadline)))
    verdicts = [judged[slot] for slot in range(len(schedule))]
    return replace(accounts.result(period, verdicts, ruled, 0.0, deadline.stop), repeats=False)


class _Accounts:
    """What turns the slots' verdicts into energy, money and CO₂."""

    def __init__(
        self,
        load: ArrayLike,
        slot_h: float,
        switch_wh: float,
        price: ArrayLike | None,
        co2: ArrayLike | None,
    ) -> None:
        slots = len(np.atleast_2d(numeric("load", load)))
        self.slot_h = scalar("slot_h", slot_h)
        self.switch_wh = scalar("switch_wh", switch_wh, "non-negative")
        self._factors: dict[str, Any] = {
            name: one_per(name, value, slots, "slot", sign)
            for name, value, sign in (
                ("price_per_kwh", price, "any"),
                ("co2_kg_per_kwh", co2, "non-negative"),
            )
            if value is not None
        }

    def slot_kwh(self, period: Period, verdicts: Sequence[Verdict]) -> Floats:
        active = _active(verdicts)
        watts = period.watts(np.array([each.flow.load for each in verdicts]), active).sum(1)
        switches = dwell.switches(active).sum(1)
        return np.asarray((watts * self.slot_h + switches * self.switch_wh) / 1000)

    def result(
        self,
        period: Period,
        verdicts: Sequence[Verdict],
        ruled: Sequence[Verdict],
        min_dwell_h: float,
        stop: Stop | None,
    ) -> Shutdown:
        cells = period.model.cells
        active = _active(verdicts)
        load, lost, receivers = map(np.array, zip(*(each.flow for each in verdicts), strict=True))
        has_rule = len(ruled) == len(verdicts)
        return Shutdown(
            active=active,
            load=load,
            holds=np.array([each.holds for each in verdicts]),
            counted_load=period.counted,
            missing=period.missing,
            limit=period.limit,
            pinned=period.pinned,
            coverage_lost=lost,
            receivers=receivers,
            power_w=period.watts(load, active),
            always_on_w=period.watts(period.counted, True),
            radio_w=period.watts(_STATE_LOADS.repeat(len(cells), 1), _STATE_AWAKE).T,
            slot_kwh=self.slot_kwh(period, verdicts),
            rule_slot_kwh=self.slot_kwh(period, ruled) if has_rule else None,
            names=cells.names,
            carrier_hz=cells.carrier_hz,
            bandwidth_hz=cells.bandwidth_hz,
            positions_m=cells.positions_m,
            azimuth_deg=cells.azimuth_deg,
            slot_names=slot_names(len(active), self.slot_h),
            slot_h=self.slot_h,
            switch_wh=self.switch_wh,
            min_dwell_h=min_dwell_h,
            max_load=period.max_load,
            max_coverage_loss=period.max_coverage_loss,
            assumptions=tuple(period.assumptions),
            stop_reason=stop or (Stop.BUDGET if has_rule else Stop.TIME_LIMIT),
            **self._factors,
        )


def _active(verdicts: Sequence[Verdict]) -> Mask:
    return np.array([each.awake for each in verdicts])


def _deadline(limit_s: float | None, progress: Callable[[Progress], object] | None) -> Deadline:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r:.40}")
    if limit_s is not None:
        limit_s = scalar("time_limit_s", limit_s, "non-negative", infinite=True)
    return Deadline(limit_s, progress)


def _scheduler(period: Period, workers: int | None) -> "Scheduler":
    from cranopt.operation.shutdown.scheduling import Scheduler  # which loads numba

    if workers is None:
        workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    return Scheduler(period, whole("workers", workers, 1))


def _checked_schedule(value: ArrayLike, shape: tuple[int, ...]) -> Mask:
    active = numeric("active", value, "biuf")
    slots, cells = shape
    if active.ndim != 2 or active.shape[1] != cells:
        raise InputError(
            f"active has shape {active.shape}, so it is a schedule for other cells; it must be "
            f"(slots, {cells} cells)"
        )
    if not len(active) or slots % len(active):
        raise InputError(f"active has {len(active)} slots, which do not fill the {slots} of load")
    require("active", active, (active == 0) | (active == 1), "it must be 1 awake and 0 asleep")
    return np.tile(active.astype(bool), (slots // len(active), 1))
