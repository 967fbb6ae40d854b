"""The cost of a set of fed antennas.

Its backhaul cost is still not convex, so each price takes a few reweighting steps of its own. They
start from the present solution, and end as soon as the threshold is out of reach.
"""

import math

from cranopt._jit.compiling import inline, kernel
from cranopt._jit.lanes import clear, fill
from cranopt.backends.duality.beams import gather, is_coded
from cranopt.backends.duality.lagrangian import most_charged
from cranopt.solver.search.annealing import screen
from cranopt.solver.search.antennas.routes import share_limits
from cranopt.solver.search.antennas.state import State
from cranopt.solver.search.cost_table import (
    add_column,
    breaks,
    drawn,
    maxima_w,
    row_w,
    slope,
)
from cranopt.solver.search.schedule import EVALUATION

_STEPS = 40
_AFTER_FIRST = 0.12  # of the first step's rise, stands for the gain of the step before it
_STILL_TO_COME = 3.0  # later steps are taken to gain at most this many times the last one


@inline
def _is_shared(state: State, link: int) -> bool:
    return bool(state.is_hybrid and state.trial.shared[link])


@inline
def feeds(state: State, station: int) -> bool:
    """Whether the trial feeds any of the station's antennas."""
    first = state.work.prices.first
    fed = False
    for is_fed in state.trial.fed[first[station] : first[station + 1]]:
        fed |= is_fed
    return fed


@kernel
def count_switches(state: State) -> float:
    """The least that the trial's stations and links cost, whatever they send."""
    trial = state.trial
    costs = state.costs
    watts = 0.0
    fill(state.switched, costs.offset)
    for station in range(len(trial.awake)):
        trial.awake[station] = feeds(state, station)
        state.data_mbps[station] = 0.0
    for link in range(len(trial.shared)):
        if trial.shared[link]:
            trial.awake[state.link_station[link]] = True
            state.data_mbps[state.link_station[link]] += state.link_mbps[link]
    for station in range(len(trial.awake)):
        if trial.awake[station]:
            watts += costs.wake_w[station] + state.per_mbps[station] * state.data_mbps[station]
            add_column(state.by_station, station, 1.0, state.switched)
            add_column(state.by_rate, station, state.data_mbps[station], state.switched)
    for link in range(len(trial.linked)):
        if trial.linked[link] or _is_shared(state, link):
            watts += costs.link_w[link]
            add_column(state.by_link, link, 1.0, state.switched)
    trial.broken = 0
    for row in range(len(state.switched)):
        watts += row_w(costs, row, state.switched[row])
        trial.broken += breaks(costs, row, state.switched[row])
    return watts + maxima_w(costs, state.switched)


@kernel
def count_rates(state: State) -> float:
    """Add the trial's rates to the rows. Returns what that adds to their cost."""
    trial = state.trial
    watts = 0.0
    last = -1
    if not len(state.by_rate.row):
        return watts
    fill(state.counted, state.switched)
    for antenna in range(len(trial.fed)):
        if trial.fed[antenna] and state.work.antennas.station[antenna] != last:
            last = state.work.antennas.station[antenna]
            add_column(state.by_rate, last, trial.mbps[last], state.counted)
    for row in range(len(state.switched)):
        watts += row_w(state.costs, row, state.counted[row])
        watts -= row_w(state.costs, row, state.switched[row])
    return watts


@kernel
def arrange(state: State) -> bool:
    """Give each user its fed candidates and shared links. False if one has none.

    It leaves the antennas that send in `options`, by station.
    """
    work = state.work
    trial = state.trial
    first = work.prices.first
    count = 0
    for station in range(len(trial.awake)):
        for antenna in range(first[station], first[station + 1] * trial.awake[station]):
            state.options[count] = antenna
            count += trial.fed[antenna] or state.data_mbps[station] > 0
        state.option_start[station + 1] = count
    for user in range(len(state.choice)):
        size = 0
        for link in range(state.user_start[user], state.user_start[user + 1]):
            station = state.link_station[link]
            is_shared = _is_shared(state, link)
            if state.counts_links and not (trial.linked[link] or is_shared):
                continue
            for at in range(state.option_start[station], state.option_start[station + 1]):
                antenna = state.options[at]
                if state.allowed[user, antenna] and (trial.fed[antenna] or is_shared):
                    work.clusters.antenna[user, size] = antenna
                    size += 1
                    if state.is_hybrid:
                        work.clusters.coded[user, antenna] = not is_shared
        if not size:
            return False
        work.clusters.size[user] = size
        work.uplink.multiplier[user] = trial.multiplier[user]
    gather(work.clusters)
    fill(work.prices.price, trial.price)
    return True


@inline
def _limit_by_chains(state: State) -> None:
    """A station's limit follows the antennas that the trial feeds. Data goes through all."""
    prices = state.work.prices
    for station in range(len(state.chain_max_w)):
        on = 0
        for antenna in range(prices.first[station], prices.first[station + 1]):
            on += state.trial.fed[antenna] or state.data_mbps[station] > 0
        limit_w = max(on, 1) * state.chain_max_w[station]
        prices.limit[station] = min(limit_w, state.max_power_w[station])


@kernel
def reweight(state: State) -> float:
    """Tangent weights at the trial's point. Returns the most that any feasible beams can cost."""
    trial = state.trial
    costs = state.costs
    by_rate = state.by_rate
    antennas = state.work.antennas
    clusters = state.work.clusters
    prices = state.work.prices
    for cap in range(len(trial.mbps), len(trial.power)):
        prices.cost[cap] = slope(costs.loads, cap, trial.power[cap], 1.1)
    ceiling = most_charged(prices)
    clear(antennas.log_weight)
    for antenna in state.options[: state.option_start[len(trial.awake)]]:
        if trial.fed[antenna]:
            station = antennas.station[antenna]
            per_watt = max(
                slope(costs.loads, station, trial.power[station], 1.1), costs.least_w_per_w
            )
            state.per_watt = per_watt
            per_mbps = state.per_mbps[station]
            for cell in range(by_rate.start[station], by_rate.start[station + 1]):
                row = by_rate.row[cell]
                per_mbps += by_rate.weight[cell] * slope(costs.curves, row, state.counted[row], 2.0)
            antennas.log_weight[antenna] = per_mbps * state.mbps_per_nat
            per_variance = antennas.log_weight[antenna] / trial.variance[antenna]
            antennas.noise_weight[antenna] = per_watt + per_variance
            state.weight[antenna] = per_watt + state.gap * per_variance
            ceiling += state.weight[antenna] * prices.limit[station]
    for station in range(len(trial.awake) if state.is_hybrid else 0):
        per_watt = max(slope(costs.loads, station, trial.power[station], 1.1), costs.least_w_per_w)
        state.shared_weight[station] = per_watt
        ceiling += per_watt * prices.limit[station]
    for user in range(len(state.choice)):
        for slot in range(clusters.size[user]):
            antenna = clusters.antenna[user, slot]
            clusters.weight[user, slot] = state.weight[antenna]
            if not is_coded(clusters, user, antenna):
                clusters.weight[user, slot] = state.shared_weight[antennas.station[antenna]]
    return ceiling


@kernel
def advance(state: State) -> float:
    """Move the trial's point to the new solution, and return its true load and backhaul power."""
    trial = state.trial
    antennas = state.work.antennas
    prices = state.work.prices
    watts = 0.0
    for station in range(len(trial.mbps)):
        mbps = 0.0
        for antenna in state.options[state.option_start[station] : state.option_start[station + 1]]:
            if trial.fed[antenna]:
                noise = antennas.noise[antenna]
                trial.variance[antenna] = noise + state.gap * antennas.signal[antenna]
                mbps += state.mbps_per_nat * math.log(trial.variance[antenna] / noise)
        if prices.power[station] > 0:
            watts += state.per_mbps[station] * mbps
            trial.mbps[station] = max(mbps, 1e-3 * state.mbps_per_nat)
    for budget in range(len(trial.power)):
        if prices.power[budget] > 0:
            watts += drawn(state.costs.loads, budget, prices.power[budget])
            # Half a step, since a tangent overshoots on a convex curve.
            before = trial.power[budget] or prices.power[budget]
            trial.power[budget] = math.sqrt(before * prices.power[budget])
    return watts + count_rates(state)


@kernel
def appraise(state: State, threshold_w: float) -> float:
    """The trial's cost if that is below the threshold, and otherwise a guess at its least."""
    work = state.work
    trial = state.trial
    fixed_w = count_switches(state)
    last = math.inf
    if fixed_w >= threshold_w:
        return fixed_w
    if (len(state.left) and not share_limits(state)) or not arrange(state):
        return math.inf
    state.spent += EVALUATION
    _limit_by_chains(state)
    count_rates(state)
    for _ in range(_STEPS):
        if not screen(work, reweight(state), threshold_w == math.inf):
            return math.inf
        total_w = fixed_w + advance(state)
        gained = abs(last - total_w)
        last = total_w
        if state.exchanged and gained == math.inf:  # exchanges start close to where they end
            gained = _AFTER_FIRST * abs(total_w - state.now.total_w) + 0.05 * state.unit_w
        if total_w - _STILL_TO_COME * gained > threshold_w:
            return total_w - _STILL_TO_COME * gained
        if gained < 2e-3 * state.unit_w:
            break
    fill(trial.multiplier, work.uplink.multiplier)
    fill(trial.price, work.prices.price)
    trial.total_w = last
    return last
