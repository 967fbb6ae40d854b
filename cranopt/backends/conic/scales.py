"""The size that each variable is expected to have, so that a conic solver sees numbers near 1."""

from typing import NamedTuple

import numpy as np

from cranopt._arrays import Floats
from cranopt.ir import Constraints, Point, Subproblem

_TINY = 1e-200


class Scales(NamedTuple):
    """Units for one subproblem.

    Attributes:
        beam_w: (entries,) of |w|².
        noise_w: (fed antennas,) of q²; empty without compression.
        station_w: (stations,) of a station's transmit power.
        level: (users,) of interference plus noise.
        cost: of the objective.
    """

    beam_w: Floats
    noise_w: Floats
    station_w: Floats
    level: Floats
    cost: float


def guess(subproblem: Subproblem) -> Point:
    """A point of about the right size: the cheapest beams if users did not hear each other."""
    constraints = subproblem.constraints
    taps = constraints.channel[constraints.entry_user, constraints.entry_antenna]
    ease = abs(taps) ** 2 / subproblem.beam_weights
    reach = np.maximum(np.bincount(constraints.entry_user, ease, constraints.users), _TINY)
    beams = taps.conj() / subproblem.beam_weights
    beams *= (np.sqrt(constraints.sinr_targets) / reach)[constraints.entry_user]
    if subproblem.noise_weights is None or subproblem.log_weights is None:
        return Point(beams)
    fed, noise = constraints.fed, np.zeros(constraints.antennas)
    heard = (constraints.sinr_targets / reach) @ abs(constraints.channel[:, fed]) ** 2
    noise[fed] = subproblem.log_weights[fed] / (subproblem.noise_weights[fed] + heard)
    beams *= np.sqrt(1 + abs(constraints.channel) ** 2 @ noise)[constraints.entry_user]
    excess = (_station_w(constraints, Point(beams, noise)) / subproblem.max_power_w).max()
    return Point(beams / np.sqrt(max(excess, 1)), noise / max(excess, 1))


def around(subproblem: Subproblem, point: Point) -> Scales:
    """Units for a minimiser that is about as large and as costly as `point`.

    A coefficient is unlikely to outgrow its user's whole beam, or to cost more than all of it.
    The second bound is what brings a weight of 1e12 down to 1.
    """
    constraints = subproblem.constraints
    user, station = constraints.entry_user, constraints.entry_station
    power, station_w = abs(point.coefficients) ** 2, _station_w(constraints, point)
    slopes, caps = np.zeros(constraints.stations), subproblem.max_power_w
    if subproblem.curvatures is not None and subproblem.knees_w is not None:
        slopes = subproblem.curvatures * np.maximum(station_w - subproblem.knees_w, 0)
    weights = subproblem.beam_weights + slopes[station]
    costs = np.bincount(user, weights * power, constraints.users)
    total = float(costs.sum())
    if subproblem.log_weights is not None:
        total += subproblem.log_weights[constraints.fed].sum()
    if subproblem.curvatures is not None and subproblem.knees_w is not None:
        affordable = np.sqrt(2 * total / np.maximum(subproblem.curvatures, _TINY))
        caps = np.minimum(caps, subproblem.knees_w + affordable)
    beam_w = np.minimum(costs[user] / weights, np.bincount(user, power, constraints.users)[user])
    beam_w = np.clip(beam_w, _TINY, caps[station])

    noise_w, owner = np.zeros(0), np.zeros(0, np.int64)
    if point.quantization_w is not None:
        assert subproblem.noise_weights is not None and subproblem.log_weights is not None
        fed, owner = constraints.fed, constraints.antenna_station[constraints.fed]
        unhindered = subproblem.log_weights[fed] / subproblem.noise_weights[fed]
        noise_w = np.clip(point.quantization_w[fed], 1e-12 * unhindered, unhindered)
        if constraints.max_signal_ratio is not None:
            signal_w = np.bincount(
                constraints.entry_antenna, np.minimum(power, beam_w), constraints.antennas
            )
            noise_w = np.maximum(noise_w, (signal_w / constraints.max_signal_ratio)[fed])
        noise_w = np.minimum(noise_w, caps[owner])

    room_w = np.bincount(np.r_[station, owner], np.r_[beam_w, noise_w], constraints.stations)
    wanted = np.zeros(constraints.users, complex)
    np.add.at(
        wanted, user, constraints.channel[user, constraints.entry_antenna] * point.coefficients
    )
    level = np.maximum(abs(wanted) ** 2 / constraints.sinr_targets, 1)
    return Scales(
        beam_w, noise_w, np.clip(room_w, _TINY, caps), level, max(total / constraints.users, _TINY)
    )


def mismatch(used: Scales, found: Scales) -> float:
    """The largest factor by which the units of a solve were off, judged by its own answer."""
    both_ways = np.r_[found.cost / used.cost, found.noise_w / used.noise_w]
    # A coefficient may well fall far below its unit: that is how links are switched off.
    return float(np.r_[both_ways, 1 / both_ways, found.beam_w / used.beam_w].max())


def _station_w(constraints: Constraints, point: Point) -> Floats:
    watts = np.bincount(
        constraints.entry_station, abs(point.coefficients) ** 2, constraints.stations
    )
    if point.quantization_w is not None:
        watts = watts + np.bincount(
            constraints.antenna_station, point.quantization_w, constraints.stations
        )
    return np.asarray(watts, float)
