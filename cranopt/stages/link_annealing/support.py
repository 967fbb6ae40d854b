"""A data-sharing support that changes one link at a time, with its fixed cost and an undo log."""

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported, inline, kernel
from cranopt.backends.duality.workspace import Workspace, allocate
from cranopt.ir import Problem
from cranopt.mm.design import OVERLOAD
from cranopt.stages.annealing.cost_table import BACKHAUL, CostTable, drawn, tabulate, typical_slopes


class Support(Bundle):
    """Links are numbered by user and then station."""

    work: Workspace
    costs: CostTable
    user: Ints  # (links)
    station: Ints
    key: Ints
    used: Mask
    user_start: Ints  # (users + 1)
    station_start: Ints  # (stations + 1) into `by_station`
    by_station: Ints  # (links)
    rate_mbps: Floats  # (users)
    limit_mbps: Floats  # (stations)
    weight: Floats  # (stations) α
    serving: Ints  # (stations) links in use
    carried_mbps: Floats
    hop_awake: Ints  # (hops) awake stations behind each
    journal: Ints
    mean_mbps: float
    fine_w: float  # for each user's worth of traffic above a backhaul limit
    logged: int = 0
    hash: int = 0
    fixed_w: float = 0.0  # wake, hop and backhaul power, plus fines
    overloaded: int = 0  # stations


def empty(problem: Problem, links: Mask, rng: np.random.Generator, fine_w: float = 0.0) -> Support:
    """A support that may use the (users, stations) `links`, and uses none yet."""
    constraints, network = problem.constraints, problem.network
    user, station = np.divmod(np.flatnonzero(links), constraints.stations)
    slots = int((links @ network.antennas).max())
    limits, rates = network.backhaul_limit_mbps, problem.target_mbps[problem.served]
    return Support(
        work=allocate(
            constraints.channel,
            constraints.sinr_targets,
            constraints.antenna_station,
            constraints.max_power_w,
            slots,
            None,
        ),
        costs=tabulate(problem),
        user=user,
        station=station,
        key=rng.integers(2**62, size=len(user)),
        used=np.zeros(len(user), bool),
        user_start=np.r_[0, links.sum(1).cumsum()],
        station_start=np.r_[0, links.sum(0).cumsum()],
        by_station=np.argsort(station, kind="stable"),
        rate_mbps=rates,
        limit_mbps=np.full(constraints.stations, np.inf) if limits is None else limits * OVERLOAD,
        weight=typical_slopes(problem),
        serving=np.zeros(constraints.stations, np.int64),
        carried_mbps=np.zeros(constraints.stations),
        hop_awake=np.zeros(len(problem.costs.hop_wake_w), np.int64),
        journal=np.zeros(3 * len(user) + 64, np.int64),
        mean_mbps=float(rates.mean()),
        fine_w=fine_w,
    )


@inline
def _carrying(support: Support, station: int, mbps: float) -> float:
    watts = drawn(support.costs, BACKHAUL, station, mbps)
    if mbps > support.limit_mbps[station]:
        watts += support.fine_w * (0.5 + (mbps - support.limit_mbps[station]) / support.mean_mbps)
    return watts


@kernel
def marginal(support: Support, link: int) -> float:
    """What switching `link` would add to the fixed cost."""
    station, costs = support.station[link], support.costs
    sign, last = (-1.0, 1) if support.used[link] else (1.0, 0)
    before = support.carried_mbps[station]
    after = before + sign * support.rate_mbps[support.user[link]]
    watts = _carrying(support, station, after) - _carrying(support, station, before)
    if support.serving[station] == last:
        watts += sign * costs.wake_w[station]
        for hop in range(len(support.hop_awake)):
            if costs.behind[hop, station] and support.hop_awake[hop] == last:
                watts += sign * costs.hop_wake_w[hop]
    return watts


@kernel
def flip(support: Support, link: int) -> None:
    """Switch `link` on or off, outside the journal."""
    user, station, clusters = support.user[link], support.station[link], support.work.clusters
    support.fixed_w += marginal(support, link)
    support.hash ^= support.key[link]
    support.used[link] = on = not support.used[link]
    support.serving[station] += 1 if on else -1
    if support.serving[station] == on:
        for hop in range(len(support.hop_awake)):
            support.hop_awake[hop] += support.costs.behind[hop, station] * (1 if on else -1)
    before = support.carried_mbps[station]
    after = (
        before + support.rate_mbps[user] * (1 if on else -1) if support.serving[station] else 0.0
    )
    support.carried_mbps[station] = after
    limit = support.limit_mbps[station]
    support.overloaded += (1 if after > limit else 0) - (1 if before > limit else 0)
    size, first = clusters.size[user], support.work.prices.first
    if on:
        for antenna in range(first[station], first[station + 1]):
            clusters.antenna[user, size], clusters.weight[user, size] = (
                antenna,
                support.weight[station],
            )
            size += 1
    else:
        for slot in range(size - 1, -1, -1):
            if first[station] <= clusters.antenna[user, slot] < first[station + 1]:
                size -= 1
                clusters.antenna[user, slot] = clusters.antenna[user, size]
                clusters.weight[user, slot] = clusters.weight[user, size]
    clusters.size[user] = size


@kernel
def toggle(support: Support, link: int) -> None:
    """Switch `link`, so that `undo` can switch it back."""
    flip(support, link)
    support.journal[support.logged] = link
    support.logged += 1


@kernel
def undo(support: Support, mark: int) -> None:
    """Go back to when `logged` was `mark`."""
    while support.logged > mark:
        support.logged -= 1
        flip(support, support.journal[support.logged])


@kernel
def close(support: Support, station: int) -> None:
    """Toggle off all of a station's links."""
    for index in range(support.station_start[station], support.station_start[station + 1]):
        if support.used[support.by_station[index]]:
            toggle(support, support.by_station[index])


@kernel
def ceiling(support: Support) -> float:
    """A weighted power that no point within the budgets reaches."""
    watts = 0.0
    for station in range(len(support.weight)):
        watts += support.weight[station] * support.work.prices.limit[station]
    return watts * (1 + 1e-6)


@exported
def assign(support: Support, used: Mask) -> None:
    """Use exactly these links."""
    for link in range(len(used)):
        if used[link] != support.used[link]:
            flip(support, link)
    support.logged = 0
