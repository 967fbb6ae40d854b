"""A lower bound that takes no search: counting, plus the least transmit cost with every link."""

from dataclasses import replace

from cranopt.backends.base import is_compiled
from cranopt.ir.objective import LEAST_W_PER_W
from cranopt.methods.bounds.components import counted_w
from cranopt.methods.run import Run


def obstacle(run: Run) -> str | None:
    problem = run.problem
    if len(problem.variables.quantizers) or problem.variables.fixed:
        return "it covers data sharing"
    if run.first is None:
        return "nobody is served"
    return "a load curve is not a line" if problem.lowered.objective.loads.bent else None


def apply(run: Run) -> Run:
    constraints, slopes = run.problem.constraints, run.problem.lowered.objective.loads.slope
    # Free transmit power is solved at a tiny price, which may have moved the rest by this much.
    free = slopes[: constraints.stations] < LEAST_W_PER_W
    sent_w = _sent_w(run) - LEAST_W_PER_W * float(constraints.max_power_w[free].sum())
    return replace(run, bound_w=counted_w(run.problem) + max(sent_w, 0.0))


def _sent_w(run: Run) -> float:
    """A floor on the cost of what is transmitted."""
    assert run.first is not None
    constraints, objective = run.problem.constraints, run.problem.lowered.objective
    if constraints.band:  # the first step's split need not be the best
        return 0.0
    if is_compiled(run.first.backend):  # which ends only where a dual point proves its answer
        return float(objective.loads.slope @ constraints.budget_use(run.first.point)) * (1 - 1e-6)
    # Another's point is checked to be feasible, not to be the least. So take each user alone.
    prices = objective.load_bounds.typical[constraints.antenna_station]
    gains = (abs(constraints.channel) ** 2 * constraints.allowed / prices).sum(1)
    return float((constraints.sinr_targets / gains).sum())
