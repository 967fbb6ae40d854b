"""Sharing a cap on backhaul rates among the quantisers under it.

A limit on the sum of their rates is not convex, but any fixed split of it is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._arrays import Floats
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.lowering import split
from cranopt.ir.variables import signal_ratio


def is_split(problem: Problem) -> bool:
    """Whether some limit is shared by several quantisers."""
    antennas = (
        problem.network.columns_per_station + problem.variables.routable
    )  # whose data is one more claim
    return any(
        (((cap.counts.backhaul > 0) @ antennas) > 1).any() for cap in problem.lowered.rate_caps
    )


def relaxed(problem: Problem) -> Problem:
    """Each antenna may use a whole limit, and their sums are not watched."""
    owner, rate_caps = problem.constraints.antenna_station, problem.lowered.rate_caps
    mbps = np.full(problem.constraints.stations, np.inf)
    for cap in rate_caps:
        cells = cap.counts.backhaul.tocoo()
        np.minimum.at(mbps, cells.col, cap.limit[cells.row] / cells.data)
    names = {cap.name for cap in rate_caps}
    return replace(
        problem if problem.variables.routable else _limited(problem, mbps[owner]),
        caps={name: cap for name, cap in problem.caps.items() if name not in names},
        lowered=problem.lowered._replace(rate_caps=()),
    )


def following(problem: Problem, at: Evaluation) -> Problem:
    """The limits, split in proportion to the rates of these beams' antennas.

    The hybrid's are split like that whenever its routes are fixed.
    """
    return problem if problem.variables.routable else _shared(problem, at._nats)


def splits(problem: Problem, at: Evaluation) -> Iterator[Problem]:
    """Splits that are ever more in favour of each station's busiest antennas."""
    owner, signal_w = problem.constraints.antenna_station, signals.signal_w(at._beams) + 1e-300
    busiest = np.zeros(problem.constraints.stations)
    np.maximum.at(busiest, owner, signal_w)
    for exponent in (0.1, 0.3, 1.0, 1000.0):
        share = (signal_w / busiest[owner]) ** exponent
        yield _shared(problem, np.where(share < 0.05, 0.0, share))


def _shared(problem: Problem, shares: Floats) -> Problem:
    owner = problem.constraints.antenna_station
    return _limited(problem, split(problem.lowered.rate_caps, owner, shares))


def _limited(problem: Problem, antenna_mbps: Floats) -> Problem:
    ratio, constraints = signal_ratio(problem.network, antenna_mbps), problem.constraints
    constraints = replace(
        constraints,
        allowed=constraints.allowed & (ratio > 0),
        max_signal_ratio=np.where(ratio > 0, ratio, np.inf),
    )
    return replace(problem, constraints=constraints)
