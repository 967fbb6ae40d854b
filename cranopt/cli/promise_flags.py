"""The flags that say what an area's users are promised, shared by `sleep` and `day`."""

import argparse
from typing import Any

from cranopt._base.errors import InputError
from cranopt.cli import goals

NAMES = "outage", "pinned", "max_loss_db", "workers", "scheduler"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("promise", "For an area.")
    group.add_argument(
        "--outage",
        type=float,
        metavar="SHARE",
        help="of the users, who may go without their rate (default 0.01)",
    )
    group.add_argument(
        "--max-loss-db",
        type=float,
        metavar="DB",
        help="a user whose best awake station is weaker counts as not served",
    )
    group.add_argument(
        "--pin",
        action="append",
        dest="pinned",
        metavar="NAME",
        help="a station or site that stays awake; repeat it for more",
    )
    goals.add_uplink_arguments(parser.add_argument_group("uplink"))
    group.add_argument("--workers", type=int, metavar="N", help="processes (default one a core)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the draws on this Dask cluster")


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    given = {name: getattr(arguments, name) for name in NAMES} | {
        "uplink": goals.uplink_of(arguments)
    }
    return {name: value for name, value in given.items() if value is not None}


def one_rate(rates: list[float] | None) -> float:
    if rates is None or len(rates) != 1:
        raise InputError("give one target for all of an area's users, with --rate MBPS")
    return rates[0]
