"""`Rows` as second-order cones.

A row with squares y is ‖y‖² ≤ t, for the rest t of it. In place of −ln v it has u − 1 with uv ≥ 1,
which lies above it and touches it at the anchor.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cranopt._base.arrays import Floats, Ints
from cranopt.backends.conic.program import ConicProgram, Layout
from cranopt.ir import Point, Rows
from cranopt.ir.rows import Part

_LEAST_SQUARES = 1e-2  # the size that a cone is given if its squares are smaller at the anchor


def program_of(rows: Rows) -> ConicProgram:
    """The variables are Re x, Im x, t, v, u, and a bound on the objective's other terms."""
    count = len(rows.coefficients)
    frees = len(rows.free)
    positives = rows.weights.shape[1]
    units = _units(rows)
    heard, heard_row, diagonal, wanted = _on_coefficients(rows, units)
    imaginary = 0 if rows.nonnegative else 1
    first_free = (1 + imaginary) * count
    first_positive = first_free + frees
    width = first_positive + 2 * positives + 1

    def real_parts(matrix: sparse.csr_array) -> sparse.csr_array:
        rest = sparse.csr_array((matrix.shape[0], width - first_free))
        return sparse.hstack([matrix.real, *[-matrix.imag] * imaginary, rest], "csr")

    squares = sparse.hstack([*[diagonal] * (1 + imaginary), sparse.csr_array(rows.squares)], "csr")
    cells = squares[1:].tocoo()
    own = np.sqrt(cells.data), (np.arange(cells.nnz), cells.col)
    tails = [real_parts(heard), real_parts(1j * heard), sparse.csr_array(own, (cells.nnz, width))]
    tail = sparse.vstack(tails, "csr")
    tail_row = np.r_[heard_row, heard_row, cells.row + 1]
    above = -np.eye(len(rows.constant), 1)
    others = np.hstack([rows.linear, rows.weights, rows.logs, above])
    rest = sparse.hstack([sparse.csr_array((len(others), first_free)), sparse.csr_array(others)])
    room = sparse.csr_array(2 * real_parts(wanted) - rest)
    constant = rows.logs.sum(1) - rows.constant

    anchor = rows.coefficients / units
    at_anchor = np.r_[anchor.real, anchor.imag[: count * imaginary], rows.free]
    at_anchor = np.r_[at_anchor, np.ones(2 * positives), 0]
    sizes = np.bincount(tail_row, (tail @ at_anchor) ** 2, len(constant))
    sizes = np.maximum(sizes, _LEAST_SQUARES)
    has_tail = np.bincount(tail_row, minlength=len(constant)) > 0
    cones = _Cones(width)
    cones.add(np.arange(len(constant)), room, constant + sizes * has_tail)
    cones.add(np.flatnonzero(has_tail), room[has_tail], (constant - sizes)[has_tail])
    cones.add(tail_row, sparse.diags_array(2 * np.sqrt(sizes)[tail_row]) @ tail, 0.0)
    identity = sparse.eye_array(width, format="csr")
    value, inverse = (identity[first_positive + side * positives :][:positives] for side in (0, 1))
    pairs = len(constant) + np.arange(positives)
    cones.add(pairs, value + inverse, 0.0)
    cones.add(pairs, value - inverse, 0.0)
    cones.add(pairs, 0 * value, 2.0)
    signed = np.arange(count * rows.nonnegative)
    cones.add(len(constant) + positives + signed, identity[signed], 0.0)

    def point(x: Floats) -> Point:
        coefficients = x[:count] + 1j * (x[count:first_free] if imaginary else 0)
        positive = np.maximum(x[first_positive:][:positives], 1e-12)
        return rows.point(coefficients * units, x[first_free:first_positive], positive)

    return ConicProgram(
        layout=cones.layout(),
        squares=np.r_[squares[[0]].toarray()[0], np.zeros(2 * positives + 1)],
        logs=np.zeros(0),
        gains=np.ones(width),
        offsets=np.ones(1),
        point=point,
        costs=1.0 * (np.arange(width) == width - 1),
    )


class _Cones:
    """Rows of cones, in any order of cones. Within a cone they keep the order of `add`."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._parts: list[tuple[Ints, sparse.csr_array, Floats]] = []

    def add(self, cone: Ints, matrix: sparse.csr_array, constant: Floats | float) -> None:
        self._parts.append((cone, matrix, np.broadcast_to(constant, len(cone))))

    def layout(self) -> Layout:
        cones, matrices, constants = zip(*self._parts, strict=True)
        cone = np.concatenate(cones)
        order = np.argsort(cone, kind="stable")
        mix = sparse.csr_array(sparse.vstack(matrices))[order]
        mix.eliminate_zeros()
        shift = sparse.csr_array(np.concatenate(constants)[order, None])
        return Layout(mix, np.arange(self._width), shift, np.bincount(cone), cone[:0])


def _units(rows: Rows) -> Floats:
    """A coefficient is unlikely to outgrow its whole beam, or to fill a row on its own."""
    units = np.zeros(len(rows.coefficients))
    for part in rows.parts:
        whole = np.linalg.norm(part.beams(rows.coefficients), axis=1, keepdims=True)
        whole = np.maximum(whole, 1e-3 * whole.max())
        units[part.places] = np.minimum(whole, part.diagonal.max(2) ** -0.5)[part.used]
    return units + 1e-100


def _on_coefficients(
    rows: Rows, units: Floats
) -> tuple[sparse.csr_array, Ints, sparse.csr_array, sparse.csr_array]:
    """What is squared at the ports, and in which row; each row's diagonal; and its wanted gains."""
    shape = len(rows.constant), len(units)
    heard = [sparse.csr_array((0, len(units)), dtype=complex)]
    heard_rows = [np.zeros(0, np.int64)]
    diagonal = sparse.csr_array(shape)
    wanted = sparse.csr_array(shape, dtype=complex)
    for part in rows.parts:
        beam = part.used.nonzero()[0]
        ports = part.heard.shape[1]
        gains = np.broadcast_to(part.gains, (len(part.used), *part.gains.shape[1:]))
        gains = gains.swapaxes(1, 2)[part.used] * units[part.places, None]
        cells = (beam[:, None] * ports + np.arange(ports)).ravel(), part.places.repeat(ports)
        by_port = sparse.csr_array((gains.ravel(), cells), (part.heard.size, len(units)))
        row, port = part.on_ports.nonzero()
        weights = part.heard[:, port] * part.on_ports[row, port]
        own, pair = weights.nonzero()
        heard.append(
            sparse.diags_array(np.sqrt(weights[own, pair])) @ by_port[own * ports + port[pair]]
        )
        heard_rows.append(part.rows[row[pair]])
        diagonal += _placed(part, part.diagonal[part.used] * units[part.places, None] ** 2, shape)
        wanted += _placed(part, (gains * part.wanted.conj()[beam]) @ part.on_ports.T, shape)
    return sparse.vstack(heard, "csr"), np.concatenate(heard_rows), diagonal, wanted


def _placed(part: Part, values: NDArray[Any], shape: tuple[int, int]) -> sparse.csr_array:
    """(rows, coefficients) from a part's own (coefficients, rows)."""
    place, row = values.nonzero()
    return sparse.csr_array((values[place, row], (part.rows[row], part.places[place])), shape)
