"""The state of a walk over data-sharing supports, and the pricing of one step."""

import math

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._base.deadline import out_of_time
from cranopt._jit.bundles import Bundle, Floats2
from cranopt._jit.compiling import demand, exported, kernel
from cranopt._jit.lanes import fill
from cranopt.backends.duality.beams import gather
from cranopt.backends.duality.interrupting import sliced
from cranopt.backends.duality.subbands import NATS
from cranopt.backends.scheduling import first_split
from cranopt.ir import Evaluation
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search.annealing import (
    Memo,
    Random,
    empty_memo,
    recall,
    remember,
    screen,
    seeded,
    surcharge,
    tighten,
)
from cranopt.solver.search.cost_table import drawn, slope
from cranopt.solver.search.links.estimates import Tableau, blank
from cranopt.solver.search.links.subband_screening import screen_subbands
from cranopt.solver.search.links.support import Support, assign, ceiling, empty, toggle, undo
from cranopt.solver.search.schedule import EVALUATION

VISIT = EVALUATION // 4  # the cost of estimating one user's moves
_CANDIDATES = 24  # a user's strongest stations; weaker ones are kept only if already in use
_REWEIGHTS = 4


class Solved(Bundle):
    """What is kept of a support's solution."""

    multiplier: Floats  # (receivers)
    interference: Floats  # also how fast the total cost rises with each user's need
    price: Floats
    weight: Floats  # (budgets) which follows the slope of a curved load
    diagonal: Floats  # (antennas) α plus prices
    schedule: Floats  # as the support's
    total_w: float = math.inf
    load_w: float = 0.0
    weighted_w: float = 0.0  # Σ α P, which is `load_w` when the load curves are lines


class Walk(Bundle):
    support: Support
    tableau: Tableau
    tableaus: Ints  # (subbands) their addresses, the first being `tableau`; none for a whole band
    gains: Floats2  # (subbands, columns) scratch
    quiet: Floats  # (subbands) scratch
    random: Random
    memo: Memo
    now: Solved
    before: Solved  # before the perturbation under way
    best: Mask  # (links)
    recent: Mask  # (links) the best of this annealing run
    best_schedule: Floats
    recent_schedule: Floats
    fixed: Floats  # (links) scratch
    restless: Ints  # (users) whose clusters may no longer be the best
    strain: Floats  # (2 × users padded) scratch
    unit_w: float
    goal_w: float = -math.inf  # the walk ends at a plan within the constraints that draws no more
    best_w: float = math.inf
    recent_w: float = math.inf
    best_broken: int = 2**62
    thrifty: int = 0  # whether the mend under way wakes no station if it can help it
    spent: int = 0


def walk_from(
    problem: LoweredProblem,
    start: Evaluation,
    rng: np.random.Generator,
    unit_w: float,
    penalty_w: float,
) -> Walk | None:
    """A walk that stands at `start`, or None if that leaves no room under the power limits."""
    constraints = problem.constraints
    used = start.clusters[problem.served]
    links = constraints.links
    weaker = np.argsort(np.where(links, -problem.network.link_snr()[problem.served], 1.0), 1)
    np.put_along_axis(links, weaker[:, _CANDIDATES:], False, 1)
    support = empty(problem, links | used, rng, penalty_w)
    tighten(support.work)
    uplink = support.work.uplink
    count = len(support.used)
    parts = vars(support.subbands).get("_parts", [])
    tableaus = [
        blank(constraints.subband(index), work, support)
        for index, work in enumerate(parts or [support.work])
    ]
    if parts:
        demand(f"{__package__}.subband_screening", f"{__package__}.subband_moves")
        allocated = problem.allocated_like(problem.point_of(start.beams))
        support.subbands.state[NATS, :, : constraints.users] = first_split(allocated.constraints).T
    now, before = (
        Solved(
            np.zeros(len(uplink.multiplier)),
            np.zeros(constraints.users),
            np.zeros(len(support.weight)),
            support.weight.copy(),
            np.zeros(len(support.work.antennas.price)),
            support.schedule.copy(),
        )
        for _ in range(2)
    )
    walk = Walk(
        support=support,
        tableau=tableaus[0],
        tableaus=np.array([each._address for each in tableaus[: len(parts)]], np.int64),
        gains=np.zeros((len(parts), len(tableaus[0].gain))),
        quiet=np.zeros(len(parts)),
        random=seeded(rng),
        memo=empty_memo(),
        now=now,
        before=before,
        best=np.zeros(count, bool),
        recent=np.zeros(count, bool),
        best_schedule=support.schedule.copy(),
        recent_schedule=support.schedule.copy(),
        fixed=np.zeros(count),
        restless=np.zeros(constraints.users, np.int64),
        strain=np.zeros(2 * len(uplink.need)),
        unit_w=unit_w,
    )
    vars(walk)["_tableaus"] = tableaus  # alive for as long as their addresses are
    assign(support, used[support.user, support.station])
    return walk if sliced(support.work, lambda: attempt(walk, math.inf), out_of_time) else None


@kernel
def copy(source: Solved, target: Solved) -> None:
    fill(target.multiplier, source.multiplier)
    fill(target.interference, source.interference)
    fill(target.price, source.price)
    fill(target.weight, source.weight)
    fill(target.diagonal, source.diagonal)
    fill(target.schedule, source.schedule)
    target.total_w = source.total_w
    target.load_w = source.load_w
    target.weighted_w = source.weighted_w


@kernel
def _screen(walk: Walk, cutoff: float, cold: bool) -> bool:
    support = walk.support
    subbands = walk.support.subbands
    if not len(walk.tableaus):
        gather(support.work.clusters)
        walk.spent += EVALUATION
        return screen(support.work, cutoff, cold)
    subbands.passes = 0
    solved = screen_subbands(support.work, subbands, cutoff, cold)
    walk.spent += VISIT + subbands.passes * VISIT // len(walk.tableaus)
    return solved


@kernel
def _load_w(walk: Walk, room_w: float) -> tuple[float, float]:
    """The true and the weighted transmit cost of the support; inf if it is far beyond `room_w`."""
    support = walk.support
    now = walk.now
    work = support.work
    loads = support.costs.loads
    cutoff = room_w
    if loads.bent:  # the dual bound is on Σ α P, which only resembles the true cost
        cutoff = 1.5 * now.weighted_w + 3 * max(room_w - now.load_w, 0.0)
    load_w = math.inf
    weighted_w = math.inf
    last = math.inf
    stride = 8.0
    for remaining in range(_REWEIGHTS if loads.bent else 0, -1, -1):
        if loads.bent:
            for user in range(len(now.interference)):
                for slot in range(work.clusters.size[user]):
                    station = work.antennas.station[work.clusters.antenna[user, slot]]
                    work.clusters.weight[user, slot] = support.weight[station]
            for cap in range(len(support.serving), len(support.weight)):
                work.prices.cost[cap] = support.weight[cap]
        if not _screen(walk, min(cutoff, ceiling(support)), room_w == math.inf):
            return math.inf, math.inf
        load_w = 0.0
        weighted_w = 0.0
        cutoff = math.inf
        for budget in range(len(now.price)):
            if work.prices.power[budget] > 0:
                load_w += drawn(loads, budget, work.prices.power[budget])
                weighted_w += support.weight[budget] * work.prices.power[budget]
        gained = min(abs(last - load_w), load_w / 8)
        last = load_w
        if not remaining or gained < 0.01 * walk.unit_w or load_w - 2 * gained > room_w:
            break
        for budget in range(len(now.price)):
            if work.prices.power[budget] > 0 and loads.last[budget] > loads.first[budget]:
                tangent = max(
                    slope(loads, budget, work.prices.power[budget], 1.3),
                    support.costs.least_w_per_w,
                )
                # A short step, since tangents overshoot on a convex curve.
                weight = support.weight[budget] or tangent
                change = min(max(math.sqrt(tangent / weight), 1 / stride), stride)
                support.weight[budget] = weight * change
        stride = math.sqrt(stride)
    return load_w, weighted_w


@exported
def attempt(walk: Walk, threshold_w: float) -> bool:
    """Price the support as it stands, and adopt its solution if that is below the threshold."""
    support = walk.support
    now = walk.now
    work = walk.support.work
    room_w = threshold_w - support.fixed_w
    if room_w <= 0 or recall(walk.memo, support.hash) >= threshold_w:
        return False
    fill(work.uplink.multiplier, now.multiplier)
    fill(work.prices.price, now.price)
    fill(support.weight, now.weight)
    fill(support.schedule, now.schedule)
    load_w, weighted_w = _load_w(walk, room_w)
    total_w = support.fixed_w + load_w
    walk.spent += surcharge(work)
    remember(walk.memo, support.hash, total_w if total_w < math.inf else threshold_w)
    if not total_w < threshold_w:
        return False
    fill(now.multiplier, work.uplink.multiplier)
    fill(now.interference, work.uplink.interference)
    fill(now.price, work.prices.price)
    fill(now.weight, support.weight)
    fill(now.schedule, support.schedule)
    for antenna in range(len(now.diagonal)):
        own = support.weight[work.antennas.station[antenna]]
        now.diagonal[antenna] = own + work.antennas.price[antenna]
    now.total_w = total_w
    now.load_w = load_w
    now.weighted_w = weighted_w
    if total_w < walk.recent_w:
        walk.recent_w = total_w
        fill(walk.recent_schedule, now.schedule)
        fill(walk.recent, support.used)
    fewer = support.broken < walk.best_broken
    if fewer or (support.broken == walk.best_broken and total_w < walk.best_w):
        walk.best_w = total_w
        walk.best_broken = support.broken
        fill(walk.best_schedule, now.schedule)
        fill(walk.best, support.used)
    return True


@exported
def go_back(walk: Walk) -> None:
    """Stand at this annealing run's best support again, unless that can no longer be solved."""
    support = walk.support
    support.logged = 0
    for link in range(len(walk.best)):
        if walk.recent[link] != support.used[link]:
            toggle(support, link)
    copy(walk.now, walk.before)
    fill(walk.now.schedule, walk.recent_schedule)
    if not attempt(walk, math.inf):
        undo(support, 0)
        copy(walk.before, walk.now)
