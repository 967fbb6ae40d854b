"""A subproblem around its anchor, written out as convex rows. It is all that a solver needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.lazy import cached_property
from cranopt.ir.constraints import Point


@dataclass(frozen=True, eq=False)
class Part:
    """What the beams of one subband add to some rows.

    Port p hears z = `gains[b, p]` · x[b] of beam b, and has the value
    Σ_b `heard[b, p]` |z|² − 2 Re(conj(`wanted[b, p]`) z).
    Row `rows[i]` gains Σ_p `on_ports[i, p]` times that, plus Σ_b |x[b]|² · `diagonal[b, :, i]`.

    Attributes:
        used: (beams, slots) mask. The slots that are not used pad the beams to one length.
        places: (used slots,) where each is among all the coefficients.
        gains: (beams or 1, ports, slots).
        heard, wanted: (beams, ports).
        rows: the rows that it adds to, of which the first is 0.
        on_ports: (rows, ports), not negative.
        diagonal: (beams, slots, rows), not negative, and positive in row 0.
    """

    used: Mask
    places: Ints
    gains: Complexes
    heard: Floats
    wanted: Complexes
    rows: Ints
    on_ports: Floats
    diagonal: Floats

    @cached_property
    def adjoint(self) -> Complexes:
        """(beams or 1, slots, ports)."""
        return np.ascontiguousarray(self.gains.conj().swapaxes(1, 2))

    def beams(self, coefficients: Complexes) -> Complexes:
        """(beams, slots) from all the coefficients."""
        beams = np.zeros(self.used.shape, complex)
        beams[self.used] = coefficients[self.places]
        return beams

    def at_ports(self, beams: Complexes) -> Complexes:
        """(beams, ports) z."""
        if len(self.gains) == 1:
            return np.asarray(beams @ self.gains[0].T)
        return np.asarray((self.gains @ beams[..., None])[..., 0])

    def values(self, beams: Complexes, at_ports: Complexes) -> Floats:
        """(rows,) what it adds to each."""
        by_port = (at_ports.conj() * (self.heard * at_ports - 2 * self.wanted)).real.sum(0)
        powers = (beams.real**2 + beams.imag**2).ravel()
        return np.asarray(self.on_ports @ by_port + powers @ self.diagonal.reshape(len(powers), -1))

    def slopes(self, beams: Complexes, at_ports: Complexes) -> Complexes:
        """(beams, slots, rows) s, where a change dx moves a row by 2 Re(conj(s) dx)."""
        by_port = self.adjoint * (self.heard * at_ports - self.wanted)[:, None]
        slopes = by_port.reshape(beams.size, -1) @ self.on_ports.T
        slopes = slopes.reshape(self.diagonal.shape)
        slopes += self.diagonal * beams[..., None]
        return np.asarray(slopes)


class Origins(NamedTuple):
    """Which rows stand for the elements of one kind of constraint, and their units."""

    rows: Ints
    elements: Ints
    units: Floats


class Rows(NamedTuple):
    """Minimise row 0, while no other row is positive. Rows and variables are of size 1 or so.

    The variables are complex coefficients x, free numbers t and positive numbers v. Row i is
    `constant[i]` + its `parts` + `linear[i]` · t + `squares[i]` · t² + `weights[i]` · v
    − `logs[i]` · ln v.

    Attributes:
        parts: one for each subband.
        constant: (rows,).
        linear, squares: (rows, free). The squares are not negative, and positive in row 0.
        weights, logs: (rows, positive). The logs are not negative.
        nonnegative: whether x must be real and not negative.
        coefficients, free: x and t at the anchor, where v is 1 and row 0 is 0.
        units: (rows,) of each, in that of its constraint or, for row 0, of the subproblem's cost.
        point: from x, t and v to the point that they stand for.
        origins: by kind of constraint, for those who read multipliers.
    """

    parts: tuple[Part, ...]
    constant: Floats
    linear: Floats
    squares: Floats
    weights: Floats
    logs: Floats
    nonnegative: bool
    coefficients: Complexes
    free: Floats
    units: Floats
    point: Callable[[Complexes, Floats, Floats], Point]
    origins: dict[str, Origins]

    @property
    def size(self) -> float:
        """The unit of the objective."""
        return float(self.units[0])

    def values(self, coefficients: Complexes, free: Floats, positive: Floats) -> Floats:
        """(rows,) at these x, t and v."""
        values = self.constant + self.linear @ free + self.squares @ free**2
        values += self.weights @ positive - self.logs @ np.log(positive)
        for part in self.parts:
            beams = part.beams(coefficients)
            values[part.rows] += part.values(beams, part.at_ports(beams))
        return values
