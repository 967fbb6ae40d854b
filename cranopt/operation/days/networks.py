"""A day on a network: plan each slot, gather good sets of awake stations, and choose among them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats, Ints
from cranopt._base.errors import InputError, counted
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic
from cranopt.operation.days.options import Options
from cranopt.operation.days.result import Day
from cranopt.operation.days.resuming import Kept
from cranopt.operation.days.rules import Reporter, Rules
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions import chain
from cranopt.solver.reductions.base import found
from cranopt.solver.request import request_for
from cranopt.solver.verbs import solving
from cranopt.strategies.formulating import checked_rates, from_origin

_FEW = 512  # loads times sets, up to which every set of stations is tried
_OWN_SHARE = 0.6  # of a time limit, for the slots' own plans


def planned(
    origin: Origin,
    admit: bool,
    options: dict[str, Any],
    rules: Rules,
    reporter: Reporter,
    kept: Kept,
) -> Day:
    loads, load_of = _distinct(_shares(rules.traffic, origin.network) * origin.target_mbps)
    problems = [
        from_origin(origin._replace(target_mbps=checked_rates(origin.network, each)))
        for each in loads
    ]
    own: list[Plan] = []
    for problem in problems:  # the busiest first, whose plans suit those after them
        reporter.advance("slots", len(own) / len(problems))
        solve = partial(
            solving.solve,
            problem,
            warm_start=next((plan for plan in reversed(own) if plan.found), None),
            admit=admit,
            progress=reporter.tell,
            time_limit_s=reporter.deadline.left_s(
                _OWN_SHARE / (len(problems) - _OWN_SHARE * len(own))
            ),
        )
        own.append(kept(Plan, problem.target_mbps, partial(solve, **options)))
    result = Day(
        status=Status.FAILED,
        traffic=rules.traffic,
        plans=tuple(own[load] for load in load_of),
        switch_wh=rules.switch_wh,
        min_dwell_h=rules.min_dwell_h,
        minimized=rules.minimized,
        peak_plan=own[0],
        wake_w=problems[0].lowered.objective.switching_w(np.zeros(origin.network.stations, bool)),
    )
    if result.unserved_slots:
        return _unserved(result)

    def briefly(problem: Problem, start: Plan | None, share: float) -> Plan:
        limit_s = reporter.deadline.left_s(1 / (2 * len(problems)))
        request = request_for(**options, time_limit_s=limit_s, progress=reporter.tell)
        with request.deadline.overtime():
            return chain.plan_of(
                problem, replace(request, effort=share * request.effort), found(start)
            )

    table = Options([*map(_admitted, problems, own)], own, briefly)
    _gather(table, own, rules.tie_slots, reporter)
    if (schedule := rules.schedule(table, load_of, reporter)) is None:
        return replace(result, message=rules.no_schedule)
    result = replace(
        result, status=Status.FEASIBLE, plans=tuple(map(table.plan, load_of, schedule))
    )
    return replace(result, message="; ".join(_notes(result)))


def _shares(traffic: Traffic, network: Network) -> Floats:
    """(slots, 1 or users)."""
    shares = traffic.shares if traffic.cells is None else traffic.overall
    if (columns := shares[0].size) not in (1, network.users):
        raise InputError(
            f"traffic has {columns} shares a slot; give one, or one per user ({network.users})"
        )
    return shares.reshape(len(shares), -1)


def _distinct(rates: Floats) -> tuple[Floats, Ints]:
    """The different rows, with the largest sum first, and which of them each slot has."""
    loads, load_of = np.unique(rates, axis=0, return_inverse=True)
    order = np.argsort(-loads.sum(1), kind="stable")
    return loads[order], np.argsort(order)[load_of.ravel()]


def _admitted(problem: Problem, plan: Plan) -> Problem:
    if not plan.rejected_users:
        return problem
    rates = problem.origin.target_mbps.copy()
    rates[list(plan.rejected_users)] = 0
    return from_origin(problem.origin._replace(target_mbps=rates))


def _unserved(result: Day) -> Day:
    slots = result.unserved_slots
    proven = [slot for slot in slots if result.plans[slot].status == Status.INFEASIBLE]
    worst = max(proven or slots, key=lambda slot: result.plans[slot].target_mbps.sum())
    times = ", ".join(map(result.traffic.start_time, slots))
    message = (
        f"no plan for the slot{'s' * (len(slots) > 1)} at {times}; "
        f"at {result.traffic.start_time(worst)}, {result.plans[worst].message}"
    )
    return replace(result, status=result.plans[worst].status, message=message)


def _notes(result: Day) -> Iterator[str]:
    if short := [slot for slot, plan in enumerate(result.plans) if plan.rejected_users]:
        times = ", ".join(map(result.traffic.start_time, short))
        yield f"not every user is admitted in {counted(len(short), 'slot')}, at {times}"
    if result.traffic.cells is not None:
        yield "the cells' traffic is added up, and scales every user's rate alike"
    if result.plans[0].network.statistics is None:
        yield "the plans hold for one draw of the fading; for a real day, give mean gains"


def _gather(table: Options, own: list[Plan], tied: bool, reporter: Reporter) -> None:
    """Add sets to the loads' own: all there are if they are few, and otherwise nested ones."""
    stations = own[0].network.stations
    if len(own) << stations <= _FEW:
        for awake in map(np.array, itertools.product((False, True), repeat=stations)):
            table.add(awake)
            for load in (load for load in range(len(own)) if not reporter.deadline.has_passed()):
                table.plan(load, awake)
        return
    if tied:
        _chain(table, own, reporter, rising=False)
        _chain(table, own, reporter, rising=True)
    table.add(np.asarray(table.sets.any(0)))


def _chain(table: Options, own: list[Plan], reporter: Reporter, *, rising: bool) -> None:
    """Add nested sets, between which few stations switch, from the lightest or busiest load on."""
    first, *others = reversed(range(len(own))) if rising else range(len(own))
    last = own[first]
    for done, load in enumerate(others):
        reporter.advance("schedule", 0.2 * (rising + done / len(own)))
        if reporter.deadline.has_passed():
            return
        plan = table.nested(load, last, rising=rising)
        last = plan if plan.found else own[load]
