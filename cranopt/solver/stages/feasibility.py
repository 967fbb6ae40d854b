"""Whether the targets can be met within the convex constraints, with a proof when they cannot."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cranopt import _jit
from cranopt._base.errors import named
from cranopt._base.stop import Stop
from cranopt.backends.base import Backend, Solution, Solver, is_compiled
from cranopt.ir import Constraints, Evaluation, Point
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.lowering import restated
from cranopt.ir.quantities import POWERS
from cranopt.mm.starting import first_point
from cranopt.mm.steps import Failure, Stepper, solver_for
from cranopt.solver import shares
from cranopt.solver.bounds import counting
from cranopt.solver.infeasibility import blame, capacity
from cranopt.solver.infeasibility.floors import out_of_reach
from cranopt.solver.plan import Status
from cranopt.solver.polishing import native
from cranopt.solver.run import FirstStep, NoPlan, Run

_GRACE_S = 2.0  # past a time limit


class Finding(NamedTuple):
    """With neither a problem nor a no_plan, no split of the rate caps was found to work."""

    backend: Backend  # who decided
    convex: LoweredProblem | None = None
    point: Point | None = None
    no_plan: NoPlan | None = None


def obstacle(run: Run) -> str | None:
    return None


def apply(run: Run) -> Run:
    """With no point there can be no plan, so this may outlast a short time limit."""
    first, deadline = _Keeping(run.backend), run.request.deadline
    has_plan = deadline.is_limited and any(
        Evaluation(run.problem, start).solves_its_problem for start in run.starts
    )
    with deadline.overtime(past_limit_s=0.0 if has_plan else _GRACE_S):
        if (near := _near_a_start(run)) is not None:
            return run._replace(convex=run.problem, first=near)
        found = examine(run.problem, first, run.request.backend, explain=True)
        for start in run.starts:  # whose rate allocation may work where no fresh one does
            if found.no_plan is None or found.no_plan.stop != Stop.NOT_FOUND:
                break
            if not run.problem.constraints.is_convex:  # whose beams may be near enough
                point = first_point(run.problem, first, run.problem.point_of(start)).point
                found = Finding(first, run.problem, point) if point else found
            else:
                run = run._replace(problem=run.problem.allocated_like(run.problem.point_of(start)))
                found = examine(run.problem, first, run.request.backend, explain=True)
    no_plan, backend = found.no_plan, run.backend if found.backend is first else found.backend
    if no_plan is not None and no_plan.status == Status.FAILED and deadline.stop:
        message = "the run ended before it was settled whether the targets can be met"
        no_plan = NoPlan(Status.FAILED, deadline.stop, message)
    step = None if found.point is None else FirstStep(found.point, found.backend)
    return run._replace(convex=found.convex, first=step, no_plan=no_plan, backend=backend)


def _near_a_start(run: Run) -> FirstStep | None:
    """Where the rates are variables, the first point is a start, with the streams that it lacks."""
    problem = run.problem
    if problem.goal is not None:
        solving = (each for each in run.starts if Evaluation(problem, each).solves_its_problem)
        return next(
            (FirstStep(problem.point_of(each), run.backend, each) for each in solving), None
        )
    if not (problem.constraints.has_shares and run.starts):
        return None
    best = min(
        (Evaluation(problem, start) for start in run.starts),
        key=lambda at: (not at.feasible, at.score),
    )
    point = first_point(problem, run.backend, problem.point_of(best.beams)).point
    return point and FirstStep(point, run.backend)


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


def examine(
    problem: LoweredProblem, first: Backend, chosen: Backend, *, explain: bool = False
) -> Finding:
    """Count, and then ask `first`. Where the native solver stalls, the chosen backend decides.

    `explain` takes further solves to find which caps are to blame, or a good first point.
    """
    if (no_plan := by_counting(problem)) is not None:
        return Finding(first, no_plan=_with_accomplices(problem, no_plan) if explain else no_plan)
    if not problem.constraints.users:
        return Finding(first, problem)
    backend, solution = _ask(problem, first, chosen, best=explain)
    tried = problem
    if solution.status in ("infeasible", "unmet") and shares.is_shared(problem):
        # An even split failed, which proves nothing.
        tried = shares.relaxed(problem)
        backend, solution = _ask(tried, first, chosen)
        if solution.point is not None:
            for other in shares.uneven(problem, Evaluation.at(tried, solution.point)):
                if (point := _first_step(other, backend).point) is not None:
                    return Finding(backend, other.allocated_like(point), point)
            return Finding(backend)
    if solution.status == "solved":
        assert solution.point is not None
        return Finding(backend, problem.allocated_like(solution.point), solution.point)
    if solution.status == "unmet":
        return Finding(backend, no_plan=_unmet(problem, solution, explain))
    if solution.status == "failed":
        message = f"{solution.message}, so it is not settled whether the targets can be met"
        return Finding(backend, no_plan=NoPlan(Status.FAILED, Stop.SOLVER_FAILED, message))
    caps = _culprits(problem, backend) if explain else []
    return Finding(backend, no_plan=blame.for_certificate(tried.relaxation, solution, caps))


def _unmet(problem: LoweredProblem, solution: Solution, explain: bool) -> NoPlan:
    """No rate allocation or no point within the floors was found. Only a relaxation is a proof."""
    relaxed = problem.relaxation
    prices, constraints = solution.user_prices, relaxed.constraints
    if prices is None or len(prices) != constraints.users:
        prices = 1 / (abs(constraints.channel * constraints.allowed) ** 2).sum(1)
    order = np.argsort(-prices, kind="stable")
    if explain and constraints.band and (proof := capacity.refusal(relaxed, order)) is not None:
        return proof
    users = tuple(relaxed.users[blame.heaviest(prices)].tolist())
    names = [rows.name for rows in (*problem.power_rows, *problem.sum_rows)]
    names += [cap.name for cap in problem.rate_caps] + [cap.name for cap in problem.moving_caps]
    names = list(dict.fromkeys([*names, *problem.settled.excluded]))
    message = f"{solution.message} within {blame.caps_named(names)}, and none is ruled out"
    return NoPlan(Status.FAILED, Stop.NOT_FOUND, message, users, constraints=tuple(names))


def by_counting(problem: LoweredProblem) -> NoPlan | None:
    """A proof of infeasibility that takes no solve."""
    network = problem.network
    if not problem.constraints.is_reachable:
        return blame.for_deafness(problem)
    if not problem.constraints.is_convex:
        relaxed = problem.relaxation
        return out_of_reach(problem) or (by_counting(relaxed) if len(relaxed.served) else None)
    for cap in problem.count_caps:
        limits, stated = blame.caps_named([cap.name]), problem.caps[cap.name]
        if (crowd := counting.crowded(problem, cap)) is not None:
            users, stations = problem.users[crowd[0]], crowd[1]
            message = (
                f"the rates of {named('user', users, network.user_names)} do not fit {limits} "
                f"of {named('station', stations, network.station_names)}"
            )
            return blame.proven(message, users, stations, [cap.name])
        least = counting.least_values(problem, cap)
        for row in np.flatnonzero(least > cap.allowed)[:1]:
            where = f" at element {cap.elements[row]}" * (stated.quantity.size > 1)
            message = (
                f"by a combinatorial bound, no choice of stations and links meets {limits}, "
                f"{stated}: each misses it{where} by at least {least[row] - cap.limit[row]:.4g}"
            )
            return blame.proven(message, constraints=[cap.name])
    return capacity.by_counting(problem) if problem.constraints.band else None


def _with_accomplices(problem: LoweredProblem, no_plan: NoPlan) -> NoPlan:
    """Other caps may have excluded links or anchored stations before the counting began."""
    on_counts = (
        name for name, cap in problem.caps.items() if not cap.quantity.field_names & POWERS
    )
    suspects = [*on_counts, *problem.settled.excluded]
    others = [name for name in suspects if name not in no_plan.constraints]
    if not (names := _needed(problem, others, lambda fewer: by_counting(fewer) is not None)):
        return no_plan
    message = f"{no_plan.message}, given {blame.caps_named(names)}"
    return no_plan._replace(message=message, constraints=(*no_plan.constraints, *names))


def _ask(
    problem: LoweredProblem, first: Backend, chosen: Backend, *, best: bool = False
) -> tuple[Backend, Solution]:
    solution = _first_step(problem, first, best=best)
    if is_compiled(first):
        stalled = solution.status == "failed" and not is_compiled(chosen)
        return (chosen, _first_step(problem, chosen)) if stalled else (first, solution)
    is_native = solution.status == "unmet" and not problem.constraints.is_convex
    if solution.status == "solved" or is_native or not _jit.is_enabled():
        return first, solution
    # The native solver checks another's "infeasible", and its multipliers say who is to blame.
    second = _first_step(problem, native())
    return (first, solution) if second.status == "failed" else (native(), second)


def _first_step(problem: LoweredProblem, backend: Backend, *, best: bool = False) -> Solution:
    if not problem.constraints.is_reachable:
        return Solution("infeasible")
    if not problem.constraints.is_convex:
        return first_point(problem, backend, best=best)
    if is_compiled(backend) or problem.constraints.band:  # whose points are verified already
        return solver_for(problem.constraints, backend)(problem.bound.first)
    step = Stepper(problem.constraints, backend)(problem.bound.first)
    if isinstance(step, Failure):
        return Solution(
            "infeasible" if step.reason == Stop.INFEASIBLE else "failed", None, step.message
        )
    return Solution("solved", step)


def _culprits(problem: LoweredProblem, backend: Backend) -> list[str]:
    """Caps that rule out the targets together, and of which none can be left out."""
    names = [rows.name for rows in problem.power_rows[1:]] + [cap.name for cap in problem.rate_caps]

    def is_infeasible(fewer: LoweredProblem) -> bool:
        fewer = shares.relaxed(fewer) if fewer.rate_caps else fewer
        fewer = fewer.relaxation
        return len(fewer.served) > 0 and _first_step(fewer, backend).status == "infeasible"

    return _needed(problem, [*names, *problem.settled.excluded], is_infeasible)


def _needed(
    problem: LoweredProblem, names: list[str], is_infeasible: Callable[[LoweredProblem], bool]
) -> list[str]:
    """Those of the named caps that are left when each goes that the proof can do without."""
    caps = dict(problem.caps)
    for name in dict.fromkeys(names):
        fewer = {other: cap for other, cap in caps.items() if other != name}
        caps = fewer if is_infeasible(restated(problem, fewer, problem.costs)) else caps
    return [name for name in dict.fromkeys(names) if name in caps]
