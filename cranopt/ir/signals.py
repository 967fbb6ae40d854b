"""What beams send and what listeners hear, in plain NumPy. The compiled meter is the other copy.

Beamformers are (antennas, users), and `noise_w` is each antenna's quantisation noise, or the
(antennas, antennas) covariance of all of it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._arrays import Complexes, Floats
from cranopt.ir.band import WHOLE, Band
from cranopt.model.moments import KNOWN, Moments

Noise = NDArray[Any]


def signal_w(beamformers: Complexes) -> Floats:
    """Each antenna's power, without quantisation noise."""
    return np.asarray((beamformers.real**2 + beamformers.imag**2).sum(1))


def variances(noise_w: Noise) -> Floats:
    """Each antenna's quantisation noise."""
    return noise_w if noise_w.ndim == 1 else noise_w.diagonal().real


def factor(noise_w: Noise) -> Complexes:
    """C in Q = CCᴴ, lower triangular, of a covariance. It is NaN unless that is positive definite.

    An antenna with no noise has a row and a column of zeros.
    """
    root, fed = np.zeros(noise_w.shape, complex), np.ix_(*2 * [np.flatnonzero(noise_w.any(0))])
    try:
        root[fed] = np.linalg.cholesky(noise_w[fed])
    except np.linalg.LinAlgError:
        root[fed] = np.nan
    return root


def is_covariance(matrix: Noise) -> bool:
    """Whether it is Hermitian, and positive definite on the antennas that have any noise."""
    size = np.sqrt(abs(matrix.diagonal()))
    mirrored = abs(matrix - matrix.conj().T) <= 1e-9 * np.outer(size, size)
    return bool(mirrored.all() and np.isfinite(factor(matrix)).all())


def innovations(noise_w: Noise) -> Floats:
    """The part of each antenna's noise that those before it do not predict."""
    return noise_w if noise_w.ndim == 1 else factor(noise_w).diagonal().real ** 2


def spilt(channel: Complexes, moments: Moments, noise_w: Noise) -> Floats:
    """The quantisation noise that each row of `channel` hears."""
    if noise_w.ndim == 1:
        return np.asarray(moments.noise_gains(channel) @ noise_w)
    return signal_w(channel @ factor(noise_w)) + moments.noise_gains(0 * channel) @ variances(
        noise_w
    )


def received_w(toward: Complexes, beamformers: Complexes, noise_w: Noise, band: Band) -> Floats:
    """All that each row of `toward` hears of the stations."""
    heard = band.apart(toward) @ band.apart(beamformers.T).swapaxes(1, 2)
    return np.asarray((abs(heard) ** 2).sum((0, 2)) + spilt(toward, KNOWN, noise_w))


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
    np.fill_diagonal(heard, 0)
    unwanted = heard.sum(1) + moments.leaked(beamformers).sum(1)
    return wanted, unwanted + spilt(channel, moments, noise_w) + 1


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
    leaks = moments.noise_gains(channel) * noise_w
    if len(moments.variance):
        leaks += moments.variance[0] * signal_w(beamformers)
    return wanted, (heard.sum(2) + band.apart(leaks).sum(2)).T + 1


def signal_ratios(signal_w: Floats, noise_w: Noise, quantizer_gap: float) -> Floats:
    """What each quantiser must resolve, over its new noise. Predicted noise counts as signal."""
    new_w = innovations(noise_w)
    if noise_w.ndim > 1:
        signal_w = signal_w + np.maximum(variances(noise_w) - new_w, 0) / quantizer_gap
    with np.errstate(divide="ignore"):
        return np.divide(signal_w, new_w, out=np.zeros(len(signal_w)), where=signal_w != 0)


def nats(signal_w: Floats, noise_w: Noise, quantizer_gap: float) -> Floats:
    """The rate, in nats a sample, at which each signal is sent with that quantisation noise."""
    return np.asarray(np.log1p(quantizer_gap * signal_ratios(signal_w, noise_w, quantizer_gap)))
