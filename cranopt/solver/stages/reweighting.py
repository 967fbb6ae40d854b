"""The paper's algorithm: MM steps on the smoothed objective."""

from dataclasses import replace

from cranopt import majorizers
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.stop import Stop
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation
from cranopt.ir.beams import Beams
from cranopt.ir.bound import Majorizer
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.driver import TOLERANCE, descend
from cranopt.mm.trace import Trace
from cranopt.solver.plan import Status
from cranopt.solver.run import NoPlan, Run

_SCALED_STEPS = 30


def obstacle(run: Run) -> str | None:
    return "no feasible sharing of the rate caps is known" if run.convex is None else None


def apply(run: Run) -> Run:
    """From a cold start and from any warm one. A search also gets a start with scaled widths."""
    problem, request, first = run.convex, run.request, run.first
    assert problem is not None
    deadline, steps = request.deadline.part(request.method.mm_share), request.max_iterations
    prepared = first.backend if first and first.backend.name == request.backend.name else None
    cold = (
        Evaluation.at(problem, first.point).beams if first and problem.constraints.floors else None
    )
    served, scaled = problem.constraints.users > 0, None
    searching = request.searches and served and not problem.strategy.fixed
    if searching and not isinstance(request.majorizer, majorizers.Scaled):
        # First, since it is brief and usually the better start when time runs out.
        scaled = _reweight(
            problem, majorizers.Scaled(), run.backend, _SCALED_STEPS, deadline, cold, 1e-3
        )
    traces = [
        _reweight(problem, request.majorizer, prepared or request.backend, steps, deadline, cold)
    ]
    trace = traces[0]
    for start in run.starts:
        if served and not deadline.stop:
            warm = _reweight(problem, request.majorizer, request.backend, steps, deadline, start)
            traces.append(warm)
            trace = trace if request.method.searches or warm.point is None else warm
    points = [each.point for each in traces if each.point is not None]
    if not points and first is not None and request.deadline.stop:
        points = [first.point]
    if not points:
        message = f"{trace.message}; backend {run.backend.name!r} finds the targets feasible"
        no_plan = NoPlan(Status.FAILED, request.deadline.stop or Stop.SOLVER_FAILED, message)
        return replace(run, trace=trace, no_plan=no_plan)
    points += [] if scaled is None or scaled.point is None else [scaled.point]
    if deadline.stop and trace.stop_reason == Stop.CALLBACK:
        trace = replace(trace, stop_reason=deadline.stop)
    ends = tuple(Evaluation.at(problem, point) for point in points)
    run = replace(run, first=None, trace=trace, unrounded=ends, stop=trace.stop_reason)
    notes = [trace.message]
    if not (request.method.searches or problem.strategy.fixed or problem.strategy.quantizes):
        notes.append(majorizers.misfit(request.majorizer, problem.constraints) or "")
    return replace(run, notes=(*run.notes, *filter(None, notes)))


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
