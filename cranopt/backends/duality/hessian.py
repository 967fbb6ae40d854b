"""The exact Hessian of the dual function in the prices that are free to move.

Raising a price by one changes user k's matrix by dA = E + Σⱼ dλⱼ hⱼhⱼᴴ, where E marks the slots
that it covers and dλ keeps the uplink balanced. The dual then bends by −2 levelₖ ‖Π F⁻¹ dA uₖ‖²,
with F the Cholesky factor and Π the projection away from the whitened channel, and by
−(q² d price)² / κ for each quantiser. So minus the Hessian is a Gram matrix of those responses.
"""

import math

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import (
    WIDTH,
    complex_lanes,
    conj,
    load,
    load_complex,
    real_lanes,
    root,
    store,
    total,
)
from cranopt.backends.duality.lagrangian import noise_price
from cranopt.backends.duality.linear import solve_left
from cranopt.backends.duality.workspace import Antennas, Beams, Clusters, Newton, Prices, Uplink


@kernel
def rebalance(
    clusters: Clusters, beams: Beams, uplink: Uplink, newton: Newton, first: int, end: int
) -> float:
    """dλ, in `uplink.step`, for a price on antennas `first` to `end`. Returns their cost."""
    users, weighted = len(clusters.antenna), 0.0
    for user in range(users):
        block, lane, power = user // WIDTH, user % WIDTH, 0.0
        for slot in range(clusters.size[user]):
            covered = first <= clusters.antenna[user, slot] < end
            newton.chosen[block, slot, lane] = covered
            if covered:
                real = beams.direction[block, slot, lane]
                imag = beams.direction[block, slot, WIDTH + lane]
                part = real * real + imag * imag
                power += part
                weighted += part * uplink.interference[user] * clusters.diagonal[block, slot, lane]
        uplink.step[user] = power
    solve_left(uplink.system, users, uplink.step)
    return weighted


@kernel
def respond(clusters: Clusters, beams: Beams, uplink: Uplink, newton: Newton, row: int) -> int:
    """The beams' part of one response row. Returns how much of the row it filled."""
    filled = 0
    for block in range(len(clusters.depth)):
        along = complex_lanes(0.0)
        for slot in range(clusters.depth[block]):
            value = load_complex(beams.direction, (block, slot)) * load(
                newton.chosen, (block, slot)
            )
            for user in range(len(clusters.antenna)):
                heard = load_complex(beams.heard, (block, user)) * uplink.step[user]
                value += conj(load_complex(clusters.taps, (block, slot, user))) * heard
            for column in range(min(slot, clusters.depth[block] - clusters.faint[block])):
                known = load_complex(beams.scratch, (column,))
                value -= load_complex(beams.factor, (block, slot, column)) * known
            value = value * load(beams.inverse, (block, slot))
            store(beams.scratch, (slot,), value)
            along += conj(load_complex(beams.whitened, (block, slot))) * value
        weight = root(load(uplink.interference, (block * WIDTH,)) * 2.0)
        for slot in range(clusters.depth[block]):
            parallel = load_complex(beams.whitened, (block, slot)) * along
            value = load_complex(beams.scratch, (slot,)) - parallel
            store(newton.response, (row, filled), value * weight)
            filled += 2 * WIDTH
    return filled


@kernel
def curve(
    clusters: Clusters,
    beams: Beams,
    uplink: Uplink,
    antennas: Antennas,
    prices: Prices,
    newton: Newton,
    count: int,
) -> None:
    """Minus the Hessian over the first `count` free prices, and a natural size for its diagonal."""
    stations, response = len(prices.limit), newton.response
    newton.rows += count
    for row in range(count):
        index = newton.free[row]
        if index < stations:
            first, end, on_noise = prices.first[index], prices.first[index + 1], 1.0
            power = prices.power[index]
        else:
            first, end = index - stations, index - stations + 1
            on_noise, power = -antennas.ratio[first], antennas.signal[first]
        weighted = rebalance(clusters, beams, uplink, newton, first, end)
        filled = respond(clusters, beams, uplink, newton, row)
        for antenna in range(len(antennas.noise)):
            weight = antennas.log_weight[antenna]
            if weight > 0:
                rise = noise_price(antennas, antenna, uplink.step)
                if first <= antenna < end:
                    rise += on_noise
                    weighted += weight if index < stations else 0.0
                response[row, filled] = rise * antennas.noise[antenna] / math.sqrt(weight)
                filled += 1
        while filled % WIDTH:
            response[row, filled] = 0.0
            filled += 1
        # Power over its mean weight; the gradient's size stands in when the power is tiny.
        size = max(power, abs(prices.gradient[index]))
        newton.scale[row] = size * power / weighted if weighted > 0 else 1e-100
        for column in range(row + 1):
            product = real_lanes(0.0)
            for at in range(0, filled, WIDTH):
                product += load(response, (row, at)) * load(response, (column, at))
            newton.hessian[row, column] = newton.hessian[column, row] = total(product)
        if index < stations:
            bend = prices.curvature[index]
            if prices.price[index] < bend * (prices.limit[index] - prices.knee[index]):
                newton.hessian[row, row] += 1 / bend
