"""The arrays in which a user's moves are estimated."""

from typing import Annotated

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import demand, kernel
from cranopt._jit.lanes import WIDTH, load, real_lanes, total
from cranopt.backends.duality.workspace import Workspace, padded
from cranopt.ir import Constraints
from cranopt.solver.search.links.support import Support

NO_GAIN = 1e-200
# The listeners who hear most of a user's candidates. The rest count as white noise.
_RIVALS, _ARRAY_RIVALS = 48, 16


class Tableau(Bundle):
    """Column 0 stands for no link, and each of the user's links has one of its own.

    Single antennas use `taps` and `entries`, and arrays use `grams` and what follows it.
    """

    rival: Annotated[Ints, "users", "rivals"]  # the user itself first
    column: Annotated[Ints, "links"]
    width: Annotated[Ints, "links"]  # antennas
    weak: Annotated[Floats, "weak_links", "listeners"]  # its variances, and gains to non-rivals
    diagonal: Annotated[Floats, "columns"]
    gain: Annotated[Floats, "columns"]  # results
    taps: Annotated[Floats, "narrow_users", "rivals", "blocks", "pair"]
    entries: Annotated[Floats, "columns", "blocks", "pair"]
    rows: Annotated[Ints, "columns"]
    grams: Annotated[Floats, "wide_users", "blocks", "cells", "pair"]  # packed lower triangles
    kept: Annotated[Complexes, "cells"]
    ridge: Annotated[Floats, "rivals"]
    factor: Annotated[Floats, "rivals", "rivals", "pair"]
    inverse: Annotated[Floats, "rivals", "lanes"]


def blank(constraints: Constraints, work: Workspace, support: Support) -> Tableau:
    """For a whole band or one subband, with its feasible set and workspace."""
    channel, users = work.clusters.channel.T.copy(), constraints.users
    every = np.arange(constraints.antennas)
    first, start = work.prices.first, support.user_start
    # A user keeps its place even in a subband that it does not hear.
    audible = np.flatnonzero(channel.any(1) | (np.arange(len(channel)) < users))
    width = np.diff(first)[support.station]
    column, wide = 1 + np.arange(len(width)) - start[support.user], bool(width.max() > 1)
    if wide:
        demand("cranopt.backends.duality.cholesky", f"{__package__}.array_estimates")
    columns = padded(int(column.max()) + 1)
    moments, variance = constraints.moments, work.fading.variance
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
        listeners=padded(len(channel)),
        columns=columns,
        blocks=columns // WIDTH,
        lanes=WIDTH,
        pair=2 * WIDTH,
    )
    tableau.column[:], tableau.width[:] = column, width
    gains = np.add.reduceat(abs(channel) ** 2, first[:-1], axis=1)
    strongest, triangle = gains.max(1, keepdims=True) + 1e-300, np.tril_indices(rivals)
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
        (tableau.grams if wide else tableau.taps)[user] = blocks.swapaxes(0, 1) if wide else blocks
    return tableau


@kernel
def background(tableau: Tableau, link: int, multiplier: Floats) -> float:
    """What variances and non-rivals add to the link's diagonal, over all its antennas."""
    summed = real_lanes(0.0)
    for listener in range(0, len(multiplier) if len(tableau.weak) else 0, WIDTH):
        summed += load(tableau.weak, (link, listener)) * load(multiplier, (listener,))
    return float(total(summed))
