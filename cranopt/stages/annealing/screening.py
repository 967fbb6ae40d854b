"""Solves that only have to rank supports. Finalists are solved again in full."""

from cranopt._jit.compiling import kernel
from cranopt.backends.duality.ascent import ascend
from cranopt.backends.duality.solving import TRIALS
from cranopt.backends.duality.uplink import SOLVED
from cranopt.backends.duality.workspace import Workspace

EVALUATION = 16  # a walk's budget counts sixteenths of an evaluation, as lesser work costs less
_TOLERANCE, _SLACK, _TRIALS = 5e-2, 1e-4, 24


def tighten(work: Workspace) -> None:
    """Lower the budgets by more than a rough solve may overshoot them."""
    work.prices.limit[:] *= 1 - 2 * _SLACK
    work.antennas.ratio[:] *= 1 - 2 * _SLACK


@kernel
def surcharge(work: Workspace) -> int:
    """The budget that Newton steps on binding limits have used since the last call."""
    used, work.newton.rows = work.newton.rows >> 4, work.newton.rows & 15
    return used


@kernel
def screen(work: Workspace, cutoff: float, cold: bool) -> bool:
    """Whether the clusters can meet the targets at a weighted power below `cutoff`."""
    outcome, _ = ascend(work, cutoff, _TOLERANCE, _SLACK, TRIALS if cold else _TRIALS)
    return outcome == SOLVED
