"""Combinatorial bounds on stations and links, which take no solve.

Every user needs a link, and enough antennas must send. A connected part of a support with s
stations can serve only so many users, and has s − 1 more links than users. So few stations take
many *ties*: links beyond one for each user.
"""

import functools
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Ints, sums
from cranopt.ir import Constraints
from cranopt.ir.counts import CountCap
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.presolve import lowest
from cranopt.ir.quantities import Matrix

NEVER = 2**40  # ties, for a number of stations that cannot serve the users at all
_MOST_EXACT = 128  # stations, past which ties are counted in fractions of the best part


def antenna_shares(constraints: Constraints) -> list[Floats]:
    """Each user's γ/(1 + γ), in groups that hear each other's beams whole, if there are any.

    More antennas must transmit than a group's sum. That holds for any channel, and a variance only
    adds interference.
    """
    band = constraints.band
    moments = constraints.moments
    targets = constraints.sinr_targets
    if len(moments.mean):
        return []
    if band:  # γ/(1 + γ) is concave in the rate, so one subband each takes the fewest
        targets = band.sinr(np.minimum(band.subbands * band.nats(targets), 25))
    shares = targets / (1 + targets)
    return [shares[moments.pilot == pilot] for pilot in np.unique(moments.pilot)] or [shares]


def least_antennas(constraints: Constraints) -> int:
    """How many must transmit, by `antenna_shares`."""
    needed = max((group.sum() for group in antenna_shares(constraints)), default=0.0)
    return int(needed * (1 - 1e-12)) + 1 if constraints.users else 0


def least_values(problem: LoweredProblem, cap: CountCap) -> Floats:
    """A floor on each row of a constraint, from the links and the antennas that are needed."""
    constraints = problem.constraints
    counts = cap.counts.on(problem.link_index)
    by_link = counts.carrying(constraints.link_station, problem.link_mbps)
    floor = counts.offset + lowest(counts.stations)
    if problem.strategy.fixed:
        sending = (
            sums(constraints.link_station, np.ones(by_link.shape[1]), constraints.stations) > 0
        )
        return np.asarray(floor + by_link.sum(1) + counts.stations.maximum(0) @ (1.0 * sending))
    floor += lowest(by_link) + _one_link_each(by_link, constraints)
    widths = sums(
        constraints.antenna_station, np.asarray(constraints.allowed.any(0)), constraints.stations
    )
    weights = counts.stations.maximum(0)
    needed = least_antennas(constraints)
    for row in np.flatnonzero(widths.sum() - (weights > 0) @ widths < needed):
        floor[row] += _enough_antennas(weights[[row]].toarray()[0], widths, needed)
    return np.asarray(floor)


def _one_link_each(weights: Matrix, constraints: Constraints) -> Floats:
    """For each row, the sum over users of the least weight on any of the user's links."""
    cells = weights.maximum(0).tocoo()
    cells.eliminate_zeros()
    pairs, pair, held = np.unique(
        cells.row.astype(np.int64) * constraints.users + constraints.link_user[cells.col],
        return_inverse=True,
        return_counts=True,
    )
    least = np.full(len(pairs), np.inf)
    np.minimum.at(least, pair, cells.data)
    rows, users = np.divmod(pairs, max(constraints.users, 1))
    every = held == np.bincount(constraints.link_user, minlength=constraints.users)[users]
    return sums(rows, least * every, weights.shape[0])


def _enough_antennas(weights: Floats, widths: Floats, needed: int) -> float:
    """The least weight of stations with that many antennas: as few as can be, or the best value."""
    weights = weights[widths > 0]
    widths = widths[widths > 0]
    free = widths[weights == 0].sum()
    weights, widths = weights[weights > 0], widths[weights > 0]
    count = np.searchsorted(np.cumsum(np.sort(widths)[::-1]), needed - free) + 1
    order = np.argsort(weights / widths)
    reached, paid = (np.r_[0, np.cumsum(each[order])] for each in (widths, weights))
    return float(max(np.sort(weights)[:count].sum(), np.interp(needed - free, reached, paid)))


def crowded(problem: LoweredProblem, cap: CountCap) -> tuple[Ints, Ints] | None:
    """Users whose rates cannot fit a limit on single stations' backhaul, and those stations.

    Each user's data must reach at least one station, so a flow that may even split it must exist.
    """
    counts = cap.counts
    cells = cap.counts.backhaul.tocoo()
    alone = (np.diff(counts.backhaul.indptr) == 1) & (counts.offset == 0)
    alone &= abs(counts.stations).sum(1) + abs(counts.links).sum(1) == 0
    limits = np.full(problem.constraints.stations, np.inf)
    kept = alone[cells.row] & (cells.data > 0)
    np.minimum.at(limits, cells.col[kept], cap.allowed[cells.row[kept]] / cells.data[kept])
    links = problem.constraints.links
    rates = problem.target_mbps[problem.served]
    limits = limits.clip(0)
    full = rates @ links > limits
    if not full.any():
        return None
    if problem.strategy.fixed:
        return np.flatnonzero(links[:, full].any(1)), np.flatnonzero(full)
    import networkx as nx

    # Whole users: a station holds no more of them than its smallest rates allow.
    most_served = (np.cumsum(np.sort(np.where(links, rates[:, None], np.inf), 0), 0) <= limits).sum(
        0
    )
    largest = np.where(links, rates[:, None], 0).max(0)
    room = np.minimum(limits, most_served * largest)
    # Integer capacities keep the cut exact; they are rounded in favour of fitting.
    unit = rates.sum() * 1e-12
    users = len(rates)
    demands = (rates / unit).astype(np.int64).tolist()
    graph = nx.DiGraph()
    graph.add_edges_from(("in", user, {"capacity": need}) for user, need in enumerate(demands))
    graph.add_edges_from((user, users + station) for user, station in np.argwhere(links).tolist())
    for station, mbps in enumerate(np.minimum(room, rates.sum())):
        graph.add_edge(users + station, "out", capacity=int(mbps / unit) + users)
    flow, (stuck, _) = nx.minimum_cut(graph, "in", "out")
    if flow >= sum(demands):
        return None
    nodes = np.array(sorted(stuck - {"in"}))
    return nodes[nodes < users], nodes[nodes >= users] - users


def most_users(problem: LoweredProblem, *, untuned: bool = False) -> Ints:
    """(stations + 1,) the most users that each number of stations can serve, from none.

    They need more antennas than their `antenna_shares`. A variance v also keeps their Σ γ below
    the antennas' sum of the largest |m|²/v.
    """
    constraints = problem.constraints
    band = constraints.band
    moments = constraints.moments
    targets = constraints.sinr_targets
    owner = constraints.antenna_station
    usable = np.asarray(constraints.allowed.any(0))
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
    constraints = problem.constraints
    network = problem.network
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
    most = np.array(most_users)
    count = np.arange(len(most_users))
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
    constraints = problem.constraints
    sum_mbps = float(problem.target_mbps[problem.served].sum())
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
