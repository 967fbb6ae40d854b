"""Cell-free massive MIMO from mean gains: Rayleigh fading, pilots and the hardening bound."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cranopt._arrays import Complexes, Floats, Ints, Mask, frozen, numeric, require, scalar, whole
from cranopt.errors import InputError, counted, unknown_name
from cranopt.model.moments import Moments
from cranopt.model.sizes import check_size
from cranopt.model.statistics import pilots as piloting

PRECODERS = ("mr", "zf")
PILOT_POWER_W, COHERENCE_LENGTH = 0.2, 200
_PILOT_SHARE, _NULLED_SHARE = 0.1, 0.75  # by default: of the block, and of the antennas under "zf"


@dataclass(frozen=True, eq=False)
class MeanGains:
    """What `Network.from_gains` keeps, from which the moments follow for any noise and arrays.

    Attributes:
        gain: (users, stations) β, the mean power gain of one antenna.
        pilot_count: τ, which is also their length in samples.
        pilot_index: (users,) the pilot that each sends.
        pilot_power_w: what a user sends it with.
        coherence_length: samples in which the channel stays the same.
        precoder: "mr" for maximum ratio, or "zf" to null the other pilots' estimates.
    """

    gain: Floats
    pilot_count: int
    pilot_index: Ints
    pilot_power_w: float
    coherence_length: int
    precoder: str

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
        )

    @classmethod
    def of(
        cls,
        gain: Floats,
        antennas: Ints,
        pilots: ArrayLike | None,
        pilot_power_w: float,
        coherence_length: int,
        precoder: str,
    ) -> "MeanGains":
        """With a count of pilots and an assignment, where `pilots` leaves those open."""
        if pilots is None:
            pilots = min(len(gain), int(_PILOT_SHARE * whole("coherence_length", coherence_length)))
            if _precoder(precoder) == "zf":
                pilots = min(pilots, int(_NULLED_SHARE * antennas.min()))
            pilots = max(pilots, 1)
        count, index = piloting.checked(pilots, len(gain))
        index = piloting.assign(gain, count) if index is None else index
        return cls(gain, count, index, pilot_power_w, coherence_length, precoder)

    @property
    def shape(self) -> tuple[int, ...]:
        """(users, stations)."""
        return self.gain.shape

    @property
    def data_share(self) -> float:
        """The share of the samples that carry data."""
        return 1 - self.pilot_count / self.coherence_length

    def __str__(self) -> str:
        return f"from mean gains ({self.precoder}, {counted(self.pilot_count, 'pilot')})"

    def estimated(self, noise_w: Floats) -> Floats:
        """(users, stations) the part of each gain that a station learns from the pilots."""
        energy, used = self.pilot_count * self.pilot_power_w, np.unique(self.pilot_index)
        sends: Mask = used[:, None] == self.pilot_index
        heard = (sends @ self.gain)[used.searchsorted(self.pilot_index)]
        return np.asarray(self.gain * (self.gain / (heard + noise_w[:, None] / energy)))

    def moments(self, antennas: Ints, noise_w: Floats) -> tuple[Complexes, Moments]:
        """Each user's mean gain through its own precoders, and the other moments."""
        estimated, nulled = self.estimated(noise_w), self.precoder == "zf"
        if nulled and (antennas <= self.pilot_count).any():
            station = int(antennas.argmin())
            raise InputError(
                f"zero forcing needs more antennas than pilots, but there are {self.pilot_count} "
                f"pilots and station {station} has {antennas[station]}; use fewer pilots, or "
                "precoder 'mr'"
            )
        mean = np.sqrt((antennas - nulled * self.pilot_count) * estimated)
        variance = np.maximum(self.gain - nulled * estimated, 0)
        return mean.astype(complex), Moments(variance[None], pilot=self.pilot_index)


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
