"""Users with several antennas: alternate between the plan and its MMSE combiners."""

from dataclasses import replace

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.errors import InputError
from cranopt.ir import Problem
from cranopt.mm.design import assess
from cranopt.mm.trace import Stop
from cranopt.network import Network
from cranopt.plan import Plan, Status
from cranopt.planning import capacity
from cranopt.planning.feasibility import judge, largest_scale
from cranopt.planning.pipeline import plan_for
from cranopt.planning.request import Request
from cranopt.stages.watch import Progress
from cranopt.strategies import strongest_combiners

_ROUNDS, _LEAST_GAIN_W = 12, 0.01


def is_free(network: Network) -> bool:
    """Whether the combiners are ours to choose."""
    return network.channel.ndim == 3 and network.channel.shape[1] > 1 and network.combiners is None


def mmse(network: Network, beamformers: Complexes, quantization_w: Floats | None) -> Complexes:
    """The combiners with the highest SINR for these beams. An unserved user keeps its own."""
    assert network.combiners is not None
    channel = network.channel / np.sqrt(network.noise_w)[:, None, None]
    heard, users = channel @ beamformers, np.arange(network.users)
    wanted = heard[users, :, users]
    heard[users, :, users] = 0
    spread = heard @ heard.conj().swapaxes(1, 2) + np.eye(channel.shape[1])
    if quantization_w is not None:
        spread += (channel * quantization_w) @ channel.conj().swapaxes(1, 2)
    best = np.linalg.solve(spread, wanted[..., None])[..., 0]
    return np.where(best.any(1, keepdims=True), best, network.combiners)


def reach(network: Network, rates_mbps: Floats, request: Request) -> Network:
    """The network with combiners under which the rates are feasible, or come as close as found."""
    if not is_free(network):
        return network
    tuned, reached = network.replace(combiners=strongest_combiners(network)), 0.0

    def works(rates: Floats) -> bool:
        return judge(request.formulate(tuned, rates)).status == Status.FEASIBLE

    for _ in range(3 * _ROUNDS):
        if works(rates_mbps) or request.watch.tick(Progress("diagnosis", 0.0)):
            break
        if (scale := largest_scale(works, network, rates_mbps, 1.0, 5e-3)) <= reached * 1.005:
            break
        verdict, reached = judge(request.formulate(tuned, scale * rates_mbps)), scale
        assert verdict.point is not None
        design = assess(verdict.problem, verdict.point)
        beams = np.zeros((len(design.beamformers), network.users), complex)
        beams[:, verdict.problem.served] = design.beamformers
        tuned = tuned.replace(combiners=mmse(tuned, beams, design.quantization_w))
    return tuned


def alternate(network: Network, rates_mbps: Floats, request: Request, earlier: Plan | None) -> Plan:
    """Solve, update the combiners, and solve again from that plan while it gains."""
    if request.method == "exact":
        raise InputError("method 'exact' needs fixed combiners; give the network its combiners")
    tuned = reach(network, rates_mbps, request)
    if earlier is not None and earlier.combiners is not None:
        warm = network.replace(combiners=earlier.combiners)
        if judge(request.formulate(warm, rates_mbps)).status == Status.FEASIBLE:
            tuned = warm
    best = plan_for(request.formulate(tuned, rates_mbps), request, earlier)
    if best.status == Status.INFEASIBLE and not _hopeless(request.formulate(tuned, rates_mbps)):
        message = f"with the best combiners found, {best.message}; others are not ruled out"
        best = replace(best, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    if request.method != "mm" and best.total_power_w is not None:  # never worse than "mm"
        plain = alternate(network, rates_mbps, replace(request, method="mm"), None)
        if plain.total_power_w is not None and plain.total_power_w < best.total_power_w:
            best = replace(plain, method=best.method, stop_reason=best.stop_reason)
    brief = replace(request, effort=request.effort / 4)
    for _ in range(_ROUNDS):
        if best.beamformers is None or best.total_power_w is None or request.watch.stop:
            break
        tuned = tuned.replace(combiners=mmse(tuned, best.beamformers, best.quantization_w))
        plan = plan_for(request.formulate(tuned, rates_mbps), brief, best)
        gain = -np.inf if plan.total_power_w is None else best.total_power_w - plan.total_power_w
        if gain > 0:
            best = replace(plan, trace=best.trace)
        if gain < _LEAST_GAIN_W:
            break
    return replace(best, network=network, stop_reason=request.watch.stop or best.stop_reason)


def _hopeless(problem: Problem) -> bool:
    """Whether the backhaul is too small, or a user misses its target alone at every link's best."""
    constraints = problem.constraints
    amplitudes = (
        np.sqrt(problem.network.link_snr()[problem.served] * constraints.max_power_w)
        * constraints.links
    )
    weak = amplitudes.sum(1) ** 2 < constraints.sinr_targets
    return bool(weak.any()) or capacity.crowded(problem) is not None
