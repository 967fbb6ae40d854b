"""Streams and signed sums start from the plan of the plain problem, which the kernels find fast.

Where plain beams are a special case of the streams, the plan is no worse than theirs. Without
streams the plain problem is a relaxation, and a plan of it that meets the rest is the answer.
"""

from cranopt.ir import Evaluation, Problem
from cranopt.ir.budgets import counts_streams
from cranopt.ir.restating import has_private_streams
from cranopt.solver import pipeline
from cranopt.solver.plan import Plan
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import Request
from cranopt.solver.stages import bounding
from cranopt.strategies.formulating import from_origin

_SHARE = 0.4  # of the time left


def applies(problem: Problem, request: Request) -> bool:
    origin, lowered = problem.origin, problem.lowered
    drops_streams = lowered.streams is not None and has_private_streams(lowered.streams)
    if origin.plain or (lowered.constraints.is_convex and not lowered.streams):
        return False
    if origin.goal is not None:
        return drops_streams and not any(map(counts_streams, origin.goal.quantities))
    is_simpler = drops_streams or len(lowered.constraints.all_sums.limits) > 0
    return is_simpler and not lowered.constraints.is_convex and bool(lowered.user_mbps.any())


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    simpler = from_origin(problem.origin._replace(plain=True))
    plain = inner(simpler, request.aside(_SHARE).draft(), ())
    if not plain.found:
        return inner(problem, request, starts)
    # The beams are those of the precoders and the chains that the plain plan chose.
    if (
        plain.network.statistics is not problem.origin.network.statistics
        and not problem.origin.goal
    ):
        problem = from_origin(problem.origin._replace(network=plain.network))
    lowered = problem.lowered
    if lowered.streams is None and plain.combiners is None:
        at = Evaluation(lowered, pipeline.beams_of(plain, lowered))
        if at.solves_its_problem:
            run = pipeline.started(lowered, request, ())
            run = run._replace(best=at, trace=plain.trace, stop=plain.stop_reason)
            return pipeline.finished(problem, run, (bounding,), starts)
    return inner(problem, request, found(*starts, plain))
