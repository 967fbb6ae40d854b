"""The smoothed objective, and the convex bound that touches it at a point."""

from typing import NamedTuple, Protocol

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, sums
from cranopt._base.lazy import cached_property
from cranopt.ir import signals
from cranopt.ir.constraints import Constraints
from cranopt.ir.measure import Usage
from cranopt.ir.objective import Objective
from cranopt.ir.radio import quantizer_gap, subband_mbps_per_nat
from cranopt.ir.subproblem import Subproblem
from cranopt.model.network import Network

_NONE = np.zeros(0)
_FIRST_NOISE_WEIGHT = 1000 / 2.8  # times the price of a watt, so that quantisers start fine


class Majorizer(Protocol):
    """A surrogate for the step "power > 0", and lines that bound it from above.

    `tau_w` is the smoothing width: `station_tau_w` for stations and `link_tau_w` for links.
    """

    @property
    def station_tau_w(self) -> float: ...

    @property
    def link_tau_w(self) -> float: ...

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        """The surrogate at each power."""
        ...

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        """Height and slope, at each anchor, of a line that touches the surrogate from above."""
        ...


class FixedSwitches(NamedTuple):
    """A majorizer under which each switch has one level, and so costs the same at any power."""

    level: float
    station_tau_w: float = 1.0
    link_tau_w: float = 1.0

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.full(len(power_w), self.level)

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        return np.full(len(anchor_w), self.level), np.zeros(len(anchor_w))


SETTLED = FixedSwitches(1.0)  # for a fixed support
ALL_OFF = FixedSwitches(0.0)


def fitted(majorizer: Majorizer, constraints: Constraints) -> Majorizer:
    """The majorizer for this feasible set: itself, unless it has a method `fitted_to`."""
    fit = getattr(majorizer, "fitted_to", None)
    return majorizer if fit is None else fit(constraints)


class Bound:
    """An objective on one feasible set, with surrogates for its switches.

    Curves of counts give way to their concave hulls, so every chain from a power to a cost is
    concave and rising, and the product of its slopes is a bound.

    Attributes:
        per_mbps: (stations,) the linear cost of a quantiser's rate.

    Args:
        served: the streams that are the users of `constraints`.
        stream_mbps: (streams,) the rate of each.
        carries: whether the links, or which of them, put their stream on the backhaul as data.
    """

    reads_entries = False  # whether it needs `Usage.entry_w`

    def __init__(
        self,
        constraints: Constraints,
        objective: Objective,
        network: Network,
        served: Ints,
        stream_mbps: Floats,
        carries: Mask | bool,
    ) -> None:
        self.constraints, self.objective = constraints, objective
        self._served = served
        self._stream_mbps = stream_mbps
        self._carries = carries
        self.gap, self.mbps_per_nat = quantizer_gap(network), subband_mbps_per_nat(network)
        self.per_mbps = np.maximum(objective.per_mbps, objective.least_w_per_mbps)
        self.owner = constraints.antenna_station[constraints.quantized]
        parts = (*objective.curved, *objective.maxima)  # a sum lies above its most expensive part
        self.curved = [(part.counts.on(self.link_index), part.hull) for part in parts]
        self.gates = [(members.on(self.link_index), watts) for members, watts in objective.gates]

    @cached_property
    def link_index(self) -> Ints:
        """Where each link is in a flattened (streams, stations) array."""
        constraints = self.constraints
        return self._served[constraints.link_user] * constraints.stations + constraints.link_station

    @cached_property
    def link_mbps(self) -> Floats:
        """(links,) the data that each puts on its station's backhaul."""
        return self._stream_mbps[self._served][self.constraints.link_user] * self._carries

    @cached_property
    def link_w(self) -> Floats:
        """(links,) the linear cost of each, with the data that it carries."""
        carrying_w = self.objective.per_mbps[self.constraints.link_station] * self.link_mbps
        return self.objective.link_w[self.link_index] + carrying_w

    def afresh(self) -> "Bound":
        """For one run of steps, in which a bound may remember the last."""
        return self

    @cached_property
    def first(self) -> Subproblem:
        """Transmit power alone, at typical slopes."""
        slopes, per_mbps = self.objective.load_bounds.typical, self.per_mbps
        beams = slopes[self.constraints.entry_station]
        if not len(self.owner):
            return self.subproblem(beams, _NONE, _NONE, slopes)
        for counts, hull in self.curved:
            per_mbps = per_mbps + hull.typical @ counts.backhaul
        noise_weights = np.full(len(self.owner), _FIRST_NOISE_WEIGHT * self.objective.w_per_w)
        log_weights = per_mbps[self.owner] * self.mbps_per_nat
        return self.subproblem(beams, noise_weights, log_weights, slopes)

    def __call__(self, usage: Usage, majorizer: Majorizer) -> tuple[float, Subproblem]:
        """The smoothed objective at the point that `usage` measures, and the bound there."""
        constraints, quantized = self.constraints, self.constraints.quantized
        signal_w = usage.signal_w[quantized]
        mbps = self.quantized_mbps(usage)
        total, slopes, by_link, per_mbps, bends = self.slopes(usage, majorizer, mbps)
        by_antenna, noise_weights, log_weights = self.quantizer_weights(
            usage, signal_w, slopes, per_mbps
        )
        beams = (slopes[constraints.link_station] + by_link)[constraints.entry_link]
        beams += by_antenna[constraints.entry_antenna] * constraints.entry_coded
        return total, self.subproblem(beams, noise_weights, log_weights, slopes, bends)

    def quantized_mbps(self, usage: Usage) -> Floats:
        """(stations,) the rates of their quantisers."""
        quantized = self.constraints.quantized
        nats = signals.nats(usage.signal_w[quantized], usage.noise_w[quantized], self.gap)
        return sums(self.owner, nats * self.mbps_per_nat, self.constraints.stations)

    def slopes(
        self, usage: Usage, majorizer: Majorizer, mbps: Floats
    ) -> tuple[float, Floats, Floats, Floats, tuple[Floats, Floats] | None]:
        """The objective, its slopes by budget, by link power and by rate, and the budgets' bends.

        Each station's backhaul carries `mbps`, and `link_mbps` for each link in use.
        """
        loads = self.objective.load_bounds
        total, slopes = loads.tangent(usage.budget_w)
        bends = None if loads.is_concave else loads.bend(usage.budget_w, slopes)
        counted_w, by_station, by_link, per_mbps = self._counts(usage, majorizer, mbps)
        slopes[: self.constraints.stations] += by_station
        return total + counted_w, slopes, by_link, per_mbps, bends

    def quantizer_weights(
        self, usage: Usage, signal_w: Floats, slopes: Floats, per_mbps: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Weights on each antenna's signal, ψ and κ, from the tangent of ln(q² + Γ × signal)."""
        quantized, log_weights = (
            self.constraints.quantized,
            per_mbps[self.owner] * self.mbps_per_nat,
        )
        per_variance = log_weights / (usage.noise_w[quantized] + self.gap * signal_w + 1e-200)
        by_antenna = np.zeros(self.constraints.antennas)
        by_antenna[quantized] = self.gap * per_variance
        return by_antenna, slopes[self.owner] + per_variance, log_weights

    def _counts(
        self, usage: Usage, majorizer: Majorizer, coded_mbps: Floats
    ) -> tuple[float, Floats, Floats, Floats]:
        """The cost of switches and rates, with its slopes by station and link power and by rate."""
        constraints, stations = self.constraints, self.constraints.stations
        sent_w = usage.budget_w[:stations]
        awake, awake_slope = majorizer.majorize(sent_w, majorizer.station_tau_w)
        used, used_slope = majorizer.majorize(usage.link_w, majorizer.link_tau_w)
        wake_w, link_w, per_mbps = self.objective.wake_w, self.link_w, self.per_mbps
        total = float(wake_w @ awake + link_w @ used + per_mbps @ coded_mbps)
        for counts, hull in self.curved:
            mbps = coded_mbps + sums(constraints.link_station, used * self.link_mbps, stations)
            value, slope = hull.tangent(counts(awake, used, mbps))
            total, by_rate = total + value, slope @ counts.backhaul
            wake_w, per_mbps = wake_w + slope @ counts.stations, per_mbps + by_rate
            link_w = (
                link_w + slope @ counts.links + by_rate[constraints.link_station] * self.link_mbps
            )
        by_station, by_link = wake_w * awake_slope, link_w * used_slope
        for members, watts in self.gates:
            power_w = members.stations @ sent_w + members.links @ usage.link_w
            opened, slope = majorizer.majorize(power_w, majorizer.station_tau_w)
            total += float(watts @ opened)
            by_station += (watts * slope) @ members.stations
            by_link += (watts * slope) @ members.links
        return total, by_station, by_link, per_mbps

    def subproblem(
        self,
        beam_weights: Floats,
        noise_weights: Floats,
        log_weights: Floats,
        slopes: Floats,
        bends: tuple[Floats, Floats] | None = None,
    ) -> Subproblem:
        """From weights on `quantized` and on budgets, with None for whatever does not apply."""
        constraints, stations = self.constraints, self.constraints.stations
        noise, logs = (constraints.by_antenna(w, 1.0) for w in (noise_weights, log_weights))
        subproblem = Subproblem(constraints, constraints.max_power_w, beam_weights, noise, logs)
        if len(slopes) > stations and slopes[stations:].any():
            subproblem = subproblem._replace(cap_weights=slopes[stations:])
        if bends is None:
            return subproblem
        curvatures, knees = bends
        subproblem = subproblem._replace(curvatures=curvatures[:stations], knees_w=knees[:stations])
        if len(constraints.caps):
            return subproblem._replace(
                cap_curvatures=curvatures[stations:], cap_knees=knees[stations:]
            )
        return subproblem
