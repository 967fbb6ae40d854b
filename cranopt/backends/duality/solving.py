"""Python's way into the solver: weights in, coefficients out."""

import math

from cranopt._base.arrays import Complexes
from cranopt._jit.bundles import GivenFloats
from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import WIDTH
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.beams import gather, weigh
from cranopt.backends.duality.lagrangian import charge, most_charged, noise_price
from cranopt.backends.duality.linear import solve_left
from cranopt.backends.duality.uplink import PAUSED, SOLVED, STALLED
from cranopt.backends.duality.workspace import Workspace

TOLERANCE, SLACK, TRIALS = 1e-4, 1e-9, 400
_WEAK = 1e3  # a slot is weak when its weight is this many times the interference term beside it


@kernel
def predict(work: Workspace) -> None:
    """Newton's step with the last solve's beams and factors, which costs no factorisation."""
    clusters, uplink = work.clusters, work.uplink
    charge(work)
    for block in range(len(clusters.depth)):
        weigh(work, clusters.diagonal, block, uplink.multiplier)
    solve_left(uplink.system, len(clusters.size), uplink.multiplier)


@kernel
def sort_slots(work: Workspace) -> None:
    """Move each user's weak slots to the end, and count those that a whole block shares.

    Reweighting soon makes most links weak. Their couplings with each other change the objective
    by about 1/_FAINT³, so the factorisation leaves those out.
    """
    clusters, crowding = work.clusters, work.antennas.crowding
    for antenna in range(len(crowding)):
        crowding[antenna] = _WEAK * noise_price(work.antennas, antenna, work.uplink.multiplier)
    antennas, entries, weights = clusters.antenna, clusters.entry, clusters.weight
    moved = False
    for block in range(len(clusters.depth)):
        most = 0
        for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
            strong = 0
            for slot in range(clusters.size[user]):
                if not weights[user, slot] > crowding[antennas[user, slot]]:
                    if slot != strong:
                        here, there, moved = (user, slot), (user, strong), True
                        antennas[here], antennas[there] = antennas[there], antennas[here]
                        entries[here], entries[there] = entries[there], entries[here]
                        weights[here], weights[there] = weights[there], weights[here]
                    strong += 1
            most = max(most, strong)
        clusters.weak[block] = clusters.depth[block] - most
    if moved:
        gather(clusters)


@kernel
def crowded(work: Workspace) -> bool:
    """Whether the multipliers have grown so much that a slot taken as weak is not."""
    for listener in range(len(work.uplink.expected)):
        if work.uplink.multiplier[listener] > 3 * work.uplink.expected[listener]:
            return True
    return False


@exported
def solve(
    work: Workspace, weights: GivenFloats, coefficients: Complexes, trials: int, passes: int
) -> int:
    """Solve for `weights`, given entry by entry. TOO_COSTLY means that no point is feasible."""
    clusters, users, heaviest = work.clusters, len(work.clusters.size), 0.0
    work.uplink.passes = passes
    for user in range(users):
        for slot in range(clusters.size[user]):
            clusters.weight[user, slot] = weights[clusters.entry[user, slot]]
            heaviest = max(heaviest, clusters.weight[user, slot])
    # No point within the budgets costs more than all of them spent at the heaviest weight.
    ceiling = most_charged(work.prices) * (1 + 1e-6)
    for weight in work.antennas.noise_weight:
        heaviest = max(heaviest, weight)
    for station in range(len(work.prices.first) - 1):
        ceiling += heaviest * work.prices.limit[station] * (1 + 1e-6)
    outcome = -1
    if work.solved and not clusters.in_user_space:  # there a pass costs less than a prediction
        predict(work)
        for listener in range(len(work.uplink.expected)):
            work.uplink.expected[listener] = work.uplink.multiplier[listener]
        if clusters.taps.shape[1] == clusters.antenna.shape[1]:  # no block is deep
            sort_slots(work)
        outcome, _ = ascend(work, ceiling, TOLERANCE, SLACK, trials)
    # A proof of infeasibility needs every coupling.
    if outcome != SOLVED or (crowded(work) and clusters.taps.shape[1] == clusters.antenna.shape[1]):
        if not (work.solved and clusters.in_user_space):
            gather(clusters)
        for block in range(len(clusters.weak)):
            clusters.weak[block] = 0
        outcome, _ = ascend(work, ceiling, TOLERANCE, SLACK, trials)
    work.solved = outcome == SOLVED
    direction = work.beams.direction
    for user in range(users if outcome == SOLVED else 0):
        block, lane, scale = user // WIDTH, user % WIDTH, math.sqrt(work.uplink.interference[user])
        for slot in range(clusters.size[user]):
            real, imag = direction[block, slot, lane], direction[block, slot, WIDTH + lane]
            if clusters.nonnegative:
                real, imag = max(real, 0.0), 0.0
            coefficients[clusters.entry[user, slot]] = complex(scale * real, scale * imag)
    return PAUSED if outcome == STALLED and work.uplink.passes <= 0 else outcome
