"""Whether other rates than those asked for would work."""

from dataclasses import replace
from typing import NamedTuple

from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.solver.infeasibility.scaling import diagnosing
from cranopt.solver.pipeline import plan_for
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions import backhaul_shares, crowds, special_cases, tuning
from cranopt.solver.request import MM, Request
from cranopt.solver.search.stations import attaching
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies.formulating import from_origin

_ATTEMPT_S = 0.15


class Attempt(NamedTuple):
    rates_mbps: Floats
    works: bool
    blamed: tuple[int, ...] = ()
    plan: Plan | None = None  # where it took one to know
    undecided: bool = False  # no solver could say, so it is no sign that the rates are too high
    ruled_out: bool = False  # by a proof


def is_costly(problem: Problem) -> bool:
    """Whether an `attempt` may take a search of its own, not just one convex solve."""
    lowered, origin = problem.lowered, problem.origin
    counted = lowered.count_caps or lowered.moving_caps or lowered.rate_caps or origin.changed
    return bool(counted) or tuning.tuner_for(origin.network) is not None


def attempt(origin: Origin, rates_mbps: Floats, request: Request) -> Attempt:
    """Whether `solve` would find a plan for these rates, caps on counts included."""
    request.deadline.report(Progress("diagnosis", 0.0))
    problem = from_origin(tuning.reach(origin._replace(target_mbps=rates_mbps), request))
    free = tuning.tuner_for(origin.network) is not None
    own = _attempt(problem, rates_mbps, request, free)
    if own.works or (own.ruled_out and not free):
        return own
    narrower = special_cases.narrower(problem, origin)
    others = (attempt(each, rates_mbps, request) for each in narrower)
    return next((other for other in others if other.works), own)


def _attempt(problem: Problem, rates_mbps: Floats, request: Request, free: bool) -> Attempt:
    lowered = problem.lowered
    finding = examine(lowered, diagnosing(request), request.backend)
    if (no_plan := finding.no_plan) is not None:
        stalled = no_plan.stop == Stop.SOLVER_FAILED
        proven = no_plan.status == Status.INFEASIBLE
        return Attempt(rates_mbps, False, no_plan.users, None, stalled, proven)
    # A feasible set may have no limits on backhaul until routes are chosen.
    deferred = lowered.rate_caps and lowered.constraints.max_signal_ratio is None
    changed = problem.origin.changed
    unsure = lowered.count_caps or lowered.moving_caps or deferred or changed or free
    if finding.convex is not None and not unsure:
        return Attempt(rates_mbps, True)
    if finding.convex is not None and not (free or changed) and crowds.is_cellular(lowered):
        blamed = attaching.misfits(lowered)  # as good as a search with penalties, and far quicker
        return Attempt(rates_mbps, not blamed, blamed)
    # Admission must end with a plan, so out of time it still gets a moment for each attempt.
    deadline = request.deadline.part(stage="diagnosis", least_s=_ATTEMPT_S)
    brief = replace(request, method=MM, backend=finding.backend, effort=0.0, deadline=deadline)
    if backhaul_shares.applies(problem, brief):
        plan = backhaul_shares.solve(plan_for, problem, brief, ())
    else:
        plan = plan_for(problem, brief)
    return Attempt(rates_mbps, plan.found, plan.blamed_users, plan)
