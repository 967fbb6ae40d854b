"""Classic NetCDF, in which some testbeds publish their measurements."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from cranopt.files.foreign.containers import fill_values
from cranopt.files.foreign.containers.variable import Array, Variable
from cranopt.files.limits import check_unpacked, check_variables


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Variable]]:
    """The file's numeric variables, scaled as it says and with NaN where values are missing."""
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
    stated = {name: getattr(item, name) for name in fill_values.ATTRIBUTES if hasattr(item, name)}
    return fill_values.unpacked(np.asarray(item.data), stated)
