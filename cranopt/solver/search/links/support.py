"""A data-sharing support that changes one link at a time, with its fixed cost and an undo log."""

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported, inline, kernel
from cranopt.backends.duality.subbands import Subbands, tied
from cranopt.backends.duality.workspace import Workspace, allocate, check_room, receivers_of
from cranopt.ir import Constraints
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search.cost_table import (
    Columns,
    CostTable,
    add_column,
    breaks,
    columns_of,
    maxima_w,
    row_w,
    tabulate,
)


class Support(Bundle):
    """Links are numbered by user and then station."""

    work: Workspace  # with subbands, their head
    subbands: Subbands
    schedule: Floats  # their `state`, flattened
    costs: CostTable
    changes: Columns  # to the table's rows: by each link, each link with its station, each station
    user: Ints  # (links)
    station: Ints
    key: Ints
    used: Mask
    user_start: Ints  # (users + 1)
    station_start: Ints  # (stations + 1) into `by_station`
    by_station: Ints  # (links)
    weight: Floats  # (budgets) α for stations, b for the other sums
    serving: Ints  # (stations) links in use
    counted: Floats  # (rows)
    journal: Ints
    logged: int = 0
    hash: int = 0
    fixed_w: float = 0.0  # of the stations and links in use, with penalties
    broken: int = 0  # rows of constraints that it misses


def empty(
    problem: LoweredProblem, links: Mask, rng: np.random.Generator, penalty_w: float = 0.0
) -> Support:
    """A support that may use these of the problem's (users, stations) links, and uses none yet."""
    constraints = problem.constraints
    chosen = np.flatnonzero(links[constraints.link_user, constraints.link_station])
    user = constraints.link_user[chosen]
    station = constraints.link_station[chosen]
    costs, counts = tabulate(problem, chosen, penalty_w)
    changes = None
    if counts is not None:
        from scipy import sparse

        alone = counts.carrying(station, problem.link_mbps[chosen])
        changes = sparse.hstack([alone, alone + counts.stations[:, station], counts.stations])
    slots = int((links @ problem.network.ports).max())
    parts = list[Workspace]()
    for subband in range(constraints.band.subbands if constraints.band else 0):
        parts.append(_workspace(constraints.subband(subband), slots))
        check_room(parts[-1], constraints.band.subbands)
    subbands = tied(constraints, parts)
    support = Support(
        work=_workspace(constraints.subband(0), slots),
        subbands=subbands,
        schedule=subbands.state.ravel(),
        costs=costs,
        changes=columns_of(changes, 2 * len(user) + constraints.stations),
        user=user,
        station=station,
        key=rng.integers(2**62, size=len(user)),
        used=np.zeros(len(user), bool),
        user_start=np.r_[0, links.sum(1).cumsum()],
        station_start=np.r_[0, links.sum(0).cumsum()],
        by_station=np.argsort(station, kind="stable"),
        weight=problem.objective.load_bounds.typical.copy(),
        serving=np.zeros(constraints.stations, np.int64),
        counted=costs.offset.copy(),
        journal=np.zeros(3 * len(user) + 64, np.int64),
    )
    support.work.prices.cost[constraints.stations :] = support.weight[constraints.stations :]
    set_penalty(support, penalty_w)
    return support


def _workspace(constraints: Constraints, slots: int) -> Workspace:
    """A link brings all of its station's antennas, so those that must stay off are made deaf."""
    return allocate(constraints, receivers_of(constraints) * constraints.allowed.any(0), slots)


@exported
def set_penalty(support: Support, penalty_w: float) -> float:
    """Count the rows afresh, under a new penalty. Returns the rise in `fixed_w`."""
    costs = support.costs
    before = support.fixed_w
    costs.penalty_w = penalty_w
    support.fixed_w = 0.0
    support.broken = 0
    for link in range(len(support.used)):
        support.fixed_w += costs.link_w[link] * support.used[link]
    for station in range(len(support.serving)):
        support.fixed_w += costs.wake_w[station] * (support.serving[station] > 0)
    for row in range(len(support.counted)):
        support.fixed_w += row_w(costs, row, support.counted[row])
        support.broken += breaks(costs, row, support.counted[row])
    support.fixed_w += maxima_w(costs, support.counted)
    return support.fixed_w - before


@kernel
def _rise_of_maxima(support: Support, column: int, sign: float) -> float:
    before_w = maxima_w(support.costs, support.counted)
    add_column(support.changes, column, sign, support.counted)
    after_w = maxima_w(support.costs, support.counted)
    add_column(support.changes, column, -sign, support.counted)
    return after_w - before_w


@inline
def _switching(support: Support, link: int) -> tuple[float, int]:
    """1 if the link would go on and -1 if off, and its column of `changes`."""
    used = support.used[link]
    with_station = support.serving[support.station[link]] == used
    return -1.0 if used else 1.0, link + len(support.used) * with_station


@inline
def marginal(support: Support, link: int) -> float:
    """What switching `link` would add to the fixed cost."""
    (sign, column) = _switching(support, link)
    costs = support.costs
    changes = support.changes
    watts = sign * (costs.link_w[link] + costs.wake_w[support.station[link]] * (column != link))
    for cell in range(changes.start[column], changes.start[column + 1]):
        row = changes.row[cell]
        before = support.counted[changes.row[cell]]
        watts += row_w(costs, row, before + sign * changes.weight[cell]) - row_w(costs, row, before)
    if len(costs.maxima.idle_w):
        watts += _rise_of_maxima(support, column, sign)
    return float(watts)


@kernel
def flip(support: Support, link: int) -> None:
    """Switch `link` on or off, outside the journal."""
    user = support.user[link]
    station = support.station[link]
    clusters = support.work.clusters
    support.fixed_w += marginal(support, link)
    (sign, column) = _switching(support, link)
    changes = support.changes
    for cell in range(changes.start[column], changes.start[column + 1]):
        row = changes.row[cell]
        support.broken -= breaks(support.costs, row, support.counted[row])
        support.counted[row] += sign * changes.weight[cell]
        support.broken += breaks(support.costs, row, support.counted[row])
    support.hash ^= support.key[link]
    support.used[link] = on = not support.used[link]
    support.serving[station] += 1 if on else -1
    size = clusters.size[user]
    first = support.work.prices.first
    if on:
        for antenna in range(first[station], first[station + 1]):
            clusters.antenna[user, size] = antenna
            clusters.weight[user, size] = support.weight[station]
            size += 1
    else:
        before = size
        size = 0
        for slot in range(before):
            if not first[station] <= clusters.antenna[user, slot] < first[station + 1]:
                clusters.antenna[user, size] = clusters.antenna[user, slot]
                clusters.weight[user, size] = clusters.weight[user, slot]
                size += 1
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
    for budget in range(len(support.weight)):
        watts += support.weight[budget] * support.work.prices.limit[budget]
    return watts * (1 + 1e-6)


@exported
def assign(support: Support, used: Mask) -> None:
    """Use exactly these links."""
    for link in range(len(used)):
        if used[link] != support.used[link]:
            flip(support, link)
    support.logged = 0
