"""Proofs by counting that no choice of stations and links meets a cap."""

import numpy as np

from cranopt._base.arrays import Floats, Ints, sums
from cranopt.ir import Constraints
from cranopt.ir.counts import CountCap
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.presolve import lowest
from cranopt.ir.quantities import Matrix


def antenna_shares(constraints: Constraints) -> list[Floats]:
    """Each user's γ/(1 + γ), in groups that hear each other's beams whole, if there are any.

    More antennas must transmit than a group's sum. That holds for any channel, and a variance only
    adds interference.
    """
    band, moments, targets = constraints.band, constraints.moments, constraints.sinr_targets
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
    """A floor on each row of a cap, since every user needs a link and enough antennas must send."""
    constraints, counts = problem.constraints, cap.counts.on(problem.link_index)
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
    weights, needed = counts.stations.maximum(0), least_antennas(constraints)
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
    weights, widths = weights[widths > 0], widths[widths > 0]
    free = widths[weights == 0].sum()
    weights, widths = weights[weights > 0], widths[weights > 0]
    count = np.searchsorted(np.cumsum(np.sort(widths)[::-1]), needed - free) + 1
    order = np.argsort(weights / widths)
    reached, paid = (np.r_[0, np.cumsum(each[order])] for each in (widths, weights))
    return float(max(np.sort(weights)[:count].sum(), np.interp(needed - free, reached, paid)))


def crowded(problem: LoweredProblem, cap: CountCap) -> tuple[Ints, Ints] | None:
    """Users whose rates cannot fit a cap on single stations' backhaul, and those stations.

    Each user's data must reach at least one station, so a flow that may even split it must exist.
    """
    counts, cells = cap.counts, cap.counts.backhaul.tocoo()
    alone = (np.diff(counts.backhaul.indptr) == 1) & (counts.offset == 0)
    alone &= abs(counts.stations).sum(1) + abs(counts.links).sum(1) == 0
    limits, kept = (
        np.full(problem.constraints.stations, np.inf),
        alone[cells.row] & (cells.data > 0),
    )
    np.minimum.at(limits, cells.col[kept], cap.allowed[cells.row[kept]] / cells.data[kept])
    links, rates, limits = (
        problem.constraints.links,
        problem.target_mbps[problem.served],
        limits.clip(0),
    )
    full = rates @ links > limits
    if not full.any():
        return None
    if problem.strategy.fixed:
        return np.flatnonzero(links[:, full].any(1)), np.flatnonzero(full)
    import networkx as nx

    # Whole users: a station holds no more of them than its smallest rates allow.
    seats = (np.cumsum(np.sort(np.where(links, rates[:, None], np.inf), 0), 0) <= limits).sum(0)
    largest = np.where(links, rates[:, None], 0).max(0)
    room = np.minimum(limits, seats * largest)
    # Integer capacities keep the cut exact; they are rounded in favour of fitting.
    unit, users = rates.sum() * 1e-12, len(rates)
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
