"""The solver's flags, its progress bar and Ctrl-C, shared by the commands that solve."""

import argparse
import contextlib
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, cast

from cranopt._base.deadline import Progress

_QUIET_S = 2.0
_LINE_EVERY_S = 5.0
_BAR = 12  # characters


def add_solver_arguments(parser: argparse.ArgumentParser, *, admit: bool = True) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument("--method", default="search", help="search (default), mm or exact")
    group.add_argument(
        "--backend",
        default="duality",
        help="duality (default), cvxpy[:SOLVER], mosek or pyomo[:SOLVER]",
    )
    group.add_argument(
        "--majorizer", default="log", help="log (default), exp, arctan, gaussian, lp or scaled"
    )
    group.add_argument("--seed", type=int, default=0, help="of the search (default 0)")
    group.add_argument("--effort", type=float, default=1.0, help="multiplies the search's budget")
    group.add_argument("--time-limit-s", type=float, help="stop with the best plan so far")
    group.add_argument(
        "--max-iterations", type=int, default=100, help="most MM steps (default 100)"
    )
    if admit:
        group.add_argument(
            "--admit", action="store_true", help="if not all fit, serve as many users as do"
        )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "method backend majorizer seed effort time_limit_s max_iterations admit"
    return {name: getattr(arguments, name) for name in names.split() if name in arguments}


@contextlib.contextmanager
def interruptibly(hint: str = "Ctrl-C keeps the best plan") -> Iterator[Callable[[Progress], bool]]:
    """A progress callback that shows long runs, and ends the run at the first Ctrl-C."""
    interrupted = False
    line = _StatusLine()

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if interrupted:
            raise KeyboardInterrupt
        interrupted = True

    def report(progress: Progress) -> bool:
        line.show(progress, hint)
        return interrupted

    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupt) if in_main else None
    compiling = logging.getLogger("cranopt.compiling")
    compiling.setLevel(logging.DEBUG)
    compiling.addHandler(line)
    try:
        yield report
    finally:
        compiling.removeHandler(line)
        compiling.setLevel(logging.NOTSET)
        if in_main:
            signal.signal(signal.SIGINT, previous)
        line.clear()


class _StatusLine(logging.Handler):
    """On standard error. A terminal gets one line that changes, and a file a line now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._is_live = sys.stderr.isatty()
        self._is_shown = False
        self._due = time.monotonic() + _QUIET_S

    def emit(self, record: logging.LogRecord) -> None:
        """The compiler's news."""
        done, kernels = cast(tuple[int, int], record.args)
        self.show(Progress("compiling", done / kernels), "only on first use")

    def show(self, progress: Progress, hint: str) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (0.2 if self._is_live else _LINE_EVERY_S)
        self._is_shown = True
        line = progress.stage
        if progress.fraction:
            bar = f" [{'#' * round(_BAR * progress.fraction):-<{_BAR}}]" * self._is_live
            line += f":{bar} {progress.fraction:.0%}"
        for label, watts in (("best", progress.total_power_w), ("bound", progress.lower_bound_w)):
            line += "" if watts is None else f", {label} {watts:.2f} W"
        line += f" ({hint})"
        sys.stderr.write(f"\r{line:<79}" if self._is_live else f"{line}\n")
        sys.stderr.flush()

    def clear(self) -> None:
        if self._is_live and self._is_shown:
            print("\r" + " " * 79 + "\r", end="", file=sys.stderr, flush=True)
