"""The paper's network: hexagonal cells, wrapped around so that none lies on an edge."""

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import Complexes, scalar, whole
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.scenarios.channel_model import ChannelModel

_TURN = np.exp(1j * np.pi / 3)  # places are complex numbers, east + i north, in metres


def hexagonal(
    users_per_cell: int = 2,
    seed: int = 0,
    *,
    rings: int = 1,
    stations_per_cell: int = 4,
    antennas: int = 1,
    receive_antennas: int = 1,
    cluster_size: int | None = 14,
    cell_distance_m: float = 800.0,
    min_distance_m: float = 10.0,
    max_power_w: float = 20.0,
    bandwidth_hz: float = 10e6,
    noise_dbm_per_hz: float = -150.0,
    antenna_gain_dbi: float = 15.0,
    path_loss_at_1km_db: float = 128.1,
    path_loss_db_per_decade: float = 37.6,
    shadowing_db: float = 8.0,
    fading: bool = True,
    snr_gap_db: float = 0.0,
    quantizer_gap_db: float = 4.3,
    channel_error_db: float | None = None,
    mean_gains: bool = False,
    pilots: ArrayLike | None = None,
    pilot_power_w: float | None = None,
    coherence_length: int | None = None,
    precoder: str | None = None,
    subbands: int | None = None,
    delay_spread_s: float | None = None,
    angular_spread_deg: float | None = None,
    nonnegative: bool | None = None,
) -> Network:
    """One random drop of users and channels. The defaults are the paper's table.

    A cell has one station at its centre, and the others evenly on a circle at two thirds of its
    radius. `rings` of cells surround the central one. Users are uniform in their cell and at
    least `min_distance_m` from its stations. Each may use its `cluster_size` strongest stations.

    Args:
        channel_error_db: the channel is an estimate, whose error has this share of each link's
            mean gain: -10 is a tenth, and leaves nine tenths to the estimate.
        mean_gains: give the network by its mean gains, and draw no fading.
        pilots, pilot_power_w, coherence_length, precoder, nonnegative: with `mean_gains`, as in
            `Network.from_gains`, and with its defaults.
        angular_spread_deg: with `mean_gains`, the deviation of the paths' angles around a user's
            own. It correlates the antennas, which are half a wavelength apart on a line.
        subbands: equal parts of the band, each with the channel at its centre. A seed has the same
            frequency response for any number of them.
        delay_spread_s: RMS, of an exponential power-delay profile. Without it the channel is flat.
    """
    model = ChannelModel(
        receive_antennas=receive_antennas,
        fading=fading,
        channel_error_db=channel_error_db,
        mean_gains=mean_gains,
        pilots=pilots,
        pilot_power_w=pilot_power_w,
        coherence_length=coherence_length,
        precoder=precoder,
        subbands=subbands,
        delay_spread_s=delay_spread_s,
        angular_spread_deg=angular_spread_deg,
        nonnegative=nonnegative,
    )
    rings = whole("rings", rings)
    per_cell = whole("users_per_cell", users_per_cell, 1)
    sites = whole("stations_per_cell", stations_per_cell, 1)
    antennas = whole("antennas", antennas, 1)
    cells = 3 * rings * (rings + 1) + 1
    model.check_size(cells * per_cell, cells * sites, cells * sites * antennas)
    pitch = scalar("cell_distance_m", cell_distance_m)
    nearest = scalar("min_distance_m", min_distance_m)
    rng = np.random.default_rng(whole("seed", seed))

    steps = np.arange(-rings, rings + 1)
    east, slant = (axis.ravel() for axis in np.meshgrid(steps, steps, indexing="ij"))
    centres = pitch * (east + slant * _TURN)[abs(east + slant) <= rings]
    angles = np.pi / 6 + np.linspace(0, 2 * np.pi, sites - 1, endpoint=False)
    layout = np.r_[0, 2 / 3 * pitch / np.sqrt(3) * np.exp(1j * angles)]
    stations = np.add.outer(centres, layout).ravel()
    users = centres.repeat(per_cell) + _scatter(rng, cells * per_cell, pitch, layout, nearest)

    direct = apart = np.subtract.outer(users, stations)
    for copy in pitch * (rings + 1 + rings * _TURN) * _TURN ** np.arange(6):
        apart = np.where(abs(direct - copy) < abs(apart), direct - copy, apart)
    metres = abs(apart)
    gain_db = (
        scalar("antenna_gain_dbi", antenna_gain_dbi, "any")
        - scalar("path_loss_at_1km_db", path_loss_at_1km_db, "any")
        - scalar("path_loss_db_per_decade", path_loss_db_per_decade) * np.log10(metres / 1000)
        + rng.normal(0, scalar("shadowing_db", shadowing_db, "non-negative"), metres.shape)
    )
    density = scalar("noise_dbm_per_hz", noise_dbm_per_hz, "any")
    network = model.network(
        rng,
        units.db_to_ratio(gain_db),
        antennas,
        apart,
        noise_w=units.noise_w(density, scalar("bandwidth_hz", bandwidth_hz)),
        max_power_w=max_power_w,
        bandwidth_hz=bandwidth_hz,
        snr_gap_db=snr_gap_db,
        quantizer_gap_db=quantizer_gap_db,
        station_positions_m=np.c_[stations.real, stations.imag],
        user_positions_m=np.c_[users.real, users.imag],
        station_cells=np.arange(cells).repeat(sites),
        user_cells=np.arange(cells).repeat(per_cell),
    )
    return network if cluster_size is None else network.with_strongest(cluster_size)


def _scatter(
    rng: np.random.Generator, count: int, pitch: float, stations: Complexes, nearest: float
) -> Complexes:
    """Uniform places in one cell. A hexagon is three rhombi, each spanned by two corners."""
    places = np.zeros(count, complex)
    again = np.arange(count)
    corner = pitch / np.sqrt(3) * np.exp(1j * np.pi / 6)
    for _ in range(200):
        along, across = rng.random((2, len(again)))
        rhombus = _TURN ** (2 * rng.integers(3, size=len(again)))
        places[again] = corner * (along + across * _TURN**2) * rhombus
        again = again[abs(np.subtract.outer(places[again], stations)).min(1) < nearest]
        if not len(again):
            return places
    raise InputError(f"min_distance_m of {nearest:g} leaves no room in cells {pitch:g} m apart")
