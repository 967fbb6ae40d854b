"""Users with several antennas: their MMSE combiners, as a `Tuner`."""

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.ir import Evaluation, signals
from cranopt.ir.beams import Beams
from cranopt.ir.noise import noise_of
from cranopt.ir.problem import Origin
from cranopt.ir.radio import band_of
from cranopt.model.network import Network
from cranopt.plan import Plan
from cranopt.strategies.base import has_free_combiners, with_combiners
from cranopt.strategies.formulating import from_origin

WHAT = "combiners"
LEAST_GAIN = 2e-5

is_free = has_free_combiners


def first(origin: Origin) -> Network:
    tuned = with_combiners(origin.network)
    problem = from_origin(origin._replace(network=tuned))
    if not len(deaf := problem.served[~problem.constraints.reachable]):
        return tuned
    # Its strongest direction may null all the stations that are left to it.
    assert tuned.combiners is not None
    turned = tuned.combiners.copy()
    turned.swapaxes(1, -1)[deaf] = np.exp(1j * np.arange(1, turned.shape[1] + 1) ** 2)
    return tuned.replace(combiners=turned)


def remade(tuned: Network, at: Evaluation) -> Network:
    return tuned.replace(combiners=mmse(tuned, at.beams))


def of_plan(plan: Plan, network: Network) -> Network | None:
    if plan.combiners is None:
        return None
    before = plan.network.replace(combiners=plan.combiners)
    return network.replace(combiners=before.with_subbands(network.subbands).combiners)


def reported(plan: Plan, asked: Network) -> Network:
    return asked


def best_snr(network: Network) -> Floats:
    return network.link_snr()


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
