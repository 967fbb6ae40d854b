"""The paper's algorithm: MM steps on the smoothed objective."""

from dataclasses import replace

from cranopt import majorizers, mm
from cranopt.backends.base import Backend
from cranopt.deadline import Progress, Watch
from cranopt.ir import Evaluation, Problem
from cranopt.ir.bound import Majorizer
from cranopt.methods.polishing import point_of
from cranopt.methods.run import Beams, Refusal, Run
from cranopt.mm.driver import TOLERANCE
from cranopt.mm.trace import Stop, Trace
from cranopt.plan import Status

_SHARES = {"mm": 0.7, "search": 0.35, "exact": 0.25}  # of a time limit, by method
_SCALED_STEPS = 30


def obstacle(run: Run) -> str | None:
    return "no feasible split of the rate caps is known" if run.convex is None else None


def apply(run: Run) -> Run:
    """From a cold start and from any warm one. A search also gets a start with scaled widths."""
    problem, request, first = run.convex, run.request, run.first
    assert problem is not None
    watch, steps = request.watch.share(_SHARES[request.method]), request.max_iterations
    prepared = first.backend if first and first.backend.name == request.backend.name else None
    served, scaled = problem.constraints.users > 0, None
    searching = request.method != "mm" and request.effort and served and not problem.variables.fixed
    if searching and not isinstance(request.majorizer, majorizers.Scaled):
        # First, since it is brief and usually the better start when time runs out.
        scaled = _reweight(
            problem, majorizers.Scaled(), run.backend, _SCALED_STEPS, watch, None, 1e-3
        )
    traces = [_reweight(problem, request.majorizer, prepared or request.backend, steps, watch)]
    trace = traces[0]
    if run.earlier is not None and served and not watch.stop:
        traces.append(
            _reweight(problem, request.majorizer, request.backend, steps, watch, run.earlier)
        )
        trace = traces[-1] if request.method == "mm" and traces[-1].point is not None else trace
    points = [each.point for each in traces if each.point is not None]
    if not points and first is not None and request.watch.stop:
        points = [first.point]
    if not points:
        message = f"{trace.message}; backend {run.backend.name!r} finds the targets feasible"
        refusal = Refusal(Status.FAILED, request.watch.stop or Stop.SOLVER_FAILED, message)
        return replace(run, trace=trace, refusal=refusal)
    points += [] if scaled is None or scaled.point is None else [scaled.point]
    if watch.stop and trace.stop_reason == Stop.CALLBACK:
        trace = replace(trace, stop_reason=watch.stop)
    ends = tuple(Evaluation._at(problem, point) for point in points)
    run = replace(run, first=None, trace=trace, unrounded=ends, stop=trace.stop_reason)
    notes = [trace.message]
    if request.method == "mm" and not (
        problem.variables.fixed or len(problem.variables.quantizers)
    ):
        notes.append(majorizers.misfit(request.majorizer, problem.constraints) or "")
    return replace(run, notes=(*run.notes, *filter(None, notes)))


def _reweight(
    problem: Problem,
    majorizer: Majorizer,
    backend: Backend,
    steps: int,
    watch: Watch,
    start: Beams | None = None,
    tolerance: float = TOLERANCE,
) -> Trace:
    return mm.minimize(
        problem,
        majorizer=majorizer,
        backend=backend,
        max_iterations=steps,
        tolerance=tolerance,
        start=None if start is None else point_of(problem, start),
        callback=lambda step: watch.tick(Progress("mm", (step.index + 1) / steps)),
    )
