"""What beams send and what receivers hear, in plain NumPy. The compiled meter is the other copy.

Beamformers are (antennas, users), and `noise_w` is each antenna's quantisation noise, or the
(antennas, antennas) covariance of all of it.
"""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt.ir.band import WHOLE, Band
from cranopt.ir.noise import Noise, noise_of
from cranopt.model.moments import KNOWN, Moments


def signal_w(beamformers: Complexes) -> Floats:
    """Each antenna's power, without quantisation noise."""
    return np.asarray(np.add.reduce(beamformers.real**2 + beamformers.imag**2, 1))


def antenna_w(beamformers: Complexes, noise_w: Noise) -> Floats:
    """Each antenna's power, with its quantisation noise."""
    return signal_w(beamformers) + noise_of(noise_w).variances


def noise_heard(channel: Complexes, moments: Moments, noise_w: Noise) -> Floats:
    """(receivers, antennas) what each row of `channel` hears of each antenna's innovation."""
    noise = noise_of(noise_w)
    heard = noise.heard(channel)
    return heard + noise.sent(moments.variance[0]) if len(moments.variance) else heard


def noise_received(channel: Complexes, moments: Moments, noise_w: Noise) -> Floats:
    """The quantisation noise that each row of `channel` hears."""
    if not np.count_nonzero(noise_w):
        return np.zeros(len(channel))
    return np.asarray(noise_heard(channel, moments, noise_w).sum(1))


def received_w(
    toward: Complexes,
    beamformers: Complexes,
    noise_w: Noise,
    band: Band,
    streams: Mask | bool = True,
    noisy: Mask | bool = True,
) -> Floats:
    """What each row of `toward` hears of the beams in `streams`, and if `noisy` of noise."""
    heard = band.apart(toward) @ band.apart(beamformers.T).swapaxes(1, 2)
    beams_w = (abs(heard) ** 2 * streams).sum((0, 2))
    return np.asarray(beams_w + noisy * noise_received(toward, KNOWN, noise_w))


def sinr(
    channel: Complexes,
    moments: Moments,
    beamformers: Complexes,
    noise_w: Noise,
    band: Band = WHOLE,
) -> Floats:
    """Each user's effective SINR, on a channel whose noise is scaled to 1."""
    return band.effective(np.divide(*subband_powers(channel, moments, beamformers, noise_w, band)))


def _powers(
    channel: Complexes, moments: Moments, beamformers: Complexes, noise_w: Noise
) -> tuple[Floats, Floats]:
    heard = abs(moments.heard(channel, beamformers)) ** 2
    wanted = np.array(heard.diagonal(), float)
    heard.flat[:: len(heard) + 1] = 0
    unwanted = np.add.reduce(heard + moments.leaked(beamformers) if moments else heard, 1)
    return wanted, unwanted + noise_received(channel, moments, noise_w) + 1


def subband_powers(
    channel: Complexes, moments: Moments, beamformers: Complexes, noise_w: Noise, band: Band
) -> tuple[Floats, Floats]:
    """(users, subbands) what each hears of its own beam, and of all else with the noise."""
    if not band:
        wanted, unwanted = _powers(channel, moments, beamformers, noise_w)
        return wanted[:, None], unwanted[:, None]
    heard = abs(band.apart(channel) @ band.apart(beamformers.T).swapaxes(1, 2)) ** 2
    users = np.arange(len(channel))
    wanted = np.asarray(heard[:, users, users].T, float)
    heard[:, users, users] = 0
    leaks = noise_heard(channel, moments, noise_w)
    if len(moments.variance):
        leaks += moments.variance[0] * signal_w(beamformers)
    return wanted, (heard.sum(2) + band.apart(leaks).sum(2)).T + 1


def signal_ratios(signal_w: Floats, noise_w: Noise, quantizer_gap: float) -> Floats:
    """What each quantiser must resolve, over its new noise. Predicted noise counts as signal."""
    noise = noise_of(noise_w)
    new_w = noise.innovations
    signal_w = signal_w + np.maximum(noise.variances - new_w, 0) / quantizer_gap
    with np.errstate(divide="ignore"):
        return np.divide(signal_w, new_w, out=np.zeros(len(signal_w)), where=signal_w != 0)


def nats(signal_w: Floats, noise_w: Noise, quantizer_gap: float) -> Floats:
    """The rate, in nats a sample, at which each signal is sent with that quantisation noise."""
    return np.asarray(np.log1p(quantizer_gap * signal_ratios(signal_w, noise_w, quantizer_gap)))
