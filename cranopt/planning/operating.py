"""Operating points along a rate profile: the largest feasible, and the most efficient."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Floats, one_per
from cranopt.errors import InputError
from cranopt.methods.pipeline import request_for
from cranopt.model.network import Network
from cranopt.model.power.catalog import PowerChoice
from cranopt.plan import Plan
from cranopt.planning.solving import solve
from cranopt.reductions import admission
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import MAX_BITS_PER_HZ, checked_rates, origin_of

_GRID, _REFINEMENTS = 12, 3


def max_rate(
    network: Network,
    profile: ArrayLike = 1.0,
    *,
    strategy: Strategy | str = "data-sharing",
    power: PowerChoice = None,
) -> float:
    """The largest r, to 0.01%, for which rates of r × `profile` Mbit/s have a plan.

    With the default profile it is the largest rate that every user can have at once. It is zero
    if some user cannot be reached. Where `solve` can end as `failed` (backhaul limits, free
    combiners), it is the largest rate for which a plan was found.
    """
    shares = _profile(network, profile)
    top = 0.999 * MAX_BITS_PER_HZ * network.data_bandwidth_hz / 1e6 / shares.max()
    origin = origin_of(network, 0.0, strategy, power)._replace(target_mbps=shares)
    return admission.feasible_scale(origin, request_for(), top, 1e-4)


def most_efficient(network: Network, profile: ArrayLike = 1.0, **options: Any) -> Plan:
    """The plan with the most bits per joule among rates proportional to `profile`.

    Solves on a grid up to `max_rate`, then on finer ones around the best point. `options` go to
    `solve`. The rates that it chose are the plan's `target_mbps`.
    """
    shares = _profile(network, profile)
    top = max_rate(
        network, shares, **{k: options[k] for k in ("strategy", "power") if k in options}
    )
    if not top:
        return solve(network, shares / shares.max() * network.data_bandwidth_hz / 1e6, **options)
    plans: dict[float, Plan] = {}
    step = top / _GRID
    points = list(step * np.arange(1, _GRID + 1))
    for _ in range(_REFINEMENTS + 1):
        plans |= {rate: solve(network, rate * shares, **options) for rate in points if rate <= top}
        best = max(plans, key=lambda rate: plans[rate].bits_per_joule or 0.0)
        step /= 2
        points = [best - step, best + step]
    return plans[best]


def _profile(network: Network, profile: ArrayLike) -> Floats:
    checked_rates(network, 0.0)
    shares = one_per("profile", profile, network.users, "user", "non-negative")
    if not shares.any():
        raise InputError("profile is all zeros; at least one user needs a positive share")
    return shares
