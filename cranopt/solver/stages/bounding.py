"""A lower bound that takes no search: a combinatorial one, plus the least transmit cost."""

import numpy as np

from cranopt.backends.base import is_compiled
from cranopt.solver.bounds.counting import counted_w
from cranopt.solver.run import Run


def obstacle(run: Run) -> str | None:
    if run.problem.strategy.fixed:
        return "the strategy has chosen the links"
    if run.problem.goal is not None:
        return "a goal has no bound"
    if len(run.problem.relaxation.served) < len(run.problem.served):
        return "it counts on a cone and a link for each stream"
    return None if run.problem.constraints.users else "nobody is served"


def apply(run: Run) -> Run:
    problem = run.problem
    fixed_w = counted_w(problem) if problem.support_matters else problem.objective.constant_w
    return run._replace(bound_w=fixed_w + max(_sent_w(run), 0.0))


def _sent_w(run: Run) -> float:
    """A floor on the cost of what is transmitted."""
    problem, first = run.problem, run.first
    constraints, objective = problem.constraints, problem.objective
    if constraints.band:  # the first step's rate allocation need not be the best
        return 0.0
    slopes = objective.loads.lines_below()[0]
    is_least = constraints.is_convex and not (problem.strategy.quantizes or objective.loads.bent)
    if first and is_least and is_compiled(first.backend):  # whose dual point proves its answer
        # Free transmit power is solved at a tiny price, which may have moved the rest by this much.
        free = slopes[: constraints.stations] < objective.least_w_per_w
        moved_w = objective.least_w_per_w * constraints.max_power_w.dot(free)
        return float(slopes.dot(constraints.budget_use(first.point)) * (1 - 1e-6) - moved_w)
    # Otherwise take each user alone.
    prices = np.maximum(slopes[constraints.antenna_station], 1e-100)
    gains = (abs(constraints.channel) ** 2 * constraints.allowed / prices).sum(1)
    return float((constraints.sinr_targets / gains).sum())
