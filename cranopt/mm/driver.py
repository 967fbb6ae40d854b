"""The majorization-minimization loop, for any majorizer and any backend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cranopt import majorizers
from cranopt._base.arrays import scalar, whole
from cranopt._base.deadline import out_of_time
from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.backends import registry
from cranopt.backends.base import Backend, Solution, is_compiled
from cranopt.ir import Point, Problem
from cranopt.ir.bound import Majorizer, fitted
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import arrays_of, shapes_of
from cranopt.mm.basis import Basis, is_reducible
from cranopt.mm.bounds import bound_at
from cranopt.mm.starting import anchor_near, first_point
from cranopt.mm.steps import VERIFIED, Failure, Stepper
from cranopt.mm.trace import Trace

MAX_ITERATIONS, TOLERANCE = 100, 1e-5
_SOLVER_NOISE = 1e-3  # a smaller rise is put down to the solver's accuracy


@dataclass(frozen=True)
class Iteration:
    """What a callback sees after each subproblem.

    Attributes:
        index: of the step, from 0.
        objective, active_stations: as in `Trace`.
        point: the best verified one so far.
    """

    index: int
    objective: float
    active_stations: int
    point: Point


def minimize(
    problem: Problem,
    *,
    majorizer: Majorizer | str = "log",
    backend: Backend | str = "duality",
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    start: Point | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Trace:
    """Minimise the smoothed objective by solving one convex bound after another.

    Args:
        problem: from `cranopt.formulate`.
        majorizer, backend: each a name or an object.
        max_iterations: the most subproblems to solve.
        tolerance: stop when a step gains less than this share; 0 runs every iteration.
        start: where to take the first bound. It need not be feasible. By default the first
            subproblem prices transmit power alone.
        callback: called after each step; returning True stops the run.

    A step that fails, or that raises the objective, leaves the last verified point in place.
    Caps on switches and on shared data are not convex, so only `solve` enforces them.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from cranopt.formulate, not {type(problem).__name__}")
    if problem.origin.uplink is not None:
        raise InputError("minimize takes steps on a downlink alone; give an uplink to solve")
    if start is not None and not isinstance(start, Point):
        raise InputError(f"start must be a Point, such as trace.point, not {type(start).__name__}")
    majorizer, backend = majorizers.resolve(majorizer), registry.resolve(backend)
    registry.require_capabilities(backend, problem.needs)
    iterations = whole("max_iterations", max_iterations, 1)
    tolerance = scalar("tolerance", tolerance, "non-negative")
    return descend(problem.lowered, majorizer, backend, iterations, tolerance, start, callback)


def descend(
    problem: LoweredProblem,
    majorizer: Majorizer,
    backend: Backend,
    iterations: int,
    tolerance: float = TOLERANCE,
    start: Point | None = None,
    callback: Callable[[Iteration], object] | None = None,
) -> Trace:
    """`minimize`, with arguments that have been checked."""
    constraints = problem.constraints
    if not constraints.users:
        silence = Point(np.zeros(0, complex), constraints.by_antenna(np.zeros(0)))
        return Trace(np.zeros(0), np.zeros(0, np.int64), Stop.CONVERGED, point=silence)
    if not (constraints.is_reachable and len(constraints.entry_user)):
        message = "a user hears none of its candidate stations"
        return Trace(np.zeros(0), np.zeros(0, np.int64), Stop.INFEASIBLE, message)

    majorizer = fitted(majorizer, constraints)
    if start is not None:
        arrays_of(start, shapes_of(constraints))
        problem = problem.allocated_like(start)
    if not constraints.is_convex:
        first = first_point(problem, backend) if start is None else Solution("solved", start)
        first = anchor_near(problem, majorizer, backend, first.point) if first.point else first
        if (start := first.point) is None:
            stop = Stop.INFEASIBLE if first.status == "infeasible" else Stop.NOT_FOUND
            return Trace(np.zeros(0), np.zeros(0, np.int64), stop, first.message)
        if not start.coefficients.any():  # the tangents at silence are flat, so no step leaves it
            return Trace(np.zeros(0), np.zeros(0, np.int64), Stop.CONVERGED, point=start)
    compiled = is_compiled(backend) and not problem.bound.reads_entries
    if not (iterations > 1 and compiled and is_reducible(constraints)):
        return _loop(problem, majorizer, backend, iterations, tolerance, start, callback)
    basis = Basis(constraints)
    start = start and basis.reduce(start)
    lifted = callback and (lambda step: callback(replace(step, point=basis.lift(step.point))))
    smaller = replace(problem, constraints=basis.reduced)
    trace = _loop(smaller, majorizer, backend, iterations, tolerance, start, lifted)
    return replace(trace, point=trace.point and basis.lift(trace.point))


def _loop(
    problem: LoweredProblem,
    majorizer: Majorizer,
    backend: Backend,
    iterations: int,
    tolerance: float,
    start: Point | None,
    callback: Callable[[Iteration], object] | None,
) -> Trace:
    stepper = Stepper(problem.constraints, backend, plain=problem.bound.reads_entries)
    meter = stepper.measure
    majorize = bound_at(meter, problem, majorizer)
    subproblem, best, objective, active = problem.bound.first, None, math.inf, 0
    if start is not None:
        if meter(start).violation == math.inf:
            raise InputError("start must be finite, with quantisation noise wherever it has signal")
        value, subproblem = majorize()
        if meter.usage.violation <= VERIFIED:
            best, objective, active = start, value, meter.usage.active_stations
    objectives: list[float] = []
    counts: list[int] = []
    reason, message = Stop.ITERATION_LIMIT, ""
    steps = stepper.steps(subproblem, majorize, iterations, tolerance, objective)
    for iteration in range(iterations):
        if out_of_time() or (isinstance(step := next(steps), Failure) and out_of_time()):
            reason = Stop.TIME_LIMIT
            break
        if isinstance(step, Failure):
            reason, message = step.reason if best is None else Stop.SOLVER_FAILED, step.message
            break
        point, value, awake = step
        gain = objective - value
        if gain >= 0:
            best, objective, active = point, value, awake
        elif -gain > _SOLVER_NOISE * abs(objective):
            reason = Stop.NO_DESCENT
            message = (
                f"step {iteration + 1} raised the objective from {objective:.6g} to {value:.6g} W: "
                "the majorizer is not an upper bound, or the backend is not minimising"
            )
            break
        objectives.append(objective)
        counts.append(active)
        if callback is not None and callback(
            Iteration(iteration, objective, active, best or point)
        ):
            reason = Stop.CALLBACK
            break
        if tolerance and gain <= tolerance * abs(objective):
            reason = Stop.CONVERGED
            break
    return Trace(np.array(objectives), np.array(counts, np.int64), reason, message, best)
