"""The estimates over subbands: each has a tableau, and the user water-fills over what they say."""

import math

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import at_address
from cranopt._jit.compiling import on_demand
from cranopt.backends.duality.subbands.filling import water
from cranopt.backends.duality.subbands.parts import INTERFERENCE, MULTIPLIER
from cranopt.solver.search.links.chain import Chain
from cranopt.solver.search.links.estimates import gains, sweep
from cranopt.solver.search.links.tableau import NO_GAIN


@on_demand
def sweep_subbands(chain: Chain, user: int, state: Floats) -> None:
    """As `sweep`, from a flattened state."""
    _, count, listeners = chain.support.subbands.state.shape
    for subband in range(count):
        at = (MULTIPLIER * count + subband) * listeners
        tableau = at_address(chain.tableau, chain.tableaus[subband])
        sweep(tableau, chain.support, user, state[at : at + listeners], chain.now.diagonal)
        chain.quiet[subband] = 1 / state[(INTERFERENCE * count + subband) * listeners + user]


@on_demand
def _pooled(chain: Chain, user: int, column: int) -> float:
    """One over what the user's rate costs with these gains in the subbands."""
    subbands, cost = chain.support.subbands, 0.0
    for subband in range(len(subbands.level)):
        gain = max(NO_GAIN, chain.gains[subband, column]) * chain.quiet[subband]
        subbands.level[subband] = math.log(gain)
    surface = water(subbands.level, subbands.total[user])
    height = math.exp(surface)
    for subband in range(len(subbands.level)):
        gain = max(NO_GAIN, chain.gains[subband, column]) * chain.quiet[subband]
        cost += max(height - 1 / gain, 0.0)
    return 1 / (subbands.snr_gap * max(cost, NO_GAIN))


@on_demand
def pooled_gains(chain: Chain, user: int, dropped: int) -> float:
    """As `gains`, with one over the user's whole cost in place of each gain."""
    support, first = chain.support, chain.support.user_start[user]
    columns = support.user_start[user + 1] - first + 1
    for subband in range(len(chain.tableaus)):
        tableau = at_address(chain.tableau, chain.tableaus[subband])
        chain.gains[subband, 0] = gains(tableau, support, user, dropped)
        for column in range(1, columns):
            chain.gains[subband, column] = tableau.gain[column]
    for column in range(1, columns):
        if not support.used[first + column - 1]:
            chain.tableau.gain[column] = _pooled(chain, user, column)
    return max(NO_GAIN, _pooled(chain, user, 0))
