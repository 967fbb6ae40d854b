"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

from dataclasses import replace

import numpy as np

from cranopt.ir import Evaluation, Problem
from cranopt.mm.trace import Stop
from cranopt.stages import station_search
from cranopt.stages.annealing.cooling import SearchOptions
from cranopt.stages.antenna_annealing import stage as antenna_annealing
from cranopt.stages.link_annealing import stage as link_annealing
from cranopt.stages.run import Run
from cranopt.stages.watch import Progress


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
        return station_search.search(problem, start, options)
    return antenna_annealing.search(problem, start, options)
