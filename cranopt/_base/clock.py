"""A clock that stands still while kernels compile, so that a time limit is for solving."""

import time

_paused_s = 0.0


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
