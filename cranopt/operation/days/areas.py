"""A day on an area: a sleep pattern for each of a few loads, and a schedule through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, Ints, Mask, whole
from cranopt._base.errors import counted
from cranopt.operation.days.levels import demand_of, rounded_up
from cranopt.operation.days.result import Day
from cranopt.operation.days.resuming import Kept
from cranopt.operation.days.rules import Reporter, Rules
from cranopt.operation.patterns import validating
from cranopt.operation.patterns.planning import SPARE_RISK, Asked
from cranopt.operation.patterns.result import Pattern
from cranopt.operation.patterns.trials import Trials, trials_of
from cranopt.scenarios import Area
from cranopt.solver.plan import Status
from cranopt.strategies import Strategy
from cranopt.strategies.power_choice import PowerChoice

_LEVELS, _MOST_LEVELS = 6, 48
_OUTAGE = 0.01
_NOTABLE = 1.25  # the user-hours that are planned for, over those of the traffic
_HOPE = 0.9  # of what further stations cost by being awake, since they also save transmit power


@dataclass(frozen=True)
class Request:
    """`day`'s arguments for an area."""

    area: Area
    rate_mbps: ArrayLike
    strategy: Strategy | str | None
    power: PowerChoice
    options: dict[str, Any]
    outage: float | None
    pinned: ArrayLike | Sequence[str] | None
    max_loss_db: float | None
    levels: int | None
    workers: int | None
    scheduler: Any


def planned(request: Request, rules: Rules, reporter: Reporter, kept: Kept) -> Day:
    count = _LEVELS if request.levels is None else whole("levels", request.levels, 1, _MOST_LEVELS)
    demand = demand_of(request.area, rules.traffic)
    loads, load_of = rounded_up(demand, rules.traffic.duration_h, count)
    areas = [request.area.scaled(factors) for factors in loads]
    outage = _OUTAGE if request.outage is None else request.outage
    given = request.rate_mbps, outage, request.strategy, request.power, request.pinned
    asked = Asked.checked(areas, *given, request.max_loss_db, request.options)
    with trials_of(asked.job, request.workers, request.scheduler) as trials:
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
    hours, notes = rules.traffic.duration_h, list(demand.notes)
    excess = (
        hours @ loads[load_of] @ demand.weights / (hours @ demand.factors @ demand.weights or 1)
    )
    if excess > _NOTABLE:
        notes.append(
            f"the slots are rounded up to {counted(len(loads), 'load')}, with {excess - 1:.0%} "
            "more users than the traffic has; more --levels would follow it more closely"
        )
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

    def is_known(self, load: int, awake: Mask) -> bool:
        return (load, awake.tobytes()) in self._known

    def works(self, load: int, awake: Mask) -> bool:
        return self.pattern(load, awake).found

    def pattern(self, load: int, awake: Mask) -> Pattern:
        def find() -> Pattern:
            asked, deadline = self._asked, self._reporter.deadline
            risk = SPARE_RISK / len(self.sets)
            promise = validating.promise(self._trials, load, awake, asked.outage, risk, deadline)
            return asked.measured(self._trials, load, awake, promise, deadline)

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
                    more_w = max((1.0 * awake - own.active) @ self.wake_w, 0)
                    table[load, column] = own.mean_power_w + _HOPE * more_w + own.mean_power_error_w
        return table

    def _remembered(self, load: int, awake: Mask | None, find: Any) -> Pattern:
        pattern = self._kept(Pattern, (self._loads, load, awake), find)
        pattern = replace(pattern, service=self._asked.job.service)
        self._known[load, pattern.active.tobytes()] = pattern
        return pattern
