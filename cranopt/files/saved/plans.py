"""Loading and saving plans. The format follows the fields of `Plan` and `Trace`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.foreign.layout import Layout
from cranopt.files.limits import PathLike
from cranopt.files.saved.fields import arguments_of, values_of
from cranopt.files.saved.network_fields import network_values, plan_network, saved_arguments
from cranopt.files.saved.records import open_record, read_fields, record_version, write_record
from cranopt.ir.streams import checked_groups
from cranopt.mm.trace import Trace
from cranopt.model.network import Network
from cranopt.solver.plan import BUILT_IN_COSTS, Plan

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
    "shared_links": ("users", "stations"),
    "overloaded": ("stations",),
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
    values |= {f"network_{name}": value for name, value in network_values(plan.network).items()}
    write_record(path, "plan", values | (values_of(plan.trace, "trace_") if plan.trace else {}))


def load_plan(path: PathLike) -> Plan:
    """Load what `save_plan` wrote. The figures are as saved; they are not verified again."""
    with open_record(path, "plan", "cranopt solve -o or save_plan") as variables:
        return _plan(variables)


def _plan(variables: Mapping[str, Variable]) -> Plan:
    network = Network(**_checked_noise(saved_arguments(plan_network(variables), Layout())))
    sizes = {
        "users": network.users,
        "beams": _beams(variables, network),
        "stations": network.stations,
        "antennas": int(network.ports.sum()),
        "receivers": network.receive_antennas or 1,
        "subbands": network.subbands or 0,  # no axis
    }
    shapes = {name: tuple(sizes[a] for a in axes if sizes[a]) for name, axes in _AXES.items()}
    traced = "trace_stop_reason" in variables
    trace = Trace(**arguments_of(Trace, variables, "trace_", {})) if traced else None
    plan = Plan(network=network, trace=trace, **arguments_of(Plan, variables, "", shapes))
    if record_version(variables) == 1:
        plan = _from_version_1(plan)
    needed = [*_IN_EVERY_PLAN, *["subband_rates_mbps"] * bool(network.subbands)]
    needed += _BY_STRATEGY.get(plan.strategy, ())
    if plan.subband_rates_mbps is not None and not network.subbands:
        raise InputError("the plan has subband_rates_mbps but no network_subbands; save it again")
    if plan.found and (lost := [name for name in needed if getattr(plan, name) is None]):
        raise InputError(f"the plan has no {lost[0]}; save it again")
    if plan.costs_w is not None and (lost := [n for n in BUILT_IN_COSTS if n not in plan.costs_w]):
        raise InputError(f"costs_w has no {lost[0]!r}; save the plan again")
    return plan


def _beams(variables: Mapping[str, Variable], network: Network) -> int:
    groups = read_fields(variables, ["groups"]).get("groups")
    return (
        network.users if groups is None else int(checked_groups(groups.ravel(), network).max()) + 1
    )


def _from_version_1(plan: Plan) -> Plan:
    """Its problems had only the built-in costs. Shadow prices were not saved, and stay None."""
    costs_w = {name: getattr(plan, field) for name, field in BUILT_IN_COSTS.items()}
    return replace(plan, costs_w=costs_w) if plan.found else plan


def _checked_noise(arguments: dict[str, Any]) -> dict[str, Any]:
    if "noise_w" not in arguments:
        raise InputError("the plan has no network_noise_w; save it again")
    return {name: value for name, value in arguments.items() if name != "rate_mbps"}
