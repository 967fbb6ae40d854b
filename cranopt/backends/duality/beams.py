"""Each user's minimum-mean-square-error direction, eight users at a time.

A cluster that is too deep to keep a copy of the channel multiplies by it in `hear` and `mix`. Their
arguments hold one block's users in their lanes, by slot or by receiver.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.bundles import Floats2, Floats3
from cranopt._jit.compiling import inline, kernel, on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    complex_lanes,
    conj,
    imag,
    larger,
    load,
    load_complex,
    real,
    real_lanes,
    root,
    store,
    total,
)
from cranopt.backends.duality.workspace import Beams, Clusters, Workspace


@on_demand
def hear(clusters: Clusters, block: int, sent: Floats2, heard: Floats2) -> None:
    """What each receiver hears when the slots send `sent`."""
    spread = clusters.spread
    row = clusters.row
    receivers = clusters.channel.shape[1]
    for chunk in range(spread.shape[1]):
        for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
            user = block * WIDTH + lane
            value = complex_lanes(0.0)
            for slot in range(clusters.size[user]):
                amplitude = complex(sent[slot, lane], sent[slot, WIDTH + lane])
                value += load_complex(spread, (clusters.antenna[user, slot], chunk)) * amplitude
            store(row, (lane,), value)
        for at in range(min(WIDTH, receivers - chunk * WIDTH)):
            for lane in range(WIDTH):
                served = block * WIDTH + lane < len(clusters.size)
                heard[chunk * WIDTH + at, lane] = row[lane, at] if served else 0.0
                heard[chunk * WIDTH + at, WIDTH + lane] = row[lane, WIDTH + at] if served else 0.0


@on_demand
def mix(clusters: Clusters, block: int, shares: Floats2, sent: Floats2) -> None:
    """The receivers' conjugate channels on each user's slots, mixed by `shares`."""
    spread = clusters.spread
    row = clusters.row
    receivers = clusters.channel.shape[1]
    for slot in range(clusters.depth[block]):
        store(sent, (slot,), complex_lanes(0.0))
    for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
        store(row, (spread.shape[1] - 1,), complex_lanes(0.0))
        for receiver in range(receivers):
            row[receiver >> 3, receiver & 7] = shares[receiver, lane]
            row[receiver >> 3, WIDTH + (receiver & 7)] = shares[receiver, WIDTH + lane]
        for slot in range(clusters.size[block * WIDTH + lane]):
            antenna = clusters.antenna[block * WIDTH + lane, slot]
            value = complex_lanes(0.0)
            for chunk in range(spread.shape[1]):
                value += conj(load_complex(spread, (antenna, chunk))) * load_complex(row, (chunk,))
            sent[slot, lane] = total(real(value))
            sent[slot, WIDTH + lane] = total(imag(value))


@inline
def is_deep(clusters: Clusters, block: int) -> bool:
    """Whether the block has outgrown `cross`."""
    return bool(clusters.depth[block] > clusters.cross.shape[1])


@inline
def is_mixed(clusters: Clusters, block: int) -> bool:
    """Whether the block is solved in the receivers' space."""
    return bool(clusters.in_user_space and is_deep(clusters, block))


@inline
def is_coded(clusters: Clusters, user: int, antenna: int) -> bool:
    """Whether that coefficient goes through the antenna's quantiser, if it has one."""
    return bool(not len(clusters.coded) or clusters.coded[user, antenna])


@inline
def mean_gain(clusters: Clusters, beam: int, antenna: int, receiver: int) -> complex:
    """With which a receiver hears one coefficient of a beam."""
    pilot = clusters.pilot
    if receiver < len(pilot) and pilot[receiver] != pilot[beam]:
        return 0j
    if len(clusters.mean):
        return complex(clusters.mean[beam, antenna, receiver])
    return complex(clusters.channel[antenna, receiver])


@kernel
def gather(clusters: Clusters) -> None:
    """Bring `cross` and `own` in line with `antenna` and `size`, copying only changed slots."""
    users, slots = clusters.antenna.shape
    for user in range(users):
        block = user // WIDTH
        lane = user % WIDTH
        size = clusters.size[user]
        clusters.depth[block] = max(clusters.depth[block], size) if lane else size
        for slot in range(slots):
            antenna = clusters.antenna[user, slot] if slot < size else -1
            if antenna == clusters.gathered[user, slot]:
                if antenna < 0:
                    break
                continue
            clusters.gathered[user, slot] = antenna
            coefficient = clusters.channel[antenna, user] if antenna >= 0 else 0j
            clusters.own[block, slot, lane] = coefficient.real
            clusters.own[block, slot, WIDTH + lane] = -coefficient.imag
            for other in range(clusters.channel.shape[1] if slot < clusters.cross.shape[1] else 0):
                heard = antenna >= 0 and other != user
                coefficient = mean_gain(clusters, user, antenna, other) if heard else 0j
                clusters.cross[block, slot, other, lane] = coefficient.real
                clusters.cross[block, slot, other, WIDTH + lane] = coefficient.imag


@kernel
def factorize(clusters: Clusters, beams: Beams, multiplier: Floats, block: int) -> None:
    """Cholesky factor of D + Σⱼ≠ₖ λⱼhⱼhⱼᴴ on each lane's cluster, forming each row as it goes."""
    cross = clusters.cross
    factor = beams.factor
    scaled = beams.scratch
    receivers = cross.shape[2]
    coupled = clusters.depth[block] - clusters.weak[block]
    for row in range(clusters.depth[block]):
        weight = load(clusters.diagonal, (block, row))
        pivot = weight
        for user in range(receivers):
            coefficient = load_complex(cross, (block, row, user))
            term = conj(coefficient) * multiplier[user]
            store(scaled, (user,), term)
            pivot += real(term * coefficient)
        # In pairs, which share their loads; the last may be spare.
        for column in range(0, min(row, coupled), 2):
            value = complex_lanes(0.0)
            beside = complex_lanes(0.0)
            for user in range(receivers):
                term = load_complex(scaled, (user,))
                value += term * load_complex(cross, (block, column, user))
                beside += term * load_complex(cross, (block, column + 1, user))
            if clusters.nonnegative:
                value = complex_lanes(real(value))
                beside = complex_lanes(real(beside))
            store(factor, (block, row, column), value)
            store(factor, (block, row, column + 1), beside)
        for column in range(min(row, coupled)):
            value = load_complex(factor, (block, row, column))
            for inner in range(column):
                above = load_complex(factor, (block, column, inner))
                value -= load_complex(factor, (block, row, inner)) * conj(above)
            value = value * load(beams.inverse, (block, column))
            store(factor, (block, row, column), value)
            pivot -= abs2(value)
        # In exact arithmetic a pivot is never below its weight.
        store(beams.inverse, (block, row), 1.0 / root(larger(pivot, weight)))


@kernel
def steer(clusters: Clusters, beams: Beams, block: int) -> None:
    """Directions from the factor, and what the other receivers hear of them."""
    depth = clusters.depth[block]
    factor = beams.factor
    direction = beams.direction
    gain = real_lanes(1e-300)
    coupled = depth - clusters.weak[block]
    for row in range(depth):
        value = load_complex(clusters.own, (block, row))
        for column in range(min(row, coupled)):
            known = load_complex(beams.whitened, (block, column))
            value -= load_complex(factor, (block, row, column)) * known
        value = value * load(beams.inverse, (block, row))
        store(beams.whitened, (block, row), value)
        gain += abs2(value)
    unit = 1.0 / root(gain)
    amplitude = load(beams.root_target, (block * WIDTH,)) * unit
    for row in range(depth - 1, -1, -1):
        value = load_complex(beams.whitened, (block, row)) * unit
        store(beams.whitened, (block, row), value)
        value = value * amplitude
        for below in range(depth - 1, row if row < coupled else depth, -1):
            known = load_complex(direction, (block, below))
            value -= conj(load_complex(factor, (block, below, row))) * known
        value = value * load(beams.inverse, (block, row))
        store(direction, (block, row), value)
    if is_deep(clusters, block):
        hear(clusters, block, direction[block], beams.heard[block])
        for user in range(block * WIDTH, min((block + 1) * WIDTH, len(clusters.size))):
            beams.heard[block, user, user & 7] = beams.heard[block, user, WIDTH + (user & 7)] = 0.0
        return
    for user in range(clusters.cross.shape[2]):
        value = complex_lanes(0.0)
        for row in range(depth):
            coefficient = load_complex(clusters.cross, (block, row, user))
            value += coefficient * load_complex(direction, (block, row))
        store(beams.heard, (block, user), value)


@kernel
def weigh(work: Workspace, diagonal: Floats3, block: int, cost: Floats) -> None:
    """What each direction costs by itself: its weighted power, and its leaks to the protected."""
    clusters = work.clusters
    beams = work.beams
    multiplier = work.uplink.multiplier
    power = real_lanes(0.0)
    for slot in range(clusters.depth[block]):
        direction = load_complex(beams.direction, (block, slot))
        power += load(diagonal, (block, slot)) * abs2(direction)
    for receiver in range(len(clusters.depth) * WIDTH, beams.heard.shape[1]):
        power += abs2(load_complex(beams.heard, (block, receiver))) * multiplier[receiver]
    store(cost, (block * WIDTH,), power)
