"""Every applicable strategy on one network."""

from typing import Any

from numpy.typing import ArrayLike

from cranopt.errors import InputError
from cranopt.network import Network
from cranopt.plan import Plan
from cranopt.planning.solving import solve
from cranopt.strategies import BUILT_IN
from cranopt.strategies.formulating import checked_rates


def compare(network: Network, rate_mbps: ArrayLike, **options: Any) -> dict[str, Plan]:
    """A plan for each strategy, by name. `options` go to `solve`.

    "per-cell-comp" is left out if the network has no cells, and "compression" if it is known by
    its statistics. Only data sharing has an exact method, so with method="exact" the others use
    the search.
    """
    rates = checked_rates(network, rate_mbps)
    for name in {"strategy", "warm_start"} & options.keys():
        raise InputError(f"compare runs every strategy, so it takes no {name}; use solve for one")
    plans = {}
    for name in BUILT_IN:
        if name == "per-cell-comp" and (
            network.user_cells is None or network.station_cells is None
        ):
            continue
        if name == "compression" and network.statistics is not None:
            continue
        unprovable = name != "data-sharing" and str(options.get("method")).lower() == "exact"
        chosen = options | {"method": "search"} if unprovable else options
        plans[name] = solve(network, rates, strategy=name, **chosen)
    return plans
