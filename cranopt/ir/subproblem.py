"""The one convex form that every strategy, cost and majorizer reduces to."""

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
        anchor: with `constraints.floors`, a point that meets them. The answer must meet them too,
            and cost no more than the best point under their tangents at the anchor.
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
