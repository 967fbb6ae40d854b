"""Simulated annealing over data-sharing supports.

A small move drops, adds or swaps one of a user's links. A perturbation breaks the support, mends
it, and lets the users nearby settle.
"""

import math

from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import WIDTH, abs2, load, load_complex, real_lanes, total
from cranopt.backends.duality.subbands import MULTIPLIER
from cranopt.solver.search.annealing import allowance, below, recall, remember, uniform
from cranopt.solver.search.links.estimates import NO_GAIN, gains, sweep
from cranopt.solver.search.links.state import VISIT, Walk, attempt, copy
from cranopt.solver.search.links.subband_moves import pooled_gains, reschedule, sweep_subbands
from cranopt.solver.search.links.support import close, marginal, toggle, undo

# Running shares of the perturbations. The rest close a station.
_CUT = 0.5
_OPEN = 0.55
_SWAP = 0.8
_MERGE = 0.3  # share of the swaps that close a second station
_THRIFTY = 0.6  # share of the perturbations on stations that are mended without waking any
_CHEAP = 0.1  # units; a station opens with all its links that cost less
_MENDS = 10  # links that a mend may add
_STRAINED = 3  # users that it weighs for each
_FAIR = 3.0  # units of load that settling may yet win back
_OVERSPEND = 5.0  # the same for the fixed cost
_PERTURBATIONS = 0.2  # share of the moves
_PERTURBATION_TEMPERATURE = 2.5  # times the usual: sets of stations differ by more than links do
_RESCHEDULINGS = 0.25  # share of the moves, where there are subbands
_RESCHEDULING_TEMPERATURE = 0.4


@kernel
def look_at(walk: Walk, user: int, stuck: bool) -> float:
    """Get the user's estimates ready, from the present solution or a `stuck` attempt's.

    Returns the factor that turns one over a gain into watts.
    """
    support = walk.support
    now = walk.now
    walk.spent += VISIT
    if len(walk.tableaus):
        sweep_subbands(walk, user, support.schedule if stuck else now.schedule)
        return 1.0
    multiplier = support.work.uplink.multiplier if stuck else now.multiplier
    sweep(walk.tableau, support, user, multiplier, now.diagonal)
    return float(now.interference[user] * support.work.beams.root_target[user] ** 2)


@kernel
def gains_without(walk: Walk, user: int, dropped: int) -> float:
    """As `gains`, for the user last looked at."""
    if len(walk.tableaus):
        return pooled_gains(walk, user, dropped)
    return gains(walk.tableau, walk.support, user, dropped)


@kernel
def propose(walk: Walk, user: int, allowance_w: float, greedy: bool) -> bool:
    """Make one move that is estimated to cost less than `allowance_w`: the best, or any."""
    support = walk.support
    tableau = walk.tableau
    now = walk.now
    first = support.user_start[user]
    end = support.user_start[user + 1]
    worth = look_at(walk, user, False)
    present = worth / gains_without(walk, user, -1)
    for link in range(first, end):
        walk.fixed[link] = marginal(support, link)
    threshold_w = now.total_w + allowance_w
    off = -1
    on = -1
    lowest = math.inf
    options = 0
    for dropped in range(first - 1, end):
        drop = -1
        drop_w = -present
        drop_key = support.hash
        left = 0.0
        if dropped >= first:
            if not support.used[dropped]:
                continue
            drop = dropped
            left = gains_without(walk, user, dropped)
            drop_w = drop_w + walk.fixed[drop]
            drop_key = drop_key ^ support.key[drop]
        for added in range(first - 1, end):
            add = -1
            change = drop_w
            key = drop_key
            gain = left
            if added >= first:
                add = added
                gain = tableau.gain[tableau.column[added]]
                change = change + walk.fixed[add]
                key = key ^ support.key[add]
                if support.used[add]:
                    continue
            elif drop < 0 or support.work.clusters.size[user] == tableau.width[drop]:
                continue
            if not (gain > 0 and (allowance_w - change) * gain > worth):
                continue
            if recall(walk.memo, key) < threshold_w:
                change = change + worth / gain
                options = options + 1
                if change < lowest if greedy else uniform(walk.random) * options < 1:
                    off = drop
                    on = add
                    lowest = change
    if not options:
        return False
    if off >= 0:
        toggle(support, off)
    if on >= 0:
        toggle(support, on)
    return True


@kernel
def visit(walk: Walk, user: int, allowance_w: float, greedy: bool) -> bool:
    """Propose a move, and keep it if a solve bears the estimate out."""
    mark = walk.support.logged
    if not propose(walk, user, allowance_w, greedy):
        return False
    if not attempt(walk, walk.now.total_w + allowance_w):
        undo(walk.support, mark)
        return False
    return True


@kernel
def best_addition(walk: Walk, user: int, shut: int, stuck: bool) -> tuple[int, float]:
    """The link that raises the user's gain most for its cost, and a score for it."""
    support = walk.support
    tableau = walk.tableau
    look_at(walk, user, stuck)
    present = gains_without(walk, user, -1)
    best = -1
    highest = -1.0
    for link in range(support.user_start[user], support.user_start[user + 1]):
        excluded = support.station[link] == shut or (
            walk.thrifty and not support.serving[support.station[link]]
        )
        if not support.used[link] and not excluded:
            raised = max(NO_GAIN, tableau.gain[tableau.column[link]])
            score = 1 - present / raised if present > NO_GAIN else math.sqrt(raised)
            score *= (1 + uniform(walk.random)) / (marginal(support, link) + walk.unit_w)
            if score > highest:
                best = link
                highest = score
    return best, highest


@kernel
def strain(walk: Walk) -> None:
    """Each user's share in the interference loop that made the last support too costly."""
    work = walk.support.work
    shares = walk.strain
    users = len(walk.restless)
    lanes = len(work.uplink.need)
    if len(walk.tableaus):
        for user in range(users):
            shares[user] = 0.0
            for subband in range(len(walk.tableaus)):
                shares[user] += walk.support.subbands.state[MULTIPLIER, subband, user]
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
def mend(walk: Walk, shut: int, threshold_w: float, most_w: float) -> bool:
    """Add links, none to station `shut`, until the support meets the targets at a fair cost."""
    support = walk.support
    for user in range(len(walk.restless)):
        if not support.work.clusters.size[user]:
            link, _ = best_addition(walk, user, shut, False)
            if link < 0 and walk.thrifty:
                walk.thrifty = 0
                link, _ = best_addition(walk, user, shut, False)
                walk.thrifty = 1
            if link < 0:
                return False
            toggle(support, link)
    fair_w = walk.before.load_w + _FAIR * walk.unit_w
    for _ in range(_MENDS):
        if support.fixed_w > most_w:
            return False
        remember(walk.memo, support.hash, 0.0)  # `strain` needs the solution itself
        if attempt(walk, max(support.fixed_w + fair_w, threshold_w)):
            return True
        strain(walk)
        best = -1
        highest = -1.0
        for _ in range(_STRAINED):
            user = 0
            for other in range(len(walk.restless)):
                if walk.strain[other] > walk.strain[user]:
                    user = other
            link, score = best_addition(walk, user, shut, True)
            if link >= 0 and score * walk.strain[user] > highest:
                best = link
                highest = score * walk.strain[user]
            walk.strain[user] = 0.0
        if best < 0:
            return False
        toggle(support, best)
    return False


@kernel
def stir(walk: Walk, mark: int) -> None:
    """Mark the users of each link switched since `mark`, and those who share its station."""
    support = walk.support
    for at in range(mark, support.logged):
        changed = support.journal[at]
        walk.restless[support.user[changed]] = 1
        station = support.station[changed]
        for index in range(support.station_start[station], support.station_start[station + 1]):
            link = support.by_station[index]
            if support.used[link]:
                walk.restless[support.user[link]] = 1


@kernel
def settle(walk: Walk) -> None:
    """Greedy link moves, until no marked user has one that gains."""
    users = len(walk.restless)
    support = walk.support
    user = below(walk.random, users)
    calm = 0
    while calm < users and support.logged < len(support.journal) - 2:
        user = (user + 1) % users
        calm = calm + 1
        if walk.restless[user]:
            walk.restless[user] = 0
            mark = support.logged
            if visit(walk, user, -0.01 * walk.unit_w, True):
                stir(walk, mark)
                calm = 0


@kernel
def _any_link(walk: Walk, user: int, used: bool, awake: bool) -> int:
    """One of the user's links in that state, at random, or -1."""
    support = walk.support
    chosen = -1
    options = 0
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if support.used[link] == used and (support.serving[support.station[link]] > 0) == awake:
            options += 1
            if uniform(walk.random) * options < 1:
                chosen = link
    return chosen


@kernel
def perturb(walk: Walk, user: int, allowance_w: float) -> None:
    """Near `user`, cut a link, or open, swap or close a station. Undone unless it ends cheap."""
    support = walk.support
    walk.spent += VISIT
    copy(walk.now, walk.before)
    threshold_w = walk.now.total_w + allowance_w
    kind = uniform(walk.random)
    cut = _any_link(walk, user, True, True)
    woken = _any_link(walk, user, False, False)
    shut = support.station[cut]
    opened = -1
    most_w = threshold_w + _OVERSPEND * walk.unit_w
    if _CUT <= kind < _SWAP and woken >= 0:
        opened = support.station[woken]
        toggle(support, woken)
        for index in range(support.station_start[opened], support.station_start[opened + 1]):
            link = support.by_station[index]
            if not support.used[link] and marginal(support, link) < _CHEAP * walk.unit_w:
                toggle(support, link)
    if kind < _CUT:
        toggle(support, cut)
    elif kind < _OPEN and woken >= 0:
        most_w += support.costs.wake_w[opened]
    else:
        close(support, shut)
        if opened >= 0 and uniform(walk.random) < _MERGE:
            links = support.station_start[opened + 1] - support.station_start[opened]
            near = support.user[
                support.by_station[support.station_start[opened] + below(walk.random, links)]
            ]
            other = _any_link(walk, near, True, True)
            if other >= 0 and support.station[other] != opened:
                close(support, support.station[other])
    walk.thrifty = kind >= _CUT and uniform(walk.random) < _THRIFTY
    if mend(walk, shut, threshold_w, most_w):
        stir(walk, 0)
        if opened >= 0:
            for index in range(support.station_start[opened], support.station_start[opened + 1]):
                walk.restless[support.user[support.by_station[index]]] = 1
        settle(walk)
        if walk.now.total_w < threshold_w:
            return
    undo(support, 0)
    copy(walk.before, walk.now)


@exported
def move(walk: Walk, until: int, temperature_w: float) -> None:
    """Move at one temperature until `spent` reaches `until`, or the goal is met."""
    while walk.spent < until and (walk.best_broken or walk.best_w > walk.goal_w):
        user = below(walk.random, len(walk.restless))
        allowance_w = allowance(walk.random, temperature_w)
        walk.support.logged = 0
        if len(walk.tableaus) and uniform(walk.random) < _RESCHEDULINGS:
            reschedule(walk, user, _RESCHEDULING_TEMPERATURE * allowance_w)
        elif uniform(walk.random) < _PERTURBATIONS:
            perturb(walk, user, _PERTURBATION_TEMPERATURE * allowance_w)
        else:
            visit(walk, user, allowance_w, False)
