"""Networks on a list of real sites."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._arrays import Floats, numeric, require, scalar, whole
from cranopt.errors import InputError
from cranopt.model.network import Network
from cranopt.model.network_checks import antenna_counts
from cranopt.model.power.catalog import EARTH, earth
from cranopt.scenarios.channel_model import ChannelModel
from cranopt.scenarios.geography import to_metres
from cranopt.scenarios.path_loss import law

_FARTHEST_M = 100e3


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
    min_distance_m: float = 10.0,
    max_power_w: ArrayLike | None = None,
    bandwidth_hz: float = 10e6,
    noise_dbm_per_hz: float = -150.0,
    antenna_gain_dbi: float = 15.0,
    path_loss: str = "macro",
    path_loss_at_1km_db: float | None = None,
    path_loss_db_per_decade: float | None = None,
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
) -> Network:
    """One random drop of channels between given places. Other arguments are as in `hexagonal`.

    Args:
        stations: (stations, 2) metres east and north, or latitude and longitude with `degrees`.
        users: their places likewise, or how many to draw in the rectangle around the stations.
        antennas: one count, or one per station.
        station_types: an EARTH type per station, which sets its power model.
        min_distance_m: shorter links count as this long.
        max_power_w: by default 20 W, or the type's limit per antenna where types are given.
        path_loss: "macro", "pico" or "free-space"; the next two arguments override its constants.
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
    )
    rng = np.random.default_rng(whole("seed", seed))
    given = _places("stations", stations)
    count = whole("users", users, 1) if numeric("users", users).ndim == 0 else None
    listed = np.zeros((0, 2)) if count else _places("users", users)
    counts = antenna_counts(antennas, len(given))
    model.check_size(count or len(listed), len(given), sum(map(int, counts)))
    station_m, user_m = to_metres(given, listed) if degrees else (given, listed)
    nearest = scalar("min_distance_m", min_distance_m)
    if count:
        user_m = _scatter(rng, station_m, count)
    metres = np.hypot(*(np.subtract.outer(user_m[:, i], station_m[:, i]) for i in (0, 1)))
    if (gap := metres.min()) > _FARTHEST_M:
        raise InputError(
            f"the nearest user is {gap / 1000:,.0f} km from any station; check that both lists "
            "use the same coordinates, in the same order"
        )

    at_1km, per_decade = law(path_loss)
    if path_loss_at_1km_db is not None:
        at_1km = scalar("path_loss_at_1km_db", path_loss_at_1km_db, "any")
    if path_loss_db_per_decade is not None:
        per_decade = scalar("path_loss_db_per_decade", path_loss_db_per_decade)
    gain_db = (
        scalar("antenna_gain_dbi", antenna_gain_dbi, "any")
        - at_1km
        - per_decade * np.log10(np.maximum(metres, nearest) / 1000)
        + rng.normal(0, scalar("shadowing_db", shadowing_db, "non-negative"), metres.shape)
    )
    types = None if station_types is None else _types(station_types, len(given))
    if max_power_w is None:
        max_power_w = 20.0 if types is None else counts * [EARTH[kind][0] for kind in types]
    density = scalar("noise_dbm_per_hz", noise_dbm_per_hz, "any")
    network = model.network(
        rng,
        gain_db,
        counts,
        noise_w=units.noise_w(density, scalar("bandwidth_hz", bandwidth_hz)),
        max_power_w=max_power_w,
        bandwidth_hz=bandwidth_hz,
        snr_gap_db=snr_gap_db,
        quantizer_gap_db=quantizer_gap_db,
        station_positions_m=station_m,
        user_positions_m=user_m,
        station_names=station_names,
        user_names=user_names,
        station_types=types,
    )
    return network if cluster_size is None else network.with_strongest(cluster_size)


def _places(name: str, value: ArrayLike) -> Floats:
    array = numeric(name, value)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise InputError(f"{name} has shape {array.shape}; give a row of two coordinates for each")
    require(name, array, abs(array) < 1e9, "it must be a coordinate in metres or degrees")
    return array.astype(float)


def _types(value: Sequence[str], count: int) -> list[str]:
    types = [str(kind).strip().lower() for kind in np.asarray(value, object).ravel()]
    if len(types) not in (1, count):
        raise InputError(f"station_types has {len(types)} entries; give one per station ({count})")
    for kind in dict.fromkeys(types):
        earth(kind)  # refuses an unknown type
    return types * (count // len(types))


def _scatter(rng: np.random.Generator, stations: Floats, count: int) -> Floats:
    """Uniform in the stations' rectangle, widened to 200 m where they lie on a line or a point."""
    low, high = stations.min(0), stations.max(0)
    offsets = np.maximum(high - low, 200.0) * rng.uniform(-0.5, 0.5, (count, 2))
    return np.asarray((low + high) / 2 + offsets, float)
