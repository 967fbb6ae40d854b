"""The paper's algorithm: MM steps on the smoothed objective."""

from dataclasses import replace

import numpy as np

from cranopt import majorizers
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.stop import Stop
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.bound import SETTLED, Majorizer
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.driver import TOLERANCE, descend
from cranopt.mm.trace import Trace
from cranopt.solver.plan import Status
from cranopt.solver.polishing import FINE, is_one_step, is_settled_at_once
from cranopt.solver.run import NoPlan, Run

_SCALED_STEPS = 30


def obstacle(run: Run) -> str | None:
    return "no feasible sharing of the rate caps is known" if run.convex is None else None


def apply(run: Run) -> Run:
    """From a cold start and from any warm one. A search also gets a start with scaled widths."""
    problem, request, first = run.convex, run.request, run.first
    assert problem is not None
    if first and (problem.goal or problem.constraints.has_shares) and run.starts:
        return _near(run, first.beams or problem.beams_at(first.point))
    steps = request.max_iterations
    prepared = first.backend if first and first.backend.name == request.backend.name else None
    if is_settled_at_once(problem):
        if first and prepared and (at := Evaluation.at(problem, first.point)).feasible:
            return _after_first_step(run, at)
        steps = 1
    deadline = request.deadline.part(request.method.mm_share)
    cold = (
        Evaluation.at(problem, first.point).beams
        if first and not problem.constraints.is_convex
        else None
    )
    served, scaled = problem.constraints.users > 0, None
    has_choice = problem.support_matters or (
        problem.constraints.is_convex and not is_one_step(problem)
    )
    searching = request.searches and served and has_choice and not problem.strategy.fixed
    if searching and not isinstance(request.majorizer, majorizers.Scaled):
        # First, since it is brief and usually the better start when time runs out.
        scaled = _reweight(
            problem, majorizers.Scaled(), run.backend, _SCALED_STEPS, deadline, cold, 1e-3
        )
    tolerance = TOLERANCE if has_choice else FINE  # no rounding follows
    backend = prepared or request.backend
    traces = [_reweight(problem, request.majorizer, backend, steps, deadline, cold, tolerance)]
    trace = traces[0]
    for start in run.starts:
        if served and not deadline.stop:
            warm = _reweight(
                problem, request.majorizer, request.backend, steps, deadline, start, tolerance
            )
            traces.append(warm)
            trace = trace if request.method.searches or warm.point is None else warm
    points = [each.point for each in traces if each.point is not None]
    if not points and first is not None and request.deadline.stop:
        points = [first.point]
    if not points:
        message = f"{trace.message}; backend {run.backend.name!r} finds the targets feasible"
        no_plan = NoPlan(Status.FAILED, request.deadline.stop or Stop.SOLVER_FAILED, message)
        return run._replace(trace=trace, no_plan=no_plan)
    points += [] if scaled is None or scaled.point is None else [scaled.point]
    if deadline.stop and trace.stop_reason == Stop.CALLBACK:
        trace = replace(trace, stop_reason=deadline.stop)
    if is_settled_at_once(problem) and trace.stop_reason == Stop.ITERATION_LIMIT:
        trace = replace(trace, stop_reason=Stop.CONVERGED)
    ends = tuple(Evaluation.at(problem, point) for point in points)
    run = run._replace(first=None, trace=trace, unrounded=ends, stop=trace.stop_reason)
    notes = [trace.message]
    if not (request.method.searches or problem.strategy.fixed or problem.strategy.quantizes):
        notes.append(majorizers.misfit(request.majorizer, problem.constraints) or "")
    return run._replace(notes=(*run.notes, *filter(None, notes)))


def _after_first_step(run: Run, at: Evaluation) -> Run:
    objective = at.total_power_w - run.problem.objective.constant_w
    trace = Trace(
        np.array([objective]), np.array([np.count_nonzero(at.transmit_w)]), Stop.CONVERGED
    )
    stop = Stop.PROVEN if run.request.method.searches and run.meets_bound(at) else Stop.CONVERGED
    return run._replace(first=None, trace=trace, best=at, stop=stop)


def _near(run: Run, beams: Beams) -> Run:
    """Where the rates are variables, the steps stay within the support of the first point."""
    problem, request, goal = run.problem, run.request, run.problem.goal
    deadline = request.deadline.part(request.method.mm_share)
    support = problem.support_near(beams)
    narrow = problem.strategy.restricted(problem, support, beams) or problem.within(support)
    is_priced = problem.support_matters and (goal is None or goal.per_watt or goal.price > 0)
    majorizer, tolerance = (request.majorizer, TOLERANCE) if is_priced else (SETTLED, FINE)
    steps = request.max_iterations
    trace = _reweight(narrow, majorizer, request.backend, steps, deadline, beams, tolerance)
    if deadline.stop and trace.stop_reason == Stop.CALLBACK:
        trace = replace(trace, stop_reason=deadline.stop)
    end = Evaluation(problem, beams) if trace.point is None else Evaluation.at(narrow, trace.point)
    run = run._replace(first=None, trace=trace, unrounded=(end,), stop=trace.stop_reason)
    return run.noting(trace.message) if trace.message and trace.point else run


def _reweight(
    problem: LoweredProblem,
    majorizer: Majorizer,
    backend: Backend,
    steps: int,
    deadline: Deadline,
    start: Beams | None = None,
    tolerance: float = TOLERANCE,
) -> Trace:
    return descend(
        problem,
        majorizer=majorizer,
        backend=backend,
        iterations=steps,
        tolerance=tolerance,
        start=None if start is None else problem.point_of(start),
        callback=lambda step: deadline.report(Progress("mm", (step.index + 1) / steps)),
    )
