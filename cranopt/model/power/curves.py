"""Curves from a load (watts or Mbit/s) to the watts it draws. They add and scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, numeric, require, scalar
from cranopt._base.errors import InputError


class Affine(NamedTuple):
    """A curve that is `idle` at zero and `idle + jump + slope * load` above it."""

    idle: float
    jump: float
    slope: float


class Curve(ABC):
    """Watts drawn as a function of load. All methods work on whole arrays."""

    @abstractmethod
    def __call__(self, load: ArrayLike) -> Floats:
        """Watts at `load`."""

    def slope(self, load: ArrayLike) -> Floats:
        """First derivative from the right, jumps aside; numerical unless a subclass knows it."""
        at = np.asarray(load, float)
        step = 1e-6 * at + 1e-12
        return np.asarray((self(at + step) - self(at)) / step)

    def curvature(self, load: ArrayLike) -> Floats:
        """Second derivative, kinks and jumps aside; likewise."""
        at = np.asarray(load, float)
        step = 1e-4 * at + 1e-8
        low = np.maximum(at - step, 0.0)
        return np.asarray((self(low + 2 * step) - 2 * self(low + step) + self(low)) / step**2)

    def as_line(self) -> Affine | None:
        """The curve's coefficients, when it is known to be a line above zero."""
        return None

    def __add__(self, other: "Load | float") -> "Curve":
        part = as_curve(other, "curve") if callable(other) else Linear(0.0, other)
        return CurveSum(((1.0, self), (1.0, part)))

    def __mul__(self, factor: float) -> "Curve":
        return CurveSum(((scalar("factor", factor, "any"), self),))

    __radd__ = __add__
    __rmul__ = __mul__


Load = Curve | Callable[[Any], Any]


class _Straight(Curve):
    """A curve made of straight pieces."""

    def curvature(self, load: ArrayLike) -> Floats:
        return np.zeros(np.shape(load))


def _check(curve: Curve, **signs: str) -> None:
    for name, sign in signs.items():
        label = f"{type(curve).__name__}'s {name}"
        object.__setattr__(curve, name, scalar(label, getattr(curve, name), sign))


@dataclass(frozen=True)
class Linear(_Straight):
    """offset_w + gain × load."""

    gain: float
    offset_w: float = 0.0

    def __post_init__(self) -> None:
        _check(self, gain="any", offset_w="any")

    def __call__(self, load: ArrayLike) -> Floats:
        return np.asarray(self.offset_w + self.gain * np.asarray(load, float))

    def slope(self, load: ArrayLike) -> Floats:
        return np.full(np.shape(load), self.gain)

    def as_line(self) -> Affine:
        return Affine(self.offset_w, 0.0, self.gain)


@dataclass(frozen=True)
class Step(_Straight):
    """height_w where the load is greater than `above`, and zero up to there."""

    height_w: float
    above: float = 0.0

    def __post_init__(self) -> None:
        _check(self, height_w="any", above="non-negative")

    def __call__(self, load: ArrayLike) -> Floats:
        return np.where(np.asarray(load) > self.above, self.height_w, 0.0)

    def slope(self, load: ArrayLike) -> Floats:
        return np.zeros(np.shape(load))

    def as_line(self) -> Affine | None:
        return Affine(0.0, self.height_w, 0.0) if self.above == 0 else None


@dataclass(frozen=True)
class PowerLaw(Curve):
    """gain × load ** exponent."""

    gain: float
    exponent: float

    def __post_init__(self) -> None:
        _check(self, gain="any", exponent="positive")

    def __call__(self, load: ArrayLike) -> Floats:
        return self._derived(load, self.gain, 0)

    def slope(self, load: ArrayLike) -> Floats:
        return self._derived(load, self.gain * self.exponent, 1)

    def curvature(self, load: ArrayLike) -> Floats:
        return self._derived(load, self.gain * self.exponent * (self.exponent - 1), 2)

    def _derived(self, load: ArrayLike, factor: float, order: int) -> Floats:
        if factor == 0:
            return np.zeros(np.shape(load))
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(factor * np.asarray(load, float) ** (self.exponent - order))

    def as_line(self) -> Affine | None:
        return Affine(0.0, 0.0, self.gain) if self.exponent == 1 else None


@dataclass(frozen=True)
class PiecewiseLinear(_Straight):
    """Straight lines through (loads[i], watts[i]); the first and last carry on outside."""

    loads: Sequence[float]
    watts: Sequence[float]

    def __post_init__(self) -> None:
        loads, watts = numeric("loads", self.loads), numeric("watts", self.watts)
        if loads.ndim != 1 or loads.shape != watts.shape or len(loads) < 2:
            raise InputError("PiecewiseLinear needs two or more loads, and as many watts")
        for name, array in (("loads", loads), ("watts", watts)):
            require(name, array, np.isfinite(array), "it must be finite")
            object.__setattr__(self, name, tuple(array.astype(float).tolist()))
        require("loads", loads, np.r_[True, loads[1:] > loads[:-1]], "loads must increase")

    def __call__(self, load: ArrayLike) -> Floats:
        at = np.asarray(load, float)
        inside = np.clip(at, self.loads[0], self.loads[-1])
        return np.asarray(np.interp(at, self.loads, self.watts) + (at - inside) * self.slope(at))

    def slope(self, load: ArrayLike) -> Floats:
        piece = np.searchsorted(self.loads[1:-1], np.asarray(load, float), side="right")
        return np.asarray((np.diff(self.watts) / np.diff(self.loads))[piece])


@dataclass(frozen=True, repr=False)
class CurveSum(Curve):
    parts: tuple[tuple[float, Curve], ...]

    def __call__(self, load: ArrayLike) -> Floats:
        return np.asarray(sum(factor * part(load) for factor, part in self.parts))

    def slope(self, load: ArrayLike) -> Floats:
        return np.asarray(sum(factor * part.slope(load) for factor, part in self.parts))

    def curvature(self, load: ArrayLike) -> Floats:
        return np.asarray(sum(factor * part.curvature(load) for factor, part in self.parts))

    def as_line(self) -> Affine | None:
        total = np.zeros(3)
        for factor, part in self.parts:
            if (line := part.as_line()) is None:
                return None
            total += factor * np.array(line)
        return Affine(*total.tolist())

    def __repr__(self) -> str:
        return " + ".join(f"{p}" if f == 1 else f"{f:g} * ({p})" for f, p in self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class FunctionCurve(Curve):
    """A plain Python function."""

    function: Callable[[Any], Any]

    def __call__(self, load: ArrayLike) -> Floats:
        at = np.asarray(load, float)
        with np.errstate(all="ignore"):
            return np.array([self._one(x) for x in at.ravel()], float).reshape(at.shape)

    def _one(self, load: np.float64) -> float:
        try:
            try:
                watts = self.function(load)
            except (TypeError, IndexError) as first:  # it may be written for arrays only
                try:
                    watts = self.function(np.array([load]))
                except (TypeError, IndexError):
                    raise first from None
            return watts if isinstance(watts, float) else numeric("its result", watts).item()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the curve {self} fails at {load:g}: {cause}") from error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionCurve) and other.function is self.function

    def __hash__(self) -> int:
        return id(self.function)

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))


def as_curve(load: Load, name: str) -> Curve:
    """Accept a curve or a plain function."""
    if isinstance(load, Curve):
        return load
    if not callable(load):
        raise InputError(f"{name} must be a function or a curve such as Linear(2.8), not {load!r}")
    return FunctionCurve(load)
