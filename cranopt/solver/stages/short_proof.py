"""On a small problem a proof is often quicker than the search, so it gets a short turn first."""

import math

from cranopt._base.stop import Stop
from cranopt.solver.bounds import proof
from cranopt.solver.run import Run

_MOST_LINKS = 128
_STEPS = 6000  # of branch and bound at effort 1, which take about a tenth of the search's time


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if not run.request.searches or run.request.deadline.stop or best.excess or run.is_proven:
        return "there is to be no search, or no plan to prove"
    if len(problem.constraints.link_user) > _MOST_LINKS:
        return "the problem is too large"
    return proof.uncovered(problem)


def apply(run: Run) -> Run:
    problem, best = run.standing()
    steps = math.ceil(_STEPS * min(run.request.effort, 1e6))
    deadline = run.request.deadline.part(0.3, stage="search")
    best, bound_w, _ = proof.prove(problem, best, deadline, steps)
    run = run._replace(best=best, bound_w=max(float(bound_w), run.bound_w or 0.0))
    return run._replace(stop=Stop.PROVEN) if run.is_proven else run
