"""One station's MMSE estimates of correlated Rayleigh channels, and its precoders' moments.

A user's channel is h = S z + e. The station sees z ~ CN(0, I) on the user's pilot. With R for the
user's covariance and Ψ for that of the pilot, S = RΨ^(−1/2), and the error has C = R − SSᴴ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base.arrays import Complexes, Floats, Ints, frozen, gaussian, numeric, require
from cranopt._base.errors import InputError
from cranopt._base.lazy import cached_property
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES
from cranopt.model.statistics import local_precoders

DRAWS = 500  # from which the moments of MMSE precoders are taken
_AT_ONCE = 2**20  # gains
_ROUNDING = 1e-6  # of the trace, which single precision leaves


class StationMoments(NamedTuple):
    mean: Complexes  # (beams, users)
    variance: Floats
    scales: Floats  # (beams,) that give the precoders unit mean power


class Estimation:
    """Args: (users, antennas, antennas) covariances, and each user's pilot and noise on it."""

    def __init__(self, covariances: Complexes, pilot: Ints, pilot_noise: Floats) -> None:
        self.covariances = covariances
        self._pilot = np.unique(pilot, return_inverse=True)[1]
        self._shares = pilot[:, None] == pilot
        heard = np.tensordot(self._shares, covariances, 1)
        heard += pilot_noise[:, None, None] * np.eye(covariances.shape[1])
        self.seen: Complexes = covariances @ _power(heard, -0.5)
        self.errors: Complexes = covariances - self.seen @ _adjoint(self.seen)

    def estimates(self, rng: np.random.Generator, draws: int) -> Complexes:
        """(draws, users, antennas) rows ĥᴴ."""
        observed = gaussian(rng, self._pilot.max() + 1, draws, self.seen.shape[1])
        return np.asarray((observed[self._pilot] @ _adjoint(self.seen)).swapaxes(0, 1))

    def channels(self, rng: np.random.Generator, estimates: Complexes) -> Complexes:
        """True rows that go with these estimates."""
        draws, users, antennas = estimates.shape
        errors = gaussian(rng, users, draws, antennas) @ self._error_roots
        return np.asarray(estimates + errors.swapaxes(0, 1))

    def maximum_ratio(self) -> StationMoments:
        """In closed form."""
        seen = self.seen.reshape(len(self.seen), -1)
        scales = _inverse(np.linalg.norm(seen, axis=1))
        mean = scales[:, None] * (seen @ seen.conj().T) * self._shares
        shapes = (self.covariances - self.errors) * (scales**2)[:, None, None]
        return StationMoments(mean, _traces(shapes, self.covariances), scales)

    def mmse(self, uplink: Floats, ridge: float, seed: int) -> StationMoments:
        """From draws of the estimates alone, since the error's part has a closed form."""
        users, antennas, _ = self.seen.shape
        rng = np.random.default_rng(seed)
        mean = np.zeros((users, users), complex)
        power = np.zeros((users, users))
        shapes = np.zeros_like(self.seen)
        step = max(_AT_ONCE // (users * max(users, antennas)), 1)
        for first in range(0, DRAWS, step):
            estimates = self.estimates(rng, min(step, DRAWS - first))
            precoders = local_precoders.mmse(estimates, self.errors, uplink, ridge)
            gains = estimates @ precoders
            mean += gains.sum(0).T / DRAWS
            power += (gains.real**2 + gains.imag**2).sum(0).T / DRAWS
            by_beam = np.ascontiguousarray(precoders.transpose(2, 1, 0))
            shapes += by_beam @ _adjoint(by_beam) / DRAWS
        scales = _inverse(np.sqrt(np.trace(shapes, axis1=1, axis2=2).real))
        mean *= self._shares  # the others' are zero, by the symmetry of their phases
        variance = np.maximum(power + _traces(shapes, self.errors) - abs(mean) ** 2, 0)
        scaled = np.asarray(mean * scales[:, None], complex)
        return StationMoments(scaled, variance * scales[:, None] ** 2, scales)

    @cached_property
    def _error_roots(self) -> Complexes:
        return _power(self.errors, 0.5)


def check_correlation_size(users: int, stations: int, antennas: int) -> None:
    if (entries := users * stations * antennas**2) > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"correlation matrices for {users} users and {stations} stations of {antennas} "
            f"antennas have {entries:,} entries, past the limit of {MAX_CHANNEL_ENTRIES:,}"
        )


def checked_correlation(value: ArrayLike, gain: Floats) -> Complexes:
    """Read-only, and scaled to ones on the diagonal on average, since `gain` gives the level."""
    given = numeric("correlation", value, "iufc")
    given = given.reshape(*given.shape, 1, 1) if given.shape == gain.shape else given
    if given.ndim != 4 or given.shape[:2] != gain.shape or given.shape[2] != given.shape[3]:
        raise InputError(
            f"correlation has shape {given.shape}; it must be (users, stations, antennas, "
            f"antennas), with {gain.shape[0]} users and {gain.shape[1]} stations"
        )
    check_correlation_size(*given.shape[:3])
    require("correlation", given, np.isfinite(given), "it must be finite")
    level = np.trace(given, axis1=2, axis2=3).real / given.shape[2]
    require(
        "the mean diagonal of correlation", level, (level > 0) | (gain == 0), "it must be positive"
    )
    matrices = given.astype(complex) / np.where(level > 0, level, 1)[..., None, None]
    rounding = _ROUNDING * given.shape[2]
    skew = abs(matrices - _adjoint(matrices)).max((2, 3))
    require("the asymmetry of correlation", skew, skew <= rounding, "a matrix must be Hermitian")
    least = np.linalg.eigvalsh(matrices)[..., 0]
    mend = "a matrix must be positive semidefinite"
    require("the least eigenvalue of correlation", least, least >= -rounding, mend)
    return frozen(matrices)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def _power(matrices: Complexes, exponent: float) -> Complexes:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.maximum(values, 1e-300)[:, None] ** exponent @ _adjoint(vectors))


def _traces(left: Complexes, right: Complexes) -> Floats:
    """tr(AB) for each A of `left` and each B of `right`, all Hermitian."""
    traces = left.reshape(len(left), -1) @ right.reshape(len(right), -1).conj().T
    return np.maximum(traces.real, 0)


def _inverse(sizes: Floats) -> Floats:
    return np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
