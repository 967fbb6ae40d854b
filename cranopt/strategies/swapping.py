"""A problem on another channel, without stating and lowering it again.

That work is a quarter of a small convex solve, and a loop over drops repeats it for nothing.
"""

import operator
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from cranopt.ir import Constraints, Problem
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.problem import Origin
from cranopt.ir.radio import effective_channel
from cranopt.model.network import Network
from cranopt.model.power.hardware import is_fixed
from cranopt.strategies.data_sharing import data_sharing
from cranopt.strategies.formulating import DECISIVE, from_origin

Part = TypeVar("Part", Constraints, LoweredProblem, Problem)

_MOST_REMEMBERED = 4096  # coefficients in the channel; a larger problem gains nothing
_others = operator.attrgetter(*(name for name in DECISIVE if name != "channel"))
# A copy keeps its fields, and those cached properties that never read the channel.
_KEPT = {
    kind: {each.name for each in fields(kind)} | set(cached)
    for kind, cached in (
        (Constraints, ("widest", "is_convex")),
        (LoweredProblem, ("field_names", "support_matters")),
        (Problem, ()),
    )
}
_last: tuple[list[Any], Problem] | None = None


def ignores_channel(origin: Origin) -> bool:
    """Whether nothing that it states can read the channel, as a strategy or a stream's cone may."""
    network = origin.network
    is_known = network.statistics is None and network.receive_antennas is None
    has_streams = origin.groups is not None or origin.streams or origin.goal or origin.uplink
    return is_known and origin.strategy is data_sharing and not (has_streams or origin.power.costs)


def on_channel(problem: Problem, network: Network) -> Problem:
    """The problem on a network that differs from its own only in the channel."""
    origin, lowered = problem.origin._replace(network=network), problem.lowered
    if not ignores_channel(origin):
        return from_origin(origin)
    channel = effective_channel(network)
    constraints = _copy(lowered.constraints, channel=channel.take(lowered.served, 0))
    lowered = _copy(lowered, network=network, channel=channel, constraints=constraints)
    return _copy(problem, network=network, origin=origin, lowered=lowered)


def recalled(origin: Origin) -> Problem:
    """`from_origin` for a network, rates and a power model, by way of the last problem if it can.

    The two share arrays, so it is not for a problem that a user will hold.
    """
    global _last
    network, power = origin.network, origin.power
    is_small = network.channel.size <= _MOST_REMEMBERED
    if not (is_small and ignores_channel(origin) and is_fixed(power, network)):
        return from_origin(origin)
    stated = [type(network), network.channel.shape, power, origin.target_mbps.tobytes()]
    stated += [each.tobytes() if type(each) is np.ndarray else each for each in _others(network)]
    if (last := _last) is not None and last[0] == stated:
        return on_channel(last[1], network)
    problem = from_origin(origin)
    _last = stated, problem
    return problem


def _copy(part: Part, **changes: Any) -> Part:
    """`replace`, but without the checks, which the original has passed."""
    other = object.__new__(type(part))
    state = vars(part) | changes
    for name in state.keys() - _KEPT[type(part)]:
        del state[name]
    object.__setattr__(other, "__dict__", state)
    return other
