"""Steps under floors, on any backend. Each takes their tangents at the last point."""

from collections.abc import Callable
from dataclasses import replace

from cranopt.backends.base import Backend, Solution
from cranopt.backends.tangents.solver import TangentSolver
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.floors import NO_FLOORS
from cranopt.ir.measure import PlainMeter

_NEARLY = 1e-4  # a miss from which the tangents are sure to have room


class Anchored:
    """A solver that finds its first anchor itself, from `start` or from the problem without floors.

    Only that relaxation can be "infeasible". Floors that were not met prove nothing.
    """

    def __init__(self, constraints: Constraints, backend: Backend, start: Point | None) -> None:
        self._constraints = constraints
        self._backend = backend
        self._start = start
        self._anchor: Point | None = None
        self._measure = PlainMeter(constraints)
        self._solve: Callable[[Subproblem], Solution] = backend.prepare(constraints)

    def __call__(self, subproblem: Subproblem) -> Solution:
        if self._anchor is None:
            if (first := self._first(subproblem)).point is None:
                return first
            self._anchor = first.point
        solution = self._solve(subproblem._replace(anchor=self._anchor))
        if not isinstance(solution, Solution):
            return solution
        if solution.point is None:
            return Solution("failed", message=solution.message or solution.status)
        point = solution.point
        if 0 < (miss := self._measure(point).violation) < _NEARLY:  # a conic solver's slack
            point = self._mended(point, miss)
        self._anchor = point if miss < _NEARLY else self._anchor
        return solution._replace(point=point)

    def _first(self, subproblem: Subproblem) -> Solution:
        native = TangentSolver(self._constraints)
        if self._start is not None:
            point = native.restored(subproblem, self._start)
        else:
            relaxed = replace(self._constraints, floors=NO_FLOORS)
            solution = self._backend.prepare(relaxed)(subproblem._replace(constraints=relaxed))
            if solution.point is None:
                return solution
            point = native.first_point(subproblem, solution.point)
        if point is None:
            return Solution(
                "unmet", message="no beams that reach every floor and member were found"
            )
        return Solution("solved", point)

    def _mended(self, point: Point, miss: float) -> Point:
        """A little louder, if that is nearer to feasible."""
        noise = point.quantization_w
        louder = [
            Point(point.coefficients * gain**0.5, None if noise is None else noise * gain)
            for gain in (1 + 2 * miss, 1 + 8 * miss, 1 + 32 * miss)
        ]
        within = (each for each in louder if self._measure(each).violation <= 0)
        return next(within, point) if miss > 1e-8 else point
