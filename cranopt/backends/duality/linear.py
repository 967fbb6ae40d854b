"""Gaussian elimination without row exchanges, which is stable for the matrices that arise here.

Those are M-matrices and positive definite ones. For both, a pivot that is not positive means that
the system has no useful solution; its unknown is then pinned, and the rest are solved around it.
Work goes by panels of `WIDTH` columns, so rows and vectors must be padded to whole panels.
"""

from cranopt._arrays import Floats
from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH, lane, load, real_lanes, store
from cranopt.backends.duality.workspace import System


@kernel
def eliminate(system: System, count: int) -> None:
    """Factor the leading block of `upper`, leaving one over each pivot on `lower`'s diagonal."""
    upper, lower = system.upper, system.lower
    for panel in range(0, count, WIDTH):
        for row in range(1, count if panel else 0):
            known = min(row, panel)
            value, beside = load(upper, (row, panel)), real_lanes(0.0)
            for inner in range(0, known - 1, 2):  # two sums, so that neither waits for the other
                value -= load(upper, (inner, panel)) * lower[row, inner]
                beside += load(upper, (inner + 1, panel)) * lower[row, inner + 1]
            if known & 1:
                beside += load(upper, (known - 1, panel)) * lower[row, known - 1]
            store(upper, (row, panel), value - beside)
        for pivot in range(panel, min(panel + WIDTH, count)):
            if system.pinned[pivot] or not upper[pivot, pivot] > 0:
                system.pinned[pivot] = True
                for row in range(count):
                    upper[row, pivot] = 1.0 if row == pivot else 0.0
            inverse, above = 1.0 / upper[pivot, pivot], load(upper, (pivot, panel))
            lower[pivot, pivot] = inverse
            for row in range(pivot + 1, count):
                share = lower[row, pivot] = upper[row, pivot] * inverse
                store(upper, (row, panel), load(upper, (row, panel)) - above * share)


@kernel
def solve_left(system: System, count: int, vector: Floats) -> None:
    """Overwrite b with the x for which x A = b."""
    upper, lower = system.upper, system.lower
    for panel in range(0, count, WIDTH):
        rest = load(vector, (panel,))
        for row in range(min(panel + WIDTH, count)):
            if row >= panel:
                vector[row] = lane(rest, row - panel) * lower[row, row]
            rest -= load(upper, (row, panel)) * vector[row]
    for panel in range((count - 1) // WIDTH * WIDTH, -1, -WIDTH):
        rest = load(vector, (panel,))
        for row in range(count - 1, panel - 1, -1):
            if row < panel + WIDTH:
                vector[row] = lane(rest, row - panel)
            rest -= load(lower, (row, panel)) * vector[row]


@kernel
def solve_right(system: System, count: int, vector: Floats) -> None:
    """Overwrite b with the x for which A x = b."""
    for row in range(count):
        value = vector[row]
        for column in range(row):
            value -= vector[column] * system.lower[row, column]
        vector[row] = value
    for row in range(count - 1, -1, -1):
        value = vector[row]
        for column in range(count - 1, row, -1):
            value -= vector[column] * system.upper[row, column]
        vector[row] = value * system.lower[row, row]
