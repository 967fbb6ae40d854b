"""Counting by the connected parts of a support.

A part with s stations can serve only so many users, and has s − 1 more links than users. So few
stations take many *ties*: links beyond one for each user.
"""

import functools
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Ints, sums
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.bounds.counting import antenna_shares

NEVER = 2**40  # ties, for a number of stations that cannot serve the users at all
_MOST_EXACT = 128  # stations, past which ties are counted in fractions of the best part


def most_users(problem: LoweredProblem, *, untuned: bool = False) -> Ints:
    """(stations + 1,) the most users that each number of stations can serve, from none.

    They need more antennas than their `antenna_shares`. A variance v also keeps their Σ γ below
    the antennas' sum of the largest |m|²/v.
    """
    constraints = problem.constraints
    band, moments, targets = constraints.band, constraints.moments, constraints.sinr_targets
    owner, usable = constraints.antenna_station, np.asarray(constraints.allowed.any(0))
    antennas = _largest_sums(sums(owner, usable, constraints.stations))
    most = np.where(antennas > 0, constraints.users, 0)
    if untuned and problem.network.statistics is not None:
        return most
    if len(moments.variance) == 1 and not (band or untuned):
        ratios = (
            abs(constraints.channel) ** 2 * constraints.allowed / (moments.variance[0] + 1e-200)
        )
        room = _largest_sums(sums(owner, ratios.max(0), constraints.stations))
        most = np.minimum(most, np.sort(targets).cumsum().searchsorted(room * (1 + 1e-12), "right"))
    if not (groups := antenna_shares(constraints)):
        return most
    # Noise takes a little of the antennas too, which settles a sum that is a whole number.
    room = antennas * (1 + 1e-14) - 0.01 / (1 + _loudest(problem, untuned))
    fitting = sum(np.sort(group).cumsum().searchsorted(room, "right") for group in groups)
    return np.minimum(most, fitting)


def _loudest(problem: LoweredProblem, untuned: bool) -> float:
    """An SNR that no user can pass."""
    constraints, network = problem.constraints, problem.network
    gains = (abs(constraints.channel) ** 2).sum(1)
    if untuned:
        gains = (abs(network.channel) ** 2).reshape(network.users, -1).sum(1)
        gains *= constraints.band.subbands / network.noise_w
    return float(gains.max() * constraints.max_power_w.sum())


def _largest_sums(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.sort(values)[::-1].cumsum()])


def least_ties(most: Ints, users: int) -> Ints:
    """(stations + 1,) for each number of stations awake, given `most_users`."""
    return _least_ties(tuple(most.tolist()), users).copy()


@functools.lru_cache(maxsize=64)
def _least_ties(most_users: tuple[int, ...], users: int) -> Ints:
    most, count = np.array(most_users), np.arange(len(most_users))
    alone = most[1]  # users on a station that has no tie
    gain = ((most[2:] - count[2:] * alone) / (count[2:] - 1)).max(initial=1e-9)
    ties = np.ceil((users - count * alone) / gain - 1e-9).clip(0, NEVER).astype(np.int64)
    top = min(len(most) - 1, _MOST_EXACT, users)
    served = np.full((top + 1, top + 1), -NEVER)  # the most users, by stations and by parts
    served[0, 0] = 0
    for stations in range(1, top + 1):
        served[stations, 1:] = (served[:stations, :-1] + most[stations:0:-1, None]).max(0)
        enough = np.flatnonzero(served[stations] >= users)
        ties[stations] = stations - enough[-1] if len(enough) else NEVER
    return np.where(most < users, NEVER, np.maximum(ties, count - users))


def counted_w(problem: LoweredProblem, *, untuned: bool = False) -> float:
    """The least that any plan draws, apart from what it transmits.

    With quantisers, the backhaul still carries the sum of the rates, by the cut-set bound.
    `untuned` makes it hold for any combiners and precoders.
    """
    constraints, sum_mbps = problem.constraints, float(problem.target_mbps[problem.served].sum())
    if (objective := problem.objective.linear_below(sum_mbps)) is not problem.objective:
        problem = replace(problem, objective=objective)
    ties = least_ties(most_users(problem, untuned=untuned), constraints.users)
    firsts = constraints.link_user.searchsorted(np.arange(constraints.users))
    link_w = np.minimum.reduceat(problem.bound.link_w, firsts)
    stations = np.unique(constraints.link_station)
    wake_w = np.sort(objective.wake_w[stations]).cumsum()
    ties = ties[1 : len(wake_w) + 1]
    switches_w = (wake_w + ties * link_w.min()).min(where=ties < NEVER, initial=np.inf)
    quantized_w = problem.strategy.quantizes * objective.per_mbps[stations].min() * sum_mbps
    return float(objective.constant_w + link_w.sum() + switches_w + quantized_w)
