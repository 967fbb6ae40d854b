"""The estimates for stations with several antennas, made in the space of the user's rivals.

There hᴴA⁻¹h is the last pivot of Σₗ Gₗ/dₗ + Λ⁻¹, with Gₗ a link's Gram matrix and the user itself
last. Each lane tries another link, so the cost does not depend on the antennas.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH, complex_lanes, load, load_complex, store
from cranopt.backends.duality.cholesky import decompose
from cranopt.solver.search.links.support import Support
from cranopt.solver.search.links.tableau import NO_GAIN, Tableau, background


@on_demand
def weigh_links(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> None:
    """One over each link's mean diagonal, and the rivals' ridge."""
    first, rivals = support.work.prices.first, len(tableau.ridge)
    for link in range(support.user_start[user], support.user_start[user + 1]):
        station, summed = support.station[link], background(tableau, link, multiplier)
        for antenna in range(first[station], first[station + 1]):
            summed += diagonal[antenna]
        tableau.diagonal[tableau.column[link]] = tableau.width[link] / summed
    for row in range(rivals - 1):
        tableau.ridge[row] = 1.0 / (multiplier[tableau.rival[user, rivals - 1 - row]] + 1e-100)


@on_demand
def try_links(tableau: Tableau, support: Support, user: int, dropped: int) -> float:
    """As `gains`."""
    first, end, grams = support.user_start[user], support.user_start[user + 1], tableau.grams[user]
    factor, inverse, kept, rivals = (
        tableau.factor,
        tableau.inverse,
        tableau.kept,
        len(tableau.ridge),
    )
    for cell in range(len(kept)):
        kept[cell] = 0.0
    for column in range(len(tableau.gain)):
        tableau.gain[column] = 0.0
    for link in range(first, end):
        column = tableau.column[link]
        if not support.used[link]:
            tableau.gain[column] = tableau.diagonal[column]
        for cell in range(len(kept) if support.used[link] and link != dropped else 0):
            real = grams[column >> 3, cell, column & 7]
            imag = grams[column >> 3, cell, WIDTH + (column & 7)]
            kept[cell] += complex(real, imag) * tableau.diagonal[column]
    for block in range((end - first) // WIDTH + 1):
        scale, cell = load(tableau.gain, (block * WIDTH,)), 0
        for row in range(rivals):
            for column in range(row + 1):
                value = load_complex(grams, (block, cell)) * scale + kept[cell]
                store(factor, (row, column), value)
                cell += 1
            store(
                factor,
                (row, row),
                load_complex(factor, (row, row)) + complex_lanes(tableau.ridge[row]),
            )
            store(inverse, (row,), scale * 0.0 + (tableau.ridge[row] + NO_GAIN))
        decompose(factor, inverse, rivals)
        last = load(inverse, (rivals - 1,))
        store(tableau.gain, (block * WIDTH,), 1.0 / (last * last))
    return float(tableau.gain[0])
