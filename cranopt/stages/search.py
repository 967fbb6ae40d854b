"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

from dataclasses import replace
from typing import Any

import numpy as np

from cranopt.ir import Evaluation, Problem
from cranopt.mm.trace import Stop
from cranopt.stages import station_search
from cranopt.stages.annealing.cooling import FINES
from cranopt.stages.antenna_annealing import stage as antenna_annealing
from cranopt.stages.link_annealing import stage as link_annealing
from cranopt.stages.run import Run
from cranopt.stages.watch import Progress, Watch


def obstacle(run: Run) -> str | None:
    return run.no_choice()


def apply(run: Run) -> Run:
    """It leaves some of a time limit for the last solve, or half of it for a proof."""
    (problem, best), request = run.standing(), run.request
    watch = request.watch.share(0.5 if request.method == "exact" else 0.95)
    if request.effort and not watch.stop:
        watch.news, rng = Progress("search", 0.0), np.random.default_rng(request.seed)
        best = anneal(problem, best, rng, request.effort, watch, FINES[0], until_within_caps=False)
    return replace(run, best=best, stop=watch.stop or Stop.BUDGET)


def anneal(
    problem: Problem,
    start: Evaluation,
    rng: np.random.Generator,
    effort: float,
    watch: Watch,
    fine: float,
    *,
    until_within_caps: bool,
) -> Evaluation:
    """The search that fits the problem's variables."""
    annealing: Any = link_annealing
    if len(problem.variables.quantizers):
        annealing = station_search if problem.constraints.band else antenna_annealing
    found: Evaluation = annealing.search(
        problem, start, rng, effort, watch, fine, until_within_caps
    )
    return found
