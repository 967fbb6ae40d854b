"""What one more unit of each limit would save, from the optimality conditions at a plan's beams.

On a fixed support the gradient of the cost is a sum of the binding constraints' gradients. Their
factors are found by least squares, so they owe nothing to the backend that found the beams.
"""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, sums
from cranopt.ir import Evaluation, PowerCaps, signals
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.noise import noise_of
from cranopt.solver.polishing import Settled

_NEAR = 0.025  # of its limit; a solver's slack may leave a binding constraint that far below
_SLACK_WEIGHT = 10.0  # of the condition that a price times its slack is zero


def shadow_prices(problem: LoweredProblem, at: Evaluation) -> dict[str, float | Floats]:
    """By cap, in the shape of its quantity. A cap on switches has none on a fixed support.

    A floor's price is what one unit less of it would save.
    """
    if problem.chooses_antennas:  # the stations' limits depend on those that are on
        problem = problem.within(problem.support_of(at.beams))
    constraints = problem.constraints
    weights = [cap.counts.backhaul.toarray() for cap in problem.rate_caps]
    rates = np.vstack([np.zeros((0, constraints.stations)), *weights])
    used = np.concatenate([at.transmit_w, at.sums_w, rates @ at.backhaul_mbps])
    rate_limits = (cap.limit for cap in problem.rate_caps)
    limits = np.concatenate([constraints.max_power_w, constraints.caps.limits, *rate_limits])
    floored = len(used)
    if floors := constraints.floors:  # as limits of 1 on the floor over what is reached
        reached = floors.reached(at.beams.beamformers[:, problem.served], at.noise_w)
        used, limits = np.r_[used, 1 / (reached + 1e-100)], np.r_[limits, np.ones(len(floors))]
    prices, near = np.zeros(len(used)), np.flatnonzero(used > (1 - _NEAR) * limits)
    if len(near):
        prices[near] = _multipliers(problem, at, rates, near, limits[near], used[near])
    found = {name: np.zeros(len(cap.limit)) for name, cap in problem.caps.items()}
    for name, budgets, elements in problem.power_rows:
        found[name][elements] = prices[budgets]
    for name, rows, elements in problem.floor_rows:
        found[name][elements] = (
            prices[floored + len(floors.beam) + rows] / floors.powers.limits[rows]
        )
    first = floored - len(rates)
    for cap in problem.rate_caps:
        found[cap.name][cap.elements], first = (
            prices[first:][: len(cap.limit)],
            first + len(cap.limit),
        )
    shapes = {name: cap.quantity.shape for name, cap in problem.caps.items()}
    return {n: p.reshape(shapes[n]) if shapes[n] else float(p[0]) for n, p in found.items()}


def _multipliers(
    problem: LoweredProblem, at: Evaluation, rates: Floats, near: Ints, limits: Floats, used: Floats
) -> Floats:
    support = problem.support_of(at.beams)
    narrow = problem.strategy.restricted(problem, support, at.beams) or problem.within(support)
    slopes = _Slopes(narrow, at)
    constraints, point = narrow.constraints, narrow.point_of(at.beams)
    bound, stations = narrow.majorize(point, Settled())[1], constraints.stations
    _, linear, curvatures, knees = bound.budgets
    cost = slopes.of_budgets(
        linear + curvatures * np.maximum(constraints.budget_use(point) - knees, 0)
    )
    noise_weights, log_weights = np.zeros(constraints.antennas), bound.quantizer_weights[1]
    noise_weights[constraints.quantized] = bound.quantizer_weights[0]
    cost += slopes.of(
        bound.beam_weights * point.coefficients, slopes.sent(noise_weights) - log_weights
    )
    budgets = stations + len(constraints.caps)

    def column(row: int) -> Floats:
        if row < budgets:
            return slopes.of_budgets(1.0 * (np.arange(budgets) == row))
        if row < budgets + len(rates):
            return slopes.of_rates(rates[row - budgets])
        return slopes.of_floor(row - budgets - len(rates))

    columns = list(map(column, near))
    # Each unknown is in watts: a price times its limit.
    matrix = np.column_stack([np.column_stack(columns) / limits, slopes.of_targets()])
    normal, right = matrix.T @ matrix, -matrix.T @ cost
    normal[np.diag_indices(len(near))] += (_SLACK_WEIGHT * (1 - used / limits)) ** 2
    size, free = np.sqrt(normal.diagonal()) + 1e-150, np.ones(len(right), bool)
    while True:
        worth = np.zeros(len(right))
        scaled = (normal / size / size[:, None])[np.ix_(free, free)]
        worth[free] = np.linalg.solve(scaled + 1e-12 * np.eye(len(scaled)), (right / size)[free])
        worth /= size
        if not (negative := worth[: len(near)] < 0).any():
            break
        free[: len(near)] &= ~negative
    slack = (used < (1 - 1e-3) * limits) & (worth[: len(near)] < 1e-3 * np.abs(worth).sum())
    return np.where(slack, 0.0, worth[: len(near)] / limits)


class _Slopes:
    """Gradients in the coefficients and in the logarithm of each new noise, in watts."""

    def __init__(self, problem: LoweredProblem, at: Evaluation) -> None:
        self.constraints = constraints = problem.constraints
        self.bound, self.beams = problem.bound, at.beams.beamformers[:, problem.served]
        self.entry, self.noise = (constraints.entry_antenna, constraints.entry_user), at.beams.noise
        self.size = np.linalg.norm(self.beams, axis=0)[constraints.entry_user]

    def of(self, by_entry: Complexes, by_noise: Floats) -> Floats:
        by_entry = (by_entry.T * self.size).T
        return np.concatenate([by_entry.real, by_entry.imag, by_noise])

    def sent(self, weights: Floats) -> Floats:
        """What each quantiser's new noise comes to, under these weights on what antennas send."""
        return noise_of(self.noise).sent(weights)[..., self.constraints.quantized]

    def _noise_heard(self, channel: Complexes) -> Floats:
        """(listeners, quantisers) what each hears of each one's new noise."""
        return noise_of(self.noise).heard(channel)[:, self.constraints.quantized]

    def of_targets(self) -> Floats:
        """A column for each user's interference less its signal over γ.

        With subbands it is their sum, each weighed by what it takes from the user's rate.
        """
        constraints, (antenna, user) = self.constraints, self.entry
        band, moments, own = constraints.band, constraints.moments, np.arange(constraints.users)
        subband, sent = antenna % band.subbands, (self.beams, self.noise)
        wanted, unwanted = signals.subband_powers(constraints.channel, moments, *sent, band)
        shares = wanted / unwanted / (band.snr_gap * unwanted + wanted)
        heard = (
            self._heard(constraints.channel)
            if band
            else moments.heard(constraints.channel, self.beams)[None]
        )
        heard[:, own, own] *= -(unwanted / (wanted + 1e-300)).T
        by_entry = constraints.entry_means.conj() * heard[subband, :, user].T
        by_entry += constraints.entry_variances * self.beams[antenna, user]
        by_noise = self._noise_heard(constraints.channel)
        by_noise += self.sent(moments.noise_gains(0 * constraints.channel))
        by_noise *= shares[:, constraints.quantized % band.subbands]
        return self.of((by_entry * shares[:, subband]).T, by_noise.T)

    def _heard(self, channel: Complexes) -> Complexes:
        """(subbands, listeners, beams)."""
        band = self.constraints.band
        return np.asarray(band.apart(channel) @ band.apart(self.beams.T).swapaxes(1, 2))

    def of_floor(self, row: int) -> Floats:
        """Of a member's interference less its signal over γ, or of minus a sum over its floor."""
        floors, (antenna, user) = self.constraints.floors, self.entry
        if row >= len(floors.beam):
            own = np.arange(len(floors.powers)) == row - len(floors.beam)
            nothing = np.zeros(self.constraints.antennas)
            return -self._of_sums(nothing, floors.powers, own / floors.powers.limits)
        channel, variance = floors.channel[row], floors.variance[row]
        heard = channel @ self.beams
        heard[floors.beam[row]] /= -floors.sinr_targets[row]
        by_entry = (
            channel[antenna].conj() * heard[user] + variance[antenna] * self.beams[self.entry]
        )
        return self.of(by_entry, self.sent(abs(channel) ** 2 + variance))

    def of_budgets(self, prices: Floats) -> Floats:
        constraints = self.constraints
        by_antenna = prices[constraints.antenna_station]
        return self._of_sums(by_antenna, constraints.caps, prices[constraints.stations :])

    def _of_sums(self, by_antenna: Floats, caps: PowerCaps, prices: Floats) -> Floats:
        constraints = self.constraints
        pulled = np.zeros_like(self.beams)
        by_noise = np.zeros(len(constraints.quantized))
        if prices.any():
            own, heard = caps.spread(prices)
            by_antenna, by_noise = by_antenna + own, heard @ self._noise_heard(caps.receivers)
            back = constraints.band.apart(caps.receivers.conj()).swapaxes(1, 2) * heard
            pulled = (back @ self._heard(caps.receivers)).swapaxes(0, 1).reshape(pulled.shape)
        by_entry = by_antenna[self.entry[0]] * self.beams[self.entry] + pulled[self.entry]
        return self.of(by_entry, self.sent(by_antenna) + by_noise)

    def of_rates(self, weights: Floats) -> Floats:
        constraints, bound, quantized = self.constraints, self.bound, self.constraints.quantized
        per_nat = weights[bound.owner] * bound.mbps_per_nat
        coded_w = abs(self.beams[self.entry]) ** 2 * constraints.entry_coded
        variance = bound.gap * sums(self.entry[0], coded_w, constraints.antennas)
        per_variance = np.zeros(constraints.antennas)
        per_variance[quantized] = per_nat / (variance + noise_of(self.noise).variances)[quantized]
        by_entry = bound.gap * per_variance[self.entry[0]] * constraints.entry_coded
        return self.of(by_entry * self.beams[self.entry], self.sent(per_variance) - per_nat)
