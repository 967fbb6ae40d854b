"""Whether targets can be met, with a proof when they cannot and who is to blame for it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cranopt import units
from cranopt._arrays import Floats, Ints, sums
from cranopt.backends.base import Solution
from cranopt.backends.duality.backend import DualityBackend
from cranopt.ir import Point, Problem
from cranopt.network import Network
from cranopt.plan import Status
from cranopt.planning import capacity, splitting
from cranopt.strategies import MIN_BITS_PER_HZ

_BLAMED_SHARE = 0.9  # the blamed are the fewest who hold this much of a certificate


class Verdict(NamedTuple):
    """FEASIBLE means that the convex constraints can be met: data sharing may still overload."""

    status: Status
    problem: Problem  # under compression, with a split of the backhaul limits that works
    point: Point | None = None
    message: str = ""
    users: tuple[int, ...] = ()
    stations: tuple[int, ...] = ()


def judge(problem: Problem) -> Verdict:
    """Settle feasibility with the duality solver."""
    constraints, network = problem.constraints, problem.network
    if not constraints.users:
        return Verdict(Status.FEASIBLE, problem)
    if len(deaf := problem.served[~constraints.reachable]):
        causes = "no signal from any station that may serve them"
        if problem.fixed_links:
            causes = f"no station with a signal left to them under {problem.strategy}"
        elif capacity.is_counted(problem):
            causes += " and whose backhaul limit can carry their rate"
        message = f"{named('user', deaf, network.user_names)}: unreachable, with {causes}"
        return Verdict(Status.INFEASIBLE, problem, None, message, tuple(deaf.tolist()))
    if (crowd := capacity.crowded(problem)) is not None:
        users, stations = problem.served[crowd[0]], crowd[1]
        message = (
            f"the rates of {named('user', users, network.user_names)} do not fit the backhaul "
            f"limits of {named('station', stations, network.station_names)}"
        )
        blamed = tuple(users.tolist()), tuple(stations.tolist())
        return Verdict(Status.INFEASIBLE, problem, None, message, *blamed)
    solution = _first_step(problem)
    if solution.status == "infeasible" and splitting.is_split(problem):
        return _resplit(problem)
    return _verdict(problem, solution)


def _first_step(problem: Problem) -> Solution:
    return DualityBackend().prepare(problem.constraints)(problem.first_subproblem())


def _resplit(problem: Problem) -> Verdict:
    """An even split of a station's backhaul over its antennas failed, which proves nothing."""
    relaxed = splitting.relaxed(problem)
    solution = _first_step(relaxed)
    if solution.point is None:
        return _verdict(relaxed, solution)
    for other in splitting.splits(problem, solution.point):
        if other.constraints.reachable.all() and (solution := _first_step(other)).point is not None:
            return _verdict(other, solution)
    message = (
        "no split of the backhaul limits over each station's antennas was found that meets the "
        "targets, and none is ruled out"
    )
    return Verdict(Status.FAILED, problem, None, message)


def _verdict(problem: Problem, solution: Solution) -> Verdict:
    if solution.status == "solved":
        return Verdict(Status.FEASIBLE, problem, solution.point)
    if solution.user_prices is None or solution.station_prices is None:
        return Verdict(Status.FAILED, problem, None, solution.message)
    constraints, network = problem.constraints, problem.network
    users = problem.served[_heaviest(solution.user_prices)]
    worth = solution.station_prices * constraints.max_power_w
    stations, cause = _heaviest(worth), ""
    if solution.antenna_prices is not None and solution.antenna_prices.any():
        stations = _heaviest(
            sums(constraints.antenna_station, solution.antenna_prices, constraints.stations)
        )
        cause = f"within the backhaul limits of {named('station', stations, network.station_names)}"
    elif len(stations):
        cause = f"within the power limits of {named('station', stations, network.station_names)}"
    # Even alone, with every candidate at full power, a user gets no more than this.
    gains = abs(constraints.channel[constraints.entry_user, constraints.entry_antenna]) ** 2
    gains = (
        sums(constraints.entry_link, gains, 0) * constraints.max_power_w[constraints.link_station]
    )
    alone = sums(constraints.link_user, np.sqrt(gains), constraints.users) ** 2
    if len(weak := np.flatnonzero(alone < constraints.sinr_targets)):
        weak = weak[np.argsort(alone[weak] / constraints.sinr_targets[weak])]
        best, needed = units.ratio_to_db([alone[weak[0]], constraints.sinr_targets[weak[0]]])
        users, stations = (
            problem.served[weak],
            constraints.link_station[constraints.link_user == weak[0]],
        )
        cause = (
            f"even alone at full power: the weakest has an SNR of {best:.1f} dB and needs "
            f"{needed:.1f} dB (check the units of the channel and the noise)"
        )
    cause = cause or "against the interference, at any power within the limits"
    message = f"{named('user', users, network.user_names)} cannot reach the target {cause}"
    blamed = tuple(users.tolist()), tuple(stations.tolist())
    return Verdict(Status.INFEASIBLE, problem, None, message, *blamed)


def _heaviest(weights: Floats) -> Ints:
    order = np.argsort(-weights, kind="stable")
    before = np.cumsum(weights[order]) - weights[order]
    return order[: (before < _BLAMED_SHARE * weights.sum()).sum()]


def named(kind: str, indices: Sequence[int] | Ints, names: tuple[str, ...] | None) -> str:
    """Such as "users 3, 7 and 2 more", with names where the network has them."""
    shown = [f"{index} ({names[index]!r})" if names else f"{index}" for index in indices[:12]]
    more = f" and {len(indices) - 12} more" if len(indices) > 12 else ""
    return f"{kind}{'s' * (len(indices) != 1)} {', '.join(shown)}{more}"


def largest_scale(
    works: Callable[[Floats], bool],
    network: Network,
    rates_mbps: Floats,
    too_much: float,
    precision: float,
) -> float:
    """The largest multiple of the rates, below `too_much`, that works; 0 if none does."""
    least = 10 * MIN_BITS_PER_HZ * network.bandwidth_hz / 1e6 / rates_mbps[rates_mbps > 0].min()
    low, high = too_much / 2, too_much
    while low >= least and not works(low * rates_mbps):
        low, high = low * max(low / too_much, 1e-3), low
    if low < least:
        return 0.0
    while high > low * (1 + precision):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if works(middle * rates_mbps) else (low, middle)
    return float(low)
