"""`solve`: check the request, and hand it to the parts that it needs."""

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import ArrayLike

from cranopt._base.deadline import Progress
from cranopt.backends.base import Backend
from cranopt.ir import Problem
from cranopt.ir.bound import Majorizer
from cranopt.mm.driver import MAX_ITERATIONS
from cranopt.model.network import Network
from cranopt.solver import refusals
from cranopt.solver.plan import Plan
from cranopt.solver.reductions import chain
from cranopt.solver.reductions.base import found
from cranopt.solver.request import checked_user_outages, request_for
from cranopt.solver.verbs.advice import advised
from cranopt.strategies import Strategy
from cranopt.strategies.formulating import stated, targets_mbps
from cranopt.strategies.power_choice import PowerChoice
from cranopt.strategies.swapping import recalled


def solve(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    *,
    sinr_db: ArrayLike | None = None,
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
    outage: ArrayLike | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Plan:
    """Find the lowest-power way to give every user its rate.

    Args:
        network: the network, or a `Problem`, which brings its own rates, strategy and power model.
        rate_mbps: one target, or one per user. A user with rate zero is left unserved.
        sinr_db: the targets as SINRs, in place of `rate_mbps`.
        strategy: "data-sharing" (the default), "compression", "hybrid",
            "multivariate-compression", "cellular", "single-bs", "per-cell-comp", or your own
            strategy object or function.
        method: "mm" is the paper's reweighting. "search" goes on from there over stations and
            links. "exact" goes on from that to a proof, for data sharing.
        power: a `PowerModel`, one part of it, or a built-in name. Default: the paper's.
        backend: who solves the MM steps and the final plan. Searches and proofs themselves always
            run on cranopt's own kernels.
        majorizer: the surrogate for "power > 0" in the MM steps.
        seed: of the search. The same input and seed give the same plan.
        effort: multiplies the search's budget of evaluations.
        time_limit_s: return the best plan so far after about this long.
        max_iterations: the most MM steps.
        warm_start: an earlier plan for the same stations and users, to start from. It may have
            fewer subbands. If it meets these targets, the new plan is no worse. Plans with and
            without quantisers cannot start each other.
        admit: if not all users can be served, serve as many as can be and list the rest.
        outage: for mean gains, samples and channel error, the share of the fades in which each user
            may be below its rate, as one value or one per user. Without it, the rates are bounds
            on the means.
        progress: called with a `Progress` as the run goes; returning True ends it early.

    Targets that cannot be met give a plan with status `infeasible`, not an exception.
    """
    request = request_for(
        method, backend, majorizer, seed, effort, time_limit_s, max_iterations, progress
    )
    problem = problem_for(network, targets_mbps(network, rate_mbps, sinr_db), strategy, power)
    outages = None if outage is None else checked_user_outages(outage, problem.network.users)
    if admit or outages is not None:
        request = replace(request, admit=admit, outage=outages)
    refusals.require_support(problem, request)
    if warm_start is not None:
        refusals.check_warm_start(warm_start, problem)
    with request.deadline.overtime():
        plan = chain.plan_of(problem, request, found(warm_start))
        return advised(plan, problem, request)


def problem_for(
    network: Network | Problem,
    rate_mbps: ArrayLike | None,
    strategy: Strategy | str | None,
    power: PowerChoice,
) -> Problem:
    """The problem that was given, or the one that these arguments state."""
    origin = stated(network, rate_mbps, strategy, power)
    return network if isinstance(network, Problem) else recalled(origin)
