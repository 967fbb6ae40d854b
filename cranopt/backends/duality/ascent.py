"""Damped, projected Newton ascent on the prices of the budgets, with the dual's exact Hessian.

Raising a price by one changes user k's matrix by dA = E + Σⱼ dλⱼ (hⱼhⱼᴴ + diag vⱼ), where E has its
weights on the slots, and dλ its weights on protected receivers and what keeps the uplink balanced.
The dual then bends by −2 Iₖ ‖Π F⁻¹ dA uₖ‖², with Iₖ the user's interference, F the Cholesky factor
and Π the projection away from the whitened channel, and by −(q² d price)² / κ for each quantiser.
So minus the Hessian is a Gram matrix of those responses.
"""

import math

from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    clear,
    complex_lanes,
    conj,
    fill,
    load,
    load_complex,
    real_lanes,
    root,
    store,
    total,
)
from cranopt._jit.lanes import real as real_part
from cranopt.backends.duality.beams import is_coded, is_deep, is_mixed, mix
from cranopt.backends.duality.correlation import respond_jointly
from cranopt.backends.duality.lagrangian import evaluate, noise_price
from cranopt.backends.duality.linear import eliminate, solve_left
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.user_space import respond_in_mixes
from cranopt.backends.duality.variance import add_variances
from cranopt.backends.duality.workspace import Newton, Prices, Workspace

_HEARD_SHARE = 0.01  # of the beams' cost, taken to be at stake at a receiver that has no price yet


@kernel
def cover(work: Workspace, index: int) -> tuple[float, float, float]:
    """Put price `index` on antennas, in `covered`, and on protected receivers, in `uplink.step`.

    Returns its factor on quantisation noise, the power that it covers, and what the receivers'
    part of that power costs now.
    """
    prices = work.prices
    covered = work.newton.covered
    step = work.uplink.step
    clear(covered)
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
    clusters = work.clusters
    beams = work.beams
    uplink = work.uplink
    newton = work.newton
    users = len(clusters.antenna)
    weighted = 0.0
    for user in range(users):
        block = user // WIDTH
        lane = user % WIDTH
        power = 0.0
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
    clusters = work.clusters
    beams = work.beams
    uplink = work.uplink
    newton = work.newton
    receivers = beams.heard.shape[1]
    deep = is_deep(clusters, block)
    for receiver in range(receivers):
        pull = load_complex(beams.heard, (block, receiver)) * uplink.step[receiver]
        store(beams.spare, (receiver,), pull)
    if deep:
        mix(clusters, block, beams.spare, beams.scratch)
    along = complex_lanes(0.0)
    for slot in range(clusters.depth[block]):
        value = load_complex(beams.direction, (block, slot)) * load(newton.chosen, (block, slot))
        if deep:
            value += load_complex(beams.scratch, (slot,))
        for receiver in range(0 if deep else receivers):
            coefficient = conj(load_complex(clusters.cross, (block, slot, receiver)))
            value += coefficient * load_complex(beams.spare, (receiver,))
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
    clusters = work.clusters
    uplink = work.uplink
    antennas = work.antennas
    prices = work.prices
    newton = work.newton
    response = newton.response
    newton.rows += count
    for row in range(count):
        if uplink.passes <= 0:
            return
        index = newton.free[row]
        on_noise, power, weighted = cover(work, index)
        weighted += rebalance(work, on_noise < 0)
        filled = 0
        uplink.passes = uplink.passes - 1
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


@kernel
def release(prices: Prices, newton: Newton) -> int:
    """List the prices that are positive or want to rise, and note where they stand."""
    count = 0
    for index in range(len(prices.price)):
        if prices.price[index] > 0 or prices.gradient[index] > 0:
            newton.free[count] = index
            newton.start[count] = prices.price[index]
            newton.slope[count] = prices.gradient[index]
            count += 1
    return count


@kernel
def aim(newton: Newton, count: int, damping: float) -> None:
    """Newton's move with no price below zero, by block pivoting on which prices go to zero."""
    system = newton.system
    move = newton.move
    fewest = count + 1
    for row in range(count):
        system.pinned[row] = False
    for _ in range(10 + 3 * count):
        for row in range(count):
            for column in range(-(-count // WIDTH) * WIDTH):
                system.upper[row, column] = newton.hessian[row, column] if column < count else 0.0
            system.upper[row, row] += damping * newton.scale[row]
        eliminate(system, count)
        for row in range(count):
            move[row] = -newton.start[row] if system.pinned[row] else newton.slope[row]
        solve_left(system, count, move)
        wrong = 0
        for row in range(count):
            pull = newton.slope[row] - damping * newton.scale[row] * move[row]
            for column in range(count):
                pull -= newton.hessian[row, column] * move[column]
            if (
                pull > 1e-9 * abs(newton.slope[row])
                if system.pinned[row]
                else newton.start[row] + move[row] < 0
            ):
                newton.wrong[wrong] = row
                wrong += 1
        if not wrong:
            return
        # Exchanging all at once can cycle; exchanging only the last cannot.
        for at in range(0 if wrong < fewest else wrong - 1, wrong):
            system.pinned[newton.wrong[at]] = not system.pinned[newton.wrong[at]]
        fewest = min(fewest, wrong)


@kernel
def shift(prices: Prices, newton: Newton, count: int, share: float) -> float:
    """Go `share` of the move from the start. Returns the rise that the gradient predicts."""
    rise = 0.0
    for row in range(count):
        move = share * max(newton.move[row], -newton.start[row])
        prices.price[newton.free[row]] = newton.start[row] + move
        rise += move * newton.slope[row]
    return rise


@kernel
def ascend(
    work: Workspace, cutoff: float, tolerance: float, slack: float, trials: int
) -> tuple[int, float]:
    """Solve the subproblem in `work`, or show that its beams cost more than `cutoff`.

    `tolerance` ends the uplink iteration while no budget binds. `slack` is the relative gap and
    overshoot that the prices may leave. Returns the outcome and the best dual value.
    """
    uplink = work.uplink
    prices = work.prices
    newton = work.newton
    count = 0
    best = -1e300
    noise = 0.0
    rise = 0.0
    share = 1.0
    damping = 1e-3
    for trial in range(trials):
        if uplink.passes <= 0:
            break
        outcome, value, gap, miss = evaluate(work, cutoff, tolerance)
        if outcome == TOO_COSTLY:
            return TOO_COSTLY, cutoff
        # Rounding may keep the last digits out of reach, so late trials settle for less.
        enough = slack if 2 * trial < trials else max(slack, 3e-7)
        if outcome == SOLVED and gap <= enough and miss <= enough:
            return SOLVED, value
        if count == 0 and outcome == STALLED:  # the warm start is to blame, or nothing is
            if trial:
                break
            clear(prices.price)
            clear(uplink.multiplier)
            continue
        if outcome == SOLVED and (count == 0 or value >= best + 1e-2 * rise - noise):
            damping = max(damping * (0.1 if share == 1 else 1.0), 1e-12)
            noise = 1e-13 * abs(value)
            for user in range(len(uplink.need)):
                noise += uplink.multiplier[user] * (1e-12 + tolerance * tolerance)
            best = value
            share = 1.0
            tolerance = min(tolerance, slack)
            count = release(prices, newton)
            curve(work, count)
            if uplink.passes <= 0:
                break
            fill(uplink.saved, uplink.multiplier)
            aim(newton, count, damping)
        else:
            fill(uplink.multiplier, uplink.saved)
            share = share * 0.4
            damping = damping * 4
        rise = shift(prices, newton, count, share)
        while not rise > 0 and damping < 1e12:  # the bounds turned the move downhill
            damping *= 10
            aim(newton, count, damping)
            rise = shift(prices, newton, count, share)
    return STALLED, best
