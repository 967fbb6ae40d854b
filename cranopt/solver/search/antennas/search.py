"""The search over the antennas that are fed a quantised signal."""

import numpy as np

from cranopt._base.deadline import Progress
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


def search(
    problem: LoweredProblem, start: Evaluation, options: schedule.SearchOptions
) -> Evaluation:
    """The best plan that the walk meets, which is never worse than `start`."""
    from cranopt.backends.duality.interrupting import sliced
    from cranopt.solver.search.antennas import moves
    from cranopt.solver.search.antennas.state import state_from

    rng, effort, deadline, penalty, goal_w = options
    constraints = problem.constraints
    floor_w = problem.objective.constant_w
    unit_w = schedule.unit_w(problem, start, 2 * start.beams.beamformers.any(1).sum())
    state = state_from(problem, start, rng, unit_w, penalty * unit_w)
    evaluations = ANNEALING_RUN.evaluations * (_WITH_LINKS if problem.counts_links else 1)
    evaluations *= _WITH_ROUTES if problem.strategy.chooses_routes else 1

    def advance(until: int, temperature: float) -> None:
        sliced(
            state.work,
            lambda: moves.move(state, until, temperature * unit_w),
            deadline.has_passed,
        )

    def refine(step: int) -> None:
        after = schedule.next_penalty_w(state.costs.penalty_w, penalty * unit_w, state.now.broken)
        if after != state.costs.penalty_w and problem.count_caps:
            state.costs.penalty_w = after
            state.stale = 1
            state.memo.floors[:] = 0.0

    def annealing_runs() -> float:
        """With an antenna for each user few sets are worth a look; with fewer, many are."""
        sending = max(state.best.fed.sum(), state.best.awake.sum())
        scarcity = max(constraints.users / sending, 1)
        return float(min(3 * scarcity**4 * min(problem.network.ports.mean(), 3), 12))

    annealing_run = ANNEALING_RUN._replace(evaluations=evaluations)
    if problem.network.ports.mean() > _ARRAY:
        annealing_run = annealing_run._replace(first_share=_FIRST_SHARE)
    known_w = np.inf if start.excess else start.total_power_w
    for done in schedule.anneal(
        advance, refine, annealing_runs, annealing_run, constraints.users, effort
    ):
        within = not state.best.broken
        best_w = min(floor_w + state.best.total_w if within else np.inf, known_w)
        progress = Progress("search", done, best_w if best_w < np.inf else None)
        if deadline.report(progress) or (within and best_w <= goal_w):
            break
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
