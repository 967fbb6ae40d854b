"""What one user would need with another cluster, if the other users' multipliers stayed.

The user's matrix A = D + Σⱼ λⱼhⱼhⱼᴴ over all its candidate antennas is bordered by its own
channel, and then swept on the antennas in use. The corner is then −hᴴA⁻¹h for that cluster, and
adding or dropping an antenna changes it by a Schur complement. That takes only the diagonal and
the rows in use.

Stations with several antennas are estimated in the space of the user's rivals. There hᴴA⁻¹h is the
last pivot of Σₗ Gₗ/dₗ + Λ⁻¹, with Gₗ a link's Gram matrix and the user itself last. Each lane tries
another link, so the work does not depend on the antennas.
"""

from typing import Annotated

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import demand, kernel, on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    clear,
    complex_lanes,
    element,
    load,
    load_complex,
    put,
    real_lanes,
    store,
    total,
)
from cranopt.backends.duality.linear import decompose
from cranopt.backends.duality.workspace import Workspace, padded
from cranopt.ir import Constraints
from cranopt.solver.search.links.support import Support

NO_GAIN = 1e-200
# The receivers who hear most of a user's candidates. The rest count as white noise.
_RIVALS = 48
_ARRAY_RIVALS = 16


class Tableau(Bundle):
    """Column 0 stands for no link, and each of the user's links has one of its own.

    Single antennas use `channel` and `entries`, and arrays use `grams` and what follows it.
    """

    rival: Annotated[Ints, "users", "rivals"]  # the user itself first
    column: Annotated[Ints, "links"]
    width: Annotated[Ints, "links"]  # antennas
    weak: Annotated[Floats, "weak_links", "receivers"]  # its variances, and gains to non-rivals
    diagonal: Annotated[Floats, "columns"]
    gain: Annotated[Floats, "columns"]  # results
    channel: Annotated[Floats, "narrow_users", "rivals", "blocks", "pair"]
    entries: Annotated[Floats, "columns", "blocks", "pair"]
    rows: Annotated[Ints, "columns"]
    grams: Annotated[Floats, "wide_users", "blocks", "cells", "pair"]  # packed lower triangles
    kept: Annotated[Complexes, "cells"]
    ridge: Annotated[Floats, "rivals"]
    factor: Annotated[Floats, "rivals", "rivals", "pair"]
    inverse: Annotated[Floats, "rivals", "lanes"]


def blank(constraints: Constraints, work: Workspace, support: Support) -> Tableau:
    """For a whole band or one subband, with its feasible set and workspace."""
    channel = work.clusters.channel.T.copy()
    users = constraints.users
    every = np.arange(constraints.antennas)
    first = work.prices.first
    start = support.user_start
    # A user keeps its place even in a subband that it does not hear.
    audible = np.flatnonzero(channel.any(1) | (np.arange(len(channel)) < users))
    width = np.diff(first)[support.station]
    column = 1 + np.arange(len(width)) - start[support.user]
    wide = bool(width.max() > 1)
    if wide:
        demand("cranopt.backends.duality.linear", __name__)
    columns = padded(int(column.max()) + 1)
    moments = constraints.moments
    variance = work.fading.variance
    hearers = len(audible)
    if len(moments.pilot):
        hearers = int(np.unique(moments.pilot, return_counts=True)[1].max()) + hearers - users
    rivals = min(hearers, _ARRAY_RIVALS if wide else _RIVALS)
    tableau = arena.zeros(
        Tableau,
        users=users,
        narrow_users=users * (not wide),
        wide_users=users * wide,
        rivals=rivals,
        cells=rivals * (rivals + 1) // 2,
        links=len(width),
        weak_links=len(width) * (rivals < hearers or len(variance) > 0),
        receivers=padded(len(channel)),
        columns=columns,
        blocks=columns // WIDTH,
        lanes=WIDTH,
        pair=2 * WIDTH,
    )
    tableau.column[:] = column
    tableau.width[:] = width
    gains = np.add.reduceat(abs(channel) ** 2, first[:-1], axis=1)
    strongest = gains.max(1, keepdims=True) + 1e-300
    triangle = np.tril_indices(rivals)
    variances = np.add.reduceat(variance, first[:-1], axis=1) if len(variance) else variance
    for user in range(users):
        links = slice(start[user], start[user + 1])
        stations = support.station[links]
        if moments.by_beam:
            channel[:users] = moments.means(constraints.channel, user + 0 * every, every)
            gains = np.add.reduceat(abs(channel) ** 2, first[:-1], axis=1)
        loudness = (gains[:, stations] / strongest)[audible].sum(1)
        loudness[user] = np.inf
        tableau.rival[user] = rival = audible[np.argsort(-loudness, kind="stable")[:rivals]]
        if len(tableau.weak):
            tableau.weak[links, : len(gains)] = gains[:, stations].T
            tableau.weak[links, rival] = 0.0
        if len(variance):
            tableau.weak[links, : padded(users)] += variances[user % len(variance), stations]
        heard = np.zeros((len(tableau.kept) if wide else rivals, columns), complex)
        if wide:
            rows = channel[rival[::-1]]
            for at, station in enumerate(stations, 1):
                own = rows[:, first[station] : first[station + 1]]
                heard[:, at] = (own @ own.conj().T)[triangle]
        else:
            heard[:, 1 : 1 + len(stations)] = channel[np.ix_(rival, first[stations])]
        blocks = heard.reshape(len(heard), -1, WIDTH)
        blocks = np.concatenate([blocks.real, blocks.imag], axis=-1)
        (tableau.grams if wide else tableau.channel)[user] = (
            blocks.swapaxes(0, 1) if wide else blocks
        )
    return tableau


@kernel
def background(tableau: Tableau, link: int, multiplier: Floats) -> float:
    """What variances and non-rivals add to the link's diagonal, over all its antennas."""
    summed = real_lanes(0.0)
    for receiver in range(0, len(multiplier) if len(tableau.weak) else 0, WIDTH):
        summed += load(tableau.weak, (link, receiver)) * load(multiplier, (receiver,))
    return float(total(summed))


@on_demand
def weigh_links(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> None:
    """One over each link's mean diagonal, and the rivals' ridge."""
    first = support.work.prices.first
    rivals = len(tableau.ridge)
    for link in range(support.user_start[user], support.user_start[user + 1]):
        station = support.station[link]
        summed = background(tableau, link, multiplier)
        for antenna in range(first[station], first[station + 1]):
            summed += diagonal[antenna]
        tableau.diagonal[tableau.column[link]] = tableau.width[link] / summed
    for row in range(rivals - 1):
        tableau.ridge[row] = 1.0 / (multiplier[tableau.rival[user, rivals - 1 - row]] + 1e-100)


@on_demand
def try_links(tableau: Tableau, support: Support, user: int, dropped: int) -> float:
    """As `gains`."""
    first = support.user_start[user]
    end = support.user_start[user + 1]
    grams = tableau.grams[user]
    factor = tableau.factor
    inverse = tableau.inverse
    kept = tableau.kept
    rivals = len(tableau.ridge)
    clear(kept)
    clear(tableau.gain)
    for link in range(first, end):
        column = tableau.column[link]
        if not support.used[link]:
            tableau.gain[column] = tableau.diagonal[column]
        for cell in range(len(kept) if support.used[link] and link != dropped else 0):
            real = grams[column >> 3, cell, column & 7]
            imag = grams[column >> 3, cell, WIDTH + (column & 7)]
            kept[cell] += complex(real, imag) * tableau.diagonal[column]
    for block in range((end - first) // WIDTH + 1):
        scale = load(tableau.gain, (block * WIDTH,))
        cell = 0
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


@kernel
def _form(
    tableau: Tableau, support: Support, user: int, multiplier: Floats, diagonal: Floats
) -> int:
    """The bordered matrix. Returns how many rows it needs, which `rows` lists."""
    entries = tableau.entries
    channel = tableau.channel
    count = 1
    first = support.user_start[user]
    end = support.user_start[user + 1]
    for block in range(channel.shape[2]):
        store(entries, (0, block), load_complex(channel, (user, 0, block)))
        heard = real_lanes(0.0)
        for rival in range(1, channel.shape[1]):
            scale = multiplier[tableau.rival[user, rival]]
            heard += abs2(load_complex(channel, (user, rival, block))) * scale
        store(tableau.diagonal, (block * WIDTH,), heard)
    for link in range(first, end):
        row = tableau.column[link]
        own = diagonal[support.work.prices.first[support.station[link]]]
        own += background(tableau, link, multiplier)
        tableau.diagonal[row] += own
        if not support.used[link]:
            continue
        at = row >> 3
        lane = row & 7
        for block in range(channel.shape[2]):
            value = complex_lanes(0.0)
            for rival in range(1, channel.shape[1]):
                scale = multiplier[tableau.rival[user, rival]]
                real = channel[user, rival, at, lane]
                imag = channel[user, rival, at, WIDTH + lane]
                weighted = complex(scale * real, -scale * imag)
                value += load_complex(channel, (user, rival, block)) * weighted
            store(entries, (row, block), value)
        put(entries[row], 0, element(entries[0], row).conjugate())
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
    entries = tableau.entries
    count = _form(tableau, support, user, multiplier, diagonal)
    for used in range(1, count):
        pivot = tableau.rows[used]
        inverse = 1.0 / element(entries[pivot], pivot).real
        for index in range(count):
            row = tableau.rows[index]
            if row != pivot:
                share = element(entries[row], pivot) * inverse
                for block in range(entries.shape[1]):
                    above = load_complex(entries, (pivot, block)) * share
                    store(entries, (row, block), load_complex(entries, (row, block)) - above)
                put(entries[row], pivot, share)
        for block in range(entries.shape[1]):
            above = load_complex(entries, (pivot, block))
            at = (block * WIDTH,)
            store(tableau.diagonal, at, load(tableau.diagonal, at) - abs2(above) * inverse)
            store(entries, (pivot, block), above * inverse)
        put(entries[pivot], pivot, complex(-inverse, 0.0))


@kernel
def gains(tableau: Tableau, support: Support, user: int, dropped: int) -> float:
    """The swept user's hᴴA⁻¹h without link `dropped`; -1 drops none.

    `gain` gets what it would then be with each unused link added. Rounding can leave anything
    there, so read it through `max(NO_GAIN, ...)`.
    """
    if len(tableau.grams):
        return float(max(NO_GAIN, try_links(tableau, support, user, dropped)))
    entries = tableau.entries
    row = tableau.column[dropped] if dropped >= 0 else 0
    inverse = 1.0 / element(entries[row], row).real if row else 0.0
    border = element(entries[0], row)
    left = (border.real**2 + border.imag**2) * inverse - entries[0, 0, 0]
    for block in range(entries.shape[1]):
        through = load_complex(entries, (row, block))
        reach = load_complex(entries, (0, block)) - through * (border * inverse)
        cost = load(tableau.diagonal, (block * WIDTH,)) - abs2(through) * inverse
        store(tableau.gain, (block * WIDTH,), abs2(reach) / cost + left)
    return float(max(NO_GAIN, left))
