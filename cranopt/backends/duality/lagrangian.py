"""The Lagrangian's minimiser at fixed prices: uplink, quantisers, then downlink powers."""

import math

from cranopt._arrays import Floats
from cranopt._jit.compiling import kernel
from cranopt._jit.lanes import WIDTH, load, real_lanes, store, total
from cranopt.backends.duality.linear import solve_right
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY, balance
from cranopt.backends.duality.workspace import Antennas, Beams, Clusters, Prices, Uplink


@kernel
def charge(clusters: Clusters, antennas: Antennas, prices: Prices) -> float:
    """Put weights plus prices on the diagonal, and return the worth Σ μ Pmax of the budgets."""
    stations = len(prices.limit)
    for user in range(len(clusters.antenna)):
        for slot in range(clusters.size[user]):
            antenna = clusters.antenna[user, slot]
            weight = clusters.weight[user, slot] + prices.price[antennas.station[antenna]]
            if len(prices.price) > stations:
                weight += prices.price[stations + antenna]
            clusters.diagonal[user // WIDTH, slot, user % WIDTH] = weight
    worth = 0.0
    for station in range(stations):
        worth += prices.price[station] * prices.limit[station]
    return worth


@kernel
def noise_price(antennas: Antennas, antenna: int, multiplier: Floats) -> float:
    """Σₖ λₖ|hₖₙ|², the price that the users put on noise from one antenna."""
    summed = real_lanes(0.0)
    for user in range(0, len(multiplier), WIDTH):
        summed += load(antennas.gain, (antenna, user)) * load(multiplier, (user,))
    return float(total(summed))


@kernel
def quantize(uplink: Uplink, antennas: Antennas, prices: Prices) -> float:
    """Set q² = κ / (its whole price), and `level` to the noise that it leaves at each user.

    Returns the quantisers' part of the dual value: minus infinity if a price is not positive.
    """
    stations, lanes, value = len(prices.limit), len(uplink.interference), 0.0
    for user in range(0, lanes, WIDTH):
        store(uplink.interference, (user,), real_lanes(1.0))
    for antenna in range(len(antennas.noise)):
        antennas.noise[antenna] = antennas.signal[antenna] = 0.0
        weight = antennas.log_weight[antenna]
        if weight == 0:
            continue
        price = antennas.noise_weight[antenna] + prices.price[antennas.station[antenna]]
        price += noise_price(antennas, antenna, uplink.multiplier)
        if len(prices.price) > stations and prices.price[stations + antenna] > 0:
            price -= prices.price[stations + antenna] * antennas.ratio[antenna]
        if not price > 0:
            return -math.inf
        noise = antennas.noise[antenna] = weight / price
        value -= weight * math.log(noise)
        for user in range(0, lanes, WIDTH):
            spill = load(antennas.gain, (antenna, user)) * noise
            store(uplink.interference, (user,), load(uplink.interference, (user,)) + spill)
    return value


@kernel
def transmit(
    clusters: Clusters, beams: Beams, uplink: Uplink, antennas: Antennas, prices: Prices
) -> None:
    """Downlink powers that meet every target exactly, summed per antenna and station."""
    users = len(clusters.antenna)
    solve_right(uplink.system, users, uplink.interference)
    for user in range(users):
        block, lane = user // WIDTH, user % WIDTH
        for slot in range(clusters.size[user]):
            real, imag = (
                beams.direction[block, slot, lane],
                beams.direction[block, slot, WIDTH + lane],
            )
            power = uplink.interference[user] * (real * real + imag * imag)
            antennas.signal[clusters.antenna[user, slot]] += power
    for station in range(len(prices.power)):
        prices.power[station] = 0.0
    for antenna in range(len(antennas.signal)):
        prices.power[antennas.station[antenna]] += (
            antennas.signal[antenna] + antennas.noise[antenna]
        )


@kernel
def differentiate(antennas: Antennas, prices: Prices) -> tuple[float, float, float]:
    """The dual's gradient. Returns the stations' part of its value, the gap, and the worst miss."""
    stations, value, gap, miss = len(prices.limit), 0.0, 0.0, 0.0
    for station in range(stations):
        price, power, limit = prices.price[station], prices.power[station], prices.limit[station]
        bend, knee = prices.curvature[station], prices.knee[station]
        budget = min(knee + price / bend, limit) if bend > 0 else limit
        past, used = max(budget - knee, 0.0), max(power - knee, 0.0)
        prices.gradient[station] = power - budget
        value += bend * past * past / 2 - price * budget
        gap += abs(bend * (used * used - past * past) / 2 - price * (power - budget))
        miss = max(miss, power / limit - 1)
    for antenna in range(len(prices.price) - stations):
        prices.gradient[stations + antenna] = 0.0
        if antennas.noise[antenna] > 0 and antennas.ratio[antenna] < math.inf:
            room = antennas.ratio[antenna] * antennas.noise[antenna]
            prices.gradient[stations + antenna] = antennas.signal[antenna] - room
            gap += abs(prices.price[stations + antenna] * (antennas.signal[antenna] - room))
            miss = max(miss, antennas.signal[antenna] / room - 1)
    return value, gap, miss


@kernel
def evaluate(
    clusters: Clusters,
    beams: Beams,
    uplink: Uplink,
    antennas: Antennas,
    prices: Prices,
    cutoff: float,
    tolerance: float,
) -> tuple[int, float, float, float]:
    """Outcome, dual value, relative duality gap, and worst relative miss of a budget."""
    worth = charge(clusters, antennas, prices)
    outcome = balance(clusters, beams, uplink, cutoff + worth, tolerance)
    if outcome == STALLED:
        return STALLED, 0.0, 0.0, 0.0
    value = quantize(uplink, antennas, prices)
    if value == -math.inf:  # outside the dual's domain, where a bound proves nothing
        return STALLED, 0.0, 0.0, 0.0
    if outcome == TOO_COSTLY:
        return TOO_COSTLY, 0.0, 0.0, 0.0
    transmit(clusters, beams, uplink, antennas, prices)
    budgets, gap, miss = differentiate(antennas, prices)
    summed = 0.0
    for multiplier in uplink.multiplier:
        summed += multiplier
    size = summed
    for weight in antennas.log_weight:
        size += weight
    return SOLVED, value + budgets + summed, gap / size, miss
