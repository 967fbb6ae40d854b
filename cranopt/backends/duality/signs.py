"""Directions that may not be negative, by block pivoting on which slots are held at zero.

A slot is held by a huge weight. What is left of it is then its pull over that weight, so its sign
tells whether it would rise if it were let go.
"""

from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH
from cranopt.backends.duality.beams import factorize, steer
from cranopt.backends.duality.workspace import Workspace

_HOLD = 2.0**48  # times its weight
_BLOCK_ROUNDS = 4  # that exchange all wrong slots, which can cycle. Later ones exchange the last.
_ROUNDS = 60


@on_demand
def keep_nonnegative(work: Workspace, block: int) -> None:
    """After `steer`, with no slot held."""
    clusters = work.clusters
    held = work.fading.held
    direction = work.beams.direction
    for slot in range(len(held)):
        for lane in range(WIDTH):
            held[slot, lane] = False
    for attempt in range(_ROUNDS):
        changed = False
        for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
            for slot in range(clusters.size[block * WIDTH + lane] - 1, -1, -1):
                value = direction[block, slot, lane]
                if value > 0 if held[slot, lane] else value < 0:
                    held[slot, lane] = not held[slot, lane]
                    clusters.diagonal[block, slot, lane] *= _HOLD if held[slot, lane] else 1 / _HOLD
                    changed = True
                    if attempt >= _BLOCK_ROUNDS:
                        break
        if not changed:
            return
        factorize(clusters, work.beams, work.uplink.multiplier, block)
        steer(clusters, work.beams, block)
