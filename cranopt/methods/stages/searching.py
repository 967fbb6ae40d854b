"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

from dataclasses import replace

import numpy as np

from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem
from cranopt.methods.run import Run
from cranopt.methods.search import general
from cranopt.methods.search.annealing.schedule import SearchOptions
from cranopt.methods.search.antennas import search as antenna_annealing
from cranopt.methods.search.links import search as link_annealing
from cranopt.mm.trace import Stop


def obstacle(run: Run) -> str | None:
    return run.no_choice()


def apply(run: Run) -> Run:
    """It leaves some of a time limit for the last solve, or half of it for a proof."""
    (problem, best), request = run.standing(), run.request
    watch = request.watch.share(0.5 if request.method == "exact" else 0.95)
    if request.effort and not watch.stop:
        watch.news, rng = Progress("search", 0.0), np.random.default_rng(request.seed)
        best = anneal(problem, best, SearchOptions(rng, request.effort, watch))
    return replace(run, best=best, stop=watch.stop or Stop.BUDGET)


def anneal(problem: Problem, start: Evaluation, options: SearchOptions) -> Evaluation:
    """The search that fits the problem's variables."""
    if not len(problem.variables.quantizers):
        return link_annealing.search(problem, start, options)
    if problem.constraints.band:
        return general.search(problem, start, options)
    return antenna_annealing.search(problem, start, options)
