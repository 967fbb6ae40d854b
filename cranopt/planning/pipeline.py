"""One problem to one plan: the feasibility test, the stages, and the final solve."""

from dataclasses import replace
from typing import Any

import numpy as np

from cranopt import majorizers
from cranopt.backends import registry
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.mm.design import OVERLOAD, Design, best_of
from cranopt.mm.rounding import polish, support_of
from cranopt.mm.trace import Stop
from cranopt.plan import Plan, Status
from cranopt.planning import report, splitting
from cranopt.planning.feasibility import Verdict, judge
from cranopt.planning.request import Request
from cranopt.planning.stages import NATIVE, Result, optimize, optimize_unevenly
from cranopt.stages.branch_and_bound import proof as exact


def plan_for(problem: Problem, request: Request, earlier: Plan | None = None) -> Plan:
    """Solve `problem`, whose combiners are fixed."""
    registry.require_capabilities(request.backend, problem.needs)
    if request.method == "exact" and (obstacle := exact.obstacle(problem)):
        raise InputError(f"method 'exact' {obstacle}; use method 'search'")
    verdict, result = judge(problem), None
    if verdict.status == Status.FEASIBLE:
        result = optimize(verdict.problem, request, earlier)
    if verdict.status != Status.INFEASIBLE and splitting.is_split(problem):
        uneven = optimize_unevenly(problem, request, earlier)
        if uneven.design and best_of(result and result.design, uneven.design) is uneven.design:
            result = uneven
    fields = _refused(verdict) if result is None else _finished(problem, request, result)
    names = request.method, request.backend.name, majorizers.name_of(request.majorizer)
    return replace(report.blank(problem, *names), **fields, versions=report.versions(names[1]))


def _refused(verdict: Verdict) -> dict[str, Any]:
    return {
        "status": verdict.status,
        "stop_reason": Stop.INFEASIBLE if verdict.status == Status.INFEASIBLE else Stop.NOT_FOUND,
        "message": verdict.message,
        "blamed_users": verdict.users,
        "blamed_stations": verdict.stations,
    }


def _finished(problem: Problem, request: Request, result: Result) -> dict[str, Any]:
    trace, design, stop, bound_w = result
    fields: dict[str, Any] = {"trace": replace(trace, point=None), "message": trace.message}
    if design is None:
        message = f"{trace.message}; the 'duality' backend finds the targets feasible"
        return fields | {"stop_reason": Stop.SOLVER_FAILED, "message": message}
    if design.excess_mbps:
        fields |= _refused(_overloaded(problem, design, bound_w))
        if bound_w == np.inf:
            return fields
        return fields | {
            "stop_reason": request.watch.stop or Stop.NOT_FOUND,
            "lower_bound_w": bound_w,
        }
    if request.backend != NATIVE and problem.constraints.users:
        last = splitting.following(problem, design) if splitting.is_split(problem) else problem
        start = design.beamformers, design.quantization_w
        final = polish(last, support_of(problem, design), request.backend, *start)
        if final is None:
            fields["message"] = (
                f"backend {request.backend.name!r} failed on the final support, so the beams are "
                "those that the native kernels found for it"
            )
        design = final or design
    closed = bound_w is not None and design.total_w - bound_w <= exact.GAP_W
    fields["status"] = Status.OPTIMAL if closed else Status.FEASIBLE
    fields |= {"stop_reason": request.watch.stop or stop, "lower_bound_w": bound_w}
    return fields | report.figures(problem, design)


def _overloaded(problem: Problem, closest: Design, bound_w: float | None) -> Verdict:
    """Blames the links that the closest design overloads, and the users who take most of them."""
    assert problem.network.backhaul_limit_mbps is not None
    full = closest.backhaul_mbps > problem.network.backhaul_limit_mbps * OVERLOAD
    taken = closest.links[:, full].sum(1) * problem.target_mbps[problem.served]
    users = problem.served[np.argsort(-taken, kind="stable")[: np.count_nonzero(taken)]]
    blamed = tuple(users.tolist()), tuple(np.flatnonzero(full).tolist())
    if bound_w == np.inf:
        message = "branch and bound ruled out every choice of links within the backhaul limits"
        return Verdict(Status.INFEASIBLE, problem, None, message, *blamed)
    message = (
        "no choice of links within the backhaul limits was found, and none is ruled out; the "
        f"closest exceeds them by {closest.excess_mbps:.4g} Mbit/s in all"
    )
    return Verdict(Status.FAILED, problem, None, message, *blamed)
