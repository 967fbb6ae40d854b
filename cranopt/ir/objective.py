"""All costs, sorted by how they depend on a plan. Bounds and compiled tables both read this."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.lazy import cached_property
from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.counts import Counts
from cranopt.ir.quantities import POWERS, Quantity
from cranopt.ir.radio import subband_mbps_per_nat
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet, Tangents

# Subproblems need a positive price on power and on quantisers' bits, even where the model has
# none. These are shares of what the problem itself charges, so that the unit of cost is of no
# account: of a typical watt, and of the least that the beams can cost.
_LEAST_OF_A_WATT = 4e-7
_LEAST_OF_THE_BEAMS = 1e-3


class Gates(NamedTuple):
    """Watts that each row draws as soon as one of its stations or links transmits."""

    members: Counts  # of zeros and ones, with no backhaul
    watts: Floats


class CurvedCounts(NamedTuple):
    """The part of a cost on counts that is neither a line nor a jump at zero; or a maximum."""

    name: str
    counts: Counts
    curves: CurveSet
    hull: Tangents


@dataclass(frozen=True, eq=False)
class Objective:
    """Total watts, as the sum of these parts.

    Attributes:
        constant_w: drawn whatever is sent.
        wake_w: (stations,) for each that transmits.
        link_w: (users × stations,) for each link in use.
        per_mbps: (stations,) of backhaul.
        loads: the rise of a curve for each budget: the stations' powers, then the caps' sums.
        maxima: costs on counts, of which only the most expensive row counts.
        gates, curved: the rest, which the paper's model does not have.
        w_per_w: a typical price of a transmitted watt, which is positive even if they are free.
        least_w_per_mbps: the price of a quantiser's rate where the model has none.
    """

    constant_w: float
    wake_w: Floats
    link_w: Floats
    per_mbps: Floats
    loads: CurveSet
    gates: tuple[Gates, ...]
    curved: tuple[CurvedCounts, ...]
    maxima: tuple[CurvedCounts, ...]
    w_per_w: float = 1.0
    least_w_per_mbps: float = 0.0

    @property
    def least_w_per_w(self) -> float:
        """The price of a transmitted watt where the model has none."""
        return _LEAST_OF_A_WATT * self.w_per_w

    @property
    def is_linear(self) -> bool:
        """Whether every cost is a line in powers, switches and rates."""
        return not (self.gates or self.curved or self.maxima or self.load_bounds.splines)

    @cached_property
    def load_bounds(self) -> Tangents:
        least = np.zeros(len(self.loads.slope))
        least[: len(self.wake_w)] = self.least_w_per_w
        return Tangents(self.loads, concave_hull=False, least_slope=least)

    def watts(self, transmit_w: Floats, links: Ints, mbps: Floats) -> float:
        """The true total, where only stations' powers cost. `links` are places in `link_w`."""
        sending = transmit_w > 0
        rises_w = self.loads.watts(transmit_w) - self.loads.idle_w - self.loads.jump_w * sending
        total_w = self.constant_w + rises_w.sum() + self.per_mbps @ mbps
        total_w += self.wake_w @ sending + self.link_w[links].sum()
        if self.gates or self.curved or self.maxima:
            used = np.zeros(len(self.link_w))
            used[links] = 1
            for members, watts in self.gates:
                total_w += watts @ (members(sending, used, mbps) > 0)
            for part in self.curved:
                total_w += part.curves.watts(part.counts(sending, used, mbps)).sum()
            for part in self.maxima:
                total_w += part.curves.watts(part.counts(sending, used, mbps)).max()
        return float(total_w)

    def switching_w(self, awake: Mask) -> Floats:
        """(stations,) about what each costs by being awake, if the others stay as they are."""
        each_w = self.wake_w.copy()
        for members, watts in self.gates:
            on = members.stations @ (1.0 * awake)
            each_w += np.where(awake, watts * (on == 1) @ members.stations, 0.0)
            each_w += np.where(awake, 0.0, watts * (on == 0) @ members.stations)
        for part in (*self.curved, *self.maxima):
            each_w += part.hull.typical @ part.counts.stations
        return each_w

    def linear_below(self, sum_mbps: float) -> "Objective":
        """One of lines alone that is never higher, as long as no link carries over `sum_mbps`."""
        if not (self.curved or self.maxima or self.loads.bent):
            return self
        slopes, short_w = self.loads.lines_below()
        wake_w, link_w, per_mbps = self.wake_w, self.link_w, self.per_mbps
        weighted = [(part, 1.0) for part in self.curved]
        weighted += [(part, 1 / len(part.counts.offset)) for part in self.maxima]  # their mean
        for (_, counts, curves, _), weight in weighted:
            by_row, own_short_w = curves.lines_below(counts.backhaul.sum(1) * sum_mbps)
            short_w += weight * own_short_w
            wake_w = wake_w + weight * by_row @ counts.stations
            link_w = link_w + weight * by_row @ counts.links
            per_mbps = per_mbps + weight * by_row @ counts.backhaul
        return replace(
            self,
            constant_w=self.constant_w - short_w,
            wake_w=wake_w,
            link_w=link_w,
            per_mbps=per_mbps,
            loads=CurveSet.lines(slopes),
            curved=(),
            maxima=(),
        )


def scaled_to(
    objective: Objective, constraints: Constraints, network: Network, target_mbps: Floats
) -> Objective:
    """With the prices that stand in for missing ones, in proportion to those that it has."""
    stations = constraints.stations
    loads = objective.loads
    slopes = Tangents(loads, concave_hull=False).typical if loads.bent else loads.slope
    w_per_w = sum(slopes[:stations].tolist()) / stations
    switch_w = _largest(objective.wake_w) + _largest(objective.link_w)
    switch_w += _largest(objective.per_mbps) * _largest(target_mbps)
    for gate in objective.gates:
        switch_w += gate.watts.max(initial=0)
    for part in (*objective.curved, *objective.maxima):
        switch_w += _largest(part.hull.typical)
    if w_per_w <= 1e-9 * (other := switch_w / _largest(constraints.max_power_w)):
        w_per_w = other or _largest(slopes) or 1.0
    if not len(constraints.quantized):
        return objective if w_per_w == objective.w_per_w else replace(objective, w_per_w=w_per_w)
    gains = (abs(constraints.channel) ** 2 * constraints.allowed).sum(1)
    targets = np.where(constraints.sinr_targets > 0, constraints.sinr_targets, gains > 0)
    alone_w = np.minimum(targets / (gains + 1e-200), constraints.max_power_w.sum())
    all_mbps = len(constraints.quantized) * subband_mbps_per_nat(network)  # at one nat each
    least = _LEAST_OF_THE_BEAMS * w_per_w * float(alone_w.sum()) / all_mbps
    return replace(objective, w_per_w=w_per_w, least_w_per_mbps=least)


def _largest(values: Floats) -> float:
    return float(values[values.argmax()])  # at a third of the cost of `max` on a short array


def sort_terms(
    terms: Iterable[tuple[str, Term]], loads: CurveSet, users: int, anchored: Mask
) -> Objective:
    """The objective of named `terms`. The rises of those on power are in `loads` already."""
    stations = len(anchored)
    slopes = {"active": np.zeros(stations), "backhaul_mbps": np.zeros(stations)}
    slopes["clusters"], sending_w = np.zeros(users * stations), np.zeros(stations)
    constant_w, gates, curved, maxima = 0.0, [], [], []
    for name, (quantity, curves, dearest) in terms:
        if dearest:
            counts = Counts.of(quantity, users, stations).anchoring(anchored)
            maxima.append(CurvedCounts(name, counts, curves, Tangents(curves, concave_hull=True)))
            continue
        constant_w += curves.constant_w
        if curves.jumps:
            if quantity.is_whole("transmit_w") or quantity.is_whole("backhaul_mbps"):
                sending_w += curves.jump_w
            else:
                always_w, gate = _gates(quantity, curves.jump_w, users, anchored)
                constant_w += always_w
                gates.append(gate)
        if quantity.field_names & POWERS:
            continue
        for field, matrix in quantity.matrices.items():
            slopes[field.name] += curves.slope if matrix is None else curves.slope @ matrix
        if bent := curves.bent:
            rise = CurveSet(*np.zeros((3, quantity.size)), tuple(bent))  # type: ignore[call-arg]
            counts = Counts.of(quantity, users, stations).anchoring(anchored)
            curved.append(CurvedCounts(name, counts, rise, Tangents(rise, concave_hull=True)))
    if np.count_nonzero(anchored):
        constant_w += float(slopes["active"] @ anchored)
        slopes["active"][anchored] = 0.0
    return Objective(
        constant_w=constant_w,
        wake_w=sending_w + slopes["active"],
        link_w=slopes["clusters"],
        per_mbps=slopes["backhaul_mbps"],
        loads=loads,
        gates=tuple(gates),
        curved=tuple(curved),
        maxima=tuple(maxima),
    )


def _gates(quantity: Quantity, jump_w: Floats, users: int, anchored: Mask) -> tuple[float, Gates]:
    """The watts of the rows that an anchored station holds open, and the other rows."""
    counts = Counts.of(quantity, users, len(anchored)).anchoring(anchored)
    members = counts.stations + counts.backhaul
    for field, matrix in quantity.weights().items():
        if field.name == "transmit_w":
            members = members + matrix
    marked = Counts(1.0 * (members > 0), 1.0 * (counts.links > 0), 0 * members, counts.offset)
    rows = np.flatnonzero((jump_w > 0) & (counts.offset == 0))
    return float(jump_w @ (counts.offset > 0)), Gates(marked.rows(rows), jump_w[rows])
