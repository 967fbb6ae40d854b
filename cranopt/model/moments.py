"""The one form of every channel model: a mean gain and a variance for each coefficient.

    SINRₖ = |mₖₖ·wₖ|² / (Σⱼ≠ₖ |mₖⱼ·wⱼ|² + Σⱼ vₖⱼ·|wⱼ|² + quantisation + noise)

Row k of a `channel` is mₖₖ. A known channel has mₖⱼ = mₖₖ and v = 0, and `Moments` holds the rest.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import InputError


@dataclass(frozen=True, eq=False)
class Moments:
    """What receivers hear of each beam, beyond a known channel. An empty array adds nothing.

    Attributes:
        variance: v, as (beams, users, antennas), or (1, users, antennas) if all beams are alike.
        mean: m, as (beams, users, antennas), where it differs from beam to beam.
        pilot: (users,) only those with the same number hear each other's mean.
    """

    variance: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    mean: Complexes = field(default_factory=lambda: np.zeros((0, 0, 0), complex))
    pilot: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        for name, kind in (("variance", float), ("mean", complex), ("pilot", np.int64)):
            vars(self)[name] = np.ascontiguousarray(getattr(self, name), kind)

    def __bool__(self) -> bool:
        """Whether the channel is anything but known."""
        return bool(self.variance.size or self.mean.size or self.pilot.size)

    @property
    def by_beam(self) -> bool:
        """Whether a receiver's gains depend on whose beam it hears, as they do after precoders."""
        return bool(self.mean.size or self.pilot.size or len(self.variance) > 1)

    def check(self, users: int, antennas: int) -> None:
        """Refuse arrays of other shapes, which compiled code would read without bounds checks."""
        allowed = (
            (self.variance, [(1, users, antennas), (users, users, antennas)]),
            (self.mean, [(users, users, antennas)]),
            (self.pilot, [(users,)]),
        )
        if any(len(array) and array.shape not in shapes for array, shapes in allowed):
            raise InputError(f"moments do not fit a channel of shape {users, antennas}")

    def among(self, users: Ints) -> "Moments":
        """For these users and their beams alone."""
        if not self or not len(users):
            return KNOWN
        pilot = self.pilot[users] if len(self.pilot) else self.pilot
        return Moments(_among(self.variance, users), _among(self.mean, users), pilot)

    def with_own(self, channel: Complexes) -> "Moments":
        """With these means for each user's own beam."""
        if not len(self.mean):
            return self
        mean, own = self.mean.copy(), np.arange(len(channel))
        mean[own, own] = channel
        return Moments(self.variance, mean, self.pilot)

    def over(self, noise_w: Floats) -> "Moments":
        """With each user's noise scaled to 1."""
        variance, mean, noise_w = self.variance, self.mean, noise_w[:, None]
        return Moments(
            variance / noise_w if len(variance) else variance,
            mean / np.sqrt(noise_w) if len(mean) else mean,
            self.pilot,
        )

    def means(self, channel: Complexes, beam: Ints, antenna: Ints) -> Complexes:
        """(users, coefficients) m, for the coefficients with these beams and antennas."""
        gains = self.mean[beam, :, antenna].T if len(self.mean) else channel[:, antenna]
        return gains * (self.pilot[:, None] == self.pilot[beam]) if len(self.pilot) else gains

    def variances(self, users: int, beam: Ints, antenna: Ints) -> Floats:
        """(users, coefficients) v, likewise."""
        if not len(self.variance):
            return np.zeros((users, len(beam)))
        return self.variance[beam % len(self.variance), :, antenna].T

    def heard(self, channel: Complexes, beamformers: Complexes) -> Complexes:
        """(users, beams) mₖⱼ·wⱼ."""
        heard = _applied(self.mean if len(self.mean) else channel[None], beamformers)
        return heard * self._same_pilot() if len(self.pilot) else heard

    def leaked(self, beamformers: Complexes) -> Floats:
        """(users, beams) vₖⱼ·|wⱼ|², the power that no user can make use of."""
        if not len(self.variance):
            return np.zeros(2 * beamformers.shape[1:])
        return _applied(self.variance, abs(beamformers) ** 2).real

    def noise_gains(self, channel: Complexes) -> Floats:
        """(users, antennas) what each hears of a watt of noise; at most, if `by_beam`."""
        gains = (abs(self.mean) ** 2).max(0) if len(self.mean) else abs(channel) ** 2
        return np.asarray(gains + self.variance.max(0) if len(self.variance) else gains)

    def _same_pilot(self) -> Mask:
        return np.asarray(self.pilot[:, None] == self.pilot)


def _among(gains: NDArray[Any], users: Ints) -> NDArray[Any]:
    if not len(gains):
        return gains
    return np.asarray(gains[np.ix_(users, users)] if len(gains) > 1 else gains[:, users])


def _applied(gains: NDArray[Any], sent: NDArray[Any]) -> Complexes:
    """(users, beams), from (beams or 1, users, antennas) gains and (antennas, beams) values."""
    is_shared = len(gains) == 1
    return np.asarray(gains[0].dot(sent) if is_shared else np.einsum("jkn,nj->kj", gains, sent))


KNOWN = Moments()
