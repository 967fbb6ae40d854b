"""What `solve` refuses, by name and before solving: pairs of features, and what a method cannot do.

A strategy refuses the networks that it cannot serve, and a quantity those that it does not fit.
"""

from collections.abc import Callable

import numpy as np

from cranopt._base.errors import InputError
from cranopt.backends import registry
from cranopt.backends.base import CAPABILITIES, Backend
from cranopt.ir import Problem
from cranopt.ir.goals import FIELDS
from cranopt.ir.problem import Origin
from cranopt.ir.quantities import POWERS
from cranopt.ir.restating import has_private_streams
from cranopt.ir.streams import of_groups
from cranopt.model.network import Network
from cranopt.solver.bounds import proof
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import tuning
from cranopt.solver.request import Request
from cranopt.strategies.base import BaseStrategy, has_free_combiners

# Each feature, those that it does not go with, and why.
_APART = (
    ("outage", "admit", "the margins are tuned for the users who are served"),
    ("outage", "method 'exact'", "the margins are estimates, which no proof covers"),
    ("outage", "groups or streams", "one margin for each user cannot cover several receptions"),
    ("maximize", "admit", "a user with a least rate of 0 is already free to get nothing"),
    ("maximize", "outage", "a margin depends on the rate that it protects"),
    ("maximize", "method 'exact'", "the goal is not convex on any support, so it has no bound"),
    ("an uplink", "maximize", "a goal has no uplink rates; max_rate finds the highest common one"),
    ("an uplink", "method 'exact'", "the bounds do not cover the users' power limits"),
    ("an uplink", "outage", "the margins are tuned on the downlink"),
    ("an uplink", "subbands", "a user's power limit is then no test on one multiplier"),
    ("an uplink", "free combiners or MMSE precoders", "they are tuned for the downlink alone"),
    ("an uplink", "sleeping RF chains", "each direction would choose antennas of its own"),
    ("an uplink", "the hybrid or multivariate compression", "their uplinks are other schemes"),
)


# Whether each is in use.
_FEATURES: dict[str, Callable[[Problem, Request], object]] = {
    "admit": lambda _, request: request.admit,
    "method 'exact'": lambda _, request: request.method.proves,
    "outage": lambda _, request: request.outage is not None,
    "maximize": lambda problem, _: problem.origin.goal,
    "groups or streams": lambda problem, _: problem.lowered.streams,
    "an uplink": lambda problem, _: problem.origin.uplink,
    "subbands": lambda problem, _: problem.network.subbands,
    "free combiners or MMSE precoders": lambda problem, _: tuning.tuner_for(problem.origin.network),
    "sleeping RF chains": lambda problem, _: problem.lowered.counts_chains,
    "the hybrid or multivariate compression": lambda problem, _: (
        problem.lowered.strategy.special_cases()
    ),
}


def require_fixed_rates(origin: Origin, caller: str) -> None:
    if origin.goal is not None:
        raise InputError(f"{caller} is not built for maximize, since it sets the rates itself")


def require_combination(problem: Problem, request: Request) -> None:
    for feature, other, reason in _APART:
        if _FEATURES[feature](problem, request) and _FEATURES[other](problem, request):
            raise InputError(f"{feature} is not built for {other}: {reason}")


def require_support(problem: Problem, request: Request) -> None:
    """Refuse what the method or the backend cannot do."""
    if request.backend.capabilities is not CAPABILITIES:
        registry.require_capabilities(request.backend, problem.needs)
    require_combination(problem, request)
    limited = FIELDS & {
        field.name for cap in problem.caps.values() for field in cap.quantity.matrices
    }
    if (goal := problem.origin.goal) is None and limited:
        raise InputError(
            f"a constraint on {min(limited)} needs maximize; without it the rates are fixed, and "
            "the total is what is minimised"
        )
    names = set() if goal is None else goal.field_names | limited
    if names & POWERS or "total_power_w" in limited:  # which no problem with fixed rates can say
        registry.require_capabilities(request.backend, frozenset({"tangents"}))
    has_beams = problem.served.size or "rates_mbps" in names
    if not has_beams and (names & POWERS or (problem.constraints.all_sums.limits < 0).any()):
        raise InputError(
            "a floor on power, or a goal of it, needs a beam that carries that power: give a user "
            "a rate, or add a Stream() without users"
        )
    if not request.method.proves:
        return
    if (known := problem.network.statistics) is not None and known.adapts:
        raise InputError("method 'exact' needs fixed precoders, not 'mmse'; use method 'search'")
    if has_free_combiners(problem.origin.network):
        raise InputError("method 'exact' needs fixed combiners; give the network its combiners")
    if (obstacle := proof.uncovered(problem.lowered)) is not None:
        raise InputError(f"method 'exact' {obstacle}; use method 'search'")


def unbuilt_for(strategy: BaseStrategy, network: Network, backend: Backend) -> str | None:
    """What stands in a strategy's way, in words that follow "not built for".

    It is for callers that run several strategies, and need no problem to know.
    """
    if (obstacle := strategy.obstacle(network)) is not None:
        return obstacle.what
    beyond_paper = strategy.needs - {"compression"}
    return None if beyond_paper <= set(backend.capabilities) else f"backend {backend.name!r}"


def check_warm_start(earlier: Plan, problem: Problem) -> None:
    if not isinstance(earlier, Plan):
        raise InputError(f"warm_start must be a Plan, not {type(earlier).__name__}")
    before, network = earlier.network, problem.origin.network
    if not (
        (before.users, before.receive_antennas) == (network.users, network.receive_antennas)
        and np.array_equal(before.ports, network.ports)
        and (before.subbands or 1) <= (network.subbands or 1)
    ):
        raise InputError(f"warm_start is a plan for {before}, which does not match {network}")
    streams = problem.lowered.streams
    listed = earlier.streams if earlier.groups is None else of_groups(earlier.groups)
    if listed is None and streams is not None:
        is_alike = has_private_streams(streams)
    else:
        is_alike = listed == (streams and streams.stated.listed)
    if not is_alike:
        raise InputError("warm_start is a plan for other multicast groups or streams")
    quantized = earlier.quantization_w is not None
    if earlier.found and not problem.lowered.strategy.takes(quantized=quantized):
        raise InputError(
            f"warm_start is a {earlier.strategy} plan, and only one of the two has quantisers; "
            "pass one of the same strategy"
        )
