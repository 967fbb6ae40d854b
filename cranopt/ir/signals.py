"""What beams send and what listeners hear, in plain NumPy. The compiled meter is the other copy.

Beamformers are (antennas, users), and `noise_w` is each antenna's quantisation noise.
"""

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.ir.band import WHOLE, Band
from cranopt.moments import Moments


def signal_w(beamformers: Complexes) -> Floats:
    """Each antenna's power, without quantisation noise."""
    return np.asarray((beamformers.real**2 + beamformers.imag**2).sum(1))


def received_w(toward: Complexes, beamformers: Complexes, noise_w: Floats, band: Band) -> Floats:
    """All that each row of `toward` hears of the stations."""
    heard = band.apart(toward) @ band.apart(beamformers.T).swapaxes(1, 2)
    return np.asarray((abs(heard) ** 2).sum((0, 2)) + abs(toward) ** 2 @ noise_w)


def sinr(
    channel: Complexes,
    moments: Moments,
    beamformers: Complexes,
    noise_w: Floats,
    band: Band = WHOLE,
) -> Floats:
    """Each user's effective SINR, on a channel whose noise is scaled to 1."""
    return band.effective(np.divide(*subband_powers(channel, moments, beamformers, noise_w, band)))


def _powers(
    channel: Complexes, moments: Moments, beamformers: Complexes, noise_w: Floats
) -> tuple[Floats, Floats]:
    heard = abs(moments.heard(channel, beamformers)) ** 2
    wanted = np.array(heard.diagonal(), float)
    np.fill_diagonal(heard, 0)
    unwanted = heard.sum(1) + moments.leaked(beamformers).sum(1)
    return wanted, unwanted + moments.noise_gains(channel) @ noise_w + 1


def subband_powers(
    channel: Complexes, moments: Moments, beamformers: Complexes, noise_w: Floats, band: Band
) -> tuple[Floats, Floats]:
    """(users, subbands) what each hears of its own beam, and of all else with the noise."""
    if not band:
        wanted, unwanted = _powers(channel, moments, beamformers, noise_w)
        return wanted[:, None], unwanted[:, None]
    heard = abs(band.apart(channel) @ band.apart(beamformers.T).swapaxes(1, 2)) ** 2
    users = np.arange(len(channel))
    wanted = np.asarray(heard[:, users, users].T, float)
    heard[:, users, users] = 0
    spilt = moments.noise_gains(channel) * noise_w
    if len(moments.variance):
        spilt += moments.variance[0] * signal_w(beamformers)
    return wanted, (heard.sum(2) + band.apart(spilt).sum(2)).T + 1


def nats(signal_w: Floats, noise_w: Floats, quantizer_gap: float) -> Floats:
    """The rate, in nats a sample, at which each signal is sent with that quantisation noise."""
    with np.errstate(divide="ignore"):
        ratio = np.divide(signal_w, noise_w, out=np.zeros(len(signal_w)), where=signal_w > 0)
    return np.asarray(np.log1p(quantizer_gap * ratio))
