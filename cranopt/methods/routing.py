"""Fixing the hybrid's routes, which leaves a problem like any other on a support."""

from dataclasses import replace

import numpy as np

from cranopt._arrays import Mask
from cranopt.ir import Evaluation, Problem
from cranopt.ir.lowering import split
from cranopt.ir.variables import signal_ratio


def routed(problem: Problem, like: Evaluation, shared: Mask) -> Problem | None:
    """With these shared links, and the rest through the quantisers that `like` has.

    Those share out what the data leaves of each limit. None if the data alone is past one.
    """
    constraints, owner = problem.constraints, problem.constraints.antenna_station
    shared = shared[problem.served] & constraints.links
    coded, ratio, quantizing = ~shared[:, owner], None, like._noise_w > 0
    quantizing &= (constraints.allowed & coded).any(0)
    if caps := problem.lowered.rate_caps:
        data_mbps = problem.target_mbps[problem.served] @ shared
        if any((cap.counts.backhaul @ data_mbps > cap.allowed).any() for cap in caps):
            return None
        left = [cap._replace(limit=cap.limit - cap.counts.backhaul @ data_mbps) for cap in caps]
        shares = quantizing * (like._nats + 1e-3)
        ratio = signal_ratio(problem.network, split(left, owner, shares))
        quantizing &= ratio > 1e-9
        ratio = np.where(quantizing, ratio, np.inf) if quantizing.any() else None
    allowed = constraints.allowed & (quantizing | ~coded)
    narrow = replace(constraints, allowed=allowed, coded=coded, max_signal_ratio=ratio)
    return replace(problem, constraints=narrow)
