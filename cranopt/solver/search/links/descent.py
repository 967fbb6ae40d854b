"""Many users' best link moves, checked by one solve. Most do not interact on a large network."""

import math

from cranopt._jit.compiling import exported
from cranopt.solver.search.annealing import below
from cranopt.solver.search.links.moves import propose
from cranopt.solver.search.links.state import Walk, attempt
from cranopt.solver.search.links.support import undo

_GROWTH = 1.3  # of a batch, after it has gained
_SHRINKAGE = 0.5  # and after it has not


@exported
def descend(walk: Walk, batch: float, rounds: int) -> float:
    """Try a batch of moves that are each estimated to gain. Returns the size of the next one.

    `restless` counts each user's failed batches, and it is left alone after `rounds` of them.
    Zero means that nobody is left with a move.
    """
    support = walk.support
    users = len(walk.restless)
    moves = 0
    support.logged = 0
    user = below(walk.random, users)
    stride = 1 + below(walk.random, users)
    while math.gcd(stride, users) != 1:
        stride += 1
    for _ in range(users):
        user = (user + stride) % users
        if moves < int(batch) and walk.restless[user] < rounds:
            moves += propose(walk, user, -0.01 * walk.unit_w, True)
    if not moves:
        return 0.0
    if attempt(walk, walk.now.total_w):
        return max(moves * _GROWTH, batch)
    for at in range(support.logged):
        walk.restless[support.user[support.journal[at]]] += rounds if moves == 1 else 1
    undo(support, 0)
    return max(moves * _SHRINKAGE, 1.0)
