"""Signals that arrive while files are being written."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_POLITE_KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Killed(BaseException):
    pass


@contextmanager
def cleanup_before_kill() -> Iterator[None]:
    """SIGTERM unwinds the block as an exception does, and only then ends the process."""
    caught: list[int] = []

    def unwind(number: int, _: Any) -> None:
        caught.append(number)
        if len(caught) == 1:  # a second one must not cut the cleanup short
            raise _Killed

    fatal = [number for number in _POLITE_KILLS if signal.getsignal(number) == signal.SIG_DFL]
    with _handled(fatal, unwind, caught):
        yield


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect after the block."""
    caught: list[int] = []
    with _handled([signal.SIGINT, *_POLITE_KILLS], lambda sent, _: caught.append(sent), caught):
        yield


@contextmanager
def _handled(
    numbers: Iterable[int], handler: Callable[[int, Any], None], caught: list[int]
) -> Iterator[None]:
    """Use `handler` in the block, and then pass the first signal that it `caught` on."""
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in numbers:
                    previous = signal.signal(number, handler)
                    restore.callback(signal.signal, number, previous)
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
