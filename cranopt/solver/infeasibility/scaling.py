"""Trying other rates than those asked for."""

from collections.abc import Callable

from cranopt import _jit
from cranopt._base.arrays import Floats
from cranopt.backends.base import Backend
from cranopt.model.network import Network
from cranopt.solver.polishing import native
from cranopt.solver.request import Request
from cranopt.strategies.formulating import MIN_BITS_PER_HZ


def diagnosing(request: Request) -> Backend:
    """Who is asked first: the native solver where it can run, since there are many questions."""
    return native() if _jit.is_enabled() else request.backend


def largest_scale(
    works: Callable[[Floats], bool],
    network: Network,
    rates_mbps: Floats,
    too_much: float,
    precision: float,
) -> float:
    """The largest multiple of the rates, below `too_much`, that works; 0 if none does."""
    if not rates_mbps.any():
        return 0.0
    least = 10 * MIN_BITS_PER_HZ * network.bandwidth_hz / 1e6 / rates_mbps[rates_mbps > 0].min()
    low, high = too_much / 2, too_much
    while low >= least and not works(low * rates_mbps):
        low, high = low * max(low / too_much, 1e-3), low
    if low < least:
        return 0.0
    while high > low * (1 + precision):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if works(middle * rates_mbps) else (low, middle)
    return float(low)
