"""Clusters with more antennas than there are receivers are solved in the receivers' space.

A beam is a mix of their channels, u = D⁻¹Hᴴm. With G = HD⁻¹Hᴴ, and a ridge R of 1/λⱼ for the
others and 0 for the user itself, (G + R)m = √γ eₖ, and the others hear −Rm. G is a sum over
stations. Users who weigh a station's antennas in the same proportions share its Gram matrix, and
under data sharing that never changes.
"""

import numpy as np

from cranopt._base.arrays import Ints
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    clear,
    complex_lanes,
    conj,
    element,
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
from cranopt.backends.duality.beams import hear, mix
from cranopt.backends.duality.linear import decompose, substitute
from cranopt.backends.duality.workspace import Beams, Clusters, Grams, Uplink, Workspace

_FEW = 2  # antennas, up to which adding each is as quick as adding their Gram matrix
_ALIKE = 1e-28  # the squared distance at which two sets of shares differ only by rounding
_QUIET = 1e-13  # the least λ G, which keeps the ridge finite


@on_demand
def _fits(grams: Grams, antennas: Ints, place: int) -> bool:
    """Whether every lane's reach on a station's antennas is in the shares of its Gram matrix."""
    summed = load(grams.summed, (place,))
    distance = real_lanes(0.0)
    scale = 1.0 / (summed + 1e-300)
    for antenna in antennas:
        gap = (load(grams.reach, (antenna,)) - summed * grams.share[antenna]) * scale
        distance += gap * gap
    return bool(total(distance) < _ALIKE)


@on_demand
def _reshare(work: Workspace, antennas: Ints, place: int) -> None:
    """A station's Gram matrix, in the shares of the lane that reaches it most."""
    grams = work.beams.grams
    station = grams.pooled[place]
    summed = grams.summed[place]
    chosen = 0
    for other in range(WIDTH):
        chosen = other if summed[other] > summed[chosen] else chosen
    clear(grams.share[work.prices.first[station] : work.prices.first[station + 1]])
    for antenna in antennas:
        grams.share[antenna] = grams.reach[antenna, chosen] / summed[chosen]
    for row in range(len(grams.station)):
        for chunk in range((row >> 3) + 1):
            value = complex_lanes(0.0)
            for antenna in antennas:
                coefficient = work.clusters.channel[antenna, row] * grams.share[antenna]
                value += conj(load_complex(work.clusters.spread, (antenna, chunk))) * coefficient
            store(work.clusters.row, (chunk,), value)
        for column in range(row + 1):
            grams.station[row, column, station] = element(work.clusters.row, column)


@on_demand
def _pool(work: Workspace, antennas: Ints, place: int) -> bool:
    """Whether the lanes can share the Gram matrix of these antennas' station, which is made so."""
    grams = work.beams.grams
    if len(antennas) <= _FEW:
        return False
    summed = real_lanes(0.0)
    for antenna in antennas:
        summed += load(grams.reach, (antenna,))
    store(grams.summed, (place,), summed)
    grams.pooled[place] = work.antennas.station[antennas[0]]
    if _fits(grams, antennas, place):
        return True
    _reshare(work, antennas, place)
    return _fits(grams, antennas, place)


@on_demand
def _spread_reach(work: Workspace, block: int) -> None:
    """Put each lane's D⁻¹ on its antennas, and list those."""
    clusters = work.clusters
    grams = work.beams.grams
    inverse = work.beams.scratch
    for slot in range(clusters.depth[block]):
        store(inverse, (slot,), 1.0 / load(clusters.diagonal, (block, slot)))
    for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
        for slot in range(clusters.size[user]):
            antenna = np.uint64(clusters.antenna[user, slot])
            grams.reach[antenna, user & 7] = inverse[slot, user & 7]
            grams.reached[antenna] = True
    count = 0
    for each in range(len(grams.reached)):
        if grams.reached[each]:
            grams.reached[each] = False
            grams.used[block, count] = each
            count += 1
    grams.count[block] = count


@on_demand
def form(work: Workspace, block: int) -> None:
    """G for the block's present clusters and diagonals. It leaves `reach` at zero."""
    grams = work.beams.grams
    channel = work.clusters.channel
    owner = work.antennas.station
    matrix = grams.total[block]
    for row in range(len(matrix)):
        for column in range(row + 1):
            store(matrix, (row, column), complex_lanes(0.0))
    _spread_reach(work, block)
    used = grams.used[block, : grams.count[block]]
    pooled = 0
    start = 0
    for end in range(1, len(used) + 1):
        if end < len(used) and owner[used[end]] == owner[used[start]]:
            continue
        is_pooled = _pool(work, used[start:end], pooled)
        pooled += is_pooled
        for antenna in used[start:end]:
            reach = load(grams.reach, (antenna,))
            store(grams.reach, (antenna,), real_lanes(0.0))
            for row in range(0 if is_pooled else len(matrix)):
                scaled = reach * channel[antenna, row]
                for column in range(row + 1):
                    part = scaled * channel[antenna, column].conjugate()
                    store(matrix, (row, column), load_complex(matrix, (row, column)) + part)
        start = end
    for row in range(len(matrix) if pooled else 0):
        for column in range(0, row + 1, 2):  # in pairs, which share their loads
            other = min(column + 1, row)
            value = load_complex(matrix, (row, column))
            beside = load_complex(matrix, (row, other))
            for place in range(pooled):
                station = np.uint64(grams.pooled[place])
                value += load(grams.summed, (place,)) * grams.station[row, column, station]
                beside += load(grams.summed, (place,)) * grams.station[row, other, station]
            store(matrix, (row, column), value)
            store(matrix, (row, other), beside)


@on_demand
def steer_mixes(clusters: Clusters, beams: Beams, uplink: Uplink, block: int) -> None:
    """Each lane's mix, what the others hear of it, and its `base`."""
    grams = beams.grams
    factor = beams.factor[block]
    users = len(clusters.size)
    matrix = grams.total[block]
    ridge = grams.ridge[block]
    shares = grams.mix[block]
    for row in range(len(matrix)):
        gain = real(load_complex(matrix, (row, row))) + 1e-200
        store(ridge, (row,), gain / (gain * uplink.multiplier[row] + _QUIET))
        store(shares, (row,), complex_lanes(0.0))
        if row < users and row >> 3 == block:
            heard = lane(gain, row & 7) > 2e-200
            ridge[row, row & 7] = 0.0 if heard else 1.0
            shares[row, row & 7] = beams.root_target[row] if heard else 0.0
        for column in range(row):
            store(factor, (row, column), load_complex(matrix, (row, column)))
        store(factor, (row, row), complex_lanes(gain + load(ridge, (row,))))
        store(beams.inverse, (block, row), larger(load(ridge, (row,)), gain * 1e-16))
    decompose(factor, beams.inverse[block], len(matrix))
    substitute(factor, beams.inverse[block], len(matrix), shares)
    leaked = real_lanes(0.0)
    for row in range(len(matrix)):
        share = load_complex(shares, (row,))
        slack = load(ridge, (row,))
        store(beams.heard, (block, row), share * (0.0 - slack))
        if row < users:
            leaked += abs2(share) * slack
    for user in range(block * WIDTH, min((block + 1) * WIDTH, users)):
        need = beams.root_target[user] * shares[user, user & 7]
        uplink.base[user] = max(need - lane(leaked, user & 7), 1e-15 * need)


@on_demand
def recover(work: Workspace, block: int) -> None:
    """The directions that the mixes stand for. Each antenna's channel is read only once."""
    clusters = work.clusters
    grams = work.beams.grams
    shares = grams.mix[block]
    channel = clusters.channel
    direction = work.beams.direction[block]
    count = grams.count[block]
    for index in range(0, count, 2):  # in pairs, which share their loads
        antenna = grams.used[block, index]
        other = grams.used[block, min(index + 1, count - 1)]
        one = complex_lanes(0.0)
        two = complex_lanes(0.0)
        first = min(clusters.first_heard[antenna], clusters.first_heard[other])
        for receiver in range(max(first, 0), len(shares)):
            share = conj(load_complex(shares, (receiver,)))
            one += share * channel[antenna, receiver]
            two += share * channel[other, receiver]
        store(grams.sent, (antenna,), conj(one))
        store(grams.sent, (other,), conj(two))
    for slot in range(clusters.depth[block]):
        store(direction, (slot,), complex_lanes(0.0))
        for at in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
            user = np.uint64(block * WIDTH + at)
            if slot < clusters.size[user]:
                source = np.uint64(clusters.antenna[user, slot])
                direction[slot, at] = grams.sent[source, at]
                direction[slot, WIDTH + at] = grams.sent[source, WIDTH + at]
    for slot in range(clusters.depth[block]):
        scale = 1.0 / load(clusters.diagonal, (block, slot))
        store(direction, (slot,), load_complex(direction, (slot,)) * scale)


@on_demand
def respond_in_mixes(work: Workspace, block: int, row: int, filled: int) -> int:
    """As `respond`, with D^½ du and Λ^½ H du in place of the whitened du, of the same length."""
    clusters = work.clusters
    beams = work.beams
    step = work.uplink.step
    ridge = beams.grams.ridge[block]
    sent = beams.scratch
    shares = beams.spare
    weight = root(load(work.uplink.interference, (block * WIDTH,)) * 2.0)
    for slot in range(clusters.depth[block]):
        scale = load(work.newton.chosen, (block, slot)) / load(clusters.diagonal, (block, slot))
        store(sent, (slot,), load_complex(beams.direction, (block, slot)) * scale)
    hear(clusters, block, sent, shares)
    for receiver in range(len(ridge)):
        pull = load_complex(beams.heard, (block, receiver)) * (
            load(ridge, (receiver,)) * step[receiver]
        )
        store(shares, (receiver,), load_complex(shares, (receiver,)) - pull)
    substitute(beams.factor[block], beams.inverse[block], len(ridge), shares)
    mix(clusters, block, shares, sent)
    for slot in range(clusters.depth[block]):
        own = load_complex(beams.direction, (block, slot)) * load(work.newton.chosen, (block, slot))
        scale = weight / root(load(clusters.diagonal, (block, slot)))
        store(work.newton.response, (row, filled), (own - load_complex(sent, (slot,))) * scale)
        filled += 2 * WIDTH
    for receiver in range(len(ridge)):
        pull = load_complex(beams.heard, (block, receiver)) * step[receiver]
        scale = weight * root(load(ridge, (receiver,)))
        store(
            work.newton.response, (row, filled), (load_complex(shares, (receiver,)) + pull) * scale
        )
        filled += 2 * WIDTH
    return filled
