"""`solve`: check the request, and hand it to the parts that it needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cranopt import _clock as clock
from cranopt.backends.base import Backend
from cranopt.deadline import Progress
from cranopt.errors import InputError, named
from cranopt.ir import Problem
from cranopt.ir.bound import Majorizer
from cranopt.methods.pipeline import plan_for, request_for
from cranopt.methods.run import Request
from cranopt.mm.driver import MAX_ITERATIONS
from cranopt.mm.trace import Stop
from cranopt.model.network import Network
from cranopt.model.power.catalog import PowerChoice
from cranopt.plan import Plan, Status
from cranopt.reductions import admission, combiners, special_cases
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import formulate, from_origin

_LEAST_S = 1.0


def solve(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    *,
    strategy: Strategy | str | None = None,
    method: str = "search",
    power: PowerChoice = None,
    backend: Backend | str = "duality",
    majorizer: Majorizer | str = "log",
    seed: int = 0,
    effort: float = 1.0,
    time_limit_s: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    warm_start: Plan | None = None,
    admit: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Plan:
    """Find the lowest-power way to give every user its rate.

    Args:
        network: the network, or a `Problem`, which brings its own rates, strategy and power model.
        rate_mbps: one target, or one per user. A user with rate zero is left unserved.
        strategy: "data-sharing" (the default), "compression", "hybrid",
            "multivariate-compression", "single-bs", "per-cell-comp", or a function.
        method: "mm" is the paper's reweighting. "search" goes on from there over stations and
            links. "exact" goes on from that to a proof, for data sharing.
        power: a `PowerModel`, one part of it, or a built-in name. Default: the paper's.
        backend: who solves the MM steps and the final plan. Searches and proofs themselves always
            run on cranopt's own kernels.
        majorizer: the stand-in for "power > 0" in the MM steps.
        seed: of the search. The same input and seed give the same plan.
        effort: multiplies the search's budget of evaluations.
        time_limit_s: return the best plan so far after about this long.
        max_iterations: the most MM steps.
        warm_start: an earlier plan for the same stations and users, to start from. It may have
            fewer subbands. Plans with and without quantisers cannot start each other.
        admit: if not all users can be served, serve as many as can be and list the rest.
        progress: called with a `Progress` as the run goes; returning True ends it early.

    Targets that cannot be met give a plan with status `infeasible`, not an exception.
    """
    request = request_for(
        method, backend, majorizer, seed, effort, time_limit_s, max_iterations, progress
    )
    problem = problem_for(network, rate_mbps, strategy, power)
    _check_warm_start(warm_start, problem)
    with clock.pulsing(request.watch.overtime(_LEAST_S)):
        return _solved(problem, request, warm_start, admit)


def _solved(problem: Problem, request: Request, warm_start: Plan | None, admit: bool) -> Plan:
    plan = unadvised(problem, request, warm_start)
    # A solver that fails says nothing about who fits.
    unsettled = plan.stop_reason == Stop.SOLVER_FAILED
    if plan.found or (unsettled and plan.trace is not None):
        return plan
    if admit and not unsettled:
        with clock.pulsing(lambda: request.watch.beat() and False):  # it must end with a plan
            if fewer := _admitted(problem, request, warm_start):
                return fewer
    precision = 2e-2 if admission.is_costly(problem) else 2e-3
    scale = admission.feasible_scale(problem.origin, request, 1.0, precision)
    return plan if request.watch.stop else _with_advice(plan, scale)


def problem_for(
    network: Network | Problem,
    rate_mbps: ArrayLike | None,
    strategy: Strategy | str | None,
    power: PowerChoice,
) -> Problem:
    """The problem that was given, or the one that these arguments state."""
    if not isinstance(network, Problem):
        if rate_mbps is None:
            raise InputError("give a network and its rate_mbps, or a Problem from formulate")
        chosen = "data-sharing" if strategy is None else strategy
        return formulate(network, rate_mbps, strategy=chosen, power=power)
    for name, value in {"rate_mbps": rate_mbps, "strategy": strategy, "power": power}.items():
        if value is not None:
            raise InputError(
                f"a Problem has its {name} already; give that to formulate, and all else by name"
            )
    return network


def unadvised(problem: Problem, request: Request, earlier: Plan | None) -> Plan:
    """A plan for exactly these rates, with no advice if there is none."""
    earlier = earlier or special_cases.flat_plan(_planned, problem.origin, request)
    return special_cases.never_worse(_planned, problem, request, earlier)


def _planned(problem: Problem, request: Request, earlier: Plan | None) -> Plan:
    if combiners.is_free(problem.origin.network):
        return combiners.alternate(problem.origin, request, earlier)
    return plan_for(problem, request, earlier)


def _admitted(problem: Problem, request: Request, earlier: Plan | None) -> Plan | None:
    origin, tried = problem.origin, []
    for kept, doubtful in admission.largest_sets(problem, request):
        fewer = from_origin(origin._replace(target_mbps=kept.rates_mbps))
        tried.append((unadvised(fewer, request, kept.plan or earlier), kept, doubtful))
    if not tried:
        return None
    plan, kept, doubtful = min(tried, key=lambda each: special_cases.watts(each[0]))
    rejected = tuple(np.flatnonzero(kept.rates_mbps < origin.target_mbps).tolist())
    if not (plan.found and rejected):
        return plan if plan.found else None
    names = origin.network.user_names
    notes = [f"{named('user', rejected, names)} not admitted"]
    if doubtful:
        notes.append(f"the solver stalled on {named('user', doubtful, names)}, who may yet fit")
    message = "; ".join(filter(None, [*notes, plan.message]))
    return replace(plan, target_mbps=origin.target_mbps, rejected_users=rejected, message=message)


def _check_warm_start(earlier: Plan | None, problem: Problem) -> None:
    if earlier is None:
        return
    if not isinstance(earlier, Plan):
        raise InputError(f"warm_start must be a Plan, not {type(earlier).__name__}")
    before, network = earlier.network, problem.origin.network
    if not (
        (before.users, before.receive_antennas) == (network.users, network.receive_antennas)
        and np.array_equal(before.ports, network.ports)
        and (before.subbands or 1) <= (network.subbands or 1)
    ):
        raise InputError(f"warm_start is a plan for {before}, which does not match {network}")
    other = (earlier.quantization_w is None) == bool(len(problem.variables.quantizers))
    if earlier.found and other and not problem.variables.routable:
        raise InputError(
            f"warm_start is a {earlier.strategy} plan, and only one of the two has quantisers; "
            "pass one of the same strategy"
        )


def _with_advice(plan: Plan, scale: float) -> Plan:
    if not scale:
        advice = "would help" if plan.status == Status.INFEASIBLE else "was found that works"
        return replace(plan, feasible_scale=0.0, message=f"{plan.message}. No lower rate {advice}")
    rates = plan.target_mbps[plan.target_mbps > 0]
    uniform = (rates == rates[0]).all()
    value = scale * rates[0] if uniform else 100 * scale
    step = 10.0 ** (np.floor(np.log10(value)) - 2)  # rounded down, so that it works as printed
    shown = f"{np.floor(value / step) * step:.3g}" + (" Mbit/s" if uniform else "% of the targets")
    return replace(plan, feasible_scale=scale, message=f"{plan.message}. Up to {shown} would work")
