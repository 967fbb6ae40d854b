"""Drop, add or swap one of a user's links."""

import math

from cranopt._jit.compiling import kernel
from cranopt.solver.search.annealing.memo import recall
from cranopt.solver.search.annealing.random import uniform
from cranopt.solver.search.links.chain import VISIT, Chain, attempt
from cranopt.solver.search.links.estimates import gains, sweep
from cranopt.solver.search.links.subband_estimates import pooled_gains, sweep_subbands
from cranopt.solver.search.links.support import marginal, toggle, undo


@kernel
def look_at(chain: Chain, user: int, stuck: bool) -> float:
    """Get the user's estimates ready, from the present solution or a `stuck` attempt's.

    Returns the factor that turns one over a gain into watts.
    """
    support, now = chain.support, chain.now
    chain.spent += VISIT
    if len(chain.tableaus):
        sweep_subbands(chain, user, support.schedule if stuck else now.schedule)
        return 1.0
    multiplier = support.work.uplink.multiplier if stuck else now.multiplier
    sweep(chain.tableau, support, user, multiplier, now.diagonal)
    return float(now.interference[user] * support.work.beams.root_target[user] ** 2)


@kernel
def gains_without(chain: Chain, user: int, dropped: int) -> float:
    """As `gains`, for the user last looked at."""
    if len(chain.tableaus):
        return pooled_gains(chain, user, dropped)
    return gains(chain.tableau, chain.support, user, dropped)


@kernel
def propose(chain: Chain, user: int, allowance_w: float, greedy: bool) -> bool:
    """Make one move that is estimated to cost less than `allowance_w`: the best, or any."""
    support, tableau, now = chain.support, chain.tableau, chain.now
    first, end = support.user_start[user], support.user_start[user + 1]
    worth = look_at(chain, user, False)
    present = worth / gains_without(chain, user, -1)
    for link in range(first, end):
        chain.fixed[link] = marginal(support, link)
    threshold_w = now.total_w + allowance_w
    off, on, lowest, options = -1, -1, math.inf, 0
    for dropped in range(first - 1, end):
        drop, drop_w, drop_key, left = -1, -present, support.hash, 0.0
        if dropped >= first:
            if not support.used[dropped]:
                continue
            drop, left = dropped, gains_without(chain, user, dropped)
            drop_w, drop_key = drop_w + chain.fixed[drop], drop_key ^ support.key[drop]
        for added in range(first - 1, end):
            add, change, key, gain = -1, drop_w, drop_key, left
            if added >= first:
                add, gain = added, tableau.gain[tableau.column[added]]
                change, key = change + chain.fixed[add], key ^ support.key[add]
                if support.used[add]:
                    continue
            elif drop < 0 or support.work.clusters.size[user] == tableau.width[drop]:
                continue
            if not (gain > 0 and (allowance_w - change) * gain > worth):
                continue
            if recall(chain.memo, key) < threshold_w:
                change, options = change + worth / gain, options + 1
                if change < lowest if greedy else uniform(chain.random) * options < 1:
                    off, on, lowest = drop, add, change
    if not options:
        return False
    if off >= 0:
        toggle(support, off)
    if on >= 0:
        toggle(support, on)
    return True


@kernel
def visit(chain: Chain, user: int, allowance_w: float, greedy: bool) -> bool:
    """Propose a move, and keep it if a solve bears the estimate out."""
    mark = chain.support.logged
    if not propose(chain, user, allowance_w, greedy):
        return False
    if not attempt(chain, chain.now.total_w + allowance_w):
        undo(chain.support, mark)
        return False
    return True
