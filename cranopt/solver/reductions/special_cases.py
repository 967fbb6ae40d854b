"""Narrower strategies whose plans are plans of this one too, so that it need never do worse."""

from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions.base import Planner, Starts, found, score
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin, with_strategy

_SHARE = 0.3  # of the time left, for each special case


def applies(problem: Problem, request: Request) -> bool:
    return bool(problem.lowered.strategy.special_cases())


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    """Start from the best special case; "mm" only under limits or a goal, or without a plan."""
    if not (request.method.searches or problem.lowered.rate_caps or problem.origin.goal):
        plan = inner(problem, request, starts)
        if plan.status != Status.FAILED:
            return plan
    plans = (inner(from_origin(each), request.aside(_SHARE), ()) for each in narrower(problem))
    return inner(problem, request, found(*starts, min(plans, key=score)))


def narrower(problem: Problem, origin: Origin | None = None) -> list[Origin]:
    """The same request, or `origin`, under each strategy that the problem's includes."""
    origin = origin or problem.origin
    return [with_strategy(origin, special) for special in problem.lowered.strategy.special_cases()]
