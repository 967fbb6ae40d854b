"""The beams that minimise a Lagrangian of `Rows`, and how they respond to its multipliers."""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Mask
from cranopt.ir.rows import Part

_WORTH_SHARING = 5000  # numbers in all the beams' matrices
_SIGN_ROUNDS = 20


class Sent(NamedTuple):
    beams: Complexes  # (beams, slots)
    at_ports: Complexes  # (beams, ports)
    inverse: Complexes  # of the Lagrangian's matrix, or of each beam's
    prices: Floats  # (ports,)


class OwnMatrices:
    """Each beam has a matrix of its own, over the antennas that it may use."""

    def __init__(self, part: Part, nonnegative: bool) -> None:
        self.part = part
        self._slots = np.arange(part.used.shape[1])
        self._positive: Mask | None = part.used.copy() if nonnegative else None

    def sent(self, multipliers: Floats) -> Sent:
        part = self.part
        prices = multipliers @ part.on_ports
        matrix = part.adjoint * (prices * part.heard)[:, None] @ part.gains
        matrix[:, self._slots, self._slots] += part.diagonal @ multipliers
        pull = part.adjoint @ (prices * part.wanted)[..., None]
        if self._positive is None:
            inverse = np.linalg.inv(matrix)
        else:
            inverse = self._without_signs(matrix.real, pull.real) + 0j
            pull.imag = 0
        beams = (inverse @ pull)[..., 0]
        return Sent(beams, part.at_ports(beams), np.asarray(inverse, complex), prices)

    def curvature(self, sent: Sent) -> Floats:
        """(rows, rows) minus the Hessian of the dual function."""
        slopes = self.part.slopes(sent.beams, sent.at_ports)
        if self._positive is not None:
            slopes.imag = 0
        rows = slopes.shape[2]
        moved = (sent.inverse @ slopes).reshape(-1, rows)
        return np.asarray(2 * (slopes.reshape(-1, rows).conj().T @ moved).real)

    def _without_signs(self, matrix: Floats, pull: Floats) -> Floats:
        """The inverse on the slots that stay positive, by exchanging those that are wrong."""
        positive, identity = self._positive, np.eye(len(self._slots))
        assert positive is not None
        for done in range(_SIGN_ROUNDS):
            both = positive[..., None] & positive[:, None]
            inverse = np.linalg.inv(np.where(both, matrix, identity)) * both
            beams = inverse @ pull
            wrong = np.where(positive, beams[..., 0] < 0, (pull > matrix @ beams)[..., 0])
            if not wrong.any():
                break
            # Exchanging them all can cycle, and exchanging the first of each beam cannot.
            positive ^= wrong if done < 5 else wrong & (wrong.cumsum(1) == 1)
        return np.asarray(inverse)


class SharedMatrix:
    """Where all beams have the same antennas and weights, their matrices differ by one port."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self._own = (part.wanted != 0).argmax(1)
        self._gains = part.gains[0]

    @staticmethod
    def fits(part: Part) -> bool:
        beams, slots = part.used.shape
        if len(part.gains) > 1 or beams * slots**2 < _WORTH_SHARING:
            return False
        is_own = part.wanted != 0
        is_plain = (is_own.sum(1) == 1).all() and (part.heard == ~is_own).all()
        return bool(is_plain and (part.diagonal == part.diagonal[0]).all())

    def sent(self, multipliers: Floats) -> Sent:
        part = self.part
        prices = multipliers @ part.on_ports
        matrix = part.adjoint[0] * prices @ self._gains + np.diag(part.diagonal[0] @ multipliers)
        inverse = np.linalg.inv(matrix)
        receivers, lifts = self._receivers(inverse, prices)
        beams = (receivers * (lifts * part.wanted.sum(1))).T
        return Sent(beams, part.at_ports(beams), inverse, prices)

    def curvature(self, sent: Sent) -> Floats:
        part = self.part
        gains = np.vstack([self._gains, np.eye(self._gains.shape[1])])
        pulls = np.hstack([sent.at_ports * part.heard - part.wanted, sent.beams])
        receivers, lifts = self._receivers(sent.inverse, sent.prices)
        own = pulls.T.conj() * (gains @ receivers)
        inner = (gains @ sent.inverse @ gains.conj().T) * (pulls.T.conj() @ pulls)
        inner += own * lifts @ own.conj().T
        weights = np.hstack([part.on_ports, part.diagonal[0].T])
        return np.asarray(2 * weights @ inner.real @ weights.T)

    def _receivers(self, inverse: Complexes, prices: Floats) -> tuple[Complexes, Floats]:
        """By Sherman and Morrison, a beam's inverse adds `lifts` times its receiver's square."""
        channel, prices = self._gains[self._own], prices[self._own]
        receivers = inverse @ channel.conj().T
        gains = np.einsum("kn,nk->k", channel, receivers).real
        return receivers, prices / np.maximum(1 - prices * gains, 1e-15)


def responder(part: Part, nonnegative: bool) -> OwnMatrices | SharedMatrix:
    shares = not nonnegative and SharedMatrix.fits(part)
    return SharedMatrix(part) if shares else OwnMatrices(part, nonnegative)
