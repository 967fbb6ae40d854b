"""A dataclass as named variables, and back by the types of its fields.

A field that is itself a dataclass gives its name as a prefix, as in `trace_objectives`.
"""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from enum import StrEnum
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from cranopt._base.arrays import numeric, require, scalar
from cranopt._base.errors import InputError, unknown_name
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.saved import plan_json
from cranopt.files.saved.records import read_fields, text, texts

_NOT_PLAIN = "network", "point", "service", "slopes"


def _plain_fields(record: Any) -> list[Any]:
    return [field for field in fields(record) if field.name not in _NOT_PLAIN]


def values_of(record: Any, prefix: str = "") -> dict[str, object]:
    values: dict[str, object] = {}
    for field in _plain_fields(record):
        name = prefix + field.name
        value = getattr(record, field.name)
        if is_dataclass(value):
            values |= values_of(value, f"{name}_")
        else:
            values[name] = _encode(name, value)
    return values


def _encode(name: str, value: Any) -> object:
    if isinstance(value, StrEnum):
        return value.value
    if name in plan_json.FIELDS and value is not None:
        return plan_json.encode(name, value)
    return json.dumps(value) if isinstance(value, dict) else value


def arguments_of(
    record: type,
    variables: Mapping[str, Variable],
    prefix: str,
    shapes: Mapping[str, tuple[int, ...]],
) -> dict[str, Any]:
    """`shapes` is by the variables' names, prefixes included."""
    hints = get_type_hints(record)
    arguments = {}
    for field in _plain_fields(record):
        name = prefix + field.name
        hint = hints[field.name]
        if get_origin(hint) in (Union, UnionType):
            (hint,) = (option for option in get_args(hint) if option is not NoneType)
        if _holds_record(variables, name, hint):
            arguments[field.name] = hint(**arguments_of(hint, variables, f"{name}_", shapes))
        elif name in variables and not is_dataclass(hint):
            arguments[field.name] = read_value(variables, name, hint, shapes.get(name))
        elif field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"the {record.__name__.lower()} has no {name}; save it again")
    return arguments


def _holds_record(variables: Mapping[str, Variable], name: str, hint: Any) -> bool:
    inner = _plain_fields(hint) if is_dataclass(hint) else []
    return any(f"{name}_{field.name}" in variables for field in inner)


def read_value(
    variables: Mapping[str, Variable], name: str, hint: Any, shape: tuple[int, ...] | None = None
) -> Any:
    """One variable as the type `hint`, or None if the file has none of that name."""
    if name not in variables:
        return None
    return _decode(name, read_fields(variables, [name]).get(name, np.zeros(0)), hint, shape)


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
        raise InputError(f"{name} has shape {array.shape}, but the rest of the file needs {shape}")
    return np.array(array.reshape(shape), dtype, order="C")
