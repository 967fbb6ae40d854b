"""From a network, rates and a strategy to a problem."""

import operator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, one_per, require
from cranopt._base.errors import InputError, unknown_name
from cranopt.ir import Problem, restating
from cranopt.ir.problem import Origin
from cranopt.ir.radio import mbps_per_nat, rates_for
from cranopt.ir.streams import (
    StreamChoice,
    StreamTable,
    check_carried,
    checked_groups,
    checked_streams,
    of_groups,
)
from cranopt.ir.uplink import Uplink, checked_uplink
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.strategies import BUILT_IN, power_choice
from cranopt.strategies.base import BaseStrategy, Strategy, has_free_combiners, with_combiners
from cranopt.strategies.power_choice import PowerChoice

MIN_BITS_PER_HZ, MAX_BITS_PER_HZ = 1e-12, 60
DECISIVE = [
    field.name
    for field in fields(Network)
    if not field.name.endswith(("_names", "_positions_m", "mean_gain"))  # these change no problem
]


def formulate(
    network: Network,
    rate_mbps: ArrayLike | None = None,
    *,
    sinr_db: ArrayLike | None = None,
    strategy: Strategy | str = "data-sharing",
    power: PowerChoice = None,
    groups: ArrayLike | None = None,
    streams: StreamChoice | None = None,
    uplink: Uplink | None = None,
) -> Problem:
    """Build the problem of giving each user `rate_mbps` (one value, or one per user).

    A user with rate zero is left unserved. Users with several antennas get the network's
    combiners, or else the strongest ones, which `solve` goes on to improve.

    Args:
        sinr_db: the targets as SINRs, in place of `rate_mbps`.
        groups: (users,) each one's multicast group, numbered from 0. A group has one beam, and a
            station is sent its data once, at the highest rate in it.
        streams: a list of `Stream`; "rate-splitting", for a stream to all users and then one to
            each; "superposition", where each user first decodes the weaker users' streams; or how
            many streams each user gets.
        uplink: what the users must be able to send, with the same stations awake.
    """
    origin = origin_of(network, targets_mbps(network, rate_mbps, sinr_db), strategy, power)
    if groups is not None and streams is not None:
        raise InputError("give groups or streams; a group is a Stream(users, multicast=True)")
    if groups is not None:
        origin = origin._replace(groups=checked_groups(groups, network))
    if streams is not None:
        origin = origin._replace(streams=checked_streams(streams, network))
    if uplink is not None:
        origin = origin._replace(uplink=checked_uplink(uplink, network))
        checked_rates(network, uplink.rate_mbps)
    return from_origin(origin)


def targets_mbps(network: Network | Problem, rate_mbps: Any, sinr_db: ArrayLike | None) -> Any:
    """The rates, whichever way they were given."""
    if sinr_db is None:
        return rate_mbps
    if rate_mbps is not None or not isinstance(network, Network):
        raise InputError(
            "sinr_db takes the place of rate_mbps for a Network; give only one of them"
        )
    levels = one_per("sinr_db", sinr_db, network.users, "user", "any", infinite=True)
    require("sinr_db", levels, levels <= 150, "it is in dB, and at most 150")
    return rates_for(network, 10 ** (levels / 10))


def stated(
    network: Network | Problem,
    rate_mbps: ArrayLike | None,
    strategy: Strategy | str | None,
    power: PowerChoice,
) -> Origin:
    """What was asked for: a problem's own request, or the one that these arguments state."""
    if not isinstance(network, Problem):
        if rate_mbps is None:
            raise InputError("give a network and its rate_mbps, or a Problem from formulate")
        return origin_of(
            network, rate_mbps, "data-sharing" if strategy is None else strategy, power
        )
    for name, value in {"rate_mbps": rate_mbps, "strategy": strategy, "power": power}.items():
        if value is not None:
            raise InputError(
                f"a Problem has its {name} already; give that to formulate, and all else by name"
            )
    return network.origin


def origin_of(
    network: Network, rate_mbps: ArrayLike, strategy: Strategy | str, power: PowerChoice
) -> Origin:
    """`formulate`'s arguments, checked."""
    rates = checked_rates(network, rate_mbps)
    return Origin(resolve(strategy), network, rates, power_choice.resolve(power))


def resolve(strategy: Strategy | str) -> Strategy:
    """A strategy from itself, or from its name."""
    if isinstance(strategy, str) and strategy.lower() in BUILT_IN:
        strategy = BUILT_IN[strategy.lower()]
    if isinstance(strategy, type) and issubclass(strategy, BaseStrategy):
        raise InputError(f"strategy is a class; give an instance, such as {strategy.__name__}()")
    if not callable(strategy):
        raise unknown_name("strategy", strategy, BUILT_IN)
    return strategy


def from_origin(origin: Origin) -> Problem:
    """Call the strategy, and add what was added."""
    network = with_combiners(origin.network)
    rates = origin.target_mbps
    if origin.pursued:  # a strategy may give no links to a user without a rate
        rates = np.maximum(rates, 1e-9 * mbps_per_nat(network))
    problem = origin.strategy(network, rates, origin.power)
    if not isinstance(problem, Problem):
        raise InputError(f"strategy must return a Problem, not {type(problem).__name__}")
    built = problem.network
    if built is not network and not (
        built.channel.shape == network.channel.shape and np.array_equal(built.ports, network.ports)
    ):
        raise InputError(
            f"strategy returned a problem for {built}, whose beams cannot be verified on "
            f"{network}; keep its users, stations and antennas"
        )
    if all(map(operator.is_, problem.origin, origin)):  # a built-in strategy, asked directly
        return problem
    changed = _changes(origin._replace(network=network, target_mbps=rates), problem.origin)
    origin = origin._replace(
        changed=changed,
        goal=origin.goal or problem.origin.goal,
        uplink=origin.uplink or problem.origin.uplink,
    )
    if (table := _table(origin, problem)) is not None:
        check_carried(table, origin.target_mbps)
        problem = restating.with_streams(problem, table)
    for caps, costs in origin.added:
        problem = problem.adding(caps, costs)
    if origin.plain:
        problem = restating.plain(problem, keeps_rate_caps=origin.pursued)
    if origin.pursued and origin.goal is not None:
        least_mbps = problem.target_mbps * (origin.target_mbps > 0)
        free = has_free_combiners(origin.network)
        problem = restating.pursuing(problem, origin.goal, least_mbps, free)
    if origin.margins is not None:
        problem = replace(problem, lowered=problem.lowered.with_margins(origin.margins))
    return replace(problem, origin=origin)


def priced_at(origin: Origin, rates_mbps: Floats) -> Problem:
    """With its goal pursued, and the costs that its power model has at these rates."""
    assert origin.goal is not None
    problem = from_origin(origin._replace(target_mbps=rates_mbps, pursued=True))
    free = has_free_combiners(origin.network)
    least_mbps = problem.target_mbps * origin.target_mbps / (rates_mbps + 1e-300)
    problem = restating.pursuing(problem, origin.goal, least_mbps, free)
    return replace(problem, origin=problem.origin._replace(target_mbps=origin.target_mbps))


def _table(origin: Origin, built: Problem) -> StreamTable | None:
    """The streams that were asked for, or those that the strategy has stated itself."""
    streams = origin.streams if origin.groups is None else of_groups(origin.groups)
    if (own := built.lowered.streams) is not None and streams is not None:
        raise InputError("the strategy states streams or groups of its own, so give it none")
    if streams is not None:
        table = StreamTable.of(streams, origin.network.users)
        table = table._replace(own_rates=origin.groups is not None)
    elif own is not None:
        table = own.stated
    else:
        return None
    return table._replace(free_combiners=has_free_combiners(origin.network))


def _changes(asked: Origin, built: Origin) -> tuple[str, ...]:
    """What the strategy has altered or added."""
    pairs = {"rates": (asked.target_mbps, built.target_mbps)}
    if built.network is not asked.network:
        pairs |= {n: (getattr(asked.network, n), getattr(built.network, n)) for n in DECISIVE}
    found = [name for name, (a, b) in pairs.items() if a is not b and not np.array_equal(a, b)]
    found += ["power model"] * (built.power is not asked.power and built.power != asked.power)
    for caps, costs in built.added:
        found += [f"constraint {name!r}" for name in caps] + [f"cost {name!r}" for name in costs]
    return tuple(dict.fromkeys([*found, *built.changed]))


def checked_rates(network: Network, rate_mbps: ArrayLike) -> Floats:
    """One target per user, refused if it cannot be in Mbit/s."""
    if isinstance(network, Problem):
        raise InputError(
            "this takes a Network; add your constraints and costs in a strategy function"
        )
    if not isinstance(network, Network):
        raise InputError(
            f"network must be a cranopt.Network, not {type(network).__name__}; make one with "
            "Network(channel, noise_w=...) or load_network(path)"
        )
    if rate_mbps is None:
        raise InputError("give the targets as rate_mbps or as sinr_db")
    rates = one_per("rate_mbps", rate_mbps, network.users, "user", "non-negative")
    megahertz = network.data_bandwidth_hz / 1e6
    least, most = MIN_BITS_PER_HZ * megahertz, MAX_BITS_PER_HZ * megahertz
    if not all(least <= rate <= most or not rate for rate in rates.tolist()):
        usual = (rates <= most) & ((rates >= least) | (rates == 0))
        mend = (
            f"over {network.bandwidth_hz:g} Hz that is outside {MIN_BITS_PER_HZ} to "
            f"{MAX_BITS_PER_HZ} bit/s/Hz; give the rate in Mbit/s and the bandwidth in Hz"
        )
        require("rate_mbps", rates, usual, mend)
    return rates


def with_strategy(origin: Origin, strategy: Strategy) -> Origin:
    """The same request under another strategy, with all that a user's own functions add to it."""
    if isinstance(origin.strategy, BaseStrategy):
        return origin._replace(strategy=strategy)
    return origin._replace(strategy=partial(_instead, origin.strategy, strategy))


def _instead(
    own: Strategy, other: Strategy, network: Network, target_mbps: Floats, power: PowerModel
) -> Problem:
    origin = own(network, target_mbps, power).origin
    if origin.strategy is own:
        return from_origin(origin._replace(strategy=other))
    return from_origin(with_strategy(origin, other))
