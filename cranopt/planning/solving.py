"""`solve`: check the request, and hand it to the parts that it needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cranopt import majorizers
from cranopt._arrays import Floats, scalar, whole
from cranopt.backends import registry
from cranopt.backends.base import Backend
from cranopt.errors import InputError, unknown_name
from cranopt.ir.terms import Majorizer
from cranopt.mm.driver import MAX_ITERATIONS
from cranopt.mm.trace import Stop
from cranopt.network import Network
from cranopt.plan import Plan
from cranopt.planning import admission, combiners
from cranopt.planning.feasibility import named
from cranopt.planning.pipeline import plan_for
from cranopt.planning.request import METHODS, Request
from cranopt.power import catalog
from cranopt.power.catalog import PowerChoice
from cranopt.stages.watch import Progress, Watch
from cranopt.strategies import Strategy, checked_rates


def solve(
    network: Network,
    rate_mbps: ArrayLike,
    *,
    strategy: Strategy | str = "data-sharing",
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
        network: the network.
        rate_mbps: one target, or one per user. A user with rate zero is left unserved.
        strategy: "data-sharing", "compression", "single-bs", "per-cell-comp", or a function.
        method: "mm" is the paper's reweighting. "search" goes on from there over stations and
            links. "exact" goes on from that to a proof, for data sharing.
        power: a `PowerModel`, one part of it, or a built-in name. Default: the paper's.
        backend: who solves the MM steps and the final plan. Choosing the support, the search and
            proofs always run on the native kernels.
        majorizer: the stand-in for "power > 0" in the MM steps.
        seed: of the search. The same input and seed give the same plan.
        effort: multiplies the search's budget of evaluations.
        time_limit_s: return the best plan so far after about this long.
        max_iterations: the most MM steps.
        warm_start: an earlier plan for the same stations and users, to start from.
        admit: if not all users can be served, serve as many as can be and list the rest.
        progress: called with a `Progress` as the run goes; returning True ends it early.

    Targets that cannot be met give a plan with status `infeasible`, not an exception.
    """
    rates = checked_rates(network, rate_mbps)
    request = request_for(
        strategy,
        method,
        power,
        backend,
        majorizer,
        seed,
        effort,
        time_limit_s,
        max_iterations,
        progress,
    )
    _check_warm_start(warm_start, network, rates, request)
    plan = run(network, rates, request, warm_start)
    if plan.found or plan.stop_reason == Stop.SOLVER_FAILED:
        return plan
    if admit and (kept := admission.admit(network, rates, request)).rates_mbps.any():
        fewer = run(network, kept.rates_mbps, request, kept.plan or warm_start)
        rejected = tuple(np.flatnonzero(kept.rates_mbps < rates).tolist())
        if fewer.found and rejected:
            note = f"{named('user', rejected, network.user_names)} not admitted"
            fewer = replace(fewer, target_mbps=rates, rejected_users=rejected, message=note)
        if fewer.found:
            return fewer
    precision = 2e-2 if admission.is_costly(network) else 2e-3
    scale = admission.feasible_scale(network, rates, request, 1.0, precision)
    return plan if request.watch.stop else _with_advice(plan, scale)


def request_for(
    strategy: Strategy | str = "data-sharing",
    method: str = "search",
    power: PowerChoice = None,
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
        strategy=strategy,
        method=method.lower(),
        power=catalog.resolve(power),
        backend=registry.resolve(backend),
        majorizer=majorizers.resolve(majorizer),
        seed=whole("seed", seed),
        effort=scalar("effort", effort, "non-negative"),
        max_iterations=whole("max_iterations", max_iterations, 1),
        watch=Watch(time_limit_s, progress),
    )


def run(
    network: Network, rates_mbps: Floats, request: Request, earlier: Plan | None = None
) -> Plan:
    """A plan for exactly these rates, with no advice if there is none."""
    if combiners.is_free(network):
        return combiners.alternate(network, rates_mbps, request, earlier)
    # A strategy may change the network, but the plan answers the one that was asked about.
    plan = plan_for(request.formulate(network, rates_mbps), request, earlier)
    return replace(plan, network=network)


def _check_warm_start(
    earlier: Plan | None, network: Network, rates: Floats, request: Request
) -> None:
    if earlier is None:
        return
    if not isinstance(earlier, Plan):
        raise InputError(f"warm_start must be a Plan, not {type(earlier).__name__}")
    before = earlier.network
    if before.channel.shape != network.channel.shape or not np.array_equal(
        before.antennas, network.antennas
    ):
        raise InputError(f"warm_start is a plan for {before}, which does not match {network}")
    compressed = request.formulate(network, rates).constraints.compressed
    if earlier.found and (earlier.quantization_w is not None) != compressed:
        raise InputError(f"warm_start is a {earlier.strategy} plan; pass one of the same strategy")


def _with_advice(plan: Plan, scale: float) -> Plan:
    if not scale:
        return replace(
            plan, feasible_scale=0.0, message=f"{plan.message}. No lower rate would help"
        )
    rates = plan.target_mbps[plan.target_mbps > 0]
    uniform = (rates == rates[0]).all()
    value = scale * rates[0] if uniform else 100 * scale
    step = 10.0 ** (np.floor(np.log10(value)) - 2)  # rounded down, so that it works as printed
    shown = f"{np.floor(value / step) * step:.3g}" + (" Mbit/s" if uniform else "% of the targets")
    return replace(plan, feasible_scale=scale, message=f"{plan.message}. Up to {shown} would work")
