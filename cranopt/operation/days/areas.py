"""A day on an area: a sleep pattern for each of a few loads, and a schedule through them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, whole
from cranopt._base.errors import InputError, counted
from cranopt._base.stop import Stop
from cranopt.files.foreign.traffic.titles import name_key
from cranopt.model.traffic import Traffic
from cranopt.operation.days.result import Day
from cranopt.operation.days.resuming import Kept
from cranopt.operation.days.rules import Reporter, Rules
from cranopt.operation.patterns.planning import SPARE_RISK, Asked
from cranopt.operation.patterns.promise import Sample
from cranopt.operation.patterns.result import Pattern
from cranopt.operation.patterns.trials import Trials, trials_of
from cranopt.scenarios import Area
from cranopt.solver.plan import Status

_LEVELS = 6
_MOST_LEVELS = 48
_NOTABLE = 1.25  # the user-hours that are planned for, over those of the traffic
_HOPE = 0.9  # of what further stations cost by being awake, since they also save transmit power


def planned(
    area: Area,
    ask: Callable[[list[Area]], Asked],
    levels: int | None,
    processes: dict[str, Any],
    rules: Rules,
    reporter: Reporter,
    kept: Kept,
) -> Day:
    """`ask` gives the checked request for the area at each load."""
    count = _LEVELS if levels is None else whole("levels", levels, 1, _MOST_LEVELS)
    demand = demand_of(area, rules.traffic)
    loads, load_of = rounded_up(demand, rules.traffic.duration_h, count)
    areas = [area.scaled(factors) for factors in loads]
    asked = ask(areas)
    with trials_of(asked.job, **processes) as trials:
        table = _Patterns(asked, trials, loads, reporter, kept)
        own = table.find_own(spare=1 + rules.tie_slots)
        result = Day(
            status=Status.FAILED,
            traffic=rules.traffic,
            patterns=tuple(own[min(load, len(own) - 1)] for load in load_of),
            users=np.array([areas[load].users for load in load_of]),
            switch_wh=rules.switch_wh,
            min_dwell_h=rules.min_dwell_h,
            minimized=rules.minimized,
            peak_plan=own[0],
            wake_w=table.wake_w,
        )
        if not own[-1].found:
            first = rules.traffic.start_time(int((load_of == len(own) - 1).argmax()))
            return replace(result, message=f"no promise for the slot at {first}: {own[-1].message}")
        table.gather(load_of)
        if (schedule := rules.schedule(table, load_of, reporter)) is None:
            return replace(result, message=rules.no_schedule)
    patterns = tuple(map(table.pattern, load_of, schedule))
    hours = rules.traffic.duration_h
    notes = [*demand.notes, *table.oddities(patterns, load_of, rules)]
    excess = (
        hours @ loads[load_of] @ demand.weights / (hours @ demand.factors @ demand.weights or 1)
    )
    if excess > _NOTABLE:
        notes.append(
            f"the slots are rounded up to {counted(len(loads), 'load')}, with {excess - 1:.0%} "
            "more users than the traffic has; more --levels would follow it more closely"
        )
    if any(pattern.stop_reason == Stop.TIME_LIMIT for pattern in patterns):
        notes.append("a time limit cut the search short, so better patterns may exist")
    return replace(result, status=Status.FEASIBLE, message="; ".join(notes), patterns=patterns)


class _Patterns:
    """Each load's own pattern, and those of other sets whose promise it has tested."""

    def __init__(
        self, asked: Asked, trials: Trials, loads: Floats, reporter: Reporter, kept: Kept
    ) -> None:
        self._asked = asked
        self._trials = trials
        self._loads = loads
        self._reporter = reporter
        self._kept = kept
        self._own: list[Pattern] = []
        self._known: dict[tuple[int, bytes], Pattern] = {}
        self.wake_w = asked.job.service.wake_w(asked.job.loads[0].first)
        self.sets: Mask = np.zeros((0, len(self.wake_w)), bool)

    def find_own(self, spare: float) -> list[Pattern]:
        """From the busiest load on, up to the first that has no promise.

        `spare` loads' worth of a time limit is left for the schedule.
        """
        for load in range(len(self._loads)):
            self._reporter.advance("slots", load / len(self._loads))
            earlier = [pattern.active for pattern in self._own]
            # More than an even share, since lighter loads are quicker.
            share = min(1.5 / (len(self._loads) - load + spare - 1), 0.9)
            find = partial(
                self._asked.pattern, self._trials, load, self._reporter.deadline, earlier, share
            )
            self._own.append(self._remembered(load, None, find))
            if not self._own[-1].found:
                break
        return self._own

    def gather(self, load_of: Ints) -> None:
        """The loads' own sets, the unions of two that follow each other, and the union of all."""
        own = np.array([pattern.active for pattern in self._own])
        every = [*own, *(own[load_of] | own[np.roll(load_of, 1)]), own.any(0)]
        self.sets = np.array(list({awake.tobytes(): awake for awake in every}.values()))
        for load, pattern in enumerate(self._own):
            if _exceeds(pattern, self._own[0]):  # the peak's stations may do better there
                self.pattern(load, own[0])

    def oddities(self, patterns: Sequence[Pattern], load_of: Ints, rules: Rules) -> list[str]:
        """Why a quieter slot has more stations awake than the peak, or draws more, if one does."""
        peak = min((patterns[at] for at in np.flatnonzero(load_of == 0).tolist()), key=_size)
        odd = [at for at in np.flatnonzero(load_of).tolist() if _exceeds(patterns[at], peak)]
        if not odd:
            return []
        slot = max(odd, key=lambda at: _size(patterns[at]))
        chosen = patterns[slot]
        instead = self._known.get((load_of[slot], peak.active.tobytes()))
        if instead is not None and not instead.found:
            cause = (
                f"the peak's stations have no promise there (a bound of {instead.outage_bound:.1%})"
            )
        elif instead is not None and instead.mean_power_w >= chosen.mean_power_w:
            cause = f"the peak's stations would draw {instead.mean_power_w:.0f} W there"
        elif rules.tie_slots:
            cause = "switching has a cost or a dwell time"
        else:
            cause = "its users are in other places"
        return [
            f"the slot at {rules.traffic.start_time(slot)} has fewer users than the peak, but "
            f"{counted(chosen.active_stations, 'station')} and {chosen.mean_power_w:.0f} W against "
            f"{peak.active_stations} and {peak.mean_power_w:.0f} W, because {cause}"
        ]

    def is_known(self, load: int, awake: Mask) -> bool:
        return (load, awake.tobytes()) in self._known

    def works(self, load: int, awake: Mask) -> bool:
        return self.pattern(load, awake).found

    def pattern(self, load: int, awake: Mask) -> Pattern:
        def find() -> Pattern:
            deadline = self._reporter.deadline
            sample = Sample(self._trials, load)
            risk = SPARE_RISK / len(self.sets)
            promise = sample.promise(awake, self._asked.outage, risk, deadline)
            return self._asked.measured(sample, awake, promise, deadline)

        return self._known.get((load, awake.tobytes())) or self._remembered(load, awake, find)

    def watts(self, *, hopeful: bool) -> Floats:
        table = np.full((len(self._own), len(self.sets)), np.inf)
        for load, own in enumerate(self._own):
            busier = [
                each
                for each, at in zip(self._own, self._loads, strict=True)
                if (at >= self._loads[load]).all()
            ]
            for column, awake in enumerate(self.sets):
                if (known := self._known.get((load, awake.tobytes()))) is not None:
                    table[load, column] = known.mean_power_w if known.found else np.inf
                elif hopeful and any((each.active <= awake).all() for each in busier):
                    more_w = (1.0 * awake - own.active) @ self.wake_w
                    table[load, column] = own.mean_power_w + _HOPE * more_w + own.mean_power_error_w
        return table

    def _remembered(self, load: int, awake: Mask | None, find: Callable[[], Pattern]) -> Pattern:
        pattern = self._kept(Pattern, (self._loads, load, awake), find)
        pattern = replace(pattern, service=self._asked.job.service)
        self._known[load, pattern.active.tobytes()] = pattern
        return pattern


def _size(pattern: Pattern) -> tuple[int, float]:
    return pattern.active_stations, pattern.mean_power_w


def _exceeds(pattern: Pattern, peak: Pattern) -> bool:
    """Whether it has more stations awake, or clearly draws more."""
    error_w = math.hypot(pattern.mean_power_error_w, peak.mean_power_error_w)
    draws_more = pattern.mean_power_w > peak.mean_power_w * (1 + 1e-9) + error_w
    return draws_more or pattern.active_stations > peak.active_stations


class Demand(NamedTuple):
    """`factors` is (slots, 1 or stations), for `Area.scaled`. `weights` add its columns up."""

    factors: Floats
    weights: Floats
    notes: list[str]


def demand_of(area: Area, traffic: Traffic) -> Demand:
    """A column scales the demand near its station or site. The others follow the total."""
    overall = Demand(traffic.overall[:, None], np.ones(1), [])
    if traffic.cells is None:
        if (columns := traffic.shares[0].size) > 1:
            raise InputError(
                f"traffic has {columns} shares a slot, but an area has no listed users; give one "
                "share, or name the columns as cells (--by-cell)"
            )
        return overall
    column_of = {name_key(title): at for at, title in enumerate(traffic.cells)}
    names = zip(area.station_names, area.site_names, strict=True)
    column = np.array(
        [column_of.get(name_key(own), column_of.get(name_key(site), -1)) for own, site in names]
    )
    if (column < 0).all():
        return overall._replace(
            notes=["no cell of the traffic is a station or site, so their total is used"]
        )
    factors = np.c_[traffic.shares, traffic.overall][:, column]
    weights = area.station_demand
    # Cells peak at different hours, and the area's users are those of the busiest slot.
    factors *= traffic.overall.max() / ((factors @ weights).max() or 1)
    notes = []
    if unnamed := np.count_nonzero(column < 0):
        notes.append(
            f"the traffic has no column for {counted(int(unnamed), 'station')}, so the total is "
            "used there"
        )
    if strays := len(traffic.cells) - len(set(column[column >= 0])):
        notes.append(f"the area has no station for {counted(strays, 'cell')} of the traffic")
    return Demand(factors, weights, notes)


def rounded_up(demand: Demand, hours: Floats, count: int) -> tuple[Floats, Ints]:
    """At most `count` loads, the busiest first, and which of them each slot has.

    A load is at least as high as its slots everywhere. Of all pairs of loads, the two are merged
    that add the fewest user-hours.
    """
    loads, load_of = np.unique(demand.factors, axis=0, return_inverse=True)
    load_of = load_of.ravel()
    hours = np.bincount(load_of, hours).astype(float)
    alive = np.ones(len(loads), bool)

    def added(one: int) -> Floats:
        users = loads @ demand.weights
        merged = np.maximum(loads, loads[one]) @ demand.weights
        extra = (merged - users) * hours + (merged - users[one]) * hours[one]
        return np.where(alive & (np.arange(len(loads)) != one), extra, np.inf)

    costs = np.array([added(one) for one in range(len(loads))])
    while alive.sum() > count:
        one, other = divmod(int(costs.argmin()), len(loads))
        loads[one] = np.maximum(loads[one], loads[other])
        hours[one] += hours[other]
        load_of[load_of == other] = one
        alive[other] = False
        costs[other] = costs[:, other] = np.inf
        costs[one] = costs[:, one] = added(one)
    order = np.flatnonzero(alive)[np.argsort(-loads[alive] @ demand.weights, kind="stable")]
    return loads[order], (load_of[:, None] == order).argmax(1)
