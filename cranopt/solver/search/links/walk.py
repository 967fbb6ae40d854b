"""Simulated annealing over data-sharing supports."""

from cranopt._jit.compiling import exported
from cranopt.solver.search.annealing.random import allowance, below, uniform
from cranopt.solver.search.links.chain import Chain
from cranopt.solver.search.links.link_moves import visit
from cranopt.solver.search.links.perturbations import perturbation
from cranopt.solver.search.links.rescheduling import reschedule

_PERTURBATIONS = 0.2  # share of the moves
_PERTURBATION_TEMPERATURE = (
    2.5  # times the temperature, since sets of stations differ by more than links do
)
_RESCHEDULINGS, _RESCHEDULING_TEMPERATURE = 0.25, 0.4  # the same two, where there are subbands


@exported
def walk(chain: Chain, until: int, temperature_w: float) -> None:
    """Move at one temperature until `spent` reaches `until`."""
    while chain.spent < until:
        user = below(chain.random, len(chain.restless))
        allowance_w = allowance(chain.random, temperature_w)
        chain.support.logged = 0
        if len(chain.tableaus) and uniform(chain.random) < _RESCHEDULINGS:
            reschedule(chain, user, _RESCHEDULING_TEMPERATURE * allowance_w)
        elif uniform(chain.random) < _PERTURBATIONS:
            perturbation(chain, user, _PERTURBATION_TEMPERATURE * allowance_w)
        else:
            visit(chain, user, allowance_w, False)
