"""The clock and the progress callback of one solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cranopt import _clock as clock
from cranopt.mm.trace import Stop

_LARGEST_SLICE = 2**16
_QUIET_S = 0.25  # the longest that a callback is left without news, where the work can be paused
_OVERTIME, _AFTER_INTERRUPT_S = 0.15, 3.0  # to finish a plan: a share of the limit, and seconds


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told, several times a second.

    Attributes:
        stage: "feasibility", "mm", "rounding", "search" or "exact"; or "diagnosis" while other
            rates or users are tried; or "fading" in `fade`; or "slots" and then "schedule" in
            `day`.
        fraction: how much of that stage is done, from 0 to 1; 0 where that is not known.
        total_power_w: the best plan so far; None while there is none.
        lower_bound_w: the best bound so far; None outside "exact".
    """

    stage: str
    fraction: float
    total_power_w: float | None = None
    lower_bound_w: float | None = None


class Watch:
    """Tells long loops when to stop. Once stopped, it stays so.

    Work that turns what was found into a plan may go on for a little after that: see `overtime`.
    """

    def __init__(
        self, time_limit_s: float | None, callback: Callable[[Progress], object] | None
    ) -> None:
        limit_s = math.inf if time_limit_s is None else time_limit_s
        self._whole, self._compiled_s, self._limit_s = self, clock.paused_s(), limit_s
        self._told = clock.now()
        self.deadline, self._last_call = (
            self._told + limit_s,
            self._told + (1 + _OVERTIME) * limit_s,
        )
        self.callback, self.news = callback, Progress("feasibility", 0.0)
        self.stop: Stop | None = None

    def _now(self) -> float:
        """Compiling may use up half of the limit. Past that the clock stands still for it."""
        whole = self._whole
        return clock.now() + min(clock.paused_s() - whole._compiled_s, whole._limit_s / 2)

    def share(self, share: float) -> "Watch":
        """A watch for a stage that may take this share of the time left."""
        part = self._part(self.tick)
        part.deadline = (now := self._now()) + share * (self.deadline - now)
        return part

    def aside(self, stage: str = "diagnosis") -> "Watch":
        """A watch for solving another problem than the user's, whose figures would mislead."""
        return self._part(lambda _: self.tick(Progress(stage, 0.0)))

    def afresh(self, seconds: float) -> "Watch":
        """A watch of its own for work that must be done though this one has stopped."""
        return Watch(seconds, lambda _: self.tick(Progress("diagnosis", 0.0)) and False)

    def lasting(self) -> "Watch":
        """A watch that stops only when the pulse gives up."""
        part = Watch(None, lambda progress: self.tick(progress) and clock.beat())
        part.news, part._whole = self.news, self._whole
        return part

    def _part(self, tick: Callable[[Progress], bool]) -> "Watch":
        part = Watch(None, tick)
        part.news = self.news
        part.stop, part.deadline, part._whole = self.stop, self.deadline, self._whole
        return part

    def tick(self, progress: Progress) -> bool:
        """Report progress, and return whether to stop."""
        self.news, self._told = progress, self._now()
        if self.callback is not None and self.callback(progress):
            self.stop = Stop.INTERRUPTED if self._whole is self else self._whole.stop
            self._last_call = min(self._last_call, self._told + _AFTER_INTERRUPT_S)
        elif self.stop is None and self._told > self.deadline:
            self.stop = Stop.TIME_LIMIT
        return self.stop is not None

    def beat(self) -> bool:
        """Repeat the last news if that is due, and return whether to stop."""
        now = self._now()
        if now - self._told > _QUIET_S or (now > self.deadline and self.stop is None):
            self.tick(self.news)
        return self.stop is not None

    def overtime(self, least_s: float) -> Callable[[], bool]:
        """A pulse that gives up once the overtime is spent, but not within `least_s` from now."""
        earliest = clock.now() + least_s

        def pulse() -> bool:
            self.beat()
            interrupted = self._whole.stop == Stop.INTERRUPTED and least_s > _AFTER_INTERRUPT_S
            return self._now() > self._whole._last_call and (clock.now() > earliest or interrupted)

        return pulse


class Pace:
    """Sizes slices of compiled work so that Python has the floor every 20 ms or so."""

    def __init__(self) -> None:
        self.size, self._last = 1, clock.now()

    def next(self) -> int:
        started, self._last = self._last, clock.now()
        growth = min(0.02 / max(self._last - started, 1e-9), 4)
        self.size = min(max(int(self.size * growth), 1), _LARGEST_SLICE)
        return self.size
