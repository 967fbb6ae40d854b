"""Saved sleep patterns. The format follows the fields of `Pattern`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Variable
from cranopt.files.limits import PathLike
from cranopt.files.saved.fields import arguments_of, values_of
from cranopt.files.saved.records import open_record, write_record
from cranopt.operation.patterns.result import Pattern

_BY_STATION = "pinned", "station_names", "site_names", "latitude", "longitude", "azimuth_deg"


def save_pattern(pattern: Pattern, path: PathLike) -> None:
    """Save a sleep pattern as .npz or .mat."""
    if not isinstance(pattern, Pattern):
        raise InputError(f"save_pattern takes a Pattern first, not {type(pattern).__name__}")
    write_record(path, "pattern", values_of(pattern))


def load_pattern(path: PathLike) -> Pattern:
    """Load what `save_pattern` wrote. The figures are as saved; they are not measured again."""
    with open_record(path, "pattern", "cranopt sleep -o or save_pattern") as variables:
        return _pattern(variables)


def summary(pattern: Pattern) -> dict[str, Any]:
    """Its fields by name, for JSON."""
    values = {name: getattr(pattern, name) for name in (*values_of(pattern), "active_stations")}
    if pattern.azimuth_deg is not None:  # JSON has no NaN, which marks a station without sectors
        values["azimuth_deg"] = [None if np.isnan(a) else a for a in pattern.azimuth_deg.tolist()]
    return {n: v.tolist() if isinstance(v, np.ndarray) else v for n, v in values.items()}


def _pattern(variables: Mapping[str, Variable]) -> Pattern:
    pattern = Pattern(**arguments_of(Pattern, variables, "", {}))
    if pattern.active.ndim != 1 or not pattern.active.size:
        raise InputError(f"active has shape {pattern.active.shape}; it must be (stations,)")
    for name in _BY_STATION:
        values = getattr(pattern, name)
        if values is not None and np.shape(values) != pattern.active.shape:
            raise InputError(
                f"{name} must have an entry for each of {len(pattern.active)} stations"
            )
    return pattern
