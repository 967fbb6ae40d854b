"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

import numpy as np

from cranopt._base.stop import Stop
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.run import Run
from cranopt.solver.search import general
from cranopt.solver.search.antennas import search as antenna_annealing
from cranopt.solver.search.general import has_groups
from cranopt.solver.search.links import search as link_annealing
from cranopt.solver.search.schedule import SearchOptions


def obstacle(run: Run) -> str | None:
    return run.no_choice() if run.request.method.searches else "the method does not search"


def apply(run: Run) -> Run:
    """It leaves some of a time limit for the last solve, or half of it for a proof."""
    (problem, best) = run.standing()
    request = run.request
    deadline = request.deadline.part(request.method.search_share)
    if request.effort and not (deadline.stop or run.is_proven):
        deadline.enter("search")
        rng = np.random.default_rng(request.seed)
        goal_w = -np.inf if problem.goal else (run.bound_w or 0.0) + run.gap_w
        run = run.offered(
            anneal(problem, best, SearchOptions(rng, request.effort, deadline, goal_w=goal_w))
        )
    return run._replace(stop=Stop.PROVEN if run.is_proven else deadline.stop or Stop.BUDGET)


def anneal(problem: LoweredProblem, start: Evaluation, options: SearchOptions) -> Evaluation:
    """By a compiled search if one knows the problem, and by the general one for what it leaves."""
    is_known = problem.constraints.is_convex and problem.streams is None
    if not is_known or (problem.strategy.quantizes and problem.constraints.band):
        return general.search(problem, start, options)
    compiled = antenna_annealing if problem.strategy.quantizes else link_annealing
    best: Evaluation = compiled.search(problem, start, options)
    if options.is_met_by(best) or not has_groups(problem):
        return best
    return general.search(problem, best, options)
