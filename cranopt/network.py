"""The radio network: channels, noise and limits, checked once and then read-only."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import (
    Complexes,
    Floats,
    Ints,
    Mask,
    frozen,
    numeric,
    one_per,
    require,
    scalar,
    whole,
)
from cranopt.errors import InputError, counted

MAX_USERS = 4096
MAX_ANTENNAS = 16384
MAX_CHANNEL_ENTRIES = 2**25


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """Stations, users and the channel between them, with y = channel @ x.

    Args:
        channel: (users, transmit antennas), or (users, receive antennas, transmit antennas).
            Row k is the paper's hₖᴴ, and a station's antennas are adjacent columns.
        antennas: transmit antennas, one count for all or one per station.
        noise_w: noise plus outside interference, one value or one per user.
        max_power_w: transmit power limit, one value or one per station.
        bandwidth_hz: width of the band.
        candidates: (users, stations) mask of who may serve whom; None allows every pair.
        snr_gap_db: Γₘ, the loss of a practical modulation against capacity.
        quantizer_gap_db: Γq, the loss of a practical quantiser against the rate-distortion limit.
        backhaul_limit_mbps: enforced link capacity, one value or one per station; inf for none.
        combiners: (users, receive antennas) fixed receivers, applied as uₖᴴy. None lets `solve`
            choose them.
        station_positions_m, user_positions_m: (count, 2) east and north, for maps.
        station_cells, user_cells: cell numbers, for the per-cell baseline.
        station_names, user_names: labels for tables and messages.
        station_types: an EARTH type per station, used when the power model names no stations.
    """

    channel: Complexes
    antennas: Ints
    noise_w: Floats
    max_power_w: Floats
    bandwidth_hz: float
    candidates: Mask
    snr_gap_db: float
    quantizer_gap_db: float
    backhaul_limit_mbps: Floats | None
    combiners: Complexes | None
    station_positions_m: Floats | None
    user_positions_m: Floats | None
    station_cells: Ints | None
    user_cells: Ints | None
    station_names: tuple[str, ...] | None
    user_names: tuple[str, ...] | None
    station_types: tuple[str, ...] | None

    def __init__(
        self,
        channel: ArrayLike,
        antennas: ArrayLike = 1,
        *,
        noise_w: ArrayLike,
        max_power_w: ArrayLike = 20.0,
        bandwidth_hz: ArrayLike = 10e6,
        candidates: ArrayLike | None = None,
        snr_gap_db: ArrayLike = 0.0,
        quantizer_gap_db: ArrayLike = 4.3,
        backhaul_limit_mbps: ArrayLike | None = None,
        combiners: ArrayLike | None = None,
        station_positions_m: ArrayLike | None = None,
        user_positions_m: ArrayLike | None = None,
        station_cells: ArrayLike | None = None,
        user_cells: ArrayLike | None = None,
        station_names: Sequence[str] | None = None,
        user_names: Sequence[str] | None = None,
        station_types: Sequence[str] | None = None,
    ) -> None:
        gains = _channel(channel)
        counts = _antennas(antennas, gains.shape[-1])
        users, stations = len(gains), len(counts)
        limits = backhaul_limit_mbps
        if limits is not None:
            limits = one_per("backhaul_limit_mbps", limits, stations, "station", infinite=True)
        vars(self).update(
            channel=gains,
            antennas=counts,
            noise_w=one_per("noise_w", noise_w, users, "user"),
            max_power_w=one_per("max_power_w", max_power_w, stations, "station"),
            bandwidth_hz=scalar("bandwidth_hz", bandwidth_hz),
            candidates=_candidates(candidates, users, stations),
            snr_gap_db=_gap("snr_gap_db", snr_gap_db),
            quantizer_gap_db=_gap("quantizer_gap_db", quantizer_gap_db),
            backhaul_limit_mbps=limits,
            combiners=_combiners(combiners, gains),
            station_positions_m=_positions("station_positions_m", station_positions_m, stations),
            user_positions_m=_positions("user_positions_m", user_positions_m, users),
            station_cells=_cells("station_cells", station_cells, stations, "station"),
            user_cells=_cells("user_cells", user_cells, users, "user"),
            station_names=_texts("station_names", station_names, stations),
            user_names=_texts("user_names", user_names, users),
            station_types=_texts("station_types", station_types, stations),
        )

    @property
    def users(self) -> int:
        """Number of users, K."""
        return len(self.channel)

    @property
    def stations(self) -> int:
        """Number of stations, L."""
        return len(self.antennas)

    @property
    def antenna_station(self) -> Ints:
        """The station that owns each transmit antenna."""
        return np.repeat(np.arange(self.stations), self.antennas)

    def link_snr(self) -> Floats:
        """(users, stations) signal-to-noise ratio per watt, after any fixed combiners.

        It is summed over a link's antennas.
        """
        gains = (abs(self._combined()) ** 2).reshape(self.users, -1, self.channel.shape[-1]).sum(1)
        starts = np.cumsum(self.antennas) - self.antennas
        return np.add.reduceat(gains, starts, axis=1) / self.noise_w[:, None]

    def _combined(self) -> Complexes:
        """The channel after the combiners at unit norm, if there are any."""
        if self.combiners is None:
            return self.channel
        unit = self.combiners / np.linalg.norm(self.combiners, axis=1, keepdims=True)
        return np.asarray(np.einsum("km,kmn->kn", unit.conj(), self.channel))

    def replace(self, **changes: Any) -> "Network":
        """A copy with some arguments changed, checked like a new network."""
        return Network(**({f.name: getattr(self, f.name) for f in fields(self)} | changes))

    def with_strongest(self, cluster_size: int) -> "Network":
        """A copy in which each user keeps only its `cluster_size` strongest candidates."""
        size = whole("cluster_size", cluster_size, 1)
        order = np.argsort(np.where(self.candidates, -self.link_snr(), 1.0), 1, kind="stable")
        strongest = np.zeros_like(self.candidates)
        np.put_along_axis(strongest, order[:, :size], True, 1)
        return self.replace(candidates=strongest & self.candidates)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's arrays are read-only too."""
        for name, value in state.items():
            vars(self)[name] = frozen(value) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        return (
            f"Network({counted(self.users, 'user')}, {counted(self.stations, 'station')}, "
            f"{counted(self.channel.shape[-1], 'antenna')}, {self.bandwidth_hz / 1e6:g} MHz)"
        )


def check_size(users: int, antennas: int, receive_antennas: int = 1) -> None:
    """Refuse a channel past the size limits; callers use it before they allocate one."""
    entries = users * antennas * receive_antennas
    if users > MAX_USERS or antennas > MAX_ANTENNAS or entries > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"a channel with {users} users, {antennas} transmit antennas and {entries} entries is "
            f"past the limits of {MAX_USERS}, {MAX_ANTENNAS} and {MAX_CHANNEL_ENTRIES}"
        )


def _channel(value: ArrayLike) -> Complexes:
    array = numeric("channel", value, "iufc")
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"channel has shape {array.shape}; it must be (users, transmit antennas) or "
            "(users, receive antennas, transmit antennas), with at least one of each"
        )
    check_size(len(array), array.shape[-1], array.shape[1] if array.ndim == 3 else 1)
    require("channel", array, np.isfinite(array), "gains must be finite (0 for a blocked link)")
    return frozen(np.array(array, complex, order="C"))


def _antennas(value: ArrayLike, columns: int) -> Ints:
    array = numeric("antennas", value)
    counts = one_per("antennas", array, max(array.size, 1), "station")
    require("antennas", counts, counts == np.rint(counts), "it must be a whole number")
    if len(counts) == 1 and columns % counts[0] == 0:
        counts = np.full(int(columns // counts[0]), counts[0])
    if counts.sum() != columns:
        told = f"is {counts[0]:g} a station" if len(counts) == 1 else f"adds up to {counts.sum():g}"
        raise InputError(
            f"antennas {told}, which does not fit the channel's {columns} columns; "
            "the channel must have users first and transmit antennas last"
        )
    return frozen(counts.astype(np.int64))


def _candidates(value: ArrayLike | None, users: int, stations: int) -> Mask:
    if value is None:
        return frozen(np.ones((users, stations), bool))
    array = numeric("candidates", value, "biuf")
    if array.shape != (users, stations):
        raise InputError(
            f"candidates has shape {array.shape}; it must be (users, stations) = {users, stations}"
        )
    if array.dtype != bool:
        require("candidates", array, (array == 0) | (array == 1), "it must be true or false")
    return frozen(np.array(array, bool, order="C"))


def _gap(name: str, value: ArrayLike) -> float:
    gap = scalar(name, value, "non-negative")
    if gap > 100:
        raise InputError(f"{name} is {gap:g}; it must be from 0 to 100 dB")
    return gap


def _combiners(value: ArrayLike | None, channel: Complexes) -> Complexes | None:
    if value is None:
        return None
    array = numeric("combiners", value, "iufc")
    if channel.ndim != 3 or array.shape != channel.shape[:2]:
        raise InputError(
            f"combiners has shape {array.shape} and channel {channel.shape}; they must be "
            "(users, receive antennas) and (users, receive antennas, transmit antennas)"
        )
    require("combiners", array, np.isfinite(array), "it must be finite")
    largest = abs(array).max(1)
    require("combiners", largest, largest > 0, "each user needs a non-zero combiner")
    return frozen(array.astype(complex))


def _positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    if value is None:
        return None
    array = numeric(name, value)
    if array.shape != (count, 2):
        raise InputError(f"{name} has shape {array.shape}; it must be {count, 2}, east and north")
    require(name, array, np.isfinite(array), "it must be finite")
    return frozen(array.astype(float))


def _cells(name: str, value: ArrayLike | None, count: int, of: str) -> Ints | None:
    if value is None:
        return None
    cells = one_per(name, value, count, of, "non-negative")
    require(name, cells, (cells == np.rint(cells)) & (cells < 2**53), "it must be a whole number")
    return frozen(cells.astype(np.int64))


def _texts(name: str, value: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    texts = np.asarray(value, object).ravel()
    if len(texts) != count:
        raise InputError(f"{name} has {len(texts)} entries; it needs {count}")
    return tuple(str(text) for text in texts)
