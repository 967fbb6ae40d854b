"""A day on a network: plan each slot, gather good sets of awake stations, and choose among them."""

import itertools
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.errors import InputError, counted
from cranopt._base.stop import Stop
from cranopt.ir import Cap, Problem
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.model.traffic import Traffic
from cranopt.operation.days.result import Day
from cranopt.operation.days.resuming import Kept
from cranopt.operation.days.rules import Reporter, Rules
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions import chain
from cranopt.solver.reductions.base import found, watts
from cranopt.solver.request import request_for
from cranopt.solver.verbs import solving
from cranopt.strategies.formulating import checked_rates, from_origin

_FEW = 512  # loads times sets, up to which every set of stations is tried
_OWN_SHARE = 0.6  # of a time limit, for the slots' own plans
# From a problem, a warm start and a share of the effort to a plan, found or not.
Planner = Callable[[Problem, Plan | None, float], Plan]
_EFFORT = 0.15  # on a given set, where few choices are left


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

    table = _Plans([*map(_admitted, problems, own)], own, briefly)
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
    return from_origin(
        problem.origin.among(~np.isin(np.arange(plan.network.users), plan.rejected_users))
    )


def served_mbps(plan: Plan) -> Floats:
    """Its targets, with zero for those who are not admitted."""
    rates = plan.target_mbps.copy()
    rates[list(plan.rejected_users)] = 0
    return rates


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
    totals_mbps = [plan.target_mbps.sum() for plan in result.plans]
    awake = result.active.sum(1)
    peak = int(np.argmax(totals_mbps))
    if totals_mbps[slot := int(awake.argmax())] < totals_mbps[peak] and awake[slot] > awake[peak]:
        if (served_mbps(result.plans[slot]) > served_mbps(result.plans[peak])).any():
            cause = "some users get more than at the peak"
        elif result.switch_wh or result.min_dwell_h:
            cause = "switching has a cost or a dwell time"
        else:
            cause = "the best plan that was found for it has them"
        yield (
            f"the slot at {result.traffic.start_time(slot)} has less traffic than the peak, but "
            f"{awake[slot]} stations awake against {awake[peak]}, because {cause}"
        )
    if result.traffic.cells is not None:
        yield "the cells' traffic is added up, and scales every user's rate alike"
    if result.plans[0].network.statistics is None:
        yield "the plans hold for one draw of the fading; for a real day, give mean gains"


def _gather(table: "_Plans", own: list[Plan], tied: bool, reporter: Reporter) -> None:
    """Add sets to the loads' own: all there are if they are few, and otherwise nested ones."""
    stations = own[0].network.stations
    if len(own) << stations <= _FEW:
        for awake in map(np.array, itertools.product((False, True), repeat=stations)):
            table.add(awake)
            for load in (load for load in range(len(own)) if not reporter.deadline.has_passed()):
                table.plan(load, awake)
        return
    if tied:
        _nest(table, own, reporter, rising=False)
        _nest(table, own, reporter, rising=True)
    table.add(np.asarray(table.sets.any(0)))


def _nest(table: "_Plans", own: list[Plan], reporter: Reporter, *, rising: bool) -> None:
    """Add nested sets, between which few stations switch, from the lightest or busiest load on."""
    first, *others = reversed(range(len(own))) if rising else range(len(own))
    last = own[first]
    for done, load in enumerate(others):
        reporter.advance("schedule", 0.2 * (rising + done / len(own)))
        if reporter.deadline.has_passed():
            return
        plan = table.nested(load, last, rising=rising)
        last = plan if plan.found else own[load]


class _Plans:
    """What each set of awake stations costs at each load, solved for only when it is needed.

    Slots with the same rates share a *load*.

    Args:
        problems: by load, with the users that it serves.
        own: each load's best plan with no rule on the stations.
        planner: for the other plans.
    """

    def __init__(self, problems: list[Problem], own: list[Plan], planner: Planner) -> None:
        self._problems = problems
        self._own = own
        self._planner = planner
        self._found_at: dict[bytes, Plan | None] = {}  # by set, the plan that suggested it
        self._plans: dict[tuple[int, bytes], Plan] = {}
        for load, plan in enumerate(own):
            self._keep(load, plan)

    @property
    def sets(self) -> Mask:
        """(sets, stations)."""
        return np.array([np.frombuffer(key, bool) for key in self._found_at])

    def add(self, awake: Mask) -> None:
        self._found_at.setdefault(awake.tobytes(), None)

    def is_known(self, load: int, awake: Mask) -> bool:
        return (load, awake.tobytes()) in self._plans

    def works(self, load: int, awake: Mask) -> bool:
        return self.plan(load, awake).found

    def plan(self, load: int, awake: Mask) -> Plan:
        """With just these stations awake, though some may be silent."""
        if (plan := self._plans.get(key := (load, awake.tobytes()))) is None:
            active = self._problems[load].active
            own = self._own[load]
            rules = [active >= 1.0 * awake, active <= 1.0 * awake]
            fits = own.active is not None and (own.active <= awake).all()
            start = own if fits else self._found_at[key[1]] or own
            plan = self._plans[key] = self._under(rules, load, start)
        return plan

    def nested(self, load: int, last: Plan, *, rising: bool) -> Plan:
        """The best plan that only wakes stations from `last` on, or only lets some sleep.

        Its own set is added.
        """
        assert last.active is not None
        active = self._problems[load].active
        awake = 1.0 * last.active
        plan = self._under([active >= awake if rising else active <= awake], load, last)
        if plan.found:
            self._keep(load, plan)
        return plan

    def watts(self, *, hopeful: bool) -> Floats:
        """(loads, sets), inf for what has no plan. The unknown is inf, or a `hopeful` guess."""
        sets = self.sets
        table = np.full((len(self._own), len(sets)), np.inf)
        rates = np.array([problem.target_mbps for problem in self._problems])
        for load, (problem, own) in enumerate(zip(self._problems, self._own, strict=True)):
            assert own.active is not None
            more_w = (1.0 * sets - own.active) @ problem.lowered.objective.wake_w
            table[load] = watts(own) + np.maximum(more_w, 0) if hopeful else np.inf
        column = {key: index for index, key in enumerate(self._found_at)}
        for (load, key), plan in self._plans.items():
            if plan.status == Status.INFEASIBLE:  # and so it is at higher rates, on fewer stations
                fewer = (sets <= sets[column[key]]).all(1) & (plan.blamed_users != ())
                table[np.ix_((rates >= rates[load]).all(1), fewer)] = np.inf
        for (load, key), plan in self._plans.items():
            table[load, column[key]] = watts(plan)
        return table

    def _under(self, rules: list[Cap], load: int, start: Plan) -> Plan:
        """The plan under further constraints, which get names that the caller has not used."""
        problem = self._problems[load]
        names = (f"schedule_{number}" for number in itertools.count())
        added = dict(zip((name for name in names if name not in problem.caps), rules, strict=False))
        plan = self._planner(problem.subject_to(**added), start, _EFFORT)
        return _as_own(plan, self._own[load], added)

    def _keep(self, load: int, plan: Plan) -> None:
        assert plan.active is not None
        key = plan.active.tobytes()
        self._found_at[key] = self._found_at.get(key) or plan
        self._plans[load, key] = min(self._plans.get((load, key), plan), plan, key=watts)


def _as_own(plan: Plan, own: Plan, added: Collection[str]) -> Plan:
    """As an answer to the slot's own problem, of which a bound on a given set says nothing."""
    if not plan.found:
        return plan
    return replace(
        plan,
        status=Status.FEASIBLE,
        stop_reason=Stop.BUDGET if plan.stop_reason == Stop.PROVEN else plan.stop_reason,
        message="; ".join(dict.fromkeys(filter(None, (own.message, plan.message)))),
        target_mbps=own.target_mbps,
        rejected_users=own.rejected_users,
        lower_bound_w=own.lower_bound_w,
        shadow_prices={n: p for n, p in (plan.shadow_prices or {}).items() if n not in added},
    )
