"""What one user would need with another cluster, if the other users' multipliers stayed.

The user's matrix A = D + Σⱼ λⱼhⱼhⱼᴴ over all its candidate antennas is bordered by its own
channel, and then swept on the antennas in use. The corner is then −hᴴA⁻¹h for that cluster, and
adding or dropping an antenna changes it by a Schur complement. That takes only the diagonal and
the rows in use. Stations with several antennas go to `array_estimates`.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import Floats3
from cranopt._jit.compiling import inline, kernel
from cranopt._jit.lanes import WIDTH, abs2, complex_lanes, load, load_complex, real_lanes, store
from cranopt.solver.search.links.array_estimates import try_links, weigh_links
from cranopt.solver.search.links.support import Support
from cranopt.solver.search.links.tableau import NO_GAIN, Tableau, background


@inline
def _element(entries: Floats3, row: int, column: int) -> complex:
    block, lane = column >> 3, column & 7
    return complex(entries[row, block, lane], entries[row, block, WIDTH + lane])


@inline
def _put(entries: Floats3, row: int, column: int, value: complex) -> None:
    block, lane = column >> 3, column & 7
    entries[row, block, lane], entries[row, block, WIDTH + lane] = value.real, value.imag


@kernel
def _form(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> int:
    """The bordered matrix. Returns how many rows it needs, which `rows` lists."""
    entries, taps, count = tableau.entries, tableau.taps, 1
    first, end = support.user_start[user], support.user_start[user + 1]
    for block in range(taps.shape[2]):
        store(entries, (0, block), load_complex(taps, (user, 0, block)))
        heard = real_lanes(0.0)
        for rival in range(1, taps.shape[1]):
            scale = multiplier[tableau.rival[user, rival]]
            heard += abs2(load_complex(taps, (user, rival, block))) * scale
        store(tableau.diagonal, (block * WIDTH,), heard)
    for link in range(first, end):
        row = tableau.column[link]
        own = diagonal[support.work.prices.first[support.station[link]]]
        own += background(tableau, link, multiplier)
        tableau.diagonal[row] += own
        if not support.used[link]:
            continue
        at, lane = row >> 3, row & 7
        for block in range(taps.shape[2]):
            value = complex_lanes(0.0)
            for rival in range(1, taps.shape[1]):
                scale = multiplier[tableau.rival[user, rival]]
                real, imag = taps[user, rival, at, lane], taps[user, rival, at, WIDTH + lane]
                tap = complex(scale * real, -scale * imag)
                value += load_complex(taps, (user, rival, block)) * tap
            store(entries, (row, block), value)
        _put(entries, row, 0, _element(entries, 0, row).conjugate())
        entries[row, at, lane] += own
        tableau.rows[count] = row
        count += 1
    return count


@kernel
def sweep(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> None:
    """Fill the tableau for `user`'s present cluster."""
    if len(tableau.grams):
        weigh_links(tableau, support, user, multiplier, diagonal)
        return
    entries, count = tableau.entries, _form(tableau, support, user, multiplier, diagonal)
    for used in range(1, count):
        pivot = tableau.rows[used]
        inverse = 1.0 / _element(entries, pivot, pivot).real
        for index in range(count):
            row = tableau.rows[index]
            if row != pivot:
                share = _element(entries, row, pivot) * inverse
                for block in range(entries.shape[1]):
                    above = load_complex(entries, (pivot, block)) * share
                    store(entries, (row, block), load_complex(entries, (row, block)) - above)
                _put(entries, row, pivot, share)
        for block in range(entries.shape[1]):
            above, at = load_complex(entries, (pivot, block)), (block * WIDTH,)
            store(tableau.diagonal, at, load(tableau.diagonal, at) - abs2(above) * inverse)
            store(entries, (pivot, block), above * inverse)
        _put(entries, pivot, pivot, complex(-inverse, 0.0))


@kernel
def gains(tableau: Tableau, support: Support, user: int, dropped: int) -> float:
    """The swept user's hᴴA⁻¹h without link `dropped`; -1 drops none.

    `gain` gets what it would then be with each unused link added. Rounding can leave anything
    there, so read it through `max(NO_GAIN, ...)`.
    """
    if len(tableau.grams):
        return float(max(NO_GAIN, try_links(tableau, support, user, dropped)))
    entries, row = tableau.entries, tableau.column[dropped] if dropped >= 0 else 0
    inverse = 1.0 / _element(entries, row, row).real if row else 0.0
    border = _element(entries, 0, row)
    left = (border.real**2 + border.imag**2) * inverse - entries[0, 0, 0]
    for block in range(entries.shape[1]):
        through = load_complex(entries, (row, block))
        reach = load_complex(entries, (0, block)) - through * (border * inverse)
        cost = load(tableau.diagonal, (block * WIDTH,)) - abs2(through) * inverse
        store(tableau.gain, (block * WIDTH,), abs2(reach) / cost + left)
    return float(max(NO_GAIN, left))
