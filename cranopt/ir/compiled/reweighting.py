"""The fast copy of `Bound`, for linear costs under the logarithmic surrogate.

At the paper's size that one's NumPy calls cost more than the solve that they feed.
"""

import math

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported
from cranopt.ir import Subproblem
from cranopt.ir.bound import Bound, Majorizer
from cranopt.ir.compiled.meter import Ledger


class Reweighting(Bundle):
    per_watt: Floats  # (budgets)
    wake_w: Floats  # (stations)
    link_w: Floats
    quantized: Ints
    per_nat: Floats  # (antennas)
    slope: Floats  # (stations + links + antennas) scratch
    station_tau: float
    link_tau: float
    unit_w: float  # where the surrogate reaches 1
    gap: float


@exported
def reweight(
    model: Reweighting, ledger: Ledger, beam_weights: Floats, noise_weights: Floats
) -> float:
    """Tangent weights at the point last tallied, and the smoothed objective there."""
    stations, links, slope, total = len(model.wake_w), len(model.link_w), model.slope, 0.0
    for budget in range(len(model.per_watt)):
        total += model.per_watt[budget] * ledger.budget_w[budget]
    tau = model.station_tau
    scale = 1 / math.log1p(model.unit_w / tau)
    for station in range(stations):
        power, wake = ledger.budget_w[station], model.wake_w[station] * scale
        total += wake * math.log(1 + power / tau)
        slope[station] = model.per_watt[station] + wake / (power + tau)
    tau = model.link_tau
    scale = 1 / math.log1p(model.unit_w / tau)
    for link in range(links):
        power, cost = ledger.link_w[link], model.link_w[link] * scale
        slope[stations + link] = slope[ledger.link_station[link]]
        if cost:
            total += cost * math.log(1 + power / tau)
            slope[stations + link] += cost / (power + tau)
    for antenna in model.quantized:
        noise = max(ledger.noise_w[antenna], 1e-200)
        variance = noise + model.gap * ledger.signal_w[antenna]
        total += model.per_nat[antenna] * math.log(variance / noise)
        noise_weights[antenna] = slope[ledger.owner[antenna]] + model.per_nat[antenna] / variance
        slope[stations + links + antenna] = model.gap * model.per_nat[antenna] / variance
    for at in range(len(beam_weights)):
        by_antenna = slope[stations + links + ledger.antenna[at]]
        beam_weights[at] = slope[stations + ledger.link[at]] + by_antenna
    return total


class CompiledBound:
    """Called, it majorizes at the point last tallied in `ledger`."""

    def __init__(self, bound: Bound, ledger: Ledger, majorizer: Majorizer, unit_w: float) -> None:
        constraints, first = bound.constraints, bound.first
        per_nat = np.zeros(0) if first.log_weights is None else first.log_weights
        self.ledger, self._first, self._blank = ledger, first, np.ones(len(per_nat))
        self.model = Reweighting(
            bound.objective.load_bounds.lines,
            bound.objective.wake_w,
            bound.link_w,
            constraints.quantized,
            per_nat,
            np.zeros(constraints.stations + len(bound.link_w) + constraints.antennas),
            majorizer.station_tau_w,
            majorizer.link_tau_w,
            unit_w,
            bound.gap,
        )

    def __call__(self) -> tuple[float, Subproblem]:
        beams, noise = np.empty(len(self._first.beam_weights)), self._blank.copy()
        return reweight(self.model, self.ledger, beams, noise), self.subproblem(beams, noise)

    def subproblem(self, beam_weights: Floats, noise_weights: Floats) -> Subproblem:
        """Only these weights change from step to step. The second are empty without quantisers."""
        first, noise = self._first, noise_weights if len(noise_weights) else None
        return Subproblem._make((*first[:2], beam_weights, noise, *first[4:]))
