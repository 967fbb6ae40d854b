"""Beamformers with their true price: no smoothing, and any non-zero coefficient counts."""

import math
from typing import NamedTuple

import numpy as np

from cranopt._arrays import Complexes, Floats, Mask, sums
from cranopt.ir import Point, Problem
from cranopt.power.costs import Breakdown

OVERLOAD = 1 + 1e-6  # a link is overloaded past this share of its capacity


class Design(NamedTuple):
    """A point that meets the SINR targets and power limits, over the problem's served users."""

    beamformers: Complexes  # (antennas, served users)
    quantization_w: Floats | None
    transmit_w: Floats
    backhaul_mbps: Floats
    awake: Mask
    links: Mask  # (served users, stations)
    breakdown: Breakdown
    excess_mbps: float  # total load above the network's enforced backhaul limits

    @property
    def total_w(self) -> float:
        return sum(self.breakdown)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: within the backhaul limits first, then cheap."""
        return self.excess_mbps, self.total_w


def assess(problem: Problem, point: Point) -> Design:
    """Price `point` by the true power model."""
    constraints, network = problem.constraints, problem.network
    owner, stations = constraints.antenna_station, constraints.stations
    used = point.coefficients != 0
    links = np.zeros((constraints.users, stations), bool)
    links[constraints.entry_user[used], constraints.entry_station[used]] = True
    signal = sums(constraints.entry_antenna, abs(point.coefficients) ** 2, constraints.antennas)
    if (noise := point.quantization_w) is None:
        transmit = sums(owner, signal, stations)
        backhaul = problem.target_mbps[problem.served] @ links
    else:
        noise = np.where(constraints.allowed.any(0), noise, 0.0)
        transmit = sums(owner, signal + noise, stations)
        ratio = np.divide(signal, noise, out=np.zeros(len(noise)), where=signal > 0)
        bits = np.log1p(10 ** (network.quantizer_gap_db / 10) * ratio) / math.log(2)
        backhaul = sums(owner, bits, stations) * (network.bandwidth_hz / 1e6)
    transmit, backhaul = (
        transmit.astype(float),
        backhaul.astype(float),
    )  # integers if nobody is served
    awake = links.any(0) | (transmit > 0) | problem.always_awake
    excess, priced = 0.0, backhaul
    if (limits := network.backhaul_limit_mbps) is not None:
        excess = float((backhaul - limits)[backhaul > limits * OVERLOAD].sum())
        priced = np.minimum(backhaul, limits)  # a curve need not be defined past its limit
    breakdown = problem.costs.price(transmit, priced, awake)
    return Design(
        constraints.beamformers(point), noise, transmit, backhaul, awake, links, breakdown, excess
    )


def best_of(*designs: Design | None) -> Design | None:
    """The best of those that exist; the first on a tie."""
    return min(filter(None, designs), key=lambda design: design.rank, default=None)
