"""The Lagrangian's minimiser at fixed prices: uplink, quantisers, then downlink powers."""

import math

from cranopt._base.arrays import Floats
from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH, abs2, clear, load, load_complex, real_lanes, store, total
from cranopt.backends.duality.beams import is_coded, is_mixed
from cranopt.backends.duality.correlation import quantize_jointly
from cranopt.backends.duality.linear import solve_right
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY, balance
from cranopt.backends.duality.user_space import form, recover
from cranopt.backends.duality.variance import copy_slots
from cranopt.backends.duality.workspace import Antennas, Prices, Uplink, Workspace


@kernel
def charge(work: Workspace) -> float:
    """Put weights plus prices on the diagonal, and return the worth Σ μ Pmax of the budgets."""
    clusters = work.clusters
    antennas = work.antennas
    prices = work.prices
    budgets = len(prices.limit)
    count = len(antennas.price)
    multiplier = work.uplink.multiplier
    for antenna in range(count):
        station = antennas.station[antenna]
        antennas.price[antenna] = prices.price[station] + prices.cost[station]
    for receiver in range(len(work.uplink.need), len(multiplier)):
        multiplier[receiver] = 0.0
    for cap in range(len(prices.first) - 1, budgets):
        for cell in range(prices.row_start[cap], prices.row_start[cap + 1]):
            share = (prices.price[cap] + prices.cost[cap]) * prices.weight[cell]
            if prices.column[cell] < count:
                antennas.price[prices.column[cell]] += share
            else:
                multiplier[prices.column[cell] - count] += share
    for user in range(len(clusters.antenna)):
        for slot in range(clusters.size[user]):
            antenna = clusters.antenna[user, slot]
            weight = clusters.weight[user, slot] + antennas.price[antenna]
            if len(prices.price) > budgets and is_coded(clusters, user, antenna):
                weight += prices.price[budgets + antenna]
            clusters.diagonal[user // WIDTH, slot, user % WIDTH] = weight
    worth = 0.0
    for budget in range(budgets):
        worth += prices.price[budget] * prices.limit[budget]
    return worth


@kernel
def most_charged(prices: Prices) -> float:
    """The most that the costs on limited sums can come to within their limits."""
    watts = 0.0
    for cap in range(len(prices.first) - 1, len(prices.limit)):
        watts += prices.cost[cap] * prices.limit[cap]
    return watts


@kernel
def noise_price(antennas: Antennas, antenna: int, multiplier: Floats) -> float:
    """Σₖ λₖ|hₖₙ|², the price that the receivers put on noise from one antenna."""
    summed = real_lanes(0.0)
    for user in range(0, len(multiplier), WIDTH):
        summed += load(antennas.gain, (antenna, user)) * load(multiplier, (user,))
    return float(total(summed))


@kernel
def quantize(uplink: Uplink, antennas: Antennas, prices: Prices) -> float:
    """Set q² = κ / (its whole price), and `interference` to the noise that it leaves at each user.

    Returns the quantisers' part of the dual value: minus infinity if a price is not positive.
    """
    budgets = len(prices.limit)
    lanes = len(uplink.interference)
    value = 0.0
    for user in range(0, lanes, WIDTH):
        store(uplink.interference, (user,), real_lanes(1.0))
    clear(antennas.noise)
    clear(antennas.signal)
    clear(prices.source[: len(antennas.noise)])
    for antenna in range(len(antennas.noise)):
        weight = antennas.log_weight[antenna]
        if weight == 0:
            continue
        price = antennas.noise_weight[antenna] + antennas.price[antenna]
        price += noise_price(antennas, antenna, uplink.multiplier)
        if len(prices.price) > budgets and prices.price[budgets + antenna] > 0:
            price -= prices.price[budgets + antenna] * antennas.ratio[antenna]
        if not price > 0:
            return -math.inf
        noise = antennas.noise[antenna] = prices.source[antenna] = weight / price
        value -= weight * math.log(noise)
        for user in range(0, lanes, WIDTH):
            spill = load(antennas.gain, (antenna, user)) * noise
            store(uplink.interference, (user,), load(uplink.interference, (user,)) + spill)
    return value


@kernel
def transmit(work: Workspace) -> None:
    """Downlink powers that meet every target exactly, summed per antenna and budget."""
    clusters = work.clusters
    beams = work.beams
    antennas = work.antennas
    prices = work.prices
    users = len(clusters.antenna)
    count = len(antennas.signal)
    scale = work.uplink.interference
    solve_right(work.uplink.system, users, scale)
    for block in range(len(clusters.depth)):
        if is_mixed(clusters, block):
            recover(work, block)
    for user in range(users):
        block = user // WIDTH
        lane = user % WIDTH
        for slot in range(clusters.size[user]):
            real = beams.direction[block, slot, lane]
            imag = beams.direction[block, slot, WIDTH + lane]
            power = scale[user] * (real * real + imag * imag)
            antenna = clusters.antenna[user, slot]
            prices.source[antenna] += power
            antennas.signal[antenna] += power * is_coded(clusters, user, antenna)
    for receiver in range(len(scale), beams.heard.shape[1]):
        heard = real_lanes(0.0)
        spill = 0.0
        for block in range(len(clusters.depth)):
            leak = abs2(load_complex(beams.heard, (block, receiver)))
            heard += leak * load(scale, (block * WIDTH,))
        for antenna in range(count):
            spill += antennas.gain[antenna, receiver] * antennas.noise[antenna]
        if len(work.joint.spill):
            spill = work.joint.spill[receiver]
        prices.source[count + receiver] = total(heard) + spill
    for budget in range(len(prices.power)):
        power = 0.0
        for cell in range(prices.row_start[budget], prices.row_start[budget + 1]):
            power += prices.weight[cell] * prices.source[prices.column[cell]]
        prices.power[budget] = power


@kernel
def differentiate(antennas: Antennas, prices: Prices) -> tuple[float, float, float]:
    """The dual's gradient. Returns the budgets' part of its value, the gap, and the worst miss."""
    budgets = len(prices.limit)
    value = 0.0
    gap = 0.0
    miss = 0.0
    for budget in range(budgets):
        price = prices.price[budget]
        power = prices.power[budget]
        limit = prices.limit[budget]
        bend = prices.curvature[budget]
        knee = prices.knee[budget]
        paid_for = min(knee + price / bend, limit) if bend > 0 else limit
        past = max(paid_for - knee, 0.0)
        used = max(power - knee, 0.0)
        prices.gradient[budget] = power - paid_for
        value += bend * past * past / 2 - price * paid_for
        gap += abs(bend * (used * used - past * past) / 2 - price * (power - paid_for))
        miss = max(miss, power / limit - 1)
    for antenna in range(len(prices.price) - budgets):
        prices.gradient[budgets + antenna] = 0.0
        if antennas.noise[antenna] > 0 and antennas.ratio[antenna] < math.inf:
            room = antennas.ratio[antenna] * antennas.noise[antenna]
            prices.gradient[budgets + antenna] = antennas.signal[antenna] - room
            gap += abs(prices.price[budgets + antenna] * (antennas.signal[antenna] - room))
            miss = max(miss, antennas.signal[antenna] / room - 1)
    return value, gap, miss


@kernel
def make_ready(work: Workspace) -> float:
    """All that the passes at these prices share. Returns the worth of the budgets."""
    worth = charge(work)
    for block in range(len(work.clusters.depth)):
        if len(work.fading.variance):  # each pass then has a diagonal of its own
            copy_slots(work, block, work.clusters.diagonal, work.fading.charged)
        elif is_mixed(work.clusters, block):
            form(work, block)
    return worth


@kernel
def evaluate(work: Workspace, cutoff: float, tolerance: float) -> tuple[int, float, float, float]:
    """Outcome, dual value, relative duality gap, and worst relative miss of a budget."""
    uplink = work.uplink
    antennas = work.antennas
    worth = make_ready(work)
    outcome = balance(work, cutoff + worth, tolerance)
    if outcome == STALLED:
        return STALLED, 0.0, 0.0, 0.0
    correlated = len(work.joint.antenna) > 0
    value = quantize_jointly(work) if correlated else quantize(uplink, antennas, work.prices)
    if value == -math.inf:  # outside the dual's domain, where a bound proves nothing
        return STALLED, 0.0, 0.0, 0.0
    if outcome == TOO_COSTLY:
        return TOO_COSTLY, 0.0, 0.0, 0.0
    transmit(work)
    budgets, gap, miss = differentiate(antennas, work.prices)
    summed = 0.0
    for user in range(len(work.clusters.size)):
        summed += uplink.multiplier[user]
    size = summed + 1e-300  # nobody may hear a subband
    for weight in antennas.log_weight:
        size += weight
    return SOLVED, value + budgets + summed, gap / size, miss
