"""The flags that say how stations learn the fading around mean gains."""

import argparse
from typing import Any

from cranopt.model.statistics.mean_gains import COHERENCE_LENGTH, PILOT_POWER_W, PRECODERS

_NAMES = "pilots", "pilot_power_w", "coherence_length", "precoder", "nonnegative"


def add_arguments(parser: argparse.ArgumentParser, switch: str) -> None:
    """Add the flags, which apply with `switch`, a flag or a kind of network."""
    group = parser.add_argument_group("pilots", f"These apply with {switch}.")
    group.add_argument(
        "--pilots",
        type=_pilots,
        metavar="N",
        help="how many, or a list with each user's, counted from 0 (default: one a user, up to a "
        "tenth of the block and, under zf, 3/4 of the antennas)",
    )
    group.add_argument(
        "--pilot-power-w",
        type=float,
        metavar="W",
        help=f"what a user sends its pilot with (default {PILOT_POWER_W})",
    )
    group.add_argument(
        "--coherence-length",
        type=int,
        metavar="N",
        help=f"samples in which the channel stays the same (default {COHERENCE_LENGTH})",
    )
    group.add_argument(
        "--precoder",
        type=str.lower,
        choices=PRECODERS,
        help="maximum ratio (default), zero forcing or local MMSE",
    )
    group.add_argument(
        "--nonnegative", action="store_true", default=None, help="allow no negative amplitudes"
    )


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, as arguments of `Network.from_gains`."""
    return {name: value for name in _NAMES if (value := getattr(arguments, name)) is not None}


def _pilots(text: str) -> int | list[int]:
    try:
        return [int(item) for item in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a whole number nor a list like 0,1,0"
        ) from None
