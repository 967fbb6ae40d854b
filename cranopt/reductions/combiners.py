"""Users with several antennas: alternate between the plan and its MMSE combiners."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.deadline import Progress
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.beams import Beams
from cranopt.ir.noise import noise_of
from cranopt.ir.problem import Origin
from cranopt.ir.radio import band_of
from cranopt.methods.bounds import counting
from cranopt.methods.bounds.components import counted_w
from cranopt.methods.infeasibility import capacity
from cranopt.methods.infeasibility.scaling import diagnosing, largest_scale
from cranopt.methods.pipeline import beams_of
from cranopt.methods.request import MM, Request
from cranopt.methods.stages.feasibility import Finding, examine
from cranopt.model.network import Network
from cranopt.plan import Plan, Status
from cranopt.reductions.base import Planner, Starts, watts
from cranopt.stop import Stop
from cranopt.strategies.base import has_free_combiners, with_combiners
from cranopt.strategies.formulating import from_origin

_ROUNDS = 12
_LEAST_RISE = 4e-3  # of the rates, from one set of combiners to the next
_LEAST_GAIN = 2e-5  # of the watts that a plan can change


def applies(problem: Problem, request: Request) -> bool:
    return has_free_combiners(problem.origin.network)


def mmse(network: Network, beams: Beams) -> Complexes:
    """The combiners with the highest SINR for these beams. A user with no beam keeps its own."""
    assert network.combiners is not None
    band, users, shape = band_of(network), np.arange(network.users), network.combiners.shape[:2]
    noise_w = network.noise_w[:, None, None] / band.subbands
    channel = band.apart(network.channel.reshape(*shape, -1) / np.sqrt(noise_w))
    heard = channel @ band.apart(beams.beamformers.T).swapaxes(1, 2)[:, None]
    wanted = heard[:, users, :, users].swapaxes(0, 1)
    heard[:, users, :, users] = 0
    spread = heard @ heard.conj().swapaxes(2, 3) + np.eye(shape[1])
    noise = noise_of(beams.noise)
    own_w = noise.variances
    spread += noise.coloured(channel, band) @ channel.conj().swapaxes(2, 3)
    if network.error_variance is not None:
        leaks = network.error_variance.reshape(*shape, -1) * (
            signals.signal_w(beams.beamformers) + own_w
        )
        spread += band.apart(leaks / noise_w).sum(3, keepdims=True) * np.eye(shape[1])
    best = np.moveaxis(np.linalg.solve(spread, wanted[..., None])[..., 0], 0, -1)
    best = best.reshape(network.combiners.shape)
    return np.where(best.any(1, keepdims=True), best, network.combiners)


def reach(origin: Origin, request: Request) -> Origin:
    """With combiners under which the rates are feasible, or come as close as was found."""
    if not has_free_combiners(origin.network):
        return origin
    tuned, reached, rates_mbps = with_combiners(origin.network), 0.0, origin.target_mbps

    problem = from_origin(origin._replace(network=tuned))
    if len(deaf := problem.served[~problem.constraints.reachable]):
        # Its strongest direction may null all the stations that are left to it.
        assert tuned.combiners is not None
        turned = tuned.combiners.copy()
        turned.swapaxes(1, -1)[deaf] = np.exp(1j * np.arange(1, turned.shape[1] + 1) ** 2)
        tuned = tuned.replace(combiners=turned)

    def works(rates: Floats) -> bool:
        return _examined(origin, tuned, rates, request).convex is not None

    for _ in range(3 * _ROUNDS):
        if works(rates_mbps) or request.deadline.report(Progress("diagnosis", 0.0)):
            break
        if not (scale := _higher_scale(works, tuned, rates_mbps, reached)):
            break
        found, reached = _examined(origin, tuned, scale * rates_mbps, request), scale
        if found.convex is None or found.point is None:  # time ran out
            break
        at = Evaluation.at(found.convex, found.point)
        tuned = tuned.replace(combiners=mmse(tuned, at.beams))
    return origin._replace(network=tuned)


def _higher_scale(
    works: Callable[[Floats], bool], network: Network, rates_mbps: Floats, reached: float
) -> float:
    """A share of the rates that works and is clearly above `reached`, or else 0."""
    if not reached:
        return largest_scale(works, network, rates_mbps, 1.0, 2e-2)
    found = 0.0
    step = _LEAST_RISE
    while (scale := reached * (1 + step)) < 1 and works(scale * rates_mbps):
        found = scale
        step *= 3
    return found


def _examined(origin: Origin, network: Network, rates_mbps: Floats, request: Request) -> Finding:
    problem = from_origin(origin._replace(network=network, target_mbps=rates_mbps))
    first = diagnosing(request) if request.method.searches else request.backend
    return examine(problem.lowered, first, request.backend)


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    """Solve, update the combiners, and solve again from that plan while it gains."""
    origin = problem.origin
    hopeless = _hopeless(problem, origin.network)
    tuned = problem.network if hopeless else _first_combiners(origin, request, starts)
    fixed = from_origin(origin._replace(network=tuned))
    best = inner(fixed, request, starts)
    if best.status == Status.INFEASIBLE and not _hopeless(fixed, origin.network):
        message = f"with the best combiners found, {best.message}; others are not ruled out"
        best = replace(best, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    if request.method.searches and best.found and not request.deadline.stop:
        plain = solve(inner, problem, replace(request, method=MM), ())  # a search is never worse
        best = min(
            best, replace(plain, method=best.method, stop_reason=best.stop_reason), key=watts
        )
    brief = replace(request, effort=request.effort / 4)
    least_gain_w = _LEAST_GAIN * (watts(best) - fixed.lowered.objective.constant_w)
    for _ in range(_ROUNDS):
        if not best.found or request.deadline.stop:
            break
        tuned = tuned.replace(combiners=mmse(tuned, beams_of(best, fixed.lowered)))
        plan = inner(from_origin(origin._replace(network=tuned)), brief, (best,))
        gain_w = watts(best) - watts(plan)
        best = min(best, replace(plan, trace=best.trace), key=watts)
        if gain_w <= least_gain_w:
            break
    if best.lower_bound_w is not None and best.found:
        # What is transmitted was bounded for one set of combiners, which leaves the count.
        own = from_origin(origin._replace(network=tuned.replace(combiners=best.combiners)))
        bound_w = min(counted_w(own.lowered, any_combiners=True), watts(best))
        best = replace(best, lower_bound_w=bound_w)
    stop = request.deadline.stop or best.stop_reason
    return replace(best, network=origin.network, stop_reason=stop)


def _first_combiners(origin: Origin, request: Request, starts: Starts) -> Network:
    """Those of the best start that solves the problem, or else of one that makes it feasible."""
    warm = []
    for plan in sorted((plan for plan in starts if plan.combiners is not None), key=watts):
        before = plan.network.replace(combiners=plan.combiners)
        combiners = before.with_subbands(origin.network.subbands).combiners
        warm.append(origin.network.replace(combiners=combiners))
        lowered = from_origin(origin._replace(network=warm[-1])).lowered
        if Evaluation(lowered, beams_of(plan, lowered)).solves_its_problem:
            return warm[-1]
    for network in warm:
        if _examined(origin, network, origin.target_mbps, request).convex is not None:
            return network
    return reach(origin, request).network


def _hopeless(problem: Problem, free: Network) -> bool:
    """Whether counting rules the targets out, or a user misses its own even alone at its best.

    A strategy may choose links by the combiners, so here each user has all its candidates.
    """
    lowered = problem.lowered
    constraints, links = lowered.constraints, free.candidates | lowered.links
    amplitudes = np.sqrt(free.link_snr() * constraints.max_power_w) * links
    # No subband has more than the gain of them all.
    alone = amplitudes[problem.served].sum(1) ** 2 * constraints.band.subbands
    if (alone < constraints.sinr_targets).any():
        return True
    chosen = problem.origin.changed or lowered.strategy.fixed
    if constraints.band and not chosen and capacity.by_counting(lowered):
        return True
    return not problem.origin.changed and any(
        counting.crowded(lowered, cap) or (counting.least_values(lowered, cap) > cap.allowed).any()
        for cap in problem.lowered.count_caps
    )
