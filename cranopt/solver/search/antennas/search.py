"""The search over the antennas that are fed a quantised signal."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search import schedule
from cranopt.solver.search.supports import rounded, solve_on

ANNEALING_RUN = schedule.AnnealingRun(1_200, (*np.geomspace(0.6, 0.1, 15), 0.01), 360)
_ARRAY = 2  # antennas a station, past which the first annealing run is shorter
_FIRST_SHARE = 0.5  # of the usual length
_WITH_LINKS = 4  # times the evaluations, when each user's links are chosen too
_WITH_ROUTES = 6  # and when their routes are


class _Walker:
    """A compiled walk, with what happens to it between temperatures."""

    def __init__(
        self, problem: LoweredProblem, start: Evaluation, options: schedule.SearchOptions
    ) -> None:
        from cranopt.solver.search.antennas.state import state_from

        unit_w = schedule.unit_w(problem, start, 2 * start.beams.beamformers.any(1).sum())
        self._problem = problem
        self._least_penalty_w = options.penalty * unit_w
        self.state = state_from(problem, start, options.rng, unit_w, self._least_penalty_w)
        self.state.goal_w = options.goal_w - problem.objective.constant_w

    def move(self, until: int, temperature: float, should_stop: Callable[[], bool]) -> None:
        from cranopt.backends.duality.interrupting import sliced
        from cranopt.solver.search.antennas import moves

        state = self.state
        temperature_w = temperature * state.unit_w
        sliced(state.work, lambda: moves.move(state, until, temperature_w), should_stop)

    def refine(self, step: int, should_stop: Callable[[], bool]) -> None:
        state = self.state
        before = state.costs.penalty_w
        after = schedule.next_penalty_w(before, self._least_penalty_w, state.now.broken)
        if after != before and self._problem.count_caps:
            state.costs.penalty_w = after
            state.stale = 1
            state.memo.floors[:] = 0.0

    def regroup(self, leader: "_Walker") -> None:
        """It joins the leader, since on many antennas one run is too short to catch up."""
        from cranopt.solver.search.antennas.state import copy

        copy(leader.state.best, self.state.now)
        self.state.stale = 1

    def best(self) -> tuple[int, float]:
        best = self.state.best
        return best.broken, self._problem.objective.constant_w + best.total_w


def search(
    problem: LoweredProblem, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation:
    """The best plan that the walks meet, which is never worse than `start`."""
    constraints = problem.constraints
    evaluations = ANNEALING_RUN.evaluations * (_WITH_LINKS if problem.counts_links else 1)
    evaluations *= _WITH_ROUTES if problem.strategy.chooses_routes else 1

    def annealing_runs(walkers: list[_Walker]) -> float:
        """With an antenna for each user few sets are worth a look; with fewer, many are."""
        best = min(walkers, key=_Walker.best).state.best
        scarcity = max(constraints.users / max(best.fed.sum(), best.awake.sum()), 1)
        return float(min(3 * scarcity**4 * min(problem.network.ports.mean(), 3), 12))

    # Large arrays make each evaluation slower, and any of many antennas does nearly as well.
    slowdown = max(problem.network.ports.mean() / 64, 1) ** 0.6
    run = ANNEALING_RUN._replace(evaluations=math.ceil(evaluations / slowdown))
    if problem.network.ports.mean() > _ARRAY:
        run = run._replace(first_share=_FIRST_SHARE)
    known_w = np.inf if start.excess else start.total_power_w
    new_walker = partial(_Walker, problem, start, options)
    state = schedule.anneal(
        new_walker(), new_walker, annealing_runs, run, constraints.users, options, known_w
    ).state
    support = constraints.allowed & state.best.fed
    if problem.counts_links:
        support &= constraints.on_links(state.best.linked)
    shared = np.zeros(start.clusters.shape, bool)
    if problem.strategy.chooses_routes:
        shared.flat[problem.link_index] = state.best.shared
        support |= constraints.on_links(state.best.shared)
    narrow = problem.within(support)
    # Only the variances shape the first step, and silent beams leave them to the noise.
    beams = Beams(0 * start.beams.beamformers, state.best.variance * state.best.fed, shared)
    if (found := solve_on(narrow, support, beams)) is None:
        return start
    return best_of(start, rounded(narrow, found)) or start
