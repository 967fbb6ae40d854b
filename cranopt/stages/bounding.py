"""A lower bound that takes no search: counting, plus the least transmit cost with every link."""

from dataclasses import replace

from cranopt.backends.base import is_compiled
from cranopt.ir.objective import LEAST_W_PER_W
from cranopt.stages.parts import counted_w
from cranopt.stages.run import Run


def obstacle(run: Run) -> str | None:
    problem = run.problem
    if len(problem.variables.quantizers) or problem.variables.fixed:
        return "it covers data sharing"
    if run.first is None:
        return "nobody is served"
    return "a load curve is not a line" if problem.lowered.objective.loads.bent else None


def apply(run: Run) -> Run:
    """The first step has found that cost, unless there is a split over subbands to choose too."""
    assert run.first is not None
    constraints, slopes = run.problem.constraints, run.problem.lowered.objective.loads.slope
    sent_w = 0.0 if constraints.band else float(slopes @ constraints.budget_use(run.first.point))
    sent_w *= 1 - (1e-6 if is_compiled(run.first.backend) else 0.05)  # for the solver's slack
    # Free transmit power is solved at a tiny price, which may have moved the rest by this much.
    free = slopes[: constraints.stations] < LEAST_W_PER_W
    sent_w -= LEAST_W_PER_W * float(constraints.max_power_w[free].sum())
    return replace(run, bound_w=counted_w(run.problem) + max(sent_w, 0.0))
