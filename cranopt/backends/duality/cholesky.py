"""Eight Hermitian matrices factored at once."""

from cranopt._jit.bundles import Floats2, Floats3
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import abs2, conj, larger, load, load_complex, real, root, store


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
            value, beside = (
                load_complex(factor, (row, column)),
                load_complex(factor, (other, column)),
            )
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
