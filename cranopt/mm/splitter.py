"""Rate allocations on any backend, which is given each fixed allocation as one flat problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.backends.base import Solution
from cranopt.backends.scheduling import filled
from cranopt.ir import Constraints, Point, Subproblem, signals
from cranopt.ir.noise import noise_of
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES

_LEAST_GAIN = 1e-5  # of the cost
_LEAST_SHARE = 1e-3  # of a user's largest rate in a subband
_LONGER = 1.4
_SHORTER = 0.35
_MOST_NATS = 70


class _Solved(NamedTuple):
    point: Point
    split: Floats
    cost: float


class PlainSplitter:
    """`solve` takes a flat subproblem to a verified point, or to why there is none.

    It has no prices for the limits that bind, so under those a step may gain less than it could.
    """

    def __init__(
        self, constraints: Constraints, solve: Callable[[Subproblem], Point | str]
    ) -> None:
        receivers = constraints.users + len(constraints.caps.receivers)
        if (
            size := receivers * constraints.band.subbands * constraints.antennas
        ) > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"{constraints.band.subbands} subbands make one channel of {size} entries for this "
                f"backend, past the limit of {MAX_CHANNEL_ENTRIES}; use backend 'duality'"
            )
        self._constraints = constraints
        self._solve = solve
        self._stride = 0.7

    def __call__(
        self, subproblem: Subproblem, split: Floats, steps: int
    ) -> tuple[Solution, Floats]:
        if isinstance(best := self._at(subproblem, split), str):
            return Solution("failed", message=best), split
        marginal, multipliers = marginal_costs(subproblem, best.point)
        for _ in range(steps // 2):  # each takes a whole solve
            moved = filled(best.split - self._stride * np.log(marginal), best.split.sum(1))
            changed = moved != best.split
            if marginal[changed] @ (best.split - moved)[changed] < _LEAST_GAIN * multipliers.sum():
                break
            trial = self._at(subproblem, moved)
            if isinstance(trial, str) or trial.cost >= best.cost:
                self._stride = max(self._stride * _SHORTER, 0.01)
                continue
            best = trial
            self._stride = min(self._stride * _LONGER, 1.0)
            marginal, multipliers = marginal_costs(subproblem, best.point)
        return Solution("solved", best.point, "", multipliers.sum(1)), best.split

    def _at(self, subproblem: Subproblem, split: Floats) -> _Solved | str:
        constraints = self._constraints
        kept = split * (split > _LEAST_SHARE * split.max(1, keepdims=True))
        kept *= (split.sum(1) / kept.sum(1))[:, None]
        if kept.max() > _MOST_NATS:
            return "a subband would need an SINR above 300 dB"
        flat, entries = constraints.flattened(constraints.band.sinr(kept))
        weights = subproblem.beam_weights[entries]
        found = self._solve(subproblem._replace(constraints=flat, beam_weights=weights))
        if isinstance(found, str):
            return found
        coefficients = np.zeros(len(constraints.entry_user), complex)
        coefficients[entries] = found.coefficients
        # A quantiser with no beam is priced at its own optimum, and sends next to nothing.
        noise = noise_of(noise_of(flat.noise(found)).within(constraints.band))
        noise_weights, log_weights = subproblem.quantizer_weights
        idle_w = np.zeros(constraints.antennas)
        idle_w[constraints.quantized] = log_weights / noise_weights
        idle_w *= noise.variances == 0
        weak_w = np.minimum(idle_w, 1e-12 / max(constraints.noise_gains.max(), 1.0))
        beams = constraints.beamformers(Point(coefficients))
        priced = constraints.point(beams, noise.plus(idle_w))
        return _Solved(constraints.point(beams, noise.plus(weak_w)), kept, subproblem.cost(priced))


def marginal_costs(subproblem: Subproblem, point: Point) -> tuple[Floats, Floats]:
    """(users, subbands) what one more nat would cost at this minimiser, and the multipliers λ."""
    constraints = subproblem.constraints
    _, prices, curvatures, knees = subproblem.budgets
    band = constraints.band
    caps = constraints.caps
    users = constraints.users
    prices = prices + curvatures * np.maximum(constraints.budget_use(point) - knees, 0)
    by_antenna = prices[constraints.antenna_station]
    by_receiver = np.zeros(0)
    receivers = constraints.channel
    variance = np.zeros(constraints.channel.shape)
    if len(caps):
        own, by_receiver = caps.spread(prices[constraints.stations :])
        by_antenna = by_antenna + own
        receivers = np.vstack([receivers, caps.receivers])
    if len(constraints.moments.variance):
        variance = constraints.moments.variance[0]
    weights = np.zeros(constraints.allowed.shape)
    weights[constraints.allowed] = subproblem.beam_weights + by_antenna[constraints.entry_antenna]
    noise_w = signals.noise_heard(
        constraints.channel, constraints.moments, constraints.noise(point)
    )
    arrays = receivers, variance, weights, constraints.beamformers(point).T, noise_w
    gaps = band.snr_gaps(users)
    marginal, multipliers = np.full((2, users, band.subbands), np.inf)
    for subband, (channel, spread, weight, beams, noise_w) in enumerate(
        zip(*map(band.apart, arrays), strict=True)
    ):
        heard = abs(channel @ beams.T) ** 2
        powers = abs(beams) ** 2
        wanted = heard.diagonal().copy()
        leaks = heard[:users] * (1 - np.eye(users))
        leaks += spread @ powers.T
        floor = leaks.sum(1) + noise_w.sum(1) + 1
        # At the minimiser a beam's cost, with its leaks priced, is λ times its user's floor.
        cost = (weight * powers).sum(1) + by_receiver @ heard[users:]
        own = np.maximum(np.linalg.solve(np.diag(floor) - leaks.T, cost), 0)
        multipliers[:, subband] = own
        for user in range(users):
            usable = weight[user] > 0
            others = np.r_[own, by_receiver]
            part = channel[:, usable]
            others[user] = 0
            matrix = (part.conj().T * others) @ part + np.diag(
                (weight[user] + own @ spread)[usable]
            )
            if (gain := (part[user] @ np.linalg.solve(matrix, part[user].conj())).real) > 0:
                marginal[user, subband] = (gaps[user] * floor[user] + wanted[user]) / gain
    return marginal, multipliers
