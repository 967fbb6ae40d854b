"""The variances of the gains: more weight on each coefficient, and more leaks between users.

User k's matrix gains diag(Σⱼ λⱼvⱼₖ), where j includes k itself. So Newton's matrix gains what each
beam leaks to every user, its own among them, and the fixed point keeps its form.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import Floats3
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH, lane, load, real_lanes, store, total
from cranopt.backends.duality.workspace import Workspace


@on_demand
def add_variances(work: Workspace, block: int, multiplier: Floats, slots: Floats3) -> None:
    """Add Σⱼ λⱼvⱼₖ to each of the block's `slots`."""
    clusters = work.clusters
    variance = work.fading.variance
    for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
        kind = user if len(variance) > 1 else 0
        for slot in range(clusters.size[user]):
            antenna = clusters.antenna[user, slot]
            summed = real_lanes(0.0)
            for at in range(0, variance.shape[2], WIDTH):
                summed += load(variance, (kind, antenna, at)) * load(multiplier, (at,))
            slots[block, slot, user & 7] += total(summed)


@on_demand
def copy_slots(work: Workspace, block: int, source: Floats3, target: Floats3) -> None:
    for slot in range(work.clusters.depth[block]):
        store(target, (block, slot), load(source, (block, slot)))


@on_demand
def add_leaks(work: Workspace, block: int) -> None:
    """Take vⱼₖ·|uₖ|² from Newton's matrix, for the block's beams k."""
    clusters = work.clusters
    variance = work.fading.variance
    matrix = work.uplink.system.upper
    users = len(clusters.size)
    direction = work.beams.direction
    for user in range(block * WIDTH, min((block + 1) * WIDTH, users)):
        kind = user if len(variance) > 1 else 0
        for first in range(0, users, WIDTH):
            leaks = real_lanes(0.0)
            for slot in range(clusters.size[user]):
                real = direction[block, slot, user & 7]
                imag = direction[block, slot, WIDTH + (user & 7)]
                own = load(variance, (kind, clusters.antenna[user, slot], first))
                leaks += own * (real * real + imag * imag)
            for other in range(min(WIDTH, users - first)):
                matrix[first + other, user] -= lane(leaks, other)
