"""Many users' best link moves, checked by one solve. Most do not interact on a large network."""

import math

from cranopt._jit.compiling import exported
from cranopt.solver.search.annealing.random import below
from cranopt.solver.search.links.chain import Chain, attempt
from cranopt.solver.search.links.link_moves import propose
from cranopt.solver.search.links.support import undo

_GROWTH, _SHRINKAGE = 1.3, 0.5  # of a batch, after it has gained and after it has not


@exported
def descend(chain: Chain, batch: float, rounds: int) -> float:
    """Try a batch of moves that are each estimated to gain. Returns the size of the next one.

    `restless` counts each user's failed batches, and it is left alone after `rounds` of them.
    Zero means that nobody is left with a move.
    """
    support, users, moves = chain.support, len(chain.restless), 0
    support.logged, user, stride = 0, below(chain.random, users), 1 + below(chain.random, users)
    while math.gcd(stride, users) != 1:
        stride += 1
    for _ in range(users):
        user = (user + stride) % users
        if moves < int(batch) and chain.restless[user] < rounds:
            moves += propose(chain, user, -0.01 * chain.unit_w, True)
    if not moves:
        return 0.0
    if attempt(chain, chain.now.total_w):
        return max(moves * _GROWTH, batch)
    for at in range(support.logged):
        chain.restless[support.user[support.journal[at]]] += rounds if moves == 1 else 1
    undo(support, 0)
    return max(moves * _SHRINKAGE, 1.0)
