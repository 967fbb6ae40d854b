"""What a schedule must keep to and what it minimises, and the choice of one under those rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask, scalar
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import InputError, unknown_name
from cranopt.model.traffic import DAY_H, Traffic
from cranopt.operation.days.scheduler import cheapest_cycle

_WEIGHTS = {"price": "price_per_kwh", "co2": "co2_kg_per_kwh"}
_LEAST_WEIGHT = 1e-3  # of the largest. A price below zero must not wake stations for nothing
_ROUNDS = 12  # of choosing by guesses, and solving for what was chosen


class Table(Protocol):
    """What each set of awake stations draws at each load, found out only when it is needed."""

    @property
    def sets(self) -> Mask: ...

    def watts(self, *, hopeful: bool) -> Floats:
        """(loads, sets), inf for what does not work. The unknown is inf, or a `hopeful` guess."""

    def is_known(self, load: int, awake: Mask) -> bool: ...

    def works(self, load: int, awake: Mask) -> bool:
        """Finds out, if it is not known."""


class Reporter:
    """The whole run's deadline and progress. Part of a day is no result, so an interrupt raises."""

    def __init__(
        self, time_limit_s: float | None, callback: Callable[[Progress], object] | None
    ) -> None:
        self._callback = callback
        self._news = Progress("slots", 0.0)
        self.deadline = Deadline(time_limit_s, self.tell)

    def tell(self, _: Progress | None = None) -> None:
        if self._callback is not None and self._callback(self._news):
            raise KeyboardInterrupt

    def advance(self, stage: str, fraction: float) -> None:
        self._news = Progress(stage, fraction)
        self.tell()


@dataclass(frozen=True)
class Rules:
    traffic: Traffic
    switch_wh: float
    min_dwell_h: float
    minimized: str

    @classmethod
    def checked(
        cls, traffic: Any, switch_wh: float, min_dwell_h: float, minimize: str | None
    ) -> "Rules":
        if isinstance(traffic, str) and traffic.lower() == "earth":
            traffic = Traffic.earth()
        if not isinstance(traffic, Traffic):
            raise InputError(
                f"traffic must be 'earth' or a cranopt.Traffic, not {traffic!r:.40}; "
                "cranopt.load_traffic reads one from a file"
            )
        switch_wh = scalar("switch_wh", switch_wh, "non-negative")
        if (min_dwell_h := scalar("min_dwell_h", min_dwell_h, "non-negative")) > DAY_H:
            raise InputError(f"min_dwell_h is {min_dwell_h:g}; it is in hours, and at most 24")
        given = [name for name, field in _WEIGHTS.items() if getattr(traffic, field) is not None]
        minimized = [*given, "energy"][0] if minimize is None else str(minimize).lower()
        if minimized not in ("energy", *_WEIGHTS):
            raise unknown_name("goal", minimize, ["energy", *_WEIGHTS])
        if minimized not in ("energy", *given):
            raise InputError(
                f"minimize is {minimized!r}, but the traffic has no {_WEIGHTS[minimized]} "
                f"(--{minimized}-column)"
            )
        return cls(traffic, switch_wh, min_dwell_h, minimized)

    @property
    def tie_slots(self) -> bool:
        """Whether one slot's choice bears on the next."""
        return bool(self.switch_wh or self.min_dwell_h)

    @property
    def weights(self) -> Floats | None:
        if self.minimized == "energy":
            return None
        values = getattr(self.traffic, _WEIGHTS[self.minimized])
        return np.asarray(np.maximum(values / (abs(values).max() or 1), _LEAST_WEIGHT))

    def schedule(self, table: Table, load_of: Ints, reporter: Reporter) -> Mask | None:
        """(slots, stations). It chooses by estimates, solves for its choice, and chooses again."""
        sets = table.sets

        def choose(fraction: float, *, hopeful: bool) -> Mask | None:
            report = partial(reporter.advance, "schedule", fraction)
            report()
            watts = table.watts(hopeful=hopeful)[load_of]
            limits = self.switch_wh, self.min_dwell_h
            cycle = cheapest_cycle(
                watts, sets, self.traffic.duration_h, *limits, report, self.weights
            )
            return None if cycle is None else sets[cycle]

        for done in range(_ROUNDS):
            if reporter.deadline.has_passed():
                break
            chosen = choose(0.4 + 0.6 * done / _ROUNDS, hopeful=True)
            cells = [] if chosen is None else zip(load_of, chosen, strict=True)
            if not (guessed := [cell for cell in cells if not table.is_known(*cell)]):
                if chosen is not None:
                    return chosen
                break
            for cell in (cell for cell in guessed if not reporter.deadline.has_passed()):
                table.works(*cell)
        if reporter.deadline.stop and (chosen := choose(1.0, hopeful=False)) is not None:
            return chosen
        for awake in (sets[0], np.asarray(sets.any(0))):  # a set that is always kept meets any rule
            if all(table.works(load, awake) for load in range(load_of.max() + 1)):
                break
        return choose(1.0, hopeful=False)

    @property
    def no_schedule(self) -> str:
        return (
            f"every slot has a plan, but no schedule was found in which stations dwell for "
            f"{self.min_dwell_h:g} h, and none is ruled out"
        )
