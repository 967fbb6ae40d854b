"""Each user's best cluster of a given size at fixed multipliers, by trying them all.

Multipliers that no user can undercut with such a cluster are dual feasible for every choice of
clusters at once. So one fixed point bounds all supports with those sizes.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import kernel
from cranopt.backends.duality.beams import mean_gain
from cranopt.solver.search.links.support import Support, flip

LARGEST = 5  # a user who may have more links than this counts as having them all


class Choices(Bundle):
    """A matrix is over a user's `count` links, bordered by its channel in the last row.

    At each level it is the Schur complement on the links that have been picked.
    """

    link: Annotated[Ints, "links"]
    floor: Annotated[Floats, "links"]  # of a pivot
    taps: Annotated[Complexes, "links", "listeners"]  # times √λ
    matrix: Annotated[Complexes, "levels", "rows", "rows"]
    gain: Annotated[Floats, "levels"]  # hᴴA⁻¹h of the picks so far
    pick: Annotated[Ints, "levels"]
    wanted: Annotated[Mask, "links"]
    count: int


def room_for(support: Support) -> Choices:
    links, listeners = (
        int(np.diff(support.user_start).max()),
        support.work.clusters.channel.shape[1],
    )
    return arena.zeros(Choices, links=links, listeners=listeners, levels=LARGEST, rows=links + 1)


@kernel
def _form(choices: Choices, support: Support, user: int) -> None:
    work, matrix, count = support.work, choices.matrix[0], choices.count
    multiplier, variance = work.uplink.multiplier, work.fading.variance
    for row in range(count):
        station = support.station[choices.link[row]]  # whose one antenna has the same number
        weight = support.weight[station] + work.antennas.price[station]
        for other in range(len(work.clusters.size) if len(variance) else 0):
            weight += variance[user % len(variance), station, other] * multiplier[other]
        for listener in range(choices.taps.shape[1]):
            tap = mean_gain(work.clusters, user, station, listener)
            choices.taps[row, listener] = tap * multiplier[listener] ** 0.5 * (listener != user)
        for column in range(row + 1):
            value = 0j
            for listener in range(choices.taps.shape[1]):
                value += choices.taps[row, listener].conjugate() * choices.taps[column, listener]
            matrix[row, column] = value
        matrix[row, row] += weight
        matrix[count, row], choices.floor[row] = work.clusters.channel[station, user], weight


@kernel
def _best(choices: Choices, size: int) -> float:
    """The largest gain of any `size` links, which are then `wanted`."""
    count, pick, level, best = choices.count, choices.pick, 0, -1.0
    pick[0], choices.gain[0] = -1, 0.0
    while level >= 0:
        pick[level] += 1
        at, matrix = pick[level], choices.matrix[level]
        if at > count - size + level:
            level -= 1
            continue
        inverse, own = 1 / max(matrix[at, at].real, choices.floor[at]), matrix[count, at]
        gain = choices.gain[level] + (own.real**2 + own.imag**2) * inverse
        if level == size - 1:
            if gain > best:
                best = gain
                for link in range(count):
                    choices.wanted[link] = False
                for each in range(size):
                    choices.wanted[pick[each]] = True
            continue
        below = choices.matrix[level + 1]
        for column in range(at + 1, count):
            share = matrix[column, at].conjugate() * inverse
            for row in range(column, count if level < size - 2 else column + 1):
                below[row, column] = matrix[row, column] - matrix[row, at] * share
            below[count, column] = matrix[count, column] - own * share
        level += 1
        pick[level], choices.gain[level] = at, gain
    return best


@kernel
def choose_cluster(choices: Choices, support: Support, user: int, size: int, shut: Ints) -> float:
    """Give the user its best links to stations that are not `shut`, which is negative for those.

    Returns 0 if it had them already. Otherwise their gain, or inf if it takes all that it may.
    """
    choices.count, gain, changed = 0, math.inf, False
    for link in range(support.user_start[user], support.user_start[user + 1]):
        if shut[support.station[link]] >= 0:
            choices.link[choices.count], choices.wanted[choices.count] = link, True
            choices.count += 1
        elif support.used[link]:
            flip(support, link)
            changed = True
    if size < choices.count and size <= LARGEST:
        _form(choices, support, user)
        gain = _best(choices, size)
    for at in range(choices.count):
        if choices.wanted[at] != support.used[choices.link[at]]:
            flip(support, choices.link[at])
            changed = True
    return gain if changed else 0.0
