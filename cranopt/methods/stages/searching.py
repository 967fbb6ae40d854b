"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

from dataclasses import replace

import numpy as np

from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.methods.run import Run
from cranopt.methods.search import general
from cranopt.methods.search.annealing.schedule import SearchOptions
from cranopt.methods.search.antennas import search as antenna_annealing
from cranopt.methods.search.links import search as link_annealing
from cranopt.stop import Stop


def obstacle(run: Run) -> str | None:
    return run.no_choice() if run.request.method.searches else "the method does not search"


def apply(run: Run) -> Run:
    """It leaves some of a time limit for the last solve, or half of it for a proof."""
    (problem, best), request = run.standing(), run.request
    deadline = request.deadline.part(request.method.search_share)
    if request.effort and not deadline.stop:
        deadline.enter("search")
        rng = np.random.default_rng(request.seed)
        best = anneal(problem, best, SearchOptions(rng, request.effort, deadline))
    return replace(run, best=best, stop=deadline.stop or Stop.BUDGET)


def anneal(problem: LoweredProblem, start: Evaluation, options: SearchOptions) -> Evaluation:
    """By a compiled search if one knows the problem, and otherwise by the general one."""
    if not problem.strategy.quantizes:
        return link_annealing.search(problem, start, options)
    if not problem.constraints.band:
        return antenna_annealing.search(problem, start, options)
    return general.search(problem, start, options)
