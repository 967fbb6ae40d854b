"""The receivers of users with several antennas."""

import numpy as np

from cranopt._base.arrays import Complexes
from cranopt.ir import signals
from cranopt.ir.beams import Beams
from cranopt.ir.noise import noise_of
from cranopt.ir.radio import band_of
from cranopt.model.network import Network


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
