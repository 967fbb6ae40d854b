"""`evaluate`: price and check anyone's beamformers."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.errors import InputError
from cranopt.ir import Evaluation, Problem
from cranopt.ir.beams import checked_beams, is_covariance
from cranopt.model.network import Network
from cranopt.solver import verifying
from cranopt.solver.combining import mmse
from cranopt.solver.verbs.solving import problem_for
from cranopt.strategies.base import Strategy, has_free_combiners
from cranopt.strategies.formulating import from_origin, targets_mbps
from cranopt.strategies.power_choice import PowerChoice


def evaluate(
    network: Network | Problem,
    rate_mbps: ArrayLike | None = None,
    beamformers: ArrayLike | None = None,
    quantization_w: ArrayLike | None = None,
    power: PowerChoice = None,
    *,
    sinr_db: ArrayLike | None = None,
    strategy: Strategy | str | None = None,
    shared_links: ArrayLike | None = None,
) -> Evaluation:
    """The rates that these beams give on this network, their true watts, and what they miss.

    Args:
        network: any network of the beams' shape, or a `Problem` with constraints and costs of
            your own. A problem brings its rates, so give the beams by name.
        rate_mbps: one target, or one per user. Or give `sinr_db`.
        beamformers: (transmit antennas, users) in √W. Any non-zero entry wakes its station. A last
            axis gives subbands. If the network has more, each beam is held over those it covers.
        quantization_w: (transmit antennas,) q², or (transmit antennas, subbands), for compression.
            For multivariate compression, their (transmit antennas, transmit antennas) covariance,
            with a last axis for any subbands.
        power: as for `solve`.
        strategy: by default the hybrid if there are `shared_links`, multivariate compression for a
            covariance, compression for other `quantization_w`, and else data sharing.
        shared_links: (users, stations) mask of the hybrid's links that carry data. By default each
            station takes the routes that load its backhaul least.

    Users with several antennas and no fixed combiners get the best ones for these beams. Under
    multicast, give the `Problem` with its groups, and a column for each group. Under `maximize` the
    backhaul carries the rates that the beams give.
    """
    if strategy is None and isinstance(network, Network):
        strategy = _strategy_for(network, quantization_w, shared_links)
    problem = problem_for(network, targets_mbps(network, rate_mbps, sinr_db), strategy, power)
    if beamformers is None:
        raise InputError("evaluate needs beamformers; a plan that was not found has none")
    lowered = problem.lowered
    count = None if lowered.leaders is None else len(lowered.leaders)
    beams = lowered.by_user(checked_beams(beamformers, lowered.network, count))
    sent = lowered.strategy.checked(lowered.network, beams, quantization_w, shared_links)
    if has_free_combiners(asked := problem.origin.network):
        best = mmse(asked.replace(combiners=problem.network.combiners), sent)
        problem = from_origin(problem.origin._replace(network=asked.replace(combiners=best)))
    found = Evaluation(verifying.as_asked(problem), sent, foreign=True)
    if (goal := problem.origin.goal) is None:
        return found
    carried = np.maximum(found.rates_mbps, problem.origin.target_mbps)
    problem = from_origin(problem.origin._replace(target_mbps=carried))
    found = Evaluation(verifying.as_asked(problem), sent, foreign=True)
    found.objective = goal.value(found.rates_mbps, found.total_power_w)
    return found


def _strategy_for(network: Network, noise: ArrayLike | None, shared: ArrayLike | None) -> str:
    if shared is not None:
        return "hybrid"
    if noise is None:
        return "data-sharing"
    return "multivariate-compression" if is_covariance(noise, network) else "compression"
