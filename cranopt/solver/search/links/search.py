"""The search over the links that carry data."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cranopt._base.deadline import Deadline, Progress
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.polishing import native, polish
from cranopt.solver.search.annealing import schedule

if TYPE_CHECKING:
    from cranopt.solver.search.links.chain import Chain

_MARKUPS = 4.0, 2.0, 2.0
_MANY = 60  # users from which moves go in batches first
_BATCHES, _FAILURES = 300, 8  # the most batches in all, and the most that one user may spoil
ANNEALING_RUN = schedule.AnnealingRun(15_000, (*np.geomspace(0.42, 0.07, 15), 0.005), 150)
_AGREEING, _ALIKE = (
    5,
    1e-3,
)  # the search ends once this many annealing runs come this near to its best
_FIRST_TEMPERATURE = (
    0.55  # of the later annealing runs', so that the first keeps what is good about its start
)
_RETURNS = (
    8,
    12,
)  # after these temperatures of an annealing run, the walk goes back to that one's best


def search(
    problem: LoweredProblem, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation:
    """The best plan that the walks meet, which is never worse than `start`.

    Over subbands, doing without a station takes a new rate allocation for many users, which a walk
    seldom finds at the true cost. So the first walks overprice being awake.
    """
    wake_w = problem.objective.wake_w
    best = last = start
    for markup in _MARKUPS if problem.constraints.band and wake_w.any() else ():
        brief = options._replace(deadline=options.deadline.part(0.25, stage="search"))
        overpriced = problem.with_objective(wake_w=markup * wake_w)
        last = _walked(overpriced, last, brief, most_annealing_runs=1) or last
        best = best_of(best, last) or best
    return best_of(best, _walked(problem, best, options)) or best


def _walked(
    problem: LoweredProblem,
    start: Evaluation,
    options: schedule.SearchOptions,
    most_annealing_runs: float = math.inf,
) -> Evaluation | None:
    from cranopt.backends.duality.interrupting import sliced
    from cranopt.backends.duality.subbands.parts import NATS
    from cranopt.solver.search.links import chain as chains
    from cranopt.solver.search.links import walk
    from cranopt.solver.search.links.support import set_penalty

    rng, effort, deadline, penalty, goal_w = options
    unit_w, constraints = schedule.unit_w(problem, start, start.clusters.sum()), problem.constraints
    chain = chains.chain_from(problem, start, rng, unit_w, penalty * unit_w)
    if chain is None:
        return None

    ends_w: list[float] = []  # the best of each annealing run

    def advance(until: int, temperature: float) -> None:
        temperature_w = (
            temperature * unit_w * (1.0 if ends_w or goal_w == math.inf else _FIRST_TEMPERATURE)
        )
        sliced(
            chain.support.work, lambda: walk.walk(chain, until, temperature_w), deadline.has_passed
        )

    def refine(step: int) -> None:
        if step in _RETURNS and chain.now.total_w > chain.recent_w:
            sliced(chain.support.work, lambda: chains.go_back(chain), deadline.has_passed)
        if step == len(ANNEALING_RUN.temperatures) - 1 and not chain.support.broken:
            ends_w.append(min(chain.recent_w, chain.now.total_w))
            chain.recent_w = math.inf
        before = chain.support.costs.penalty_w
        after = schedule.next_penalty_w(before, penalty * unit_w, chain.support.broken)
        if after != before:
            chain.memo.floors[:] = 0.0
            chain.now.total_w += set_penalty(chain.support, after)

    def annealing_runs() -> float:
        """A link and a station for each user is a plain matching; sharing either takes longer."""
        if sum(end_w <= chain.best_w * (1 + _ALIKE) for end_w in ends_w) >= _AGREEING * effort**0.5:
            return 0.0
        awake = len(np.unique(chain.support.station[chain.best]))
        by_links = np.interp(chain.best.sum() / constraints.users, [1.2, 1.7], [1, 10])
        if constraints.band:  # where stations are always shared, and each annealing run is dear
            return float(min(max(0.7 * by_links, 1), most_annealing_runs))
        by_sharing = np.interp(constraints.users / awake, [1.1, 1.5], [1, 10])
        return float(max(by_links, by_sharing) * max(14 / constraints.users, 1))

    # Large arrays and subbands make each evaluation slower, and leave few stations to choose.
    dearer = max(problem.network.ports.mean() / 8, 1) ** 0.6
    if constraints.band:
        dearer *= max(constraints.band.subbands / 8, 1) ** 0.7
    annealing_run = ANNEALING_RUN._replace(
        evaluations=math.ceil(ANNEALING_RUN.evaluations / dearer)
    )

    def is_over(done: float) -> bool:
        within = not chain.best_broken
        best_w = problem.objective.constant_w + chain.best_w if within else None
        is_enough = best_w is not None and best_w <= goal_w
        return deadline.report(Progress("search", done, best_w)) or is_enough

    if constraints.users < _MANY or not _descend(chain, effort, deadline, is_over):
        any(
            map(
                is_over,
                schedule.anneal(
                    advance, refine, annealing_runs, annealing_run, constraints.users, effort
                ),
            )
        )
    links = np.zeros((constraints.users, constraints.stations), bool)
    links[chain.support.user, chain.support.station] = chain.best
    if constraints.band:
        state = chain.best_schedule.reshape(chain.support.subbands.state.shape)
        problem = problem.allocated(state[NATS, :, : constraints.users].T)
    return polish(problem, links[:, constraints.antenna_station], native())


def _descend(
    chain: "Chain", effort: float, deadline: Deadline, is_over: Callable[[float], bool]
) -> bool:
    """Batches of greedy moves, until none gains. Returns whether the search is over."""
    from cranopt.backends.duality.interrupting import sliced
    from cranopt.solver.search.links.descent import descend

    batch = 8.0
    for _ in range(math.ceil(_BATCHES * min(effort, 10))):
        batch = sliced(
            chain.support.work, partial(descend, chain, batch, _FAILURES), deadline.has_passed
        )
        if is_over(0.0):
            return True
        if not batch:
            break
    chain.restless[:] = 0
    return False
