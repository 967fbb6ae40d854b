"""The native solver for subproblems with floors, and the search for a first point within them."""

from collections.abc import Iterator

import numpy as np

from cranopt._base.arrays import Floats, gaussian
from cranopt._base.deadline import out_of_time
from cranopt._base.errors import InputError
from cranopt.backends.base import Solution
from cranopt.backends.tangents.ascent import Demands, Dual, Optimum, Targets
from cranopt.backends.tangents.rows import Layout
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.measure import EXACT, PlainMeter

_TOLERANCE, _ROUGH = 1e-6, 1e-3  # of the duality gap
_PENALTY_STEPS, _STALLED = (
    40,
    0.98,
)  # and the share of the last miss from which a step gains nothing
_STARTS, _STEPS_EACH, _FEW_ENTRIES = 8, 6, 64


class TangentSolver:
    """Each solve starts from the last one's multipliers."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self.layout = Layout(constraints)
        self._multipliers: Floats | None = None

    def __call__(self, subproblem: Subproblem, tolerance: float = _TOLERANCE) -> Solution:
        if (anchor := subproblem.anchor) is None:
            raise InputError("a subproblem with floors needs an anchor")
        units = self.layout.sinr_targets
        size = size_of(subproblem, anchor)
        found = self.optimum(
            subproblem, anchor, Targets(np.ones(len(units))), units, size, tolerance
        )
        if found is None:
            return Solution("failed", message="Newton's method on the tangents' dual stalled")
        return Solution("solved", found.point)

    def optimum(
        self,
        subproblem: Subproblem,
        anchor: Point,
        demands: Demands,
        sinr_units: Floats,
        size: float,
        tolerance: float,
        penalty: float = np.inf,
        margin: float = 0.0,
    ) -> Optimum | None:
        """With a finite `penalty`, missing a tangent's row by more than `−margin` only costs."""
        rows = self.layout.rows(subproblem, anchor, sinr_units)
        rows.softness[: self.layout.tangent_rows] = 1 / penalty
        rows.constant[: self.layout.tangent_rows] += margin
        ports = self.layout.ports(subproblem.beam_weights)
        dual = Dual(ports, rows, subproblem.quantizer_weights[1], demands)
        found = dual.solve(size, tolerance, self._multipliers)
        if found is None and self._multipliers is not None:
            found = dual.solve(size, tolerance, None)
        self._multipliers = None if found is None else found.multipliers
        return found

    def restored(self, subproblem: Subproblem, point: Point) -> Point | None:
        """A point within all constraints, by steps on which missing the floors costs ever more."""
        measure, units = PlainMeter(self.constraints), self.layout.sinr_targets
        targets, misses = Targets(np.ones(len(units))), list[float]()
        # Beams may shrink under a mild penalty. If it shrank with them, they would end at zero.
        least_size = size_of(subproblem, point)
        for step in range(_PENALTY_STEPS):
            misses.append(measure(point).violation)
            if misses[-1] <= EXACT:
                return point
            if out_of_time() or (step > 8 and misses[-1] > _STALLED * misses[-5]):
                break
            if (size := max(size_of(subproblem, point), least_size)) <= 0:
                break
            soft = size * min(3.0 ** (step + 2), 1e7), 0.1 * 0.7**step
            found = self.optimum(subproblem, point, targets, units, size, _ROUGH, *soft)
            if found is None:
                break
            point = found.point
        return None

    def first_point(self, subproblem: Subproblem, relaxed: Point) -> Point | None:
        """The best of several starts, after a few steps from each. `relaxed` ignores the floors."""
        found = []
        for start in self._starts(relaxed):
            point = self.restored(subproblem, start)
            for _ in range(_STEPS_EACH if point else 0):
                point = self(subproblem._replace(anchor=point), _ROUGH).point or point
            found += [point] if point else []
        return min(found, key=subproblem.cost, default=None)

    def _starts(self, relaxed: Point) -> Iterator[Point]:
        """The relaxed beams, plus a beam of random phase towards each receiver that has a floor."""
        constraints, floors = self.constraints, self.constraints.floors
        weights, receivers = floors.receivers()
        channel = np.vstack([floors.channel, receivers])
        wanted = np.r_[floors.sinr_targets, 1 / (weights.sum(1) @ (weights > 0))]
        rng = np.random.default_rng(0)
        count = max(round(_STARTS * min(_FEW_ENTRIES / len(constraints.entry_user), 1)), 2)
        for _ in range(count):
            beam = np.r_[floors.beam, rng.integers(constraints.users, size=len(receivers))]
            towards = channel.conj() * constraints.allowed[beam]
            towards *= (np.sqrt(wanted) / ((abs(towards) ** 2).sum(1) + 1e-200))[:, None]
            beams = constraints.beamformers(relaxed).T
            np.add.at(beams, beam, towards * gaussian(rng, len(beam), 1))
            yield relaxed._replace(coefficients=beams[constraints.allowed])


def size_of(subproblem: Subproblem, point: Point) -> float:
    """Of the objective. The logarithms' constant depends on the unit of power, and is left out."""
    return subproblem.cost(Point(point.coefficients)) + float(subproblem.quantizer_weights[1].sum())
