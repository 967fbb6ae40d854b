"""Subbands, whose beams do not hear each other and whose rates add up.

The IR counts an antenna once for each subband, with the subband running fastest. Powers, links and
quantisers then need no more than that, and only what receivers hear depends on the subbands.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Band:
    """A target is on the *effective* SINR, which would give the same rate in every subband.

    Attributes:
        subbands: how many, all equally wide.
        snr_gap: Γₘ as a ratio, one value or (users,).
        split: (users, subbands) in proportion to the rates to try first, if any are known.
    """

    subbands: int = 1
    snr_gap: float | Floats = 1.0
    split: Floats | None = None

    def __bool__(self) -> bool:
        """Whether there is a rate to allocate."""
        return self.subbands > 1

    def among(self, users: Ints) -> "Band":
        """For these users alone."""
        if not self:
            return self
        gap = self.snr_gap[users] if isinstance(self.snr_gap, np.ndarray) else self.snr_gap
        return replace(self, snr_gap=gap, split=None if self.split is None else self.split[users])

    def nats(self, sinr: Floats) -> Floats:
        """The rate that each SINR gives in one subband, in nats a sample. Users come first."""
        return np.asarray(np.log1p(sinr.T / self.snr_gap).T)

    def sinr(self, nats: Floats) -> Floats:
        """The SINR that each such rate needs."""
        return np.asarray((self.snr_gap * np.expm1(nats.T)).T)

    def snr_gaps(self, users: int) -> Floats:
        """(users,) each one's own."""
        return np.full(users, self.snr_gap)

    def effective(self, sinr: Floats) -> Floats:
        """(users,) from (users, subbands)."""
        return self.sinr(self.nats(sinr).mean(1)) if self else sinr[:, 0]

    def apart(self, array: NDArray[Any]) -> NDArray[Any]:
        """(subbands, ..., antennas) from an array whose last axis has every antenna and subband."""
        shape = *array.shape[:-1], array.shape[-1] // self.subbands, self.subbands
        return np.moveaxis(array.reshape(shape), -1, 0)


WHOLE = Band()
