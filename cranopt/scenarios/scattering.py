"""Spatial correlation by local scattering, for a line of antennas half a wavelength apart."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats

_REACH = 4.0  # deviations of the angle that are summed over


def correlation(off_axis_rad: Floats, spread_deg: float, antennas: int) -> Complexes:
    """(users, stations, antennas, antennas), for paths that are Gaussian around those angles."""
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
