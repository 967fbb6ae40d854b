"""The flags that free the rates, and that state the streams and the uplink."""

import argparse
import math
from typing import Any

from cranopt import ir
from cranopt._base.arrays import one_per
from cranopt._base.errors import InputError
from cranopt.cli.inputs import number_list
from cranopt.ir.uplink import Uplink

_GOALS: dict[str, Any] = {
    "sum-rate": lambda problem, weights: weights @ problem.rates_mbps,
    "min-rate": lambda problem, weights: (problem.rates_mbps / weights).min(),
    "fairness": lambda problem, weights: ir.utility(math.log, problem.rates_mbps),
    "bits-per-joule": lambda problem, weights: (
        1e6 * weights @ problem.rates_mbps / problem.total_power_w
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("other problems")
    group.add_argument(
        "--maximize",
        choices=_GOALS,
        help="let the rates vary, with --rate as their floors; fairness adds up their logarithms",
    )
    group.add_argument(
        "--weights",
        type=number_list,
        metavar="LIST",
        help="on each user's rate; under min-rate, the rates are in proportion to them",
    )
    group.add_argument(
        "--groups", type=number_list, metavar="LIST", help="each user's multicast group, like 0,0,1"
    )
    add_streams_argument(group)
    add_uplink_arguments(group)


def add_uplink_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--uplink-rate",
        type=number_list,
        metavar="MBPS",
        help="what each user must be able to send",
    )
    group.add_argument(
        "--user-power-w",
        type=number_list,
        metavar="W",
        help="the most that it may send (default 0.2)",
    )


def uplink_of(arguments: argparse.Namespace) -> Uplink | None:
    if arguments.uplink_rate is None:
        if arguments.user_power_w is not None:
            raise InputError("--user-power-w needs --uplink-rate")
        return None
    limit = {} if arguments.user_power_w is None else {"max_power_w": arguments.user_power_w}
    return Uplink(arguments.uplink_rate, **limit)


def add_streams_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--streams",
        type=_streams,
        metavar="CHOICE",
        help="rate-splitting, superposition, or how many each user gets, like 2 or 2,1,1",
    )


def _streams(text: str) -> str | list[float]:
    return text if text[:1].isalpha() else number_list(text)


def stated(problem: ir.Problem, arguments: argparse.Namespace) -> ir.Problem:
    if arguments.weights is not None and arguments.maximize in (None, "fairness"):
        raise InputError("--weights needs --maximize sum-rate, min-rate or bits-per-joule")
    if arguments.maximize is None:
        return problem
    weights = one_per("--weights", arguments.weights or 1, problem.network.users, "user")
    return problem.maximize(_GOALS[arguments.maximize](problem, weights))
