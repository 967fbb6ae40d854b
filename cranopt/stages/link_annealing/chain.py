"""The state of a walk over data-sharing supports, and the pricing of one step."""

import math

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt._jit.bundles import Bundle
from cranopt._jit.compiling import exported, kernel
from cranopt.backends.duality.beams import gather
from cranopt.ir import Problem
from cranopt.ir.terms import LEAST_W_PER_W
from cranopt.mm.design import Design
from cranopt.stages.annealing.cost_table import LOAD, drawn, slope
from cranopt.stages.annealing.random import Chance, recall, remember, seeded
from cranopt.stages.annealing.screening import EVALUATION, screen, surcharge, tighten
from cranopt.stages.link_annealing.estimates import Tableau, blank
from cranopt.stages.link_annealing.support import Support, assign, ceiling, empty

VISIT = EVALUATION // 4  # the cost of estimating one user's moves
_CANDIDATES = 24  # a user's strongest stations; weaker ones are kept only if already in use
_REWEIGHTS = 4


class Solved(Bundle):
    """What is kept of a support's solution."""

    multiplier: Floats
    interference: Floats  # also how fast the total cost rises with each user's need
    price: Floats
    weight: Floats  # (stations) α, which follows the slope of a curved load
    total_w: float = math.inf
    load_w: float = 0.0
    weighted_w: float = 0.0  # Σ α P, which is `load_w` when the load curves are lines


class Chain(Bundle):
    support: Support
    tableau: Tableau
    chance: Chance
    now: Solved
    before: Solved  # before the kick under way
    best: Mask  # (links)
    fixed: Floats  # (links) scratch
    restless: Ints  # (users) whose clusters may no longer be the best
    strain: Floats  # (2 × users padded) scratch
    unit_w: float
    best_w: float = math.inf
    best_overloaded: int = 2**62
    spent: int = 0


def chain_from(
    problem: Problem, design: Design, rng: np.random.Generator, unit_w: float, fine_w: float
) -> Chain | None:
    """A walk that stands at `design`, or None if that leaves no room under the power limits."""
    links = problem.constraints.links
    weaker = np.argsort(np.where(links, -problem.network.link_snr()[problem.served], 1.0), 1)
    np.put_along_axis(links, weaker[:, _CANDIDATES:], False, 1)
    support = empty(problem, links | design.links, rng, fine_w)
    tighten(support.work)
    (users, stations), count = links.shape, len(support.used)
    now, before = (
        Solved(np.zeros(users), np.zeros(users), np.zeros(stations), support.weight.copy())
        for _ in range(2)
    )
    chain = Chain(
        support=support,
        tableau=blank(problem, support),
        chance=seeded(rng),
        now=now,
        before=before,
        best=np.zeros(count, bool),
        fixed=np.zeros(count),
        restless=np.zeros(users, np.int64),
        strain=np.zeros(2 * len(support.work.uplink.step)),
        unit_w=unit_w,
    )
    assign(support, design.links[support.user, support.station])
    return chain if attempt(chain, math.inf) else None


@kernel
def copy(source: Solved, target: Solved) -> None:
    for user in range(len(source.multiplier)):
        target.multiplier[user], target.interference[user] = (
            source.multiplier[user],
            source.interference[user],
        )
    for station in range(len(source.price)):
        target.price[station], target.weight[station] = (
            source.price[station],
            source.weight[station],
        )
    target.total_w, target.load_w = source.total_w, source.load_w
    target.weighted_w = source.weighted_w


@kernel
def _price_load(chain: Chain, room_w: float) -> tuple[float, float]:
    """The true and the weighted transmit cost of the support; inf if it is far beyond `room_w`."""
    support, now = chain.support, chain.now
    work, costs, cutoff = support.work, support.costs, room_w
    if costs.curved:  # the dual bound is on Σ α P, which only resembles the true cost
        cutoff = 1.5 * now.weighted_w + 3 * max(room_w - now.load_w, 0.0)
    load_w, weighted_w, last, stride = math.inf, math.inf, math.inf, 8.0
    for remaining in range(_REWEIGHTS if costs.curved else 0, -1, -1):
        if costs.curved:
            for user in range(len(now.interference)):
                for slot in range(work.clusters.size[user]):
                    station = work.antennas.station[work.clusters.antenna[user, slot]]
                    work.clusters.weight[user, slot] = support.weight[station]
        chain.spent += EVALUATION
        if not screen(work, min(cutoff, ceiling(support)), room_w == math.inf):
            return math.inf, math.inf
        load_w, weighted_w, cutoff = 0.0, 0.0, math.inf
        for station in range(len(now.price)):
            if support.serving[station]:
                load_w += drawn(costs, LOAD, station, work.prices.power[station])
                weighted_w += support.weight[station] * work.prices.power[station]
        gained, last = min(abs(last - load_w), load_w / 8), load_w
        if not remaining or gained < 0.01 * chain.unit_w or load_w - 2 * gained > room_w:
            break
        for station in range(len(now.price)):
            if work.prices.power[station] > 0:
                tangent = slope(costs, LOAD, station, work.prices.power[station], 1.3)
                # A short step, since tangents overshoot on a convex curve.
                change = math.sqrt(max(tangent, LEAST_W_PER_W) / support.weight[station])
                support.weight[station] *= min(max(change, 1 / stride), stride)
        stride = math.sqrt(stride)
    return load_w, weighted_w


@exported
def attempt(chain: Chain, threshold_w: float) -> bool:
    """Price the support as it stands, and adopt its solution if that is below the threshold."""
    support, now, work = chain.support, chain.now, chain.support.work
    room_w = threshold_w - support.fixed_w
    if room_w <= 0 or recall(chain.chance, support.hash) >= threshold_w:
        return False
    for user in range(len(now.multiplier)):
        work.uplink.multiplier[user] = now.multiplier[user]
    for station in range(len(now.price)):
        work.prices.price[station], support.weight[station] = (
            now.price[station],
            now.weight[station],
        )
    gather(work.clusters)
    load_w, weighted_w = _price_load(chain, room_w)
    total_w = support.fixed_w + load_w
    chain.spent += surcharge(work)
    remember(chain.chance, support.hash, total_w if total_w < math.inf else threshold_w)
    if not total_w < threshold_w:
        return False
    for user in range(len(now.multiplier)):
        now.multiplier[user], now.interference[user] = (
            work.uplink.multiplier[user],
            work.uplink.interference[user],
        )
    for station in range(len(now.price)):
        now.price[station], now.weight[station] = (
            work.prices.price[station],
            support.weight[station],
        )
    now.total_w, now.load_w, now.weighted_w = total_w, load_w, weighted_w
    fewer = support.overloaded < chain.best_overloaded
    if fewer or (support.overloaded == chain.best_overloaded and total_w < chain.best_w):
        chain.best_w, chain.best_overloaded = total_w, support.overloaded
        for link in range(len(chain.best)):
            chain.best[link] = support.used[link]
    return True
