"""Costs: curves of quantities, in watts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cranopt._arrays import Floats, scalar
from cranopt.errors import InputError
from cranopt.ir.quantities import POWERS, Cap, Field, Quantity, shown
from cranopt.power.curve_set import CurveSet, Group
from cranopt.power.curves import Curve, Linear, Load, _Function, as_curve
from cranopt.power.profile import sample, sample_counts

_MOST_COUNTED = 20_000  # a count that can be larger is sampled like any other load


@dataclass(frozen=True, eq=False, repr=False)
class Cost:
    """Watts as curves of quantities, from `cost`. Costs add."""

    parts: tuple[tuple[Curve, Quantity], ...]

    def __add__(self, other: "Cost | Quantity | float") -> "Cost":
        return Cost(self.parts + as_cost(other, "what is added to a cost").parts)

    __radd__ = __add__

    def __repr__(self) -> str:
        return " + ".join(f"cost({curve!r}, {quantity})" for curve, quantity in self.parts)


def cost(curve: Load, quantity: Quantity) -> Cost:
    """The watts that `curve` gives for each element of `quantity`, added up.

    Args:
        curve: a plain function or a `cranopt.power.Curve`. It must be finite, not negative and not
            decreasing. A function of a count is given an `int`.
        quantity: of power alone, or of switches and rates, with no negative weight.
    """
    if not isinstance(quantity, Quantity):
        raise InputError(
            f"cost takes a curve and then a quantity, such as problem.active.sum(), not "
            f"{quantity!r:.40}"
        )
    return Cost(((as_curve(curve, "a cost's curve"), quantity),))


def as_cost(value: object, name: str) -> Cost:
    """A cost from itself, from a quantity in watts, or from constant watts."""
    if isinstance(value, Cost):
        return value
    if isinstance(value, Cap) or callable(value):
        raise InputError(f"{name} must be cranopt.ir.cost(curve, quantity), not {value!r:.60}")
    if not isinstance(value, Quantity):
        watts = np.array([scalar(name, value, "non-negative")])
        value = Quantity((), {}, shown(watts), watts)
    return cost(Linear(1.0), value)


class Term(NamedTuple):
    """A cost's summand in one problem: a checked curve for each element of the quantity."""

    quantity: Quantity  # with no constant, which is part of the curves
    curves: CurveSet

    def __str__(self) -> str:
        curves, quantity, parts = self.curves, self.quantity._tight, []
        if curves.idle_w.any():
            parts.append(f"{curves.idle_w.sum():.6g}")
        if curves.jump_w.any():
            parts.append(f"Σ {shown(curves.jump_w)} · 1{{{self.quantity} > 0}}")
        if curves.slope.any():
            parts.append(f"Σ {shown(curves.slope)} · {quantity}")
        names = sorted({repr(group.curve) for group in curves.bent})
        if names:
            parts.append(f"Σ f({self.quantity}), f: {', '.join(names)}")
        return " + ".join(parts) or "0"


def sampled(
    name: str, cost: Cost, tops: Callable[[Field], Floats], caps: Iterable[Cap]
) -> tuple[Term, ...]:
    """Check and sample each curve, up to the most that the fields' `tops` and the caps allow."""
    caps = list(caps)
    return tuple(_term(f"cost {name!r}", *part, tops, caps) for part in cost.parts)


def _term(
    label: str, curve: Curve, quantity: Quantity, tops: Callable[[Field], Floats], caps: list[Cap]
) -> Term:
    weights, offsets = quantity._weights(), quantity._constant
    if any((matrix.data < 0).any() for matrix in weights.values()):
        raise InputError(f"{label} has a negative weight in {quantity}; a cost may only rise")
    bare = Quantity(quantity.shape, quantity._parts, quantity._text)
    reach = bare._value({field: tops(field) for field in weights})
    capped = np.minimum.reduce([reach + np.inf, *(_limit_on(bare, cap) for cap in caps)])
    is_count = quantity._names <= {"active", "clusters"} and not any(
        (numbers % 1).any() for numbers in (offsets, *(matrix.data for matrix in weights.values()))
    )
    is_power, groups = bool(quantity._names & POWERS), []
    for offset in np.unique(offsets).tolist():
        rows = np.flatnonzero(offsets == offset)
        top = max(float(np.minimum(reach, capped)[rows].max()), 0.0)
        shifted = _shifted(curve, offset, is_count)
        if top == 0 or (is_count and top <= _MOST_COUNTED):
            profile = sample_counts(shifted, top := int(top), label, str(quantity))
        else:
            profile = sample(shifted, top, 12 if is_power else 5, label, f"of {quantity}")
        # A backhaul rate may outgrow its usual range, and is then priced as it is.
        usual = "backhaul_mbps" in quantity._names
        ceiling = max(float(capped[rows].max()), 0.0) if usual else top
        groups.append(Group(shifted, profile, rows, ceiling))
    return Term(bare, CurveSet.of(groups, quantity.size))


def _limit_on(quantity: Quantity, cap: Cap) -> Floats:
    """The cap's limits if it is on this very quantity, and otherwise none."""
    ours, theirs = quantity._weights(), cap.quantity._weights()
    alike = cap.quantity.size == quantity.size and ours.keys() == theirs.keys()
    if alike and not any((ours[field] != theirs[field]).nnz for field in ours):
        return cap.limit
    return np.full(quantity.size, np.inf)


def _shifted(curve: Curve, offset: float, is_count: bool) -> Curve:
    """The curve from `offset` on. Users index lists with counts, so those go in as `int`."""
    if (line := curve._affine()) is not None and offset > 0:
        return Linear(line.slope, line.idle + line.jump + line.slope * offset)
    plain = curve.function if isinstance(curve, _Function) else None
    if not offset and not (plain and is_count):
        return curve

    def moved(load: Any) -> Any:
        if plain and is_count and np.ndim(load) == 0:
            return plain(round(float(load) + offset))
        return (plain or curve)(load + offset)

    moved.__name__ = repr(curve)
    return _Function(moved)
