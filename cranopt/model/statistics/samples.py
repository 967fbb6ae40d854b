"""Moments from draws of the channel, and of any local precoders that were made for each."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, frozen, numeric, require, scalar
from cranopt._base.errors import InputError, named
from cranopt.model.moments import Moments
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES, check_moments_size, check_size
from cranopt.model.statistics import local_precoders
from cranopt.model.statistics import pilots as piloting
from cranopt.model.statistics.dependence import stations_depend
from cranopt.model.statistics.mean_gains import checked_weights

FEWEST_DRAWS = 20
MAX_DRAWN_ENTRIES = 2**28
_MOST_KEPT = 2**22  # entries of the draws that are kept for an outage
_AT_ONCE = 2**20  # gains


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """What `Network.from_samples` keeps of the draws.

    Attributes:
        mean, variance: (beams, users, stations) of the gain with which each user hears each
            station's precoder for each beam, at unit mean power.
        data_share: the share of the samples that carry data.
        channels, precoders: the first draws themselves, on which an outage is measured.
        estimates: for MMSE precoders, which have no `precoders` and keep all draws.
        uplink, ridge: as in `MeanGains`.
    """

    mean: Complexes
    variance: Floats
    data_share: float = 1.0
    channels: Complexes | None = None
    precoders: Complexes | None = None
    estimates: Complexes | None = None
    uplink: Floats | None = None
    ridge: Floats | None = None

    def __post_init__(self) -> None:
        mean, variance = numeric("mean", self.mean, "iufc"), numeric("variance", self.variance)
        square = mean.ndim == 3 and mean.size and len(mean) == mean.shape[1]
        if not square or variance.shape != mean.shape:
            raise InputError(
                f"mean has shape {mean.shape} and variance {variance.shape}; both must be "
                "(users, users, stations)"
            )
        check_moments_size(*mean.shape[1:])
        require("mean", mean, np.isfinite(mean), "it must be finite")
        sound = np.isfinite(variance) & (variance >= 0)
        require("variance", variance, sound, "it must be finite, and 0 or more")
        if (share := scalar("data_share", self.data_share)) > 1:
            raise InputError(f"data_share is {share:g}; it must be at most 1")
        vars(self).update(
            mean=frozen(np.array(mean, complex, order="C")),
            variance=frozen(np.array(variance, float, order="C")),
            data_share=share,
            **checked_weights(self.uplink, self.ridge, *mean.shape[1:]),
        )
        if self.channels is not None:
            rows = np.swapaxes(self.channels if self.estimates is None else self.estimates, -1, -2)
            checked_draws(self.channels, rows if self.precoders is None else self.precoders, 1)
            for name in ("channels", "precoders", "estimates"):
                if (draws := getattr(self, name)) is not None:
                    vars(self)[name] = frozen(np.array(draws, complex))

    @classmethod
    def of(
        cls,
        channels: NDArray[Any],
        precoders: NDArray[Any],
        antennas: Ints,
        share: float,
    ) -> "SampleMoments":
        """From the arrays that `checked_draws` gives."""
        check_moments_size(channels.shape[1], len(antennas))
        for name, array in (("channels", channels), ("precoders", precoders)):
            require(name, array, np.isfinite(array), "it must be finite")
        if len(silent := np.flatnonzero(~precoders.any((0, 1)))):
            raise InputError(
                f"the precoders of {named('user', silent, None)} are all zero, at every station "
                "and in every draw"
            )
        if stations_depend(channels, precoders, antennas):
            raise InputError(
                "the stations' gains depend on each other in these draws, as they do with "
                "centralised precoders such as pinv(channels) or with fading that stations share; "
                "from_samples needs independent fading, and precoders that each station makes "
                "from its own channels. For centralised precoding, solve each draw as a Network"
            )
        found = [_station(channels[..., own], precoders[:, own]) for own in columns_of(antennas)]
        kept = slice(max(_MOST_KEPT // channels[0].size, 1))
        return cls(*_stacked(found), share, channels[kept], precoders[kept])

    @classmethod
    def for_mmse(
        cls, channels: NDArray[Any], estimates: NDArray[Any], antennas: Ints, share: float
    ) -> "SampleMoments":
        """They are maximum ratio until a plan remakes them."""
        if channels.size > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"channels has {channels.size} entries, past the limit of {MAX_CHANNEL_ENTRIES} "
                f"for MMSE precoders; give at most {MAX_CHANNEL_ENTRIES // channels[0].size} draws"
            )
        plain = cls.of(channels, local_precoders.maximum_ratio(estimates), antennas, share)
        own = None if estimates is channels else estimates
        return cls(plain.mean, plain.variance, share, channels, None, own)

    @property
    def adapts(self) -> bool:
        """Whether a plan remakes the precoders."""
        return self.channels is not None and self.precoders is None

    def tuned(self, antennas: Ints, **weights: Any) -> "SampleMoments":
        """With the MMSE precoders of another `uplink` and `ridge`."""
        assert self.channels is not None
        other = copy.copy(self)
        vars(other).update(weights)
        rows = self.channels if self.estimates is None else self.estimates
        found = [
            _station(self.channels[..., own], other._unscaled(station, own)(rows[..., own]))
            for station, own in enumerate(columns_of(antennas))
        ]
        vars(other).update(zip(("mean", "variance"), map(frozen, _stacked(found)), strict=True))
        return other

    def in_use(self, antennas: Ints) -> Ints:
        return antennas

    def precoder_of(
        self, station: int, antennas: Ints, noise_w: Floats
    ) -> Callable[[Complexes], Complexes]:
        """From that station's estimates to MMSE precoders of unit mean power on the draws."""
        assert self.channels is not None
        own = columns_of(antennas)[station]
        unscaled = self._unscaled(station, own)
        rows = self.channels if self.estimates is None else self.estimates
        sizes = local_precoders.root_mean_power(unscaled(rows[..., own])) + 1e-300
        return lambda estimates: unscaled(estimates) / sizes

    def _unscaled(self, station: int, own: slice) -> Callable[[Complexes], Complexes]:
        assert self.channels is not None
        if self.uplink is None or self.ridge is None:
            return local_precoders.maximum_ratio
        rows = self.channels[:1, :, own] * 0
        if self.estimates is not None:
            rows = self.channels[..., own] - self.estimates[..., own]
        errors = rows.conj().transpose(1, 2, 0) @ rows.swapaxes(0, 1) / len(rows)
        return partial(
            local_precoders.mmse, errors=errors, uplink=self.uplink, ridge=self.ridge[station]
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """(users, stations)."""
        return self.mean.shape[1:]

    def __str__(self) -> str:
        return "from samples (mmse)" if self.adapts else "from samples"

    def moments(self, antennas: Ints, noise_w: Floats) -> tuple[Complexes, Moments]:
        """Each user's mean gain through its own precoders, and the other moments."""
        return self.mean.diagonal().T.copy(), Moments(self.variance, self.mean)


def columns_of(antennas: Ints) -> list[slice]:
    """Each station's, in a channel over all antennas."""
    return [
        slice(end - count, end) for count, end in zip(antennas, np.cumsum(antennas), strict=True)
    ]


def data_share(pilots: ArrayLike | None, coherence_length: int | None, users: int) -> float:
    if (pilots is None) != (coherence_length is None):
        raise InputError("give both pilots and coherence_length to pay for pilots, or neither")
    if pilots is None:
        return 1.0
    count = piloting.checked(pilots, users)[0]
    return 1 - count / piloting.checked_block(coherence_length, count)


def checked_draws(
    channels: ArrayLike, precoders: ArrayLike, fewest: int = FEWEST_DRAWS
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Both as arrays, of shapes that fit."""
    heard, sent = numeric("channels", channels, "iufc"), numeric("precoders", precoders, "iufc")
    if heard.ndim != 3 or 0 in heard.shape[1:] or sent.shape != heard.swapaxes(1, 2).shape:
        raise InputError(
            f"channels has shape {heard.shape} and precoders {sent.shape}; they must be "
            "(draws, users, antennas) and (draws, antennas, users)"
        )
    if len(heard) < fewest:
        raise InputError(
            f"{len(heard)} draws are too few to show a variance; give at least {FEWEST_DRAWS}, and "
            "a thousand for rates within a few percent"
        )
    check_size(*heard.shape[1:])
    if heard.size > MAX_DRAWN_ENTRIES:
        raise InputError(
            f"channels has {heard.size} entries, past the limit of {MAX_DRAWN_ENTRIES}; give at "
            f"most {MAX_DRAWN_ENTRIES // heard[0].size} draws"
        )
    return heard, sent


def _stacked(found: list[tuple[Complexes, Floats]]) -> tuple[Complexes, Floats]:
    return np.stack([each[0] for each in found], -1), np.stack([each[1] for each in found], -1)


def _station(channels: NDArray[Any], precoders: NDArray[Any]) -> tuple[Complexes, Floats]:
    """(beams, users) moments of one station."""
    draws, users, antennas = channels.shape
    step = max(_AT_ONCE // (users * max(users, antennas)), 1)
    parts = [slice(first, first + step) for first in range(0, draws, step)]
    # Dividing by the largest first keeps the squares from overflowing.
    largest = np.max([abs(precoders[part].astype(complex)).max((0, 1)) for part in parts], axis=0)
    mean = np.zeros((users, users), complex)
    power = np.zeros((users, users))
    sent_power = np.full(users, 1e-300)
    for part in parts:
        sent = precoders[part].astype(complex) / (largest + 1e-300)
        gains = channels[part] @ sent
        mean += gains.sum(0) / draws
        power += (abs(gains) ** 2).sum(0) / draws
        sent_power += (abs(sent) ** 2).sum((0, 1)) / draws
    variance = np.maximum(power - abs(mean) ** 2, 0)
    return (mean / np.sqrt(sent_power)).T, (variance / sent_power).T
