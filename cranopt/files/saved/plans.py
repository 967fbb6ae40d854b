"""Loading and saving plans. The format follows the fields of `Plan`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.foreign.layout import Layout
from cranopt.files.limits import PathLike
from cranopt.files.saved.fields import arguments_of, read_value, values_of
from cranopt.files.saved.network_fields import network_values, plan_network, saved_arguments
from cranopt.files.saved.records import open_record, read_fields, record_version, write_record
from cranopt.ir.streams import Stream, checked_groups, checked_streams, of_groups
from cranopt.model.network import Network
from cranopt.solver.plan import BUILT_IN_COSTS, Plan, Slopes

# MATLAB has no vectors and drops trailing axes, so arrays get their shape back from the network.
# An array that is not listed is taken for a vector if it has a single row or column.
_AXES = {
    "target_mbps": ("users",),
    "beamformers": ("antennas", "beams", "subbands"),
    "quantization_w": ("antennas", "subbands"),
    "quantization_covariance_w": ("antennas", "antennas", "subbands"),
    "combiners": ("users", "receivers", "subbands"),
    "transmit_w": ("stations",),
    "sinr": ("users",),
    "rates_mbps": ("users",),
    "subband_rates_mbps": ("users", "subbands"),
    "backhaul_mbps": ("stations",),
    "active": ("stations",),
    "active_chains": ("stations",),
    "groups": ("users",),
    "clusters": ("users", "stations"),
    "shared_links": ("beams", "stations"),
    "stream_rates_mbps": ("users", "beams"),
    "stream_combiners": ("users", "beams", "receivers", "subbands"),
    "overloaded": ("stations",),
    "uplink_transmit_w": ("users",),
    "uplink_combiners": ("antennas", "users"),
    "uplink_quantization_w": ("antennas",),
    "uplink_rates_mbps": ("users",),
    "uplink_backhaul_mbps": ("stations",),
    "uplink_clusters": ("users", "stations"),
    "uplink_target_mbps": ("users",),
    "uplink_max_power_w": ("users",),
    "uplink_noise_w": ("stations",),
}
_IN_EVERY_PLAN = (
    *("beamformers", "total_power_w", "transmit_w", "sinr", "active", "clusters"),
    *BUILT_IN_COSTS.values(),
    "costs_w",
)
# Without these, such a plan would pass for one of plain compression.
_BY_STRATEGY = {
    "hybrid": ("shared_links",),
    "multivariate-compression": ("quantization_covariance_w",),
}


def save_plan(plan: Plan, path: PathLike) -> None:
    """Save a plan, with its network and trace, as .npz or .mat."""
    if not isinstance(plan, Plan):
        raise InputError(f"save_plan takes a Plan first, not {type(plan).__name__}")
    values = values_of(plan, "")
    values |= {"rate_prices": plan.rate_prices, "channel_gradient": plan.channel_gradient}
    values |= {f"network_{name}": value for name, value in network_values(plan.network).items()}
    write_record(path, "plan", values)


def load_plan(path: PathLike) -> Plan:
    """Load what `save_plan` wrote. The figures are as saved; they are not verified again."""
    with open_record(path, "plan", "cranopt solve -o or save_plan") as variables:
        return _plan(variables)


def _plan(variables: Mapping[str, Variable]) -> Plan:
    network = Network(**_checked_noise(saved_arguments(plan_network(variables), Layout())))
    streams = _streams(variables, network)
    sizes = {
        "users": network.users,
        "beams": network.users if streams is None else len(streams),
        "stations": network.stations,
        "antennas": int(network.ports.sum()),
        "receivers": network.receive_antennas or 1,
        "subbands": network.subbands or 0,  # no axis
    }
    shapes = {name: tuple(sizes[a] for a in axes if sizes[a]) for name, axes in _AXES.items()}
    arguments = arguments_of(Plan, variables, "", shapes)
    arguments["streams"] = streams
    plan = Plan(network=network, slopes=_slopes(variables, network), **arguments)
    if record_version(variables) == 1:
        plan = _from_version_1(plan)
    if record_version(variables) == 3:
        plan = _from_version_3(plan)
    needed = [*_IN_EVERY_PLAN, *["subband_rates_mbps"] * bool(network.subbands)]
    needed += ["stream_rates_mbps"] * bool(streams)
    needed += _BY_STRATEGY.get(plan.strategy, ())
    if plan.subband_rates_mbps is not None and not network.subbands:
        raise InputError("the plan has subband_rates_mbps but no network_subbands; save it again")
    if plan.found and (lost := [name for name in needed if getattr(plan, name) is None]):
        raise InputError(f"the plan has no {lost[0]}; save it again")
    if plan.costs_w is not None and (lost := [n for n in BUILT_IN_COSTS if n not in plan.costs_w]):
        raise InputError(f"costs_w has no {lost[0]!r}; save the plan again")
    return plan


def _streams(variables: Mapping[str, Variable], network: Network) -> tuple[Stream, ...] | None:
    """Those of its groups, which are all that version 3 has, or those that it lists."""
    listed = read_value(variables, "streams", tuple)
    groups = read_fields(variables, ["groups"]).get("groups")
    if groups is not None:
        return of_groups(checked_groups(groups.ravel(), network))
    if listed is None and "stream_rates_mbps" in variables:
        raise InputError("the plan has stream_rates_mbps but no streams; save it again")
    return None if listed is None else checked_streams(listed, network)


def _slopes(variables: Mapping[str, Variable], network: Network) -> Slopes | None:
    prices = read_value(variables, "rate_prices", Floats, (network.users,))
    gradient = read_value(variables, "channel_gradient", Complexes, network.channel.shape)
    return None if prices is None and gradient is None else Slopes((prices, gradient))


def _from_version_3(plan: Plan) -> Plan:
    """A group's stream carried each member's own rate."""
    if plan.groups is None or not plan.found:
        return plan
    is_member = plan.groups[:, None] == np.arange(plan.groups.max() + 1)
    return replace(plan, stream_rates_mbps=is_member * plan.target_mbps[:, None])


def _from_version_1(plan: Plan) -> Plan:
    """Its problems had only the built-in costs. Shadow prices were not saved, and stay None."""
    costs_w = {name: getattr(plan, field) for name, field in BUILT_IN_COSTS.items()}
    return replace(plan, costs_w=costs_w) if plan.found else plan


def _checked_noise(arguments: dict[str, Any]) -> dict[str, Any]:
    if "noise_w" not in arguments:
        raise InputError("the plan has no network_noise_w; save it again")
    return {name: value for name, value in arguments.items() if name != "rate_mbps"}
