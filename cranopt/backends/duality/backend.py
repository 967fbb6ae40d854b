"""The native backend: uplink-downlink duality, with Newton steps on the budgets' prices."""

from dataclasses import dataclass

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._base.deadline import out_of_time
from cranopt._base.errors import InputError
from cranopt.backends.base import CAPABILITIES, Solution, Solver
from cranopt.backends.duality import solving as kernels
from cranopt.backends.duality.correlation import covariance_of
from cranopt.backends.duality.interrupting import ENDLESS, interruptibly, passes_for
from cranopt.backends.duality.looking_ahead import look_ahead
from cranopt.backends.duality.uplink import PAUSED, SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.workspace import workspace_for
from cranopt.backends.scheduling import Scheduler
from cranopt.backends.tangents.solver import TangentSolver
from cranopt.ir import Constraints, Point, Subproblem
from cranopt.ir.compiled import CompiledBound
from cranopt.ir.measure import Step
from cranopt.ir.power_caps import NO_CAPS

_MOST_NUMBERS = 2**21  # in the channel's copies and factors, for a try without the Gram matrices
_NEAR = 1e-4  # of the cost
_FEWEST_PASSES = 20  # a solve that is not sure of these runs in a thread from the start
_PASSES_TO_LOOK_AHEAD = 1000  # in a tenth of a second
_FEW_ENTRIES = 2048


@dataclass(frozen=True)
class DualityBackend:
    """Solves each subproblem as it stands, from the last one's multipliers. It needs no solver."""

    name = "duality"
    capabilities = CAPABILITIES
    _is_compiled = True  # so the steps around it may as well be

    def prepare(self, constraints: Constraints, /) -> Solver:
        if not constraints.is_convex:
            return TangentSolver(constraints)
        if not constraints.band:
            return _Solver(constraints)
        from cranopt.backends.duality.splitter import CompiledSplitter

        return Scheduler(constraints, CompiledSplitter(constraints))


class _Solver:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self.work = workspace_for(constraints)
        self.quantized = constraints.quantized
        self.passes = passes_for(
            constraints.users, constraints.widest, constraints.antennas * constraints.correlated
        )
        self.plain = True  # whether the budgets are the constraints' own, and cost nothing

    def __call__(self, subproblem: Subproblem) -> Solution:
        constraints = self.constraints
        work = self.work
        weights = np.asarray(subproblem.beam_weights, float)
        if weights.shape != constraints.entry_user.shape:
            raise InputError(f"beam_weights must have shape {constraints.entry_user.shape}")
        self._load(subproblem)
        coefficients = np.empty(len(weights), complex)
        limits_ratios = constraints.max_signal_ratio is not None
        outcome = self._solve(weights, coefficients, 60 if limits_ratios else kernels.TRIALS)
        if outcome == STALLED and limits_ratios:
            outcome = self._by_barrier(weights, coefficients)
        if outcome == STALLED and work.clusters.in_user_space:
            # A Gram matrix squares the conditioning, which users with nearly one channel expose.
            users, slots = work.clusters.antenna.shape
            if users * slots * (users + slots) <= _MOST_NUMBERS:
                self.work = workspace_for(constraints, direct=True)
                self.plain = False
                return self(subproblem)
        if outcome == SOLVED:
            noise = work.antennas.noise.copy() if len(self.quantized) else None
            if constraints.correlated:
                return Solution("solved", Point(coefficients, covariance_of(work)))
            return Solution("solved", Point(coefficients, noise))
        users = work.uplink.multiplier[: constraints.users].copy()
        prices = work.prices.price.copy()
        work.uplink.multiplier[:] = work.prices.price[:] = 0.0  # no start for another solve
        if outcome == PAUSED:
            return Solution("failed", message="the solve was cut short")
        if outcome != TOO_COSTLY:
            return Solution("failed", message="the dual iteration stalled in rounding error")
        stations, caps, ratios = np.split(prices, [constraints.stations, len(work.prices.limit)])
        message = "the dual value exceeds the cost of any point within the budgets"
        return Solution(
            "infeasible", None, message, users, stations, ratios if limits_ratios else None, caps
        )

    def look_ahead(
        self, bound: object, subproblem: Subproblem, value: float, most: int, tolerance: float
    ) -> tuple[list[Step], Subproblem]:
        """Steps under a compiled bound, if they are small and plain. Otherwise there are none."""
        small = self.passes > _PASSES_TO_LOOK_AHEAD and len(subproblem.beam_weights) <= _FEW_ENTRIES
        plain = self.plain and self.constraints.max_signal_ratio is None
        if not (small and plain and isinstance(bound, CompiledBound)):
            return [], subproblem
        return look_ahead(self.work, self.passes, bound, subproblem, value, most, tolerance)

    def _solve(self, weights: Floats, coefficients: Complexes, trials: int) -> int:
        """Most solves are brief. One that is not goes on in a thread, from where it stands."""
        given = self.work, weights, coefficients, trials
        outcome = kernels.solve(*given, self.passes) if self.passes > _FEWEST_PASSES else PAUSED
        if outcome != PAUSED:
            return outcome
        return interruptibly(self.work, lambda: kernels.solve(*given, ENDLESS), out_of_time)

    def _by_barrier(self, weights: Floats, coefficients: Complexes) -> int:
        """Solve with far larger log weights first, then follow the optimum down to the real ones.

        Limited signal ratios give the dual a boundary, and the log terms are its only barrier.
        When they are small against the rest, Newton's steps along that boundary are tiny, and in
        the end rounding error stops them. The last optimum then stands, if it is near enough.
        """
        work = self.work
        real = work.antennas.log_weight.copy()
        heaviest = max(weights.max(), work.antennas.noise_weight.max())
        most_cost = heaviest * self.constraints.max_power_w.sum()
        work.uplink.multiplier[:] = work.prices.price[:] = 0.0
        near = None
        for power in range(max(int(np.log10(most_cost / real.sum())), 0), -1, -1):
            work.antennas.log_weight[:] = real * 10.0**power
            outcome = self._solve(weights, coefficients, kernels.TRIALS)
            if outcome in (TOO_COSTLY, PAUSED):
                break
            if outcome == STALLED and near is not None:
                work.antennas.log_weight[:], work.uplink.multiplier[:], work.prices.price[:] = near
                return self._solve(weights, coefficients, kernels.TRIALS)
            # A barrier moves the optimum's cost by no more than the sum of its weights.
            is_near = work.antennas.log_weight.sum() < _NEAR * work.uplink.multiplier.sum()
            if outcome == SOLVED and is_near:
                state = work.antennas.log_weight, work.uplink.multiplier, work.prices.price
                near = [each.copy() for each in state]
        return outcome

    def _load(self, subproblem: Subproblem) -> None:
        if len(quantized := self.quantized):
            antennas = self.work.antennas
            antennas.noise_weight[quantized], antennas.log_weight[quantized] = (
                subproblem.quantizer_weights
            )
        was_plain = self.plain
        constraints = self.constraints
        self.plain = (
            subproblem.max_power_w is constraints.max_power_w
            and subproblem.curvatures is None
            and constraints.caps is NO_CAPS
        )
        if self.plain and was_plain:
            return
        prices = self.work.prices
        prices.limit[:], prices.cost[:], prices.curvature[:], prices.knee[:] = subproblem.budgets
        # Unless its limit binds, a bent budget's price is its quadratic's slope.
        slope = prices.curvature * np.maximum(prices.power - prices.knee, 0)
        slack = (prices.curvature > 0) & (prices.power < 0.999 * prices.limit)
        np.copyto(prices.price[: len(slope)], slope, where=slack)
