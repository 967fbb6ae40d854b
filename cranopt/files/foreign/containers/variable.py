"""A named array in a file, whose shape is known before its values are read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from cranopt._base.errors import InputError
from cranopt.files.limits import MAX_AXES, check_unpacked

Array = NDArray[Any]


@dataclass(frozen=True)
class Variable:
    """`fetch` reads the values unchecked; callers use `read`."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[], Array]

    @property
    def size(self) -> int:
        """Number of entries."""
        return math.prod(self.shape)

    @property
    def size_bytes(self) -> int:
        """Memory that the values take, given that small types get widened."""
        return self.size * max(self.dtype.itemsize, 8)

    def check(self) -> None:
        """Refuse a variable that is too large to read."""
        if len(self.shape) > MAX_AXES or min(self.shape, default=0) < 0:
            raise InputError(f"{self.name} has shape {self.shape}; the limit is {MAX_AXES} axes")
        # An empty array may still claim axes too long for NumPy.
        claimed = math.prod(max(length, 1) for length in self.shape)
        check_unpacked(self.name, claimed * max(self.dtype.itemsize, 8))

    def read(self) -> Array:
        """The values, within the limits."""
        self.check()
        with damage_reported(self.name):
            return self.fetch()

    def __str__(self) -> str:
        kinds = {"c": "complex", "b": "logical", "U": "text", "S": "text", "O": "unreadable"}
        extent = " x ".join(map(str, self.shape))
        return f"{self.name} ({extent} {kinds.get(self.dtype.kind, 'real')})".replace("( ", "(")


def known(name: str, values: Array) -> Variable:
    """A variable whose values are already in memory."""
    return Variable(name, values.shape, values.dtype, lambda: values)


def unreadable(name: str, why: str) -> Variable:
    """A variable that is listed, but is an error only when it is needed."""

    def refuse() -> NoReturn:
        raise InputError(f"{name} {why}")

    return Variable(name, (), np.dtype(object), refuse)


def from_parts(real: Array, imaginary: Array) -> Array:
    """A complex array, without the arithmetic that would turn an infinite part into NaN."""
    values = real.astype(complex)
    values.imag = imaginary
    return values


def from_characters(characters: Array) -> Array:
    """One string per row of a MATLAB character matrix, given as UTF-16 units or code points."""
    rows = characters.reshape(len(characters), -1) if characters.size else np.zeros((1, 0), int)
    texts = ["".join(map(chr, row)) for row in rows.tolist()]
    texts = [t.encode("utf-16", "surrogatepass").decode("utf-16", "replace") for t in texts]
    return np.array(texts if len(texts) == 1 else [text.rstrip(" ") for text in texts], object)


def from_cell(name: str, items: list[Variable]) -> list[Variable]:
    """A MATLAB cell array of strings as one variable; any other as its items."""
    if not items or not all(item.dtype.kind == "U" for item in items):
        return items
    check_unpacked(name, sum(item.size_bytes for item in items))

    def fetch() -> Array:
        return np.concatenate([item.read() for item in items])

    return [Variable(name, (len(items),), np.dtype(str), fetch)]


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Parsers raise errors of nearly any type on a damaged file; they all mean the same."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{what} is damaged or cut short ({detail}); save or copy the file again"
        ) from error


def full(matrix: Any) -> Array:
    """SciPy's compiled code trusts the indices, so they are checked first."""
    if matrix.format in ("csc", "csr", "bsr"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # which that check skips if the last is 0
            raise ValueError("a sparse matrix has its indices out of order")
    return np.asarray(matrix.toarray())


def from_columns(shape: tuple[int, ...], values: Array, rows: Array, starts: Array) -> Array:
    """MATLAB's compressed columns, which may have room for more values than are used."""
    from scipy.sparse import csc_array

    used = int(starts[-1])
    indices = rows[:used].astype(np.int64), starts.astype(np.int64)
    return full(csc_array((values[:used], *indices), shape))
