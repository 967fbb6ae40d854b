"""Operating points along a rate profile: the largest feasible, and the most efficient."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import one_per
from cranopt._base.errors import InputError
from cranopt.ir.problem import Origin, Problem
from cranopt.model.network import Network
from cranopt.solver.plan import Plan
from cranopt.solver.refusals import require_combination, require_fixed_rates
from cranopt.solver.request import request_for
from cranopt.solver.verbs.advice import feasible_scale
from cranopt.solver.verbs.solving import solve
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import MAX_BITS_PER_HZ, checked_rates, from_origin, stated
from cranopt.strategies.power_choice import PowerChoice

_GRID, _REFINEMENTS = 12, 3


def max_rate(
    network: Network | Problem,
    profile: ArrayLike | None = None,
    *,
    strategy: Strategy | str | None = None,
    power: PowerChoice = None,
) -> float:
    """The largest r, to 0.01%, for which rates of r × `profile` Mbit/s have a plan.

    By default the profile is 1 for every user, and r is the largest rate that all can have at once.
    A `Problem` brings its constraints, and its rates are the profile, those of an uplink too.

    It is zero if some user cannot be reached. Where `solve` can end as `failed` (backhaul limits,
    free combiners), it is the largest rate for which a plan was found.
    """
    return _max_rate(_along(network, profile, strategy, power))


def most_efficient(
    network: Network | Problem, profile: ArrayLike | None = None, **options: Any
) -> Plan:
    """The plan with the most bits per joule among rates proportional to `profile`.

    Solves on a grid up to `max_rate`, then on finer ones around the best point. `options` go to
    `solve`. The rates that it chose are the plan's `target_mbps`.
    """
    origin = _along(network, profile, options.pop("strategy", None), options.pop("power", None))
    if origin.uplink is not None:
        raise InputError("most_efficient is not built for an uplink, whose bits it does not count")
    shares = origin.target_mbps

    def solved(scale: float) -> Plan:
        rates = checked_rates(origin.network, scale * shares)
        return solve(from_origin(origin._replace(target_mbps=rates)), **options)

    if not (top := _max_rate(origin)):
        return solved(origin.network.data_bandwidth_hz / 1e6 / shares.max())
    plans: dict[float, Plan] = {}
    step = top / _GRID
    points = list(step * np.arange(1, _GRID + 1))
    for _ in range(_REFINEMENTS + 1):
        plans |= {rate: solved(rate) for rate in points if rate <= top}
        best = max(plans, key=lambda rate: plans[rate].bits_per_joule or 0.0)
        step /= 2
        points = [best - step, best + step]
    return plans[best]


def _max_rate(origin: Origin) -> float:
    top = 0.999 * MAX_BITS_PER_HZ * origin.network.data_bandwidth_hz / 1e6
    return feasible_scale(origin, request_for(), top / origin.all_rates_mbps.max(), 1e-4)


def _along(
    network: Network | Problem,
    profile: ArrayLike | None,
    strategy: Strategy | str | None,
    power: PowerChoice,
) -> Origin:
    """The request, with the profile as its rates."""
    if isinstance(network, Problem):
        if profile is not None:
            raise InputError("a Problem's rates are the profile; give that to formulate")
        origin = stated(network, None, strategy, power)
        require_fixed_rates(origin, "an operating point")
        require_combination(network, request_for())
    else:
        origin = stated(network, 0.0, strategy, power)
        given = 1.0 if profile is None else profile
        shares = one_per("profile", given, network.users, "user", "non-negative")
        origin = origin._replace(target_mbps=shares)
    if not origin.all_rates_mbps.any():
        raise InputError("profile is all zeros; at least one user needs a positive share")
    return origin
