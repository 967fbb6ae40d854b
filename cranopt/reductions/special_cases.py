"""Narrower problems whose plans are plans of this one too, so that it need never do worse."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cranopt._arrays import Floats
from cranopt.ir import Evaluation, Problem
from cranopt.ir.problem import Origin
from cranopt.methods import report
from cranopt.methods.pipeline import require_support
from cranopt.methods.regridding import beams_in, flat_origin
from cranopt.methods.run import Request, Run
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.plan import Plan, Status
from cranopt.strategies import BUILT_IN, SPECIAL_CASES, Strategy
from cranopt.strategies.formulating import from_origin

Planner = Callable[[Problem, Request, Plan | None], Plan]
_SHARE = 0.3  # of the time left, for each special case
_TIE_W = 1e-9


def special_cases(strategy: str, origin: Origin) -> list[Origin]:
    """The same problem under each strategy that the named one includes."""
    return [
        origin._replace(strategy=partial(_instead, origin.strategy, narrower))
        for narrower in SPECIAL_CASES.get(strategy, ())
    ]


def never_worse(planner: Planner, problem: Problem, request: Request, earlier: Plan | None) -> Plan:
    """`planner`'s plan, from the best special case where that is due, and no dearer than it.

    "mm" stays the plain algorithm, unless backhaul is limited or it finds no plan.
    """
    if problem.strategy not in SPECIAL_CASES:
        return planner(problem, request, earlier)
    require_support(problem, request)
    due = request.method == "search" or bool(problem.lowered.rate_caps)
    narrower = _best_special_case(planner, problem, request) if due else None
    plan = planner(problem, request, start := earlier or narrower)
    if not due and plan.status == Status.FAILED:
        narrower = _best_special_case(planner, problem, request)
    if narrower is None:
        return plan
    if start is not narrower and _is_dearer(plan, narrower) and not request.watch.stop:
        plan = min(plan, planner(problem, request, narrower), key=watts)
    if _is_dearer(plan, narrower):
        plan = min(plan, _adopted(problem, request, narrower), key=watts)
    return plan


def flat_plan(planner: Planner, origin: Origin, request: Request) -> Plan | None:
    """For a search over subbands that are alike, the plan without scheduling."""
    channel = origin.network.channel
    if request.method != "search" or (origin.network.subbands or 1) == 1:
        return None
    if (channel != channel[..., :1]).any():
        return None
    try:
        flat = from_origin(flat_origin(origin))
    except ValueError:  # a strategy of the caller's may hold arrays by subband
        return None
    return planner(flat, replace(request, watch=request.watch.share(_SHARE).aside("search")), None)


def watts(plan: Plan) -> float:
    """Its total, or inf if it was not found."""
    return math.inf if plan.total_power_w is None else plan.total_power_w


def _is_dearer(plan: Plan, other: Plan) -> bool:
    return watts(plan) > watts(other) + _TIE_W


def _best_special_case(planner: Planner, problem: Problem, request: Request) -> Plan | None:
    plans = []
    for origin in special_cases(problem.strategy, problem.origin):
        watch = request.watch.share(_SHARE).aside("search")
        plans.append(planner(from_origin(origin), replace(request, watch=watch), None))
    return min((plan for plan in plans if plan.found), key=watts, default=None)


def _adopted(problem: Problem, request: Request, plan: Plan) -> Plan:
    """A special case's beams as they are, checked and reported as a plan of `problem`."""
    origin = problem.origin
    if plan.combiners is not None:
        tuned = origin.network.replace(combiners=plan.combiners)
        problem = from_origin(origin._replace(network=tuned))
    beams = beams_in(plan, problem.network, problem.variables.correlated)
    assert beams is not None
    best = Evaluation(problem, *beams)
    run = Run(problem, request, request.backend, trace=plan.trace, best=best, stop=plan.stop_reason)
    return replace(report.plan_of(run), network=origin.network)


def _instead(
    strategy: Strategy, narrower: Strategy, network: Network, target_mbps: Floats, power: PowerModel
) -> Problem:
    """With all that a user's own strategies, one around another, add to the built-in one."""
    origin = strategy(network, target_mbps, power).origin
    if origin.strategy is not strategy and origin.strategy not in BUILT_IN.values():
        narrower = partial(_instead, origin.strategy, narrower)
    return from_origin(origin._replace(strategy=narrower))
