"""What would work when the targets do not: lower rates, or fewer users."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._arrays import Floats
from cranopt.network import Network
from cranopt.plan import Plan, Status
from cranopt.planning import capacity, combiners
from cranopt.planning.feasibility import judge, largest_scale
from cranopt.planning.pipeline import plan_for
from cranopt.planning.request import Request
from cranopt.planning.stages import NATIVE
from cranopt.stages.watch import Progress, Watch

_SWAP_TRIALS, _OVERTIME_S = 400, 0.15


class Attempt(NamedTuple):
    rates_mbps: Floats
    works: bool
    blamed: tuple[int, ...]
    plan: Plan | None = None  # where it took one to know


def is_costly(network: Network) -> bool:
    """Whether an `attempt` may take a search of its own, not just one convex solve."""
    return network.backhaul_limit_mbps is not None or combiners.is_free(network)


def attempt(network: Network, rates_mbps: Floats, request: Request) -> Attempt:
    """Whether `solve` would find a plan for these rates, backhaul limits included."""
    request.watch.tick(Progress("diagnosis", 0.0))
    problem = request.formulate(combiners.reach(network, rates_mbps, request), rates_mbps)
    verdict = judge(problem)
    if verdict.status != Status.FEASIBLE or not (
        capacity.is_counted(problem) or combiners.is_free(network)
    ):
        return Attempt(rates_mbps, verdict.status == Status.FEASIBLE, verdict.users)
    # Admission must end with a plan, so out of time it still gets a moment for each attempt.
    watch = Watch(_OVERTIME_S, None) if request.watch.stop else request.watch.aside()
    plan = plan_for(problem, replace(request, method="mm", backend=NATIVE, watch=watch))
    return Attempt(rates_mbps, plan.found, plan.blamed_users, plan)


def feasible_scale(
    network: Network, rates_mbps: Floats, request: Request, too_much: float, precision: float
) -> float:
    """The largest multiple of the rates, below `too_much`, for which a plan was found."""

    def works(rates: Floats) -> bool:
        return not request.watch.stop and attempt(network, rates, request).works

    return largest_scale(works, network, rates_mbps, too_much, precision)


def admit(network: Network, rates_mbps: Floats, request: Request) -> Attempt:
    """An attempt that works, with the rates of as few users as could be found set to zero.

    Drops the user most to blame until the rest fit, takes back whoever then fits, and tries to
    trade one admitted user for two rejected ones. Out of time, it drops a quarter at once.
    """
    best, watch, trials = attempt(network, rates_mbps, request), request.watch, 0
    while not best.works:
        rates = best.rates_mbps.copy()
        count = 1 + np.count_nonzero(rates) // 4 if watch.stop else 1
        rates[list(best.blamed[:count]) or np.argsort(-rates, kind="stable")[:count]] = 0
        best = attempt(network, rates, request)

    def filled(start: Attempt, waiting: list[int]) -> tuple[Attempt, list[int]]:
        nonlocal trials
        rivals: list[int] = []
        for user in (user for user in waiting if not watch.stop):
            rates = start.rates_mbps.copy()
            rates[user], trials = rates_mbps[user], trials + 1
            trial = attempt(network, rates, request)
            start = trial if trial.works else start
            rivals += trial.blamed
        return start, rivals

    def rejected() -> list[int]:
        order = np.argsort(rates_mbps, kind="stable")
        return [int(user) for user in order if best.rates_mbps[user] < rates_mbps[user]]

    best, rivals = filled(best, rejected())
    queue, trials = list(dict.fromkeys([*rivals, *range(network.users)])), 0
    budget = _SWAP_TRIALS // (20 if is_costly(network) else 1)
    while queue and len(waiting := rejected()) > 1 and trials < budget and not watch.stop:
        if best.rates_mbps[leaving := queue.pop(0)]:
            without = best.rates_mbps.copy()
            without[leaving] = 0
            traded, _ = filled(Attempt(without, True, ()), waiting)
            if np.count_nonzero(traded.rates_mbps) > np.count_nonzero(best.rates_mbps):
                best = traded
    return best
