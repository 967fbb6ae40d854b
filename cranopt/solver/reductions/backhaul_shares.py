"""Uneven shares of a backhaul limit: solve without the sums, and share each as it was used.

Where that overshoots a sum, a price on it rises until the rates fit. The plan that this gives is a
start for the stages, which share each limit evenly.
"""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.stop import Stop
from cranopt.ir import Evaluation, Problem
from cranopt.ir.costs import Term
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.problem import quantity
from cranopt.model.power.curve_set import CurveSet
from cranopt.solver import report, shares
from cranopt.solver.pipeline import started
from cranopt.solver.plan import Plan
from cranopt.solver.polishing import polish
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import Request
from cranopt.solver.rounding import reweight_and_round
from cranopt.solver.run import Run, follow
from cranopt.solver.stages import (
    feasibility,
    final_solve,
    penalty_search,
    reweighting,
    rounding,
    searching,
    trimming,
)

_REFITS, _PRICINGS = 4, 8
_SHARE = 0.5  # of the time left


def applies(problem: Problem, request: Request) -> bool:
    return problem.constraints.users > 0 and shares.is_shared(problem.lowered)


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    early = request.aside(_SHARE)
    with early.deadline.overtime():
        run = _uneven(started(problem.lowered, early, starts))
    uneven = None if run is None else report.plan_of(problem, run)
    cut_short = early.deadline.stop
    plan = inner(problem, request, found(*starts, uneven))
    if cut_short and plan.stop_reason == Stop.BUDGET:  # more time could have given another plan
        return replace(plan, stop_reason=cut_short)
    return plan


def _uneven(run: Run) -> Run | None:
    relaxed = run._replace(problem=shares.relaxed(run.problem))
    relaxed = follow((feasibility, reweighting, rounding, trimming, penalty_search), relaxed)
    if relaxed.no_plan is not None or relaxed.best is None:
        return None
    best, priced = _fitted(run, relaxed)
    if searching.obstacle(priced) is None:
        searched = searching.apply(priced)._replace(convex=relaxed.convex)
        best = best_of(best, _fitted(run, searched)[0])
    run = run._replace(best=best, trace=relaxed.trace, stop=relaxed.stop)
    return follow([final_solve], run)


def _fitted(run: Run, inner: Run) -> tuple[Evaluation | None, Run]:
    """The best beams within the limits near the relaxed run's, and that run at their prices."""
    relaxed, at = inner.standing()
    caps, best = run.problem.rate_caps, _fit(run, at)
    limit = np.concatenate([cap.limit for cap in caps]) + 1e-300
    weights = np.vstack([cap.counts.backhaul.toarray() for cap in caps])
    unit = relaxed.bound.per_mbps.mean() / (weights.max(1) + 1e-300)
    markups, strides, before = np.zeros(len(limit)), np.ones(len(limit)), np.zeros(len(limit))
    for pricing in range(_PRICINGS):
        # Each row's logarithmic markup strides on, and halves its stride whenever it turns.
        over = np.sign(weights @ at.backhaul_mbps / limit - 1)
        over[(over < 0) & (markups == 0)] = 0
        if not over.any() or run.request.deadline.report(Progress("rounding", pricing / _PRICINGS)):
            break
        strides[over * before < 0] /= 2
        markups, before = np.maximum(markups + over * strides, 0), over
        priced = _priced(relaxed, (unit * np.expm1(markups)) @ weights)
        stepped = reweight_and_round(priced, at, run.request.majorizer, run.backend, 15, 1e-4)
        if stepped is None:
            break
        at = stepped
        if (fitting := _fit(run, at, refits=1)) is not None and best_of(best, fitting) is fitting:
            best, inner = fitting, inner._replace(convex=priced, best=at)
    return best, inner


def _fit(run: Run, at: Evaluation, refits: int = _REFITS) -> Evaluation | None:
    """The best beams within the limits on these antennas, each sharing following the last."""
    best, problem = None, run.problem
    for _ in range(refits):
        beams = at.beams
        fitting = polish(
            shares.following(problem, at), problem.support_of(beams), run.backend, beams
        )
        if fitting is None:
            break
        best, at = best_of(best, fitting), fitting
    return best


def _priced(problem: LoweredProblem, per_mbps: Floats) -> LoweredProblem:
    """With a further cost on each station's rate."""
    markup = Term(quantity("backhaul_mbps", problem.network), CurveSet.lines(per_mbps))
    priced = problem.with_objective(per_mbps=problem.objective.per_mbps + per_mbps)
    return replace(priced, costs={**problem.costs, "": (markup,)})
