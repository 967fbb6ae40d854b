"""Terms of the objective. Each knows its smoothed value and a convex bound that touches it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cranopt._arrays import Floats, Ints, Mask, sums
from cranopt.ir.constraints import Constraints
from cranopt.power.costs import Group
from cranopt.power.profile import Spline

# Subproblems need a positive price on power and on quantiser bits, even where the model has none.
LEAST_W_PER_W = 1e-6
LEAST_W_PER_MBPS = 1e-4
FIRST_NOISE_WEIGHT = 1000.0


class Majorizer(Protocol):
    """A stand-in for the step "power > 0", and lines that bound it from above.

    `tau_w` is the smoothing width: `station_tau_w` for stations and `link_tau_w` for links.
    """

    @property
    def station_tau_w(self) -> float: ...

    @property
    def link_tau_w(self) -> float: ...

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        """The stand-in at each power."""
        ...

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        """Height and slope, at each anchor, of a line that touches the stand-in from above."""
        ...


@dataclass(slots=True)
class Usage:
    """What a point transmits, and how well it meets the constraints."""

    link_w: Floats
    station_w: Floats
    signal_w: Floats  # per antenna, without quantisation noise
    quantization_w: Floats | None
    violation: float = math.inf  # worst relative miss of any constraint
    active_stations: int = 0


class Weights:
    """Slopes that the terms add up, by the quantity they apply to."""

    __slots__ = ("curvatures", "knees_w", "link", "log", "noise", "signal", "station")

    def __init__(self, stations: int) -> None:
        self.station = np.zeros(stations)
        self.link: Floats | None = None
        self.signal: Floats | None = None
        self.noise: Floats | None = None
        self.log: Floats | None = None
        self.curvatures: Floats | None = None
        self.knees_w: Floats | None = None


class Term(Protocol):
    """One summand of the objective; `str` gives its mathematics."""

    def begin(self, constraints: Constraints, weights: Weights) -> None:
        """Add this term's part of the first subproblem."""

    def majorize(
        self, constraints: Constraints, usage: Usage, majorizer: Majorizer, weights: Weights
    ) -> float:
        """Add the slopes of a bound that touches at `usage`, and return the smoothed value."""


class LoadCurves:
    """Per-station curves: lines in one vector, the others as splines."""

    def __init__(
        self, groups: tuple[Group, ...], *, concave_hull: bool, least_slope: float
    ) -> None:
        count = sum(len(group.stations) for group in groups)
        self.lines, self.typical = np.zeros(count), np.zeros(count)
        self.splines: list[tuple[Spline, Ints]] = []
        self.names = sorted({repr(group.curve) for group in groups if not group.profile.is_line})
        for _, profile, stations in groups:
            slope = max(profile.chord(profile.loads[-1] / 20), least_slope)
            self.typical[stations] = slope
            if profile.is_line:
                self.lines[stations] = slope
            else:
                spline = Spline(profile, concave_hull=concave_hull, least_slope=least_slope)
                self.splines.append((spline, stations))

    def tangent(self, loads: Floats) -> tuple[float, Floats]:
        """Total value, and each station's slope."""
        total = float(self.lines.dot(loads))
        slopes = self.lines.copy() if self.splines else self.lines
        for spline, stations in self.splines:
            values, slopes[stations] = spline.tangent(loads[stations])
            total += values.sum()
        return total, slopes

    def written(self, symbol: str, argument: str) -> str:
        if self.splines:
            return f"Σₗ {symbol}ₗ({argument})   with {symbol}: {', '.join(self.names)}"
        return f"Σₗ {span(self.lines)} · {argument}"


@dataclass(frozen=True)
class TransmitPower:
    """Σₗ fₗ(Pₗ), the load-dependent draw of the stations."""

    curves: LoadCurves

    @property
    def is_concave(self) -> bool:
        return all(spline.is_concave for spline, _ in self.curves.splines)

    def begin(self, constraints: Constraints, weights: Weights) -> None:
        weights.station += self.curves.typical

    def majorize(
        self, constraints: Constraints, usage: Usage, majorizer: Majorizer, weights: Weights
    ) -> float:
        total, slopes = self.curves.tangent(usage.station_w)
        for spline, stations in self.curves.splines:
            if spline.is_concave:
                continue
            if weights.curvatures is None or weights.knees_w is None:
                weights.curvatures, weights.knees_w = np.zeros((2, constraints.stations))
            at, slope = usage.station_w[stations], slopes[stations]
            bend = spline.curvature_bound(at, slope)
            # Left of the knee the parabola would be flatter than the curve ever is: a line
            # with the curve's least slope takes over, and keeps the beam weights positive.
            slopes[stations] = np.maximum(slope - bend * at, spline.slopes.min())
            run = np.divide(slope - slopes[stations], bend, out=at.copy(), where=bend > 0)
            weights.curvatures[stations] = bend
            weights.knees_w[stations] = np.maximum(at - run, 0.0)
        weights.station += slopes
        return total

    def __str__(self) -> str:
        return self.curves.written("f", "Pₗ")


@dataclass(frozen=True)
class Activation:
    """Σᵢ wakeᵢ · 1{power > 0}, for single stations or, with `members`, for shared hops."""

    wake_w: Floats
    members: Mask | None = None

    def begin(self, constraints: Constraints, weights: Weights) -> None:
        """The first subproblem prices transmit power alone."""

    def majorize(
        self, constraints: Constraints, usage: Usage, majorizer: Majorizer, weights: Weights
    ) -> float:
        power = usage.station_w if self.members is None else self.members @ usage.station_w
        on, slope = majorizer.majorize(power, majorizer.station_tau_w)
        slope = self.wake_w * slope
        weights.station += slope if self.members is None else slope @ self.members
        return float(self.wake_w.dot(on))

    def __str__(self) -> str:
        if self.members is None:
            return f"Σₗ {span(self.wake_w)} · 1{{Pₗ > 0}}"
        return f"Σₕ {span(self.wake_w)} · 1{{Pₗ > 0 for a station l behind hop h}}"


@dataclass(frozen=True)
class SharedData:
    """Σₗ gₗ(Rₗ), where a station's backhaul carries the rate of each user it serves."""

    curves: LoadCurves
    rates_mbps: Floats

    def begin(self, constraints: Constraints, weights: Weights) -> None:
        """The first subproblem prices transmit power alone."""

    def majorize(
        self, constraints: Constraints, usage: Usage, majorizer: Majorizer, weights: Weights
    ) -> float:
        on, slope = majorizer.majorize(usage.link_w, majorizer.link_tau_w)
        rates = self.rates_mbps[constraints.link_user]
        total, prices = self.curves.tangent(
            sums(constraints.link_station, on * rates, constraints.stations)
        )
        weights.link = prices[constraints.link_station] * rates * slope
        return total

    def __str__(self) -> str:
        return self.curves.written("g", "Σₖ rₖ 1{wₗₖ ≠ 0}")


@dataclass(frozen=True)
class CompressedSignal:
    """Σₗ gₗ(Rₗ), where each antenna's signal is quantised on its own and sent at Rₙ."""

    curves: LoadCurves
    bandwidth_mhz: float
    quantizer_gap: float

    def begin(self, constraints: Constraints, weights: Weights) -> None:
        weights.noise = FIRST_NOISE_WEIGHT - weights.station[constraints.antenna_station]
        weights.log = self.curves.typical[constraints.antenna_station] * self.mbps_per_nat

    def majorize(
        self, constraints: Constraints, usage: Usage, majorizer: Majorizer, weights: Weights
    ) -> float:
        assert usage.quantization_w is not None
        noise = np.maximum(usage.quantization_w, 1e-200)  # unfed antennas have none
        level = noise + self.quantizer_gap * usage.signal_w
        nats = sums(constraints.antenna_station, np.log(level / noise), constraints.stations)
        total, prices = self.curves.tangent(np.multiply(nats, self.mbps_per_nat))
        weights.log = prices[constraints.antenna_station] * self.mbps_per_nat
        weights.noise = weights.log / level
        weights.signal = weights.noise * self.quantizer_gap
        return total

    @property
    def mbps_per_nat(self) -> float:
        return self.bandwidth_mhz / math.log(2)

    def __str__(self) -> str:
        rate = f"{self.bandwidth_mhz:g} Σₙ∈ₗ log₂(1 + {self.quantizer_gap:.3g} Σₖ|wₙₖ|² / qₙ²)"
        return self.curves.written("g", rate)


def span(values: Floats) -> str:
    """One number, or the range of several."""
    low, high = (f"{v:.4g}" for v in ((values.min(), values.max()) if len(values) else (0, 0)))
    return low if low == high else f"[{low}…{high}]"
