"""One verified step: a backend's answer, repaired if need be and checked from scratch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.backends.base import Backend, Solution, Solver, is_compiled
from cranopt.backends.scheduling import Scheduler
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.measure import EXACT, Meter, PlainMeter, Step
from cranopt.mm.anchoring import Anchored
from cranopt.mm.repair import repair
from cranopt.mm.splitter import PlainSplitter

VERIFIED = 5e-7  # half of what a plan promises
_WIDEST_MARGIN = 0.02


class Failure(NamedTuple):
    """Why a step gave no point."""

    reason: Stop
    message: str


class Stepper:
    """Solves subproblems of one feasible set, and passes on only verified points."""

    def __init__(
        self,
        constraints: Constraints,
        backend: Backend,
        *,
        plain: bool = False,
        start: Point | None = None,
    ) -> None:
        """`plain` asks for the meter that gives each entry's power."""
        self.constraints, self.name = constraints, backend.name
        self.measure: Meter = _meter(constraints, backend, plain)
        self.solver = solver_for(constraints, backend, start)
        self.margin = 0.0  # kept from step to step, since a solver's slack is much the same

    def __call__(self, subproblem: Subproblem) -> Point | Failure:
        """A verified point, which is then the last that `measure` has seen."""
        constraints = self.constraints
        if self.margin:
            lowered_w, caps = constraints.max_power_w * (1 - self.margin), constraints.caps
            subproblem = subproblem._replace(
                max_power_w=lowered_w, cap_limits=caps.limits * (1 - self.margin) if caps else None
            )
        solution = self.solver(subproblem)
        if not isinstance(solution, Solution):
            raise InputError(f"backend {self.name!r} must return a Solution, not {solution!r:.60}")
        if solution.status != "solved" or (point := solution.point) is None:
            empty = solution.status == "infeasible" and not self.margin
            message = f"backend {self.name!r}: {solution.message or solution.status}"
            return Failure(Stop.INFEASIBLE if empty else Stop.SOLVER_FAILED, message)
        point = constraints.signed(point)
        if (miss := self.measure(point).violation) <= EXACT:
            return point
        mended = point if constraints.band or constraints.floors else repair(constraints, point)
        if (usage := self.measure(mended)).violation <= VERIFIED:
            return mended
        limits = np.concatenate([constraints.max_power_w, constraints.caps.limits])
        overshoot = (usage.budget_w / limits).max() - 1
        if self.measure(point).violation <= VERIFIED:
            return point
        if overshoot > VERIFIED and (wider := 2 * (self.margin + overshoot)) < _WIDEST_MARGIN:
            self.margin = wider
            return self(subproblem)
        return Failure(
            Stop.SOLVER_FAILED, f"backend {self.name!r} missed a constraint by {miss:.1e}"
        )

    def steps(
        self,
        subproblem: Subproblem,
        majorize: Callable[[], tuple[float, Subproblem]],
        count: int,
        tolerance: float,
    ) -> Iterator[Step | Failure]:
        """Solve, verify and bound afresh, `count` times. A solver may work some steps ahead."""
        look_ahead = getattr(self.solver, "look_ahead", None)
        while count:
            if isinstance(point := self(subproblem), Failure):
                yield point
                return
            (value, subproblem), count = majorize(), count - 1
            yield point, value, self.measure.usage.active_stations
            if look_ahead and count and not self.margin:
                ahead, subproblem = look_ahead(majorize, subproblem, value, count, tolerance)
                look_ahead, count = ahead and look_ahead, count - len(ahead)
                yield from ahead


def solver_for(constraints: Constraints, backend: Backend, start: Point | None = None) -> Solver:
    """The backend's own, or one that hands it a convex problem for each anchor or allocation."""
    if constraints.floors:
        return Anchored(constraints, backend, start)
    if is_compiled(backend) or not constraints.band:
        return backend.prepare(constraints)

    def solve(flat: Subproblem) -> Point | str:
        step = Stepper(flat.constraints, backend)(flat)
        return step.message if isinstance(step, Failure) else step

    return Scheduler(constraints, PlainSplitter(constraints, solve))


def _meter(constraints: Constraints, backend: Backend, plain: bool) -> Meter:
    if plain or not (constraints.is_plain and is_compiled(backend)):
        return PlainMeter(constraints)
    from cranopt.ir.compiled import CompiledMeter

    return CompiledMeter(constraints)
