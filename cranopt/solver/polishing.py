"""The best beams on a fixed support, at true cost."""

import numpy as np

from cranopt._base.arrays import Mask
from cranopt._base.deadline import out_of_time
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.bound import SETTLED
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.driver import MAX_ITERATIONS, descend

FINE = 1e-7  # the gain at which the steps end
_LINEARIZATIONS = 6
_FINELY = 100  # users, past which steps are too slow to spend on the seventh digit


def native() -> Backend:
    """The duality backend, which loads compiled code only when it is asked for."""
    return registry.resolve("duality")


def polish(
    problem: LoweredProblem,
    support: Mask,
    backend: Backend,
    start: Beams | None = None,
    steps: int = MAX_ITERATIONS,
    tolerance: float = FINE,
) -> Evaluation | None:
    """On a (served users, antennas) support; None if that cannot meet the targets in time."""
    if out_of_time():
        return None
    if (narrow := problem.strategy.restricted(problem, support, start)) is None:
        return None
    best = _solved(narrow, backend, start, steps, tolerance)
    return _follow_curves(narrow, backend, best) if best and _hull_misleads(narrow) else best


def is_one_step(problem: LoweredProblem) -> bool:
    """Whether the problem on a fixed support is convex as it stands."""
    constraints = problem.constraints
    is_curved = len(constraints.quantized) or problem.objective.loads.bent
    return constraints.is_convex and not (is_curved or constraints.band)


def is_settled_at_once(problem: LoweredProblem) -> bool:
    """Whether the first subproblem is the whole problem."""
    return is_one_step(problem) and not problem.support_matters


def _solved(
    problem: LoweredProblem,
    backend: Backend,
    start: Beams | None,
    steps: int = MAX_ITERATIONS,
    tolerance: float = FINE,
) -> Evaluation | None:
    one_step = is_one_step(problem)
    trace = descend(
        problem,
        majorizer=SETTLED,
        backend=backend,
        iterations=1 if one_step else steps,
        tolerance=max(tolerance, FINE * max(problem.constraints.users / _FINELY, 1) ** 3),
        start=None if one_step or start is None else problem.point_of(start),
    )
    return None if trace.point is None else Evaluation.at(problem, trace.point)


def _hull_misleads(problem: LoweredProblem) -> bool:
    """Whether MM has seen the quantisers' rates through a hull that is not their true cost."""
    is_priced = len(problem.constraints.quantized) and problem.goal is None
    parts = problem.objective.curved if is_priced else ()
    return any(part.counts.backhaul.nnz and not part.curves.is_concave for part in parts)


def _follow_curves(problem: LoweredProblem, backend: Backend, at: Evaluation) -> Evaluation:
    """Price the rates at the true curves' local slopes, in damped steps, and keep the best."""
    objective, best, slopes = problem.objective, at, None
    for _ in range(_LINEARIZATIONS):
        local = np.full(len(objective.per_mbps), objective.least_w_per_mbps)
        for _, counts, curves, _ in objective.curved:
            values = at.counted(counts)
            rise = curves.watts(1.1 * values) - curves.watts(0.9 * values)
            local += (rise / (0.2 * values + 1e-100)) @ counts.backhaul
        slopes = local if slopes is None else np.sqrt(slopes * local)
        straight = problem.with_objective(curved=(), per_mbps=objective.per_mbps + slopes)
        if (found := _solved(straight, backend, at.beams)) is None:
            break
        at, best = found, best_of(best, found) or best
    return best
