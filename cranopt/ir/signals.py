"""What beams send and what listeners hear, in plain NumPy. The compiled meter is the other copy.

Beamformers are (antennas, users), and `noise_w` is each antenna's quantisation noise.
"""

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.moments import Moments


def signal_w(beamformers: Complexes) -> Floats:
    """Each antenna's power, without quantisation noise."""
    return np.asarray((beamformers.real**2 + beamformers.imag**2).sum(1))


def received_w(toward: Complexes, beamformers: Complexes, noise_w: Floats) -> Floats:
    """All that each row of `toward` hears of the stations."""
    return np.asarray(signal_w(toward @ beamformers) + abs(toward) ** 2 @ noise_w)


def sinr(channel: Complexes, moments: Moments, beamformers: Complexes, noise_w: Floats) -> Floats:
    """Each user's SINR, on a channel whose noise is scaled to 1."""
    heard = abs(moments.heard(channel, beamformers)) ** 2
    wanted = heard.diagonal().copy()
    np.fill_diagonal(heard, 0)
    unwanted = heard.sum(1) + moments.leaked(beamformers).sum(1)
    return np.asarray(wanted / (unwanted + moments.noise_gains(channel) @ noise_w + 1))


def nats(signal_w: Floats, noise_w: Floats, quantizer_gap: float) -> Floats:
    """The rate, in nats a sample, at which each signal is sent with that quantisation noise."""
    with np.errstate(divide="ignore"):
        ratio = np.divide(signal_w, noise_w, out=np.zeros(len(signal_w)), where=signal_w > 0)
    return np.asarray(np.log1p(quantizer_gap * ratio))
