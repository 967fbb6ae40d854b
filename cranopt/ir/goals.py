"""What `Problem.maximize` takes: a concave function of rates and powers, and the total."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cranopt._base.arrays import Floats, scalar
from cranopt._base.errors import InputError
from cranopt.ir.quantities import SWITCHES, Field, Quantity

FIELDS = frozenset({"rates_mbps", "total_power_w"})
TOTAL = Field("total_power_w", ())
_PROBES = np.geomspace(1e-3, 1e4, 57)  # Mbit/s, at which a utility is checked


class Concave(NamedTuple):
    """`weight` times the sum of a function of each element, or with no function, their least."""

    weight: float
    quantity: Quantity
    function: Callable[[float], float] | None

    def matrix(self, users: int) -> Floats:
        """(elements, users) weights on the rates."""
        return weights_on(self.quantity, "rates_mbps", users)

    def value(self, fields: Mapping[Field, Floats]) -> float:
        elements = self.quantity.value(fields)
        return self.weight * float(
            elements.min() if self.function is None else self.each(elements).sum()
        )

    def each(self, elements: Floats) -> Floats:
        """The function's values, which are −inf at a zero that it does not take."""
        assert self.function is not None
        return np.array([_called(self.function, element) for element in elements.tolist()])


@dataclass(frozen=True, eq=False, repr=False)
class Goal:
    """From `ir.utility`, from `.min()` or from dividing by `total_power_w`. Goals add and scale."""

    linear: Quantity
    terms: tuple[Concave, ...] = ()
    per_watt: bool = False
    text: str = ""

    __array_ufunc__ = None
    takes_quantities = True

    def __add__(self, other: Any) -> "Goal":
        added = as_goal(other)
        if self.per_watt or added.per_watt:
            raise InputError(
                f"{self} + {added} is not concave; a ratio must be the whole objective"
            )
        text = f"{self} + {added}".replace("+ −", "− ")
        return Goal(self.linear + added.linear, self.terms + added.terms, text=text)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Goal":
        return self.__add__(-1 * other)

    def __rsub__(self, other: Any) -> "Goal":
        return (-self).__add__(other)

    def __neg__(self) -> "Goal":
        return -1 * self

    def __mul__(self, factor: float) -> "Goal":
        if (weight := scalar(f"a factor of {self}", factor, "any")) < 0:
            raise InputError(f"{weight:g} · {self} is not concave, so it cannot be maximised")
        terms = tuple(term._replace(weight=weight * term.weight) for term in self.terms)
        return Goal(weight * self.linear, terms, self.per_watt, f"{weight:g} · ({self})")

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Goal":
        if not isinstance(divisor, Quantity):
            return self * (1 / scalar(f"a divisor of {self}", divisor))
        if self.per_watt or self.price or not divisor.is_whole("total_power_w"):
            raise InputError(f"{self} over {divisor} is not built; divide rates by total_power_w")
        return replace(self, per_watt=True, text=f"({self}) / {divisor}")

    def __repr__(self) -> str:
        return self.text or str(self.linear)

    @property
    def price(self) -> float:
        """What a watt takes from it."""
        return -float(weights_on(self.linear, "total_power_w", 1)[0, 0])

    @property
    def field_names(self) -> set[str]:
        return {name for each in self.quantities for name in each.field_names}

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return self.linear, *(term.quantity for term in self.terms)

    def profile(self, users: int) -> Floats | None:
        """(users,) rates in this proportion are best, if it is only the least of weighted rates."""
        if self.field_names != {"rates_mbps"} or len(self.terms) != 1 or self.per_watt:
            return None
        (term,), matrix = self.terms, self.terms[0].matrix(users)
        is_bare = not (self.slopes(users).any() or term.function or term.quantity.constant.any())
        if not is_bare or (np.count_nonzero(matrix, axis=1) != 1).any():
            return None
        return np.asarray(np.divide(1, matrix, out=np.zeros(matrix.shape), where=matrix > 0).max(0))

    def slopes(self, users: int) -> Floats:
        """(users,) of its linear part, for each Mbit/s."""
        return np.asarray(weights_on(self.linear, "rates_mbps", users)[0])

    def value(self, fields: Mapping[Field, Floats]) -> float:
        gained = float(self.linear.value(fields)[0]) + sum(
            term.value(fields) for term in self.terms
        )
        return gained / max(float(fields[TOTAL][0]), 1e-300) if self.per_watt else gained


class Gains(Quantity):
    """Rates or received powers, which have a least element and may be divided by the total."""

    def min(self, *_: object, **__: object) -> Goal:
        """The least element, for `maximize`."""
        term = Concave(1.0, _rising(self, "min", "received_w"), None)
        return Goal(_constant(0.0), (term,), text=f"min({self})")

    def max(self, *_: object, **__: object) -> NoReturn:
        raise InputError(f"the largest of {self} is not concave, so it cannot be maximised")

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, Quantity) and "received_w" in self.field_names & divisor.field_names:
            raise InputError(
                f"{self} over {divisor} is not linear; for an SINR multiply through, as in "
                "echo >= 10 * (clutter + noise_w)"
            )
        return (
            as_goal(self) / divisor
            if isinstance(divisor, Quantity)
            else super().__truediv__(divisor)
        )


def utility(function: Callable[[float], float], rates: Quantity) -> Goal:
    """The sum of a concave, rising function of each rate, such as `math.log`, for `maximize`."""
    if not callable(function) or not isinstance(rates, Quantity):
        raise InputError(
            "utility takes a function and then rates, as in utility(math.log, problem.rates_mbps)"
        )
    name = getattr(function, "__name__", "the function")
    term = Concave(1.0, _rising(rates, "utility"), function)
    values = term.each(_PROBES)
    slopes = np.diff(values) / np.diff(_PROBES)
    rounding = 1e-12 * (abs(values[1:]) + abs(values[:-1])) / np.diff(_PROBES)
    if not np.isfinite(values).all():
        raise InputError(
            f"utility {name} is not finite at {_PROBES[~np.isfinite(values)][0]:.3g} Mbit/s"
        )
    if (falls := slopes < -rounding).any():
        raise InputError(
            f"utility {name} falls near {_PROBES[falls.argmax()]:.3g} Mbit/s; it must rise"
        )
    if (bends := np.diff(slopes) > 1e-9 * slopes[:-1] + rounding[:-1]).any():
        raise InputError(
            f"utility {name} is not concave near {_PROBES[bends.argmax() + 1]:.3g} Mbit/s"
        )
    return Goal(_constant(0.0), (term,), text=f"Σ {name}({rates})")


def as_goal(value: object) -> Goal:
    if isinstance(value, Goal):
        return value
    if not isinstance(value, Quantity):
        return Goal(_constant(scalar("what is added to an objective", value, "any")))
    if "backhaul_mbps" in value.field_names:
        raise InputError(
            "maximize takes no backhaul_mbps; put that in the power model or in a cost, and take "
            "total_power_w from the objective"
        )
    if value.size != 1:
        raise InputError(f"an objective is one number, but {value} has {value.size}; add them up")
    return Goal(value.sum(), text=str(value))


def checked(value: object) -> Goal:
    goal = as_goal(value)
    if goal.price < 0:
        raise InputError(f"the objective {goal} rises with the power, and so has no useful maximum")
    if _has_weight(goal.linear.only(SWITCHES), 1):
        raise InputError(f"the objective {goal} rises with a switch; switches may only cost")
    if not (goal.terms or _has_weight(goal.linear, 1)):
        raise InputError(
            f"the objective {goal} rises with no rate or power; solve minimises power without "
            "maximize"
        )
    return goal


def weights_on(quantity: Quantity, name: str, size: int) -> Floats:
    """(elements, size) its weights on that field."""
    for field, matrix in quantity.matrices.items():
        if field.name == name:
            return np.eye(size) if matrix is None else np.asarray(matrix.toarray())
    return np.zeros((quantity.size, size))


def _has_weight(quantity: Quantity, sign: int) -> bool:
    return any((sign * matrix.data > 0).any() for matrix in quantity.weights().values())


def _rising(quantity: Quantity, what: str, *others: str) -> Quantity:
    names = "rates_mbps", *others
    is_sound = len(quantity.field_names) == 1 and quantity.field_names <= set(names)
    if (
        not is_sound
        or _has_weight(quantity, -1)
        or (quantity.constant < 0).any()
        or not quantity.size
    ):
        raise InputError(
            f"{what} takes {' or '.join(names)} with weights that are not negative, and not "
            f"{quantity}"
        )
    return quantity


def _constant(value: float) -> Quantity:
    return Quantity((), {}, f"{value:g}", np.array([value]))


def _called(function: Callable[[float], float], rate_mbps: float) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(function(rate_mbps))
    except (ArithmeticError, ValueError, TypeError) as error:
        if rate_mbps <= 0:
            return -math.inf
        raise InputError(f"the utility fails at {rate_mbps:.3g} Mbit/s: {error}") from error
