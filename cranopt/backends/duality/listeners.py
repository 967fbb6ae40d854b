"""Products with the channel for clusters too deep to keep a copy of it, eight listeners at a time.

Arguments hold one block's users in their lanes, by slot or by listener.
"""

from cranopt._jit.bundles import Floats2
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import WIDTH, complex_lanes, conj, imag, load_complex, real, store, total
from cranopt.backends.duality.workspace import Clusters


@on_demand
def hear(clusters: Clusters, block: int, sent: Floats2, heard: Floats2) -> None:
    """What each listener hears when the slots send `sent`."""
    spread, row, listeners = clusters.spread, clusters.row, clusters.channel.shape[1]
    for chunk in range(spread.shape[1]):
        for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
            user, value = block * WIDTH + lane, complex_lanes(0.0)
            for slot in range(clusters.size[user]):
                amplitude = complex(sent[slot, lane], sent[slot, WIDTH + lane])
                value += load_complex(spread, (clusters.antenna[user, slot], chunk)) * amplitude
            store(row, (lane,), value)
        for at in range(min(WIDTH, listeners - chunk * WIDTH)):
            for lane in range(WIDTH):
                served = block * WIDTH + lane < len(clusters.size)
                heard[chunk * WIDTH + at, lane] = row[lane, at] if served else 0.0
                heard[chunk * WIDTH + at, WIDTH + lane] = row[lane, WIDTH + at] if served else 0.0


@on_demand
def mix(clusters: Clusters, block: int, shares: Floats2, sent: Floats2) -> None:
    """The listeners' conjugate channels on each user's slots, mixed by `shares`."""
    spread, row, listeners = clusters.spread, clusters.row, clusters.channel.shape[1]
    for slot in range(clusters.depth[block]):
        store(sent, (slot,), complex_lanes(0.0))
    for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
        store(row, (spread.shape[1] - 1,), complex_lanes(0.0))
        for listener in range(listeners):
            row[listener >> 3, listener & 7] = shares[listener, lane]
            row[listener >> 3, WIDTH + (listener & 7)] = shares[listener, WIDTH + lane]
        for slot in range(clusters.size[block * WIDTH + lane]):
            antenna, value = clusters.antenna[block * WIDTH + lane, slot], complex_lanes(0.0)
            for chunk in range(spread.shape[1]):
                value += conj(load_complex(spread, (antenna, chunk))) * load_complex(row, (chunk,))
            sent[slot, lane], sent[slot, WIDTH + lane] = total(real(value)), total(imag(value))
