"""The radio network: channels, noise and limits, checked once and then read-only."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base import notebook
from cranopt._base.arrays import Complexes, Floats, Ints, Mask, frozen, one_per, scalar, whole
from cranopt._base.errors import InputError, counted
from cranopt.model import network_checks as checks
from cranopt.model.moments import KNOWN, Moments
from cranopt.model.regridding import regridded
from cranopt.model.statistics import MeanGains, SampleMoments, Statistics, mean_gains, samples


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """Stations, users and the channel between them, with y = channel @ x.

    It is read-only, and each argument is also an attribute. Only the ratio of channel to noise
    matters, so any consistent scaling gives the same plan. Where only statistics are known, use
    `from_gains` or `from_samples`.

    Args:
        channel: (users, transmit antennas), or (users, receive antennas, transmit antennas).
            Row k is the paper's hₖᴴ, and a station's antennas are adjacent columns. With `subbands`
            it has one more axis, the last.
        antennas: transmit antennas, one count for all or one per station.
        noise_w: noise plus outside interference over the whole band, one value or one per user.
        max_power_w: transmit power limit, one value or one per station.
        bandwidth_hz: width of the band.
        candidates: (users, stations) mask of who may serve whom; None allows every pair.
        snr_gap_db: Γₘ, the loss of a practical modulation against capacity, one value or one per
            user.
        quantizer_gap_db: Γq, the loss of a practical quantiser against the rate-distortion limit.
        backhaul_limit_mbps: enforced link capacity, one value or one per station; inf for none.
        combiners: (users, receive antennas) fixed receivers, applied as uₖᴴy, with or without an
            axis of subbands. None lets `solve` choose them.
        station_positions_m, user_positions_m: (count, 2) east and north, for maps.
        station_cells, user_cells: cell numbers, for the per-cell baseline.
        station_names, user_names: labels for tables and messages.
        station_types: an EARTH type per station, used when the power model names no stations.
        error_variance: of the error in each entry of `channel`, which is then an estimate. One
            value, or an array of the channel's shape.
        subbands: how many equal parts the band has, over which each user's rate is split. A channel
            with two axes is the same in all of them.
        mean_gain: (users, stations) the mean of |h|² over fading. It changes no plan, and only
            tells `cranopt.fade` what to draw.
        nonnegative: with statistics, keep the amplitudes real and not negative, as √ρ is in papers.
        statistics: what `from_gains` and `from_samples` keep in place of a channel, in a form that
            is internal. `channel` is then (users, stations), each user's mean gain through its own
            precoders.
    """

    channel: Complexes
    antennas: Ints
    noise_w: Floats
    max_power_w: Floats
    bandwidth_hz: float
    candidates: Mask
    snr_gap_db: float | Floats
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
    error_variance: Floats | None = None
    mean_gain: Floats | None = None
    statistics: Statistics | None = None
    subbands: int | None = None
    nonnegative: bool = False

    def __init__(
        self,
        channel: ArrayLike | None,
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
        error_variance: ArrayLike | None = None,
        subbands: int | None = None,
        mean_gain: ArrayLike | None = None,
        statistics: Statistics | None = None,
        nonnegative: bool = False,
    ) -> None:
        subbands = None if subbands is None else whole("subbands", subbands, 1)
        nonnegative = checks.checked_sign_rule(nonnegative, statistics)
        if statistics is None:
            gains = checks.checked_channel(channel, subbands)
            counts = checks.checked_antennas(antennas, gains.shape[-2 if subbands else -1])
            noise_w = one_per("noise_w", noise_w, len(gains), "user")
        else:
            own = {"error_variance": error_variance, "combiners": combiners, "mean_gain": mean_gain}
            if isinstance(statistics, MeanGains) and own.pop("mean_gain") is not None:
                mean_gain = statistics.gain  # so that the two cannot differ
            checks.check_alone(statistics, channel=channel, subbands=subbands, **own)
            counts = checks.checked_array_sizes(antennas, statistics.shape[1])
            noise_w = one_per("noise_w", noise_w, statistics.shape[0], "user")
            gains = statistics.moments(counts, noise_w)[0]
            gains = frozen(gains.real.astype(complex) if nonnegative else gains)
        users, stations = len(gains), len(counts)
        limits = backhaul_limit_mbps
        if limits is not None:
            limits = one_per("backhaul_limit_mbps", limits, stations, "station", infinite=True)
        vars(self).update(
            channel=gains,
            antennas=counts,
            noise_w=noise_w,
            max_power_w=one_per("max_power_w", max_power_w, stations, "station"),
            bandwidth_hz=scalar("bandwidth_hz", bandwidth_hz),
            candidates=checks.checked_candidates(candidates, users, stations),
            snr_gap_db=checks.checked_user_gaps(snr_gap_db, users),
            quantizer_gap_db=checks.checked_gap("quantizer_gap_db", quantizer_gap_db),
            backhaul_limit_mbps=limits,
            combiners=checks.checked_combiners(combiners, gains, subbands),
            station_positions_m=checks.checked_positions(
                "station_positions_m", station_positions_m, stations
            ),
            user_positions_m=checks.checked_positions("user_positions_m", user_positions_m, users),
            station_cells=checks.checked_cells("station_cells", station_cells, stations, "station"),
            user_cells=checks.checked_cells("user_cells", user_cells, users, "user"),
            station_names=checks.checked_texts("station_names", station_names, stations),
            user_names=checks.checked_texts("user_names", user_names, users),
            station_types=checks.checked_texts("station_types", station_types, stations),
            error_variance=checks.checked_error_variance(error_variance, gains, subbands),
            subbands=subbands,
            mean_gain=checks.checked_mean_gain(mean_gain, users, stations),
            statistics=statistics,
            nonnegative=nonnegative,
        )

    @classmethod
    def from_gains(
        cls,
        gain: ArrayLike,
        antennas: ArrayLike = 1,
        *,
        pilots: ArrayLike | None = None,
        pilot_power_w: float = mean_gains.PILOT_POWER_W,
        coherence_length: int = mean_gains.COHERENCE_LENGTH,
        precoder: str = "mr",
        correlation: ArrayLike | None = None,
        **arguments: Any,
    ) -> "Network":
        """A network known by its mean gains, whose stations learn the fading from pilots.

        A plan's `beamformers` are (stations, users) amplitudes, each on a local precoder of unit
        mean power. Its rates are lower bounds on the mean rates, after the pilots' share.

        Args:
            gain: (users, stations) mean power gain of one antenna, as a ratio.
            antennas: the size of each station's array.
            pilots: how many there are, to be assigned here, or one index per user. By default one
                for each user, up to a tenth of the block and, under "zf", 3/4 of the antennas.
            pilot_power_w: what each user sends its pilot with, against its `noise_w`.
            coherence_length: samples in which the channel stays the same.
            precoder: "mr" for maximum ratio, "zf" for zero forcing, or "mmse" for local MMSE, which
                a plan remakes from its own multipliers.
            correlation: (users, stations, antennas, antennas) E[hhᴴ], in any scale, since `gain`
                gives the level. A smaller station has the first rows and columns.
            arguments: `Network`'s, of which `noise_w` is needed.
        """
        checked = mean_gains.checked_gain("gain", gain)
        counts = checks.checked_array_sizes(antennas, checked.shape[1])
        settings = pilot_power_w, coherence_length, precoder, correlation
        known = MeanGains.of(checked, counts, pilots, *settings)
        return cls(None, counts, statistics=known, **arguments)

    @classmethod
    def from_samples(
        cls,
        channels: ArrayLike,
        precoders: ArrayLike | str,
        antennas: ArrayLike = 1,
        *,
        estimates: ArrayLike | None = None,
        pilots: ArrayLike | None = None,
        coherence_length: int | None = None,
        **arguments: Any,
    ) -> "Network":
        """A network known by draws of its fading, with stations that fade independently.

        Plans are as for `from_gains`. Each station's precoder for each user is scaled to unit mean
        power over the draws.

        Args:
            channels: (draws, users, antennas) true channels.
            precoders: (draws, antennas, users), each station's made from what it alone knows.
                Draws in which stations depend on each other are refused. Or "mmse", for local MMSE
                precoders that a plan remakes from its own multipliers.
            estimates: for "mmse", what the stations know of `channels`. By default all of it.
            antennas: one count for all stations, or one per station.
            pilots, coherence_length: given together, they take the pilots' share from the rate.
            arguments: `Network`'s, of which `noise_w` is needed.
        """
        heard, made_from = checks.checked_samples(channels, precoders, estimates)
        counts = checks.checked_antennas(antennas, heard.shape[-1])
        share = samples.data_share(pilots, coherence_length, heard.shape[1])
        make = SampleMoments.for_mmse if isinstance(precoders, str) else SampleMoments.of
        return cls(None, counts, statistics=make(heard, made_from, counts, share), **arguments)

    @classmethod
    def from_moments(
        cls,
        mean: ArrayLike,
        variance: ArrayLike,
        antennas: ArrayLike = 1,
        *,
        pilots: ArrayLike | None = None,
        coherence_length: int | None = None,
        **arguments: Any,
    ) -> "Network":
        """A network known by the moments of your own local precoders. See `from_gains` for plans.

        Args:
            mean, variance: (beams, users, stations) of the gain with which each user hears each
                station's precoder for each beam, at unit mean power. Either may have one row for
                all beams.
            antennas: the size of each station's array, which only power models read.
            pilots, coherence_length, arguments: as for `from_samples`.
        """
        means, variances = checks.checked_moments(mean, variance)
        known = SampleMoments(
            means, variances, samples.data_share(pilots, coherence_length, len(means))
        )
        return cls(None, antennas, statistics=known, **arguments)

    @property
    def users(self) -> int:
        """Number of users, K."""
        return len(self.channel)

    @property
    def stations(self) -> int:
        """Number of stations, L."""
        return len(self.antennas)

    @property
    def channel_model(self) -> str:
        """How the channel is known: "known", "channel-error", "mean-gains" or "samples"."""
        if self.statistics is not None:
            return "mean-gains" if isinstance(self.statistics, MeanGains) else "samples"
        return "known" if self.error_variance is None else "channel-error"

    @property
    def antenna_station(self) -> Ints:
        """The station that owns each column of `channel`, and each row of the beamformers."""
        return np.arange(len(self.antennas)).repeat(self.ports)

    @property
    def ports(self) -> Ints:
        """(stations,) rows of the beamformers: one per antenna, or one for a local precoder."""
        return self.antennas if self.statistics is None else np.ones_like(self.antennas)

    @property
    def chains(self) -> Ints:
        """(stations,) the antennas that a plan on statistics has left on, or else all of them."""
        return self.antennas if self.statistics is None else self.statistics.in_use(self.antennas)

    @property
    def receive_antennas(self) -> int | None:
        """Each user's antennas, or None if the channel has no axis for them."""
        return self.channel.shape[1] if self.channel.ndim > (3 if self.subbands else 2) else None

    @property
    def columns_per_station(self) -> Ints:
        """(stations,) coefficients in each link: the ports, once for each subband."""
        return self.ports * self.subbands if self.subbands else self.ports

    @property
    def column_station(self) -> Ints:
        """The station of each of those."""
        return np.arange(self.stations).repeat(self.columns_per_station)

    @property
    def data_bandwidth_hz(self) -> float:
        """The bandwidth, less the share that pilots take."""
        return self.bandwidth_hz * (1 if self.statistics is None else self.statistics.data_share)

    @property
    def pilot_index(self) -> Ints | None:
        """(users,) the pilot that each sends, on mean gains."""
        return self.statistics.pilot_index if isinstance(self.statistics, MeanGains) else None

    def link_snr(self) -> Floats:
        """(users, stations) signal-to-noise ratio per watt, after any fixed combiners.

        It is summed over a link's antennas, with the watt spread evenly over any subbands.
        """
        gains = (
            (abs(self.combined_channel()) ** 2)
            .reshape(self.users, -1, self.columns_per_station.sum())
            .sum(1)
        )
        starts = np.cumsum(self.columns_per_station) - self.columns_per_station
        return np.add.reduceat(gains, starts, axis=1) / self.noise_w[:, None] / (self.subbands or 1)

    def combined_channel(self) -> Complexes:
        """The channel after any unit combiners, with the columns of `column_station`."""
        channel = self.channel
        if self.combiners is not None:
            channel = np.einsum("km...,kmn...->kn...", self.unit_combiners().conj(), channel)
        return channel.reshape(*channel.shape[:-2], -1) if self.subbands else channel

    def unit_combiners(self) -> Complexes:
        assert self.combiners is not None
        return np.asarray(self.combiners / np.linalg.norm(self.combiners, axis=1, keepdims=True))

    def moments(self) -> Moments:
        """What users hear beyond `combined_channel`."""
        if self.statistics is not None:
            moments = self.statistics.moments(self.antennas, self.noise_w)[1]
            return moments.with_own(self.channel) if self.nonnegative else moments
        if (variance := self.error_variance) is None or not variance.any():
            return KNOWN
        if self.combiners is not None:
            variance = np.einsum("km...,kmn...->kn...", abs(self.unit_combiners()) ** 2, variance)
        return Moments(variance.reshape(1, self.users, -1))

    def replace(self, **changes: Any) -> "Network":
        """A copy with some arguments changed, checked like a new network.

        Other `subbands`, without another channel, are what `with_subbands` gives.
        """
        if "channel" not in changes and changes.get("subbands", self.subbands) != self.subbands:
            changes = regridded(self, changes["subbands"]) | changes
        kept = {field.name: getattr(self, field.name) for field in fields(self)}
        antennas = changes.get("antennas", self.antennas)
        sampled = isinstance(self.statistics, SampleMoments) and "channel" not in changes
        if sampled and (checks.checked_array_sizes(antennas, self.stations) != self.antennas).any():
            raise InputError("the antennas of a network from samples are those of its draws")
        if self.statistics is not None:  # a channel that is given takes their place
            kept["statistics" if "channel" in changes else "channel"] = None
        return Network(**(kept | changes))

    def with_subbands(self, subbands: int | None) -> "Network":
        """A copy with that many subbands, each with the channel that this one has at its centre.

        So a flat channel is cut into equal parts, and None gives a flat one.
        """
        return self.replace(subbands=subbands)

    def with_strongest(self, cluster_size: int) -> "Network":
        """A copy in which each user keeps only its `cluster_size` strongest candidates.

        That speeds up a large network, since a user's work grows fast with its candidate antennas.
        """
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
            f"Network({self.users_in_words}, {counted(self.stations, 'station')}, "
            f"{counted(self.antennas.sum(), 'antenna')}, {self.bandwidth_hz / 1e6:g} MHz"
            f"{'' if self.subbands is None else ' in ' + counted(self.subbands, 'subband')}"
            f"{self.knowledge and ', '}{self.knowledge})"
        )

    def _repr_html_(self) -> str:
        return _html(self)

    @property
    def users_in_words(self) -> str:
        """With their antennas, so that a stack of drops that was taken for users shows at once."""
        users = counted(self.users, "user")
        if self.receive_antennas is None:
            return users
        return f"{users} with {counted(self.receive_antennas, 'antenna')} each"

    @property
    def knowledge(self) -> str:
        """How the channel is known, in words; nothing if it is known exactly."""
        if self.statistics is not None:
            return str(self.statistics)
        return "" if self.error_variance is None else "with channel error"


def _html(network: Network) -> str:
    best_snr = (network.link_snr() * network.max_power_w * network.candidates).max(1)
    stations = {
        "name": (network.station_names, ""),
        "type": (network.station_types, ""),
        "antennas": (network.antennas, ","),
        "power limit, W": (network.max_power_w, ".4g"),
        "backhaul limit, Mbit/s": (network.backhaul_limit_mbps, ".4g"),
        "candidate users": (network.candidates.sum(0), ","),
    }
    users = {
        "name": (network.user_names, ""),
        "noise, dBm": (units.w_to_dbm(network.noise_w), ".1f"),
        "candidate stations": (network.candidates.sum(1), ","),
        "best link's SNR, dB": (units.ratio_to_db(best_snr), ".1f"),
    }
    return notebook.page(
        repr(network),
        notebook.listing("station", range(network.stations), stations),
        notebook.listing("user", range(network.users), users),
    )
