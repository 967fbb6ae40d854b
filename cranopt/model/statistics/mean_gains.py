"""Cell-free massive MIMO from mean gains: Rayleigh fading, pilots and the hardening bound."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import (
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
from cranopt._base.errors import InputError, counted, unknown_name
from cranopt.model.moments import Moments
from cranopt.model.sizes import check_moments_size, check_size
from cranopt.model.statistics import local_precoders
from cranopt.model.statistics import pilots as piloting
from cranopt.model.statistics.estimation import Estimation, StationMoments, checked_correlation

PRECODERS = ("mr", "zf", "mmse")
PILOT_POWER_W, COHERENCE_LENGTH = 0.2, 200
_PILOT_SHARE, _NULLED_SHARE = 0.1, 0.75  # by default: of the block, and of the antennas under "zf"
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class MeanGains:
    """What `Network.from_gains` keeps, from which the moments follow for any noise and arrays.

    Attributes:
        gain: (users, stations) β, the mean power gain of one antenna.
        pilot_count: τ, which is also their length in samples.
        pilot_index: (users,) the pilot that each sends.
        pilot_power_w: what a user sends it with.
        coherence_length: samples in which the channel stays the same.
        precoder: "mr" for maximum ratio, "zf" to null the other pilots' estimates, or "mmse".
        correlation: (users, stations, antennas, antennas); None for independent antennas.
        uplink, ridge: (users,) and (stations,), what a plan has made its MMSE precoders with.
            Without them, and at a station whose ridge is inf, those are maximum ratio.
        chains: (stations,) the antennas that a plan has left on; None for all.
    """

    gain: Floats
    pilot_count: int
    pilot_index: Ints
    pilot_power_w: float
    coherence_length: int
    precoder: str
    correlation: Complexes | None = None
    uplink: Floats | None = None
    ridge: Floats | None = None
    chains: Ints | None = None

    def __post_init__(self) -> None:
        gain, count = checked_gain("gain", self.gain), whole("pilots", self.pilot_count, 1)
        used, index = piloting.checked(np.ravel(self.pilot_index), len(gain))
        if index is None or used > count:
            raise InputError(f"pilot_index must give each user one of the {count} pilots")
        vars(self).update(
            gain=gain,
            pilot_count=count,
            pilot_index=index,
            pilot_power_w=scalar("pilot_power_w", self.pilot_power_w),
            coherence_length=piloting.checked_block(self.coherence_length, count),
            precoder=_precoder(self.precoder),
            **checked_weights(self.uplink, self.ridge, *gain.shape),
        )
        if self.chains is not None:
            chains = one_per("chains", self.chains, gain.shape[1], "station")
            vars(self)["chains"] = frozen(chains.astype(np.int64))
        if self.correlation is not None or self.adapts:
            check_moments_size(*gain.shape)
        if self.correlation is not None:
            if self.precoder == "zf":
                raise InputError("precoder 'zf' is not built for correlation; use 'mmse' or 'mr'")
            vars(self)["correlation"] = checked_correlation(self.correlation, gain)

    @classmethod
    def of(
        cls,
        gain: Floats,
        antennas: Ints,
        pilots: ArrayLike | None,
        pilot_power_w: float,
        coherence_length: int,
        precoder: str,
        correlation: Any = None,
    ) -> "MeanGains":
        """With a count of pilots and an assignment, where `pilots` leaves those open."""
        if pilots is None:
            pilots = min(len(gain), int(_PILOT_SHARE * whole("coherence_length", coherence_length)))
            if _precoder(precoder) == "zf":
                pilots = min(pilots, int(_NULLED_SHARE * antennas.min()))
            pilots = max(pilots, 1)
        count, index = piloting.checked(pilots, len(gain))
        index = piloting.assign(gain, count) if index is None else index
        return cls(gain, count, index, pilot_power_w, coherence_length, precoder, correlation)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users, stations)."""
        return self.gain.shape

    @property
    def data_share(self) -> float:
        """The share of the samples that carry data."""
        return 1 - self.pilot_count / self.coherence_length

    def __str__(self) -> str:
        correlated = ", correlated" * (self.correlation is not None)
        return (
            f"from mean gains ({self.precoder}, {counted(self.pilot_count, 'pilot')}{correlated})"
        )

    @property
    def adapts(self) -> bool:
        """Whether a plan remakes the precoders."""
        return self.precoder == "mmse"

    def tuned(self, antennas: Ints, **changes: Any) -> "MeanGains":
        """With another `uplink` and `ridge`, or other `chains`, which need no checks."""
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def in_use(self, antennas: Ints) -> Ints:
        """(stations,) the antennas that are on while each is awake."""
        return antennas if self.chains is None else np.minimum(self.chains, antennas)

    def estimated(self, noise_w: Floats) -> Floats:
        """(users, stations) the part of each gain that a station learns from the pilots."""
        energy, used = self.pilot_count * self.pilot_power_w, np.unique(self.pilot_index)
        sends: Mask = used[:, None] == self.pilot_index
        heard = (sends @ self.gain)[used.searchsorted(self.pilot_index)]
        return np.asarray(self.gain * (self.gain / (heard + noise_w[:, None] / energy)))

    def nulled(self, antennas: Ints) -> tuple[Mask, Ints]:
        """(users, stations) mask of those whose pilot is nulled, and how many pilots each nulls.

        A station with no more antennas than pilots nulls its strongest, as many as it can.
        """
        counts = np.minimum(self.in_use(antennas) - 1, self.pilot_count) * (self.precoder == "zf")
        if not counts.any() or counts.min() == self.pilot_count:
            return np.broadcast_to(counts > 0, self.shape), counts
        used, pilot = np.unique(self.pilot_index, return_inverse=True)
        strengths = (used[:, None] == self.pilot_index) @ self.gain
        ranks = np.argsort(np.argsort(-strengths, 0, kind="stable"), 0)
        return ranks[pilot] < counts, counts

    def has_closed_form(self) -> bool:
        """Whether its moments are the same for all beams, and take no matrices."""
        return self.correlation is None and self.uplink is None

    def moments(self, antennas: Ints, noise_w: Floats) -> tuple[Complexes, Moments]:
        """Each user's mean gain through its own precoders, and the other moments."""
        if self.has_closed_form():
            return self._kept(self._shared_moments, antennas, noise_w)
        each = self._stations(antennas, noise_w)
        means = np.stack([own.mean for own in each], axis=-1)
        variances = np.stack([own.variance for own in each], axis=-1)
        return means.diagonal().T.copy(), Moments(variances, means, self.pilot_index)

    def estimation(self, station: int, antennas: Ints, noise_w: Floats) -> Estimation:
        size = self.in_use(antennas)[station]
        shapes = np.eye(size, dtype=complex)
        if self.correlation is not None:
            if antennas.max() != self.correlation.shape[2]:
                raise InputError(
                    f"correlation is for {self.correlation.shape[2]} antennas, but the largest "
                    f"station has {antennas.max()}"
                )
            shapes = self.correlation[:, station, :size, :size]
        pilot_noise = noise_w / (self.pilot_count * self.pilot_power_w)
        covariances = np.asarray(shapes * self.gain[:, station, None, None], complex)
        return Estimation(covariances, self.pilot_index, pilot_noise)

    def precoder_of(
        self, station: int, antennas: Ints, noise_w: Floats
    ) -> Callable[[Complexes], Complexes]:
        """From the estimates of that station's antennas in use to precoders of unit mean power."""
        if not self.has_closed_form():
            scales = self._stations(antennas, noise_w)[station].scales
            errors = self.estimation(station, antennas, noise_w).errors
            uplink, ridge = self._weights(station)
            return lambda estimates: local_precoders.mmse(estimates, errors, uplink, ridge) * scales
        deviations = np.sqrt(self.estimated(noise_w)[:, station, None]) + 1e-300
        strongest_first = np.argsort(-self.gain[:, station], kind="stable")
        order = strongest_first[self.nulled(antennas)[0][strongest_first, station]]
        nulled = order[np.unique(self.pilot_index[order], return_index=True)[1]]
        return lambda rows: local_precoders.zero_forcing(
            rows / deviations, self.pilot_index, nulled
        )

    def _closed_form(self, antennas: Ints, noise_w: Floats) -> tuple[Floats, Floats]:
        estimated = self.estimated(noise_w)
        is_nulled, counts = self.nulled(antennas)
        mean = np.sqrt((self.in_use(antennas) - counts) * estimated)
        return mean, np.maximum(self.gain - is_nulled * estimated, 0)

    def _weights(self, station: int) -> tuple[Floats, float]:
        if self.uplink is None or self.ridge is None:
            return np.zeros(len(self.gain)), np.inf
        return self.uplink, float(self.ridge[station])

    def _shared_moments(self, antennas: Ints, noise_w: Floats) -> tuple[Complexes, Moments]:
        mean, variance = self._closed_form(antennas, noise_w)
        return frozen(mean.astype(complex)), Moments(frozen(variance[None]), pilot=self.pilot_index)

    def _stations(self, antennas: Ints, noise_w: Floats) -> list[StationMoments]:
        """Each one's moments by beam."""
        return self._kept(lambda *given: list(self._each_station(*given)), antennas, noise_w)

    def _kept(self, make: Callable[[Ints, Floats], Made], antennas: Ints, noise_w: Floats) -> Made:
        """The moments in the one form that they have here. Every lowering asks for them again."""
        key = antennas.tobytes(), noise_w.tobytes()
        if (kept := _KEPT.get(self)) is None or kept[0] != key:
            kept = _KEPT[self] = key, make(antennas, noise_w)
        return cast(Made, kept[1])

    def _each_station(self, antennas: Ints, noise_w: Floats) -> Iterator[StationMoments]:
        means, variances = self._closed_form(antennas, noise_w)
        shares = self.pilot_index[:, None] == self.pilot_index
        for station, (mean, variance) in enumerate(zip(means.T, variances.T, strict=True)):
            uplink, ridge = self._weights(station)
            if ridge < np.inf:
                yield self.estimation(station, antennas, noise_w).mmse(uplink, ridge, station)
            elif self.correlation is not None:
                yield self.estimation(station, antennas, noise_w).maximum_ratio()
            else:
                spread = np.broadcast_to(variance, shares.shape)
                yield StationMoments(shares * (mean + 0j), spread, 1 / (mean + 1e-300))


_KEPT: "WeakKeyDictionary[MeanGains, tuple[object, object]]" = WeakKeyDictionary()


def checked_weights(uplink: Any, ridge: Any, users: int, stations: int) -> dict[str, Floats]:
    """Those of MMSE precoders, by name, if there are any."""
    if uplink is None and ridge is None:
        return {}
    return {
        "uplink": one_per("uplink", uplink, users, "user", "non-negative"),
        "ridge": one_per("ridge", ridge, stations, "station", infinite=True),
    }


def checked_gain(name: str, value: ArrayLike) -> Floats:
    """Mean power gains as a read-only (users, stations) array."""
    gain = numeric(name, value, "iufc")
    if gain.dtype.kind == "c":
        raise InputError(f"{name} is complex; it must hold mean power gains, the mean of |h|²")
    if gain.ndim != 2 or not gain.size:
        raise InputError(f"{name} has shape {gain.shape}; it must be (users, stations)")
    check_size(*gain.shape)
    mend = "it must be a finite power ratio of 0 or more (cranopt.units converts from dB)"
    require(name, gain, np.isfinite(gain) & (gain >= 0), mend)
    return frozen(np.array(gain, float, order="C"))


def _precoder(value: object) -> str:
    if (name := str(value).lower()) not in PRECODERS:
        raise unknown_name("precoder", str(value), PRECODERS)
    return name
