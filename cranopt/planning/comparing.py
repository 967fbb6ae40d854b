"""Several strategies on one network."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.errors import InputError
from cranopt.methods.pipeline import request_for, require_support
from cranopt.model.network import Network
from cranopt.plan import Plan
from cranopt.planning.solving import solve
from cranopt.strategies import BUILT_IN, Strategy
from cranopt.strategies.coverage import PAPER, unbuilt_for
from cranopt.strategies.formulating import checked_rates, formulate

Strategies = str | Iterable[Strategy | str] | Mapping[str, Strategy | str]


def compare(
    network: Network, rate_mbps: ArrayLike, *, strategies: Strategies | None = None, **options: Any
) -> dict[str, Plan]:
    """A plan for each strategy, by name. `options` go to `solve`.

    By default these are the paper's four, and with strategies="all" every built-in one. Those that
    do not apply are left out, such as "per-cell-comp" if the network has no cells. Only data
    sharing has an exact method, so with method="exact" the others use the search.

    `strategies` may also list names and functions, or map labels to them. Each is then solved as
    asked, and one that cannot be is refused before anything is solved.
    """
    rates = checked_rates(network, rate_mbps)
    for name in {"strategy", "warm_start"} & options.keys():
        raise InputError(
            f"compare runs several strategies, so it takes no {name}; use solve for one, or "
            "list them as strategies"
        )
    method, backend = options.get("method", "search"), options.get("backend", "duality")
    if (offered := _offered(strategies)) is not None:
        plans, absent = {}, left_out(network, strategies, backend)
        for name in (name for name in offered if name not in absent):
            unprovable = name != "data-sharing" and str(method).lower() == "exact"
            chosen = options | {"method": "search"} if unprovable else options
            plans[name] = solve(network, rates, strategy=name, **chosen)
        return plans
    request, power = request_for(method, backend), options.pop("power", None)
    problems = {
        label: formulate(network, rates, strategy=strategy, power=power)
        for label, strategy in _labelled(strategies).items()
    }
    for problem in problems.values():
        require_support(problem, request)
    return {label: solve(problem, **options) for label, problem in problems.items()}


def left_out(
    network: Network, strategies: Strategies | None, backend: Backend | str
) -> dict[str, str]:
    """The strategies that `compare` skips, each with its reason."""
    reasons, solver = {}, registry.resolve(backend)
    for name in _offered(strategies) or ():
        if name == "per-cell-comp" and (
            network.user_cells is None or network.station_cells is None
        ):
            reasons[name] = "the network has no cells"
        elif obstacle := unbuilt_for(name, network, solver):
            reasons[name] = f"it is not built for {obstacle}"
    return reasons


def _offered(strategies: Strategies | None) -> tuple[str, ...] | None:
    """None if the caller has named them."""
    if strategies is None:
        return PAPER
    return tuple(BUILT_IN) if isinstance(strategies, str) and strategies.lower() == "all" else None


def _labelled(strategies: Any) -> dict[str, Strategy | str]:
    if isinstance(strategies, Mapping):
        labelled = dict(strategies)
    else:
        alone = isinstance(strategies, str) or not isinstance(strategies, Iterable)
        labelled = {}
        for each in [strategies] if alone else strategies:
            label = each.lower() if isinstance(each, str) else getattr(each, "__name__", repr(each))
            if label in labelled:
                raise InputError(f"strategies lists {label!r} twice; each needs a name of its own")
            labelled[label] = each
    if not labelled:
        raise InputError("strategies is empty; list at least one, or give 'all'")
    return labelled
