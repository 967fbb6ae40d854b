"""What a support costs over subbands, once the rate allocation has followed it.

Where the allocation is not feasible, the users first make room for each other by plain fixed-point
steps, which need no solution to exist. In a crowded subband the multipliers grow, and with them the
cost of a nat, so the water-filling between steps turns away from it.
"""

import math

from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import fill
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.lagrangian import charge, make_ready
from cranopt.backends.duality.solving import TRIALS
from cranopt.backends.duality.subbands import (
    INTERFERENCE,
    Subbands,
    copy_state,
    descend,
    load_subband,
    part_of,
    record,
    solve_fixed,
    step,
)
from cranopt.backends.duality.uplink import SOLVED, couple
from cranopt.backends.duality.workspace import Workspace
from cranopt.solver.search.annealing import SLACK, TOLERANCE, WARM_TRIALS

_ROUNDS = 2  # further tries at a feasible rate allocation
_PARTINGS = 4  # plain steps before each
_HOPE = 2.0  # times the cutoff, from which an allocation may yet descend below it
_STRIDE = 0.65
_STEPS = 8
_LEAST_GAIN = 5e-3


@on_demand
def part_ways(head: Workspace, subbands: Subbands, stride: float) -> float:
    """One step of the uplink, of the downlink and of the rate allocation. Returns Σ λ."""
    users = len(subbands.total)
    summed = 0.0
    for subband in range(len(subbands.address)):
        part = part_of(head, subbands, subband)
        before = subbands.state[INTERFERENCE, subband]
        load_subband(head, subbands, subband)
        make_ready(part)
        couple(part)
        uplink = part.uplink
        for user in range(users):
            heard = 1.0 + before[user]
            for beam in range(users):
                heard -= uplink.system.upper[user, beam] * before[beam]
            uplink.multiplier[user] = uplink.need[user]
            uplink.interference[user] = max(heard, 1.0)
        summed += record(part, subbands, subband)
    subbands.passes += len(subbands.address)
    if not summed < math.inf:
        return math.inf
    step(subbands, stride)
    return summed


@on_demand
def _hand_out(head: Workspace, subbands: Subbands) -> None:
    """Give every subband the head's clusters."""
    master = head.clusters
    for subband in range(len(subbands.address)):
        clusters = part_of(head, subbands, subband).clusters
        for user in range(len(master.size)):
            clusters.size[user] = master.size[user]
            for slot in range(master.size[user]):
                clusters.antenna[user, slot] = master.antenna[user, slot]
                clusters.weight[user, slot] = master.weight[user, slot]
        gather(clusters)


@on_demand
def screen_subbands(head: Workspace, subbands: Subbands, cutoff: float, cold: bool) -> bool:
    """As `screen`, from the rate allocation in `state`. Failing proves nothing."""
    _hand_out(head, subbands)
    trials = TRIALS if cold else WARM_TRIALS
    for remaining in range(_ROUNDS, -1, -1):
        copy_state(subbands.state, subbands.kept)
        fill(subbands.price, head.prices.price)
        outcome, value = solve_fixed(head, subbands, _HOPE * cutoff, TOLERANCE, SLACK, trials)
        if outcome == SOLVED:
            subbands.stride = _STRIDE
            accuracy = _LEAST_GAIN, TOLERANCE, SLACK, trials
            outcome, value = descend(head, subbands, value, cutoff, _STEPS, accuracy)
            charge(head)
            return outcome == SOLVED and value < cutoff
        copy_state(subbands.kept, subbands.state)
        for budget in range(len(subbands.price)):
            head.prices.price[budget] = subbands.price[budget]
        summed = 0.0
        for _ in range(_PARTINGS if remaining else 0):
            summed = part_ways(head, subbands, _STRIDE)
        if not summed < _HOPE * cutoff:
            break
    return False
