"""Sharing a station's backhaul limit among its antennas, under compression.

A limit on the sum of their rates is not convex, but any fixed split of it is.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._arrays import Floats, sums
from cranopt.backends.duality.backend import DualityBackend
from cranopt.ir import Point, Problem
from cranopt.mm.design import Design, best_of
from cranopt.mm.rounding import polish, support_of
from cranopt.strategies import signal_ratio

_REFITS = 4


def is_split(problem: Problem) -> bool:
    """Whether some limit is shared by several quantisers."""
    return problem.constraints.max_signal_ratio is not None and problem.network.antennas.max() > 1


def relaxed(problem: Problem) -> Problem:
    """Each antenna may use its station's whole limit, and their sum is not watched."""
    network = problem.network
    assert network.backhaul_limit_mbps is not None
    whole = _limited(problem, network.backhaul_limit_mbps[network.antenna_station])
    return replace(whole, network=network.replace(backhaul_limit_mbps=None))


def following(problem: Problem, design: Design) -> Problem:
    """The limits, split in proportion to the rates of `design`'s antennas."""
    assert design.quantization_w is not None
    signal = (abs(design.beamformers) ** 2).sum(1)
    ratio = np.divide(signal, design.quantization_w, out=np.zeros(len(signal)), where=signal > 0)
    return _shared(problem, np.log1p(10 ** (problem.network.quantizer_gap_db / 10) * ratio))


def fit(problem: Problem, design: Design) -> Design | None:
    """The best design within the limits on `design`'s antennas, each split following the last."""
    best = None
    for _ in range(_REFITS):
        start = design.beamformers, design.quantization_w
        found = polish(
            following(problem, design), support_of(problem, design), DualityBackend(), *start
        )
        if found is None:
            break
        best, design = best_of(best, found), found
    return best


def splits(problem: Problem, point: Point) -> Iterator[Problem]:
    """Splits that are ever more in favour of the antennas that are busiest at `point`."""
    constraints, owner = problem.constraints, problem.constraints.antenna_station
    signal = (
        sums(constraints.entry_antenna, abs(point.coefficients) ** 2, constraints.antennas) + 1e-300
    )
    busiest = np.zeros(constraints.stations)
    np.maximum.at(busiest, owner, signal)
    for exponent in (0.1, 0.3, 1.0, 1000.0):
        share = (signal / busiest[owner]) ** exponent
        yield _shared(problem, np.where(share < 0.05, 0.0, share))


def _shared(problem: Problem, weights: Floats) -> Problem:
    limits, owner = problem.network.backhaul_limit_mbps, problem.constraints.antenna_station
    assert limits is not None
    share = weights / (sums(owner, weights, len(limits))[owner] + 1e-300)
    return _limited(problem, np.where(np.isfinite(limits[owner]), share, 1.0) * limits[owner])


def _limited(problem: Problem, antenna_mbps: Floats) -> Problem:
    ratio, constraints = signal_ratio(problem.network, antenna_mbps), problem.constraints
    constraints = replace(
        constraints,
        allowed=constraints.allowed & (ratio > 0),
        max_signal_ratio=np.where(ratio > 0, ratio, np.inf),
    )
    return replace(problem, constraints=constraints)
