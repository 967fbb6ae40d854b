"""With quantisers a support is the set of antennas that are fed. This prices one.

Its backhaul cost is still not convex, so each price takes a few reweighting steps of its own. They
start from the present solution, and end as soon as the threshold is out of reach.
"""

import math
from typing import Annotated

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats3, Ints2
from cranopt._jit.compiling import demand, kernel
from cranopt._jit.lanes import WIDTH
from cranopt.backends.duality.backend import workspace
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.lagrangian import most_charged
from cranopt.backends.duality.workspace import Workspace, padded
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.objective import LEAST_W_PER_W
from cranopt.stages.annealing.cooling import EVALUATION
from cranopt.stages.annealing.cost_table import (
    Columns,
    CostTable,
    add_column,
    breaks,
    columns_of,
    drawn,
    row_w,
    slope,
    tabulate,
)
from cranopt.stages.annealing.memo import Memo, empty_memo
from cranopt.stages.annealing.random import Random, seeded
from cranopt.stages.annealing.screening import screen, tighten

_STEPS = 40
_AFTER_FIRST = 0.12  # of the first step's rise, stands for the gain of the step before it
_MOST_EXCHANGED = 128  # users, past which the estimates would cost more than they save
_STILL_TO_COME = 3.0  # later steps are taken to gain at most this many times the last one


class Selection(Bundle):
    """A set of antennas, and the point at which its costs are linearised."""

    fed: Mask
    linked: Mask  # (links) in use; empty if nothing counts links, and each user takes all it can
    variance: Floats  # (antennas) q² + Γ × signal
    power: Floats  # (budgets)
    mbps: Floats  # (stations)
    multiplier: Floats
    price: Floats
    total_w: float = math.inf
    broken: int = 2**62  # rows of caps that it misses


class Exchange(Bundle):
    """A solution whose fed antennas have `places`, in the lanes of `beams` and `inverse`."""

    antenna: Annotated[Ints, "places"]
    noise_price: Annotated[Floats, "places"]
    root: Annotated[Floats, "users"]  # √λ
    channel: Annotated[Floats, "places", "blocks", "pair"]  # times `root`, with users in the lanes
    beams: Annotated[Floats, "users", "chunks", "pair"]
    inverse: Annotated[Floats, "users", "chunks", "pair"]  # from such a channel to its mix
    signal: Annotated[Floats, "places"]
    overlap: Annotated[Floats, "chunks", "pair"]  # of each antenna's signal with the one in focus
    mix: Annotated[Floats, "chunks", "pair"]
    per_watt: float
    per_nat: float
    count: int  # places in use; none if there are too many antennas to keep track of
    inverted: int


class State(Bundle):
    work: Workspace
    costs: CostTable
    by_station: Columns
    by_link: Columns
    by_rate: Columns
    per_mbps: Floats  # (stations)
    random: Random
    memo: Memo
    choice: Ints2  # (users, slots) candidate antennas, strongest first, then -1
    link: Ints2  # (users, slots) the link of each
    key: Ints  # (antennas + links)
    usable: Mask  # (antennas) some user's candidate
    now: Selection
    trial: Selection
    before: Selection  # the kick under way
    best: Selection
    weight: Floats  # (antennas) α
    switched: Floats  # (rows) of the trial, without its rates
    counted: Floats  # (rows) with them
    book: Exchange  # of `now`; it has no places unless moves are by exchanges
    draft: Exchange  # of the trial
    stations: Ints2  # (users, most candidates) strongest first, then -1
    awake: Ints  # (stations) antennas that the draft feeds
    place: Ints  # (antennas) scratch
    options: Ints  # (antennas + 1) scratch
    rows: Floats3  # scratch
    multiplier: Floats  # (listeners) of `now`
    gap: float
    mbps_per_nat: float
    unit_w: float
    per_watt: float = 0.0  # of some fed antenna
    exchanged: int = 0  # whether the trial was made by exchanges
    spent: int = 0
    stale: int = 1  # whether `now` has yet to be priced under the present fine


def state_from(
    problem: Problem, start: Evaluation, rng: np.random.Generator, unit_w: float, fine_w: float
) -> State:
    """A walk that stands at `start`."""
    constraints, bound, links = problem.constraints, problem._bound, len(problem._link_index)
    work = workspace(constraints)
    tighten(work)
    order = np.argsort(
        np.where(constraints.allowed, -abs(constraints.channel), 1), 1, kind="stable"
    )
    order = order[:, : work.clusters.antenna.shape[1]]
    link = np.full(constraints.allowed.shape, -1)
    link[constraints.allowed] = constraints.entry_link
    link = np.ascontiguousarray(np.take_along_axis(link, order, 1), np.int64)
    signal_w, sums_w = signals.signal_w(start.beamformers), start._sums_w
    linked = start.clusters.flat[problem._link_index[: links * problem.counts_links]]
    now, trial, before, best = (
        Selection(
            signal_w > 0,
            linked.copy(),
            start._noise_w + bound.gap * signal_w,
            np.concatenate([start.transmit_w, sums_w]),
            start.backhaul_mbps.copy(),
            np.zeros(constraints.users),
            np.zeros(len(work.prices.price)),
        )
        for _ in range(4)
    )
    costs, counts = tabulate(problem, np.arange(links), fine_w)
    places, blocks = 0, padded(constraints.users) // WIDTH
    if (
        problem.network.antennas.max() > 1
        and not len(linked)
        and constraints.users <= _MOST_EXCHANGED
    ):
        places = padded(2 * constraints.users)
        demand(f"{__package__}.exchange", f"{__package__}.array_moves")
    sizes = {"users": constraints.users, "blocks": blocks, "pair": 2 * WIDTH}
    book, draft = (
        arena.zeros(Exchange, places=places, chunks=places // WIDTH, **sizes) for _ in range(2)
    )
    linkable = constraints.links
    ranked = np.argsort(np.where(linkable, -problem.network.link_snr()[problem.served], 1), 1)
    ranked = np.where(np.take_along_axis(linkable, ranked, 1), ranked, -1)[
        :, : linkable.sum(1).max()
    ]
    return State(
        book=book,
        draft=draft,
        stations=np.ascontiguousarray(ranked, np.int64),
        awake=np.zeros(constraints.stations, np.int64),
        place=np.zeros(constraints.antennas, np.int64),
        options=np.zeros(constraints.antennas + 1, np.int64),
        rows=np.zeros((places, blocks + places // WIDTH, 2 * WIDTH)),
        multiplier=np.zeros(len(work.uplink.multiplier)),
        work=work,
        costs=costs,
        by_station=columns_of(counts and counts.stations, constraints.stations),
        by_link=columns_of(counts and counts.links, links),
        by_rate=columns_of(counts and counts.backhaul, constraints.stations),
        per_mbps=bound.per_mbps,
        random=seeded(rng),
        memo=empty_memo(),
        choice=np.ascontiguousarray(np.where(link >= 0, order, -1), np.int64),
        link=link,
        key=rng.integers(2**62, size=constraints.antennas + len(linked)),
        usable=np.asarray(constraints.allowed.any(0)),
        now=now,
        trial=trial,
        before=before,
        best=best,
        weight=np.zeros(constraints.antennas),
        switched=np.zeros(len(costs.limit)),
        counted=np.zeros(len(costs.limit)),
        gap=bound.gap,
        mbps_per_nat=bound.mbps_per_nat,
        unit_w=unit_w,
    )


@kernel
def copy(source: Selection, target: Selection) -> None:
    for antenna in range(len(source.fed)):
        target.fed[antenna], target.variance[antenna] = (
            source.fed[antenna],
            source.variance[antenna],
        )
    for link in range(len(source.linked)):
        target.linked[link] = source.linked[link]
    for budget in range(len(source.power)):
        target.power[budget] = source.power[budget]
    for station in range(len(source.mbps)):
        target.mbps[station] = source.mbps[station]
    for user in range(len(source.multiplier)):
        target.multiplier[user] = source.multiplier[user]
    for index in range(len(source.price)):
        target.price[index] = source.price[index]
    target.total_w, target.broken = source.total_w, source.broken


@kernel
def count_switches(state: State) -> float:
    """The least that the trial's stations and links cost, whatever they send."""
    trial, costs, watts, last = state.trial, state.costs, 0.0, -1
    for row in range(len(state.switched)):
        state.switched[row] = costs.offset[row]
    for antenna in range(len(trial.fed)):
        if trial.fed[antenna] and state.work.antennas.station[antenna] != last:
            last = state.work.antennas.station[antenna]
            watts += costs.wake_w[last]
            add_column(state.by_station, last, 1.0, state.switched)
    for link in range(len(trial.linked)):
        if trial.linked[link]:
            watts += costs.link_w[link]
            add_column(state.by_link, link, 1.0, state.switched)
    trial.broken = 0
    for row in range(len(state.switched)):
        watts += row_w(costs, row, state.switched[row])
        trial.broken += breaks(costs, row, state.switched[row])
    return watts


@kernel
def count_rates(state: State) -> float:
    """Add the trial's rates to the rows. Returns what that adds to their cost."""
    trial, watts, last = state.trial, 0.0, -1
    if not len(state.by_rate.row):
        return watts
    for row in range(len(state.switched)):
        state.counted[row] = state.switched[row]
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
    """Give each user its fed candidates. False if one has none."""
    work, trial = state.work, state.trial
    for user in range(len(state.choice)):
        size = 0
        for slot in range(state.choice.shape[1]):
            antenna = state.choice[user, slot]
            if antenna >= 0 and trial.fed[antenna]:
                work.clusters.antenna[user, size] = antenna
                size += not len(trial.linked) or trial.linked[state.link[user, slot]]
        if not size:
            return False
        work.clusters.size[user], work.uplink.multiplier[user] = size, trial.multiplier[user]
    gather(work.clusters)
    for index in range(len(trial.price)):
        work.prices.price[index] = trial.price[index]
    return True


@kernel
def reweight(state: State) -> float:
    """Tangent weights at the trial's point. Returns the most that any feasible beams can cost."""
    trial, costs, by_rate = state.trial, state.costs, state.by_rate
    antennas, clusters, prices = state.work.antennas, state.work.clusters, state.work.prices
    for cap in range(len(trial.mbps), len(trial.power)):
        prices.cost[cap] = slope(costs.loads, cap, trial.power[cap], 1.1)
    ceiling = most_charged(prices)
    for antenna in range(len(trial.fed)):
        antennas.log_weight[antenna] = 0.0
        if trial.fed[antenna]:
            station = antennas.station[antenna]
            per_watt = max(slope(costs.loads, station, trial.power[station], 1.1), LEAST_W_PER_W)
            state.per_watt, per_mbps = per_watt, state.per_mbps[station]
            for cell in range(by_rate.start[station], by_rate.start[station + 1]):
                row = by_rate.row[cell]
                per_mbps += by_rate.weight[cell] * slope(costs.curves, row, state.counted[row], 2.0)
            antennas.log_weight[antenna] = per_mbps * state.mbps_per_nat
            per_variance = antennas.log_weight[antenna] / trial.variance[antenna]
            antennas.noise_weight[antenna] = per_watt + per_variance
            state.weight[antenna] = per_watt + state.gap * per_variance
            ceiling += state.weight[antenna] * prices.limit[station]
    for user in range(len(state.choice)):
        for slot in range(clusters.size[user]):
            clusters.weight[user, slot] = state.weight[clusters.antenna[user, slot]]
    return ceiling


@kernel
def advance(state: State) -> float:
    """Move the trial's point to the new solution, and return its true load and backhaul power."""
    trial, antennas, prices = state.trial, state.work.antennas, state.work.prices
    watts = 0.0
    for station in range(len(trial.mbps)):
        mbps = 0.0
        for antenna in range(prices.first[station], prices.first[station + 1]):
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
    work, trial = state.work, state.trial
    fixed_w, last = count_switches(state), math.inf
    if fixed_w >= threshold_w:
        return fixed_w
    if not arrange(state):
        return math.inf
    state.spent += EVALUATION
    count_rates(state)
    for _ in range(_STEPS):
        if not screen(work, reweight(state), threshold_w == math.inf):
            return math.inf
        total_w = fixed_w + advance(state)
        gained, last = abs(last - total_w), total_w
        if state.exchanged and gained == math.inf:  # exchanges start close to where they end
            gained = _AFTER_FIRST * abs(total_w - state.now.total_w) + 0.05 * state.unit_w
        if total_w - _STILL_TO_COME * gained > threshold_w:
            return total_w - _STILL_TO_COME * gained
        if gained < 2e-3 * state.unit_w:
            break
    for user in range(len(trial.multiplier)):
        trial.multiplier[user] = work.uplink.multiplier[user]
    for index in range(len(trial.price)):
        trial.price[index] = work.prices.price[index]
    trial.total_w = last
    return last
