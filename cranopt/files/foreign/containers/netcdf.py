"""Classic NetCDF, and its conventions for missing and packed values, which HDF5 files share."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.limits import check_unpacked, check_variables

ATTRIBUTES = (
    "_FillValue",
    "missing_value",
    "valid_min",
    "valid_max",
    "valid_range",
    "scale_factor",
    "add_offset",
)
# What the library leaves where nothing was written. Every value of a byte is valid.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 15.0 * 2**119,
    "f8": 15.0 * 2**119,
}


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Variable]]:
    """The file's numeric variables, scaled as it says and with NaN where values are missing."""
    from scipy.io import netcdf_file

    check_unpacked("it", path.stat().st_size)
    # From memory, so that a false size in the header cannot ask for more than the file holds.
    with netcdf_file(io.BytesIO(path.read_bytes()), mmap=False, maskandscale=False) as file:
        check_variables(len(file.variables))
        yield [
            Variable(name, tuple(map(int, item.shape)), np.dtype(float), partial(_values, item))
            for name, item in file.variables.items()
            if item.data.dtype.kind in "iuf"
        ]


def _values(item: Any) -> Array:
    stated = {name: getattr(item, name) for name in ATTRIBUTES if hasattr(item, name)}
    return unpacked(np.asarray(item.data), stated)


def unpacked(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """Floats, scaled as the variable's `attributes` say, with NaN where a value is missing."""
    given = {name: np.ravel(value) for name, value in attributes.items()}
    numbers = {name: value for name, value in given.items() if value.dtype.kind in "iuf"}
    default = _DEFAULT_FILLS.get(stored.dtype.str[1:], np.nan)
    missing = np.zeros(stored.shape, bool)
    for fill in [*numbers.get("_FillValue", [default]), *numbers.get("missing_value", [])]:
        # A double that marks singles was rounded when it was stored among them.
        missing |= stored == (stored.dtype.type(fill) if stored.dtype.kind == "f" else fill)
    valid = numbers.get("valid_range", [-np.inf, np.inf])
    missing |= stored < numbers.get("valid_min", valid)[0]
    missing |= stored > numbers.get("valid_max", valid)[-1]
    scale = numbers.get("scale_factor", [1])[0]
    offset = numbers.get("add_offset", [0])[0]
    return np.asarray(np.where(missing, np.nan, stored).astype(float) * scale + offset)
