"""The solver's flags, its progress bar and Ctrl-C, shared by the commands that solve."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from cranopt._base import clock
from cranopt._base.deadline import Progress

_QUIET_S, _LINE_EVERY_S = 2.0, 5.0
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
    interrupted, live, shown = False, sys.stderr.isatty(), False
    due = clock.now() + _QUIET_S

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if interrupted:
            raise KeyboardInterrupt
        interrupted = True

    def report(progress: Progress) -> bool:
        nonlocal due, shown
        if (now := clock.now()) >= due:
            due, shown = now + (0.2 if live else _LINE_EVERY_S), True
            line = progress.stage
            if progress.fraction:
                bar = f" [{'#' * round(_BAR * progress.fraction):-<{_BAR}}]" * live
                line += f":{bar} {progress.fraction:.0%}"
            for label, watts in (
                ("best", progress.total_power_w),
                ("bound", progress.lower_bound_w),
            ):
                line += "" if watts is None else f", {label} {watts:.2f} W"
            line += f" ({hint})"
            print(
                f"\r{line:<79}" if live else line,
                end="" if live else "\n",
                file=sys.stderr,
                flush=True,
            )
        return interrupted

    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupt) if in_main else None
    try:
        yield report
    finally:
        if in_main:
            signal.signal(signal.SIGINT, previous)
        if live and shown:
            print("\r" + " " * 79 + "\r", end="", file=sys.stderr, flush=True)
