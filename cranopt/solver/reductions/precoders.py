"""Local MMSE precoders, as a `Tuner`. A station's best are the receivers of the dual uplink."""

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir import Evaluation
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.model.statistics import MeanGains
from cranopt.model.statistics.samples import columns_of
from cranopt.solver.multipliers import Multipliers
from cranopt.solver.plan import Plan

WHAT = "precoders"
LEAST_GAIN = 2e-3
_FEW_STATIONS = 40  # past which only those that send are remade


def is_free(network: Network) -> bool:
    return network.statistics is not None and network.statistics.adapts


def first(origin: Origin) -> Network:
    return origin.network


def remade(tuned: Network, at: Evaluation) -> Network:
    prices = Multipliers(at.problem, at)
    wanted = np.asarray(at.problem.constraints.links.any(0))
    wanted = wanted if wanted.sum() <= _FEW_STATIONS else at.transmit_w > 0
    return _with(tuned, prices.uplink / tuned.noise_w, np.where(wanted, prices.per_watt, np.inf))


def of_plan(plan: Plan, network: Network) -> Network | None:
    earlier = plan.network.statistics
    if earlier is None or earlier.uplink is None or earlier.ridge is None:
        return None
    return _with(network, earlier.uplink, earlier.ridge)


def reported(plan: Plan, asked: Network) -> Network:
    """The amplitudes mean nothing without their precoders, so the plan's network has those."""
    return plan.network


def best_snr(network: Network) -> Floats:
    """With perfect estimates, and no regard for other users."""
    known = network.statistics
    if isinstance(known, MeanGains):
        return np.asarray(known.gain * network.antennas / network.noise_w[:, None])
    assert known is not None and known.channels is not None
    gains = (abs(known.channels) ** 2).mean(0) / network.noise_w[:, None]
    return np.stack([gains[:, own].sum(1) for own in columns_of(network.antennas)], axis=1)


def _with(network: Network, uplink: Floats, ridge: Floats) -> Network:
    assert network.statistics is not None
    tuned = network.statistics.tuned(network.antennas, uplink=uplink, ridge=ridge)
    return network.replace(statistics=tuned)
