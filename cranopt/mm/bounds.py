"""From a measured point to the smoothed objective and the next subproblem."""

import math
from collections.abc import Callable

from cranopt import majorizers
from cranopt._base.errors import InputError
from cranopt.ir import Subproblem
from cranopt.ir.bound import Majorizer
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import Meter


def bound_at(
    meter: Meter, problem: LoweredProblem, majorizer: Majorizer
) -> Callable[[], tuple[float, Subproblem]]:
    """A function that majorizes `problem` at the point that `meter` last measured."""
    bound, ledger = problem.bound.afresh(), getattr(meter, "ledger", None)
    inner, unit_w = majorizer, 1.0
    if type(majorizer) is majorizers.Scaled:
        inner, unit_w = majorizer.inner, majorizer.unit_w or 1.0
    if ledger is not None and type(inner) is majorizers.Log and bound.objective.is_linear:
        from cranopt.ir.compiled import CompiledBound

        return CompiledBound(bound, ledger, majorizer, unit_w)

    def majorize() -> tuple[float, Subproblem]:
        value, subproblem = bound(meter.usage, majorizer)
        weights = subproblem.beam_weights
        if not (math.isfinite(value + weights.dot(weights)) and weights[weights.argmin()] > 0):
            raise InputError(
                f"majorizer {majorizers.name_of(majorizer)} gave a value or slope that is "
                "negative or not finite; cranopt.testing.check_majorizer finds where"
            )
        return value, subproblem

    return majorize
