"""What turns an area's gains into a network: its stations' equipment, the band and the noise."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import Floats, scalar, whole
from cranopt._base.errors import unknown_name
from cranopt.model.network import Network
from cranopt.model.network_checks import checked_array_sizes
from cranopt.model.power.catalog import EARTH, doubts_on_types
from cranopt.scenarios.channel_model import ChannelModel
from cranopt.scenarios.layout import Layout

_THERMAL_DBM_PER_HZ = -174.0


class Radio:
    """The arguments that an area on sites and one from a radio map have in common."""

    def __init__(
        self,
        layout: Layout,
        *,
        antennas: ArrayLike = 1,
        max_power_w: ArrayLike | None = None,
        station_types: Sequence[str] | None = None,
        backhaul_limit_mbps: ArrayLike | None = None,
        bandwidth_hz: ArrayLike = 10e6,
        noise_figure_db: float = 9.0,
        noise_w: float | None = None,
        snr_gap_db: float = 0.0,
        quantizer_gap_db: float = 4.3,
        cluster_size: int | None = None,
        mean_gains: bool = True,
        pilots: int | None = None,
        pilot_power_w: float | None = None,
        coherence_length: int | None = None,
        precoder: str | None = None,
        receive_antennas: int = 1,
        fading: bool = True,
        channel_error_db: float | None = None,
        subbands: int | None = None,
        delay_spread_s: float | None = None,
        angular_spread_deg: float | None = None,
        nonnegative: bool | None = None,
    ) -> None:
        self._model = ChannelModel(
            receive_antennas=receive_antennas,
            fading=fading,
            channel_error_db=channel_error_db,
            mean_gains=mean_gains,
            pilots=None if pilots is None else whole("pilots", pilots, 1),
            pilot_power_w=pilot_power_w,
            coherence_length=coherence_length,
            precoder=precoder,
            subbands=subbands,
            delay_spread_s=delay_spread_s,
            angular_spread_deg=angular_spread_deg,
            nonnegative=nonnegative,
        )
        counts = layout.by_station("antennas", antennas)
        self.antennas = checked_array_sizes(counts, len(counts))
        self.bandwidth_hz = layout.by_station("bandwidth_hz", bandwidth_hz)
        width_hz = float(self.bandwidth_hz[0])  # a network is drawn only if all are the same
        self._cluster_size = cluster_size
        figure_db = scalar("noise_figure_db", noise_figure_db, "non-negative")
        if noise_w is None:
            noise_w = float(units.noise_w(_THERMAL_DBM_PER_HZ + figure_db, width_hz))
        if backhaul_limit_mbps is not None:
            name = "backhaul_limit_mbps"
            backhaul_limit_mbps = layout.by_station(name, backhaul_limit_mbps, infinite=True)
        types = layout.types(station_types)
        self.noise_w = scalar("noise_w", noise_w)
        thermal_w = float(units.noise_w(_THERMAL_DBM_PER_HZ, width_hz))
        self.noise_figure_db = round(10 * math.log10(self.noise_w / thermal_w), 9)
        self.max_power_w = transmit_limits_w(layout, max_power_w, types, counts)
        self.types = types
        self.doubts = doubts_on_types(types, counts)
        self._arguments: dict[str, Any] = {
            "noise_w": self.noise_w,
            "max_power_w": self.max_power_w,
            "backhaul_limit_mbps": backhaul_limit_mbps,
            "bandwidth_hz": width_hz,
            "snr_gap_db": snr_gap_db,
            "quantizer_gap_db": quantizer_gap_db,
            "station_positions_m": layout.positions_m,
            "azimuth_deg": layout.azimuth_deg,
            "station_names": layout.names,
            "station_types": types,
        }

    def check_size(self, users: int) -> None:
        """Refuse draws of this many users, if they would be too large."""
        self._model.check_size(users, len(self.antennas), int(self.antennas.sum()))

    def network(
        self, rng: np.random.Generator, gain: Floats, user_m: Floats | None, keeps_gain: bool
    ) -> Network:
        """For users with these (users, stations) mean gains."""
        network = self._model.network(
            rng,
            gain,
            self.antennas,
            keeps_gain=keeps_gain,
            user_positions_m=user_m,
            **self._arguments,
        )
        return network if self._cluster_size is None else network.with_strongest(self._cluster_size)


DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(Radio).parameters.items()
    if name != "layout"
}


def with_defaults(settings: Mapping[str, Any], others: Sequence[str]) -> dict[str, Any]:
    """All of `Radio`'s arguments. A misspelt one may have meant one of the caller's `others`."""
    for name in settings.keys() - DEFAULTS.keys():
        raise unknown_name("argument", name, [*others, *DEFAULTS])
    return DEFAULTS | dict(settings)


def transmit_limits_w(
    layout: Layout, max_power_w: ArrayLike | None, types: list[str] | None, antennas: Floats
) -> Floats:
    """(stations,) by default 20 W, or the type's limit for each antenna."""
    if max_power_w is None:
        max_power_w = 20.0 if types is None else antennas * [EARTH[kind][0] for kind in types]
    return layout.by_station("max_power_w", max_power_w)
