"""The one convex form that every strategy, cost and majorizer reduces to."""

import math
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.noise import noise_of


class Budgets(NamedTuple):
    """The stations' powers and then the caps' sums. Each costs bS + ½ c max(S − t, 0)²."""

    limits: Floats
    weights: Floats  # b, zero for stations, where it is part of α and ψ
    curvatures: Floats
    knees: Floats


class Slopes(NamedTuple):
    """Convex rows of the objective's form, each array with a first axis for the row.

    Attributes:
        beams, noise, logs: α on the entries, and ψ and κ on the quantisers.
        budgets, curvatures: b and c on the stations' powers and then the caps' sums.
        shares: on the rates that are variables.
        sums: on the signed sums of powers, and not negative.
    """

    beams: Floats
    noise: Floats
    logs: Floats
    budgets: Floats
    curvatures: Floats
    shares: Floats
    sums: Floats

    @classmethod
    def zeros(cls, constraints: Constraints, rows: int) -> "Slopes":
        quantizers = len(constraints.quantized)
        budgets = constraints.stations + len(constraints.caps)
        shares = constraints.receptions.shares if constraints.receptions is not None else None
        widths = [len(constraints.entry_user), quantizers, quantizers, budgets, budgets]
        widths += [len(shares.stream) if shares else 0, len(constraints.all_sums.limits)]
        return cls(*(np.zeros((rows, width)) for width in widths))

    def add(self, weights: Floats, other: "Slopes") -> None:
        """Add sums of the other's rows, with these (own rows, other rows) weights."""
        for own, added in zip(self, other, strict=True):
            own += weights @ added


class Utility(NamedTuple):
    """A quadratic model of a concave term of the goal, in values that lie below its elements.

    A sum of a function has a value for each element, and a minimum has one for all.
    """

    weights: Floats  # (elements, shares)
    sums: Floats  # (elements, signed sums), which are minus their powers
    slack: Floats  # (elements,) above their values at the anchor
    units: Floats  # (values,), as are the rest
    slopes: Floats
    curvatures: Floats


class Terms(NamedTuple):
    """What rates as variables, a goal and mixed constraints add to a subproblem, at its anchor."""

    share_weights: Floats
    sum_weights: Floats
    utilities: tuple[Utility, ...]
    limits: Slopes
    excess: Floats  # (limits,) of each at the anchor, which must not be positive
    units: Floats  # (limits,)
    size: float  # of the objective's changes


class Subproblem(NamedTuple):
    """minimise  Σₑ αₑ|wₑ|² + Σₙ (ψₙ qₙ² − κₙ ln qₙ²) + Σₗ ½ cₗ max(Pₗ − tₗ, 0)²
                 + Σᵢ (bᵢ Sᵢ + ½ cᵢ max(Sᵢ − tᵢ, 0)²)

    over `constraints`. There n runs over `constraints.quantized`, Pₗ is station l's transmit
    power, and Sᵢ is sum i of `constraints.caps`.

    Attributes:
        constraints: the feasible set, the same object that the backend prepared.
        max_power_w: (stations,) the budgets to use. The driver sets them slightly below the
            constraints' own when a solver overshoots.
        beam_weights: (entries,) α > 0.
        noise_weights: (antennas,) ψ > 0; None without compression.
        log_weights: (antennas,) κ, positive on fed antennas; None without compression.
        curvatures: (stations,) c ≥ 0; None when all are zero.
        knees_w: (stations,) t ≥ 0, the power at which a station's quadratic cost sets in.
        cap_limits: (caps,) the limits to use, like `max_power_w`; None for the constraints' own.
        cap_weights, cap_curvatures, cap_knees: (caps,) b, c and t ≥ 0; None when all are zero.
        anchor: unless `constraints.is_convex`, a point that meets them. The answer must meet them
            too, and cost no more than the best point under their tangents at the anchor.
        terms, room, penalty: further parts of a subproblem with an anchor. `ir.rows_of` writes them
            out with all the rest, and a backend need not read them.
    """

    constraints: Constraints
    max_power_w: Floats
    beam_weights: Floats
    noise_weights: Floats | None = None
    log_weights: Floats | None = None
    curvatures: Floats | None = None
    knees_w: Floats | None = None
    cap_limits: Floats | None = None
    cap_weights: Floats | None = None
    cap_curvatures: Floats | None = None
    cap_knees: Floats | None = None
    anchor: Point | None = None
    terms: Terms | None = None
    room: float = 0.0  # the share by which each constraint is tightened, for a solver's slack
    penalty: float = math.inf  # on half the square of each one's miss

    @property
    def utilities(self) -> tuple[Utility, ...]:
        return () if self.terms is None else self.terms.utilities

    @property
    def slopes(self) -> Slopes:
        """The objective as one row, without `utilities`."""
        slopes, budgets = Slopes.zeros(self.constraints, 1), self.budgets
        slopes.beams[0] = self.beam_weights
        slopes.noise[0], slopes.logs[0] = self.quantizer_weights
        slopes.budgets[0] = budgets.weights
        slopes.curvatures[0] = budgets.curvatures
        if self.terms is not None:
            slopes.shares[0] = self.terms.share_weights
            slopes.sums[0] = self.terms.sum_weights
        return slopes

    @property
    def size(self) -> float:
        """Of the objective at the anchor, without the logarithms' constant, which has no unit."""
        if self.terms is not None:
            return self.terms.size
        assert self.anchor is not None
        size = self.cost(Point(self.anchor.coefficients)) + float(self.quantizer_weights[1].sum())
        return size or 1.0  # at silence, any unit will do

    @property
    def miss(self) -> float:
        """The worst relative miss, at the anchor, of the limits in `terms`."""
        return 0.0 if self.terms is None else (self.terms.excess / self.terms.units).max(initial=0)

    @property
    def quantizer_weights(self) -> tuple[Floats, Floats]:
        """ψ and κ on `constraints.quantized`, and so empty without compression."""
        if self.noise_weights is None or self.log_weights is None:
            return np.zeros(0), np.zeros(0)
        quantized = self.constraints.quantized
        return self.noise_weights[quantized], self.log_weights[quantized]

    @property
    def budgets(self) -> Budgets:
        """Stations and caps alike, with zeros in place of None."""
        stations, caps = self.constraints.stations, self.constraints.caps
        table = np.zeros((4, stations + len(caps)))
        limits = caps.limits if self.cap_limits is None else self.cap_limits
        own = self.max_power_w, None, self.curvatures, self.knees_w
        added = limits, self.cap_weights, self.cap_curvatures, self.cap_knees
        for row, first, second in zip(table, own, added, strict=True):
            row[:stations] = 0 if first is None else first
            row[stations:] = 0 if second is None else second
        return Budgets(*table)

    def scaled(self, factor: float) -> "Subproblem":
        """With its objective times `factor`."""
        names = "beam_weights noise_weights log_weights curvatures cap_weights cap_curvatures"
        given = {name: getattr(self, name) for name in names.split()}
        return self._replace(
            **{name: factor * each for name, each in given.items() if each is not None}
        )

    def cost(self, point: Point) -> float:
        """The objective at `point`."""
        constraints, (_, weights, curvatures, knees) = self.constraints, self.budgets
        used = constraints.budget_use(point)
        total = self.beam_weights @ abs(point.coefficients) ** 2
        total += weights @ used + curvatures @ np.maximum(used - knees, 0) ** 2 / 2
        if point.quantization_w is not None:
            noise_weights, log_weights = self.quantizer_weights
            noise, own = constraints.noise(point), constraints.quantized
            total += noise_weights @ noise_of(noise).variances[own]
            total -= log_weights @ np.log(noise_of(noise).innovations[own])
        return float(total)
