"""NetCDF's conventions for missing and packed values, in its classic files and in HDF5."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cranopt.files.foreign.containers.variable import Array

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
