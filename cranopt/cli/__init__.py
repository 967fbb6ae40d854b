"""The `cranopt` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import atexit
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence

from cranopt._base.errors import CranoptError
from cranopt._version import __version__

__all__ = ["main"]

_COMMANDS = {
    "solve": "find a minimum-power plan for a network or channel file",
    "compare": "solve with several strategies, side by side",
    "sleep": "choose an area's sleeping stations, with a promise on outage",
    "day": "schedule the stations' sleep over a day or a week of traffic",
    "shutdown": "plan which carriers sleep, from a list of cells and their load counters",
    "evaluate": "price and check given beamformers on a network",
    "fade": "try a saved plan against draws of the fading",
    "scenario": "make a network file, or an area",
    "study": "sweep drops, rates and strategies, and draw the results",
    "plot": "draw a saved plan",
    "backends": "list the backends and whether they are usable",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 plan, 2 bad input, 3 infeasible, 4 no plan and no proof, 130 interrupted."""
    pressed = False

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    try:
        if argv is None:  # the process is ours
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                with contextlib.suppress(ValueError):  # not the main thread
                    signal.signal(signal.SIGINT, interrupt)
            gc.set_threshold(200_000)  # collecting numba's many objects is a third of its life
            atexit.register(gc.freeze)
        return _run(_parse(list(sys.argv[1:] if argv is None else argv)))
    except (KeyboardInterrupt, Exception) as error:
        # An extension module that is interrupted while it loads raises an error of its own.
        if not (pressed or isinstance(error, KeyboardInterrupt)):
            raise
        print("cranopt: interrupted", file=sys.stderr)
        return 130


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="cranopt",
        description="Verified minimum-power plans for cloud radio access networks.",
        epilog=main.__doc__,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cranopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words[:1] == [name]:  # only the chosen command pays for its imports
            module = importlib.import_module(f"cranopt.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _run(arguments: argparse.Namespace) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # users' names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    notices = logging.getLogger("cranopt")
    handler = logging.StreamHandler(sys.stderr)
    handler.setLevel(logging.INFO)
    level = notices.level
    notices.addHandler(handler)
    notices.setLevel(logging.INFO)
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CranoptError, OSError) as error:
        print(f"cranopt: error: {error}", file=sys.stderr)
        return 2
    finally:
        notices.removeHandler(handler)
        notices.setLevel(level)
