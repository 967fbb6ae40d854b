"""The cones of `Constraints.floors` at an anchor.

A member's cone is a user's, with the phase that the anchor gives it. A floor on power is the
half-space under its tangent. Both hold the anchor, and lie within the true constraint.
"""

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints
from cranopt.backends.conic.program import Rows
from cranopt.ir import Constraints, Point

_ROOM = 1e-6  # for a solver's slack


def add_floor_cones(
    rows: Rows, constraints: Constraints, anchor: Point, columns: Ints
) -> tuple[Ints, Floats]:
    """`columns` are those of Re w, Im w and q. Returns the rows that have a constant, and those."""
    floors, quantized = constraints.floors, constraints.quantized
    user, antenna = constraints.entry_user, constraints.entry_antenna
    beams, noise_w = constraints.beamformers(anchor), constraints.noise_w(anchor)
    shifted, constants = [], []

    def add(matrix: Floats, constant: float) -> None:
        """A cone whose last row has the constant."""
        first = rows.open(np.array([len(matrix)]))[0]
        row, column = matrix.nonzero()
        rows.put(first + row, columns[column], matrix[row, column])
        shifted.append(first + len(matrix) - 1)
        constants.append(constant)

    def real_parts(gains: Complexes) -> Floats:
        return np.hstack([gains.real, -gains.imag, np.zeros((len(gains), len(quantized)))])

    members = floors.channel, floors.variance, floors.beam, floors.sinr_targets
    for channel, variance, beam, target, wanted, unwanted in zip(
        *members, *floors.heard(beams, noise_w), strict=True
    ):
        gains = channel[antenna] * (np.arange(constraints.users)[:, None] == user)
        head = gains[[beam]] * np.exp(-1j * np.angle(wanted)) / np.sqrt(target * (1 + _ROOM))
        others = np.delete(gains, beam, 0)
        spread = np.r_[
            variance[antenna], variance[antenna], (abs(channel) ** 2 + variance)[quantized]
        ]
        cone = np.vstack(
            [real_parts(np.vstack([head, others, 1j * others])), np.diag(np.sqrt(spread))]
        )
        cone = cone[cone.any(1) | (np.arange(len(cone)) == 0)]
        add(np.vstack([cone, 0 * cone[0]]) / np.sqrt(unwanted), unwanted**-0.5)
    weights, receivers = floors.receivers()
    heard = receivers @ beams
    for row, reached in zip(
        weights, floors.reached(beams, noise_w)[len(floors.beam) :], strict=True
    ):
        tangent = real_parts(2 * (row @ (heard.conj()[:, user] * receivers[:, antenna]))[None])
        tangent[0, 2 * len(user) :] = 2 * (row @ abs(receivers) ** 2 * np.sqrt(noise_w))[quantized]
        add(tangent / reached, -(1 + _ROOM) / reached - 1)
    return np.array(shifted, np.int64), np.array(constants)
