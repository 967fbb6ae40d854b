"""`evaluate`: price and check anyone's beamformers."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Floats, numeric, require
from cranopt._base.errors import InputError
from cranopt.ir import Evaluation, Problem
from cranopt.ir.beams import Beams, checked_beams, is_covariance
from cranopt.ir.stream_lowering import LoweredStreams
from cranopt.ir.uplink import UplinkPlan, checked_uplink
from cranopt.model.network import Network
from cranopt.solver import verifying
from cranopt.solver.combining import mmse
from cranopt.solver.refusals import require_combination
from cranopt.solver.request import request_for
from cranopt.solver.uplink import pricing
from cranopt.solver.uplink.virtual import VirtualDownlink
from cranopt.solver.verbs.solving import problem_for
from cranopt.strategies.base import Strategy, has_free_combiners
from cranopt.strategies.formulating import from_origin, priced_at, targets_mbps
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
    stream_rates_mbps: ArrayLike | None = None,
    uplink: UplinkPlan | None = None,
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
        stream_rates_mbps: (users, streams) what each stream carries for each user, where that is
            open. By default the users get their rates with the least backhaul.
        uplink: a plan's `uplink`, or your own `combiners`, `transmit_w` and `quantization_w` in any
            object. Your own need a `Problem` that states the uplink.

    Users with several antennas and no fixed combiners get the best ones for these beams. With
    groups or streams, give their `Problem`, and a column for each. Under `maximize` the
    backhaul carries the rates that the beams give.
    """
    if strategy is None and isinstance(network, Network):
        strategy = _strategy_for(network, quantization_w, shared_links)
    problem = problem_for(network, targets_mbps(network, rate_mbps, sinr_db), strategy, power)
    if beamformers is None:
        raise InputError("evaluate needs beamformers; a plan that was not found has none")
    if problem.origin.uplink is None and uplink is not None:
        if not isinstance(uplink, UplinkPlan):
            raise InputError("uplink is for a Problem with an uplink, unless it is a plan's own")
        problem = replace(
            problem,
            origin=problem.origin._replace(uplink=checked_uplink(uplink.asked, problem.network)),
        )
    heard = None
    if problem.origin.uplink is not None and (uplink or problem.origin.uplink.rate_mbps.any()):
        require_combination(problem, request := request_for())
        heard = pricing.checked(VirtualDownlink(problem, request), uplink)
        problem = pricing.beside(problem, heard)
    origin, lowered = problem.origin, problem.lowered
    columns = None if lowered.streams is None else len(lowered.links)
    beams = checked_beams(beamformers, lowered.network, columns)
    sent = lowered.strategy.checked(lowered.network, beams, quantization_w, shared_links)
    if origin.goal is not None:
        problem = from_origin(origin._replace(pursued=True))
    elif has_free_combiners(origin.network) and lowered.streams is None:
        best = mmse(origin.network.replace(combiners=problem.network.combiners), sent)
        problem = from_origin(origin._replace(network=origin.network.replace(combiners=best)))
    asked = verifying.as_asked(problem)
    if (streams := asked.streams) is not None and streams.has_shares:
        sent = sent._replace(stream_mbps=_stream_mbps(streams, sent, stream_rates_mbps))
    elif stream_rates_mbps is not None and streams is None:
        raise InputError("stream_rates_mbps is for a Problem with streams")
    found = Evaluation(asked, sent, foreign=True)
    if heard is not None:
        found.uplink = heard.plan
        found.violations.update(heard.violations)
    if origin.goal is None:
        return found
    priced = priced_at(origin, np.maximum(found.rates_mbps, origin.target_mbps))
    return Evaluation(verifying.as_asked(priced), sent, foreign=True)


def _stream_mbps(streams: LoweredStreams, sent: Beams, given: ArrayLike | None) -> Floats:
    """As given, or by a linear program: as much of the users' rates as fits, and then few links."""
    carries = streams.table.carries
    if given is not None:
        rates = numeric("stream_rates_mbps", given).astype(float)
        if rates.shape != carries.shape:
            raise InputError(
                f"stream_rates_mbps has shape {rates.shape}; it must be (users, streams) = "
                f"{carries.shape}"
            )
        sound = np.isfinite(rates) & (rates >= 0) & (carries | (rates == 0))
        require("stream_rates_mbps", rates, sound, "it must be 0, or a rate of the stream's user")
        return streams.to_mbps(streams.to_nats(rates))
    from scipy.optimize import linprog

    shares, capacity = streams.receptions.shares, streams.capacity(sent)
    assert shares is not None
    starts = np.cumsum(streams.network.columns_per_station) - streams.network.columns_per_station
    links = np.logical_or.reduceat(sent.beamformers != 0, starts).sum(0)[shares.stream]
    costs = -np.ones(len(links)) if streams.free_rates else links
    carried = np.arange(len(capacity))[:, None] == shares.stream
    rows = np.block(
        [[carried, 0 * capacity[:, None]], [-1.0 * shares.delivered, shares.least[:, None]]]
    )
    priority = 1e3 * abs(costs).max(initial=1) * (shares.least.sum() + capacity.sum())
    bounds = [*[(0, None)] * len(costs), (0, 1)]
    best = linprog(np.r_[costs, -priority], rows, np.r_[capacity, 0 * shares.least], bounds=bounds)
    return streams.to_mbps(shares.within(best.x[:-1], capacity))


def _strategy_for(network: Network, noise: ArrayLike | None, shared: ArrayLike | None) -> str:
    if shared is not None:
        return "hybrid"
    if noise is None:
        return "data-sharing"
    return "multivariate-compression" if is_covariance(noise, network) else "compression"
