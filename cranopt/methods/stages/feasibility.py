"""Whether the targets can be met within the convex constraints, with a proof when they cannot."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt import _clock as clock
from cranopt import _jit
from cranopt.backends.base import Backend, Solution, Solver, is_compiled
from cranopt.errors import named
from cranopt.ir import Constraints, Evaluation, Point, Problem
from cranopt.methods import splitting
from cranopt.methods.bounds import counting
from cranopt.methods.infeasibility import blame, capacity
from cranopt.methods.polishing import native, point_of
from cranopt.methods.run import FirstStep, Refusal, Run
from cranopt.mm.steps import Failure, Stepper, solver_for
from cranopt.mm.trace import Stop
from cranopt.plan import Status

_LEAST_S = 10.0


class Finding(NamedTuple):
    """With neither a problem nor a refusal, no split of the rate caps was found to work."""

    backend: Backend  # who decided
    convex: Problem | None = None
    point: Point | None = None
    refusal: Refusal | None = None


def obstacle(run: Run) -> str | None:
    return None


def apply(run: Run) -> Run:
    """With no point there can be no plan, so this may outlast a short time limit."""
    first, watch = _Keeping(run.backend), run.request.watch
    with clock.pulsing(watch.overtime(_LEAST_S)):
        found = examine(run.problem, first, run.request.backend, explain=True)
        unmet = found.refusal is not None and found.refusal.stop == Stop.NOT_FOUND
        if unmet and run.earlier is not None:  # whose split may work where no fresh one does
            run = replace(run, problem=run.problem._split_like(point_of(run.problem, run.earlier)))
            found = examine(run.problem, first, run.request.backend, explain=True)
    refusal, backend = found.refusal, run.backend if found.backend is first else found.backend
    if refusal is not None and refusal.status == Status.FAILED and watch.stop:
        message = "the run ended before it was settled whether the targets can be met"
        refusal = Refusal(Status.FAILED, watch.stop, message)
    step = None if found.point is None else FirstStep(found.point, found.backend)
    return replace(run, convex=found.convex, first=step, refusal=refusal, backend=backend)


class _Keeping:
    """A backend that keeps its last solver, so that reweighting need not start afresh."""

    def __init__(self, backend: Backend) -> None:
        self.name, self.capabilities = backend.name, backend.capabilities
        self._is_compiled, self._prepare = is_compiled(backend), backend.prepare
        self._kept: tuple[Constraints, Solver] | None = None

    def prepare(self, constraints: Constraints, /) -> Solver:
        if self._kept is None or self._kept[0] is not constraints:
            self._kept = constraints, self._prepare(constraints)
        return self._kept[1]


def examine(problem: Problem, first: Backend, chosen: Backend, *, explain: bool = False) -> Finding:
    """Count, and then ask `first`. Where the native solver stalls, the chosen backend decides.

    `explain` takes further solves to find which caps are to blame.
    """
    if (refusal := by_counting(problem)) is not None:
        return Finding(first, refusal=_with_accomplices(problem, refusal) if explain else refusal)
    if not problem.constraints.users:
        return Finding(first, problem)
    backend, solution = _ask(problem, first, chosen)
    tried = problem
    if solution.status in ("infeasible", "unmet") and splitting.is_split(problem):
        # An even split failed, which proves nothing.
        tried = splitting.relaxed(problem)
        backend, solution = _ask(tried, first, chosen)
        if solution.point is not None:
            for other in splitting.splits(problem, Evaluation._at(tried, solution.point)):
                if (point := _first_step(other, backend).point) is not None:
                    return Finding(backend, other._split_like(point), point)
            return Finding(backend)
    if solution.status == "solved":
        assert solution.point is not None
        return Finding(backend, problem._split_like(solution.point), solution.point)
    if solution.status == "unmet":
        return Finding(backend, refusal=_unmet(problem, solution, explain))
    if solution.status == "failed":
        message = f"{solution.message}, so it is not settled whether the targets can be met"
        return Finding(backend, refusal=Refusal(Status.FAILED, Stop.SOLVER_FAILED, message))
    caps = _culprits(problem, backend) if explain else []
    return Finding(backend, refusal=blame.for_certificate(tried, solution, caps))


def _unmet(problem: Problem, solution: Solution, explain: bool) -> Refusal:
    """No split over the subbands was found, which only a relaxation can turn into a proof."""
    prices, constraints = solution.user_prices, problem.constraints
    if prices is None:
        prices = 1 / (abs(constraints.channel * constraints.allowed) ** 2).sum(1)
    order = np.argsort(-prices, kind="stable")
    if explain and (proof := capacity.refusal(problem, order)) is not None:
        return proof
    users = tuple(problem.served[blame.heaviest(prices)].tolist())
    return Refusal(
        Status.FAILED, Stop.NOT_FOUND, f"{solution.message}, and none is ruled out", users
    )


def by_counting(problem: Problem) -> Refusal | None:
    """A proof of infeasibility that takes no solve."""
    network = problem.network
    if not problem.constraints.reachable.all():
        return blame.for_deafness(problem)
    for cap in problem.lowered.count_caps:
        limits, stated = blame.caps_named([cap.name]), problem.caps[cap.name]
        if (crowd := counting.crowded(problem, cap)) is not None:
            users, stations = problem.served[crowd[0]], crowd[1]
            message = (
                f"the rates of {named('user', users, network.user_names)} do not fit {limits} "
                f"of {named('station', stations, network.station_names)}"
            )
            return blame.proven(message, users, stations, [cap.name])
        least = counting.least_values(problem, cap)
        for row in np.flatnonzero(least > cap.allowed)[:1]:
            where = f" at element {cap.elements[row]}" * (stated.quantity.size > 1)
            message = (
                f"by counting, no choice of stations and links meets {limits}, {stated}: each "
                f"misses it{where} by at least {least[row] - cap.limit[row]:.4g}"
            )
            return blame.proven(message, constraints=[cap.name])
    return capacity.by_counting(problem) if problem.constraints.band else None


def _with_accomplices(problem: Problem, refusal: Refusal) -> Refusal:
    """Other caps may have barred links or anchored stations before the counting began."""
    lowered = problem.lowered
    suspects = [*(cap.name for cap in lowered.count_caps), *lowered.settled.barred]
    others = [name for name in suspects if name not in refusal.constraints]
    if not (names := _needed(problem, others, lambda fewer: by_counting(fewer) is not None)):
        return refusal
    message = f"{refusal.message}, given {blame.caps_named(names)}"
    return refusal._replace(message=message, constraints=(*refusal.constraints, *names))


def _ask(problem: Problem, first: Backend, chosen: Backend) -> tuple[Backend, Solution]:
    solution = _first_step(problem, first)
    if is_compiled(first):
        stalled = solution.status == "failed" and not is_compiled(chosen)
        return (chosen, _first_step(problem, chosen)) if stalled else (first, solution)
    if solution.status == "solved" or not _jit.is_enabled():
        return first, solution
    # The native solver checks another's "infeasible", and its multipliers say who is to blame.
    second = _first_step(problem, native())
    return (first, solution) if second.status == "failed" else (native(), second)


def _first_step(problem: Problem, backend: Backend) -> Solution:
    if not problem.constraints.reachable.all():
        return Solution("infeasible")
    if is_compiled(backend) or problem.constraints.band:  # whose points are verified already
        return solver_for(problem.constraints, backend)(problem.first_subproblem())
    step = Stepper(problem.constraints, backend)(problem.first_subproblem())
    if isinstance(step, Failure):
        return Solution(
            "infeasible" if step.reason == Stop.INFEASIBLE else "failed", None, step.message
        )
    return Solution("solved", step)


def _culprits(problem: Problem, backend: Backend) -> list[str]:
    """Caps that rule out the targets together, and of which none can be left out."""
    lowered = problem.lowered
    names = [rows.name for rows in lowered.power_rows[1:]] + [cap.name for cap in lowered.rate_caps]

    def is_infeasible(fewer: Problem) -> bool:
        fewer = splitting.relaxed(fewer) if fewer.lowered.rate_caps else fewer
        return _first_step(fewer, backend).status == "infeasible"

    return _needed(problem, [*names, *lowered.settled.barred], is_infeasible)


def _needed(
    problem: Problem, names: list[str], is_infeasible: Callable[[Problem], bool]
) -> list[str]:
    """Those of the named caps that are left when each goes that the proof can do without."""
    caps = dict(problem.caps)
    for name in dict.fromkeys(names):
        fewer = {other: cap for other, cap in caps.items() if other != name}
        caps = fewer if is_infeasible(problem._restated(fewer, problem.costs)) else caps
    return [name for name in dict.fromkeys(names) if name in caps]
