"""The real, sparse cone program that solvers take, and the way back from its solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cranopt._base.arrays import Floats, Ints
from cranopt.ir import Point


@dataclass(frozen=True, eq=False)
class Layout:
    """What all programs of one feasible set share.

    The rows are  mix @ (gains * x[picks]) + shift @ offsets. Consecutive ones form second-order
    cones of `cone_sizes`, in which the first row is at least the norm of the others. Any rows after
    those must be zero. The users' channel sits in `mix`, so a model needs only a few parameters for
    each variable, and one more for each limited sum or protected receiver that it counts in.
    """

    mix: sparse.csr_array
    picks: Ints
    shift: sparse.csr_array
    cone_sizes: Ints
    logged: Ints

    @property
    def equalities(self) -> Ints:
        """The rows that must be zero. They have no offset."""
        return np.arange(self.cone_sizes.sum(), self.mix.shape[0])

    def cones_by_size(self) -> list[Ints]:
        """Row numbers, as one (cones, size) array for each size of cone."""
        sizes = self.cone_sizes
        starts = sizes.cumsum() - sizes
        return [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """minimise  Σᵢ (squaresᵢ xᵢ² + costsᵢ xᵢ) − Σⱼ logsⱼ ln x[loggedⱼ]  within the cones.

    `point` is the way back from a solution. `costs` may be None, for none.
    """

    layout: Layout
    squares: Floats
    logs: Floats
    gains: Floats
    offsets: Floats
    point: Callable[[Floats], Point]
    costs: Floats | None = None


class Rows:
    """A layout under construction."""

    def __init__(self) -> None:
        self.picks, self.sizes = np.zeros((2, 0), np.int64)
        self.cells: list[tuple[Ints, Ints, Floats]] = []

    def pick(self, variables: Ints) -> Ints:
        """Give each variable one more gain. Returns their columns of `mix`."""
        self.picks = np.r_[self.picks, variables]
        return np.arange(len(self.picks) - len(variables), len(self.picks))

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self.cells.append((rows, columns, np.broadcast_to(values, rows.shape)))

    def open(self, sizes: Ints) -> Ints:
        """Append empty cones, and return their first rows."""
        first = self.sizes.sum() + sizes.cumsum() - sizes
        self.sizes = np.r_[self.sizes, sizes]
        return np.asarray(first)

    def add_cones(self, cone: Ints, columns: Ints, values: Floats | float, *, spare: int) -> Ints:
        """Give each column a row in its cone, after `spare` empty ones. Returns the first rows."""
        rank = np.argsort(np.argsort(cone, kind="stable"))
        self.put(self.sizes.sum() + rank + spare * (cone + 1), columns, values)
        return self.open(np.bincount(cone) + spare)

    def finish(self, shifted: Ints, logged: Ints, equalities: int) -> Layout:
        """The layout, in which that many rows were put after the last cone."""
        rows, columns, values = map(np.concatenate, zip(*self.cells, strict=True))
        height = int(self.sizes.sum()) + equalities
        count = len(shifted)
        mix = sparse.csr_array((values, (rows, columns)), (height, len(self.picks)))
        mix.eliminate_zeros()
        shift = sparse.csr_array((np.ones(count), (shifted, np.arange(count))), (height, count))
        return Layout(mix, self.picks, shift, self.sizes, logged)
