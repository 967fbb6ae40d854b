"""Smooth surrogates for the step "power > 0", each with its tangent as an upper bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Floats, scalar, sums
from cranopt._base.errors import InputError, unknown_name
from cranopt.ir import Constraints
from cranopt.ir.bound import Majorizer

__all__ = ["Arctan", "Concave", "Exp", "Gaussian", "Log", "Lp", "Majorizer", "Scaled"]

_UNIT_NEED = 1e-2  # the typical user's need, in the unit that `Scaled` chooses
_PAPER_NEED_W = 2e-3  # and in the paper's network, which the default widths suit


@dataclass(frozen=True, kw_only=True)
class Concave(ABC):
    """Base for a concave, rising surrogate: give `value` and `slope`, and the tangent bounds it.

    Args:
        station_tau_w: smoothing width for a station's power (the paper's τ₁ and τ₃).
        link_tau_w: smoothing width for a link's power (τ₂).
    """

    station_tau_w: float = 1e-5
    link_tau_w: float = 1e-8

    def __post_init__(self) -> None:
        for name in ("station_tau_w", "link_tau_w"):
            vars(self)[name] = scalar(name, getattr(self, name))

    @abstractmethod
    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        """The surrogate at each power."""

    @abstractmethod
    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        """Its derivative, which must be finite at zero."""

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        """Height and slope of the tangent at each anchor."""
        return self.value(anchor_w, tau_w), self.slope(anchor_w, tau_w)


@dataclass(frozen=True, kw_only=True)
class Log(Concave):
    """ln(1 + x/τ) / ln(1 + 1/τ), with the paper's τ."""

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.log1p(power_w / tau_w) / math.log1p(1 / tau_w)

    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        return (1 / math.log1p(1 / tau_w)) / (power_w + tau_w)


_ROOT_SHIFT = 1e-3


@dataclass(frozen=True, kw_only=True)
class Exp(Concave):
    """1 − exp(−√(x/τ)), with the root shifted by 0.001 so that its slope at zero is finite."""

    station_tau_w: float = 1e-2
    link_tau_w: float = 1e-3

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        ratio = power_w / tau_w
        return -np.expm1(-ratio / (np.sqrt(ratio + _ROOT_SHIFT**2) + _ROOT_SHIFT))

    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        root = np.sqrt(power_w / tau_w + _ROOT_SHIFT**2)
        return np.exp(_ROOT_SHIFT - root) / (2 * tau_w * root)


@dataclass(frozen=True, kw_only=True)
class Gaussian(Concave):
    """1 − exp(−x/τ)."""

    station_tau_w: float = 3e-3
    link_tau_w: float = 5e-5

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return -np.expm1(-power_w / tau_w)

    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.exp(-power_w / tau_w) / tau_w


@dataclass(frozen=True, kw_only=True)
class Arctan(Concave):
    """(2/π) arctan(x/τ)."""

    station_tau_w: float = 3e-3
    link_tau_w: float = 2e-5

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return 2 / math.pi * np.arctan(power_w / tau_w)

    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        return 2 / math.pi * tau_w / (tau_w**2 + power_w**2)


@dataclass(frozen=True, kw_only=True)
class Lp(Concave):
    """(x + τ)^(p/2) − τ^(p/2): the ℓp quasi-norm of the amplitude, for 0 < p ≤ 2."""

    p: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        if scalar("p", self.p) > 2:
            raise InputError(f"p is {self.p}; above 2 the surrogate is not concave")

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return math.pow(tau_w, self.p / 2) * np.expm1(self.p / 2 * np.log1p(power_w / tau_w))

    def slope(self, power_w: Floats, tau_w: float, /) -> Floats:
        return self.p / 2 * np.power(power_w + tau_w, self.p / 2 - 1)


@dataclass(frozen=True)
class Scaled:
    """Any majorizer, with power counted in a unit that suits the problem instead of in watts.

    Its plans do not depend on the level of the noise, as long as transmit power stays cheap.

    Args:
        inner: the surrogate, whose widths are then in that unit.
        unit_w: the unit. By default it is 100 times the power that the median user needs alone.
    """

    inner: Majorizer = Exp(station_tau_w=3e-3, link_tau_w=1e-3)
    unit_w: float | None = None

    def __post_init__(self) -> None:
        vars(self)["inner"] = resolve(self.inner)
        if self.unit_w is not None:
            vars(self)["unit_w"] = scalar("unit_w", self.unit_w)

    def fitted_to(self, constraints: Constraints, /) -> "Scaled":
        """With the unit that suits this feasible set."""
        return self if self.unit_w else Scaled(self.inner, suitable_unit_w(constraints))

    @property
    def station_tau_w(self) -> float:
        return self.inner.station_tau_w * (self.unit_w or 1.0)

    @property
    def link_tau_w(self) -> float:
        return self.inner.link_tau_w * (self.unit_w or 1.0)

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        unit_w = self.unit_w or 1.0
        return self.inner.value(power_w / unit_w, tau_w / unit_w)

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        unit_w = self.unit_w or 1.0
        height, slope = self.inner.majorize(anchor_w / unit_w, tau_w / unit_w)
        return height, slope / unit_w


def typical_power_w(constraints: Constraints) -> float:
    """What the median user would need alone, from all its candidates; without a cone, for 0 dB."""
    gains = abs(constraints.channel[constraints.entry_user, constraints.entry_antenna]) ** 2
    reach = sums(constraints.entry_user, gains, constraints.users)
    targets = np.where(constraints.sinr_targets > 0, constraints.sinr_targets, 1.0)
    needs_w = (targets / (reach + 1e-200))[(reach > 0) | (not reach.any())]
    return float(np.median(needs_w)) * constraints.band.subbands**2


def suitable_unit_w(constraints: Constraints) -> float:
    """The unit in which this feasible set's powers are what the paper's are in watts."""
    return typical_power_w(constraints) / _UNIT_NEED if constraints.users else 1.0


def misfit(majorizer: Majorizer, constraints: Constraints) -> str | None:
    """A notice, if a built-in surrogate's widths in watts are far from what this problem needs."""
    if type(majorizer) not in (Log, Exp, Gaussian, Arctan, Lp) or not constraints.users:
        return None
    usual_w, need_w = type(majorizer)().station_tau_w, typical_power_w(constraints)
    width = (majorizer.station_tau_w / usual_w) * (_PAPER_NEED_W / need_w)
    # The surrogates that never level off do not mind being too narrow.
    if width < 30 and (width > 0.01 or type(majorizer) in (Log, Lp)):
        return None
    return (
        f"the majorizer's widths do not suit users who need about {need_w:.0e} W; majorizer "
        "'scaled' fits them to the problem, though method 'search' usually saves much more"
    )


def resolve(majorizer: Majorizer | str) -> Majorizer:
    """A majorizer from itself or its name."""
    if isinstance(majorizer, str):
        if majorizer.lower() not in BUILT_IN:
            raise unknown_name("majorizer", majorizer, BUILT_IN)
        return BUILT_IN[majorizer.lower()]
    if isinstance(majorizer, type):
        raise InputError(f"majorizer must be an instance: pass {majorizer.__name__}()")
    for member in ("value", "majorize", "station_tau_w", "link_tau_w"):
        if not hasattr(majorizer, member):
            raise InputError(
                f"majorizer {majorizer!r} has no {member}; subclass cranopt.majorizers.Concave"
            )
    return majorizer


BUILT_IN: dict[str, Majorizer] = {
    "log": Log(),
    "exp": Exp(),
    "arctan": Arctan(),
    "gaussian": Gaussian(),
    "lp": Lp(),
    "scaled": Scaled(),
}


def name_of(majorizer: Majorizer) -> str:
    """The built-in name, or else a description that holds no memory address."""
    for name, known in BUILT_IN.items():
        if known == majorizer:
            return name
    return repr(majorizer) if isinstance(majorizer, Concave | Scaled) else type(majorizer).__name__
