"""Narrower problems whose plans are plans of this one too, so that it need never do worse."""

from functools import partial

from cranopt._arrays import Floats
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.network import Network
from cranopt.power.model import PowerModel
from cranopt.strategies import SPECIAL_CASES, Strategy
from cranopt.strategies.formulating import from_origin


def special_cases(problem: Problem) -> list[Origin]:
    """The same problem under each strategy that its own includes."""
    origin = problem.origin
    return [
        origin._replace(strategy=partial(_instead, origin.strategy, narrower))
        for narrower in SPECIAL_CASES.get(problem.strategy, ())
    ]


def _instead(
    strategy: Strategy, narrower: Strategy, network: Network, target_mbps: Floats, power: PowerModel
) -> Problem:
    """With all that a user's own strategy adds to the built-in one."""
    return from_origin(strategy(network, target_mbps, power).origin._replace(strategy=narrower))
