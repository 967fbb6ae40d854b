"""Users with several antennas: alternate between the plan and its MMSE combiners."""

from dataclasses import replace

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.deadline import Progress
from cranopt.errors import InputError
from cranopt.ir import Evaluation, Problem, signals
from cranopt.ir.problem import Origin
from cranopt.ir.variables import band_of
from cranopt.methods.bounds import counting
from cranopt.methods.bounds.components import counted_w
from cranopt.methods.infeasibility import capacity
from cranopt.methods.infeasibility.scaling import diagnosing, largest_scale
from cranopt.methods.pipeline import plan_for
from cranopt.methods.polishing import beams_of
from cranopt.methods.regridding import beams_in
from cranopt.methods.run import Beams, Request
from cranopt.methods.stages.feasibility import Finding, examine
from cranopt.mm.trace import Stop
from cranopt.model.network import Network
from cranopt.plan import Plan, Status
from cranopt.strategies.base import with_combiners
from cranopt.strategies.formulating import from_origin

_ROUNDS, _LEAST_GAIN_W = 12, 0.01


def is_free(network: Network) -> bool:
    """Whether the combiners are ours to choose."""
    return (network.receive_antennas or 1) > 1 and network.combiners is None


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
    correlated, own_w = beams.noise.ndim > 1, signals.variances(beams.noise)
    spilt = channel @ beams.noise if correlated else channel * band.apart(own_w)[:, None, None]
    spread += spilt @ channel.conj().swapaxes(2, 3)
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
    if not is_free(origin.network):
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
        if works(rates_mbps) or request.watch.tick(Progress("diagnosis", 0.0)):
            break
        if (scale := largest_scale(works, tuned, rates_mbps, 1.0, 5e-3)) <= reached * 1.005:
            break
        found, reached = _examined(origin, tuned, scale * rates_mbps, request), scale
        assert found.convex is not None and found.point is not None
        at = Evaluation._at(found.convex, found.point)
        tuned = tuned.replace(combiners=mmse(tuned, beams_of(at)))
    return origin._replace(network=tuned)


def _examined(origin: Origin, network: Network, rates_mbps: Floats, request: Request) -> Finding:
    problem = from_origin(origin._replace(network=network, target_mbps=rates_mbps))
    first = request.backend if request.method == "mm" else diagnosing(request)
    return examine(problem, first, request.backend)


def alternate(origin: Origin, request: Request, earlier: Plan | None) -> Plan:
    """Solve, update the combiners, and solve again from that plan while it gains."""
    if request.method == "exact":
        raise InputError("method 'exact' needs fixed combiners; give the network its combiners")
    tuned = reach(origin, request).network
    if earlier is not None and earlier.combiners is not None:
        before = earlier.network.replace(combiners=earlier.combiners)
        warm = tuned.replace(combiners=before.with_subbands(tuned.subbands).combiners)
        if _examined(origin, warm, origin.target_mbps, request).convex is not None:
            tuned = warm
    best = plan_for(problem := from_origin(origin._replace(network=tuned)), request, earlier)
    if best.status == Status.INFEASIBLE and not _hopeless(problem, origin.network):
        message = f"with the best combiners found, {best.message}; others are not ruled out"
        best = replace(best, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    if request.method != "mm" and best.total_power_w is not None:  # never worse than "mm"
        plain = alternate(origin, replace(request, method="mm"), None)
        if plain.total_power_w is not None and plain.total_power_w < best.total_power_w:
            best = replace(plain, method=best.method, stop_reason=best.stop_reason)
    brief = replace(request, effort=request.effort / 4)
    for _ in range(_ROUNDS):
        beams = beams_in(best, tuned, True)
        if beams is None or best.total_power_w is None or request.watch.stop:
            break
        tuned = tuned.replace(combiners=mmse(tuned, beams))
        plan = plan_for(from_origin(origin._replace(network=tuned)), brief, best)
        gain = -np.inf if plan.total_power_w is None else best.total_power_w - plan.total_power_w
        if gain > 0:
            best = replace(plan, trace=best.trace)
        if gain < _LEAST_GAIN_W:
            break
    if best.lower_bound_w is not None and best.total_power_w is not None:
        # What is transmitted was bounded for one set of combiners, which leaves the count.
        own = from_origin(origin._replace(network=tuned.replace(combiners=best.combiners)))
        bound_w = min(counted_w(own, any_combiners=True), best.total_power_w)
        best = replace(best, lower_bound_w=bound_w)
    return replace(best, network=origin.network, stop_reason=request.watch.stop or best.stop_reason)


def _hopeless(problem: Problem, free: Network) -> bool:
    """Whether counting rules the targets out, or a user misses its own even alone at its best.

    A strategy may choose links by the combiners, so here each user has all its candidates.
    """
    constraints, links = problem.constraints, free.candidates | problem.variables.links
    amplitudes = np.sqrt(free.link_snr() * constraints.max_power_w) * links
    # No subband has more than the gain of them all.
    alone = amplitudes[problem.served].sum(1) ** 2 * constraints.band.subbands
    if (alone < constraints.sinr_targets).any():
        return True
    chosen = problem.origin.changed or problem.variables.fixed
    if constraints.band and not chosen and capacity.by_counting(problem):
        return True
    return not problem.origin.changed and any(
        counting.crowded(problem, cap) or (counting.least_values(problem, cap) > cap.allowed).any()
        for cap in problem.lowered.count_caps
    )
