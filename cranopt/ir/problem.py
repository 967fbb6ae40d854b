"""The problem IR: a feasible set and the true objective, as a list of terms."""

from dataclasses import dataclass, replace

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.measure import Meter
from cranopt.ir.subproblem import Subproblem
from cranopt.ir.terms import Majorizer, Term, TransmitPower, Usage, Weights, span
from cranopt.network import Network
from cranopt.power.costs import Costs


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A minimum-power problem, as `formulate` builds it. `print` shows its mathematics.

    Attributes:
        strategy: name of the strategy that built it.
        network: the network it came from.
        target_mbps: (network users,) targets.
        served: the users with a positive rate. They are the users of `constraints`, in order.
        constraints: the feasible set.
        terms: the objective, without the power drawn when everything sleeps.
        costs: the power model, laid over the network.
        fixed_links: whether the strategy has chosen the links, leaving only the beams.
        always_awake: whether stations draw their active power even when silent.
    """

    strategy: str
    network: Network
    target_mbps: Floats
    served: Ints
    constraints: Constraints
    terms: tuple[Term, ...]
    costs: Costs
    fixed_links: bool = False
    always_awake: bool = False

    @property
    def needs(self) -> frozenset[str]:
        """The capabilities that a backend must have to solve this."""
        wanted = {
            "compression": self.constraints.compressed,
            "convex-loads": any(
                isinstance(t, TransmitPower) and not t.is_concave for t in self.terms
            ),
            "backhaul-limits": self.constraints.max_signal_ratio is not None,
        }
        return frozenset(name for name, needed in wanted.items() if needed)

    def first_subproblem(self) -> Subproblem:
        """Least transmit cost, which also settles whether the constraints can be met."""
        weights = Weights(self.constraints.stations)
        for term in self.terms:
            term.begin(self.constraints, weights)
        return self._assemble(weights)

    def majorize(self, point: Point, majorizer: Majorizer) -> tuple[float, Subproblem]:
        """The smoothed objective at `point`, and the subproblem that bounds it from there.

        Up to a constant, the subproblem's cost lies above the smoothed objective and touches it.
        """
        return self._majorize(Meter(self.constraints)(point), majorizer)

    def _majorize(self, usage: Usage, majorizer: Majorizer) -> tuple[float, Subproblem]:
        constraints = self.constraints
        weights, total = Weights(len(usage.station_w)), 0.0
        for term in self.terms:
            total += term.majorize(constraints, usage, majorizer, weights)
        return total, self._assemble(weights)

    def _assemble(self, weights: Weights) -> Subproblem:
        constraints = self.constraints
        beams = weights.station[constraints.entry_station]
        if weights.link is not None:
            beams += weights.link[constraints.entry_link]
        if weights.signal is not None:
            beams += weights.signal[constraints.entry_antenna]
        noise = weights.noise
        if noise is not None:
            noise = noise + weights.station[constraints.antenna_station]
        return Subproblem(
            constraints,
            constraints.max_power_w,
            beams,
            noise,
            weights.log,
            weights.curvatures,
            weights.knees_w,
        )

    def _within(self, allowed: Mask) -> "Problem":
        """The same problem on fewer entries."""
        constraints = replace(self.constraints, allowed=allowed & self.constraints.allowed)
        return replace(self, constraints=constraints)

    def __repr__(self) -> str:
        constraints = self.constraints
        return (
            f"Problem({self.strategy}: {constraints.users} users, {constraints.stations} stations, "
            f"{len(constraints.link_user)} candidate links)"
        )

    def __str__(self) -> str:
        constraints = self.constraints
        noise, power = (" + Σₙ|hₖₙ|² qₙ²", " + Σₙ∈ₗ qₙ²") if constraints.compressed else ("", "")
        rows = [
            f"|hₖᴴwₖ|² ≥ γₖ (Σⱼ≠ₖ|hₖᴴwⱼ|²{noise} + σₖ²),   γ = {span(constraints.sinr_targets)}",
            f"Pₗ = Σₖ‖wₗₖ‖²{power} ≤ {span(constraints.max_power_w)} W",
            f"wₗₖ = 0 off the {len(constraints.link_user)} candidate links",
        ]
        if (limits := self.network.backhaul_limit_mbps) is not None:
            rows.append(f"backhaul rate of station l ≤ {span(np.asarray(limits))} Mbit/s")
        variables = f"{len(constraints.entry_user)} complex coefficients w"
        variables += (
            f" and {len(constraints.fed)} quantisation levels q" if constraints.compressed else ""
        )
        return "\n".join(
            [
                f"{self.strategy}: {constraints.users} users k, {constraints.stations} stations l, "
                f"{constraints.antennas} antennas n",
                "minimise    " + "\n          + ".join(map(str, self.terms)),
                f"over        {variables}",
                "subject to  " + "\n            ".join(rows),
            ]
        )
