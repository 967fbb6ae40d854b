"""Loading and saving plans. The format follows the fields of `Plan` and `Trace`."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from enum import StrEnum
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from cranopt._arrays import numeric, require, scalar
from cranopt.errors import InputError, unknown_name
from cranopt.files import plan_json
from cranopt.files.containers import container_kind, open_variables
from cranopt.files.containers.variable import Array, Variable
from cranopt.files.layout import Layout
from cranopt.files.limits import PathLike, existing_file, naming
from cranopt.files.network_fields import network_values, plan_network, saved_arguments
from cranopt.files.records import (
    read_fields,
    record_kind,
    record_version,
    text,
    texts,
    write_record,
)
from cranopt.mm.trace import Trace
from cranopt.model.network import Network
from cranopt.plan import BUILT_IN_COSTS, Plan

# MATLAB has no vectors and drops trailing axes, so arrays get their shape back from the network.
# An array that is not listed is taken for a vector if it has a single row or column.
_AXES = {
    "target_mbps": ("users",),
    "beamformers": ("antennas", "users", "subbands"),
    "quantization_w": ("antennas", "subbands"),
    "quantization_covariance_w": ("antennas", "antennas", "subbands"),
    "combiners": ("users", "receivers", "subbands"),
    "transmit_w": ("stations",),
    "sinr": ("users",),
    "rates_mbps": ("users",),
    "subband_rates_mbps": ("users", "subbands"),
    "backhaul_mbps": ("stations",),
    "active": ("stations",),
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
    values = _values(plan, "")
    values |= {f"network_{name}": value for name, value in network_values(plan.network).items()}
    write_record(path, "plan", values | (_values(plan.trace, "trace_") if plan.trace else {}))


def load_plan(path: PathLike) -> Plan:
    """Load what `save_plan` wrote. The figures are as saved; they are not verified again."""
    file = existing_file(path)
    with naming(file):
        if (kind := container_kind(file)) is not None:
            with open_variables(file, kind) as variables:
                if record_kind(variables) == "plan":
                    return _plan(variables)
        raise InputError("it is not a saved plan; write one with cranopt solve -o or save_plan")


def _plan(variables: Mapping[str, Variable]) -> Plan:
    network = Network(**_checked_noise(saved_arguments(plan_network(variables), Layout())))
    sizes = {
        "users": network.users,
        "stations": network.stations,
        "antennas": int(network.ports.sum()),
        "receivers": network.receive_antennas or 1,
        "subbands": network.subbands or 0,  # no axis
    }
    shapes = {name: tuple(sizes[a] for a in axes if sizes[a]) for name, axes in _AXES.items()}
    traced = "trace_stop_reason" in variables
    trace = Trace(**_arguments(Trace, variables, "trace_", {})) if traced else None
    plan = Plan(network=network, trace=trace, **_arguments(Plan, variables, "", shapes))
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


def _from_version_1(plan: Plan) -> Plan:
    """Its problems had only the built-in costs. Shadow prices were not saved, and stay None."""
    costs_w = {name: getattr(plan, field) for name, field in BUILT_IN_COSTS.items()}
    return replace(plan, costs_w=costs_w) if plan.found else plan


def _checked_noise(arguments: dict[str, Any]) -> dict[str, Any]:
    if "noise_w" not in arguments:
        raise InputError("the plan has no network_noise_w; save it again")
    return {name: value for name, value in arguments.items() if name != "rate_mbps"}


def _plain_fields(record: Any) -> list[Any]:
    return [field for field in fields(record) if field.name not in ("network", "trace", "point")]


def _values(record: Plan | Trace, prefix: str) -> dict[str, object]:
    values = {prefix + field.name: getattr(record, field.name) for field in _plain_fields(record)}
    for name, value in values.items():
        if isinstance(value, StrEnum):
            values[name] = value.value
        elif name in plan_json.FIELDS and value is not None:
            values[name] = plan_json.encode(name, value)
        elif isinstance(value, dict):
            values[name] = json.dumps(value)
    return values


def _arguments(
    record: type,
    variables: Mapping[str, Variable],
    prefix: str,
    shapes: Mapping[str, tuple[int, ...]],
) -> dict[str, Any]:
    hints, arguments = get_type_hints(record), {}
    for field in _plain_fields(record):
        name, hint = prefix + field.name, hints[field.name]
        if get_origin(hint) in (Union, UnionType):
            (hint,) = (option for option in get_args(hint) if option is not NoneType)
        if name in variables:
            array = read_fields(variables, [name]).get(name, np.zeros(0))
            arguments[field.name] = _decode(name, array, hint, shapes.get(name))
        elif field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"the plan has no {name}; save it again")
    return arguments


def _decode(name: str, array: Array, hint: Any, shape: tuple[int, ...] | None) -> object:
    kind = get_origin(hint) or hint
    if name in plan_json.FIELDS:
        return plan_json.decode(name, text(name, array))
    if kind is str:
        return text(name, array)
    if kind is dict:
        try:
            return dict(json.loads(text(name, array)))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{name} must be a JSON object") from error
    if kind is float:
        return scalar(name, array, "any", infinite=True)
    if kind in (int, bool):
        return _typed(name, array, kind, ()).item()
    if kind is tuple:
        item = get_args(hint)[0]
        return texts(array) if item is str else tuple(_typed(name, array, item).ravel().tolist())
    if isinstance(kind, type) and issubclass(kind, StrEnum):
        if (word := text(name, array)) not in list(kind):
            raise unknown_name(name, word, kind)
        return kind(word)
    dtype = get_args(get_args(hint)[-1])[0] if kind is np.ndarray else get_args(hint)[0]
    return _typed(name, array, dtype, shape)


def _typed(name: str, array: Array, dtype: Any, shape: tuple[int, ...] | None = None) -> Array:
    kind = np.dtype(dtype).kind
    array = numeric(name, array, "biufc" if kind == "c" else "biuf")
    if kind in "bi":
        require(name, array, (abs(array) < 2**53) & (array == np.rint(array)), "it must be whole")
    long_axes = [length for length in array.shape if length != 1]
    if shape is None:
        shape = (array.size,) if len(long_axes) < 2 else array.shape
    elif long_axes != [length for length in shape if length != 1]:
        raise InputError(f"{name} has shape {array.shape}, but the plan's network needs {shape}")
    return np.array(array.reshape(shape), dtype, order="C")
