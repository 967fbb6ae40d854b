"""From a measured point to the smoothed objective and the next subproblem."""

import math
from collections.abc import Callable

from cranopt import majorizers
from cranopt._base.errors import InputError
from cranopt.ir import Subproblem
from cranopt.ir.bound import SETTLED, Bound, Majorizer
from cranopt.ir.goal_bound import bound_of
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import Meter


def bound_at(
    meter: Meter, problem: LoweredProblem, majorizer: Majorizer
) -> Callable[[], tuple[float, Subproblem]]:
    """A function that majorizes `problem` at the point that `meter` last measured."""
    bound, ledger = bound_of(problem), getattr(meter, "ledger", None)
    inner, unit_w = majorizer, 1.0
    if type(majorizer) is majorizers.Scaled:
        inner, unit_w = majorizer.inner, majorizer.unit_w or 1.0
    is_known = type(inner) is majorizers.Log or majorizer is SETTLED
    if is_known and ledger is not None and type(bound) is Bound and problem.objective.is_linear:
        from cranopt.ir.compiled import CompiledBound

        return CompiledBound(problem.bound, ledger, majorizer, unit_w)

    def majorize() -> tuple[float, Subproblem]:
        value, subproblem = bound(meter.usage, majorizer)
        weights = subproblem.beam_weights
        is_finite = math.isfinite(weights.dot(weights) + (value if problem.goal is None else 0))
        if not (is_finite and weights[weights.argmin()] > 0):
            raise InputError(
                f"majorizer {majorizers.name_of(majorizer)} gave a value or slope that is "
                "negative or not finite; cranopt.testing.check_majorizer finds where"
            )
        return value, subproblem

    return majorize
