"""The beams that minimise a Lagrangian, and how they respond to its multipliers.

A *port* is a row of gains. Its value is the power that it hears of the beams that are *quadratic*
for it, less a linear term in the others. Every constraint is a weighted sum of ports and antennas.
"""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt._base.errors import InputError
from cranopt.ir import Constraints
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES

_WORTH_SHARING = 5000  # numbers in all the beams' matrices


class Weights(NamedTuple):
    """Of the constraints, a row for each."""

    ports: Floats  # (rows, ports)
    antennas: Floats  # (rows, antennas)
    linear: Complexes  # (beams, ports), the c in −2 Re(c̄ z)


class Sent(NamedTuple):
    beams: Complexes  # (antennas, beams)
    heard: Complexes  # (beams, ports)
    inverse: Complexes  # of the Lagrangian's matrix, or of each beam's
    prices: Floats  # (ports,)


class Ports:
    """Each beam has a matrix of its own, over the antennas that it may use.

    Args:
        taps: (ports, antennas). The first ports are the users.
        quadratic: (beams, ports).
    """

    def __init__(self, constraints: Constraints, taps: Complexes, quadratic: Mask) -> None:
        self.constraints = constraints
        self.quadratic = quadratic
        allowed, users, moments = constraints.allowed, constraints.users, constraints.moments
        sizes = allowed.sum(1)
        rows = len(taps) + constraints.stations + constraints.antennas
        if (entries := users * sizes.max() * rows) > MAX_CHANNEL_ENTRIES:
            raise InputError(
                f"floors, groups and free rates take {entries:,} numbers on this network, past the "
                f"limit of {MAX_CHANNEL_ENTRIES:,}; give each user fewer candidates"
            )
        self._used = np.arange(sizes.max()) < sizes[:, None]
        self._antenna = np.zeros(self._used.shape, np.int64)
        self._antenna[self._used] = constraints.entry_antenna
        by_slot = np.zeros((*self._used.shape, len(taps)), complex)
        by_slot[self._used] = taps[:, constraints.entry_antenna].T
        by_slot[..., :users][self._used] = constraints.entry_means.T
        self._taps = np.ascontiguousarray(by_slot.swapaxes(1, 2))
        self._adjoint = by_slot.conj()
        self._variances = None
        if len(moments.variance) > 1:
            self._variances = np.zeros((*self._used.shape, users))
            self._variances[self._used] = constraints.entry_variances.T

    def sent(self, beam_weights: Floats, weights: Weights, multipliers: Floats) -> Sent:
        prices = multipliers @ weights.ports
        diagonal = np.ones(self._used.shape)
        diagonal[self._used] = beam_weights
        diagonal += (multipliers @ weights.antennas)[self._antenna]
        if self._variances is not None:
            diagonal += self._variances @ prices[: self.constraints.users]
        matrix = self._adjoint * (prices * self.quadratic)[:, None] @ self._taps
        slots = np.arange(diagonal.shape[1])
        matrix[:, slots, slots] += diagonal
        inverse = np.linalg.inv(matrix)
        found = inverse @ (self._adjoint @ (prices * weights.linear)[..., None])
        beams = np.zeros(self.constraints.allowed.shape, complex)
        beams[self.constraints.allowed] = found[..., 0][self._used]
        return Sent(beams.T, (self._taps @ found)[..., 0], inverse, prices)

    def leaked(self, beams: Complexes) -> Floats | float:
        """(users,) through variances that differ by beam. The others are weights on antennas."""
        return 0.0 if self._variances is None else self.constraints.moments.leaked(beams).sum(1)

    def curvature(self, sent: Sent, weights: Weights) -> Floats:
        """(rows, rows) minus the Hessian of the dual function."""
        found = np.take_along_axis(sent.beams.T, self._antenna, 1) * self._used
        pulls = sent.heard * self.quadratic - weights.linear
        by_port = self._adjoint * pulls[:, None]
        if self._variances is not None:
            by_port[..., : self.constraints.users] += self._variances * found[..., None]
        slopes = by_port @ weights.ports.T + weights.antennas.T[self._antenna] * found[..., None]
        rows = slopes.shape[2]
        moved = (sent.inverse @ slopes).reshape(-1, rows)
        return np.asarray(2 * (slopes.reshape(-1, rows).conj().T @ moved).real)


class SharedPorts(Ports):
    """Where all beams have the same antennas and weights, their matrices differ by one user."""

    def __init__(self, constraints: Constraints, taps: Complexes, quadratic: Mask) -> None:
        self.constraints = constraints
        self.quadratic = quadratic
        self._variances = None
        self._fed = constraints.fed
        self._taps = taps[:, self._fed]
        self._own = np.arange(constraints.users)

    def sent(self, beam_weights: Floats, weights: Weights, multipliers: Floats) -> Sent:
        own, taps = self._own, self._taps
        prices = multipliers @ weights.ports
        diagonal = beam_weights[: len(self._fed)] + (multipliers @ weights.antennas)[self._fed]
        inverse = np.linalg.inv(taps.conj().T * prices @ taps + np.diag(diagonal))
        receivers, lifts = self._receivers(inverse, prices)
        beams = np.zeros((self.constraints.antennas, len(own)), complex)
        beams[self._fed] = receivers * (lifts * weights.linear[own, own])
        return Sent(beams, (taps @ beams[self._fed]).T, inverse, prices)

    def curvature(self, sent: Sent, weights: Weights) -> Floats:
        rows = np.vstack([self._taps, np.eye(len(self._fed))])
        pulls = np.hstack([sent.heard * self.quadratic - weights.linear, sent.beams[self._fed].T])
        receivers, lifts = self._receivers(sent.inverse, sent.prices)
        own = pulls.T.conj() * (rows @ receivers)
        inner = (rows @ sent.inverse @ rows.conj().T) * (pulls.T.conj() @ pulls)
        inner += own * lifts @ own.conj().T
        both = np.hstack([weights.ports, weights.antennas[:, self._fed]])
        return np.asarray(2 * both @ inner.real @ both.T)

    def _receivers(self, inverse: Complexes, prices: Floats) -> tuple[Complexes, Floats]:
        """By Sherman and Morrison, a beam's inverse adds `lifts` times its receiver's square."""
        channel = self._taps[self._own]
        receivers = inverse @ channel.conj().T
        gains = np.einsum("kn,nk->k", channel, receivers).real
        return receivers, prices[self._own] / np.maximum(1 - prices[self._own] * gains, 1e-15)


def can_share(constraints: Constraints, beam_weights: Floats) -> bool:
    users, fed = constraints.users, len(constraints.fed)
    if len(beam_weights) != users * fed or users * fed**2 < _WORTH_SHARING:
        return False
    alike = (beam_weights.reshape(users, fed) == beam_weights[:fed]).all()
    return bool(alike and not (constraints.floors or constraints.moments.by_beam))
