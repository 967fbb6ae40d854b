"""Saved areas: one variable for each argument that the area was made with."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.limits import PathLike
from cranopt.files.saved.records import (
    MARKS,
    open_record,
    read_fields,
    record_version,
    text,
    texts,
    write_record,
)
from cranopt.scenarios.areas import MATRICES, TEXT_LISTS, Area
from cranopt.scenarios.radio import DEFAULTS


def save_area(area: Area, path: PathLike) -> None:
    """Save an area as .npz or .mat. Once loaded, it gives the same draw for each seed."""
    if not isinstance(area, Area):
        raise InputError(f"area must be a cranopt.scenarios.Area, not {type(area).__name__}")
    write_record(path, "area", area.arguments)


def load_area(path: PathLike) -> Area:
    """Load what `save_area` wrote."""
    with open_record(path, "area", "cranopt scenario area or save_area") as variables:
        return _area(variables)


def _area(variables: Mapping[str, Variable]) -> Area:
    make = Area.from_map if "gain" in variables else Area
    known = {*inspect.signature(make).parameters, *DEFAULTS, *MARKS} - {"settings"}
    if strays := sorted(variables.keys() - known):
        raise InputError(f"it holds {strays[0]!r:.60}, which is no argument of this kind of area")
    values = read_fields(variables, [name for name in variables if name not in MARKS])
    for name in ("gain" if "gain" in variables else "sites", "users"):
        if name not in values:
            raise InputError(f"it is an area with no {name}; save it again")
    arguments = {name: _argument(name, array) for name, array in values.items()}
    if record_version(variables) == 1:
        arguments["draws_version"] = 1
    return Area.from_arguments(arguments)


def _argument(name: str, array: Array) -> Any:
    if name in TEXT_LISTS:
        return texts(array)
    if name in ("path_loss", "precoder"):
        return text(name, array)
    if name in MATRICES:
        return array
    # MATLAB gives every number and vector two axes.
    return array.item() if array.size == 1 else np.squeeze(array)
