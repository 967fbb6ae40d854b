"""NumPy's .npy and .npz, read without ever unpickling."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from cranopt._base.errors import InputError
from cranopt.files.foreign.containers.variable import Array, Variable, full, unreadable
from cranopt.files.limits import MAX_AXES, check_unpacked, check_variables

_LONGEST_HEADER = 10_000


@contextmanager
def open_npy(file: Path) -> Iterator[list[Variable]]:
    """The file's one array."""
    yield [_variable("the array", lambda: file.open("rb"), file.stat().st_size)]


@contextmanager
def open_npz(file: Path) -> Iterator[list[Variable]]:
    """The archive's arrays, or the one matrix that `scipy.sparse.save_npz` wrote."""
    with zipfile.ZipFile(file) as archive:
        check_variables(len(archive.infolist()))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "it is a zip archive with no NumPy arrays; unpack it, or save a tensor "
                "with numpy.save"
            )
        # zipfile bounds the output of these two methods only.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError("it is compressed in an unusual way; write it with numpy.savez")
        found = [_variable(m.filename[:-4], partial(archive.open, m), m.file_size) for m in members]
        parts = {variable.name: variable for variable in found}
        indexed = parts.keys() & {"indptr", "row", "coords", "offsets"}
        sparse = indexed and parts.keys() >= {"format", "shape", "data"}
        yield [_sparse(file, parts)] if sparse else found


def _sparse(file: Path, parts: dict[str, Variable]) -> Variable:
    if parts["shape"].size > MAX_AXES:
        raise ValueError("a sparse matrix has too many axes")

    def fetch() -> Array:
        from scipy.sparse import load_npz  # which never unpickles

        check_unpacked("the matrix", sum(part.size_bytes for part in parts.values()))
        return full(load_npz(file))

    shape = tuple(map(int, parts["shape"].read()))
    return Variable("the matrix", shape, parts["data"].dtype, fetch)


def _variable(name: str, opener: Callable[[], IO[bytes]], stored_bytes: int) -> Variable:
    with opener() as stream, warnings.catch_warnings(action="ignore"):
        old = npy.read_magic(stream) == (1, 0)
        start = stream.tell()
        if int.from_bytes(stream.read(2 if old else 4), "little") > _LONGEST_HEADER:
            raise ValueError(f"the header of {name} is too long")
        stream.seek(start)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        why = "is pickled, and loading it could run code; save it as an array of numbers or of str"
        return unreadable(name, why)
    if dtype.kind not in "biufcUS":
        return unreadable(name, f"has the type {dtype}; save it as a plain array of numbers")

    def fetch() -> Array:
        if variable.size * dtype.itemsize > stored_bytes:
            raise ValueError(f"{stored_bytes} bytes cannot hold the shape {shape}")
        with opener() as stream:
            values: Array = npy.read_array(stream, allow_pickle=False)
            if stream.read(1):  # reaching the end also makes zipfile verify the checksum
                raise InputError(f"more data follows {name}; save one array with one call")
        return values

    variable = Variable(name, shape, dtype, fetch)
    return variable
