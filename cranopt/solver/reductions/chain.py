"""All the reductions, from the outermost in."""

from collections.abc import Sequence
from functools import partial

from cranopt.ir import Problem
from cranopt.solver.pipeline import plan_for
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import (
    admission,
    backhaul_shares,
    chains,
    crowds,
    free_rates,
    outage,
    plain_first,
    special_cases,
    subbands,
    tuning,
    uplink,
)
from cranopt.solver.reductions.base import Reduction, Starts
from cranopt.solver.request import Request

REDUCTIONS: tuple[Reduction, ...] = (
    uplink,
    admission,
    outage,
    special_cases,
    plain_first,
    free_rates,
    subbands,
    chains,
    tuning,
    backhaul_shares,
    crowds,
)


def plan_of(
    problem: Problem,
    request: Request,
    starts: Starts = (),
    reductions: Sequence[Reduction] = REDUCTIONS,
) -> Plan:
    """By way of each reduction that applies."""
    for at, reduction in enumerate(reductions):
        if reduction.applies(problem, request):
            inner = partial(plan_of, reductions=reductions[at + 1 :])
            return reduction.solve(inner, problem, request, starts)
    return plan_for(problem, request, starts)
