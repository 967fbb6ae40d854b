"""Depth-first branch and bound over how many links each user has, and which stations are awake.

Which links those are is left to the bound, so one node stands for very many supports. It needs
one coefficient a link, and settles a node only where costs and caps do not tell links apart.
"""

import math

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle, Floats2, Ints2
from cranopt._jit.compiling import exported, kernel
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.lagrangian import charge
from cranopt.backends.duality.solving import SLACK, TOLERANCE, TRIALS
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.solver.bounds.branch_and_bound.clusters import (
    LARGEST,
    Choices,
    choose_cluster,
    room_for,
)
from cranopt.solver.bounds.components import NEVER
from cranopt.solver.search.links.support import Support, ceiling

_ROUNDS = 25
KEPT, OPEN, SHUT = 1, 0, -1


class Sizes(Bundle):
    """A stack of nodes, of which the last is under way."""

    support: Support
    choices: Choices
    least: Ints2  # (nodes, users) links
    most: Ints2
    station: Ints2  # (nodes, stations) KEPT, OPEN or SHUT
    multiplier: Floats2  # (nodes, listeners) dual feasible there
    transmit_w: Floats  # (nodes) a floor
    stale: Ints  # (nodes) whether it allows less than where that floor was found
    ties: Ints  # (stations + 1) the least, by the number awake
    by_wake: Ints  # (stations) the cheapest first
    link_w: Floats  # (users) each one's cheapest
    best: Mask  # (links)
    gap_w: float
    best_w: float
    cutoff_w: float = math.inf
    unsettled_w: float = math.inf  # the least bound of a node that could not be settled
    untied_w: float = 0.0  # of `_fixed_w`: the least without ties
    nodes: int = 0
    steps: int = 0


def planted(support: Support, ties: Ints, best: Mask, best_w: float, gap_w: float) -> Sizes:
    """A tree over a support that uses no link yet."""
    users, stations = len(support.user_start) - 1, len(support.serving)
    nodes = users * LARGEST + stations + 1
    return Sizes(
        support=support,
        choices=room_for(support),
        least=np.zeros((nodes, users), np.int64),
        most=np.zeros((nodes, users), np.int64),
        station=np.zeros((nodes, stations), np.int64),
        multiplier=np.zeros((nodes, len(support.work.uplink.multiplier))),
        transmit_w=np.zeros(nodes),
        stale=np.zeros(nodes, np.int64),
        ties=ties,
        by_wake=np.argsort(support.costs.wake_w, kind="stable"),
        link_w=np.minimum.reduceat(support.costs.link_w, support.user_start[:-1]),
        best=best,
        gap_w=gap_w,
        best_w=best_w,
    )


@kernel
def _fixed_w(tree: Sizes, node: int) -> float:
    """The least cost of the switches of any plan below the node."""
    wake_w, state = tree.support.costs.wake_w, tree.station[node]
    watts, cheapest, least, most, awake = 0.0, math.inf, 0, 0, 0
    for user in range(len(tree.link_w)):
        watts += tree.link_w[user] * tree.least[node, user]
        least, most = least + tree.least[node, user], most + tree.most[node, user]
        if tree.most[node, user] > tree.least[node, user]:
            cheapest = min(cheapest, tree.link_w[user])
    for station in range(len(state)):
        if state[station] == KEPT:
            watts, awake = watts + wake_w[station], awake + 1
    lowest = tree.untied_w = math.inf
    for index in range(-1, len(state)):
        if index >= 0:
            if state[tree.by_wake[index]] != OPEN:
                continue
            watts, awake = watts + wake_w[tree.by_wake[index]], awake + 1
        links = len(tree.link_w) + tree.ties[awake]
        if tree.ties[awake] < NEVER and links <= most:
            total = watts + (links - least) * cheapest if links > least else watts
            if total + tree.transmit_w[node] < tree.cutoff_w:
                tree.untied_w = min(tree.untied_w, watts)
            lowest = min(lowest, total)
    return lowest


@kernel
def _narrow(tree: Sizes, node: int) -> float:
    """Rule out the sizes and stations that the cutoff cannot pay for. Returns `_fixed_w`."""
    fixed_w = _fixed_w(tree, node)
    room_w = tree.cutoff_w - tree.transmit_w[node] - tree.untied_w
    for user in range(len(tree.link_w) if room_w > 0 else 0):
        spare = tree.most[node, user] - tree.least[node, user]
        if spare * tree.link_w[user] >= room_w:
            tree.most[node, user] = (
                tree.least[node, user] + math.ceil(room_w / tree.link_w[user]) - 1
            )
            tree.stale[node] |= tree.most[node, user] <= LARGEST
    for station in tree.by_wake[::-1]:
        if tree.station[node, station] == OPEN:
            tree.station[node, station] = KEPT
            affordable = _fixed_w(tree, node) + tree.transmit_w[node] < tree.cutoff_w
            tree.station[node, station] = OPEN if affordable else SHUT
            if affordable:
                break
            tree.stale[node] = 1
    return max(fixed_w, _fixed_w(tree, node))


@kernel
def _relax(tree: Sizes, node: int, room_w: float) -> int:
    """Solve with the best clusters, and choose them again, until they stay."""
    support, work = tree.support, tree.support.work
    multiplier, outcome, value = work.uplink.multiplier, STALLED, 0.0
    for index in range(len(work.prices.price)):
        work.prices.price[index] = 0.0
    for listener in range(len(multiplier)):
        multiplier[listener] = tree.multiplier[node, listener]
    for done in range(_ROUNDS):
        charge(work)
        stayed, undercut = True, False
        for user in range(len(tree.link_w)):
            size = tree.most[node, user]
            gain = choose_cluster(tree.choices, support, user, size, tree.station[node])
            if not work.clusters.size[user]:
                return TOO_COSTLY
            stayed &= gain == 0
            target = work.beams.root_target[user] ** 2
            undercut |= not gain * multiplier[user] < (1 - 1e-6) * target
        if outcome == TOO_COSTLY and not undercut:
            return TOO_COSTLY
        if done and stayed:
            break
        gather(work.clusters)
        outcome, value = ascend(work, min(room_w, ceiling(support)), TOLERANCE, SLACK, TRIALS)
    else:
        return STALLED
    if outcome == SOLVED:
        tree.transmit_w[node] = max(value, tree.transmit_w[node])
        for listener in range(len(multiplier)):
            tree.multiplier[node, listener] = multiplier[listener]
        total_w = support.fixed_w + value
        if total_w < tree.best_w and not support.broken:
            tree.best_w, tree.cutoff_w = total_w, min(tree.cutoff_w, total_w - tree.gap_w)
            for link in range(len(tree.best)):
                tree.best[link] = support.used[link]
    return outcome


@kernel
def _fork(tree: Sizes, node: int) -> None:
    """Put a copy of the node on the stack."""
    for user in range(len(tree.link_w)):
        tree.least[node + 1, user] = tree.least[node, user]
        tree.most[node + 1, user] = tree.most[node, user]
    for station in range(tree.station.shape[1]):
        tree.station[node + 1, station] = tree.station[node, station]
    for listener in range(tree.multiplier.shape[1]):
        tree.multiplier[node + 1, listener] = tree.multiplier[node, listener]
    tree.transmit_w[node + 1], tree.stale[node + 1] = tree.transmit_w[node], 0
    tree.nodes += 1


@kernel
def _branch(tree: Sizes, node: int) -> bool:
    """On the size of the user who costs most, and on stations last. False at a leaf."""
    user, station, urge, busiest = -1, -1, -math.inf, -math.inf
    support = tree.support
    for each in range(len(tree.link_w)):
        own = tree.multiplier[node, each] * support.work.uplink.interference[each]
        if tree.least[node, each] < min(tree.most[node, each], LARGEST + 1) and not own <= urge:
            user, urge = each, own
    for each in range(len(support.serving)):
        if tree.station[node, each] == OPEN and not support.work.prices.power[each] <= busiest:
            station, busiest = each, support.work.prices.power[each]
    if user < 0 and station < 0:
        return False
    _fork(tree, node)
    if user < 0:
        tree.station[node, station], tree.station[node + 1, station] = SHUT, KEPT
        tree.stale[node] = 1
    else:
        tree.most[node + 1, user], tree.stale[node + 1] = tree.least[node, user], 1
        tree.least[node, user] += 1
    return True


@exported
def explore(tree: Sizes, steps: int) -> bool:
    """Go on for `steps`. True once no plan below `cutoff_w` is left; the tree is then reset."""
    if not tree.nodes:
        for user in range(len(tree.link_w)):
            tree.least[0, user] = 1
            tree.most[0, user] = tree.support.user_start[user + 1] - tree.support.user_start[user]
        for station in range(tree.station.shape[1]):
            starts = tree.support.station_start
            tree.station[0, station] = OPEN if starts[station + 1] > starts[station] else SHUT
        for listener in range(tree.multiplier.shape[1]):
            tree.multiplier[0, listener] = 0.0
        tree.nodes, tree.transmit_w[0], tree.stale[0] = 1, 0.0, 1
    for _ in range(steps):
        tree.steps, node = tree.steps + 1, tree.nodes - 1
        fixed_w = _narrow(tree, node)
        alive = fixed_w + tree.transmit_w[node] < tree.cutoff_w
        if alive and tree.stale[node]:
            tree.stale[node] = 0
            if _relax(tree, node, tree.cutoff_w - fixed_w) != TOO_COSTLY:
                continue  # to narrow it by its new floor
            alive = False
        if alive and _branch(tree, node):
            continue
        if alive:
            tree.unsettled_w = min(tree.unsettled_w, fixed_w + tree.transmit_w[node])
        tree.nodes -= 1
        if not tree.nodes:
            return True
    return False
