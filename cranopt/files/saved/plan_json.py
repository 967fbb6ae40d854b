"""The fields of a plan that hold users' names or lists of unequal length, as JSON text.

Variable names and character arrays would not do: MATLAB and NumPy restrict the one and trim the
other. JSON escapes everything into plain ASCII.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.errors import InputError
from cranopt.files.limits import check_unpacked
from cranopt.ir.streams import Stream

FIELDS = "costs_w", "shadow_prices", "blamed_constraints", "streams"
_MOST_AXES = 32  # that every supported NumPy takes


def plain_prices(prices: Mapping[str, float | Floats]) -> dict[str, Any]:
    """Numbers and vectors as they are. Of an array with more axes, only what is not zero."""
    plain = {}
    for name, value in prices.items():
        array = np.asarray(value, float)
        plain[name] = (
            array.tolist()
            if array.ndim < 2
            else {
                "shape": list(array.shape),
                "indices": np.argwhere(array).tolist(),
                "values": array[array != 0].tolist(),
            }
        )
    return plain


def plain_streams(streams: Sequence[Stream]) -> list[dict[str, Any]]:
    """Each one's arguments by name."""
    return [asdict(stream) for stream in streams]


def encode(field: str, value: Any) -> str:
    """One of `FIELDS` as text."""
    if field == "streams":
        return json.dumps(plain_streams(value))
    return json.dumps(plain_prices(value) if field == "shadow_prices" else value, default=float)


def decode(field: str, text: str) -> object:
    """What `encode` was given."""
    try:
        value = json.loads(text, parse_int=float, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{field} is not valid JSON ({error}); save the plan again") from error
    if field == "blamed_constraints":
        if not (isinstance(value, list) and all(isinstance(name, str) for name in value)):
            raise InputError(f"{field} must be a JSON list of names")
        return tuple(value)
    if field == "streams":
        if not (isinstance(value, list) and value):
            raise InputError(f"{field} must be a JSON list of at least one stream")
        return tuple(_stream(f"{field}[{index}]", each) for index, each in enumerate(value))
    if not isinstance(value, dict):
        raise InputError(f"{field} must be a JSON object")
    labels = {name: f"{field}[{name!r:.40}]" for name in value}
    if field == "costs_w":
        return {name: _number(labels[name], watts) for name, watts in value.items()}
    sparse = {name: each for name, each in value.items() if isinstance(each, dict)}
    shapes = {name: _shape(labels[name], each) for name, each in sparse.items()}
    # An empty array may still claim axes too long for NumPy.
    check_unpacked(field, sum(8 * math.prod(max(n, 1) for n in s) for s in shapes.values()))
    return {name: _prices(labels[name], each, shapes.get(name, ())) for name, each in value.items()}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a name occurs twice")
    return found


def _number(label: str, value: object) -> float:
    if not isinstance(value, float) or math.isnan(value):
        raise InputError(f"{label} holds {value!r:.40} where a number must be")
    return value


def _is_counts(value: object) -> bool:
    return isinstance(value, list) and all(
        isinstance(item, float) and item >= 0 and item.is_integer() for item in value
    )


def _stream(label: str, value: Any) -> Stream:
    if not (isinstance(value, dict) and value.keys() == {"users", "decoded_by", "multicast"}):
        raise InputError(f"{label} must have users, decoded_by and multicast, and nothing else")
    if not (_is_counts(value["users"]) and _is_counts(value["decoded_by"])):
        raise InputError(f"{label} must list its users as whole numbers, counted from 0")
    return Stream(map(int, value["users"]), map(int, value["decoded_by"]), value["multicast"])


def _shape(label: str, sparse: dict[str, Any]) -> tuple[int, ...]:
    if sparse.keys() != {"shape", "indices", "values"}:
        raise InputError(f"{label} must have a shape, indices and values, and nothing else")
    if not (_is_counts(shape := sparse["shape"]) and 0 < len(shape) <= _MOST_AXES):
        raise InputError(f"{label} has the shape {shape!r:.40}; it must list whole numbers")
    return tuple(map(int, shape))


def _prices(label: str, value: Any, shape: tuple[int, ...]) -> float | Floats:
    if isinstance(value, list):
        return np.array([_number(label, item) for item in value])
    if not isinstance(value, dict):
        return _number(label, value)
    indices, values, prices = value["indices"], value["values"], np.zeros(shape)
    if not (isinstance(indices, list) and isinstance(values, list) and len(indices) == len(values)):
        raise InputError(f"{label} must list as many indices as values")
    for index, price in zip(indices, values, strict=True):
        if not (_is_counts(index) and len(index) == len(shape) and np.less(index, shape).all()):
            raise InputError(f"{label} has the index {index!r:.40}, outside its shape {shape}")
        prices[tuple(map(int, index))] = _number(label, price)
    return prices
