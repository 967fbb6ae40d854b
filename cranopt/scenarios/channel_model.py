"""From a scenario's large-scale gains to its network: a channel, an estimate, or mean gains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cranopt import units
from cranopt._base.arrays import Complexes, Floats, Ints, scalar, whole
from cranopt._base.errors import InputError
from cranopt.model.network import Network
from cranopt.model.sizes import check_size
from cranopt.model.statistics.estimation import check_correlation_size
from cranopt.scenarios import fading


@dataclass(frozen=True, kw_only=True)
class ChannelModel:
    """The arguments that every scenario shares, refused at once if they do not go together."""

    receive_antennas: int
    fading: bool
    channel_error_db: float | None
    mean_gains: bool
    pilots: ArrayLike | None
    pilot_power_w: float | None
    coherence_length: int | None
    precoder: str | None
    nonnegative: bool | None
    subbands: int | None
    delay_spread_s: float | None
    angular_spread_deg: float | None

    def __post_init__(self) -> None:
        vars(self).update(
            receive_antennas=whole("receive_antennas", self.receive_antennas, 1),
            channel_error_db=_error_db(self.channel_error_db),
            subbands=None if self.subbands is None else whole("subbands", self.subbands, 1),
            delay_spread_s=fading.checked_spread(self.delay_spread_s),
        )
        if self._is_correlated and scalar("angular_spread_deg", self.angular_spread_deg) > 90:
            raise InputError(f"angular_spread_deg is {self.angular_spread_deg:g}; it is at most 90")
        if np.ndim(self.mean_gains) or self.mean_gains not in (True, False):
            raise InputError(f"mean_gains is {self.mean_gains!r:.40}; it must be true or false")
        if np.size(self.fading) != 1:
            raise InputError(f"fading is {self.fading!r:.40}; it must be true or false")
        if self.mean_gains:
            self._refuse_channel_settings()
        elif stray := [*self._pilot_settings, *["angular_spread_deg"] * self._is_correlated]:
            raise InputError(
                f"{stray[0]} applies to mean gains only; add --mean-gains (mean_gains in Python "
                "and in studies), or leave it out"
            )
        if self.delay_spread_s and self.subbands is None:
            raise InputError(
                "delay_spread_s needs subbands, over which the channel can vary; add --subbands "
                "(subbands in Python and in studies), or leave it out"
            )
        if self.delay_spread_s and not self.fading:
            raise InputError("delay_spread_s gives Rayleigh echoes, so fading cannot be off")

    def check_size(self, users: int, stations: int, antennas: int) -> None:
        """Refuse a network that is too large. Mean gains take no room for their `antennas`."""
        columns = stations if self.mean_gains else antennas
        check_size(users, columns, self.receive_antennas, self.subbands or 1)

    def network(
        self,
        rng: np.random.Generator,
        gain: Floats,
        antennas: ArrayLike,
        offsets_m: Complexes | None = None,
        azimuth_deg: Floats | float = 0.0,
        *,
        keeps_gain: bool = True,
        **arguments: Any,
    ) -> Network:
        """Call it after all other draws, so that a seed has the same gains in every model.

        `offsets_m` are those of the users from the stations, if not what their positions give.
        Without `keeps_gain`, a network of mean gains has no `mean_gain`, as in release 0.3.0.
        """
        if self.angular_spread_deg is not None:
            size = int(np.max(antennas))
            check_correlation_size(gain.shape[0], gain.shape[1], size)
            places = arguments["user_positions_m"], arguments["station_positions_m"]
            if any(each is None for each in places):
                raise InputError("angular_spread_deg needs the positions of the points and sites")
            offsets_m = fading.offsets(*places) if offsets_m is None else offsets_m
            angles = fading.off_axis_rad(offsets_m, azimuth_deg)
            arguments["correlation"] = fading.correlation(angles, self.angular_spread_deg, size)
        if self.mean_gains:
            arguments["mean_gain"] = gain if keeps_gain else None
            return Network.from_gains(gain, antennas, **self._pilot_settings, **arguments)
        counts = np.broadcast_to(antennas, gain.shape[1]).astype(np.int64)
        channel = fading.draw_channel(rng, gain, counts, self.receive_antennas, self.fading)
        flat_shape = channel.shape
        if self.subbands:
            channel = self._over_band(rng, channel, gain, counts, arguments["bandwidth_hz"])
        if self.channel_error_db is not None:
            share = float(units.db_to_ratio(self.channel_error_db))
            variance = share * gain.repeat(counts, axis=1)
            variance = variance if len(flat_shape) == 2 else variance[:, None]
            arguments["error_variance"] = np.broadcast_to(variance, flat_shape)
            channel = np.sqrt(1 - share) * channel
        mean_gain = gain if self.fading else None
        return Network(channel, counts, subbands=self.subbands, mean_gain=mean_gain, **arguments)

    def _over_band(
        self, rng: np.random.Generator, flat: Complexes, gain: Floats, counts: Ints, width_hz: float
    ) -> Complexes:
        """The flat draw is the channel at the centre of the band, for every spread."""
        assert self.subbands is not None
        shape = *flat.shape, self.subbands
        if not self.delay_spread_s or self.subbands == 1:
            return np.broadcast_to(flat[..., None], shape)
        centre = flat.reshape(len(flat), self.receive_antennas, -1)
        spread = self.delay_spread_s * scalar("bandwidth_hz", width_hz)
        return fading.over_subbands(rng, centre, gain, counts, self.subbands, spread).reshape(shape)

    @property
    def _is_correlated(self) -> bool:
        return self.angular_spread_deg is not None

    @property
    def _pilot_settings(self) -> dict[str, Any]:
        names = "pilots", "pilot_power_w", "coherence_length", "precoder", "nonnegative"
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _refuse_channel_settings(self) -> None:
        if self.subbands or self.delay_spread_s:
            raise InputError(
                f"{'subbands' if self.subbands else 'delay_spread_s'} does not go with mean_gains, "
                "which are the same over the whole band; leave one out"
            )
        if self.channel_error_db is not None:
            raise InputError(
                "channel_error_db does not go with mean_gains, whose error follows from the "
                "pilots; leave one out"
            )
        if self.receive_antennas != 1:
            raise InputError(
                f"receive_antennas is {self.receive_antennas}, but mean_gains is built for users "
                "with one antenna; leave one out"
            )
        if not self.fading:
            raise InputError("mean_gains assumes Rayleigh fading, so fading cannot be off")


def _error_db(value: float | None) -> float | None:
    """-inf is no error, for study files, which cannot write None."""
    if value is None:
        return None
    level = scalar("channel_error_db", value, "any", infinite=True)
    if level >= 0:
        example = -level if 0 < level < np.inf else -10
        raise InputError(
            f"channel_error_db is {level:g}; it must be negative, like {example:g}, since the "
            "error is a share of each link's mean gain (-10 is a tenth)"
        )
    return None if level == -np.inf else level
