"""What a support costs over subbands, once the split of the rates has followed it."""

from cranopt._jit.compiling import on_demand
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.lagrangian import charge
from cranopt.backends.duality.solving import TRIALS
from cranopt.backends.duality.subbands.filling import descend
from cranopt.backends.duality.subbands.parting import part_ways
from cranopt.backends.duality.subbands.parts import Subbands, part_of
from cranopt.backends.duality.subbands.pricing import copy_state, solve_split
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace
from cranopt.solver.search.annealing.screening import SLACK, TOLERANCE, WARM_TRIALS

_ROUNDS, _PARTINGS = 2, 4  # further tries at a feasible split, and the plain steps before each
_HOPE = 2.0  # times the cutoff, from which a split may yet descend below it
_STRIDE, _STEPS, _LEAST_GAIN = 0.65, 8, 5e-3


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
    """As `screen`, from the split in `state`. Failing proves nothing."""
    _hand_out(head, subbands)
    trials = TRIALS if cold else WARM_TRIALS
    for remaining in range(_ROUNDS, -1, -1):
        copy_state(subbands.state, subbands.kept)
        for budget in range(len(subbands.price)):
            subbands.price[budget] = head.prices.price[budget]
        outcome, value = solve_split(head, subbands, _HOPE * cutoff, TOLERANCE, SLACK, trials)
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
