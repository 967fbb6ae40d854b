"""A schedule of sleeping cells with its verified figures, and its file."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, require
from cranopt._base.errors import InputError, counted
from cranopt._base.stop import Stop
from cranopt.files.limits import PathLike
from cranopt.files.saved.fields import arguments_of, values_of
from cranopt.files.saved.records import open_record, write_record
from cranopt.model.traffic import DAY_H, WEEK_H, time_label
from cranopt.operation.shutdown import dwell
from cranopt.operation.shutdown.period import SLACK

_BY_CELL_AND_SLOT = (
    *("active", "load", "counted_load", "limit", "pinned", "coverage_lost"),
    *("power_w", "always_on_w", "missing"),
)
_BY_SLOT = "holds", "slot_kwh", "rule_slot_kwh", "price_per_kwh", "co2_kg_per_kwh"


class Receiver(NamedTuple):
    """A cell that takes traffic, with its loads in the slot in which it is busiest afterwards.

    They are NaN if it has no counter there.
    """

    cell: str
    slot: str
    load_before: float
    load_after: float


class Order(NamedTuple):
    """One sleep of one cell. `on` is None if it sleeps throughout, or to the end of a replay."""

    cell: str
    off: str
    on: str | None
    hours: float
    kwh: float
    receivers: tuple[Receiver, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shutdown:
    """What `shutdown` and `replay` return. Arrays are (slots, cells) unless it is said otherwise.

    Attributes:
        active: whether each cell is awake.
        load, counted_load, limit: its load under the schedule and before, and the most allowed.
        holds: (slots,) whether the loads and the coverage keep their limits, and all pinned cells
            are awake.
        pinned: the cells that must be awake.
        coverage_lost: the share of each cell's area that no awake cell covers.
        receivers: (slots, cells, 4) those that take most of a sleeping cell's traffic, then -1.
        power_w, always_on_w: what each draws under the schedule, and without it.
        radio_w: (cells, 3) what each draws asleep, idle and at full load.
        slot_kwh: (slots,) with the switches at each one's start.
        rule_slot_kwh: (slots,) the same under the threshold rule; None if time ran out. The rule
            has the best threshold that keeps the limits in each slot, and no dwell time.
        names, carrier_hz, bandwidth_hz, positions_m, azimuth_deg: the cells'.
        slot_names: (slots,) when each starts.
        assumptions: what the figures rest on, in sentences.
        stop_reason: "budget" if the work was finished, or else "time-limit" or "interrupted".
        missing: where there was no counter, so that the loads are assumed; see `has_counter`.
        repeats: whether a sleep may run from the last slot into the first, as in a plan.
    """

    active: Mask
    load: Floats
    holds: Mask
    counted_load: Floats
    limit: Floats
    pinned: Mask
    coverage_lost: Floats
    receivers: Ints
    power_w: Floats
    always_on_w: Floats
    radio_w: Floats
    slot_kwh: Floats
    names: tuple[str, ...]
    carrier_hz: Floats
    bandwidth_hz: Floats
    azimuth_deg: Floats
    slot_names: tuple[str, ...]
    slot_h: float
    switch_wh: float
    min_dwell_h: float
    max_load: float
    max_coverage_loss: float
    assumptions: tuple[str, ...]
    stop_reason: Stop
    rule_slot_kwh: Floats | None = None
    positions_m: Floats | None = None
    price_per_kwh: Floats | None = None
    co2_kg_per_kwh: Floats | None = None
    missing: Mask | None = None
    repeats: bool = True

    @property
    def has_counter(self) -> Mask:
        """Where the loads rest on the cell's own counter."""
        return np.ones_like(self.active) if self.missing is None else ~self.missing

    @property
    def energy_kwh(self) -> float:
        """Over the period, with the switches."""
        return float(self.slot_kwh.sum())

    @property
    def always_on_slot_kwh(self) -> Floats:
        """(slots,) with every cell awake."""
        return np.asarray(self.always_on_w.sum(1) * self.slot_h / 1000)

    @property
    def always_on_kwh(self) -> float:
        """Over the period, with every cell awake."""
        return float(self.always_on_slot_kwh.sum())

    @property
    def rule_kwh(self) -> float | None:
        """Over the period, under the threshold rule."""
        return None if self.rule_slot_kwh is None else float(self.rule_slot_kwh.sum())

    @property
    def overloaded_share(self) -> float:
        """Of all cells in all slots, those whose load is past their limit."""
        return float((self.load > self.limit).mean())

    @property
    def switches(self) -> int:
        """How often a cell wakes or falls asleep in the period."""
        return int(dwell.switches(self.active).sum())

    def orders(self) -> list[Order]:
        """Each sleep of each cell. Their kWh add up to the saving against always on.

        What the awake cells draw more is charged to the sleeping ones, by their used blocks.
        """
        saved_w = self.always_on_w - self.power_w
        used_hz = (self.counted_load * self.bandwidth_hz + 1e-9) * ~self.active
        share = used_hz / np.maximum(used_hz.sum(1, keepdims=True), 1e-300)
        saved_w = saved_w + share * (saved_w * self.active).sum(1, keepdims=True)
        slots = len(self.active)
        switches = dwell.switches(self.active)
        starts = switches & ~self.active
        starts[0] |= ~self.active.any(0) if self.repeats else ~self.active[0]
        orders = []
        for cell, first in np.argwhere(starts.T):
            length = int(np.roll(self.active[:, cell], -first).argmax()) or slots
            room = slots if self.repeats else slots - int(first)
            wakes = length < room
            length = min(length, room)
            span = (first + np.arange(length)) % slots
            switched = switches[[first, (first + length) % slots], cell].sum()
            saved_wh = saved_w[span, cell].sum() * self.slot_h - switched * self.switch_wh
            order = Order(
                cell=self.names[cell],
                off=self.slot_names[first],
                on=self.slot_names[(first + length) % slots] if wakes else None,
                hours=length * self.slot_h,
                kwh=float(saved_wh / 1000),
                receivers=self._receivers(span, cell),
            )
            orders.append(order)
        return orders

    def _receivers(self, span: Ints, cell: int) -> tuple[Receiver, ...]:
        """The few that take most, in that order."""
        listed = self.receivers[span, cell]
        ranks = np.broadcast_to(1 / np.arange(1, listed.shape[1] + 1), listed.shape)
        others, which = np.unique(listed[listed >= 0], return_inverse=True)
        found = []
        for other in others[np.argsort(-np.bincount(which, ranks[listed >= 0]))[: listed.shape[1]]]:
            taking = span[(listed == other).any(1)]
            found.append(self._receiver(taking[self.load[taking, other].argmax()], other))
        return tuple(found)

    def busiest_receivers(self, count: int = 5) -> list[Receiver]:
        """The cells that are busiest afterwards, of those whose load rises by more than 0.02."""
        rise = self.load - self.counted_load
        # Many end at their limit, and of those the ones that took most come first.
        rank = (self.load.round(2) + rise / 1000) * (rise > SLACK) * self.has_counter
        cells = np.argsort(-rank.max(0), kind="stable")[:count]
        return [self._receiver(rank[:, at].argmax(), at) for at in cells if rank[:, at].any()]

    def _receiver(self, slot: np.integer, cell: np.integer) -> Receiver:
        loads = float(self.counted_load[slot, cell]), float(self.load[slot, cell])
        if not self.has_counter[slot, cell]:
            loads = np.nan, np.nan
        return Receiver(self.names[cell], self.slot_names[slot], *loads)

    def __repr__(self) -> str:
        slots, cells = self.active.shape
        saving = 1 - self.energy_kwh / (self.always_on_kwh or 1)
        return (
            f"Shutdown({counted(cells, 'cell')}, holds in {self.holds.sum()} of "
            f"{counted(slots, 'slot')}, {self.energy_kwh:,.1f} kWh, {saving:.1%} below always on)"
        )


def slot_names(slots: int, slot_h: float) -> tuple[str, ...]:
    """Times from midnight. A week starts on Monday, and other long periods count their days."""
    starts_h = slot_h * np.arange(slots)
    if np.isclose(slots * slot_h, WEEK_H):
        return tuple(time_label(hour, WEEK_H) for hour in starts_h)
    if starts_h[-1] < DAY_H:
        return tuple(time_label(hour, DAY_H) for hour in starts_h)
    return tuple(f"day {hour // 24 + 1:.0f} {time_label(hour % 24, DAY_H)}" for hour in starts_h)


def save_shutdown(plan: Shutdown, path: PathLike) -> None:
    """Save what `shutdown` or `replay` returned, as .npz or .mat."""
    if not isinstance(plan, Shutdown):
        raise InputError(f"save_shutdown takes a Shutdown first, not {type(plan).__name__}")
    write_record(path, "shutdown", values_of(plan))


def load_shutdown(path: PathLike) -> Shutdown:
    """Load what `save_shutdown` wrote. The figures are as saved; `replay` finds them again."""
    with open_record(path, "shutdown", "cranopt shutdown -o or save_shutdown") as variables:
        for name in ("slot_names", "names", "receivers"):
            if name not in variables or not variables[name].size:
                raise InputError(f"the shutdown has no {name}; save it again")
        slots = variables["slot_names"].size
        cells = variables["names"].size
        shapes: dict[str, Any] = {
            **dict.fromkeys(_BY_CELL_AND_SLOT, (slots, cells)),
            **dict.fromkeys(_BY_SLOT, (slots,)),
            **dict.fromkeys(("carrier_hz", "bandwidth_hz", "azimuth_deg"), (cells,)),
            "radio_w": (cells, 3),
            "positions_m": (cells, 2),
            "receivers": (slots, cells, variables["receivers"].size // (slots * cells)),
        }
        plan = Shutdown(**arguments_of(Shutdown, variables, "", shapes))
        known = (plan.receivers >= -1) & (plan.receivers < cells)
        require("receivers", plan.receivers, known, "it must be a cell's number, or -1")
        if not 0 < plan.slot_h < np.inf:
            raise InputError(f"slot_h is {plan.slot_h}; it must be a positive number")
        return plan
