"""Uneven splits of the rate caps: solve without the sums, and share each limit as it was used.

Where that overshoots a sum, a price on it rises until the rates fit.
"""

from dataclasses import replace

import numpy as np

from cranopt import mm
from cranopt._arrays import Floats
from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem
from cranopt.ir.costs import Term
from cranopt.ir.evaluation import best_of
from cranopt.methods import splitting
from cranopt.methods.polishing import beams_of, point_of, polish, support_of
from cranopt.methods.run import Run, follow
from cranopt.methods.stages import penalty_search, reweighting, rounding, searching, trimming
from cranopt.model.power.curve_set import CurveSet

_REFITS, _PRICINGS = 4, 8


def obstacle(run: Run) -> str | None:
    if splitting.is_split(run.problem) and run.problem.constraints.users:
        return None
    return "no cap is shared by several quantisers"


def apply(run: Run) -> Run:
    """Keeps whichever is better: this, or what the stages before found with a fixed split."""
    relaxed = splitting.relaxed(run.problem)
    inner = Run(relaxed, run.request, run.backend, run.earlier, convex=relaxed)
    inner = follow((reweighting, rounding, trimming, penalty_search), inner)
    if inner.refusal is not None:
        return run
    found, inner = _fitted(run, inner)
    if run.request.method != "mm":
        inner = follow([searching], inner)
        found = best_of(found, _fitted(run, replace(inner, convex=relaxed))[0])
    if found is None or best_of(run.best, found) is not found:
        return run
    return replace(run, best=found, trace=inner.trace, stop=inner.stop)


def _fitted(run: Run, inner: Run) -> tuple[Evaluation | None, Run]:
    """The best beams within the limits near the relaxed run's, and that run at their prices."""
    relaxed, at = inner.standing()
    caps, best = run.problem.lowered.rate_caps, _fit(run, at)
    limit = np.concatenate([cap.limit for cap in caps]) + 1e-300
    weights = np.vstack([cap.counts.backhaul.toarray() for cap in caps])
    unit = relaxed._bound.per_mbps.mean() / (weights.max(1) + 1e-300)
    markups, strides, before = np.zeros(len(limit)), np.ones(len(limit)), np.zeros(len(limit))
    for pricing in range(_PRICINGS):
        # Each row's logarithmic markup strides on, and halves its stride whenever it turns.
        over = np.sign(weights @ at.backhaul_mbps / limit - 1)
        over[(over < 0) & (markups == 0)] = 0
        if not over.any() or run.request.watch.tick(Progress("rounding", pricing / _PRICINGS)):
            break
        strides[over * before < 0] /= 2
        markups, before = np.maximum(markups + over * strides, 0), over
        priced = _priced(relaxed, (unit * np.expm1(markups)) @ weights)
        trace = mm.minimize(
            priced,
            majorizer=run.request.majorizer,
            backend=run.backend,
            max_iterations=15,
            tolerance=1e-4,
            start=point_of(priced, beams_of(at)),
        )
        if trace.point is None:
            break
        at = rounding.round_off(priced, Evaluation._at(priced, trace.point), run.backend)
        if (found := _fit(run, at, refits=1)) is not None and best_of(best, found) is found:
            best, inner = found, replace(inner, convex=priced, best=at)
    return best, inner


def _fit(run: Run, at: Evaluation, refits: int = _REFITS) -> Evaluation | None:
    """The best beams within the limits on these antennas, each split following the last."""
    best, problem = None, run.problem
    for _ in range(refits):
        beams = beams_of(at)
        found = polish(
            splitting.following(problem, at), support_of(problem, beams), run.backend, beams
        )
        if found is None:
            break
        best, at = best_of(best, found), found
    return best


def _priced(problem: Problem, per_mbps: Floats) -> Problem:
    """With a further cost on each station's rate."""
    objective = problem.lowered.objective
    return replace(
        problem,
        costs={**problem.costs, "": (Term(problem.backhaul_mbps, CurveSet.lines(per_mbps)),)},
        lowered=problem.lowered._replace(
            objective=replace(objective, per_mbps=objective.per_mbps + per_mbps)
        ),
    )
