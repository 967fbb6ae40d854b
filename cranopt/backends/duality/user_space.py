"""Clusters with more antennas than there are receivers are solved in the receivers' space.

A beam is a mix of their channels, u = D⁻¹Hᴴm. With G = HD⁻¹Hᴴ, and a ridge R of 1/λⱼ for the
others and 0 for the user itself, (G + R)m = √γ eₖ, and the others hear −Rm. G is a sum over
stations. Users who weigh a station's antennas in the same proportions share its Gram matrix, and
under data sharing that never changes.
"""

from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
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
from cranopt.backends.duality.workspace import Beams, Clusters, Uplink, Workspace

_FEW = 2  # antennas, up to which adding each is as quick as adding their Gram matrix
_ALIKE = 1e-28  # the squared distance at which two sets of shares differ only by rounding
_QUIET = 1e-13  # the least λ G, which keeps the ridge finite


@on_demand
def _fits(work: Workspace, station: int) -> bool:
    """Whether every lane's reach on the station is in the shares that its Gram matrix has."""
    grams = work.beams.grams
    first = work.prices.first
    summed = load(grams.summed, (0,))
    distance = real_lanes(0.0)
    scale = 1.0 / (summed + 1e-300)
    for antenna in range(first[station], first[station + 1]):
        gap = (load(grams.reach, (antenna,)) - summed * grams.share[antenna]) * scale
        distance += gap * gap
    return bool(total(distance) < _ALIKE)


@on_demand
def _reshare(work: Workspace, station: int) -> None:
    """The station's Gram matrix, in the shares of the lane that reaches it most."""
    grams = work.beams.grams
    first = work.prices.first
    spread = work.clusters.spread
    chosen = 0
    gram = grams.station[station]
    for other in range(WIDTH):
        chosen = other if grams.summed[other] > grams.summed[chosen] else chosen
    for antenna in range(first[station], first[station + 1]):
        grams.share[antenna] = grams.reach[antenna, chosen] / grams.summed[chosen]
    for row in range(len(gram)):
        for chunk in range((row >> 3) + 1):
            value = complex_lanes(0.0)
            for antenna in range(first[station], first[station + 1]):
                coefficient = work.clusters.channel[antenna, row] * grams.share[antenna]
                value += conj(load_complex(spread, (antenna, chunk))) * coefficient
            store(gram, (row, chunk), value)


@on_demand
def _add_station(work: Workspace, block: int, station: int) -> None:
    """Add a station's part to the block's G, and clear its `reach`."""
    grams = work.beams.grams
    first = work.prices.first
    channel = work.clusters.channel
    matrix = grams.total[block]
    summed = real_lanes(0.0)
    reached = 0
    for antenna in range(first[station], first[station + 1]):
        summed += load(grams.reach, (antenna,))
        if reached <= _FEW:
            reached += total(load(grams.reach, (antenna,))) > 0
    store(grams.summed, (0,), summed)
    shared = reached > _FEW
    if shared and not _fits(work, station):
        _reshare(work, station)
        shared = _fits(work, station)
    for row in range(len(matrix) if shared else 0):
        gram = grams.station[station, row]
        for column in range(row + 1):
            part = summed * element(gram, column)
            store(matrix, (row, column), load_complex(matrix, (row, column)) + part)
    for antenna in range(first[station], first[station + 1]):
        reach = load(grams.reach, (antenna,))
        store(grams.reach, (antenna,), real_lanes(0.0))
        for row in range(len(matrix) if not shared and total(reach) > 0 else 0):
            scaled = reach * channel[antenna, row]
            for column in range(row + 1):
                part = scaled * channel[antenna, column].conjugate()
                store(matrix, (row, column), load_complex(matrix, (row, column)) + part)


@on_demand
def _spread_reach(work: Workspace, block: int) -> None:
    """Put each lane's D⁻¹ on its antennas, and mark their stations."""
    clusters = work.clusters
    grams = work.beams.grams
    inverse = work.beams.scratch
    for slot in range(clusters.depth[block]):
        store(inverse, (0,), 1.0 / load(clusters.diagonal, (block, slot)))
        for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
            if slot < clusters.size[user]:
                antenna = clusters.antenna[user, slot]
                grams.reach[antenna, user & 7] = inverse[0, user & 7]
                grams.reached[work.antennas.station[antenna]] = True


@on_demand
def form(work: Workspace, block: int) -> None:
    """G for the block's present clusters and diagonals."""
    grams = work.beams.grams
    for row in range(grams.total.shape[1]):
        for column in range(row + 1):
            store(grams.total, (block, row, column), complex_lanes(0.0))
    grams.stations[block] = 0
    _spread_reach(work, block)
    for station in range(len(grams.reached)):
        if grams.reached[station]:
            grams.reached[station] = False
            grams.used[block, grams.stations[block]] = station
            grams.stations[block] += 1
            _add_station(work, block, station)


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
    first = work.prices.first
    shares = grams.mix[block]
    channel = clusters.channel
    direction = work.beams.direction[block]
    for index in range(grams.stations[block]):
        end = first[grams.used[block, index] + 1]
        for antenna in range(first[grams.used[block, index]], end, 2):
            other = min(antenna + 1, end - 1)
            one = complex_lanes(0.0)
            two = complex_lanes(0.0)
            for receiver in range(len(shares)):
                share = conj(load_complex(shares, (receiver,)))
                one += share * channel[antenna, receiver]
                two += share * channel[other, receiver]
            store(grams.sent, (antenna,), conj(one))
            store(grams.sent, (other,), conj(two))
    for slot in range(clusters.depth[block]):
        store(direction, (slot,), complex_lanes(0.0))
        for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
            if slot < clusters.size[user]:
                antenna = clusters.antenna[user, slot]
                at = user & 7
                direction[slot, at] = grams.sent[antenna, at]
                direction[slot, WIDTH + at] = grams.sent[antenna, WIDTH + at]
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
