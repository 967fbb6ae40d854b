"""The result of planning a day."""

from dataclasses import dataclass

import numpy as np

from cranopt._arrays import Floats, Mask
from cranopt.errors import InputError, counted
from cranopt.model.traffic import Traffic
from cranopt.plan import Plan, Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Day:
    """A verified plan for each slot. The day is cyclic: its last slot is followed by its first.

    Unless it is `found`, asking for a figure raises `InputError`.

    Attributes:
        status: `feasible`; `infeasible` if some slot is proven so; otherwise `failed`.
        message: the cause when there is no schedule, and otherwise any caveat.
        traffic: the slots.
        plans: one for each. Without a schedule, each slot's own best, found or not.
        switch_wh, min_dwell_h: the rules that it was planned under.
        peak_plan: the best plan for the busiest slot by itself.
    """

    status: Status
    message: str = ""
    traffic: Traffic
    plans: tuple[Plan, ...]
    switch_wh: float
    min_dwell_h: float
    peak_plan: Plan

    @property
    def found(self) -> bool:
        """Whether this holds a schedule."""
        return self.status == Status.FEASIBLE

    @property
    def unserved_slots(self) -> tuple[int, ...]:
        """Those that have no plan."""
        return tuple(slot for slot, plan in enumerate(self.plans) if not plan.found)

    @property
    def active(self) -> Mask:
        """(slots, stations) mask of the awake."""
        return self._each("active") > 0

    @property
    def total_power_w(self) -> Floats:
        """(slots,) each plan's total."""
        return self._each("total_power_w")

    @property
    def switches(self) -> int:
        """How often a station wakes or falls asleep, counting each."""
        return int((self.active != np.roll(self.active, 1, axis=0)).sum())

    @property
    def energy_kwh(self) -> float:
        """The slots' energy, and `switch_wh` for each switch."""
        return (
            float(self.total_power_w @ self.traffic.duration_h + self.switch_wh * self.switches)
            / 1e3
        )

    @property
    def always_on_kwh(self) -> float:
        """With the same beams, if the sleeping stations idled awake instead."""
        return float(self._each("all_awake_power_w") @ self.traffic.duration_h) / 1e3

    @property
    def peak_plan_kwh(self) -> float:
        """If `peak_plan` were kept all day."""
        self._require_schedule()
        return (self.peak_plan.total_power_w or 0.0) * self.traffic.period_h / 1e3

    @property
    def saving_kwh(self) -> float:
        """Against `peak_plan_kwh`."""
        return self.peak_plan_kwh - self.energy_kwh

    def _each(self, field: str) -> Floats:
        self._require_schedule()
        return np.array([getattr(plan, field) for plan in self.plans], float)

    def _require_schedule(self) -> None:
        if not self.found:
            raise InputError(f"the day is {self.status}, and has no figures: {self.message}")

    def __repr__(self) -> str:
        if not self.found:
            return f"Day({self.status}: {self.message})"
        awake, switches = self.active.sum(1), f"{self.switches} switch{'es' * (self.switches != 1)}"
        return (
            f"Day({counted(len(self.plans), 'slot')}, {self.energy_kwh:.2f} kWh, {awake.min()} to "
            f"{awake.max()} of {self.active.shape[1]} stations awake, {switches})"
        )
