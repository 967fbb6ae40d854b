"""Recognising hexagonal cells, and their wrap-around, from a network's positions and gains."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt.model.network import Network

_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))


@dataclass(frozen=True)
class Tiling:
    """Places are complex numbers, east + i north, in metres.

    `shifts` move the whole network onto its copies. The first is zero, and is the only one
    when the network does not wrap around.
    """

    centres: Complexes
    pitch_m: float
    shifts: Complexes

    def outlines(self, centres: Complexes) -> Complexes:
        """(cells, 6) corners."""
        corner = self.pitch_m / np.sqrt(3) * np.exp(1j * np.pi / 6)
        return np.asarray(centres[:, None] + corner * _TURNS)

    def nearest_shift(self, users: Complexes, stations: Complexes) -> Complexes:
        """For each pair, the shift that brings the station closest to the user."""
        return np.asarray(self.shifts[abs((users - stations)[:, None] - self.shifts).argmin(1)])


def as_places(positions_m: Floats) -> Complexes:
    return np.asarray(positions_m[:, 0] + 1j * positions_m[:, 1])


def find_tiling(network: Network) -> Tiling | None:
    """The tiling, if the cells' first stations form full rings of a hexagonal lattice."""
    if network.station_cells is None or network.station_positions_m is None:
        return None
    first = np.unique(network.station_cells, return_index=True)[1]
    centres = as_places(network.station_positions_m)[first]
    rings = round((np.sqrt(12 * len(centres) - 3) - 3) / 6)
    if rings < 1 or len(centres) != 3 * rings * (rings + 1) + 1:
        return None
    around = centres - centres.mean()
    pitch = float(np.sort(abs(around))[1])
    if pitch == 0:
        return None
    slant = around.imag / (pitch * _TURNS[1].imag)
    east = around.real / pitch - slant / 2
    steps = np.array([east, slant, east + slant])
    if abs(steps - np.rint(steps)).max() > 1e-6 or abs(steps).max() > rings + 0.5:
        return None
    wrapped = Tiling(centres, pitch, np.r_[0, pitch * (rings + 1 + rings * _TURNS[1]) * _TURNS])
    return wrapped if _wraps(network, wrapped) else Tiling(centres, pitch, wrapped.shifts[:1])


def _wraps(network: Network, tiling: Tiling) -> bool:
    """A network does not record its wrap-around, so ask which distances explain its gains."""
    if network.user_positions_m is None or network.station_positions_m is None:
        return False
    snr = network.link_snr()[:64]
    user, station = np.nonzero(snr)
    if len(user) < 2:
        return False
    users = as_places(network.user_positions_m)[user]
    stations = as_places(network.station_positions_m)[station]
    gains = np.log(snr[user, station])

    def misfit(apart: Complexes) -> float:
        basis = np.c_[np.ones(len(apart)), np.log1p(abs(apart))]
        return float(np.linalg.norm(basis @ np.linalg.lstsq(basis, gains, rcond=None)[0] - gains))

    direct = users - stations
    return misfit(direct - tiling.nearest_shift(users, stations)) < misfit(direct)
