"""HDF5 files, among them MATLAB's, Octave's and NetCDF-4. Nothing outside the file is opened."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cranopt.files.foreign.containers.netcdf import ATTRIBUTES, unpacked
from cranopt.files.foreign.containers.variable import (
    Array,
    Variable,
    from_cell,
    from_characters,
    from_columns,
    from_parts,
    known,
    unreadable,
)
from cranopt.files.limits import MAX_TEXT_BYTES, MAX_VARIABLES, check_unpacked, check_variables

_DEEPEST = 8
_NUMERIC = {"double", "single", "logical", "char", "cell", ""}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[Variable]]:
    """The file's datasets, with MATLAB's and Octave's in the axis order that they show."""
    with path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
        with h5py.File(stream, "r") as file:
            netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4")
            yield _Walk(matlab, netcdf).visit(file, "", 0)


class _Walk:
    def __init__(self, matlab: bool, netcdf: bool) -> None:
        self.matlab = matlab
        self.netcdf = netcdf
        self.visited = 0

    def visit(self, node: Any, name: str, depth: int) -> list[Variable]:
        self.visited += 1
        check_variables(self.visited)
        if depth > _DEEPEST:
            return [unreadable(name, "lies too deep; save the channel at the top level")]
        if isinstance(node, h5py.Dataset):
            return self._dataset(node, name, depth)
        if not isinstance(node, h5py.Group):
            return []
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            return self._octave(node, name, depth)
        found = self._members(node, name, depth)
        return [_sparse(node, name, found)] if "MATLAB_sparse" in node.attrs else found

    def _members(self, node: Any, name: str, depth: int) -> list[Variable]:
        found = []
        for key in node:
            child = f"{name}.{key}" if name else str(key)
            if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                found.append(unreadable(child, "is a link, which is not followed; save the data"))
            elif not key.startswith("#"):  # MATLAB's own bookkeeping
                found += self.visit(node[key], child, depth + 1)
        return found

    def _octave(self, node: Any, name: str, depth: int) -> list[Variable]:
        """Octave wraps each variable in a group that holds its `type` and its `value`."""
        members = {item.name[len(name) + 1 :]: item for item in self._members(node, name, depth)}
        kind = members.pop("type").read().item().decode() if "type" in members else ""
        if "value" in members:
            if members["value"].dtype.kind == "O":
                return [unreadable(name, f"is an Octave {kind}; save it as a plain matrix")]
            if "OCTAVE_EMPTY_MATRIX" in node["value"].attrs:
                return [known(name, np.zeros((0, 0)))]
            return [_octave_array(name, kind, members["value"])]
        if kind.startswith("sparse"):
            return [unreadable(name, "is sparse; save full() of it, or use save -v7")]
        fields = {key.removeprefix("value."): item for key, item in members.items()}
        if kind != "cell":
            return [replace(item, name=f"{name}.{key}") for key, item in fields.items()]
        items = []
        for key, item in fields.items():
            if cell := re.fullmatch(r"_(\d+)(.*)", key):
                items.append(replace(item, name=f"{name}{{{int(cell[1]) + 1}}}{cell[2]}"))
        return from_cell(name, items)

    def _dataset(self, node: Any, name: str, depth: int) -> list[Variable]:
        if node.is_virtual or node.external:
            return [unreadable(name, "is stored in other files, which are not opened; save it")]
        if node.shape is None or node.attrs.get("MATLAB_empty", 0):
            text = _matlab_class(node) == "char"
            return [known(name, np.array([""]) if text else np.zeros((0, 0)))]
        matlab_class = _matlab_class(node)
        dtype = node.dtype
        if matlab_class not in _NUMERIC:
            return [unreadable(name, "is not a plain array; save a matrix or a cellstr instead")]
        if h5py.check_ref_dtype(dtype) is h5py.Reference and math.prod(node.shape) < MAX_VARIABLES:
            cells = enumerate(np.ravel(_values(node, name)), 1)
            items = (self.visit(node.file[ref], f"{name}{{{i}}}", depth + 1) for i, ref in cells)
            return from_cell(name, [item for cell in items for item in cell])
        # MATLAB stores columns first, so HDF5 sees its axes reversed.
        turned = self.matlab or bool(matlab_class)
        shape = node.shape[::-1] if turned else node.shape
        paired = dtype.names in (("real", "imag"), ("re", "im"))
        if matlab_class == "char" and math.prod(shape) <= MAX_TEXT_BYTES // 64:
            return [
                Variable(
                    name, shape[:1], np.dtype(str), lambda: from_characters(_values(node, name).T)
                )
            ]
        plain = all(dtype[i].kind in "iuf" for i in (0, 1)) if paired else dtype.kind in "biufcS"
        if not plain or matlab_class == "char":
            return [unreadable(name, f"has the type {dtype}; save it as a plain array")]
        stated = {key: node.attrs[key] for key in ATTRIBUTES if key in node.attrs}
        if dtype.kind in "iuf" and (stated or self.netcdf) and not turned:
            return [
                Variable(
                    name,
                    shape,
                    np.dtype(float),
                    lambda: unpacked(_values(node, name), stated),
                )
            ]
        read_as = np.dtype(complex if paired else bool if matlab_class == "logical" else dtype)

        def fetch() -> Array:
            values = _values(node, name)
            if paired:
                values = from_parts(*(values[part] for part in dtype.names))
            return (values.T if turned else values).astype(read_as, copy=False)

        return [Variable(name, shape, read_as, fetch)]


def _octave_array(name: str, kind: str, value: Variable) -> Variable:
    """Octave stores columns first, as MATLAB does, and text as a matrix of bytes."""
    shape = value.shape[::-1]
    if kind.endswith("string"):
        return Variable(name, shape[:1], np.dtype(str), lambda: _octave_text(value.read().T))
    dtype = np.dtype(bool) if kind.startswith("bool") else value.dtype
    return Variable(name, shape, dtype, lambda: value.read().T.astype(dtype, copy=False))


def _octave_text(characters: Array) -> Array:
    rows = [row.tobytes().decode("utf-8", "replace") for row in np.atleast_2d(characters)]
    return np.array([row.rstrip(" \0") for row in rows], object)


def _sparse(node: Any, name: str, members: list[Variable]) -> Variable:
    """A group of compressed columns. One with no entries has only their starts, `jc`."""
    parts = {member.name.rpartition(".")[2]: member for member in members}
    if "jc" not in parts:
        return unreadable(name, "is sparse, but has no columns; save it again")
    values, rows = (parts.get(key, known(key, np.zeros(0))) for key in ("data", "ir"))
    shape = int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1
    real = bool if _matlab_class(node) == "logical" else float
    dtype = np.dtype(complex if values.dtype.kind == "c" else real)

    def fetch() -> Array:
        check_unpacked(name, sum(member.size_bytes for member in members))
        stored, *indices = (part.read().ravel() for part in (values, rows, parts["jc"]))
        return from_columns(shape, stored.astype(dtype), *indices)

    return Variable(name, shape, dtype, fetch)


def _values(node: Any, name: str) -> Array:
    # A chunk is unpacked whole, and may be larger than its dataset.
    for extent in (node.shape, node.chunks or ()):
        check_unpacked(name, math.prod(extent) * node.dtype.itemsize)
    return np.asarray(node[()])


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("ascii", "replace") if isinstance(name, bytes) else str(name)
