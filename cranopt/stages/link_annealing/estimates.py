"""What one user would need with another cluster, if the other users' multipliers stayed.

The user's matrix A = D + Σⱼ λⱼhⱼhⱼᴴ over all its candidate antennas is bordered by its own
channel, and then swept on the antennas in use. The corner is then −hᴴA⁻¹h for that cluster, and
adding or dropping a few antennas changes it by a Schur complement of just their entries. With
single-antenna stations that takes only the diagonal and the rows in use.
"""

from typing import Annotated

import numpy as np

from cranopt._arrays import Complexes, Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats3
from cranopt._jit.compiling import inline, kernel
from cranopt._jit.lanes import WIDTH, abs2, complex_lanes, load, load_complex, real_lanes, store
from cranopt.backends.duality.workspace import padded
from cranopt.ir import Problem
from cranopt.stages.link_annealing.support import Support

_RIVALS = 48  # the listeners who hear most of a user's candidates; the rest barely matter
NO_GAIN = 1e-200


class Tableau(Bundle):
    """Column 0 is the border. Each of the user's links has a column per antenna."""

    rival: Annotated[Ints, "users", "rivals"]  # the user itself first
    taps: Annotated[Floats, "users", "rivals", "blocks", "pair"]
    column: Annotated[Ints, "links"]  # the first
    width: Annotated[Ints, "links"]
    entries: Annotated[Floats, "columns", "blocks", "pair"]
    diagonal: Annotated[Floats, "columns"]  # kept up for the rows that are not
    rows: Annotated[Ints, "columns"]
    gain: Annotated[Floats, "columns"]  # results, in each link's first column
    small: Annotated[Complexes, "room", "room"]


def blank(problem: Problem, support: Support) -> Tableau:
    channel, users = support.work.clusters.channel.T, problem.constraints.users
    audible = np.flatnonzero(channel.any(1))
    width = problem.network.antennas[support.station]
    before = width.cumsum() - width
    column = 1 + before - before[support.user_start[support.user]]
    columns, rivals = padded(int((column + width).max())), min(len(audible), _RIVALS)
    tableau = arena.zeros(
        Tableau,
        users=users,
        rivals=rivals,
        links=len(width),
        columns=columns,
        blocks=columns // WIDTH,
        room=2 * int(width.max()) + 1,
        pair=2 * WIDTH,
    )
    tableau.column[:], tableau.width[:] = column, width
    shares = abs(channel) ** 2 / ((abs(channel) ** 2).max(1, keepdims=True) + 1e-300)
    for user in range(users):
        stations = support.station[support.user_start[user] : support.user_start[user + 1]]
        antennas = np.flatnonzero(np.isin(problem.constraints.antenna_station, stations))
        loudness = shares[:, antennas].sum(1)[audible]
        loudness[user] = np.inf
        tableau.rival[user] = rival = audible[np.argsort(-loudness, kind="stable")[:rivals]]
        heard = np.zeros((rivals, columns), complex)
        heard[:, 1 : 1 + len(antennas)] = channel[np.ix_(rival, antennas)]
        blocks = heard.reshape(rivals, -1, WIDTH)
        tableau.taps[user] = np.concatenate([blocks.real, blocks.imag], axis=-1)
    return tableau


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
    narrow = tableau.column[end - 1] + tableau.width[end - 1] == end - first + 1
    for block in range(taps.shape[2]):
        store(entries, (0, block), load_complex(taps, (user, 0, block)))
        heard = real_lanes(0.0)
        for rival in range(1, taps.shape[1]):
            scale = multiplier[tableau.rival[user, rival]]
            heard += abs2(load_complex(taps, (user, rival, block))) * scale
        store(tableau.diagonal, (block * WIDTH,), heard)
    for link in range(first, end):
        shift = support.work.prices.first[support.station[link]] - tableau.column[link]
        tableau.diagonal[tableau.column[link]] += diagonal[tableau.column[link] + shift]
        if narrow and not support.used[link]:
            continue
        for row in range(tableau.column[link], tableau.column[link] + tableau.width[link]):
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
            entries[row, at, lane] += diagonal[row + shift]
            tableau.rows[count] = row
            count += 1
    return count


@kernel
def sweep(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> None:
    """Fill the tableau for `user`'s present cluster."""
    entries, count = tableau.entries, _form(tableau, support, user, multiplier, diagonal)
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if not support.used[link]:
            continue
        for pivot in range(tableau.column[link], tableau.column[link] + tableau.width[link]):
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
def _switched(tableau: Tableau, one: int, other: int) -> float:
    """hᴴA⁻¹h after switching up to two links of any width; -1 stands for none."""
    chosen, small, count = tableau.rows, tableau.small, 1
    for link in (one, other):
        if link >= 0:
            for offset in range(tableau.width[link]):
                chosen[count] = tableau.column[link] + offset
                count += 1
    for row in range(count):
        for column in range(row + 1):
            small[row, column] = _element(tableau.entries, chosen[row], chosen[column])
    for pivot in range(count - 1, 0, -1):
        inverse = 1.0 / small[pivot, pivot].real
        for row in range(pivot):
            share = small[pivot, row].conjugate() * inverse
            for column in range(row + 1):
                small[row, column] -= share * small[pivot, column]
    return float(-small[0, 0].real)


@kernel
def gains(tableau: Tableau, support: Support, user: int, dropped: int) -> float:
    """The swept user's hᴴA⁻¹h without link `dropped`; -1 drops none.

    `gain` gets what it would then be with each unused link added. Rounding can leave anything
    there, so read it through `max(NO_GAIN, ...)`.
    """
    first, end, entries = support.user_start[user], support.user_start[user + 1], tableau.entries
    if tableau.column[end - 1] + tableau.width[end - 1] != end - first + 1:
        for link in range(first, end):
            if not support.used[link]:
                tableau.gain[tableau.column[link]] = _switched(tableau, link, dropped)
        return max(NO_GAIN, _switched(tableau, -1, dropped))
    row = tableau.column[dropped] if dropped >= 0 else 0
    inverse = 1.0 / _element(entries, row, row).real if row else 0.0
    border = _element(entries, 0, row)
    left = (border.real**2 + border.imag**2) * inverse - entries[0, 0, 0]
    for block in range(entries.shape[1]):
        through = load_complex(entries, (row, block))
        reach = load_complex(entries, (0, block)) - through * (border * inverse)
        cost = load(tableau.diagonal, (block * WIDTH,)) - abs2(through) * inverse
        store(tableau.gain, (block * WIDTH,), abs2(reach) / cost + left)
    return float(max(NO_GAIN, left))
