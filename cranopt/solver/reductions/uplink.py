"""The uplink beside the downlink: choose the stations for both, and then plan each on its own.

The downlink is then an ordinary problem, in which the uplink's stations are pinned awake and its
watts are a fixed cost.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from cranopt._base.errors import named
from cranopt._base.stop import Stop
from cranopt.ir.evaluation import Evaluation
from cranopt.ir.problem import Problem
from cranopt.solver import pipeline
from cranopt.solver.infeasibility import blame
from cranopt.solver.plan import Plan, Slopes, SlopeValues, Status
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import MM, Request
from cranopt.solver.run import NoPlan
from cranopt.solver.uplink import pricing, reach
from cranopt.solver.uplink.stations import Joint, StationSearch
from cranopt.solver.uplink.virtual import Heard, VirtualDownlink
from cranopt.strategies.formulating import from_origin

_FIRST_EFFORT, _LAST_EFFORT = 0.3, 0.7  # of the searches over the downlink


def applies(problem: Problem, request: Request) -> bool:
    uplink = problem.origin.uplink
    return uplink is not None and bool(uplink.rate_mbps.any())


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    with request.deadline.overtime():
        if request.admit:
            return _admitted(inner, problem, request, starts)
        virtual = VirtualDownlink(problem, request.aside())
        if (no_plan := reach.disproof(virtual, reach.may_wake(problem.lowered))) is not None:
            return _without_plan(problem, request, no_plan)
        brief = replace(request.aside(0.3), effort=_FIRST_EFFORT * request.effort)
        if not (alone := inner(problem, brief, starts)).found:
            return alone
        search = StationSearch(problem.lowered, virtual, request.aside(0.5))
        if (joint := search.best((alone, *starts))) is None:
            message = "no stations and links were found that hear every user within its limits"
            return _not_found(problem, request, message)
        plan = _on_stations(inner, problem, request, virtual, joint)
    return replace(plan, lower_bound_w=alone.lower_bound_w) if plan.found else plan


def _on_stations(
    inner: Planner, problem: Problem, request: Request, virtual: VirtualDownlink, joint: Joint
) -> Plan:
    up = virtual.finished(joint.up, joint.down.active)
    sent = up.at.beams.beamformers, up.transmit_w, virtual.quantization_w(up)
    if (priced := pricing.priced(virtual, *sent)).violations:
        message = f"the best combiners miss {', '.join(priced.violations)} when recomputed"
        return _not_found(problem, request, message)
    beside = pricing.beside(problem, priced)
    run = pipeline.started(beside.lowered, request, ())
    run = run.offered(Evaluation(beside.lowered, joint.down.beams))
    start = pipeline.finished(beside, run, (), ())
    plan = inner(beside, replace(request, effort=_LAST_EFFORT * request.effort), found(start))
    if plan.shadow_prices is None:
        names = [name for name in plan.blamed_constraints if name != pricing.PINS] or list(
            joint.down.overs
        )
        message = (
            f"no stations were found that serve both directions within {blame.caps_named(names)}"
        )
        return replace(_not_found(problem, request, message), blamed_constraints=tuple(names))
    prices = {name: each for name, each in plan.shadow_prices.items() if name != pricing.PINS}
    slopes = Slopes(partial(_slopes, plan, virtual, up))
    return replace(plan, uplink=priced.plan, shadow_prices=prices, slopes=slopes)


def _slopes(plan: Plan, virtual: VirtualDownlink, up: Heard) -> SlopeValues:
    """The channel is reciprocal, so it moves the watts of both directions."""
    network = virtual.problem.network
    if network.statistics is not None:
        return plan.rate_prices, None
    gradient = virtual.gradient(up)
    if network.combiners is not None:
        gradient = gradient[:, None] * network.unit_combiners()[..., None]
    down = plan.channel_gradient
    return plan.rate_prices, gradient if down is None else gradient + down


def _admitted(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    """A user is admitted in both directions, or in neither."""
    origin = problem.origin
    assert origin.uplink is not None
    kept = reach.heard_users(problem, request)
    fewer = from_origin(origin.among(kept))
    kept[list(inner(fewer, replace(request.aside(0.3), method=MM), ()).rejected_users)] = False
    fewer = from_origin(origin.among(kept))
    strict = replace(request, admit=False)
    if not fewer.origin.all_rates_mbps.any():  # nobody fits, and the plan says why
        fewer = problem
    plan = (
        solve(inner, fewer, strict, starts)
        if applies(fewer, strict)
        else inner(fewer, strict, starts)
    )
    if not plan.found or kept.all():
        return plan
    rejected = tuple(np.flatnonzero(~kept).tolist())
    note = f"{named('user', rejected, origin.network.user_names)} not admitted"
    return replace(
        plan,
        target_mbps=origin.target_mbps,
        uplink=plan.uplink and replace(plan.uplink, target_mbps=origin.uplink.rate_mbps),
        rejected_users=rejected,
        message="; ".join(filter(None, [note, plan.message])),
    )


def _not_found(problem: Problem, request: Request, message: str) -> Plan:
    stop = request.deadline.stop or Stop.NOT_FOUND
    no_plan = NoPlan(Status.FAILED, stop, f"{message}, and none is ruled out")
    return _without_plan(problem, request, no_plan)


def _without_plan(problem: Problem, request: Request, no_plan: NoPlan) -> Plan:
    run = pipeline.started(problem.lowered, request, ())._replace(no_plan=no_plan)
    return pipeline.finished(problem, run, (), ())
