"""The exact Hessian of the dual function in the prices that are free to move.

Raising a price by one changes user k's matrix by dA = E + Σⱼ dλⱼ (hⱼhⱼᴴ + diag vⱼ), where E has its
weights on the slots, and dλ its weights on receivers and what keeps the uplink balanced. The dual
then bends by −2 Iₖ ‖Π F⁻¹ dA uₖ‖², with Iₖ the user's interference, F the Cholesky factor and Π the
projection away from the whitened channel, and by −(q² d price)² / κ for each quantiser. So minus
the Hessian is a Gram matrix of those responses.
"""

import math

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    complex_lanes,
    conj,
    load,
    load_complex,
    real_lanes,
    root,
    store,
    total,
)
from cranopt._jit.lanes import real as real_part
from cranopt.backends.duality.beams import is_coded, is_deep, is_mixed
from cranopt.backends.duality.correlation import respond_jointly
from cranopt.backends.duality.lagrangian import noise_price
from cranopt.backends.duality.linear import solve_left
from cranopt.backends.duality.listeners import mix
from cranopt.backends.duality.user_space import respond_in_mixes
from cranopt.backends.duality.variance import add_variances
from cranopt.backends.duality.workspace import Workspace

_HEARD_SHARE = 0.01  # of the beams' cost, taken to be at stake at a receiver that has no price yet


@kernel
def cover(work: Workspace, index: int) -> tuple[float, float, float]:
    """Put price `index` on antennas, in `covered`, and on receivers, in `uplink.step`.

    Returns its factor on quantisation noise, the power that it covers, and what the receivers'
    part of that power costs now.
    """
    prices, covered, step = work.prices, work.newton.covered, work.uplink.step
    for antenna in range(len(covered)):
        covered[antenna] = 0.0
    for receiver in range(len(work.uplink.need), len(step)):
        step[receiver] = 0.0
    if index >= len(prices.limit):
        antenna = index - len(prices.limit)
        covered[antenna] = 1.0
        return -work.antennas.ratio[antenna], work.antennas.signal[antenna], 0.0
    cost = 0.0
    for cell in range(prices.row_start[index], prices.row_start[index + 1]):
        column = prices.column[cell]
        if column < len(covered):
            covered[column] += prices.weight[cell]
        else:
            step[column - len(covered)] += prices.weight[cell]
            cost += prices.source[column] * work.uplink.multiplier[column - len(covered)]
    return 1.0, prices.power[index], cost


@kernel
def rebalance(work: Workspace, is_ratio: bool) -> float:
    """The users' dλ, in `uplink.step`, for the price that is covered. Returns its slots' cost."""
    clusters, beams, uplink, newton = work.clusters, work.beams, work.uplink, work.newton
    users, weighted = len(clusters.antenna), 0.0
    for user in range(users):
        block, lane, power = user // WIDTH, user % WIDTH, 0.0
        for slot in range(clusters.size[user]):
            antenna = clusters.antenna[user, slot]
            share = newton.covered[antenna] * (not is_ratio or is_coded(clusters, user, antenna))
            newton.chosen[block, slot, lane] = share
            if share:
                real = beams.direction[block, slot, lane]
                imag = beams.direction[block, slot, WIDTH + lane]
                part = real * real + imag * imag
                power += share * part
                weighted += part * uplink.interference[user] * clusters.diagonal[block, slot, lane]
        uplink.step[user] = power
    for receiver in range(len(uplink.need), beams.heard.shape[1]):
        for block in range(len(clusters.depth) if uplink.step[receiver] else 0):
            leak = abs2(load_complex(beams.heard, (block, receiver))) * uplink.step[receiver]
            store(uplink.step, (block * WIDTH,), load(uplink.step, (block * WIDTH,)) + leak)
            weighted += _HEARD_SHARE * total(load(uplink.base, (block * WIDTH,)))
    solve_left(uplink.system, users, uplink.step)
    return weighted


@kernel
def respond(work: Workspace, block: int, row: int, filled: int) -> int:
    """One block's part of a response row, from `filled` on. Returns where it ends."""
    clusters, beams, uplink, newton = work.clusters, work.beams, work.uplink, work.newton
    listeners, deep = beams.heard.shape[1], is_deep(clusters, block)
    for listener in range(listeners):
        pull = load_complex(beams.heard, (block, listener)) * uplink.step[listener]
        store(beams.spare, (listener,), pull)
    if deep:
        mix(clusters, block, beams.spare, beams.scratch)
    along = complex_lanes(0.0)
    for slot in range(clusters.depth[block]):
        value = load_complex(beams.direction, (block, slot)) * load(newton.chosen, (block, slot))
        if deep:
            value += load_complex(beams.scratch, (slot,))
        for listener in range(0 if deep else listeners):
            tap = conj(load_complex(clusters.taps, (block, slot, listener)))
            value += tap * load_complex(beams.spare, (listener,))
        if clusters.nonnegative:
            value = complex_lanes(real_part(value))
        for column in range(min(slot, clusters.depth[block] - clusters.weak[block])):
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
def curve(work: Workspace, count: int) -> None:
    """Minus the Hessian over the first `count` free prices, and a natural size for its diagonal."""
    clusters, uplink = work.clusters, work.uplink
    antennas, prices, newton = work.antennas, work.prices, work.newton
    response = newton.response
    newton.rows += count
    for row in range(count):
        if uplink.passes <= 0:
            return
        index = newton.free[row]
        on_noise, power, weighted = cover(work, index)
        weighted += rebalance(work, on_noise < 0)
        filled, uplink.passes = 0, uplink.passes - 1
        for block in range(len(clusters.depth)):
            if len(work.fading.variance):
                add_variances(work, block, uplink.step, newton.chosen)
            if is_mixed(clusters, block):
                filled = respond_in_mixes(work, block, row, filled)
            else:
                filled = respond(work, block, row, filled)
        if len(work.joint.antenna):
            filled = respond_jointly(work, on_noise < 0, row, filled)
        for antenna in range(len(antennas.noise)):
            weight = antennas.log_weight[antenna]
            if newton.covered[antenna] and on_noise > 0:
                weighted += weight
            if weight > 0 and not len(work.joint.antenna):
                rise = noise_price(antennas, antenna, uplink.step)
                if newton.covered[antenna]:
                    rise += on_noise * newton.covered[antenna]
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
        if index < len(prices.limit):
            bend = prices.curvature[index]
            if prices.price[index] < bend * (prices.limit[index] - prices.knee[index]):
                newton.hessian[row, row] += 1 / bend
