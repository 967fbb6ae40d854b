"""Sharing a cap on backhaul rates among the quantisers under it.

A limit on the sum of their rates is not convex, but any fixed sharing of it is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir import Evaluation, signals
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import shared_out


def is_shared(problem: LoweredProblem) -> bool:
    """Whether some limit is shared by several quantisers."""
    claims = problem.strategy.backhaul_claims(problem.network)
    return any((((cap.counts.backhaul > 0) @ claims) > 1).any() for cap in problem.rate_caps)


def relaxed(problem: LoweredProblem) -> LoweredProblem:
    """Each antenna may use a whole limit, and their sums are not limited."""
    mbps = np.full(problem.constraints.stations, np.inf)
    for cap in problem.rate_caps:
        cells = cap.counts.backhaul.tocoo()
        np.minimum.at(mbps, cells.col, cap.limit[cells.row] / cells.data)
    names = {cap.name for cap in problem.rate_caps}
    return replace(
        problem.strategy.with_backhaul_shares(problem, mbps[problem.constraints.antenna_station]),
        caps={name: cap for name, cap in problem.caps.items() if name not in names},
        rate_caps=(),
    )


def following(problem: LoweredProblem, at: Evaluation) -> LoweredProblem:
    """The limits, shared in proportion to the rates of these beams' antennas."""
    return _shared(problem, at.nats) if is_shared(problem) else problem


def uneven(problem: LoweredProblem, at: Evaluation) -> Iterator[LoweredProblem]:
    """Shares that are ever more in favour of each station's busiest antennas."""
    owner = problem.constraints.antenna_station
    signal_w = signals.signal_w(at.beams.beamformers) + 1e-300
    busiest = np.zeros(problem.constraints.stations)
    np.maximum.at(busiest, owner, signal_w)
    for exponent in (0.1, 0.3, 1.0, 1000.0):
        share = (signal_w / busiest[owner]) ** exponent
        yield _shared(problem, np.where(share < 0.05, 0.0, share))


def _shared(problem: LoweredProblem, shares: Floats) -> LoweredProblem:
    antenna_mbps = shared_out(problem.rate_caps, problem.constraints.antenna_station, shares)
    return problem.strategy.with_backhaul_shares(problem, antenna_mbps)
