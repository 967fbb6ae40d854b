"""What would work when the targets do not: lower rates, or fewer users."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._arrays import Floats
from cranopt.deadline import Progress
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.methods.infeasibility.scaling import diagnosing, largest_scale
from cranopt.methods.pipeline import plan_for
from cranopt.methods.run import Request
from cranopt.methods.stages.feasibility import examine
from cranopt.mm.trace import Stop
from cranopt.plan import Plan, Status
from cranopt.reductions import combiners, special_cases
from cranopt.strategies.formulating import from_origin

_SWAP_TRIALS, _OVERTIME_S = 400, 0.15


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
    counted = lowered.count_caps or lowered.rate_caps or origin.changed
    return bool(counted) or combiners.is_free(origin.network)


def attempt(origin: Origin, rates_mbps: Floats, request: Request) -> Attempt:
    """Whether `solve` would find a plan for these rates, caps on counts included."""
    request.watch.tick(Progress("diagnosis", 0.0))
    problem = from_origin(combiners.reach(origin._replace(target_mbps=rates_mbps), request))
    own = _attempt(problem, rates_mbps, request, free := combiners.is_free(origin.network))
    if own.works or (own.ruled_out and not free):
        return own
    narrower = special_cases.special_cases(problem.strategy, origin)
    others = (attempt(each, rates_mbps, request) for each in narrower)
    return next((other for other in others if other.works), own)


def _attempt(problem: Problem, rates_mbps: Floats, request: Request, free: bool) -> Attempt:
    found, lowered = examine(problem, diagnosing(request), request.backend), problem.lowered
    if (refusal := found.refusal) is not None:
        stalled, proven = refusal.stop == Stop.SOLVER_FAILED, refusal.status == Status.INFEASIBLE
        return Attempt(rates_mbps, False, refusal.users, None, stalled, proven)
    # The hybrid's feasible set has no limits on backhaul until its routes are chosen.
    unwatched = lowered.count_caps or (lowered.rate_caps and problem.variables.routable)
    if found.convex is not None and not (unwatched or problem.origin.changed or free):
        return Attempt(rates_mbps, True)
    # Admission must end with a plan, so out of time it still gets a moment for each attempt.
    watch = request.watch.afresh(_OVERTIME_S) if request.watch.stop else request.watch.aside()
    brief = replace(request, method="mm", backend=found.backend, effort=0.0, watch=watch)
    plan = plan_for(problem, brief)
    return Attempt(rates_mbps, plan.found, plan.blamed_users, plan)


def feasible_scale(origin: Origin, request: Request, too_much: float, precision: float) -> float:
    """The largest multiple of the rates, below `too_much`, for which a plan was found."""

    def works(rates: Floats) -> bool:
        return not request.watch.stop and attempt(origin, rates, request).works

    return largest_scale(works, origin.network, origin.target_mbps, too_much, precision)


def largest_sets(problem: Problem, request: Request) -> list[tuple[Attempt, list[int]]]:
    """What `admit` gives for the problem or its special cases, where it serves the most users."""
    narrower = map(from_origin, special_cases.special_cases(problem.strategy, problem.origin))
    sets: dict[bytes, tuple[Attempt, list[int]]] = {}
    for kept, doubtful in (admit(each, request) for each in (problem, *narrower)):
        sets.setdefault(kept.rates_mbps.tobytes(), (kept, doubtful))
    most = max(np.count_nonzero(kept.rates_mbps) for kept, _ in sets.values())
    return [each for each in sets.values() if np.count_nonzero(each[0].rates_mbps) == most > 0]


def admit(problem: Problem, request: Request) -> tuple[Attempt, list[int]]:
    """An attempt with as few rates as could be found set to zero, and the users left in doubt.

    Drops the user most to blame until the rest fit, takes back whoever then fits, and tries to
    trade one admitted user for two rejected ones. Out of time, it drops a quarter at once.
    """
    origin, rates_mbps = problem.origin, problem.origin.target_mbps
    best, watch, trials = attempt(origin, rates_mbps, request), request.watch, 0
    while not best.works and best.rates_mbps.any():
        rates = best.rates_mbps.copy()
        count = 1 + np.count_nonzero(rates) // 4 if watch.stop else 1
        rates[list(best.blamed[:count]) or np.argsort(-rates, kind="stable")[:count]] = 0
        best = attempt(origin, rates, request)

    def filled(start: Attempt, waiting: list[int]) -> tuple[Attempt, list[int], set[int]]:
        nonlocal trials
        rivals, undecided = list[int](), set[int]()
        for user in (user for user in waiting if not watch.stop):
            rates = start.rates_mbps.copy()
            rates[user], trials = rates_mbps[user], trials + 1
            trial = attempt(origin, rates, request)
            start = trial if trial.works else start
            rivals += trial.blamed
            undecided |= {user} if trial.undecided else set()
        return start, rivals, undecided

    def rejected() -> list[int]:
        order = np.argsort(rates_mbps, kind="stable")
        return [int(user) for user in order if best.rates_mbps[user] < rates_mbps[user]]

    best, rivals, doubtful = filled(best, rejected())
    queue, trials = list(dict.fromkeys([*rivals, *range(len(rates_mbps))])), 0
    budget = _SWAP_TRIALS // (20 if is_costly(problem) else 1)
    while queue and len(waiting := rejected()) > 1 and trials < budget and not watch.stop:
        if best.rates_mbps[leaving := queue.pop(0)]:
            without = best.rates_mbps.copy()
            without[leaving] = 0
            traded, _, undecided = filled(Attempt(without, True), waiting)
            if np.count_nonzero(traded.rates_mbps) > np.count_nonzero(best.rates_mbps):
                best, doubtful = traded, undecided
    return best, sorted(doubtful)
