"""A method is a list of stages, which take one problem with fixed combiners to one plan."""

from collections.abc import Callable
from dataclasses import replace

from cranopt import _clock as clock
from cranopt import majorizers
from cranopt._arrays import scalar, whole
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.deadline import Progress, Watch
from cranopt.errors import InputError, unknown_name
from cranopt.ir import Evaluation, Problem
from cranopt.ir.bound import Majorizer
from cranopt.ir.evaluation import best_of
from cranopt.methods import report
from cranopt.methods.polishing import native
from cranopt.methods.regridding import beams_in
from cranopt.methods.run import Request, Run, Stage, follow
from cranopt.methods.stages import (
    bounding,
    feasibility,
    final_solve,
    penalty_search,
    proving,
    resplitting,
    reweighting,
    rounding,
    searching,
    station_choice,
    thinning,
    trimming,
)
from cranopt.mm.driver import MAX_ITERATIONS
from cranopt.mm.trace import Stop
from cranopt.plan import Plan

_LEAST_S = 0.2  # even a limit of zero gives a small network a rounded plan
_START: tuple[Stage, ...] = (
    feasibility,
    bounding,
    reweighting,
    rounding,
    trimming,
    station_choice,
    penalty_search,
)
METHODS: dict[str, tuple[Stage, ...]] = {
    "search": (*_START, thinning, searching, resplitting, final_solve),
    "mm": (*_START, resplitting, final_solve),
    "exact": (*_START, thinning, searching, proving, final_solve),
}


def plan_for(problem: Problem, request: Request, earlier: Plan | None = None) -> Plan:
    """Run the method's stages."""
    require_support(problem, request)
    beams = beams_in(earlier, problem.network, problem.variables.correlated)
    run = Run(problem, request, first_backend(request), beams)
    with clock.pulsing(request.watch.overtime(_LEAST_S)):
        run = follow(METHODS[request.method], run)
    return report.plan_of(_no_worse_than_earlier(run) if problem.constraints.band else run)


def _no_worse_than_earlier(run: Run) -> Run:
    """Splits over subbands are found by descent, which may never reach one that was known."""
    if run.earlier is None:
        return run
    problem, kept = run.problem, Evaluation(run.problem, *run.earlier)
    links = problem.variables.links & (problem.target_mbps > 0)[:, None]
    fits = kept.clusters == links if problem.variables.fixed else kept.clusters <= links
    if kept.violations or not fits.all() or best_of(run.best, kept) is not kept:
        return run
    return replace(run, best=kept, refusal=None, stop=run.stop if run.best else Stop.BUDGET)


def require_support(problem: Problem, request: Request) -> None:
    """Refuse by name what the method or the backend cannot do."""
    registry.require_capabilities(request.backend, problem.needs)
    if proving in METHODS[request.method] and (
        obstacle := proving.obstacle(Run(problem, request, request.backend))
    ):
        raise InputError(f"method {request.method!r} {obstacle}; use method 'search'")


def first_backend(request: Request) -> Backend:
    """Who is asked first about feasibility and supports. A search needs the native one anyway."""
    return request.backend if request.method == "mm" else native()


def request_for(
    method: str = "search",
    backend: Backend | str = "duality",
    majorizer: Majorizer | str = "log",
    seed: int = 0,
    effort: float = 1.0,
    time_limit_s: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    progress: Callable[[Progress], object] | None = None,
) -> Request:
    """Check `solve`'s options, and start the clock."""
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise unknown_name("method", method, METHODS)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of one argument, not {progress!r}")
    if time_limit_s is not None:
        time_limit_s = scalar("time_limit_s", time_limit_s, "non-negative", infinite=True)
    return Request(
        method=method.lower(),
        backend=registry.resolve(backend),
        majorizer=majorizers.resolve(majorizer),
        seed=whole("seed", seed),
        effort=scalar("effort", effort, "non-negative"),
        max_iterations=whole("max_iterations", max_iterations, 1),
        watch=Watch(time_limit_s, progress),
    )
