"""The variables that stand for a point: coefficients in beams, and amplitudes of noise."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.noise import noise_of


class Unknowns:
    """Each entry is a complex coefficient, and each independent quantiser a real amplitude q.

    Correlated noise is Q = CCᴴ with C lower triangular. Each column of C is heard like a beam that
    nobody wants, so its cells follow the entries as coefficients, and no cone is semidefinite.
    The pivot is sₙ = Cₙₙ². Its logarithm takes the real part, which makes the diagonal real.

    Attributes:
        beam, antenna: (coefficients,) where each is. The columns of C come after the users.
        resolved: (coefficients,) the share of each one's power that counts in a signal ratio.
        independent: the antennas that have an amplitude.
        pivots: the coefficients on the diagonal of C.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        quantized = constraints.quantized
        joint = quantized[: len(quantized) * constraints.correlated]
        self._column, self._row = column, row = np.triu_indices(len(joint))
        self._entries = len(constraints.entry_user)
        self.beams = constraints.users + len(joint)
        self.beam = np.r_[constraints.entry_user, constraints.users + column]
        self.antenna = np.r_[constraints.entry_antenna, joint[row]]
        self.resolved = np.r_[constraints.entry_coded, (row > column) / constraints.quantizer_gap]
        self.independent = quantized[len(joint) :]
        self.pivots = self._entries + np.flatnonzero(row == column)

    def __len__(self) -> int:
        return len(self.beam)

    def weights(self, subproblem: Subproblem) -> Floats:
        """What a watt costs in each coefficient, and then in each amplitude."""
        noise_weights = subproblem.quantizer_weights[0]
        by_noise = noise_weights[self._row] if len(self.pivots) else noise_weights
        return np.asarray(np.r_[subproblem.beam_weights, by_noise])

    def coefficients(self, point: Point) -> Complexes:
        """(coefficients,) at a point, whose noise may be given as if it were independent."""
        if not len(self.pivots):
            return point.coefficients
        own = self.constraints.quantized
        noise = self.constraints.noise(point)
        factor = noise_of(noise).factor
        return np.asarray(np.r_[point.coefficients, factor[own[self._row], own[self._column]]])

    def point(self, values: Floats) -> Point:
        """From the real parts, the imaginary parts and the amplitudes, in that order."""
        constraints = self.constraints
        count = len(self)
        found = values[:count] + 1j * values[count : 2 * count]
        if not len(self.pivots):
            noise_w = values[2 * count :][: len(self.independent)] ** 2
            return Point(found, constraints.by_antenna(noise_w))
        factor = np.zeros((constraints.antennas, len(self.pivots)), complex)
        factor[self.antenna[self._entries :], self._column] = found[self._entries :]
        return Point(found[: self._entries], factor @ factor.conj().T)
