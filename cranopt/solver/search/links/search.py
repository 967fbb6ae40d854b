"""The search over the links that carry data."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cranopt._base.deadline import Progress
from cranopt.ir import Evaluation
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search import schedule
from cranopt.solver.search.supports import solve_on

if TYPE_CHECKING:
    from cranopt.solver.search.links.state import Walk

_MARKUPS = 4.0, 2.0, 2.0
_MANY = 60  # users from which moves go in batches first
_BATCHES = 300  # at most
_FAILURES = 8  # batches that one user may spoil
ANNEALING_RUN = schedule.AnnealingRun(15_000, (*np.geomspace(0.42, 0.07, 15), 0.005), 170)
_AGREEING = 6  # annealing runs that end near the best plan, after which the search ends
_ALIKE = 1e-3  # of the cost, is near
_FIRST_TEMPERATURE = 0.55  # of the later runs', so that the first keeps what is good in its start
_RETURNS = 8, 12  # after these temperatures, the walk goes back to the best of its annealing run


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
        last = _walked(overpriced, last, brief, most_runs=2) or last
        best = best_of(best, last) or best
    return best_of(best, _walked(problem, best, options)) or best


class _Walker:
    """A compiled walk, with what happens to it between temperatures."""

    def __init__(self, walk: "Walk", constant_w: float, options: schedule.SearchOptions) -> None:
        self.walk = walk
        self.ends_w: list[float] = []  # the best of each annealing run
        self._constant_w = constant_w
        self._options = options
        walk.goal_w = options.goal_w - constant_w

    def move(self, until: int, temperature: float, should_stop: Callable[[], bool]) -> None:
        from cranopt.backends.duality.interrupting import sliced
        from cranopt.solver.search.links import moves

        walk = self.walk
        is_gentle = not self.ends_w and self._options.goal_w < math.inf
        temperature_w = temperature * walk.unit_w * (_FIRST_TEMPERATURE if is_gentle else 1.0)
        sliced(walk.support.work, lambda: moves.move(walk, until, temperature_w), should_stop)

    def refine(self, step: int, should_stop: Callable[[], bool]) -> None:
        from cranopt.backends.duality.interrupting import sliced
        from cranopt.solver.search.links.state import go_back
        from cranopt.solver.search.links.support import set_penalty

        walk = self.walk
        support = walk.support
        if step in _RETURNS and walk.now.total_w > walk.recent_w:
            sliced(support.work, lambda: go_back(walk), should_stop)
        if step == len(ANNEALING_RUN.temperatures) - 1 and not support.broken:
            self.ends_w.append(min(walk.recent_w, walk.now.total_w))
            walk.recent_w = math.inf
        before = support.costs.penalty_w
        least_w = self._options.penalty * walk.unit_w
        if (after := schedule.next_penalty_w(before, least_w, support.broken)) != before:
            walk.memo.floors[:] = 0.0
            walk.now.total_w += set_penalty(support, after)

    def regroup(self, leader: "_Walker") -> None:
        """It goes on alone, since the search ends when independent runs agree."""

    def best(self) -> tuple[int, float]:
        return self.walk.best_broken, self._constant_w + self.walk.best_w


def _walked(
    problem: LoweredProblem,
    start: Evaluation,
    options: schedule.SearchOptions,
    most_runs: float = math.inf,
) -> Evaluation | None:
    from cranopt.backends.duality.subbands import NATS
    from cranopt.solver.search.links.state import walk_from

    constraints = problem.constraints
    unit_w = schedule.unit_w(problem, start, start.clusters.sum())

    def new_walker() -> _Walker | None:
        walk = walk_from(problem, start, options.rng, unit_w, options.penalty * unit_w)
        if walk is None:
            return None
        walker = _Walker(walk, problem.objective.constant_w, options)
        if constraints.users >= _MANY:
            _descend(walker, options)
        return walker

    def annealing_runs(walkers: list[_Walker]) -> float:
        """A link and a station for each user is a plain matching; sharing either takes longer."""
        walk = min(walkers, key=_Walker.best).walk
        ends_w = [end_w for walker in walkers for end_w in walker.ends_w]
        agreeing = sum(end_w <= walk.best_w * (1 + _ALIKE) for end_w in ends_w)
        if agreeing >= _AGREEING * options.effort**0.5:
            return 0.0
        awake = len(np.unique(walk.support.station[walk.best]))
        by_links = np.interp(walk.best.sum() / constraints.users, [1.2, 1.7], [1, 10])
        if constraints.band:  # where each run is slow, and may leave a station too many awake
            return float(min(max(0.7 * by_links, 2), most_runs))
        by_sharing = np.interp(constraints.users / awake, [1.1, 1.5], [1, 10])
        return float(max(by_links, by_sharing) * max(14 / constraints.users, 1))

    # Large arrays and subbands make each evaluation slower, and leave few stations to choose.
    slowdown = max(problem.network.ports.mean() / 8, 1) ** 0.6
    if constraints.band:
        slowdown *= max(constraints.band.subbands / 8, 1) ** 0.7
    run = ANNEALING_RUN._replace(evaluations=math.ceil(ANNEALING_RUN.evaluations / slowdown))
    if (first := new_walker()) is None:
        return None
    walk = schedule.anneal(first, new_walker, annealing_runs, run, constraints.users, options).walk
    links = np.zeros((constraints.users, constraints.stations), bool)
    links[walk.support.user, walk.support.station] = walk.best
    if constraints.band:
        planes = walk.best_schedule.reshape(walk.support.subbands.state.shape)
        problem = problem.allocated(planes[NATS, :, : constraints.users].T)
    return solve_on(problem, links[:, constraints.antenna_station])


def _descend(walker: _Walker, options: schedule.SearchOptions) -> None:
    """Batches of greedy moves, until none gains or the search is over."""
    from cranopt.backends.duality.interrupting import sliced
    from cranopt.solver.search.links.descent import descend

    walk = walker.walk
    deadline = options.deadline
    batch = 8.0
    for _ in range(math.ceil(_BATCHES * min(options.effort, 10))):
        batch = sliced(
            walk.support.work, partial(descend, walk, batch, _FAILURES), deadline.has_passed
        )
        progress = Progress("search", 0.0, schedule.least_w([walker]))
        if deadline.report(progress) or options.is_reached_by(walker) or not batch:
            break
    walk.restless[:] = 0
