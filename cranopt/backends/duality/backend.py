"""The native backend: uplink-downlink duality, with Newton steps on the budgets' prices."""

from dataclasses import dataclass

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.backends.base import CAPABILITIES, Solution, Solver
from cranopt.backends.duality import solving as kernels
from cranopt.backends.duality.uplink import SOLVED, STALLED, TOO_COSTLY
from cranopt.backends.duality.workspace import Workspace, allocate, seat
from cranopt.errors import InputError
from cranopt.ir import Constraints, Point, Subproblem


@dataclass(frozen=True)
class DualityBackend:
    """Solves each subproblem as it stands, from the last one's multipliers. It needs no solver."""

    name = "duality"
    capabilities = CAPABILITIES

    def prepare(self, constraints: Constraints, /) -> Solver:
        return _Solver(constraints)


def workspace(constraints: Constraints) -> Workspace:
    """A workspace in which each user's cluster is all of its entries, in order."""
    sizes = np.bincount(constraints.entry_user, minlength=constraints.users)
    work = allocate(
        constraints.channel,
        constraints.sinr_targets,
        constraints.antenna_station,
        constraints.max_power_w,
        max(int(sizes[sizes.argmax()]), 1),
        constraints.max_signal_ratio,
    )
    seat(work, constraints.entry_user, constraints.entry_antenna)
    return work


class _Solver:
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.work = constraints, workspace(constraints)
        self.fed = constraints.allowed.any(0) if constraints.compressed else None
        self.limits = constraints.max_power_w
        self.varied = constraints.compressed  # whether more than the beam weights needs loading

    def __call__(self, subproblem: Subproblem) -> Solution:
        constraints, work = self.constraints, self.work
        weights = np.asarray(subproblem.beam_weights, float)
        if weights.shape != constraints.entry_user.shape:
            raise InputError(f"beam_weights must have shape {constraints.entry_user.shape}")
        if (
            self.varied
            or subproblem.curvatures is not None
            or subproblem.max_power_w is not self.limits
        ):
            self._load(subproblem)
        coefficients = np.empty(len(weights), complex)
        barred = constraints.max_signal_ratio is not None
        outcome = kernels.solve(work, weights, coefficients, 60 if barred else kernels.TRIALS)
        if outcome == STALLED and barred:
            outcome = self._by_barrier(weights, coefficients)
        if outcome == SOLVED:
            noise = None if self.fed is None else work.antennas.noise.copy()
            return Solution("solved", Point(coefficients, noise))
        users, prices = work.uplink.multiplier[: constraints.users].copy(), work.prices.price.copy()
        work.uplink.multiplier[:] = work.prices.price[:] = 0.0  # no start for another solve
        if outcome != TOO_COSTLY:
            return Solution("failed", message="the dual iteration stalled in rounding error")
        stations, antennas = np.split(prices, [constraints.stations])
        message = "the dual value exceeds the cost of any point within the budgets"
        ratios = antennas if len(antennas) else None
        return Solution("infeasible", None, message, users, stations, ratios)

    def _by_barrier(self, weights: Floats, coefficients: Complexes) -> int:
        """Solve with far larger log weights first, then follow the optimum down to the real ones.

        Limited signal ratios give the dual a boundary, and the log terms are its only barrier.
        When they are small against the rest, Newton's steps along that boundary are tiny.
        """
        work, real = self.work, self.work.antennas.log_weight.copy()
        dearest = max(weights.max(), work.antennas.noise_weight.max()) * work.prices.limit.sum()
        work.uplink.multiplier[:] = work.prices.price[:] = 0.0
        for power in range(max(int(np.log10(dearest / real.sum())), 0), -1, -1):
            work.antennas.log_weight[:] = real * 10.0**power
            outcome = kernels.solve(work, weights, coefficients, kernels.TRIALS)
            if outcome == TOO_COSTLY:
                break
        return outcome

    def _load(self, subproblem: Subproblem) -> None:
        antennas, prices = self.work.antennas, self.work.prices
        if subproblem.max_power_w is not self.limits:
            self.limits = prices.limit[:] = subproblem.max_power_w
        if self.fed is not None:
            assert subproblem.noise_weights is not None and subproblem.log_weights is not None
            np.copyto(antennas.noise_weight, subproblem.noise_weights, where=self.fed)
            np.copyto(antennas.log_weight, subproblem.log_weights, where=self.fed)
        if subproblem.curvatures is not None:
            prices.curvature[:], prices.knee[:] = subproblem.curvatures, subproblem.knees_w
            # Unless its limit binds, a station's price is its quadratic's slope.
            slope = prices.curvature * np.maximum(prices.power - prices.knee, 0)
            np.copyto(prices.price[: len(slope)], slope, where=prices.power < 0.999 * prices.limit)
            self.varied = True
        else:
            prices.curvature[:] = 0.0
