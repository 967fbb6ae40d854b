"""The proof of `method="exact"`."""

import math

from cranopt._base.stop import Stop
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.bounds import proof
from cranopt.solver.infeasibility import blame
from cranopt.solver.run import NoPlan, Run


def obstacle(run: Run) -> str | None:
    return None if run.request.method.proves else "no proof was asked for"


def apply(run: Run) -> Run:
    problem, best = run.standing()
    if not problem.constraints.users:
        return run._replace(bound_w=best.total_power_w)
    best, bound_w, finished = proof.prove(problem, best, run.request.deadline)
    if bound_w == math.inf:
        return run._replace(bound_w=None, no_plan=ruled_out(problem, best))
    stop = Stop.PROVEN if finished else Stop.SOLVER_FAILED
    if finished and best.total_power_w - bound_w > proof.GAP_W:
        stop = Stop.BUDGET
        run = run.noting("the bound leaves out the parts of a maximum that are not whole counts")
    return run._replace(best=best, bound_w=max(bound_w, run.bound_w or 0.0), stop=stop)


def ruled_out(problem: LoweredProblem, closest: Evaluation) -> NoPlan:
    """The verdict when no plan is left, blaming what the closest one misses."""
    users, stations, missed = blame.for_misses(problem, closest)
    message = f"branch and bound ruled out every choice of links within {blame.caps_named(missed)}"
    # The proof may have leant on any of the others, so none of them is cleared.
    message += ", given the other constraints" * (len(problem.caps) > len(missed) + 1)
    return blame.proven(message, users, stations, missed)
