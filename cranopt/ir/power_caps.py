"""Caps on power as backends see them: weighted sums of what is sent and what is heard."""

from dataclasses import dataclass, fields

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, sums
from cranopt._base.errors import InputError
from cranopt.ir import signals
from cranopt.ir.band import WHOLE, Band
from cranopt.ir.noise import Noise


@dataclass(frozen=True, eq=False)
class PowerCaps:
    """Sums Sᵢ ≤ limitsᵢ, each linear in the transmit covariance, quantisation noise included.

    The weights form a sparse matrix. Its column n is antenna n's power, and column antennas + r is
    all that row r of `receivers` hears.

    Attributes:
        limits: (caps,) positive and finite.
        rows, columns, weights: the matrix's cells, sorted by row. Weights are positive.
        receivers: (receivers, antennas) channels, in the network's own units.
    """

    limits: Floats
    rows: Ints
    columns: Ints
    weights: Floats
    receivers: Complexes

    def __post_init__(self) -> None:
        kinds = float, np.int64, np.int64, float, complex
        for field, kind in zip(fields(self), kinds, strict=True):
            vars(self)[field.name] = np.ascontiguousarray(getattr(self, field.name), kind)
        # Compiled code reads these without bounds checks.
        if not (
            self.receivers.ndim == 2
            and self.limits.ndim == self.rows.ndim == 1
            and self.rows.shape == self.columns.shape == self.weights.shape
            and (np.diff(np.r_[0, self.rows, max(len(self) - 1, 0)]) >= 0).all()
            and (len(self) or not len(self.rows))
            and ((self.columns >= 0) & (self.columns < sum(self.receivers.shape))).all()
        ):
            raise InputError("the cells of PowerCaps must be sorted by row, and lie in the matrix")
        numbers = np.r_[self.limits, self.weights]
        if not ((numbers > 0) & (numbers < np.inf)).all():
            raise InputError("the limits and weights of PowerCaps must be positive and finite")

    def __len__(self) -> int:
        return len(self.limits)

    def values(self, beamformers: Complexes, noise_w: Noise, band: Band = WHOLE) -> Floats:
        """Each sum, for (antennas, users) beams and (antennas,) quantisation noise."""
        if not len(self):
            return self.limits
        sent = signals.antenna_w(beamformers, noise_w)
        heard = signals.received_w(self.receivers, beamformers, noise_w, band)
        return sums(self.rows, self.weights * np.r_[sent, heard][self.columns], len(self))

    def subband(self, index: int, band: Band) -> "PowerCaps":
        """One subband's part of the sums, under the same limits."""
        if not len(self):
            return self
        antennas, count = self.receivers.shape[1], band.subbands
        heard = self.columns >= antennas
        kept = heard | (self.columns % count == index)
        columns = np.where(
            heard, self.columns - antennas + antennas // count, self.columns // count
        )
        cells = self.rows[kept], columns[kept], self.weights[kept]
        return PowerCaps(self.limits, *cells, self.receivers[:, index::count])

    def flattened(self, band: Band) -> "PowerCaps":
        """The same sums on a whole band, where each receiver has a row for each subband."""
        if not len(self.receivers):
            return self
        antennas = self.receivers.shape[1]
        count = band.subbands
        repeats = np.where(self.columns < antennas, 1, count)
        cell = np.repeat(np.arange(len(repeats)), repeats)
        offset = np.arange(len(cell)) - (repeats.cumsum() - repeats)[cell]
        columns = self.columns + np.maximum(self.columns - antennas, 0) * (count - 1)
        within = np.arange(count)[:, None] == np.arange(antennas) % count
        receivers = (self.receivers[:, None] * within).reshape(-1, antennas)
        cells = self.rows[cell], columns[cell] + offset, self.weights[cell]
        return PowerCaps(self.limits, *cells, receivers)

    def spread(self, prices: Floats) -> tuple[Floats, Floats]:
        """What prices on the sums come to for each antenna, and for each receiver."""
        receivers, antennas = self.receivers.shape
        both = sums(self.columns, self.weights * prices[self.rows], antennas + receivers)
        return both[:antennas], both[antennas:]


_NO_INDEX = np.zeros(0, np.int64)
NO_CAPS = PowerCaps(np.zeros(0), _NO_INDEX, _NO_INDEX, np.zeros(0), np.zeros((0, 0), complex))
