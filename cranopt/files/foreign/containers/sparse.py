"""Sparse matrices, which are made full only once their full size has been checked."""

from typing import Any

import numpy as np

from cranopt.files.foreign.containers.variable import Array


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
