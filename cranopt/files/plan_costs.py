"""Which of a plan's costs come from the power model, and which were added to the problem."""

from collections.abc import Mapping

# By name in `Plan.costs_w`, with the field that each also has.
BUILT_IN_COSTS = {
    "sleep": "sleep_power_w",
    "activation": "activation_power_w",
    "load": "load_power_w",
    "backhaul": "backhaul_power_w",
}


def added_costs_w(costs_w: Mapping[str, float] | None) -> dict[str, float]:
    """The costs that are neither the stations' nor the backhaul's."""
    return {name: watts for name, watts in (costs_w or {}).items() if name not in BUILT_IN_COSTS}
