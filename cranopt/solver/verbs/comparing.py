"""Several strategies on one network."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from cranopt._base.errors import InputError
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Problem
from cranopt.model.network import Network
from cranopt.solver.bounds import proof
from cranopt.solver.plan import Plan
from cranopt.solver.refusals import require_support, unbuilt_for
from cranopt.solver.request import SEARCH, request_for
from cranopt.solver.verbs.solving import solve
from cranopt.strategies import BUILT_IN, PAPER, Strategy
from cranopt.strategies.formulating import from_origin, resolve, stated, targets_mbps, with_strategy

Strategies = str | Iterable[Strategy | str] | Mapping[str, Strategy | str]


def compare(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    *,
    strategies: Strategies | None = None,
    **options: Any,
) -> dict[str, Plan]:
    """A plan for each strategy, by name. `options` go to `solve`.

    By default these are the paper's four, and with strategies="all" every built-in one. Those that
    do not apply are left out, such as "per-cell-comp" if the network has no cells. With
    method="exact", those that it does not cover use the search.

    A `Problem` brings its rates, power model, constraints and costs, which hold for every strategy.

    `strategies` may also list names and functions, or map labels to them. Each is then solved as
    asked, and one that cannot be is refused before anything is solved.
    """
    rate_mbps = targets_mbps(network, rate_mbps, options.pop("sinr_db", None))
    origin = stated(network, rate_mbps, None, options.pop("power", None))
    for name in {"strategy", "warm_start"} & options.keys():
        raise InputError(
            f"compare runs several strategies, so it takes no {name}; use solve for one, or "
            "list them as strategies"
        )
    method, backend = options.pop("method", "search"), options.get("backend", "duality")
    request = request_for(method, backend)
    if (offered := _offered(strategies)) is None:
        chosen = _labelled(strategies)
    else:
        absent = left_out(origin.network, strategies, backend)
        chosen = {name: name for name in offered if name not in absent}
    jobs = {}
    for label, strategy in chosen.items():
        problem = from_origin(with_strategy(origin, resolve(strategy)))
        unprovable = offered and request.method.proves and proof.uncovered(problem.lowered)
        jobs[label] = problem, (SEARCH if unprovable else request.method)
        require_support(problem, replace(request, method=jobs[label][1]))
    return {
        label: solve(problem, method=own.name, **options) for label, (problem, own) in jobs.items()
    }


def left_out(
    network: Network, strategies: Strategies | None, backend: Backend | str
) -> dict[str, str]:
    """The strategies that `compare` skips, each with its reason."""
    reasons, solver = {}, registry.resolve(backend)
    for name in _offered(strategies) or ():
        if obstacle := unbuilt_for(BUILT_IN[name], network, solver):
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
