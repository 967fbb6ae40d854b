"""Large moves: break the support, mend it, and let the users nearby settle."""

import math

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH, abs2, load, load_complex, real_lanes, total
from cranopt.backends.duality.subbands.parts import MULTIPLIER
from cranopt.solver.search.annealing.memo import remember
from cranopt.solver.search.annealing.random import below, uniform
from cranopt.solver.search.links.chain import VISIT, Chain, attempt, copy
from cranopt.solver.search.links.link_moves import gains_without, look_at, visit
from cranopt.solver.search.links.support import close, marginal, toggle, undo
from cranopt.solver.search.links.tableau import NO_GAIN

_CUT, _OPEN, _SWAP = 0.5, 0.55, 0.8  # running shares of the perturbations; the rest close a station
_MERGE = 0.3  # share of the swaps that close a second station
_THRIFTY = 0.6  # share of the perturbations on stations that are mended without waking any
_CHEAP = 0.1  # units; a station opens with all its links that cost less
_MENDS, _STRAINED = 10, 3  # links that a mend may add, and users that it weighs for each
_FAIR, _OVERSPEND = 3.0, 5.0  # units of load and of fixed cost that settling may yet win back


@kernel
def best_addition(chain: Chain, user: int, shut: int, stuck: bool) -> tuple[int, float]:
    """The link that raises the user's gain most for its cost, and a score for it."""
    support, tableau = chain.support, chain.tableau
    look_at(chain, user, stuck)
    present, best, highest = gains_without(chain, user, -1), -1, -1.0
    for link in range(support.user_start[user], support.user_start[user + 1]):
        excluded = support.station[link] == shut or (
            chain.thrifty and not support.serving[support.station[link]]
        )
        if not support.used[link] and not excluded:
            raised = max(NO_GAIN, tableau.gain[tableau.column[link]])
            score = 1 - present / raised if present > NO_GAIN else math.sqrt(raised)
            score *= (1 + uniform(chain.random)) / (marginal(support, link) + chain.unit_w)
            if score > highest:
                best, highest = link, score
    return best, highest


@kernel
def strain(chain: Chain) -> None:
    """Each user's share in the interference loop that made the last support too costly."""
    work, shares = chain.support.work, chain.strain
    users, lanes = len(chain.restless), len(work.uplink.need)
    if len(chain.tableaus):
        for user in range(users):
            shares[user] = 0.0
            for subband in range(len(chain.tableaus)):
                shares[user] += chain.support.subbands.state[MULTIPLIER, subband, user]
        return
    for user in range(lanes):
        shares[user] = 1.0 if user < users else 0.0
    for _ in range(4):
        for user in range(users):
            leak = real_lanes(0.0)
            for block in range(lanes // WIDTH):
                leak += abs2(load_complex(work.beams.heard, (block, user))) * load(
                    shares, (block * WIDTH,)
                )
            shares[lanes + user] = shares[user] * 0.3 + total(leak)
        for user in range(users):
            shares[user] = shares[lanes + user]
    for user in range(users):
        shares[user] *= work.uplink.need[user]


@kernel
def mend(chain: Chain, shut: int, threshold_w: float, most_w: float) -> bool:
    """Add links, none to station `shut`, until the support meets the targets at a fair cost."""
    support = chain.support
    for user in range(len(chain.restless)):
        if not support.work.clusters.size[user]:
            link, _ = best_addition(chain, user, shut, False)
            if link < 0 and chain.thrifty:
                chain.thrifty = 0
                link, _ = best_addition(chain, user, shut, False)
                chain.thrifty = 1
            if link < 0:
                return False
            toggle(support, link)
    fair_w = chain.before.load_w + _FAIR * chain.unit_w
    for _ in range(_MENDS):
        if support.fixed_w > most_w:
            return False
        remember(chain.memo, support.hash, 0.0)  # `strain` needs the solution itself
        if attempt(chain, max(support.fixed_w + fair_w, threshold_w)):
            return True
        strain(chain)
        best, highest = -1, -1.0
        for _ in range(_STRAINED):
            user = 0
            for other in range(len(chain.restless)):
                if chain.strain[other] > chain.strain[user]:
                    user = other
            link, score = best_addition(chain, user, shut, True)
            if link >= 0 and score * chain.strain[user] > highest:
                best, highest = link, score * chain.strain[user]
            chain.strain[user] = 0.0
        if best < 0:
            return False
        toggle(support, best)
    return False


@kernel
def stir(chain: Chain, mark: int) -> None:
    """Mark the users of each link switched since `mark`, and those who share its station."""
    support = chain.support
    for at in range(mark, support.logged):
        changed = support.journal[at]
        chain.restless[support.user[changed]] = 1
        station = support.station[changed]
        for index in range(support.station_start[station], support.station_start[station + 1]):
            link = support.by_station[index]
            if support.used[link]:
                chain.restless[support.user[link]] = 1


@kernel
def settle(chain: Chain) -> None:
    """Greedy link moves, until no marked user has one that gains."""
    users, support = len(chain.restless), chain.support
    user, calm = below(chain.random, users), 0
    while calm < users and support.logged < len(support.journal) - 2:
        user, calm = (user + 1) % users, calm + 1
        if chain.restless[user]:
            chain.restless[user], mark = 0, support.logged
            if visit(chain, user, -0.01 * chain.unit_w, True):
                stir(chain, mark)
                calm = 0


@kernel
def _any_link(chain: Chain, user: int, used: bool, awake: bool) -> int:
    """One of the user's links in that state, at random, or -1."""
    support, chosen, options = chain.support, -1, 0
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if support.used[link] == used and (support.serving[support.station[link]] > 0) == awake:
            options += 1
            if uniform(chain.random) * options < 1:
                chosen = link
    return chosen


@kernel
def perturbation(chain: Chain, user: int, allowance_w: float) -> None:
    """Near `user`, cut a link, or open, swap or close a station. Undone unless it ends cheap."""
    support = chain.support
    chain.spent += VISIT
    copy(chain.now, chain.before)
    threshold_w, kind = chain.now.total_w + allowance_w, uniform(chain.random)
    cut, woken = _any_link(chain, user, True, True), _any_link(chain, user, False, False)
    shut, opened, most_w = support.station[cut], -1, threshold_w + _OVERSPEND * chain.unit_w
    if _CUT <= kind < _SWAP and woken >= 0:
        opened = support.station[woken]
        toggle(support, woken)
        for index in range(support.station_start[opened], support.station_start[opened + 1]):
            link = support.by_station[index]
            if not support.used[link] and marginal(support, link) < _CHEAP * chain.unit_w:
                toggle(support, link)
    if kind < _CUT:
        toggle(support, cut)
    elif kind < _OPEN and woken >= 0:
        most_w += support.costs.wake_w[opened]
    else:
        close(support, shut)
        if opened >= 0 and uniform(chain.random) < _MERGE:
            links = support.station_start[opened + 1] - support.station_start[opened]
            near = support.user[
                support.by_station[support.station_start[opened] + below(chain.random, links)]
            ]
            other = _any_link(chain, near, True, True)
            if other >= 0 and support.station[other] != opened:
                close(support, support.station[other])
    chain.thrifty = kind >= _CUT and uniform(chain.random) < _THRIFTY
    if mend(chain, shut, threshold_w, most_w):
        stir(chain, 0)
        if opened >= 0:
            for index in range(support.station_start[opened], support.station_start[opened + 1]):
                chain.restless[support.user[support.by_station[index]]] = 1
        settle(chain)
        if chain.now.total_w < threshold_w:
            return
    undo(support, 0)
    copy(chain.before, chain.now)
