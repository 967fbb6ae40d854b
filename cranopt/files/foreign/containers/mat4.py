"""MATLAB's level 4 format (`save -v4`). SciPy reads it, once the sizes are known to fit."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from cranopt.files.foreign.containers.variable import Array, Variable, full
from cranopt.files.limits import check_unpacked, check_variables

_HEADER_BYTES = 20
_ITEM_BYTES = (8, 4, 4, 2, 2, 1)
_SPARSE = 2


class Header(NamedTuple):
    """What SciPy's listing leaves out. The size is of the whole variable."""

    size_bytes: int
    is_complex: bool


def header(head: bytes) -> Header | None:
    """The format has no signature, so it is told by five numbers that make sense."""
    for order, machine in (("<", 0), (">", 1000)) if len(head) >= _HEADER_BYTES else ():
        code, rows, columns, imaginary, name = struct.unpack_from(order + "5I", head)
        precision, kind = divmod(code - machine, 10)
        if 0 <= precision < len(_ITEM_BYTES) and kind <= _SPARSE and imaginary < 2 <= name < 4096:
            parts = 1 if kind == _SPARSE else 1 + imaginary
            size = _HEADER_BYTES + name + rows * columns * parts * _ITEM_BYTES[precision]
            return Header(size, columns == 4 if kind == _SPARSE else bool(imaginary))
    return None


@contextmanager
def open_mat4(path: Path) -> Iterator[list[Variable]]:
    """The file's matrices and strings."""
    from scipy.io import whosmat

    length = path.stat().st_size
    start = 0
    places: list[tuple[int, Header]] = []
    with path.open("rb") as file:
        while start < length:
            file.seek(start)
            found = header(file.read(_HEADER_BYTES))
            if found is None or start + found.size_bytes > length:
                raise ValueError(f"a variable at byte {start} does not fit the file")
            places.append((start, found))
            check_variables(len(places))
            start += found.size_bytes
        file.seek(0)
        variables = []
        for (name, shape, kind), (start, found) in zip(whosmat(file), places, strict=True):
            dtype = np.dtype(str if kind == "char" else complex if found.is_complex else float)
            fetch = partial(_values, file, start, found.size_bytes, name, dtype)
            variables.append(Variable(name, tuple(shape), dtype, fetch))
        yield variables


def _values(
    file: IO[bytes], start: int, size: int, name: str, dtype: np.dtype[np.generic]
) -> Array:
    from scipy.io import loadmat

    check_unpacked(name, size)
    file.seek(start)
    with warnings.catch_warnings(action="ignore"):
        values = loadmat(io.BytesIO(file.read(size)))[name]
    if dtype.kind == "U":
        return np.asarray(np.char.rstrip(values, " "))
    return np.asarray(values if isinstance(values, np.ndarray) else full(values), dtype)
