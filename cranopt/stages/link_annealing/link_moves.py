"""Drop, add or swap one of a user's links."""

import math

from cranopt._jit.compiling import kernel
from cranopt.stages.annealing.memo import recall
from cranopt.stages.annealing.random import uniform
from cranopt.stages.link_annealing.chain import VISIT, Chain, attempt
from cranopt.stages.link_annealing.estimates import gains, sweep
from cranopt.stages.link_annealing.support import marginal, toggle, undo


@kernel
def propose(chain: Chain, user: int, allowance_w: float, greedy: bool) -> bool:
    """Make one move that is estimated to cost less than `allowance_w`: the best, or any."""
    support, tableau, now = chain.support, chain.tableau, chain.now
    first, end = support.user_start[user], support.user_start[user + 1]
    chain.spent += VISIT
    sweep(tableau, support, user, now.multiplier, now.diagonal)
    worth = now.interference[user] * support.work.beams.root_target[user] ** 2
    present = worth / gains(tableau, support, user, -1)
    for link in range(first, end):
        chain.fixed[link] = marginal(support, link)
    threshold_w = now.total_w + allowance_w
    off, on, lowest, options = -1, -1, math.inf, 0
    for dropped in range(first - 1, end):
        drop, drop_w, drop_key, left = -1, -present, support.hash, 0.0
        if dropped >= first:
            if not support.used[dropped]:
                continue
            drop, left = dropped, gains(tableau, support, user, dropped)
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
