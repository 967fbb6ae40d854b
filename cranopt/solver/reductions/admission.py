"""Admission: where not all users fit, serve as many as can be."""

import math
from dataclasses import replace

import numpy as np

from cranopt._base.errors import named
from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import special_cases
from cranopt.solver.reductions.attempts import Attempt, attempt, is_costly
from cranopt.solver.reductions.base import Planner, Starts, found, watts
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin

_SWAP_TRIALS = 400


def applies(problem: Problem, request: Request) -> bool:
    return request.admit


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    plan = inner(problem, request, starts)
    if plan.found or plan.stop_reason == Stop.SOLVER_FAILED:  # which says nothing about who fits
        return plan
    with request.deadline.overtime(math.inf):  # it must end with a plan
        return _for_fewer(inner, problem, request, starts) or plan


def _for_fewer(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan | None:
    origin, tried = problem.origin, []
    for kept, doubtful in largest_sets(problem, request):
        fewer = from_origin(origin._replace(target_mbps=kept.rates_mbps))
        tried.append((inner(fewer, request, found(kept.plan) or starts), kept, doubtful))
    if not tried:
        return None
    plan, kept, doubtful = min(tried, key=lambda each: watts(each[0]))
    rejected = tuple(np.flatnonzero(kept.rates_mbps < origin.target_mbps).tolist())
    if not (plan.found and rejected):
        return plan if plan.found else None
    names = origin.network.user_names
    notes = [f"{named('user', rejected, names)} not admitted"]
    if doubtful:
        notes.append(f"the solver stalled on {named('user', doubtful, names)}, who may yet fit")
    message = "; ".join(filter(None, [*notes, plan.message]))
    return replace(plan, target_mbps=origin.target_mbps, rejected_users=rejected, message=message)


def largest_sets(problem: Problem, request: Request) -> list[tuple[Attempt, list[int]]]:
    """What `admit` gives for the problem or its special cases, where it serves the most users."""
    narrower = map(from_origin, special_cases.narrower(problem))
    sets: dict[bytes, tuple[Attempt, list[int]]] = {}
    for kept, doubtful in (admit(each, request) for each in (problem, *narrower)):
        sets.setdefault(kept.rates_mbps.tobytes(), (kept, doubtful))
    most = max(np.count_nonzero(kept.rates_mbps) for kept, _ in sets.values())
    return [each for each in sets.values() if np.count_nonzero(each[0].rates_mbps) == most > 0]


def shed(origin: Origin, request: Request, most: float = math.inf) -> Attempt:
    """Drop the user most to blame until the rest fit, or until `most` are dropped.

    Out of time, it drops a quarter at once.
    """
    best, dropped = attempt(origin, origin.target_mbps, request), 0
    while not best.works and best.rates_mbps.any() and dropped < most:
        rates = best.rates_mbps.copy()
        count = 1 + np.count_nonzero(rates) // 4 if request.deadline.stop else 1
        rates[list(best.blamed[:count]) or np.argsort(-rates, kind="stable")[:count]] = 0
        best = attempt(origin, rates, request)
        dropped += int(count)
    return best


def admit(problem: Problem, request: Request) -> tuple[Attempt, list[int]]:
    """An attempt with as few rates as could be found set to zero, and the users left in doubt.

    After `shed`, it takes back whoever then fits, and tries to trade one admitted user for two
    rejected ones.
    """
    origin, rates_mbps = problem.origin, problem.origin.target_mbps
    best, deadline, trials = shed(origin, request), request.deadline, 0

    def filled(start: Attempt, waiting: list[int]) -> tuple[Attempt, list[int], set[int]]:
        nonlocal trials
        rivals, undecided = list[int](), set[int]()
        for user in (user for user in waiting if not deadline.stop):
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
    while queue and len(waiting := rejected()) > 1 and trials < budget and not deadline.stop:
        if best.rates_mbps[leaving := queue.pop(0)]:
            without = best.rates_mbps.copy()
            without[leaving] = 0
            traded, _, undecided = filled(Attempt(without, True), waiting)
            if np.count_nonzero(traded.rates_mbps) > np.count_nonzero(best.rates_mbps):
                best, doubtful = traded, undecided
    return best, sorted(doubtful)
