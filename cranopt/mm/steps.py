"""One verified step: a backend's answer, repaired if need be and checked from scratch."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.backends.base import Backend, Solution, Solver, is_compiled
from cranopt.backends.scheduling import Scheduler
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.measure import EXACT, Meter, PlainMeter, Step
from cranopt.mm.repair import repair
from cranopt.mm.splitter import PlainSplitter

VERIFIED = 5e-7  # half of what a plan promises
_WIDEST_MARGIN = 0.02
_HALVINGS = 5
_SETTLED = 1e-5  # of the objective's size: so small a rise is not worth a shorter step

Majorize = Callable[[], tuple[float, Subproblem]]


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
    ) -> None:
        """`plain` asks for the meter that gives each entry's power."""
        self.constraints, self.name = constraints, backend.name
        self.measure: Meter = _meter(constraints, backend, plain)
        self.solver = solver_for(constraints, backend)
        self.margin = 0.0  # kept from step to step, since a solver's slack is much the same

    def __call__(self, subproblem: Subproblem) -> Point | Failure:
        """A verified point, which is then the last that `measure` has seen."""
        constraints = self.constraints
        if not constraints.is_convex:
            subproblem = subproblem._replace(room=self.margin)
        elif self.margin:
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
        point = constraints.clipped(point)
        if (miss := self.measure(point).violation) <= EXACT:
            return point
        if not constraints.is_convex and self._widened(miss):
            return self(subproblem)
        mended = (
            point if constraints.band or not constraints.is_convex else repair(constraints, point)
        )
        if (usage := self.measure(mended)).violation <= VERIFIED:
            return mended
        limits = np.concatenate([constraints.max_power_w, constraints.caps.limits])
        overshoot = (usage.budget_w / limits).max() - 1
        if self.measure(point).violation <= VERIFIED:
            return point
        if self._widened(overshoot):
            return self(subproblem)
        return Failure(
            Stop.SOLVER_FAILED, f"backend {self.name!r} missed a constraint by {miss:.1e}"
        )

    def _widened(self, miss: float) -> bool:
        """Whether a wider margin is worth another try."""
        wider = 2 * (self.margin + miss)
        if not (miss > VERIFIED and wider < _WIDEST_MARGIN):
            return False
        self.margin = wider
        return True

    def _anchored(
        self, subproblem: Subproblem, majorize: Majorize, last: float
    ) -> tuple[Point, float, Subproblem] | Failure:
        """A step that keeps the moving caps, and that is shortened if it raises the objective.

        Bounds with `terms` are only models, so a whole step may be too long.
        """
        if isinstance(point := self(subproblem), Failure):
            return point
        value, following = majorize()
        if following.miss > EXACT and self._widened(following.miss + VERIFIED):
            return self._anchored(subproblem, majorize, last)
        assert subproblem.anchor is not None
        for _ in range(_HALVINGS * (subproblem.terms is not None) + 1):
            is_within = following.miss <= EXACT and self.measure.usage.violation <= VERIFIED
            if is_within and (value <= last or subproblem.terms is None):
                return point, value, following
            if abs(value - last) <= _SETTLED * subproblem.size:
                break
            self.measure(point := self.constraints.clipped(_halfway(point, subproblem.anchor)))
            value, following = majorize()
        self.measure(subproblem.anchor)
        return subproblem.anchor, *majorize()

    def steps(
        self,
        subproblem: Subproblem,
        majorize: Majorize,
        count: int,
        tolerance: float,
        value: float,
    ) -> Iterator[Step | Failure]:
        """Solve, verify and bound afresh, `count` times. A solver may work some steps ahead.

        `value` is the objective at the anchor, if there is one.
        """
        look_ahead = getattr(self.solver, "look_ahead", None)
        while count and not self.constraints.is_convex:
            if isinstance(step := self._anchored(subproblem, majorize, value), Failure):
                yield step
                return
            (anchor, value, subproblem), count = step, count - 1
            yield anchor, value, self.measure.usage.active_stations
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


def solver_for(constraints: Constraints, backend: Backend) -> Solver:
    """The backend's own, or one that hands it a whole band for each rate allocation."""
    if is_compiled(backend) or not (constraints.band and constraints.is_convex):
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


def _halfway(one: Point, other: Point) -> Point:
    pairs: Iterator[Any] = zip(one, other, strict=True)
    means: list[Any] = [None if first is None else (first + second) / 2 for first, second in pairs]
    return Point(*means)
