"""Subproblems with subbands, in which each user's split of its rate is free too.

That is not convex. For a fixed split it is, so a *splitter* solves there and descends over splits.
A split that cannot be met proves nothing, and is mended by raising the rates from a share of them.
"""

from collections.abc import Callable

import numpy as np

from cranopt._base.arrays import Floats, sums
from cranopt._base.deadline import out_of_time
from cranopt.backends.base import Solution
from cranopt.ir import Constraints, Subproblem

# From a subproblem, (users, subbands) nats and the most steps, to a solution and its own split.
Splitter = Callable[[Subproblem, Floats, int], tuple[Solution, Floats]]

_STEPS, _CLIMBING_STEPS, _LEVELS = 2, 8, 80
_LEAST_RISE, _LEAST_SHARE = 1e-3, 1e-9  # of the rates: relative from one level, and in all
_UNEVEN = 0.3  # in nats, without which subbands that are alike would stay so


class Scheduler:
    """A solver that starts each subproblem from the last one's split."""

    def __init__(self, constraints: Constraints, splitter: Splitter) -> None:
        self._constraints, self._splitter = constraints, splitter
        self._split, self._is_met = first_split(constraints), False

    def __call__(self, subproblem: Subproblem) -> Solution:
        solution, split = self._splitter(subproblem, self._split, _STEPS)
        if solution.point is None and not self._is_met:
            climbed = self._climb(subproblem)
            # An even split is the last resort: on subbands that are alike, it stays even.
            start = self._split if climbed.point else even_split(self._constraints)
            solution, split = self._splitter(subproblem, start, _STEPS)
            if solution.point is None and climbed.point is None:
                return climbed
        if solution.point is not None:
            self._split, self._is_met = split, True
        return solution

    def _climb(self, subproblem: Subproblem) -> Solution:
        """Raise the rates as the split follows, which prices turn away from the fullest budgets."""
        limits = subproblem.budgets.limits
        reached, share, prices, sent, users = 0.0, 0.5, 1 / limits, 1e-3, None
        for _ in range(_LEVELS):
            priced = _priced(subproblem, prices, sent)
            solution, split = self._splitter(priced, share * self._split, _CLIMBING_STEPS)
            if solution.point is None:
                share = reached + (share - reached) / (2 if reached else 8)
                if share < max(reached * (1 + _LEAST_RISE), _LEAST_SHARE) or out_of_time():
                    break
                continue
            self._split, users = split / share, solution.user_prices
            if share == 1:
                return solution
            loads = self._constraints.budget_use(solution.point) / limits
            prices = np.sqrt(prices * ((loads / loads.max()) ** 2 + 0.01) / limits)
            sent = float(prices @ (loads * limits))
            reached, share = share, min(share + min(1.5 * (share - reached), share / 2), 1.0)
        message = "no allocation of the rates to the subbands was found"
        return Solution("unmet", None, message, users)


def _priced(subproblem: Subproblem, prices: Floats, cost: float) -> Subproblem:
    """The same limits, with these prices on the budgets, which come to about `cost`."""
    constraints, stations = subproblem.constraints, subproblem.constraints.stations
    per_watt = prices[constraints.antenna_station[constraints.quantized]]
    # Quantisers are cheap, unless they have limits: a weak barrier on those stalls the solver.
    log_weight = cost / len(constraints.fed) * (0.01 if constraints.max_signal_ratio is None else 1)
    return Subproblem(
        constraints,
        subproblem.max_power_w,
        prices[constraints.entry_station],
        constraints.by_antenna(per_watt, 1.0),
        constraints.by_antenna(np.full(len(per_watt), log_weight), 1.0),
        cap_limits=subproblem.cap_limits,
        cap_weights=prices[stations:] if len(constraints.caps) else None,
    )


def first_split(constraints: Constraints) -> Floats:
    """The band's own split where a user can take it, and otherwise water-filling on noise alone."""
    band, users = constraints.band, constraints.users
    gains = abs(constraints.channel[constraints.entry_user, constraints.entry_antenna]) ** 2
    cell = constraints.entry_user * band.subbands + constraints.entry_antenna % band.subbands
    gains = sums(cell, gains, users * band.subbands).reshape(users, -1)
    heard, total = gains > 1e-200, band.subbands * band.nats(constraints.sinr_targets)
    levels = np.where(heard, np.log(gains + 1e-300), -np.inf)
    unevenness = np.random.default_rng(0).uniform(-_UNEVEN, _UNEVEN, gains.shape)
    split = filled(levels + unevenness * np.minimum(total / band.subbands, 1)[:, None], total)
    if band.split is not None:
        given = band.split * heard
        known = given.sum(1) > 0
        split[known] = given[known] / given[known].sum(1, keepdims=True) * total[known, None]
    return split


def even_split(constraints: Constraints) -> Floats:
    """Which a flat channel cut into subbands can meet whenever the whole one can."""
    band = constraints.band
    return np.repeat(band.nats(constraints.sinr_targets)[:, None], band.subbands, axis=1)


def filled(levels: Floats, total: Floats) -> Floats:
    """Water-filling: max(levels + ν, 0), with the ν at which each row adds up to its `total`."""
    top = levels.max(1, keepdims=True)
    levels = levels - np.where(np.isfinite(top), top, 0)
    ordered = -np.sort(-levels, 1)
    water = (total[:, None] - ordered.cumsum(1)) / np.arange(1, levels.shape[1] + 1)
    water = water.min(1, keepdims=True)
    return np.asarray(np.maximum(levels + np.where(np.isfinite(water), water, 0), 0))
