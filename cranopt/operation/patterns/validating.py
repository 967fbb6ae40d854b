"""A set's promise and its mean power, on draws that the search never saw."""

import math
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Mask
from cranopt._base.deadline import Deadline, Progress
from cranopt.operation.patterns.promise import fewest_draws, upper_bound
from cranopt.operation.patterns.trials import Depth, Outcomes, Trials

_MOST_DRAWS = 16  # over the promised outage
_LAST_RESORT = 3  # times as many
_STEP = 32  # draws between looks at the bound
_FEWEST_PLANS, _MOST_PLANS = 16, 128
_PRECISION = 0.01  # of the mean power above that of all stations asleep


class Promise(NamedTuple):
    outage: float
    bound: float
    draws: int


def promise(
    trials: Trials, load: int, awake: Mask, outage: float, risk: float, deadline: Deadline
) -> Promise:
    """Draw until the bound is within `outage`, or until that is out of reach.

    A draw counts by its users, up to the most that the search's first draws had.
    """
    job = trials.job
    draws = job.loads[load]
    users = [job.network(load, draw).users for draw in range(min(draws.for_search, 16))]
    full = max(users)
    # Uneven draws count for less, and with all stations awake there is no other set to turn to.
    unevenness = full / float(np.mean(users))
    patience = _MOST_DRAWS * (_LAST_RESORT if awake.all() else 1)
    most = min(math.ceil(patience * unevenness / outage), draws.for_promise)
    needed = fewest_draws(outage, risk) * unevenness
    count = 0
    while True:
        count = min(count + max(_STEP, count // 8), most)
        (seen,) = trials(load, [awake], range(-1, -count - 1, -1), Depth.OUTAGE, deadline)
        shares = seen.lost / np.maximum(seen.users, 1)
        bound = upper_bound(shares, np.minimum(seen.users / full, 1), risk)
        is_over = deadline.report(Progress("promise", min(count / (2 * needed), 0.99)))
        if bound <= outage or count == most or is_over or _is_futile(seen, outage, needed / most):
            return Promise(seen.outage, max(bound, seen.outage), count)


def outage_of(trials: Trials, load: int, awake: Mask, count: int, deadline: Deadline) -> float:
    count = min(count, _STEP) if deadline.has_passed() else count
    return trials(load, [awake], range(-1, -count - 1, -1), Depth.OUTAGE, deadline)[0].outage


def mean_power_w(
    trials: Trials, load: int, awake: Mask, effort: float, deadline: Deadline
) -> tuple[float, float]:
    """With its standard error, which is a small share of the power that a pattern can change."""
    job = trials.job
    draws = job.loads[load]
    asleep_w = job.service.unrestricted(draws.first).lowered.objective.constant_w
    idle_w = job.service.problem(draws.first, awake).lowered.objective.constant_w
    most = min(max(round(_MOST_PLANS * min(effort, 8)), _FEWEST_PLANS), draws.for_promise)
    count = 4 if deadline.has_passed() else _FEWEST_PLANS
    while True:
        count = min(count, most)
        (seen,) = trials(load, [awake], range(-1, -count - 1, -1), Depth.PLAN, deadline)
        totals_w = np.where(np.isfinite(seen.total_w), seen.total_w, idle_w)
        mean_w = float(totals_w.mean())
        error_w = float(totals_w.std() / math.sqrt(max(count - 1, 1)))
        enough_w = _PRECISION * (mean_w - asleep_w)
        is_over = deadline.report(Progress("power", count / most))
        if error_w <= enough_w or count == most or is_over:
            break
        count += _FEWEST_PLANS
    busy = 1 - getattr(draws.source, "empty_share", 0.0)  # an area's draws all have a user
    return busy * mean_w + (1 - busy) * idle_w, busy * error_w


def _is_futile(seen: Outcomes, outage: float, needed_share: float) -> bool:
    """Whether the outage is clearly too near the promise for all the draws to part the two."""
    expected = outage * (1 - needed_share) * seen.users.sum()
    return bool(seen.lost.sum() > expected + 2 * math.sqrt(seen.lost @ seen.lost))
