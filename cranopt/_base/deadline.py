"""When a solve must stop, and what its progress callback is told until then."""

import math
from collections.abc import Callable
from contextvars import ContextVar, Token
from dataclasses import dataclass

from cranopt._base import clock
from cranopt._base.stop import Stop

_LARGEST_SLICE = 2**16
_QUIET_S = 0.25  # the longest that a callback is left without news, where the work can be paused
# Turning what was found into a plan may take this share of the limit more, or these seconds.
_OVERTIME_SHARE = 0.15
_AFTER_INTERRUPT_S = 3.0
_LEAST_OVERTIME_S = 0.2  # so that even a limit of zero gives a small network a rounded plan


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told, several times a second.

    Attributes:
        stage: "feasibility", "mm", "rounding", "search" or "exact"; or "diagnosis" while other
            rates or users are tried; or "drops" in `solve_many`; or "fading" in `fade`;
            or "search", "promise" and "power" in
            `sleep_pattern`; or "slots" and then "schedule" in `day`.
        fraction: how much of that stage is done, from 0 to 1; 0 where that is not known.
        total_power_w: the best plan so far; None while there is none.
        lower_bound_w: the best bound so far; None outside "exact".
    """

    stage: str
    fraction: float
    total_power_w: float | None = None
    lower_bound_w: float | None = None


class OutOfTime(BaseException):
    """Abandons work that is of no use unless it is whole. Like Ctrl-C, it is no solver's error."""


class Deadline:
    """Tells long loops when to stop. Once it has passed, it stays so.

    `part` and `overtime` give deadlines that end earlier or later, and report to the same callback.
    Inside `with deadline:`, code that is not handed one can ask `out_of_time`.
    """

    def __init__(
        self,
        time_limit_s: float | None = None,
        callback: Callable[[Progress], object] | None = None,
    ) -> None:
        self._run = _Run(math.inf if time_limit_s is None else time_limit_s, callback)
        self._parent: Deadline | None = None
        self._stage: str | None = None
        self._end = self._run.end
        self._is_overtime = False
        self._has_passed = False
        self._tokens: list[Token[Deadline | None]] = []

    def part(
        self, share: float = 1.0, *, stage: str | None = None, least_s: float = 0.0
    ) -> "Deadline":
        """For work that may take this share of the time left, but at least `least_s`.

        `stage` is for work on another problem than the user's, whose figures would mislead. The
        callback is then told that stage and nothing else.
        """
        part = self._copy(stage)
        part._parent = self
        now = self._run.now()
        part._end = now + share * (self._ends_at() - now)
        if least_s:
            part._parent = self.overtime(least_s)
            part._end = max(now if self.stop else part._end, now + least_s)
        return part

    def overtime(
        self, least_s: float = _LEAST_OVERTIME_S, *, past_limit_s: float = 0.0
    ) -> "Deadline":
        """For work without which there is no plan.

        It lasts at least `least_s` from now, and at least `past_limit_s` beyond the time limit.
        """
        later = self._copy(None)
        later._parent = None
        later._is_overtime = True
        later._end = self._run.now() + least_s
        if past_limit_s and self._run.end < math.inf:
            later._end = max(later._end, self._run.end + past_limit_s)
        return later

    @property
    def stop(self) -> Stop | None:
        """Why the work must stop, as of the last look at the clock."""
        if self._has_passed:
            return self._run.stop or Stop.TIME_LIMIT
        if self._parent is not None:
            return self._parent.stop
        return None if self._is_overtime else self._run.stop

    @property
    def is_limited(self) -> bool:
        return self._run.end < math.inf

    def left_s(self, share: float = 1.0) -> float | None:
        """That share of the time left, as a `time_limit_s`."""
        return share * max(self._ends_at() - self._run.now(), 0.0) if self.is_limited else None

    def enter(self, stage: str) -> None:
        """Name the stage that the next report repeats."""
        self._run.news = Progress(self._stage or stage, 0.0)

    def report(self, progress: Progress) -> bool:
        """Tell the callback, and return whether to stop."""
        now = self._run.now()
        self._run.tell(progress if self._stage is None else Progress(self._stage, 0.0), now)
        return self._look(now)

    def has_passed(self) -> bool:
        """Whether to stop. The callback hears the last news again if that is due."""
        now = self._run.now()
        if now - self._run.told > _QUIET_S:
            self._run.tell(self._run.news, now)
        return self._look(now)

    def check(self) -> None:
        """Raise `OutOfTime` if it has passed."""
        if self.has_passed():
            raise OutOfTime

    def __enter__(self) -> "Deadline":
        self._tokens.append(_current.set(self))
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._tokens.pop())

    def _copy(self, stage: str | None) -> "Deadline":
        other = object.__new__(Deadline)
        vars(other).update(vars(self), _stage=self._stage or stage, _tokens=[])
        other._is_overtime = other._has_passed = False
        return other

    def _ends_at(self) -> float:
        return max(self._end, self._run.overtime_end) if self._is_overtime else self._end

    def _look(self, now: float) -> bool:
        if self._run.stop is None and now > self._run.end:
            self._run.stop = Stop.TIME_LIMIT
        if self._parent is not None:
            self._parent._look(now)
        self._has_passed |= now > self._ends_at()
        return self.stop is not None


class _Run:
    """What all the deadlines of one solve share."""

    def __init__(self, limit_s: float, callback: Callable[[Progress], object] | None) -> None:
        self._limit_s = limit_s
        self._callback = callback
        self._compiled_s = clock.paused_s()
        self.told = clock.now()
        self.end = self.told + limit_s
        self.overtime_end = self.end + _OVERTIME_SHARE * limit_s
        self.news = Progress("feasibility", 0.0)
        self.stop: Stop | None = None

    def now(self) -> float:
        """Compiling may use up half of the limit. Past that the clock stands still for it."""
        compiling_s = clock.paused_s() - self._compiled_s
        return clock.now() + (min(compiling_s, self._limit_s / 2) if self.end < math.inf else 0.0)

    def tell(self, news: Progress, now: float) -> None:
        self.news = news
        self.told = now
        if self._callback is not None and self._callback(news):
            self.stop = Stop.INTERRUPTED
            self.overtime_end = min(self.overtime_end, now + _AFTER_INTERRUPT_S)


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def out_of_time() -> bool:
    """Whether the deadline of the innermost `with` has passed. It also lets the callback run."""
    deadline = _current.get()
    return deadline is not None and deadline.has_passed()


class Pace:
    """Sizes slices of compiled work so that Python can handle Ctrl-C every 20 ms or so."""

    def __init__(self) -> None:
        self.size = 1
        self._last = clock.now()

    def next(self) -> int:
        started = self._last
        self._last = clock.now()
        growth = min(0.02 / max(self._last - started, 1e-9), 4)
        self.size = min(max(int(self.size * growth), 1), _LARGEST_SLICE)
        return self.size
