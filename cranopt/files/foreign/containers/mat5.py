"""MATLAB's level 5 format (`save -v6` and `-v7`).

SciPy's compiled reader trusts the sizes and type codes in a file, so a damaged one can crash the
process or take any amount of memory, and it lists nothing inside a struct or cell without loading
all of it. This one checks each size and code, and unpacks an array only when it is asked for.
tests/files/test_matlab.py shows these faults.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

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

_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_STORED |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX = 14
_COMPRESSED = 15
_UTF8 = 16
_CELL = 1
_STRUCT = 2
_CHAR = 4
_SPARSE = 5
_DOUBLE = 6
_SINGLE = 7
_LAST_NUMERIC = 15
_OPAQUE = 17
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
_CHUNK = 2**16
_DEEPEST = 8


class _Stream:
    """The bytes of one top-level element, unpacked as they are read."""

    def __init__(self, file: IO[bytes], order: str, start: int, end: int, packed: bool) -> None:
        self.file = file
        self.order = order
        self.start = start
        self.end = end
        self.packed = packed
        self.position = 0
        self.listed = 0
        self._next = start
        self._inflater = zlib.decompressobj()

    def _stored(self, count: int) -> bytes:
        self.file.seek(self._next)
        data = self.file.read(min(count, self.end - self._next))
        self._next += len(data)
        return data

    def _some(self, count: int) -> bytes:
        if not self.packed:
            return self._stored(count)
        while not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._stored(_CHUNK)
            if (data := self._inflater.decompress(source, count)) or not source:
                return data
        return b""

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (piece := self._some(count - len(data))):
                raise ValueError("a variable ends early")
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, 16 * _CHUNK))

    def verify(self) -> None:
        """Read on to the end, where zlib keeps its checksum."""
        while self.packed and (piece := self._some(16 * _CHUNK)):
            self.position += len(piece)
            check_unpacked("a variable", self.position)
        if self.packed and not self._inflater.eof:
            raise ValueError("a variable ends early")

    def element(self, most: int) -> tuple[int, Array]:
        """The next element's type code and its values, of which there are at most `most`."""
        self.skip_to(self.position + -self.position % 8)
        (code,) = struct.unpack(self.order + "I", self.read(4))
        # A small element packs its size into the upper half of the code.
        size = code >> 16 or struct.unpack(self.order + "I", self.read(4))[0]
        if (code := code & 0xFFFF) not in _STORED:
            raise ValueError(f"unknown data type {code}")
        dtype = np.dtype(self.order + _STORED[code])
        if size > most * dtype.itemsize:
            raise ValueError("a variable holds more than its shape allows")
        return code, np.frombuffer(self.read(size), dtype)


@contextmanager
def open_mat5(path: Path) -> Iterator[list[Variable]]:
    """The file's arrays; those in structs and cells are named like `s.H` and `c{2}`."""
    length = path.stat().st_size
    variables: list[Variable] = []
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        start = 128
        walked = 0
        listed = 0
        while start < length:
            file.seek(start)
            code, size = struct.unpack(order + "II", file.read(8))
            end = start + 8 + size
            packed = code == _COMPRESSED
            if end > length or not size:
                raise ValueError(f"a variable at byte {start} does not fit the file")
            stream = _Stream(file, order, start + 8 * packed, end, packed)
            variables += _matrix(stream, None, 0)
            start = end
            walked = walked + stream.position
            listed = listed + stream.listed
            check_variables(listed)
            check_unpacked("its structs and cells", walked)
        yield [variable for variable in variables if variable.name]  # MATLAB's own data has none


def _matrix(stream: _Stream, name: str | None, depth: int) -> list[Variable]:
    stream.skip_to(stream.position + -stream.position % 8)
    code, size = struct.unpack(stream.order + "II", stream.read(8))
    if code != _MATRIX:
        raise ValueError(f"element type {code} where a variable should start")
    end = stream.position + size
    stream.listed = stream.listed + 1
    check_variables(stream.listed)
    found = _contents(stream, name, depth, end) if size else [known(name or "", np.zeros((0, 0)))]
    if depth:
        check_unpacked(name or "", end)
        stream.skip_to(end)
    return found


def _contents(stream: _Stream, name: str | None, depth: int, end: int) -> list[Variable]:
    flags = int(stream.element(2)[1][0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(int(n) for n in stream.element(64)[1])
    own_name = stream.element(4096)[1].tobytes().decode("utf-8", "replace")
    name = name or own_name
    count = math.prod(shape)
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has a negative size")
    if _SPARSE <= kind <= _LAST_NUMERIC:
        return [_numbers(stream, name, shape, flags)]
    if kind == _CHAR and count <= MAX_TEXT_BYTES // 64:
        code, units = stream.element(4 * count)
        if code == _UTF8:
            text = units.tobytes().decode("utf-8", "replace")
            units = np.frombuffer(text.encode("utf-32-le"), "<u4")
        rows = units.reshape(shape[0] if units.size else 1, -1 if units.size else 0, order="F")
        stream.listed += count // 1000  # text stays in memory, so it counts towards the limit
        return [Variable(name, (len(rows),), np.dtype(str), lambda: from_characters(rows))]
    if kind not in (_CELL, _STRUCT):
        why = "is of a MATLAB class that cranopt cannot read; save a matrix or a cellstr instead"
        return [unreadable(name, why)]
    labels = _field_names(stream) if kind == _STRUCT else []
    if depth >= _DEEPEST or count * max(len(labels), 1) >= MAX_VARIABLES:
        return [unreadable(name, "has too many parts; save the channel as a variable of its own")]
    check_unpacked(name, end)
    if kind == _CELL:
        cells = (_matrix(stream, f"{name}{{{i + 1}}}", depth + 1) for i in range(count))
        return from_cell(name, [item for cell in cells for item in cell])
    owners = [name] if count == 1 else [f"{name}({i + 1})" for i in range(count)]
    parts = (f"{owner}.{label}" for owner in owners for label in labels)
    return [item for part in parts for item in _matrix(stream, part, depth + 1)]


def _field_names(stream: _Stream) -> list[str]:
    width = int(stream.element(1)[1][0])
    names = stream.element(64 * MAX_VARIABLES)[1].tobytes()
    padded = (names[start : start + width] for start in range(0, len(names), max(width, 1)))
    return [name.partition(b"\0")[0].decode("utf-8", "replace") for name in padded]


def _numbers(stream: _Stream, name: str, shape: tuple[int, ...], flags: int) -> Variable:
    position = stream.position
    real = float if flags & 0xFF in (_SPARSE, _DOUBLE, _SINGLE) else np.int64
    dtype = np.dtype(complex if flags & _COMPLEX_FLAG else bool if flags & _LOGICAL_FLAG else real)
    # Not the stream itself, whose unpacking state would stay alive for every variable.
    place = (stream.file, stream.order, stream.start, stream.end, stream.packed)

    def fetch() -> Array:
        source = _Stream(*place)
        source.skip_to(position)
        count = math.prod(shape)
        sparse = flags & 0xFF == _SPARSE
        room = max(count, _CHUNK) if sparse else count  # a sparse matrix may reserve more
        indices = [source.element(room + 1)[1] for _ in range(2 * sparse)]
        if sparse and dtype.kind == "b":  # MATLAB mislabels these values, which are all true
            parts = [np.ones(len(indices[0]))]
        else:
            parts = [source.element(room)[1] for _ in range(2 if dtype.kind == "c" else 1)]
        source.verify()
        values = from_parts(*parts) if dtype.kind == "c" else parts[0].astype(dtype)
        return from_columns(shape, values, *indices) if sparse else values.reshape(shape, order="F")

    return Variable(name, shape, dtype, fetch)
