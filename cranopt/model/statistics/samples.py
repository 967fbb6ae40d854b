"""Moments from draws of the channel, and of any local precoders that were made for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._arrays import Complexes, Floats, Ints, frozen, numeric, require, scalar
from cranopt.errors import InputError, named
from cranopt.model.moments import Moments
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES, check_size
from cranopt.model.statistics import pilots as piloting
from cranopt.model.statistics.dependence import stations_depend

FEWEST_DRAWS = 20
MAX_DRAWN_ENTRIES = 2**28
_AT_ONCE = 2**20  # gains


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """What `Network.from_samples` keeps of the draws.

    Attributes:
        mean, variance: (beams, users, stations) of the gain with which each user hears each
            station's precoder for each beam, at unit mean power.
        data_share: the share of the samples that carry data.
    """

    mean: Complexes
    variance: Floats
    data_share: float = 1.0

    def __post_init__(self) -> None:
        mean, variance = numeric("mean", self.mean, "iufc"), numeric("variance", self.variance)
        square = mean.ndim == 3 and mean.size and len(mean) == mean.shape[1]
        if not square or variance.shape != mean.shape:
            raise InputError(
                f"mean has shape {mean.shape} and variance {variance.shape}; both must be "
                "(users, users, stations)"
            )
        _check_size(*mean.shape[1:])
        require("mean", mean, np.isfinite(mean), "it must be finite")
        sound = np.isfinite(variance) & (variance >= 0)
        require("variance", variance, sound, "it must be finite, and 0 or more")
        if (share := scalar("data_share", self.data_share)) > 1:
            raise InputError(f"data_share is {share:g}; it must be at most 1")
        vars(self).update(
            mean=frozen(np.array(mean, complex, order="C")),
            variance=frozen(np.array(variance, float, order="C")),
            data_share=share,
        )

    @classmethod
    def of(
        cls,
        channels: NDArray[Any],
        precoders: NDArray[Any],
        antennas: Ints,
        pilots: ArrayLike | None,
        coherence_length: int | None,
    ) -> "SampleMoments":
        """From the arrays that `checked_draws` gives."""
        users, share = channels.shape[1], 1.0
        _check_size(users, len(antennas))
        if (pilots is None) != (coherence_length is None):
            raise InputError("give both pilots and coherence_length to pay for pilots, or neither")
        if pilots is not None:
            count = piloting.checked(pilots, users)[0]
            share -= count / piloting.checked_block(coherence_length, count)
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
        ends = np.cumsum(antennas)
        found = [
            _station(channels[..., first:end], precoders[:, first:end])
            for first, end in zip(ends - antennas, ends, strict=True)
        ]
        mean, variance = (np.stack(each, axis=-1) for each in zip(*found, strict=True))
        return cls(mean, variance, share)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users, stations)."""
        return self.mean.shape[1:]

    def __str__(self) -> str:
        return "from samples"

    def moments(self, antennas: Ints, noise_w: Floats) -> tuple[Complexes, Moments]:
        """Each user's mean gain through its own precoders, and the other moments."""
        return self.mean.diagonal().T.copy(), Moments(self.variance, self.mean)


def checked_draws(channels: ArrayLike, precoders: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Both as arrays, of shapes that fit."""
    heard, sent = numeric("channels", channels, "iufc"), numeric("precoders", precoders, "iufc")
    if heard.ndim != 3 or 0 in heard.shape[1:] or sent.shape != heard.swapaxes(1, 2).shape:
        raise InputError(
            f"channels has shape {heard.shape} and precoders {sent.shape}; they must be "
            "(draws, users, antennas) and (draws, antennas, users)"
        )
    if len(heard) < FEWEST_DRAWS:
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


def _check_size(users: int, stations: int) -> None:
    if users * users * stations > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"{users} users and {stations} stations have {users * users * stations} moments, past "
            f"the limit of {MAX_CHANNEL_ENTRIES}; Network.from_gains takes larger networks"
        )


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
