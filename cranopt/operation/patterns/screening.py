"""Quick answers about one draw under a set of stations: who fits, and for about how many watts."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt import majorizers
from cranopt._base.arrays import Mask
from cranopt.ir import Problem
from cranopt.ir.lowered import LoweredProblem
from cranopt.model.network import Network
from cranopt.operation.patterns.serving import Service
from cranopt.solver.infeasibility.scaling import diagnosing
from cranopt.solver.reductions import admission, attempts, chain, tuning
from cranopt.solver.reductions.base import watts
from cranopt.solver.request import MM, Request
from cranopt.solver.search.stations import attaching
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies import cellular, data_sharing
from cranopt.strategies.formulating import from_origin

_STEPS = 10
_PLAN_EFFORT = 0.1
_USERS_A_STATION = 2  # up to which a plan gets all that effort
_MANY_USERS = 30  # from which a plan with single links is taken as it is


class Screened(NamedTuple):
    """Watts that were not asked for may be NaN."""

    served: int
    total_w: float  # inf without a plan
    idle_w: float  # of the awake stations with no user


def screened(
    service: Service, network: Network, awake: Mask, request: Request, *, priced: bool
) -> Screened:
    """By the quickest test that settles it. If it is `priced`, it gives up once many are lost."""
    quick = replace(
        request,
        method=MM,
        backend=diagnosing(request),
        majorizer=majorizers.resolve("scaled"),
        max_iterations=_STEPS,
    )
    service = service.downlink(network, awake, quick)
    # Single links keep the cellular constraint by themselves, and it is slow to lower.
    is_cellular = service.strategy is cellular
    relaxed = service._replace(strategy=data_sharing) if is_cellular else service
    problem = relaxed.problem(network, awake)
    lowered = problem.lowered
    users = len(problem.served)
    idle_w = lowered.objective.constant_w
    most_lost = 3 + users // 10 if priced else math.inf
    is_worthwhile = is_cellular or users >= _MANY_USERS or lowered.count_caps
    if is_worthwhile and _is_as_lowered(problem) and not attaching.obstacle(lowered):
        served, total_w = _with_single_links(lowered, most_lost if is_cellular else 0, quick)
        if is_cellular or served:
            return Screened(served, total_w, idle_w)
    if is_cellular:
        problem = service.problem(network, awake)
    if priced:
        return Screened(*_with_a_plan(problem, most_lost, quick), idle_w)
    return Screened(_count(problem, quick), math.nan, idle_w)


def planned(service: Service, network: Network, awake: Mask, request: Request) -> Screened:
    """By a brief search, as `Pattern.solve` would make it."""
    # The more users share a station, the less there is to choose between links.
    sharing = network.users / (_USERS_A_STATION * max(awake.sum(), 1))
    brief = replace(request, effort=_PLAN_EFFORT / max(sharing, 1))
    if service.strategy is cellular:  # a search takes long to find that not all fit
        down = service.downlink(network, awake, brief)
        kept, _ = admission.admit(down.problem(network, awake), brief)
        service = service._replace(rate_mbps=kept.rates_mbps)
    plan = service.plan(network, awake, brief)
    served = 0 if plan.clusters is None else int(plan.clusters.any(1).sum())
    return Screened(served, watts(plan), math.nan)


def _is_as_lowered(problem: Problem) -> bool:
    """Whether beams for the lowered problem are a plan, with no combiners or arrays to choose."""
    origin = problem.origin
    return not (origin.changed or tuning.tuner_for(origin.network) or problem.lowered.counts_chains)


def _with_single_links(
    problem: LoweredProblem, most_lost: float, quick: Request
) -> tuple[int, float]:
    """Drop the user most to blame until the rest fit with one link each."""
    fewest = max(len(problem.served) - most_lost, 1)
    while (single := attaching.to_all_stations(problem)) is None or single.excess:
        if len(problem.served) <= fewest:
            return 0, math.inf
        if single is not None:
            share = single.balance.downlink_w / problem.constraints.max_power_w[single.server]
            blamed = problem.served[share.argmax()]
        elif (proof := examine(problem, quick.backend, quick.backend).no_plan) and proof.users:
            blamed = proof.users[0]
        else:
            blamed = attaching.misfits(problem)[0]
        others = np.arange(len(problem.target_mbps)) != blamed
        problem = problem.at_rates(problem.target_mbps * others)
    return len(problem.served), single.total_w


def _count(problem: Problem, quick: Request) -> int:
    is_convex = not attempts.is_costly(problem)
    if is_convex and examine(problem.lowered, quick.backend, quick.backend).convex:
        return len(problem.served)
    kept = admission.shed(problem.origin, quick)
    return int(np.count_nonzero(kept.rates_mbps)) if kept.works else 0


def _with_a_plan(problem: Problem, most_lost: float, quick: Request) -> tuple[int, float]:
    if (plan := chain.plan_of(problem, quick)).found:
        return len(problem.served), watts(plan)
    kept = admission.shed(problem.origin, quick, most_lost)
    if not kept.works:
        return 0, math.inf
    plan = chain.plan_of(from_origin(problem.origin._replace(target_mbps=kept.rates_mbps)), quick)
    return int(np.count_nonzero(kept.rates_mbps)) if plan.found else 0, watts(plan)
