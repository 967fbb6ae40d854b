"""The paper's algorithm: MM steps on the smoothed objective."""

from dataclasses import replace

from cranopt import mm
from cranopt.ir import Evaluation, Problem
from cranopt.mm.trace import Stop, Trace
from cranopt.plan import Status
from cranopt.stages.polishing import point_of
from cranopt.stages.run import Beams, Refusal, Run
from cranopt.stages.watch import Progress


def obstacle(run: Run) -> str | None:
    return "no feasible split of the rate caps is known" if run.convex is None else None


def apply(run: Run) -> Run:
    """From a cold start, and from a warm one as well, so that that can do no harm."""
    problem, request = run.convex, run.request
    assert problem is not None
    starts = [None] if run.earlier is None or not problem.constraints.users else [None, run.earlier]
    traces = [reweight(problem, run, start) for start in starts]
    ends = tuple(Evaluation._at(problem, t.point) for t in traces if t.point is not None)
    trace = traces[-1 if request.method == "mm" and traces[-1].point is not None else 0]
    run = replace(run, trace=trace, unrounded=ends, stop=trace.stop_reason)
    if not ends:
        message = f"{trace.message}; backend {run.backend.name!r} finds the targets feasible"
        return replace(run, refusal=Refusal(Status.FAILED, Stop.SOLVER_FAILED, message))
    return run.noting(trace.message) if trace.message else run


def reweight(problem: Problem, run: Run, start: Beams | None) -> Trace:
    request = run.request
    return mm.minimize(
        problem,
        majorizer=request.majorizer,
        backend=request.backend,
        max_iterations=request.max_iterations,
        start=None if start is None else point_of(problem, start),
        callback=lambda step: request.watch.tick(
            Progress("mm", (step.index + 1) / request.max_iterations)
        ),
    )
