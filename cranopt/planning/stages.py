"""The stages of a solve: reweighting and rounding, then search or proof."""

from typing import NamedTuple

import numpy as np

from cranopt import mm
from cranopt.backends.duality.backend import DualityBackend
from cranopt.ir import Point, Problem
from cranopt.mm.design import Design, best_of
from cranopt.mm.rounding import polish, round_off
from cranopt.mm.trace import Stop, Trace
from cranopt.plan import Plan
from cranopt.planning import capacity, splitting
from cranopt.planning.request import Request
from cranopt.stages.annealing.cooling import improve, relieve
from cranopt.stages.branch_and_bound import proof as exact
from cranopt.stages.watch import Progress

NATIVE = DualityBackend()
_FEW_LINKS, _LAST_RESORT_STEPS = 64, 100_000


class Result(NamedTuple):
    trace: Trace
    design: Design | None
    stop: Stop
    bound_w: float | None = None  # inf when it is proven that no links fit the backhaul


def optimize(problem: Problem, request: Request, earlier: Plan | None) -> Result:
    """Run the request's method on a problem whose convex constraints can be met."""
    trace, design = _reweight(problem, request, earlier)
    watch, stop = request.watch, trace.stop_reason
    if design is None or problem.fixed_links:
        return Result(trace, design, stop)
    if not problem.constraints.users:
        return Result(trace, design, stop, design.total_w if request.method == "exact" else None)
    if design.excess_mbps and capacity.is_counted(problem):
        design = relieve(problem, design, request.seed, watch)
    if request.method == "exact":
        design = improve(problem, design, request.seed, request.effort, watch.half())
        design, bound_w, finished = exact.prove(problem, design, watch)
        return Result(trace, design, Stop.PROVEN if finished else Stop.SOLVER_FAILED, bound_w)
    few = len(problem.constraints.link_user) <= _FEW_LINKS
    if design.excess_mbps and few and exact.obstacle(problem) is None:
        design, bound_w, _ = exact.prove(problem, design, watch, _LAST_RESORT_STEPS)
        if bound_w == np.inf:
            return Result(trace, design, Stop.INFEASIBLE, bound_w)
    if request.method == "search":
        design, stop = improve(problem, design, request.seed, request.effort, watch), Stop.BUDGET
    return Result(trace, design, stop)


def optimize_unevenly(problem: Problem, request: Request, earlier: Plan | None) -> Result:
    """Let every antenna use its station's whole backhaul limit, then share it as they used it."""
    relaxed = splitting.relaxed(problem)
    trace, design = _reweight(relaxed, request, earlier)
    if design is None:
        return Result(trace, None, trace.stop_reason)
    fitted = splitting.fit(problem, design)
    if request.method == "mm":
        return Result(trace, fitted, trace.stop_reason)
    design = improve(relaxed, design, request.seed, request.effort, request.watch)
    return Result(trace, best_of(fitted, splitting.fit(problem, design)), Stop.BUDGET)


def _reweight(
    problem: Problem, request: Request, earlier: Plan | None
) -> tuple[Trace, Design | None]:
    """The paper's algorithm, rounded; with a warm start, also from the earlier plan."""

    def run(start: Point | None) -> tuple[Trace, Design | None]:
        trace = mm.minimize(
            problem,
            majorizer=request.majorizer,
            backend=request.backend,
            max_iterations=request.max_iterations,
            start=start,
            callback=lambda step: request.watch.tick(
                Progress("mm", (step.index + 1) / request.max_iterations)
            ),
        )
        return trace, None if trace.point is None else round_off(problem, trace.point, NATIVE)

    if earlier is None or earlier.beamformers is None or not problem.constraints.users:
        return run(None)
    constraints, beams = problem.constraints, earlier.beamformers[:, problem.served]
    noise, support = None, constraints.allowed
    if constraints.compressed:
        assert earlier.quantization_w is not None
        support = support & earlier.beamformers.any(1)
        # A sleeping antenna starts nearly silent, so that it can wake if it must.
        noise = np.maximum(earlier.quantization_w, 1e-6 * earlier.quantization_w.max() + 1e-30)
    elif not problem.fixed_links:
        assert earlier.clusters is not None
        support = earlier.clusters[problem.served][:, constraints.antenna_station]
    kept = polish(problem, support, NATIVE, beams, noise)
    trace, design = run(constraints.point(beams, noise))
    if request.method != "mm" or design is None:  # the search is never worse than a cold "mm"
        trace, cold = run(None)
        design = best_of(design, cold)
    return trace, best_of(kept, design) if design else None
