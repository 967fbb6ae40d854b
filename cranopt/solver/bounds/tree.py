"""Depth-first branch and bound for data sharing: stations first, then each user's links.

At a node the support holds the links still allowed. Some stations and links are *kept*: they must
be used. Its bound is their fixed costs, plus a combinatorial bound on what must still be added,
plus the least transmit cost on the allowed links.
"""

import math

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle, Floats2
from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import WIDTH, clear, fill
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.solving import SLACK, TOLERANCE, TRIALS
from cranopt.backends.duality.uplink import SOLVED, TOO_COSTLY
from cranopt.solver.bounds.counting import NEVER
from cranopt.solver.search.cost_table import add_column, maxima_w, row_w
from cranopt.solver.search.links.support import Support, ceiling, close, toggle, undo


class Tree(Bundle):
    """An *item* is a station's number, or the number of stations plus a link's."""

    support: Support
    kept: Mask  # (items)
    best: Mask  # (links)
    item: Ints  # (depth) what each open branch keeps; dropping it is still to do
    mark: Ints  # (depth) the journal's length there
    floor_w: Floats  # (depth) the transmit bound there
    multiplier: Floats2  # (depth, users) and its λ, which stays dual feasible below
    least_antennas: int  # more than Σ γ/(1 + γ) must be awake
    ties: Ints  # (stations + 1) the least, by the number awake
    counted: Floats  # (rows) of the cost table, over what is kept
    gap_w: float
    best_w: float
    cutoff_w: float = math.inf
    unsettled_w: float = math.inf  # the least bound of a leaf on which the solver stalled
    transmit_w: float = 0.0
    stale: int = 1  # whether links were dropped since `transmit_w` was found
    depth: int = 0
    steps: int = 0


@kernel
def counted_bound(tree: Tree) -> float:
    """What the table's rows cost over the kept items, or inf past a limit. More items cost more."""
    support = tree.support
    costs = tree.support.costs
    watts = 0.0
    stations = len(support.serving)
    links = len(support.used)
    fill(tree.counted, costs.offset)
    for item in range(stations + links):
        if tree.kept[item]:
            column = 2 * links + item if item < stations else item - stations
            add_column(support.changes, column, 1.0, tree.counted)
    for row in range(len(tree.counted)):
        if tree.counted[row] > costs.limit[row]:
            return math.inf
        watts += row_w(costs, row, tree.counted[row])
    return watts + maxima_w(costs, tree.counted)


@exported
def fixed_bound(tree: Tree) -> float:
    """The least fixed cost of any plan below this node."""
    support = tree.support
    stations = len(tree.support.serving)
    first = support.work.prices.first
    watts = 0.0
    cheapest_link = math.inf
    unlinked = 0
    homeless = False
    awake = 0
    asleep = 0
    tied = 0
    for user in range(len(support.user_start) - 1):
        linked = False
        housed = False
        least = math.inf
        for link in range(support.user_start[user], support.user_start[user + 1]):
            if tree.kept[stations + link]:
                tied += linked
                linked = True
                watts = watts + support.costs.link_w[link]
            if support.used[link]:
                least = min(least, support.costs.link_w[link])
                housed |= tree.kept[support.station[link]]
        cheapest_link = min(cheapest_link, least)
        homeless = homeless or not housed
        if not linked:
            watts = watts + least
            unlinked = unlinked + 1
    missing = tree.least_antennas
    widest = 1
    cheapest_station = math.inf
    idle = 0
    for station in range(stations):
        antennas = first[station + 1] - first[station]
        if tree.kept[station]:
            carried = 0
            for index in range(support.station_start[station], support.station_start[station + 1]):
                link = support.by_station[index]
                carried += tree.kept[stations + link]
            if not support.serving[station]:
                return math.inf
            watts = watts + support.costs.wake_w[station]
            missing = missing - antennas
            idle = idle + (carried == 0)
            awake = awake + 1
        elif support.serving[station]:
            widest = max(widest, antennas)
            asleep = asleep + 1
            cheapest_station = min(cheapest_station, support.costs.wake_w[station])
    least = math.inf
    for more in range(max((missing + widest - 1) // widest, 1 if homeless else 0), asleep + 1):
        if tree.ties[awake + more] < NEVER:
            links = max(idle + more - unlinked, tree.ties[awake + more] - tied)  # yet to be added
            added_w = links * cheapest_link if links > 0 else 0.0
            least = min(least, added_w + (more * cheapest_station if more else 0.0))
    watts += least
    return watts + (counted_bound(tree) if len(tree.counted) else 0.0)


@kernel
def choose(tree: Tree) -> int:
    """The undecided item to branch on, or -1 at a leaf. The busiest go first."""
    support = tree.support
    work = tree.support.work
    stations = len(support.serving)
    chosen = -1
    most = -1.0
    for station in range(stations):
        if (
            support.serving[station]
            and not tree.kept[station]
            and not work.prices.power[station] <= most
        ):
            chosen = station
            most = work.prices.power[station]
    if chosen >= 0:
        return chosen
    user = -1
    for link in range(len(support.used)):
        if support.used[link] and not tree.kept[stations + link]:
            urge = work.uplink.multiplier[support.user[link]]
            if tree.depth and tree.item[tree.depth - 1] >= stations:  # finish one user at a time
                last = support.user[tree.item[tree.depth - 1] - stations]
                urge = math.inf if support.user[link] == last else urge
            if not urge <= most:
                user = support.user[link]
                most = urge
    if user < 0:
        return -1
    most = -1.0
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if support.used[link] and not tree.kept[stations + link]:
            power = 0.0
            for slot in range(work.clusters.size[user]):
                if (
                    work.antennas.station[work.clusters.antenna[user, slot]]
                    == support.station[link]
                ):
                    block, lane = user // WIDTH, user % WIDTH
                    real = work.beams.direction[block, slot, lane]
                    imag = work.beams.direction[block, slot, WIDTH + lane]
                    power += real * real + imag * imag
            if not power <= most:
                chosen = stations + link
                most = power
    return chosen


@kernel
def drop(tree: Tree, item: int) -> None:
    stations = len(tree.support.serving)
    tree.kept[item] = False
    tree.stale = 1
    if item < stations:
        close(tree.support, item)
    else:
        toggle(tree.support, item - stations)


@exported
def relax(tree: Tree, room_w: float) -> int:
    """Solve on the allowed links, raising `transmit_w` if that succeeds."""
    work = tree.support.work
    gather(work.clusters)
    tree.stale = 0
    outcome, value = ascend(work, min(room_w, ceiling(tree.support)), TOLERANCE, SLACK, TRIALS)
    if outcome == SOLVED:
        tree.transmit_w = value
    else:
        clear(work.prices.price)
    return outcome


@kernel
def descend(tree: Tree) -> bool:
    """One step down from the present node. False when nothing below it is left to see."""
    support = tree.support
    fixed_w = fixed_bound(tree)
    if not fixed_w + tree.transmit_w < tree.cutoff_w:
        return False
    item = choose(tree)
    if item >= 0:
        tree.kept[item] = True
        if not fixed_bound(tree) + tree.transmit_w < tree.cutoff_w:
            drop(tree, item)  # no solve yet: its neighbours may be as unaffordable
            return True
        tree.kept[item] = False
    if tree.stale or item < 0:
        outcome = relax(tree, tree.cutoff_w - fixed_w)
        if outcome == TOO_COSTLY or item >= 0:
            return outcome != TOO_COSTLY
        if outcome != SOLVED:
            tree.unsettled_w = min(tree.unsettled_w, fixed_w + tree.transmit_w)
        elif fixed_w + tree.transmit_w < tree.best_w:
            tree.best_w = fixed_w + tree.transmit_w
            tree.cutoff_w = min(tree.cutoff_w, tree.best_w - tree.gap_w)
            fill(tree.best, support.used)
        return False
    depth = tree.depth
    tree.item[depth] = item
    tree.mark[depth] = support.logged
    tree.floor_w[depth] = tree.transmit_w
    fill(tree.multiplier[depth], support.work.uplink.multiplier)
    tree.kept[item] = True
    tree.depth = depth + 1
    return True


@exported
def explore(tree: Tree, steps: int) -> bool:
    """Go on for `steps`. True once no plan below `cutoff_w` is left; the tree is then reset."""
    for _ in range(steps):
        tree.steps += 1
        if descend(tree):
            continue
        if not tree.depth:
            undo(tree.support, 0)
            tree.transmit_w = 0.0
            tree.stale = 1
            return True
        tree.depth -= 1
        undo(tree.support, tree.mark[tree.depth])
        tree.transmit_w = tree.floor_w[tree.depth]
        for user in range(tree.multiplier.shape[1]):
            tree.support.work.uplink.multiplier[user] = tree.multiplier[tree.depth, user]
        drop(tree, tree.item[tree.depth])
    return False
