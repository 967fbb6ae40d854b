"""A clock that stands still while kernels compile, so that a time limit is for solving.

It also carries a pulse from the caller down to whatever is working, however deep.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_paused_s = 0.0
_pulse: ContextVar[Callable[[], bool]] = ContextVar("pulse", default=lambda: False)


def now() -> float:
    """Seconds from an arbitrary start."""
    return time.monotonic() - _paused_s


def paused_s() -> float:
    """All the time that has been left out."""
    return _paused_s


def pause(seconds: float) -> None:
    """Leave out the time that has just passed."""
    global _paused_s
    _paused_s += seconds


def beat() -> bool:
    """Let the caller report progress. True means that the work at hand should be given up."""
    return _pulse.get()()


@contextmanager
def pulsing(pulse: Callable[[], bool]) -> Iterator[None]:
    """Have `beat` call `pulse` in this block."""
    token = _pulse.set(pulse)
    try:
        yield
    finally:
        _pulse.reset(token)
