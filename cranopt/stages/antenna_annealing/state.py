"""Under compression a support is the set of antennas that are fed. This prices one.

Its backhaul cost is still not convex, so each price takes a few reweighting steps of its own. They
start from the present solution, and end as soon as the threshold is out of reach.
"""

import math

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle, Ints2
from cranopt._jit.compiling import kernel
from cranopt.backends.duality.backend import workspace
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.workspace import Workspace
from cranopt.ir import Problem
from cranopt.ir.terms import LEAST_W_PER_MBPS, LEAST_W_PER_W
from cranopt.mm.design import Design
from cranopt.stages.annealing.cost_table import BACKHAUL, LOAD, CostTable, drawn, slope, tabulate
from cranopt.stages.annealing.random import Chance, seeded
from cranopt.stages.annealing.screening import EVALUATION, screen, tighten

_STEPS = 40
_STILL_TO_COME = 3.0  # later steps are taken to gain at most this many times the last one


class Selection(Bundle):
    """A set of antennas, and the point at which its costs are linearised."""

    fed: Mask
    variance: Floats  # (antennas) q² + Γ × signal
    power: Floats  # (stations)
    mbps: Floats  # (stations)
    multiplier: Floats
    price: Floats
    total_w: float = math.inf


class State(Bundle):
    work: Workspace
    costs: CostTable
    chance: Chance
    choice: Ints2  # (users, slots) candidate antennas, strongest first, then -1
    key: Ints  # (antennas)
    usable: Mask  # (antennas) some user's candidate
    now: Selection
    trial: Selection
    best: Selection
    weight: Floats  # (antennas) α
    gap: float
    mbps_per_nat: float
    unit_w: float
    spent: int = 0


def state_from(problem: Problem, design: Design, rng: np.random.Generator, unit_w: float) -> State:
    """A walk that stands at `design`."""
    assert design.quantization_w is not None
    constraints, network = problem.constraints, problem.network
    work, gap = workspace(constraints), 10 ** (network.quantizer_gap_db / 10)
    tighten(work)
    order = np.argsort(
        np.where(constraints.allowed, -abs(constraints.channel), 1.0), 1, kind="stable"
    )
    order = order[:, : work.clusters.antenna.shape[1]]
    signal = (abs(design.beamformers) ** 2).sum(1)
    now, trial, best = (
        Selection(
            signal > 0,
            design.quantization_w + gap * signal,
            design.transmit_w.copy(),
            design.backhaul_mbps.copy(),
            np.zeros(constraints.users),
            np.zeros(len(work.prices.price)),
        )
        for _ in range(3)
    )
    return State(
        work=work,
        costs=tabulate(problem),
        chance=seeded(rng),
        choice=np.ascontiguousarray(
            np.where(np.take_along_axis(constraints.allowed, order, 1), order, -1)
        ),
        key=rng.integers(2**62, size=constraints.antennas),
        usable=np.asarray(constraints.allowed.any(0)),
        now=now,
        trial=trial,
        best=best,
        weight=np.zeros(constraints.antennas),
        gap=gap,
        mbps_per_nat=network.bandwidth_hz / 1e6 / math.log(2),
        unit_w=unit_w,
    )


@kernel
def copy(source: Selection, target: Selection) -> None:
    for antenna in range(len(source.fed)):
        target.fed[antenna], target.variance[antenna] = (
            source.fed[antenna],
            source.variance[antenna],
        )
    for station in range(len(source.power)):
        target.power[station], target.mbps[station] = source.power[station], source.mbps[station]
    for user in range(len(source.multiplier)):
        target.multiplier[user] = source.multiplier[user]
    for index in range(len(source.price)):
        target.price[index] = source.price[index]
    target.total_w = source.total_w


@kernel
def arrange(state: State) -> float:
    """Give each user its fed candidates. Returns the cost of waking, or inf if one has none."""
    work, trial, costs = state.work, state.trial, state.costs
    for user in range(len(state.choice)):
        size = 0
        for slot in range(state.choice.shape[1]):
            antenna = state.choice[user, slot]
            if antenna >= 0 and trial.fed[antenna]:
                work.clusters.antenna[user, size] = antenna
                size += 1
        if not size:
            return math.inf
        work.clusters.size[user], work.uplink.multiplier[user] = size, trial.multiplier[user]
    gather(work.clusters)
    for index in range(len(trial.price)):
        work.prices.price[index] = trial.price[index]
    watts, last = 0.0, -1
    for antenna in range(len(trial.fed)):
        if trial.fed[antenna] and work.antennas.station[antenna] != last:
            last = work.antennas.station[antenna]
            watts += costs.wake_w[last]
    for hop in range(len(costs.hop_wake_w)):
        for antenna in range(len(trial.fed)):
            if trial.fed[antenna] and costs.behind[hop, work.antennas.station[antenna]]:
                watts += costs.hop_wake_w[hop]
                break
    return watts


@kernel
def reweight(state: State) -> float:
    """Tangent weights at the trial's anchor. Returns the most that any feasible beams can cost."""
    trial, antennas, clusters = state.trial, state.work.antennas, state.work.clusters
    ceiling = 0.0
    for antenna in range(len(trial.fed)):
        antennas.log_weight[antenna] = 0.0
        if trial.fed[antenna]:
            station = antennas.station[antenna]
            per_watt = max(
                slope(state.costs, LOAD, station, trial.power[station], 1.1), LEAST_W_PER_W
            )
            per_mbps = slope(state.costs, BACKHAUL, station, trial.mbps[station], 2.0)
            antennas.log_weight[antenna] = max(per_mbps, LEAST_W_PER_MBPS) * state.mbps_per_nat
            per_level = antennas.log_weight[antenna] / trial.variance[antenna]
            antennas.noise_weight[antenna] = per_watt + per_level
            state.weight[antenna] = per_watt + state.gap * per_level
            ceiling += state.weight[antenna] * state.work.prices.limit[station]
    for user in range(len(state.choice)):
        for slot in range(clusters.size[user]):
            clusters.weight[user, slot] = state.weight[clusters.antenna[user, slot]]
    return ceiling


@kernel
def advance(state: State) -> float:
    """Move the anchor to the new solution, and return its true load and backhaul power."""
    trial, antennas, prices = state.trial, state.work.antennas, state.work.prices
    watts = 0.0
    for station in range(len(trial.power)):
        mbps = 0.0
        for antenna in range(prices.first[station], prices.first[station + 1]):
            if trial.fed[antenna]:
                noise = antennas.noise[antenna]
                trial.variance[antenna] = noise + state.gap * antennas.signal[antenna]
                mbps += state.mbps_per_nat * math.log(trial.variance[antenna] / noise)
        if prices.power[station] > 0:
            watts += drawn(state.costs, LOAD, station, prices.power[station])
            watts += drawn(state.costs, BACKHAUL, station, mbps)
            # Half a step, since a tangent overshoots on a convex curve.
            trial.power[station] = math.sqrt(trial.power[station] * prices.power[station])
            trial.mbps[station] = max(mbps, 1e-3 * state.mbps_per_nat)
    return watts


@kernel
def appraise(state: State, threshold_w: float) -> float:
    """The trial's cost if that is below the threshold, and otherwise a guess at its least."""
    work, trial = state.work, state.trial
    fixed_w, last = arrange(state), math.inf
    if fixed_w >= threshold_w:
        return fixed_w
    state.spent += EVALUATION
    for _ in range(_STEPS):
        if not screen(work, reweight(state), threshold_w == math.inf):
            return math.inf
        total_w = fixed_w + advance(state)
        gained, last = abs(last - total_w), total_w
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
