"""Depth-first branch and bound over how many links each user has, and which stations are awake.

Which links those are is left to the bound. It tries all of a user's clusters of a given size, and
multipliers that no user can undercut with its best one are dual feasible for every choice of
clusters at once. So one node stands for very many supports. It needs one coefficient a link, and
settles a node only where costs and constraints do not tell links apart.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats2, Ints2
from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import clear, fill
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.beams import gather, mean_gain
from cranopt.backends.duality.lagrangian import charge
from cranopt.backends.duality.solving import SLACK, TOLERANCE, TRIALS
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.solver.bounds.counting import NEVER
from cranopt.solver.search.links.support import Support, ceiling, flip

LARGEST = 5  # a user who may have more links than this counts as having them all
_ROUNDS = 25
KEPT, OPEN, SHUT = 1, 0, -1


class Choices(Bundle):
    """A matrix is over a user's `count` links, bordered by its channel in the last row.

    At each level it is the Schur complement on the links that have been picked.
    """

    link: Annotated[Ints, "links"]
    floor: Annotated[Floats, "links"]  # of a pivot
    channel: Annotated[Complexes, "links", "receivers"]  # times √λ
    matrix: Annotated[Complexes, "levels", "rows", "rows"]
    gain: Annotated[Floats, "levels"]  # hᴴA⁻¹h of the picks so far
    pick: Annotated[Ints, "levels"]
    wanted: Annotated[Mask, "links"]
    count: int


def room_for(support: Support) -> Choices:
    links = int(np.diff(support.user_start).max())
    receivers = support.work.clusters.channel.shape[1]
    return arena.zeros(Choices, links=links, receivers=receivers, levels=LARGEST, rows=links + 1)


@kernel
def _form(choices: Choices, support: Support, user: int) -> None:
    work = support.work
    matrix = choices.matrix[0]
    count = choices.count
    multiplier = work.uplink.multiplier
    variance = work.fading.variance
    for row in range(count):
        station = support.station[choices.link[row]]  # whose one antenna has the same number
        weight = support.weight[station] + work.antennas.price[station]
        for other in range(len(work.clusters.size) if len(variance) else 0):
            weight += variance[user % len(variance), station, other] * multiplier[other]
        for receiver in range(choices.channel.shape[1]):
            gain = mean_gain(work.clusters, user, station, receiver)
            choices.channel[row, receiver] = gain * multiplier[receiver] ** 0.5 * (receiver != user)
        for column in range(row + 1):
            value = 0j
            for receiver in range(choices.channel.shape[1]):
                value += (
                    choices.channel[row, receiver].conjugate() * choices.channel[column, receiver]
                )
            matrix[row, column] = value
        matrix[row, row] += weight
        matrix[count, row] = work.clusters.channel[station, user]
        choices.floor[row] = weight


@kernel
def _best(choices: Choices, size: int) -> float:
    """The largest gain of any `size` links, which are then `wanted`."""
    count = choices.count
    pick = choices.pick
    level = 0
    best = -1.0
    pick[0] = -1
    choices.gain[0] = 0.0
    while level >= 0:
        pick[level] += 1
        at = pick[level]
        matrix = choices.matrix[level]
        if at > count - size + level:
            level -= 1
            continue
        inverse = 1 / max(matrix[at, at].real, choices.floor[at])
        own = matrix[count, at]
        gain = choices.gain[level] + (own.real**2 + own.imag**2) * inverse
        if level == size - 1:
            if gain > best:
                best = gain
                for link in range(count):
                    choices.wanted[link] = False
                for each in range(size):
                    choices.wanted[pick[each]] = True
            continue
        below = choices.matrix[level + 1]
        for column in range(at + 1, count):
            share = matrix[column, at].conjugate() * inverse
            for row in range(column, count if level < size - 2 else column + 1):
                below[row, column] = matrix[row, column] - matrix[row, at] * share
            below[count, column] = matrix[count, column] - own * share
        level += 1
        pick[level] = at
        choices.gain[level] = gain
    return best


@kernel
def choose_cluster(choices: Choices, support: Support, user: int, size: int, shut: Ints) -> float:
    """Give the user its best links to stations that are not `shut`, which is negative for those.

    Returns 0 if it had them already. Otherwise their gain, or inf if it takes all that it may.
    """
    choices.count = 0
    gain = math.inf
    changed = False
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if shut[support.station[link]] >= 0:
            choices.link[choices.count] = link
            choices.wanted[choices.count] = True
            choices.count += 1
        elif support.used[link]:
            flip(support, link)
            changed = True
    if size < choices.count and size <= LARGEST:
        _form(choices, support, user)
        gain = _best(choices, size)
    for at in range(choices.count):
        if choices.wanted[at] != support.used[choices.link[at]]:
            flip(support, choices.link[at])
            changed = True
    return gain if changed else 0.0


class Sizes(Bundle):
    """A stack of nodes, of which the last is under way."""

    support: Support
    choices: Choices
    least: Ints2  # (nodes, users) links
    most: Ints2
    station: Ints2  # (nodes, stations) KEPT, OPEN or SHUT
    multiplier: Floats2  # (nodes, receivers) dual feasible there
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
    users = len(support.user_start) - 1
    stations = len(support.serving)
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
    """The least fixed cost of any plan below the node."""
    wake_w = tree.support.costs.wake_w
    state = tree.station[node]
    watts = 0.0
    cheapest = math.inf
    least = 0
    most = 0
    awake = 0
    for user in range(len(tree.link_w)):
        watts += tree.link_w[user] * tree.least[node, user]
        least, most = least + tree.least[node, user], most + tree.most[node, user]
        if tree.most[node, user] > tree.least[node, user]:
            cheapest = min(cheapest, tree.link_w[user])
    for station in range(len(state)):
        if state[station] == KEPT:
            watts = watts + wake_w[station]
            awake = awake + 1
    lowest = tree.untied_w = math.inf
    for index in range(-1, len(state)):
        if index >= 0:
            if state[tree.by_wake[index]] != OPEN:
                continue
            watts = watts + wake_w[tree.by_wake[index]]
            awake = awake + 1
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
    support = tree.support
    work = tree.support.work
    multiplier = work.uplink.multiplier
    outcome = STALLED
    value = 0.0
    clear(work.prices.price)
    fill(multiplier, tree.multiplier[node])
    for done in range(_ROUNDS):
        charge(work)
        stayed = True
        undercut = False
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
        fill(tree.multiplier[node], multiplier)
        total_w = support.fixed_w + value
        if total_w < tree.best_w and not support.broken:
            tree.best_w = total_w
            tree.cutoff_w = min(tree.cutoff_w, total_w - tree.gap_w)
            fill(tree.best, support.used)
    return outcome


@kernel
def _fork(tree: Sizes, node: int) -> None:
    """Put a copy of the node on the stack."""
    fill(tree.least[node + 1], tree.least[node])
    fill(tree.most[node + 1], tree.most[node])
    fill(tree.station[node + 1], tree.station[node])
    fill(tree.multiplier[node + 1], tree.multiplier[node])
    tree.transmit_w[node + 1] = tree.transmit_w[node]
    tree.stale[node + 1] = 0
    tree.nodes += 1


@kernel
def _branch(tree: Sizes, node: int) -> bool:
    """On the size of the user who costs most, and on stations last. False at a leaf."""
    user = -1
    station = -1
    urge = -math.inf
    busiest = -math.inf
    support = tree.support
    for each in range(len(tree.link_w)):
        own = tree.multiplier[node, each] * support.work.uplink.interference[each]
        if tree.least[node, each] < min(tree.most[node, each], LARGEST + 1) and not own <= urge:
            user = each
            urge = own
    for each in range(len(support.serving)):
        if tree.station[node, each] == OPEN and not support.work.prices.power[each] <= busiest:
            station = each
            busiest = support.work.prices.power[each]
    if user < 0 and station < 0:
        return False
    _fork(tree, node)
    if user < 0:
        tree.station[node, station] = SHUT
        tree.station[node + 1, station] = KEPT
        tree.stale[node] = 1
    else:
        tree.most[node + 1, user] = tree.least[node, user]
        tree.stale[node + 1] = 1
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
        clear(tree.multiplier[0])
        tree.nodes = 1
        tree.transmit_w[0] = 0.0
        tree.stale[0] = 1
    for _ in range(steps):
        tree.steps = tree.steps + 1
        node = tree.nodes - 1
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
