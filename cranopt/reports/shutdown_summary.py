"""What a manager reads of a carrier shutdown, as plain data and as text."""

from typing import Any

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import counted
from cranopt._base.stop import Stop
from cranopt.operation.shutdown import Shutdown

_YEAR_H = 365 * 24
_UNCONFIRMED = "no live network has confirmed this model, so try the orders on a few sites first"
_FIELDS = (
    *("energy_kwh", "always_on_kwh", "rule_kwh", "overloaded_share", "switches", "slot_names"),
    *("slot_h", "max_load", "max_coverage_loss", "min_dwell_h", "switch_wh", "stop_reason"),
)


def summary(plan: Shutdown, held_out: Shutdown | None = None) -> dict[str, Any]:
    """For JSON. `held_out` is the replay of the last day, under a plan that was made without it."""
    record = {name: getattr(plan, name) for name in _FIELDS}
    for name, factor in (("cost", plan.price_per_kwh), ("co2_kg", plan.co2_kg_per_kwh)):
        totals = [None] * 3 if factor is None else _totals(plan, factor)
        record |= dict(zip((name, f"always_on_{name}", f"rule_{name}"), totals, strict=True))
    return record | {
        "holds": plan.holds.tolist(),
        "highest_load": float(plan.load.max()),
        "most_coverage_lost": float(plan.coverage_lost.max()),
        "busiest_receivers": [each._asdict() for each in plan.busiest_receivers()],
        "assumptions": [*plan.assumptions, _UNCONFIRMED],
        "held_out": None if held_out is None else summary(held_out),
    }


def as_text(plan: Shutdown, held_out: Shutdown | None, title: str) -> str:
    """The same for a terminal or a letter."""
    slots, cells = plan.active.shape
    asleep = (~plan.active).sum(1)
    may_sleep = np.count_nonzero(~plan.pinned.all(0))
    rows = _accounts(plan, "energy", np.ones(slots), " kWh")
    if plan.price_per_kwh is not None:
        rows += _accounts(plan, "cost", plan.price_per_kwh, "")
    if plan.co2_kg_per_kwh is not None:
        rows += _accounts(plan, "CO2", plan.co2_kg_per_kwh, " kg")
    rows += [
        ("asleep", f"{asleep.min():,} to {asleep.max():,} cells, of {may_sleep:,} that may sleep"),
        ("switches", f"{plan.switches:,}"),
        ("overloaded", _overloads(plan)),
        ("coverage lost", f"at most {plan.coverage_lost.max():.1%} of a cell's area"),
    ]
    if not may_sleep:
        rows.append(("note", "no sector has two carriers at the same place and azimuth"))
    if unpinned := np.count_nonzero((plan.pinned & ~plan.active).any(0)):
        rows.append(("note", f"asleep while pinned: {unpinned:,} of the cells"))
    if plan.stop_reason != Stop.BUDGET:
        rows.append(("stopped", f"{plan.stop_reason}; every slot is verified all the same"))
    for number, each in enumerate(plan.busiest_receivers(3)):
        loads = f"from {each.load_before:.0%} to {each.load_after:.0%} at {each.slot}"
        rows.append(("busiest receivers" * (not number), f"{each.cell!r:.40} {loads}"))
    if held_out is not None:
        saving = f"the schedule saves {_share(held_out.energy_kwh, held_out.always_on_kwh)}"
        if held_out.rule_kwh is not None:
            saving += f", and the rule {_share(held_out.rule_kwh, held_out.always_on_kwh)}"
        rows.append((f"unseen {held_out.slot_names[0].split()[0]}", saving))
        rows.append(("  overloaded", _overloads(held_out)))
    for number, assumption in enumerate([*plan.assumptions, _UNCONFIRMED]):
        rows.append(("assumes" * (not number), assumption))
    held = f"the limits hold in {plan.holds.sum():,} of {counted(slots, 'slot')}"
    heading = f"{title} for {counted(cells, 'cell')}: {held}"
    return "\n".join([heading, *(f"{label:<18} {value}" for label, value in rows)])


def _totals(plan: Shutdown, factor: Floats) -> list[Any]:
    """Under the schedule, always on, and under the rule if that is known."""
    by_slot = plan.slot_kwh, plan.always_on_slot_kwh, plan.rule_slot_kwh
    return [None if kwh is None else float(kwh @ factor) for kwh in by_slot]


def _accounts(plan: Shutdown, label: str, factor: Floats, unit: str) -> list[tuple[str, str]]:
    own, *others = _totals(plan, factor)
    periods = _YEAR_H / (len(factor) * plan.slot_h)
    rows = [(label, f"{own:10,.1f}{unit}")]
    for name, other in zip(("always on", "threshold rule"), others, strict=True):
        if other is not None:
            yearly = f"{(other - own) * periods:,.0f}{unit} a year"
            saving = f"the schedule saves {_share(own, other)} of that, or {yearly}"
            rows.append((f"  {name}", f"{other:10,.1f}{unit}; {saving}"))
    return rows


def _share(own: float, other: float) -> str:
    return f"{(other - own) / (abs(other) or 1):z.1%}"


def _overloads(plan: Shutdown) -> str:
    if not (over := plan.load > plan.limit).any():
        return "none"
    excess = np.median((plan.load - plan.limit)[over])
    return (
        f"{plan.overloaded_share:.2%} of the cells' slots, by a median of {excess:.3f}; "
        f"{np.count_nonzero(plan.load > 1):,} past full load"
    )
