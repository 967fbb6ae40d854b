"""The precoders that one station makes from its own estimates of the channel.

Estimates are (draws, users, antennas) rows, and precoders are (draws, antennas, users).
"""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints


def maximum_ratio(estimates: Complexes) -> Complexes:
    return estimates.conj().swapaxes(1, 2)


def mmse(estimates: Complexes, errors: Complexes, uplink: Floats, ridge: float) -> Complexes:
    """(Σₖ λₖ(ĥₖĥₖᴴ + Cₖ) + ridge I)⁻¹ĥₖ times the ridge, so maximum ratio for an infinite one.

    `errors` are the (users, antennas, antennas) covariances Cₖ, and `uplink` is λ.
    """
    columns = maximum_ratio(estimates)
    if ridge == np.inf:
        return columns
    weights = uplink / ridge
    floor = np.eye(columns.shape[1]) + np.tensordot(weights, errors, 1)
    return np.linalg.solve(columns * weights @ estimates + floor, columns).astype(complex)


def zero_forcing(estimates: Complexes, pilot: Ints, nulled: Ints) -> Complexes:
    """In the null space of the estimates of the `nulled` users, but for a user's own pilot.

    Those users have one pilot each. Every estimate must have unit variance, and so the precoders
    have unit mean power.
    """
    columns = maximum_ratio(estimates)
    spare = estimates.shape[2] - len(nulled)
    inverse = np.linalg.pinv(estimates[:, nulled])
    precoders = (columns - inverse @ (estimates[:, nulled] @ columns)) / np.sqrt(spare)
    user, place = np.nonzero(pilot[:, None] == pilot[nulled])
    precoders[..., user] = inverse[..., place] * np.sqrt(spare)
    return np.asarray(precoders)


def root_mean_power(precoders: Complexes) -> Floats:
    """(users,)."""
    size = abs(precoders)
    largest = size.max((0, 1))
    size /= largest + 1e-300  # so that no square overflows
    return np.asarray(largest * np.sqrt((size**2).sum(1).mean(0)))
