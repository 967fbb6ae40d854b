"""With many users, their matrices are read from one covariance Σⱼ λⱼhⱼhⱼᴴ of all the antennas.

That includes each user's own term, which leaves its direction as it is.
"""

from cranopt._base.arrays import Floats
from cranopt._jit.compiling import on_demand
from cranopt._jit.lanes import (
    WIDTH,
    complex_lanes,
    conj,
    imag,
    load,
    load_complex,
    real,
    store,
    total,
)
from cranopt.backends.duality.linear import decompose
from cranopt.backends.duality.workspace import Beams, Clusters


@on_demand
def factorize_shared(clusters: Clusters, beams: Beams, multiplier: Floats, block: int) -> None:
    """As `factorize`. An element of the covariance is computed when a user first needs it."""
    shared = beams.covariance
    spread = clusters.spread
    factor = beams.factor[block]
    for row in range(clusters.depth[block]):
        weight = load(clusters.diagonal, (block, row))
        for column in range(row):
            store(factor, (row, column), complex_lanes(0.0))
        store(factor, (row, row), complex_lanes(weight))
        store(beams.inverse, (block, row), weight)
    for lane in range(min(WIDTH, len(clusters.size) - block * WIDTH)):
        antennas = clusters.antenna[block * WIDTH + lane]
        for row in range(clusters.size[block * WIDTH + lane]):
            for column in range(row + 1):
                one = antennas[row]
                other = antennas[column]
                if shared.stamp[one, other] != shared.epoch:
                    value = complex_lanes(0.0)
                    for chunk in range(spread.shape[1]):
                        heard = load_complex(spread, (other, chunk)) * load(
                            multiplier, (chunk * WIDTH,)
                        )
                        value += conj(load_complex(spread, (one, chunk))) * heard
                    element = complex(total(real(value)), total(imag(value)))
                    shared.value[other, one] = element.conjugate()
                    shared.value[one, other] = element
                    shared.stamp[one, other] = shared.stamp[other, one] = shared.epoch
                factor[row, column, lane] += shared.value[one, other].real
                factor[row, column, WIDTH + lane] = shared.value[one, other].imag
    decompose(factor, beams.inverse[block], clusters.depth[block])
