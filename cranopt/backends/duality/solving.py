"""Python's way into the solver: weights in, coefficients out."""

import math

from cranopt._base.arrays import Complexes
from cranopt._jit.bundles import GivenFloats
from cranopt._jit.compiling import exported, kernel
from cranopt._jit.lanes import WIDTH, clear, fill
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.beams import gather, weigh
from cranopt.backends.duality.lagrangian import charge, most_charged, noise_price
from cranopt.backends.duality.linear import solve_left
from cranopt.backends.duality.uplink import PAUSED, SOLVED, STALLED
from cranopt.backends.duality.workspace import Workspace

TOLERANCE = 1e-4
SLACK = 1e-9
TRIALS = 400
_WEAK = 1e3  # a slot is weak when its weight is this many times the interference term beside it


@kernel
def predict(work: Workspace) -> None:
    """Newton's step with the last solve's beams and factors, which costs no factorisation."""
    clusters = work.clusters
    uplink = work.uplink
    charge(work)
    for block in range(len(clusters.depth)):
        weigh(work, clusters.diagonal, block, uplink.multiplier)
    solve_left(uplink.system, len(clusters.size), uplink.multiplier)


@kernel
def sort_slots(work: Workspace) -> None:
    """Move each user's weak slots to the end, and count those that a whole block shares.

    Reweighting soon makes most links weak. Their couplings with each other change the objective
    by about 1/_WEAK³, so the factorisation leaves those out.
    """
    clusters = work.clusters
    crowding = work.antennas.crowding
    for antenna in range(len(crowding)):
        crowding[antenna] = _WEAK * noise_price(work.antennas, antenna, work.uplink.multiplier)
    antennas = clusters.antenna
    entries = clusters.entry
    weights = clusters.weight
    moved = False
    for block in range(len(clusters.depth)):
        most = 0
        for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
            strong = 0
            for slot in range(clusters.size[user]):
                if not weights[user, slot] > crowding[antennas[user, slot]]:
                    if slot != strong:
                        here = (user, slot)
                        there = (user, strong)
                        moved = True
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
    for receiver in range(len(work.uplink.expected)):
        if work.uplink.multiplier[receiver] > 3 * work.uplink.expected[receiver]:
            return True
    return False


@exported
def solve(
    work: Workspace, weights: GivenFloats, coefficients: Complexes, trials: int, passes: int
) -> int:
    """Solve for `weights`, given entry by entry. TOO_COSTLY means that no point is feasible."""
    clusters = work.clusters
    users = len(work.clusters.size)
    heaviest = 0.0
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
        fill(work.uplink.expected, work.uplink.multiplier)
        if clusters.cross.shape[1] == clusters.antenna.shape[1]:  # no block is deep
            sort_slots(work)
        outcome, _ = ascend(work, ceiling, TOLERANCE, SLACK, trials)
    # A proof of infeasibility needs every coupling.
    if outcome != SOLVED or (
        crowded(work) and clusters.cross.shape[1] == clusters.antenna.shape[1]
    ):
        if not (work.solved and clusters.in_user_space):
            gather(clusters)
        clear(clusters.weak)
        outcome, _ = ascend(work, ceiling, TOLERANCE, SLACK, trials)
    work.solved = outcome == SOLVED
    direction = work.beams.direction
    for user in range(users if outcome == SOLVED else 0):
        block = user // WIDTH
        lane = user % WIDTH
        scale = math.sqrt(work.uplink.interference[user])
        for slot in range(clusters.size[user]):
            real = direction[block, slot, lane]
            imag = direction[block, slot, WIDTH + lane]
            if clusters.nonnegative:
                real = max(real, 0.0)
                imag = 0.0
            coefficients[clusters.entry[user, slot]] = complex(scale * real, scale * imag)
    return PAUSED if outcome == STALLED and work.uplink.passes <= 0 else outcome
