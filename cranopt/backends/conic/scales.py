"""The size that each variable is expected to have, so that a conic solver sees numbers near 1."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, sums
from cranopt.backends.conic.powers import Powers
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.noise import noise_of

_TINY = 1e-200


class Scales(NamedTuple):
    """Units for one subproblem.

    Attributes:
        beam_w: (coefficients,) of |w|².
        noise_w: (quantisers,) of q², or of the pivot.
        leak_w: (leaks,) of |y|², what a protected receiver hears of one beam.
        pool_w: (pools,) of the power of the entries in each of `Hearing`'s pools.
        budget_use: (budgets,) of each station's transmit power and each limited sum.
        interference: (users,) of interference plus noise.
        cost: of the objective.
    """

    beam_w: Floats
    noise_w: Floats
    leak_w: Floats
    pool_w: Floats
    budget_use: Floats
    interference: Floats
    cost: float


def guess(powers: Powers, subproblem: Subproblem) -> Point:
    """A point of about the right size: the cheapest beams if no one else heard them."""
    constraints = subproblem.constraints
    budgets = subproblem.budgets
    user = constraints.entry_user
    stations = constraints.stations
    prices = powers.prices(budgets.weights)
    weights = subproblem.beam_weights + prices[0][: len(user)]
    noise_prices = powers.by_quantizer(prices)
    channel = constraints.channel[user, constraints.entry_antenna]
    reach = np.maximum(sums(user, abs(channel) ** 2 / weights, constraints.users), _TINY)
    beams = channel.conj() / weights * (np.sqrt(constraints.sinr_targets) / reach)[user]

    noise_weights, log_weights = subproblem.quantizer_weights
    gains = constraints.noise_gains[:, constraints.quantized]
    heard = (constraints.sinr_targets / reach) @ gains
    # Beams can turn away from a limited sum and keep their size, but noise can only shrink.
    limits = np.r_[np.full(stations, np.inf), budgets.limits[stations:]]
    most_w = powers.by_quantizer(powers.ceilings(limits))
    noise_w = np.minimum(log_weights / (noise_weights + noise_prices + heard), most_w)
    beams *= np.sqrt(1 + gains @ noise_w)[user]
    used = constraints.budget_use(Point(beams, constraints.by_antenna(noise_w)))
    # Cheap noise inflates the whole point, until a station that sends it meets its limit.
    noisy = constraints.antenna_station[constraints.quantized[noise_w > 0]]
    excess = (used / budgets.limits)[noisy].max(initial=1)
    return Point(beams / np.sqrt(excess), constraints.by_antenna(noise_w / excess))


def around(powers: Powers, subproblem: Subproblem, point: Point) -> Scales:
    """Units for a minimiser that is about as large and as costly as `point`.

    A coefficient is unlikely to outgrow its user's whole beam, or to cost more than all of it.
    The second bound is what brings a weight of 1e12 down to 1. The same holds for a leak.
    Nor can a coefficient's variance outgrow any user's interference.
    """
    constraints = subproblem.constraints
    limits, prices, curvatures, knees = subproblem.budgets
    unknowns = powers.unknowns
    users = constraints.users
    quantized = constraints.quantized
    beam = unknowns.beam
    beams = unknowns.beams
    found = unknowns.coefficients(point)
    noise_weights, log_weights = subproblem.quantizer_weights
    slopes = prices + curvatures * np.maximum(constraints.budget_use(point) - knees, 0)
    beam_slopes, _, leak_slopes = powers.prices(slopes)
    power = abs(found) ** 2
    weights = unknowns.weights(subproblem)[: len(beam)] + beam_slopes
    costs = sums(beam, weights * power, beams)
    costs += sums(powers.leak_beam, leak_slopes * abs(powers.leaked(found)) ** 2, beams)
    total = float(costs[:users].sum() + log_weights.sum())
    affordable = knees + np.sqrt(2 * total / np.maximum(curvatures, _TINY))
    limits = np.where(curvatures > 0, np.minimum(limits, affordable), limits)
    most_beam_w, _, most_leak_w = most = powers.ceilings(limits)

    user = constraints.entry_user
    wanted = np.zeros(users, complex)
    np.add.at(
        wanted, user, constraints.channel[user, constraints.entry_antenna] * point.coefficients
    )
    interference = np.maximum(abs(wanted) ** 2 / constraints.sinr_targets, 1)
    hearing = powers.hearing
    bearable_w, most_pool_w = hearing.ceilings(interference)

    whole_w = sums(beam, power, beams)
    bearable_w = np.minimum(bearable_w, most_beam_w)
    beam_w = np.minimum(costs[beam] / weights, whole_w[beam])
    beam_w = np.maximum(np.minimum(beam_w, bearable_w), _TINY)

    unhindered = log_weights / (noise_weights + powers.by_quantizer(powers.prices(prices)))
    noise_w = noise_of(constraints.noise(point)).innovations[quantized]
    noise_w = np.clip(noise_w, 1e-12 * unhindered, unhindered)
    resolved_w = np.minimum(power, beam_w) * unknowns.resolved
    signal_w = sums(unknowns.antenna, resolved_w, constraints.antennas)
    noise_w = np.maximum(noise_w, signal_w[quantized] / signal_ratios(constraints))
    noise_w = np.minimum(noise_w, powers.by_quantizer(most))
    if len(pivots := unknowns.pivots):  # a column of C grows or shrinks with its pivot
        growth = np.r_[np.ones(users), noise_w / np.maximum(power[pivots], _TINY)]
        beam_w = np.clip(beam_w * growth[beam], _TINY, bearable_w)
        costs = costs * growth
        beam_w[pivots] = noise_w
    pool_w = np.minimum(sums(hearing.pool, beam_w[hearing.pooled], hearing.pools), most_pool_w)

    # Not the point's own leaks: those may be in a null that the minimiser has no reason to keep.
    leak_w = np.minimum(abs(powers.leaks).power(2) @ beam_w, most_leak_w)
    leak_w = np.minimum(leak_w, costs[powers.leak_beam] / np.maximum(leak_slopes, _TINY))
    leak_w = np.maximum(leak_w, _TINY)

    sizes_w = np.r_[beam_w, noise_w[: len(unknowns.independent)], leak_w]
    room = np.clip(powers.matrix @ sizes_w, _TINY, limits)
    return Scales(beam_w, noise_w, leak_w, pool_w, room, interference, max(total / users, _TINY))


def mismatch(used: Scales, found: Scales) -> float:
    """The largest factor by which the units of a solve were off, going by its own answer."""
    both_ways = np.r_[found.cost / used.cost, found.noise_w / used.noise_w]
    # A coefficient may well fall far below its unit: that is how links are switched off.
    upward = np.r_[found.beam_w / used.beam_w, found.leak_w / used.leak_w]
    return float(np.r_[both_ways, 1 / both_ways, upward].max())


def signal_ratios(constraints: Constraints) -> Floats:
    """(quantisers,) `max_signal_ratio`, which is inf where there is none."""
    ratios = constraints.max_signal_ratio
    quantized = constraints.quantized
    return np.full(len(quantized), np.inf) if ratios is None else ratios[quantized]
