"""The result of planning a day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError, counted
from cranopt.model.traffic import DAY_H, Traffic
from cranopt.operation.patterns.result import Pattern, fine_print
from cranopt.solver.plan import Plan, Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Day:
    """A plan or a sleep pattern for each slot of a day or a week, which repeats.

    Unless it is `found`, asking for a figure raises `InputError`.

    Attributes:
        status: `feasible`; `infeasible` if some slot is proven so; otherwise `failed`.
        message: the cause when there is no schedule, and otherwise any caveat.
        traffic: the slots.
        plans: for a network, one for each slot. Without a schedule, each slot's own best.
        patterns, users: for an area, each slot's pattern, and the mean number of users that it was
            made and tested for. That is the slot's own number, rounded up to one of a few.
        switch_wh, min_dwell_h: the rules that it was planned under.
        minimized: "energy", "price" or "co2".
        peak_plan: the best plan or pattern for the busiest slot by itself.
        wake_w: (stations,) about what each costs by being awake.
    """

    status: Status
    message: str = ""
    traffic: Traffic
    plans: tuple[Plan, ...] = ()
    patterns: tuple[Pattern, ...] = ()
    users: Floats | None = None
    switch_wh: float
    min_dwell_h: float
    minimized: str = "energy"
    peak_plan: Plan | Pattern
    wake_w: Floats | None = None

    @property
    def slots(self) -> Sequence[Plan | Pattern]:
        """The plans or the patterns, whichever it has."""
        return self.plans or self.patterns

    @property
    def station_names(self) -> tuple[str, ...] | None:
        peak = self.peak_plan
        return peak.station_names if isinstance(peak, Pattern) else peak.network.station_names

    @property
    def assumptions(self) -> tuple[str, ...]:
        """For an area, what its patterns take for granted about the users and the coverage."""
        return self.patterns[0].assumptions if self.patterns else ()

    @property
    def found(self) -> bool:
        """Whether this holds a schedule."""
        return self.status == Status.FEASIBLE

    @property
    def unserved_slots(self) -> tuple[int, ...]:
        """Those that have no plan."""
        return tuple(slot for slot, plan in enumerate(self.slots) if not plan.found)

    @property
    def active(self) -> Mask:
        """(slots, stations) mask of the awake."""
        return self._each("active") > 0

    @property
    def total_power_w(self) -> Floats:
        """(slots,) each plan's total, or each pattern's mean."""
        return self._each("mean_power_w" if self.patterns else "total_power_w")

    @property
    def all_awake_power_w(self) -> Floats:
        """(slots,) the same with every station awake. A plan then keeps its beams."""
        return self._each("all_awake_power_w")

    @property
    def slot_switches(self) -> Ints:
        """(slots,) how many stations wake or fall asleep at the start of each."""
        return np.asarray((self.active != np.roll(self.active, 1, axis=0)).sum(1))

    @property
    def switches(self) -> int:
        """How often a station wakes or falls asleep, counting each."""
        return int(self.slot_switches.sum())

    @property
    def slot_kwh(self) -> Floats:
        """(slots,) the energy of each, with `switch_wh` for each switch at its start."""
        drawn_wh = self.total_power_w * self.traffic.duration_h
        return np.asarray((drawn_wh + self.switch_wh * self.slot_switches) / 1e3)

    @property
    def energy_kwh(self) -> float:
        """Of all slots and switches."""
        return float(self.slot_kwh.sum())

    @property
    def cost(self) -> float | None:
        """In the currency of the traffic's prices; None without those."""
        return _weighted(self.slot_kwh, self.traffic.price_per_kwh)

    @property
    def co2_kg(self) -> float | None:
        """None unless the traffic has CO2 factors."""
        return _weighted(self.slot_kwh, self.traffic.co2_kg_per_kwh)

    @property
    def periods_a_year(self) -> float:
        """Times a figure for the day or week, it gives that for a year of 365 days."""
        return 365 * DAY_H / self.traffic.period_h

    @property
    def never_awake_saving_kwh(self) -> float:
        """What the stations that never wake save against `always_on_kwh`. It takes no schedule."""
        wake_w = np.ones(self.active.shape[1]) if self.wake_w is None else self.wake_w + 1e-9
        share = (~self.active.any(0) @ wake_w) / np.maximum(~self.active @ wake_w, 1e-9)
        saved_w = share * (self.all_awake_power_w - self.total_power_w)
        return float(saved_w @ self.traffic.duration_h) / 1e3

    @property
    def following_saving_kwh(self) -> float:
        """The rest of that saving: of the stations that follow the traffic, less their switches."""
        return round(self.always_on_kwh - self.energy_kwh - self.never_awake_saving_kwh, 10) + 0.0

    @property
    def always_on_kwh(self) -> float:
        """If no station ever slept."""
        return float(self._always_on_slot_kwh.sum())

    @property
    def always_on_cost(self) -> float | None:
        """`cost`, if no station ever slept."""
        return _weighted(self._always_on_slot_kwh, self.traffic.price_per_kwh)

    @property
    def always_on_co2_kg(self) -> float | None:
        """`co2_kg`, if no station ever slept."""
        return _weighted(self._always_on_slot_kwh, self.traffic.co2_kg_per_kwh)

    @property
    def peak_plan_kwh(self) -> float:
        """If `peak_plan` were kept all day."""
        self._require_schedule()
        peak = self.peak_plan
        peak_w = peak.mean_power_w if isinstance(peak, Pattern) else peak.total_power_w
        return (peak_w or 0.0) * self.traffic.period_h / 1e3

    @property
    def saving_kwh(self) -> float:
        """Against `peak_plan_kwh`."""
        return self.peak_plan_kwh - self.energy_kwh

    @property
    def _always_on_slot_kwh(self) -> Floats:
        return self.all_awake_power_w * self.traffic.duration_h / 1e3

    def _each(self, field: str) -> Floats:
        self._require_schedule()
        return np.array([getattr(plan, field) for plan in self.slots], float)

    def _require_schedule(self) -> None:
        if not self.found:
            raise InputError(f"the day is {self.status}, and has no figures: {self.message}")

    def __repr__(self) -> str:
        if not self.found:
            return f"Day({self.status}: {self.message})"
        awake = self.active.sum(1)
        switches = f"{self.switches} switch{'es' * (self.switches != 1)}"
        below = ""
        if self.patterns:
            worst = max(self.patterns, key=lambda pattern: pattern.all_awake_outage)
            below = fine_print(worst, self.message)
        return (
            f"Day({counted(len(self.slots), 'slot')}, {self.energy_kwh:.2f} kWh, {awake.min()} to "
            f"{awake.max()} of {self.active.shape[1]} stations awake, {switches}){below}"
        )


def _weighted(slot_kwh: Floats, per_kwh: Floats | None) -> float | None:
    return None if per_kwh is None else float(slot_kwh @ per_kwh)
