"""A set's outage and its mean power, on draws that the search never saw.

The outage is lost users over all users, a ratio of two means. On draws that are taken in
proportion to their number of users, it is the plain mean of each draw's share of lost users.

Its bound comes from betting. A gambler stakes a share of its wealth on each draw, and wins if that
draw's share is below m. If the true outage is m or more, its wealth is a supermartingale. By
Ville's inequality it then ever reaches 1/α with a probability of at most α. So the bound holds
whenever the draws are stopped, and however the users within one draw depend on each other.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Deadline, Progress
from cranopt.operation.patterns.trials import Depth, Outcomes, Trials

# The wealth is spread over these stakes. The boldest is best unless whole draws fail.
_STAKES = np.array([0.999, 0.7, 0.4, 0.2, 0.1, 0.04])
_SPREAD = np.array([0.6, 0.15, 0.1, 0.07, 0.05, 0.03])
_MOST_DRAWS = 16  # over the promised outage
_USERS = 12  # in a draw, below which more draws are allowed
_MOST_PATIENCE = 3  # times as many
_STEP = 32  # draws between looks at the bound
_COUNTED = 300  # draws. A size that 1% of all draws have is among them with a chance of 95%
_FEWEST_PLANS = 16
_MOST_PLANS = 128
_HURRIED_PLANS = 4
_PRECISION = 0.01  # of the mean power above that of all stations asleep


def upper_bound(shares: Floats, risk: float) -> float:
    """On the mean of independent shares. It is too low with a probability of at most `risk`."""
    low = 0.0
    high = 1.0
    for _ in range(40):
        middle = (low + high) / 2
        wins = (middle - shares) / (1 - middle)
        growth = np.log1p(np.outer(_STAKES, wins)).sum(1)
        if np.logaddexp.reduce(growth + np.log(_SPREAD)) >= -math.log(risk):
            high = middle
        else:
            low = middle
    return high


def fewest_draws(outage: float, risk: float) -> int:
    """That are enough for the bound if no user is ever lost."""
    return math.ceil(-math.log(risk * _SPREAD[0]) / math.log1p(_STAKES[0] * outage / (1 - outage)))


class Promise(NamedTuple):
    outage: float  # NaN if there was no time for any draw
    bound: float
    draws: int
    ran_out: bool  # whether a list had no more draws


class Sample:
    """One load's fresh draws, in proportion to their number of users.

    Attributes:
        limit: the most users that a draw is taken to have. Without `max_users` it is the most seen.
    """

    def __init__(self, trials: Trials, load: int) -> None:
        self._trials = trials
        self._load = load
        self._draws = trials.job.loads[load]
        self._users = np.zeros(0)  # in each draw that was counted
        self.limit = self._draws.max_users or self._draws.most_seen

    def promise(self, awake: Mask, outage: float, risk: float, deadline: Deadline) -> Promise:
        """Draw until the bound is within `outage`, or until that is out of reach."""
        # Draws with few users say less and cost less. With all awake there is no set to turn to.
        users = self.limit if self._draws.area is None else 1 + self._draws.area.users
        patience = _MOST_PATIENCE if awake.all() else np.clip(_USERS / users, 1, _MOST_PATIENCE)
        most = math.ceil(_MOST_DRAWS * patience / outage)
        needed = fewest_draws(outage, risk)
        deadline.report(Progress("promise", 0.0))
        count = 0
        while True:
            count = min(count + max(_STEP, count // 8), most)
            within = deadline.overtime() if count <= _STEP else deadline  # to have some figure
            shares = self._outcomes(awake, count, Depth.OUTAGE, within).shares
            bound = upper_bound(shares, risk)
            is_over = deadline.report(Progress("promise", min(count / (2 * needed), 0.99)))
            ran_out = len(shares) < count and not is_over
            # The outage may be clearly too near the promise for all the draws to part the two.
            expected = outage * (1 - needed / most) * len(shares)
            is_futile = shares.sum() > expected + 2 * math.sqrt(shares @ shares)
            if bound <= outage or count == most or is_over or ran_out or is_futile:
                seen = _mean(shares)
                return Promise(seen, float(np.fmax(bound, seen)), len(shares), ran_out)

    def all_awake_outage(self, awake: Mask, count: int, deadline: Deadline) -> float:
        """On the first draws, on which the set `awake` has been tried."""
        count = min(count, _STEP) if deadline.has_passed() else count
        overtime = deadline.overtime()
        draws = np.array(self._first(count, overtime), int)
        is_open = np.ones(len(draws), bool)
        if self._trials.job.service.gains_from_stations(self._draws.first):
            lost = self._outcomes(awake, count, Depth.OUTAGE, overtime).lost
            is_open[: len(lost)] = lost > 0
        doubtful = draws[is_open].tolist()
        (seen,) = self._trials(self._load, [np.ones_like(awake)], doubtful, Depth.OUTAGE, overtime)
        # Out of time, it covers the draws before the first that was not finished.
        covered = np.r_[np.flatnonzero(is_open), len(draws)][len(seen.users)]
        return float(seen.shares.sum() / covered) if covered else math.nan

    def mean_power_w(self, awake: Mask, effort: float, deadline: Deadline) -> tuple[float, float]:
        """With its error. Both are NaN if there was no time for two plans.

        It is the power with no user, plus the mean number of users times the watts for each. So
        rare crowds are not missed, and the varying number of users adds little to the error.
        """
        service = self._trials.job.service
        first = self._draws.first
        asleep_w = service.asleep_w(first)
        idle_w = service.problem(first, awake).lowered.objective.constant_w
        most = max(round(_MOST_PLANS * min(effort, 8)), _FEWEST_PLANS)
        count = _HURRIED_PLANS if deadline.has_passed() else _FEWEST_PLANS
        while True:
            seen = self._outcomes(awake, count, Depth.PLAN, deadline.overtime())
            if (plans := len(seen.users)) < 2:
                return math.nan, math.nan
            each_w = np.where(np.isfinite(seen.total_w), seen.total_w - idle_w, 0) / seen.users
            users, users_error = self._mean_users()
            mean_w = idle_w + users * float(each_w.mean())
            student = stdtrit(plans - 1, 0.975) / ndtri(0.975)
            spread_w = users * student * each_w.std(ddof=1) / math.sqrt(plans)
            is_over = deadline.report(Progress("power", count / most))
            if spread_w <= _PRECISION * (mean_w - asleep_w) or count == most or is_over:
                break
            count = min(count + _FEWEST_PLANS, most)
        # The plans may have missed a rare user who is lost, or who takes a station to its limit.
        unseen_w = (abs(each_w.mean()) + service.full_load_w(first)[awake].max(initial=0)) / plans
        return mean_w, math.hypot(spread_w, users_error * each_w.mean(), unseen_w)

    def _mean_users(self) -> tuple[float, float]:
        """With its error, which allows for the largest draw not having been seen."""
        if self._draws.area is not None:
            return self._draws.area.users, 0.0
        count = len(self._users)
        mean = float(self._users.mean())
        return mean, math.hypot(self._users.std() / math.sqrt(count), (self.limit - mean) / count)

    def _outcomes(self, awake: Mask, count: int, depth: Depth, deadline: Deadline) -> Outcomes:
        """On the first `count` draws, or on fewer if the list or the time ends."""
        return self._trials(self._load, [awake], self._first(count, deadline), depth, deadline)[0]

    def _first(self, count: int, deadline: Deadline) -> list[int]:
        draws = self._draws
        if draws.area is not None:
            return list(range(-1, -count - 1, -1))
        while True:
            chosen = draws.chosen(self._users, self.limit)
            counted = len(self._users)
            if len(chosen) >= count or counted == draws.for_promise:
                return list(map(int, chosen[:count]))
            wanted = max(counted + count - len(chosen), counted + counted // 8)
            wanted = min(max(wanted, 0 if draws.max_users else _COUNTED), draws.for_promise)
            users = self._trials.users(self._load, range(-1 - counted, -1 - wanted, -1), deadline)
            if counted + len(users) < wanted:  # time ran out
                return list(map(int, chosen))
            self._users = np.r_[self._users, users]
            self.limit = max(self.limit, int(users.max()))


def _mean(shares: Floats) -> float:
    return float(shares.mean()) if len(shares) else math.nan
