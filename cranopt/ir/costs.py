"""Costs: curves of quantities, in watts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, scalar
from cranopt._base.errors import InputError
from cranopt.ir.quantities import POWERS, SWITCHES, Cap, Field, Quantity, shown
from cranopt.model.power.curve_set import CurveSet, Group
from cranopt.model.power.curves import Curve, FunctionCurve, Linear, Load, as_curve
from cranopt.model.power.profile import sample, sample_counts

_MOST_COUNTED = 20_000  # a count that can be larger is sampled like any other load
Part = tuple[Curve, Quantity]


@dataclass(frozen=True, eq=False, repr=False)
class Cost:
    """Watts as curves of quantities, from `cost`. Costs add."""

    parts: tuple[Part, ...]
    maxima: tuple[tuple[Part, ...], ...] = ()  # of each, only the most expensive part counts

    takes_quantities = True

    def __add__(self, other: "Cost | Quantity | float") -> "Cost":
        added = as_cost(other, "what is added to a cost")
        return Cost(self.parts + added.parts, self.maxima + added.maxima)

    __radd__ = __add__

    def __repr__(self) -> str:
        texts = [f"cost({curve!r}, {quantity})" for curve, quantity in self.parts]
        texts += [f"maximum({', '.join(repr(Cost((p,))) for p in each)})" for each in self.maxima]
        return " + ".join(texts)

    @property
    def quantities(self) -> list[Quantity]:
        return [quantity for parts in (self.parts, *self.maxima) for _, quantity in parts]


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


def maximum(*costs: Cost | Quantity | float) -> Cost:
    """The most expensive of several costs, such as the units that either of two loads calls for.

    Each is one curve of one sum of `active` and `clusters`, such a sum in watts, or plain watts.
    """
    each = [as_cost(value, "an argument of maximum") for value in costs]
    for one in each:
        sound = len(one.parts) == 1 and not one.maxima and one.parts[0][1].size == 1
        if not sound or one.parts[0][1].field_names - SWITCHES:
            raise InputError(
                f"maximum takes curves of single sums of active and clusters, not {one!r:.80}"
            )
    if len(each) < 2:
        raise InputError("maximum takes two costs or more")
    return Cost((), (tuple(one.parts[0] for one in each),))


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
    dearest: bool = False  # whether only the most expensive element counts, and not their sum

    def watts(self, values: Floats, *, beyond: bool = False) -> float:
        """For these values of the quantity."""
        if self.curves.is_linear and not self.dearest:
            return self.curves.constant_w + float(self.curves.slope.dot(values))
        each = self.curves.watts(values, beyond=beyond)
        return float(each.max() if self.dearest else each.sum())

    def __str__(self) -> str:
        if self.dearest:
            return f"max({self.quantity})"
        curves, quantity, parts = self.curves, self.quantity.bracketed, []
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
    terms = [
        [_term(f"cost {name!r}", *part, tops, caps) for part in parts]
        for parts in (cost.parts, *cost.maxima)
    ]
    return (*terms[0], *map(_dearest, terms[1:]))


def _dearest(terms: list[Term]) -> Term:
    places = np.eye(len(terms))
    rows = reduce(
        add, (term.quantity.sum() * place for term, place in zip(terms, places, strict=True))
    )
    stacked = Quantity(rows.shape, rows.matrices, ", ".join(map(str, terms)))
    return Term(stacked, CurveSet.joined([term.curves for term in terms]), dearest=True)


def _term(
    label: str, curve: Curve, quantity: Quantity, tops: Callable[[Field], Floats], caps: list[Cap]
) -> Term:
    weights, offsets = quantity.weights(), quantity.constant
    if any((matrix.data < 0).any() for matrix in weights.values()):
        raise InputError(f"{label} has a negative weight in {quantity}; a cost may only rise")
    bare = quantity.without_constant()
    reach = bare.value({field: tops(field) for field in weights})
    capped = np.minimum.reduce([reach + np.inf, *(_limit_on(bare, cap) for cap in caps)])
    is_count = quantity.field_names <= SWITCHES and not any(
        (numbers % 1).any() for numbers in (offsets, *(matrix.data for matrix in weights.values()))
    )
    is_power, groups = bool(quantity.field_names & POWERS), []
    for offset in np.unique(offsets).tolist():
        rows = np.flatnonzero(offsets == offset)
        top = max(float(np.minimum(reach, capped)[rows].max()), 0.0)
        shifted = _shifted(curve, offset, is_count)
        if top == 0 or (is_count and top <= _MOST_COUNTED):
            profile = sample_counts(shifted, top := int(top), label, str(quantity))
        else:
            profile = sample(shifted, top, 12 if is_power else 5, label, f"of {quantity}")
        # A backhaul rate may outgrow its usual range, and is then priced as it is.
        usual = "backhaul_mbps" in quantity.field_names
        ceiling = max(float(capped[rows].max()), 0.0) if usual else top
        groups.append(Group(shifted, profile, rows, ceiling))
    return Term(bare, CurveSet.of(groups, quantity.size))


def _limit_on(quantity: Quantity, cap: Cap) -> Floats:
    """The cap's limits if it is on this very quantity, and otherwise none."""
    ours, theirs = quantity.weights(), cap.quantity.weights()
    alike = cap.quantity.size == quantity.size and ours.keys() == theirs.keys()
    if alike and not any((ours[field] != theirs[field]).nnz for field in ours):
        return cap.limit
    return np.full(quantity.size, np.inf)


def _shifted(curve: Curve, offset: float, is_count: bool) -> Curve:
    """The curve from `offset` on. Users index lists with counts, so those go in as `int`."""
    if (line := curve.as_line()) is not None and offset > 0:
        return Linear(line.slope, line.idle + line.jump + line.slope * offset)
    plain = curve.function if isinstance(curve, FunctionCurve) else None
    if not offset and not (plain and is_count):
        return curve

    def moved(load: Any) -> Any:
        if plain and is_count and np.ndim(load) == 0:
            return plain(round(float(load) + offset))
        return (plain or curve)(load + offset)

    moved.__name__ = repr(curve)
    return FunctionCurve(moved)
