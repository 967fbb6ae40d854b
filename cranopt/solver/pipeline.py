"""The stages, which take one problem with fixed combiners to one plan.

Each says for itself whether it applies, so a method is the stages that it lets run.
"""

from collections.abc import Sequence

import numpy as np

from cranopt._base.stop import Stop
from cranopt.backends.base import Backend
from cranopt.ir import Evaluation, Problem
from cranopt.ir.beams import Beams, beams_on
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver import report, shares
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import native, polish
from cranopt.solver.request import Request
from cranopt.solver.run import NoPlan, Run, Stage, follow
from cranopt.solver.stages import (
    bounding,
    feasibility,
    final_solve,
    penalty_search,
    proving,
    reweighting,
    rounding,
    searching,
    short_proof,
    station_choice,
    thinning,
    trimming,
)

STAGES: tuple[Stage, ...] = (
    feasibility,
    bounding,
    reweighting,
    rounding,
    trimming,
    station_choice,
    penalty_search,
    short_proof,
    thinning,
    searching,
    proving,
    final_solve,
)


def plan_for(problem: Problem, request: Request, starts: tuple[Plan, ...] = ()) -> Plan:
    """Run the stages. The plan is no worse than any of the `starts` that solves this problem."""
    return finished(problem, started(problem.lowered, request, starts), STAGES, starts)


def finished(problem: Problem, run: Run, stages: Sequence[Stage], starts: tuple[Plan, ...]) -> Plan:
    """The plan that a run comes to after these stages."""
    with run.request.deadline.overtime():
        run = follow(stages, run)
    for plan in starts:
        run = _or_else(run, plan)
    return report.plan_of(problem, run)


def solved_again(problem: Problem, request: Request, plan: Plan) -> Plan:
    """On the support of a plan for a problem with the same entries. It may not be found."""
    lowered = problem.lowered
    beams = beams_of(plan, lowered)
    run = Run(lowered, request, first_backend(request), trace=plan.trace, stop=plan.stop_reason)
    shared = shares.following(lowered, Evaluation(lowered, beams))
    best = polish(shared, lowered.support_of(beams), run.backend, beams)
    if best is None:
        no_plan = NoPlan(Status.FAILED, Stop.NOT_FOUND, "its support does not meet the targets")
        return finished(problem, run._replace(no_plan=no_plan), (), ())
    return finished(problem, run._replace(best=best), (final_solve,), ())


def started(problem: LoweredProblem, request: Request, starts: tuple[Plan, ...]) -> Run:
    beams = tuple(beams_of(plan, problem) for plan in starts)
    return Run(problem, request, first_backend(request), beams)


def first_backend(request: Request) -> Backend:
    """Who is asked first about feasibility and supports. A search needs the native one anyway."""
    return native() if request.method.searches else request.backend


def beams_of(plan: Plan, problem: LoweredProblem) -> Beams:
    """The beams of a plan that was found, as this problem holds them."""
    assert plan.beamformers is not None
    arrays = plan.beamformers, plan.quantization_w, plan.quantization_covariance_w
    beams = beams_on(problem.network, *arrays)._replace(shared=plan.shared_links)
    if (streams := problem.streams) is None:
        return problem.strategy.adopted(beams)
    stream_mbps = plan.stream_rates_mbps
    if stream_mbps is None and plan.groups is None:  # each user's beam becomes its own stream
        assert plan.rates_mbps is not None
        own = streams.stated.private[:, None] == np.arange(len(problem.links))
        shared = None if beams.shared is None else own.T @ beams.shared
        beams = beams._replace(beamformers=beams.beamformers @ own, shared=shared)
        stream_mbps = own * np.minimum(plan.target_mbps, plan.rates_mbps)[:, None]
    if streams.has_shares and stream_mbps is not None:
        beams = beams._replace(stream_mbps=streams.within(stream_mbps, beams))
    return problem.strategy.adopted(beams)


def _or_else(run: Run, plan: Plan) -> Run:
    """With the plan's beams as the incumbent, if they are a better solution of this problem."""
    kept = Evaluation(run.problem, beams_of(plan, run.problem))
    if not kept.solves_its_problem or run.offered(kept).best is not kept:
        return run
    if run.best is None:
        run = run._replace(stop=plan.stop_reason, trace=run.trace or plan.trace)
    return run._replace(best=kept, no_plan=None)
