"""The clock and the progress callback of one solve."""

from collections.abc import Callable
from dataclasses import dataclass

from cranopt import _clock as clock
from cranopt.mm.trace import Stop


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told, several times a second.

    Attributes:
        stage: "mm", "rounding", "search" or "exact"; or "diagnosis" while other rates or users
            are tried.
        fraction: how much of that stage is done, from 0 to 1; always 0 in "diagnosis".
        total_power_w: the best plan so far; None while there is none.
        lower_bound_w: the best bound so far; None outside "exact".
    """

    stage: str
    fraction: float
    total_power_w: float | None = None
    lower_bound_w: float | None = None


class Watch:
    """Tells long loops when to stop. Once stopped, it stays so."""

    def __init__(
        self, time_limit_s: float | None, callback: Callable[[Progress], object] | None
    ) -> None:
        self.deadline = None if time_limit_s is None else clock.now() + time_limit_s
        self.callback = callback
        self.stop: Stop | None = None

    def half(self) -> "Watch":
        """A watch for a stage that may take half of the time left."""
        left = None if self.deadline is None else (self.deadline - clock.now()) / 2
        return self._part(left, self.tick)

    def aside(self) -> "Watch":
        """A watch for solving another problem than the user's, whose figures would mislead."""
        return self._part(None, lambda _: self.tick(Progress("diagnosis", 0.0)))

    def _part(self, time_limit_s: float | None, tick: Callable[[Progress], bool]) -> "Watch":
        part = Watch(time_limit_s, tick)
        part.stop = self.stop
        return part

    def tick(self, progress: Progress) -> bool:
        """Report progress, and return whether to stop."""
        if self.callback is not None and self.callback(progress):
            self.stop = Stop.INTERRUPTED
        elif self.stop is None and self.deadline is not None and clock.now() > self.deadline:
            self.stop = Stop.TIME_LIMIT
        return self.stop is not None


class Pace:
    """Sizes slices of compiled work so that Python has the floor every 20 ms or so."""

    def __init__(self) -> None:
        self.size, self._last = 4, clock.now()

    def next(self) -> int:
        started, self._last = self._last, clock.now()
        self.size = max(int(self.size * min(0.02 / max(self._last - started, 1e-9), 4)), 1)
        return self.size
