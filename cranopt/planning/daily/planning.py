"""`day`: plan each slot by itself, gather good sets of awake stations, and choose among them."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Floats, Ints, scalar
from cranopt.deadline import Progress
from cranopt.errors import InputError, counted, unknown_name
from cranopt.ir import Problem
from cranopt.methods.request import request_for
from cranopt.model.network import Network
from cranopt.model.power.catalog import PowerChoice
from cranopt.model.traffic import DAY_H, Traffic
from cranopt.plan import Plan, Status
from cranopt.planning import solving
from cranopt.planning.daily.options import Options
from cranopt.planning.daily.result import Day
from cranopt.planning.daily.scheduler import cheapest_cycle
from cranopt.reductions import chain
from cranopt.reductions.base import found
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import checked_rates, from_origin

_OPTIONS = "method", "backend", "majorizer", "seed", "effort", "time_limit_s", "max_iterations"
_FEW = 512  # loads times sets, up to which every set of stations is tried
_ROUNDS = 12  # of choosing by guesses, and solving for what was chosen


def day(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    traffic: Traffic | str = "earth",
    *,
    switch_wh: float = 0.0,
    min_dwell_h: float = 0.0,
    strategy: Strategy | str | None = None,
    power: PowerChoice = None,
    admit: bool = False,
    progress: Callable[[Progress], object] | None = None,
    **options: Any,
) -> Day:
    """Find which stations sleep at which hours, for the least energy over a day that repeats.

    Args:
        network: the network, or a `Problem` at its peak rates.
        rate_mbps: the peak: one target, or one per user.
        traffic: a `Traffic`, such as `load_traffic` gives, or "earth".
        switch_wh: what it costs each time that a station wakes or falls asleep.
        min_dwell_h: the least time for which a station then stays so.
        strategy, power, admit: as for `solve`.
        progress: called with a `Progress` of stage "slots" or "schedule". Returning True raises
            `KeyboardInterrupt`, since part of a day is no result.
        options: `solve`'s method, backend, majorizer, seed, effort, max_iterations and
            time_limit_s, which hold for each single solve.

    A slot that cannot be served gives a day that is not `found`, and no exception.
    """
    for name in options.keys() - _OPTIONS:
        raise unknown_name("option", name, _OPTIONS)
    request_for(**options, progress=progress)
    switch_wh = scalar("switch_wh", switch_wh, "non-negative")
    if (min_dwell_h := scalar("min_dwell_h", min_dwell_h, "non-negative")) > DAY_H:
        raise InputError(f"min_dwell_h is {min_dwell_h:g}; it is in hours, and at most 24")
    origin = solving.problem_for(network, rate_mbps, strategy, power).origin
    traffic = _checked(traffic, origin.network)
    shares = traffic.shares if traffic.cells is None else traffic.overall
    rates = shares.reshape(len(shares), -1) * origin.target_mbps
    loads, load_of = _distinct(rates)
    problems = [
        from_origin(origin._replace(target_mbps=checked_rates(origin.network, each)))
        for each in loads
    ]
    news = Progress("slots", 0.0)

    def tell(_: Progress | None = None) -> None:
        if progress is not None and progress(news):
            raise KeyboardInterrupt

    def briefly(problem: Problem, start: Plan | None, share: float) -> Plan:
        request = request_for(**options, progress=tell)
        with request.deadline.overtime():
            return chain.plan_of(
                problem, replace(request, effort=share * request.effort), found(start)
            )

    own: list[Plan] = []
    for problem in problems:  # the busiest first, whose plans suit those after them
        news = Progress("slots", len(own) / len(problems))
        start = next((plan for plan in reversed(own) if plan.found), None)
        own.append(solving.solve(problem, warm_start=start, admit=admit, progress=tell, **options))
    result = Day(
        status=Status.FAILED,
        traffic=traffic,
        plans=tuple(own[load] for load in load_of),
        switch_wh=switch_wh,
        min_dwell_h=min_dwell_h,
        peak_plan=own[0],
    )
    if result.unserved_slots:
        return _unserved(result)

    def advance(fraction: float) -> None:
        nonlocal news
        news = Progress("schedule", fraction)
        tell()

    table = Options([*map(_admitted, problems, own)], own, briefly)
    return _scheduled(result, table, load_of, own, advance)


def _checked(traffic: Traffic | str, network: Network) -> Traffic:
    if isinstance(traffic, str) and traffic.lower() == "earth":
        return Traffic.earth()
    if not isinstance(traffic, Traffic):
        raise InputError(
            f"traffic must be 'earth' or a cranopt.Traffic, not {traffic!r:.40}; "
            "cranopt.load_traffic reads one from a file"
        )
    columns = traffic.shares[0].size
    if traffic.cells is None and columns not in (1, network.users):
        raise InputError(
            f"traffic has {columns} shares a slot; give one, or one per user ({network.users})"
        )
    return traffic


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


def _scheduled(
    result: Day, table: Options, load_of: Ints, own: list[Plan], advance: Callable[[float], None]
) -> Day:
    """Choose with hopeful guesses, solve for the guesses that were chosen, and choose again."""
    rules, every = (result.switch_wh, result.min_dwell_h), range(len(own))
    _gather(table, own, any(rules), advance)
    sets = table.sets

    def choose(fraction: float, *, hopeful: bool) -> Ints | None:
        advance(fraction)
        watts = table.watts(hopeful=hopeful)[load_of]
        hours = result.traffic.duration_h
        return cheapest_cycle(watts, sets, hours, *rules, partial(advance, fraction))

    for done in range(_ROUNDS):
        cycle = choose(0.4 + 0.6 * done / _ROUNDS, hopeful=True)
        chosen = [] if cycle is None else list(zip(load_of, sets[cycle], strict=True))
        if not (guessed := [cell for cell in chosen if not table.is_known(*cell)]):
            break
        for cell in guessed:
            table.plan(*cell)
    for awake in (sets[0], np.asarray(sets.any(0))):  # a set that is kept all day meets any rule
        if all(table.plan(load, awake).found for load in every):
            break
    cycle = choose(1.0, hopeful=False)
    if cycle is None:
        message = (
            f"every slot has a plan, but no schedule was found in which stations dwell for "
            f"{result.min_dwell_h:g} h, and none is ruled out"
        )
        return replace(result, message=message)
    plans = tuple(map(table.plan, load_of, sets[cycle]))
    notes = []
    if short := [slot for slot, plan in enumerate(plans) if plan.rejected_users]:
        times = ", ".join(map(result.traffic.start_time, short))
        notes.append(f"not every user is admitted in {counted(len(short), 'slot')}, at {times}")
    if result.traffic.cells is not None:
        notes.append("the cells' traffic is added up, and scales every user's rate alike")
    if result.traffic.price_per_kwh is not None or result.traffic.co2_kg_per_kwh is not None:
        notes.append("the schedule has the least energy; prices and CO2 factors do not weight it")
    if plans[0].network.statistics is None:
        notes.append("the plans hold for one draw of the fading; for a real day, give mean gains")
    return replace(result, status=Status.FEASIBLE, message="; ".join(notes), plans=plans)


def _gather(table: Options, own: list[Plan], tied: bool, advance: Callable[[float], None]) -> None:
    """Add sets to the loads' own: all there are if they are few, and otherwise nested ones."""
    stations = own[0].network.stations
    if len(own) << stations <= _FEW:
        for awake in map(np.array, itertools.product((False, True), repeat=stations)):
            table.add(awake)
            for load in range(len(own)):
                table.plan(load, awake)
        return
    if tied:
        _chain(table, own, advance, rising=False)
        _chain(table, own, advance, rising=True)
    table.add(np.asarray(table.sets.any(0)))


def _chain(
    table: Options, own: list[Plan], advance: Callable[[float], None], *, rising: bool
) -> None:
    """Add nested sets, between which few stations switch, from the lightest or busiest load on."""
    first, *others = reversed(range(len(own))) if rising else range(len(own))
    last = own[first]
    for done, load in enumerate(others):
        advance(0.2 * (rising + done / len(own)))
        plan = table.nested(load, last, rising=rising)
        last = plan if plan.found else own[load]
