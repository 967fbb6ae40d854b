"""Networks on a list of real sites."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import numeric, scalar, whole
from cranopt._base.doubts import warn_once
from cranopt.model.network import Network
from cranopt.model.network_checks import antenna_counts
from cranopt.model.power.catalog import doubts_on_types
from cranopt.scenarios.channel_model import ChannelModel
from cranopt.scenarios.geography import check_within_reach, rectangle, to_metres
from cranopt.scenarios.layout import Layout, checked_places
from cranopt.scenarios.path_loss import LAWS, USER_HEIGHT_M
from cranopt.scenarios.propagation import Propagation
from cranopt.scenarios.radio import transmit_limits_w


def sites(
    stations: ArrayLike,
    users: ArrayLike,
    seed: int = 0,
    *,
    degrees: bool = False,
    antennas: ArrayLike = 1,
    receive_antennas: int = 1,
    cluster_size: int | None = 14,
    station_types: Sequence[str] | None = None,
    station_names: Sequence[str] | None = None,
    user_names: Sequence[str] | None = None,
    min_distance_m: float | None = None,
    max_power_w: ArrayLike | None = None,
    bandwidth_hz: float = 10e6,
    noise_dbm_per_hz: float = -150.0,
    antenna_gain_dbi: float | None = None,
    path_loss: str = "macro",
    path_loss_at_1km_db: float | None = None,
    path_loss_db_per_decade: float | None = None,
    shadowing_db: float | None = None,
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
    carrier_hz: float | None = None,
    station_height_m: ArrayLike | None = None,
    user_height_m: float = USER_HEIGHT_M,
    sectors: ArrayLike = 1,
    azimuth_deg: ArrayLike | None = None,
    tilt_deg: ArrayLike | None = None,
    indoor_share: float = 0.0,
    high_loss_share: float = 0.0,
    site_names: Sequence[str] | None = None,
    vertical_beamwidth_deg: ArrayLike | None = None,
) -> Network:
    """One random drop of channels between given places. Other arguments are as in `hexagonal`.

    Args:
        stations: (stations, 2) metres east and north, or latitude and longitude with `degrees`.
        users: their places likewise, or how many to draw in the rectangle around the stations.
        antennas: one count, or one per station.
        station_types: an EARTH type per station, which sets its power model.
        min_distance_m: shorter links count as this long; by default 10 m, or 1 m indoors.
        max_power_w: by default 20 W, or the type's limit per antenna where types are given.
        path_loss: a model, as in `path_loss_db`; the next two arguments override a distance law's
            constants. Such a law has by default 15 dBi of antenna gain and 8 dB of shadowing.
        carrier_hz, station_height_m, user_height_m, indoor_share, high_loss_share: as in `Area`.
        sectors, azimuth_deg, tilt_deg, site_names, vertical_beamwidth_deg: likewise.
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
    rng = np.random.default_rng(whole("seed", seed))
    places = {"stations": checked_places("stations", stations)}
    count = whole("users", users, 1) if numeric("users", users).ndim == 0 else None
    if count is None:
        places["users"] = checked_places("users", users)
    metres = to_metres(places) if degrees else places
    rows = len(places["stations"])
    plain = str(path_loss).lower() in LAWS and azimuth_deg is None
    if plain and site_names is None:  # each row has its own shadowing, wherever it stands
        site_names = [str(row) for row in range(rows)]
    layout = Layout.of(
        rows, metres["stations"], station_names, site_names, sectors, azimuth_deg, tilt_deg
    )
    counts = antenna_counts(layout.by_station("antennas", antennas), len(layout.row))
    model.check_size(count or len(places["users"]), len(counts), sum(map(int, counts)))
    propagation = Propagation(
        layout,
        path_loss=path_loss,
        carrier_hz=None if carrier_hz is None else scalar("carrier_hz", carrier_hz),
        station_height_m=station_height_m,
        user_height_m=user_height_m,
        indoor_share=indoor_share,
        high_loss_share=high_loss_share,
        min_distance_m=min_distance_m,
        antenna_gain_dbi=antenna_gain_dbi,
        shadowing_db=shadowing_db,
        path_loss_at_1km_db=path_loss_at_1km_db,
        path_loss_db_per_decade=path_loss_db_per_decade,
        vertical_beamwidth_deg=vertical_beamwidth_deg,
    )
    if count:
        middle, size = rectangle(metres["stations"], propagation.model.least_side_m, 0.0)
        metres["users"] = middle + size * rng.uniform(-0.5, 0.5, (count, 2))
    check_within_reach(metres["stations"], metres["users"])

    types = layout.types(station_types)
    warn_once(*propagation.doubts, *doubts_on_types(types, counts))
    density = scalar("noise_dbm_per_hz", noise_dbm_per_hz, "any")
    network = model.network(
        rng,
        units.db_to_ratio(propagation.gain_db(rng, metres["users"])),
        counts,
        azimuth_deg=layout.azimuth_deg,
        noise_w=units.noise_w(density, scalar("bandwidth_hz", bandwidth_hz)),
        max_power_w=transmit_limits_w(layout, max_power_w, types, counts),
        bandwidth_hz=bandwidth_hz,
        snr_gap_db=snr_gap_db,
        quantizer_gap_db=quantizer_gap_db,
        station_positions_m=layout.positions_m,
        user_positions_m=metres["users"],
        station_names=station_names if len(counts) == rows else layout.names,
        user_names=user_names,
        station_types=types,
    )
    return network if cluster_size is None else network.with_strongest(cluster_size)
