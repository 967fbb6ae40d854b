"""What would work when the targets do not."""

from dataclasses import replace

import numpy as np

from cranopt.ir import Problem
from cranopt.methods.request import Request
from cranopt.plan import Plan, Status
from cranopt.reductions import attempts
from cranopt.stop import Stop


def advised(plan: Plan, problem: Problem, request: Request) -> Plan:
    """A plan that was not found, with the largest share of the rates that would work."""
    if plan.stop_reason == Stop.SOLVER_FAILED and plan.trace is not None:  # the rates may be fine
        return plan
    precision = 2e-2 if attempts.is_costly(problem) else 2e-3
    scale = attempts.feasible_scale(problem.origin, request, 1.0, precision)
    return plan if request.deadline.stop else _with_scale(plan, scale)


def _with_scale(plan: Plan, scale: float) -> Plan:
    if not scale:
        advice = "would help" if plan.status == Status.INFEASIBLE else "was found that works"
        return replace(plan, feasible_scale=0.0, message=f"{plan.message}. No lower rate {advice}")
    rates = plan.target_mbps[plan.target_mbps > 0]
    uniform = (rates == rates[0]).all()
    value = scale * rates[0] if uniform else 100 * scale
    step = 10.0 ** (np.floor(np.log10(value)) - 2)  # rounded down, so that it works as printed
    shown = f"{np.floor(value / step) * step:.3g}" + (" Mbit/s" if uniform else "% of the targets")
    return replace(plan, feasible_scale=scale, message=f"{plan.message}. Up to {shown} would work")
