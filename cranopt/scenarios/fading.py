"""Small-scale fading on top of large-scale gains: flat, over frequency, and across an array."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, scalar
from cranopt._base.errors import InputError

_ECHOES = 24  # of an exponential power-delay profile
_LONGEST_S = 1e-3
_REACH = 4.0  # deviations of a path's angle that are summed over


def draw_channel(
    rng: np.random.Generator, gain: Floats, antennas: Ints, receive_antennas: int, fading: bool
) -> Complexes:
    """A channel from (users, stations) power gains: Rayleigh, or with random phases alone."""
    amplitude = np.sqrt(gain).repeat(antennas, axis=1)[:, None]
    shape = (len(gain), receive_antennas, amplitude.shape[-1])
    scatter = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    channel: Complexes = amplitude * (scatter if fading else scatter / abs(scatter))
    return channel[:, 0] if receive_antennas == 1 else channel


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
    channel = np.zeros((*centre.shape, subbands), complex)
    rest = centre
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


def correlation(off_axis_rad: Floats, spread_deg: float, antennas: int) -> Complexes:
    """(users, stations, antennas, antennas), for paths that are Gaussian around those angles.

    The antennas stand in a line, half a wavelength apart.
    """
    spread_rad = np.radians(spread_deg)
    # Enough paths that the phase across the array turns by under a radian from one to the next.
    deviations = np.linspace(-_REACH, _REACH, 17 + int(2 * _REACH * np.pi * antennas * spread_rad))
    odds = np.exp(-(deviations**2) / 2)
    lags = np.zeros((*off_axis_rad.shape, antennas), complex)
    for deviation, share in zip(deviations, odds / odds.sum(), strict=True):
        phases = np.pi * np.sin(off_axis_rad + spread_rad * deviation)
        lags += share * np.exp(1j * phases[..., None] * np.arange(antennas))
    apart = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    matrices = lags[..., np.abs(apart).astype(np.int64)]
    return np.where(apart >= 0, matrices, matrices.conj())


def off_axis_rad(east_north: Complexes, azimuth_deg: Floats | float = 0.0) -> Floats:
    """From (users, stations) offsets east + i north. An array with no azimuth faces north."""
    bearing = np.arctan2(east_north.real, east_north.imag)
    return np.asarray(bearing - np.radians(np.nan_to_num(azimuth_deg)))


def offsets(user_m: Floats, station_m: Floats) -> Complexes:
    return np.subtract.outer(user_m @ [1, 1j], station_m @ [1, 1j])
