"""Solves that only have to rank supports. Finalists are solved again in full."""

from cranopt._jit.compiling import kernel
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.solving import TRIALS
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace
from cranopt.solver.search.annealing.schedule import EVALUATION

TOLERANCE, SLACK, WARM_TRIALS = 5e-2, 1e-4, 24


def tighten(work: Workspace) -> None:
    """Lower the budgets by more than a screening solve may overshoot them."""
    work.prices.limit[:] *= 1 - 2 * SLACK
    work.antennas.ratio[:] *= 1 - 2 * SLACK


@kernel
def surcharge(work: Workspace) -> int:
    """The budget that Newton steps on binding limits have used since the last call."""
    used, work.newton.rows = divmod(work.newton.rows, EVALUATION)
    return used


@kernel
def screen(work: Workspace, cutoff: float, cold: bool) -> bool:
    """Whether the clusters can meet the targets at a weighted power below `cutoff`."""
    outcome, _ = ascend(work, cutoff, TOLERANCE, SLACK, TRIALS if cold else WARM_TRIALS)
    return outcome == SOLVED
