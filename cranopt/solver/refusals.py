"""Combinations that are not built. All are refused here, by name, before anything is solved."""

import numpy as np

from cranopt._base.errors import InputError
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.solver.bounds import proof
from cranopt.solver.plan import Plan
from cranopt.solver.request import Request
from cranopt.strategies.base import BaseStrategy, has_free_combiners

# Each feature, with those that it does not go with.
_APART = {
    "outage": ("admit", "method 'exact'", "groups"),
    "maximize": (
        *("admit", "outage", "method 'exact'", "groups", "subbands", "free combiners"),
        *("precoder 'mmse'", "nonnegative amplitudes", "RF chains that sleep"),
        *("strategy 'hybrid'", "strategy 'multivariate-compression'"),
    ),
}


def _features(problem: Problem, request: Request) -> dict[str, object]:
    """Whether each is in use."""
    network = problem.origin.network
    return {
        "admit": request.admit,
        "method 'exact'": request.method.proves,
        "outage": request.outage is not None,
        "maximize": problem.origin.goal is not None,
        "groups": problem.origin.groups is not None,
        "subbands": network.subbands,
        "free combiners": has_free_combiners(network),
        "precoder 'mmse'": network.statistics is not None and network.statistics.adapts,
        "nonnegative amplitudes": network.nonnegative,
        "RF chains that sleep": problem.lowered.counts_chains,
        **{f"strategy {name!r}": True for name in problem.needs},
    }


def require_fixed_rates(origin: Origin, caller: str) -> None:
    if origin.goal is not None:
        raise InputError(f"{caller} is not built for maximize, since it sets the rates itself")


def require_support(problem: Problem, request: Request) -> None:
    """Refuse what the method or the backend cannot do."""
    registry.require_capabilities(request.backend, problem.needs)
    asked = _features(problem, request)
    for feature, others in _APART.items():
        for other in (other for other in others if asked[feature] and asked.get(other)):
            raise InputError(f"{feature} is not built for {other}")
    if not asked["maximize"] and "rates_mbps" in problem.lowered.field_names:
        raise InputError(
            "a constraint on rates_mbps needs maximize; without it the rates are fixed"
        )
    if len(problem.constraints.floors.powers) and not (problem.served.size or asked["maximize"]):
        raise InputError("a floor on power needs a user with a rate, whose beam carries that power")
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
    if not np.array_equal(earlier.groups, problem.origin.groups):  # type: ignore[arg-type]
        raise InputError("warm_start is a plan for other multicast groups")
    quantized = earlier.quantization_w is not None
    if earlier.found and not problem.lowered.strategy.takes(quantized=quantized):
        raise InputError(
            f"warm_start is a {earlier.strategy} plan, and only one of the two has quantisers; "
            "pass one of the same strategy"
        )
