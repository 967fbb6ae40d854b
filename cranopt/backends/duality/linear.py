"""Linear systems: Gaussian elimination, and eight Cholesky factors at once.

Elimination exchanges no rows, which is stable for M-matrices and positive definite ones. For both,
a pivot that is not positive means that the system has no useful solution; its unknown is then
pinned, and the rest are solved around it. Work goes by panels of `WIDTH` columns, so rows and
vectors must be padded to whole panels.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import Floats2, Floats3
from cranopt._jit.compiling import kernel, on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    conj,
    lane,
    larger,
    load,
    load_complex,
    real,
    real_lanes,
    root,
    store,
    total,
)
from cranopt.backends.duality.workspace import System


@kernel
def _update_strip(system: System, count: int, panel: int) -> None:
    """Take all earlier columns out of this panel and the next, four rows at a time.

    A complex value serves as the pair of panels, so each multiplier is loaded once for both.
    """
    upper = system.upper
    lower = system.lower
    strip = system.strip
    for first in range(0, count, 4):
        second = min(first + 1, count - 1)
        third = min(first + 2, count - 1)
        fourth = min(first + 3, count - 1)
        one = load_complex(upper, (first, panel))
        two = load_complex(upper, (second, panel))
        three = load_complex(upper, (third, panel))
        four = load_complex(upper, (fourth, panel))
        for inner in range(min(first, panel)):
            above = load_complex(strip, (inner,))
            one -= above * lower[first, inner]
            two -= above * lower[second, inner]
            three -= above * lower[third, inner]
            four -= above * lower[fourth, inner]
        if first < panel:
            two -= one * lower[second, first]
            three -= one * lower[third, first] + two * lower[third, second]
            four -= (
                one * lower[fourth, first]
                + two * lower[fourth, second]
                + three * lower[fourth, third]
            )
        for row, value in ((first, one), (second, two), (third, three), (fourth, four)):
            store(strip, (row,), value)
            store(upper, (row, panel), value)


@kernel
def _update_panel(system: System, count: int, panel: int, start: int) -> None:
    """Take the columns from `start` up to the panel out of it."""
    upper = system.upper
    lower = system.lower
    for row in range(start + 1, count):
        known = min(row, panel)
        value = load(upper, (row, panel))
        beside = real_lanes(0.0)
        for inner in range(start, known - 1, 2):  # two sums, so that neither waits for the other
            value -= load(upper, (inner, panel)) * lower[row, inner]
            beside += load(upper, (inner + 1, panel)) * lower[row, inner + 1]
        if known & 1:
            beside += load(upper, (known - 1, panel)) * lower[row, known - 1]
        store(upper, (row, panel), value - beside)


@kernel
def eliminate(system: System, count: int) -> None:
    """Factor the leading block of `upper`, leaving one over each pivot on `lower`'s diagonal."""
    upper = system.upper
    lower = system.lower
    done = 0
    for panel in range(0, count, WIDTH):
        if panel and panel % (2 * WIDTH) == 0 and panel + WIDTH < count:
            _update_strip(system, count, panel)
            done = panel
        elif panel:
            _update_panel(system, count, panel, done if done == panel - WIDTH else 0)
        end = min(panel + WIDTH, count)
        for pivot in range(panel, end):
            if system.pinned[pivot] or not upper[pivot, pivot] > 0:
                system.pinned[pivot] = True
                for row in range(end):
                    upper[row, pivot] = 1.0 if row == pivot else 0.0
            inverse = 1.0 / upper[pivot, pivot]
            above = load(upper, (pivot, panel))
            lower[pivot, pivot] = inverse
            for row in range(pivot + 1, end):
                share = lower[row, pivot] = upper[row, pivot] * inverse
                store(upper, (row, panel), load(upper, (row, panel)) - above * share)
        for row in range(end, count):
            value = load(upper, (row, panel))
            for offset in range(WIDTH):
                pivot = panel + offset
                share = 0.0 if system.pinned[pivot] else lane(value, offset) * lower[pivot, pivot]
                lower[row, pivot] = share
                value -= load(upper, (pivot, panel)) * share


@kernel
def solve_left(system: System, count: int, vector: Floats) -> None:
    """Overwrite b with the x for which x A = b."""
    upper = system.upper
    lower = system.lower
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
    upper = system.upper
    lower = system.lower
    whole = count // WIDTH * WIDTH
    for row in range(count):
        summed = real_lanes(0.0)
        near = row // WIDTH * WIDTH
        for panel in range(0, near, WIDTH):
            summed += load(lower, (row, panel)) * load(vector, (panel,))
        value = vector[row] - (total(summed) if near else 0.0)
        for column in range(near, row):
            value -= vector[column] * lower[row, column]
        vector[row] = value
    for row in range(count - 1, -1, -1):
        summed = real_lanes(0.0)
        near = min(row // WIDTH * WIDTH + WIDTH, whole)
        for panel in range(near, whole, WIDTH):
            summed += load(upper, (row, panel)) * load(vector, (panel,))
        value = vector[row] - (total(summed) if near < whole else 0.0)
        for column in range(max(whole, row + 1), count):
            value -= vector[column] * upper[row, column]
        for column in range(near - 1, row, -1):
            value -= vector[column] * upper[row, column]
        vector[row] = value * lower[row, row]


@on_demand
def decompose(factor: Floats3, inverse: Floats2, size: int) -> None:
    """Overwrite the lower triangle with its factor, and `inverse` with one over the diagonal.

    On entry `inverse` holds a positive floor for each pivot, which only rounding could take below.
    """
    for column in range(size):
        pivot = real(load_complex(factor, (column, column)))
        for inner in range(column):
            pivot -= abs2(load_complex(factor, (column, inner)))
        scale = 1.0 / root(larger(pivot, load(inverse, (column,))))
        store(inverse, (column,), scale)
        for row in range(column + 1, size, 2):  # in pairs, which share their loads
            other = min(row + 1, size - 1)
            value = load_complex(factor, (row, column))
            beside = load_complex(factor, (other, column))
            for inner in range(column):
                above = conj(load_complex(factor, (column, inner)))
                value -= load_complex(factor, (row, inner)) * above
                beside -= load_complex(factor, (other, inner)) * above
            store(factor, (row, column), value * scale)
            store(factor, (other, column), beside * scale)


@on_demand
def substitute(factor: Floats3, inverse: Floats2, size: int, vector: Floats2) -> None:
    """Overwrite b with A⁻¹b."""
    for row in range(size):
        value = load_complex(vector, (row,))
        for column in range(row):
            value -= load_complex(factor, (row, column)) * load_complex(vector, (column,))
        store(vector, (row,), value * load(inverse, (row,)))
    for row in range(size - 1, -1, -1):
        known = load_complex(vector, (row,)) * load(inverse, (row,))
        store(vector, (row,), known)
        for column in range(row):
            part = conj(load_complex(factor, (row, column))) * known
            store(vector, (column,), load_complex(vector, (column,)) - part)
