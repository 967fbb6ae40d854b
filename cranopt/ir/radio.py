"""The radio formulas that turn a network into numbers."""

import math

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, require
from cranopt._base.errors import InputError
from cranopt.ir.band import WHOLE, Band
from cranopt.model.moments import Moments
from cranopt.model.network import Network


def quantizer_gap(network: Network) -> float:
    """Γq as a ratio."""
    return float(10 ** (network.quantizer_gap_db / 10))


def mbps_per_nat(network: Network) -> float:
    """The rate of one nat in every sample that carries data."""
    return network.data_bandwidth_hz / 1e6 / math.log(2)


def subband_mbps_per_nat(network: Network) -> float:
    """The same in one subband, which is what a quantiser sends."""
    return mbps_per_nat(network) / (network.subbands or 1)


def band_of(network: Network) -> Band:
    """Its subbands, of which one is a whole band, for all of its users."""
    count = network.subbands or 1
    return Band(count, _snr_gap(network)) if count > 1 else WHOLE


def sinr_for(network: Network, rates_mbps: Floats, users: Ints | None = None) -> Floats:
    """The SINR that each rate needs. The last axis has these `users`, or else all."""
    return np.asarray(_snr_gap(network, users) * np.expm1(rates_mbps / mbps_per_nat(network)))


def rates_for(network: Network, sinr: Floats, users: Ints | None = None) -> Floats:
    """The rate, in Mbit/s, that each SINR gives. The last axis has these `users`, or else all."""
    return np.asarray(np.log1p(sinr / _snr_gap(network, users)) * mbps_per_nat(network))


def snr_gaps(network: Network) -> Floats:
    """(users,) Γₘ as a ratio."""
    return np.full(network.users, _snr_gap(network))


def _snr_gap(network: Network, users: Ints | None = None) -> float | Floats:
    gap = 10 ** (network.snr_gap_db / 10)
    return gap if users is None or isinstance(gap, float) else gap[users]


def signal_ratio(network: Network, limit_mbps: Floats) -> Floats:
    """The largest ratio of signal to quantisation noise that a rate can carry."""
    nats = limit_mbps / subband_mbps_per_nat(network)
    return np.where(nats < 138, np.expm1(np.minimum(nats, 138)) / quantizer_gap(network), np.inf)


def effective_channel(network: Network) -> Complexes:
    """(users, antennas) channel after the combiners, divided by the noise amplitude."""
    channel = network.combined_channel()
    noise_w = _noise_w(network)
    amplitudes = np.sqrt(noise_w)[:, None]
    # The sum of all gains is quick to find, and it clears any ordinary network.
    if not np.vdot(channel, channel).real / 1e30 < noise_w[noise_w.argmin()]:
        mend = "that is a link SNR above 300 dB a watt, so check the units of channel and noise_w"
        with np.errstate(over="ignore"):
            sizes = abs(channel) / amplitudes
        require("channel/√noise_w", sizes, sizes < 1e15, mend)
    return np.asarray(channel * (1 / amplitudes))


def effective_moments(network: Network) -> Moments:
    """What users hear beyond that channel, divided likewise."""
    if not (moments := network.moments()):
        return moments
    with np.errstate(over="ignore"):
        moments = moments.over(_noise_w(network))
    if not moments.noise_gains(np.zeros((1, 1), complex)).max() < 1e30:
        raise InputError("a variance is 300 dB a watt above the noise; check its unit and noise_w")
    return moments


def _noise_w(network: Network) -> Floats:
    """In one subband."""
    return network.noise_w / network.subbands if network.subbands else network.noise_w
