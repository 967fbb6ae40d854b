"""Who and what is to blame when there is no plan, in words."""

from collections.abc import Sequence

import numpy as np

from cranopt import units
from cranopt._base.arrays import Floats, Ints, sums
from cranopt._base.errors import named
from cranopt._base.stop import Stop
from cranopt.backends.base import Solution
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.plan import Status
from cranopt.solver.run import NoPlan

_BLAMED_SHARE = 0.9  # the blamed are the fewest who hold this much of a certificate
WEAK_LINK_HINT = "(check max_power_w, and the units of the channel and noise)"
_NETWORK_CAPS = {"max_power_w": "the power limits", "backhaul_limit_mbps": "the backhaul limits"}


def caps_named(names: Sequence[str]) -> str:
    """Such as "the backhaul limits and constraint 'few'"."""
    return " and ".join(_NETWORK_CAPS.get(name, f"constraint {name!r}") for name in names)


def proven(
    message: str,
    users: Sequence[int] | Ints = (),
    stations: Sequence[int] | Ints = (),
    constraints: Sequence[str] = (),
) -> NoPlan:
    blamed = tuple(map(int, users)), tuple(map(int, stations)), tuple(constraints)
    return NoPlan(Status.INFEASIBLE, Stop.INFEASIBLE, message, *blamed)


def for_deafness(problem: LoweredProblem) -> NoPlan:
    """Some users hear no antenna that may serve them."""
    network, is_deaf = problem.network, ~problem.constraints.reachable
    streams, deaf = problem.served[is_deaf], problem.users[is_deaf]
    heard = network.link_snr()[deaf] > 0
    caps = [name for name, out in problem.settled.excluded.items() if (out[streams] & heard).any()]
    cause = "no signal from any station that may serve them"
    if problem.strategy.fixed:
        cause = f"no station with a signal left to them under {problem.strategy.name}"
    cause += f" within {caps_named(caps)}" if caps else ""
    message = f"{named('user', deaf, network.user_names)}: unreachable, with {cause}"
    return proven(message, deaf, (), caps)


def for_certificate(problem: LoweredProblem, solution: Solution, caps: Sequence[str]) -> NoPlan:
    """From a backend's "infeasible", with whatever multipliers it gave.

    `caps` are those, apart from the network's power limits, without which the targets can be met.
    """
    constraints, network = problem.constraints, problem.network
    users, stations = np.zeros((2, 0), np.int64)
    if solution.user_prices is not None:
        users = problem.users[heaviest(solution.user_prices)]
    if solution.station_prices is not None:
        stations = heaviest(solution.station_prices * constraints.max_power_w)
    caps = list(caps) or ["max_power_w"] * (len(stations) > 0)
    if "backhaul_limit_mbps" in caps and solution.antenna_prices is not None:
        by_station = sums(
            constraints.antenna_station, solution.antenna_prices, constraints.stations
        )
        stations = heaviest(by_station)
    caps.sort(key=_NETWORK_CAPS.__contains__)
    cause = f"within {caps_named(caps)}"
    if not caps and solution.station_prices is not None:
        unknown = " and the unknown part of the channel" if constraints.moments else ""
        cause = f"against the interference{unknown}, at any power within the limits"
    elif not caps:
        cause = "within the power limits"
    elif caps[-1] in _NETWORK_CAPS and len(stations):
        cause += f" of {named('station', stations, network.station_names)}"
    # Even alone, with every candidate at full power, a user gets no more than this.
    gains = abs(constraints.channel[constraints.entry_user, constraints.entry_antenna]) ** 2
    gains = (
        sums(constraints.entry_link, gains, 0) * constraints.max_power_w[constraints.link_station]
    )
    alone = sums(constraints.link_user, np.sqrt(gains), constraints.users) ** 2
    weak = np.flatnonzero(alone < constraints.sinr_targets)
    if len(weak) and not set(caps) & set(problem.settled.excluded):
        weak = weak[np.argsort(alone[weak] / constraints.sinr_targets[weak])]
        best, needed = units.ratio_to_db([alone[weak[0]], constraints.sinr_targets[weak[0]]])
        users, caps = problem.users[weak], ["max_power_w"]
        stations = constraints.link_station[constraints.link_user == weak[0]]
        cause = (
            f"even alone at full power: the weakest has an SNR of {best:.1f} dB and needs "
            f"{needed:.1f} dB {WEAK_LINK_HINT}"
        )
    who = named("user", users, network.user_names) if len(users) else "the users"
    return proven(f"{who} cannot reach the target {cause}", users, stations, caps)


def for_misses(
    problem: LoweredProblem, closest: Evaluation
) -> tuple[tuple[int, ...], tuple[int, ...], tuple[str, ...]]:
    """The users and stations that weigh most in the rows that these beams miss, and those caps."""
    by_link = np.zeros(closest.clusters.shape)
    for name, counts, _, _, elements in problem.count_caps:
        if name in closest.overs:
            missed = 1.0 * (closest.overs[name][elements] > 0)
            by_rate, by_switch = missed @ counts.backhaul, missed @ counts.stations
            by_link += (missed @ counts.links).reshape(by_link.shape)
            by_link += np.outer(closest.carried_mbps, by_rate + by_switch)
    by_link = np.maximum(by_link, 0) * closest.clusters
    by_user, by_station = by_link.sum(1), by_link.sum(0)
    if problem.streams is not None:
        by_user = problem.streams.table.carries @ by_user
    users = np.argsort(-by_user, kind="stable")[: np.count_nonzero(by_user)]
    return tuple(users.tolist()), tuple(np.flatnonzero(by_station).tolist()), tuple(closest.overs)


def heaviest(weights: Floats) -> Ints:
    """The fewest who hold most of the weight, the heaviest first."""
    order = np.argsort(-weights, kind="stable")
    before = np.cumsum(weights[order]) - weights[order]
    return order[: (before < _BLAMED_SHARE * weights.sum()).sum()]
