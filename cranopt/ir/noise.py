"""Quantisation noise in its two forms: a variance for each antenna, or one covariance over all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt._base.lazy import cached_property
from cranopt.ir.band import Band

Noise = NDArray[Any]  # (antennas,) variances, or an (antennas, antennas) covariance


class Independent:
    """Each antenna's noise is its own.

    Attributes:
        variances: (antennas,) each one's noise.
        innovations: (antennas,) the part of it that the antennas before it do not predict.
    """

    def __init__(self, variances: Noise) -> None:
        self.variances: Floats = variances
        self.innovations: Floats = variances

    @property
    def covariance(self) -> Complexes:
        return np.diag(self.variances).astype(complex)

    @property
    def factor(self) -> Complexes:
        return np.sqrt(self.covariance)

    @property
    def is_valid(self) -> bool:
        return bool((self.variances >= 0).all())

    def heard(self, channel: Complexes) -> Floats:
        """(receivers, antennas) what each row of `channel` hears of each innovation."""
        return np.asarray(abs(channel) ** 2 * self.variances)

    def sent(self, weights: Floats) -> Floats:
        """(..., antennas) what each innovation costs, under weights on what the antennas send."""
        return np.asarray(weights * self.variances)

    def coloured(self, channel: Complexes, band: Band) -> Complexes:
        """HQ in each subband, for a channel H of shape (subbands, users, receivers, antennas)."""
        return np.asarray(channel * band.apart(self.variances)[:, None, None])

    def plus(self, variances: Floats) -> Noise:
        """With independent noise added."""
        return self.variances + variances

    def on(self, antennas: Ints) -> Noise:
        """With no noise on the other antennas."""
        kept = np.zeros(len(self.variances))
        kept[antennas] = self.variances[antennas]
        return kept

    def within(self, band: Band) -> Noise:
        """With no correlation between subbands."""
        return self.variances


class Correlated:
    """A covariance Q = CCᴴ, with the same members. The innovations are its Cholesky pivots."""

    def __init__(self, covariance: Noise) -> None:
        self.covariance: Complexes = covariance
        self.variances: Floats = covariance.diagonal().real

    @cached_property
    def factor(self) -> Complexes:
        """C, which is NaN unless Q is positive definite on the antennas that have noise."""
        factor = np.zeros(self.covariance.shape, complex)
        noisy = np.flatnonzero(self.covariance.any(0))
        block = np.ix_(noisy, noisy)
        try:
            factor[block] = np.linalg.cholesky(self.covariance[block])
        except np.linalg.LinAlgError:
            factor[block] = np.nan
        return factor

    @property
    def innovations(self) -> Floats:
        return self.factor.diagonal().real ** 2

    @property
    def is_valid(self) -> bool:
        """Whether it is Hermitian, and has a factor."""
        size = np.sqrt(abs(self.variances))
        mirrored = abs(self.covariance - self.covariance.conj().T) <= 1e-9 * np.outer(size, size)
        return bool(mirrored.all() and np.isfinite(self.factor).all())

    def heard(self, channel: Complexes) -> Floats:
        return np.asarray(abs(channel @ self.factor) ** 2)

    def sent(self, weights: Floats) -> Floats:
        return np.asarray(weights @ abs(self.factor) ** 2)

    def coloured(self, channel: Complexes, band: Band) -> Complexes:
        return np.asarray(channel @ self.blocks(band)[:, None])

    def plus(self, variances: Floats) -> Noise:
        return self.covariance + np.diag(variances)

    def on(self, antennas: Ints) -> Noise:
        kept = np.zeros(self.covariance.shape, complex)
        block = np.ix_(antennas, antennas)
        kept[block] = self.covariance[block]
        return kept

    def within(self, band: Band) -> Noise:
        return joined(self.blocks(band))

    def blocks(self, band: Band) -> Complexes:
        """(subbands, antennas, antennas) each subband's own covariance."""
        count = band.subbands
        return np.stack([self.covariance[at::count, at::count] for at in range(count)])


def noise_of(array: Noise) -> Independent | Correlated:
    return Independent(array) if array.ndim == 1 else Correlated(array)


def joined(blocks: Complexes) -> Complexes:
    """One covariance from those of the subbands, as `Correlated.blocks` gives them."""
    count, antennas, _ = blocks.shape
    covariance = np.zeros((count * antennas, count * antennas), complex)
    for at, block in enumerate(blocks):
        covariance[at::count, at::count] = block
    return covariance
