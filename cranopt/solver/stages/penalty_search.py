"""When rounding leaves a cap on counts unmet: search with rising penalties until it is met."""

import numpy as np

from cranopt import _jit
from cranopt.solver.bounds import proof
from cranopt.solver.run import Run
from cranopt.solver.search.schedule import PENALTIES, SearchOptions
from cranopt.solver.stages import proving, searching

_FEW_LINKS, _LAST_RESORT_STEPS = 64, 100_000


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    if not run.standing()[1].excess:
        return "every cap is met"
    return None if _jit.is_enabled() else "it needs compiled code"


def apply(run: Run) -> Run:
    """A small network gets a short branch and bound as a last resort, which may be a proof."""
    (problem, best), request = run.standing(), run.request
    # Without this there is no plan, so it may use the overtime.
    rng, deadline = np.random.default_rng([request.seed, 1]), request.deadline.overtime()
    for penalty in PENALTIES:
        if best.excess and not deadline.stop:
            options = SearchOptions(rng, 0.25, deadline, penalty, goal_w=np.inf)
            best = searching.anneal(problem, best, options)
    few = len(problem.constraints.link_user) <= _FEW_LINKS
    if best.excess and few and not request.method.proves and not proof.uncovered(problem):
        best, bound_w, _ = proof.prove(problem, best, deadline, _LAST_RESORT_STEPS)
        if bound_w == np.inf:
            return run._replace(no_plan=proving.ruled_out(problem, best))
    return run._replace(best=best)
