"""Under a tight cap on awake stations, data sharing borrows its set of stations from compression.

With few stations to spare the clusters are large, and the search over links hardly ever changes
the set. The search over antennas does little else, and a set that serves with quantisation noise
also serves without.
"""

from dataclasses import replace

import numpy as np

from cranopt import _jit
from cranopt.ir import Problem, Quantity
from cranopt.ir.costs import Term
from cranopt.ir.evaluation import best_of
from cranopt.ir.quantities import POWERS
from cranopt.power.curve_set import CurveSet
from cranopt.stages import relief, reweighting, rounding, search, trimming
from cranopt.stages.polishing import native
from cranopt.stages.run import Run, follow


def obstacle(run: Run) -> str | None:
    if reason := run.no_choice():
        return reason
    problem, best = run.standing()
    if len(problem.variables.quantizers) or not _jit.is_enabled():
        return "it is for data sharing, and needs compiled code"
    if problem.constraints.moments.by_beam:
        return "precoders leave no antennas to quantise"
    if not best._excess and (run.request.method == "mm" or not run.request.effort):
        return "every cap is met, and there is to be no search"
    for cap in problem.lowered.count_caps:
        values = best._counted(cap.counts)
        weights = cap.counts.stations.maximum(0)
        shared = (weights > 0).sum(1) > 1
        if (shared & (values + weights.max(1).toarray().ravel() > cap.allowed)).any():
            return None
    return "no cap on several stations is tight"


def apply(run: Run) -> Run:
    problem, best = run.standing()
    request = replace(run.request, backend=native(), watch=run.request.watch.aside("search"))
    proxy = _quantized(problem)
    # The antenna search does better than trimming, which is slow where antennas are scarce.
    stages = reweighting, rounding, relief, search
    chosen = follow(
        stages, Run(proxy, replace(request, method="search"), native(), convex=proxy)
    ).best
    if chosen is None or chosen._excess:
        return run
    narrow = problem._within((chosen.transmit_w > 0)[problem.constraints.antenna_station])
    inner = Run(narrow, replace(run.request, watch=request.watch), run.backend, convex=narrow)
    return replace(run, best=best_of(best, follow((reweighting, rounding, trimming), inner).best))


def _quantized(problem: Problem) -> Problem:
    """With quantisers, the caps and costs on stations and powers, and a flat price on backhaul."""

    def stays(quantity: Quantity) -> bool:
        return quantity._names <= POWERS | {"active"}

    caps = {name: cap for name, cap in problem.caps.items() if stays(cap.quantity)}
    costs = {
        name: tuple(term for term in terms if stays(term.quantity))
        for name, terms in problem.costs.items()
    }
    per_mbps = problem.lowered.objective.per_mbps
    costs["backhaul"] += (Term(problem.backhaul_mbps, CurveSet.lines(per_mbps + 1e-3)),)
    links = problem.variables.links.copy()
    links[problem.served] = problem.constraints.links
    variables = problem.variables._replace(
        links=links, quantizers=np.arange(problem.constraints.antennas)
    )
    return replace(problem, variables=variables)._restated(caps, costs)
