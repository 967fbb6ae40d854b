"""The best beams on a fixed support, at true cost."""

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import out_of_time
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.evaluation import best_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.driver import MAX_ITERATIONS, descend

_LINEARIZATIONS = 6
_FINELY = 100  # users, past which steps are too slow to spend on the seventh digit


class Settled:
    """A majorizer for a fixed support, where every step is on and costs the same at any power."""

    station_tau_w = link_tau_w = 1.0

    def value(self, power_w: Floats, tau_w: float, /) -> Floats:
        return np.ones(len(power_w))

    def majorize(self, anchor_w: Floats, tau_w: float, /) -> tuple[Floats, Floats]:
        return np.ones(len(anchor_w)), np.zeros(len(anchor_w))


def native() -> Backend:
    """The duality backend, which loads compiled code only when it is asked for."""
    return registry.resolve("duality")


def polish(
    problem: LoweredProblem,
    support: Mask,
    backend: Backend,
    start: Beams | None = None,
    steps: int = MAX_ITERATIONS,
) -> Evaluation | None:
    """On a (served users, antennas) support; None if that cannot meet the targets in time."""
    if out_of_time():
        return None
    if (narrow := problem.strategy.restricted(problem, support, start)) is None:
        return None
    best = _solved(narrow, backend, start, steps)
    return _follow_curves(narrow, backend, best) if best and _hull_misleads(narrow) else best


def is_one_step(problem: LoweredProblem) -> bool:
    """Whether the problem on a fixed support is convex as it stands."""
    constraints = problem.constraints
    is_curved = len(constraints.quantized) or problem.objective.loads.bent
    return not (is_curved or constraints.band or constraints.floors)


def _solved(
    problem: LoweredProblem, backend: Backend, start: Beams | None, steps: int = MAX_ITERATIONS
) -> Evaluation | None:
    one_step = is_one_step(problem)
    trace = descend(
        problem,
        majorizer=Settled(),
        backend=backend,
        iterations=1 if one_step else steps,
        tolerance=1e-7 * max(problem.constraints.users / _FINELY, 1) ** 3,
        start=None if one_step or start is None else problem.point_of(start),
    )
    return None if trace.point is None else Evaluation.at(problem, trace.point)


def _hull_misleads(problem: LoweredProblem) -> bool:
    """Whether MM has seen the quantisers' rates through a hull that is not their true cost."""
    parts = problem.objective.curved if len(problem.constraints.quantized) else ()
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
