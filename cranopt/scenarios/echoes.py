"""Rayleigh fading over frequency, from echoes with an exponential power-delay profile."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, scalar
from cranopt._base.errors import InputError

_ECHOES = 24
_LONGEST_S = 1e-3


def checked_spread(value: float | None) -> float:
    """An RMS delay spread in seconds, which is zero if none is given."""
    spread_s = 0.0 if value is None else scalar("delay_spread_s", value, "non-negative")
    if spread_s > _LONGEST_S:
        raise InputError(
            f"delay_spread_s is {spread_s:g}, past the limit of {_LONGEST_S:g}; it is in seconds, "
            f"so write {spread_s:g} ns as {spread_s * 1e-9:g}"
        )
    return spread_s


def over_subbands(
    rng: np.random.Generator,
    centre: Complexes,
    gain: Floats,
    antennas: Ints,
    subbands: int,
    spread: float,
) -> Complexes:
    """The response at the subbands' centres, as a last axis. No draw depends on their number.

    The echoes are equally strong, with a delay from each quantile of the profile. So for any RMS
    spread τ, frequencies Δf apart have the correlation 1 / (1 + j2π Δf τ).

    Args:
        centre: (users, receive antennas, transmit antennas) Rayleigh, at the centre of the band.
        gain: (users, stations) its mean power.
        antennas: (stations,), each of whose arrays shares its delays to a user.
        spread: τ times the bandwidth.
    """
    owner = np.repeat(np.arange(len(antennas)), antennas)
    deviation = np.sqrt(gain / (2 * _ECHOES))[:, None, owner]
    channel, rest = np.zeros((*centre.shape, subbands), complex), centre
    for left in range(_ECHOES, 0, -1):
        # A Gaussian given the sum of those that are left, so that all add up to `centre`.
        scatter = rng.standard_normal(centre.shape) + 1j * rng.standard_normal(centre.shape)
        echo = rest / left + np.sqrt(1 - 1 / left) * deviation * scatter
        rest = rest - echo
        delay = -spread * np.log((left - rng.random(gain.shape)) / _ECHOES)
        channel += echo[..., None] * _phases(delay, subbands)[:, None, owner]
    return channel


def _phases(delay: Floats, subbands: int) -> Complexes:
    """exp(−j2π f delay) at each centre f, in bandwidths. Products cost less than exponentials."""
    steps = np.exp(-2j * np.pi * delay / subbands)[..., None].repeat(subbands, -1)
    steps[..., 0] = np.exp(1j * np.pi * delay * (1 - 1 / subbands))
    return np.cumprod(steps, -1, out=steps)
