"""Simulated annealing from the rounded plan, over links or over quantised antennas."""

from dataclasses import replace

import numpy as np

from cranopt.ir import Evaluation, Problem
from cranopt.mm.trace import Stop
from cranopt.stages.annealing.cooling import FINES
from cranopt.stages.antenna_annealing import stage as antenna_annealing
from cranopt.stages.link_annealing import stage as link_annealing
from cranopt.stages.run import Run
from cranopt.stages.watch import Watch


def obstacle(run: Run) -> str | None:
    return run.no_choice()


def apply(run: Run) -> Run:
    """Before a proof, it may take half of the time that is left."""
    (problem, best), request = run.standing(), run.request
    if request.effort and not request.watch.stop:
        watch = request.watch.half() if request.method == "exact" else request.watch
        rng = np.random.default_rng(request.seed)
        best = anneal(problem, best, rng, request.effort, watch, FINES[0], until_within_caps=False)
    return replace(run, best=best, stop=Stop.BUDGET)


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
    annealing = antenna_annealing if len(problem.variables.quantizers) else link_annealing
    found: Evaluation = annealing.search(
        problem, start, rng, effort, watch, fine, until_within_caps
    )
    return found
