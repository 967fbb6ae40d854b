"""MM steps on beams and rates together, on one support. Each is verified, and none lowers the goal.

A ratio is raised by Dinkelbach's rule: each step prices a watt at the present ratio.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import out_of_time
from cranopt.backends.tangents.solver import TangentSolver, size_of
from cranopt.ir import Evaluation, Subproblem
from cranopt.ir.goals import Goal
from cranopt.ir.lowered import LoweredProblem
from cranopt.mm.repair import repair
from cranopt.solver.polishing import Settled, native, polish
from cranopt.solver.rates.demands import RateDemands

_SHARES = 0.9, 0.6, 0.3, 0.1, 0.01, 1e-4  # of the rates that a start is tried with
_LEAST_PRICE = 1e-6  # of the goal's size, for all the power, where the goal leaves it free
_ROUGH, _FINE = 1e-3, 1e-7  # the duality gap of a step, which follows the last gain
_FADED = 2e-3  # of the highest rate, below which a user is left out if that gains
_STIFFEST = 100.0


class Peak(NamedTuple):
    """Beams whose problem has their rates as its targets."""

    at: Evaluation
    value: float
    values: tuple[float, ...] = ()  # after each step that led here

    @property
    def rates_mbps(self) -> Floats:
        return self.at.problem.target_mbps


class Climber:
    """Args: a problem that serves every user that can be, and the floors on the rates."""

    def __init__(self, problem: LoweredProblem, goal: Goal, floors_mbps: Floats) -> None:
        self.problem = problem
        self.goal = goal
        self.floors_mbps = floors_mbps
        self.allowed = np.zeros((len(floors_mbps), problem.constraints.antennas), bool)
        self.allowed[problem.served] = problem.constraints.allowed

    def peak(self, at: Evaluation) -> Peak:
        value = self.goal.value(at.problem.target_mbps, at.total_power_w)
        return Peak(at, value, (value,))

    def start(self, support: Mask, rates_mbps: Floats) -> Peak | None:
        """The least power on a (users, antennas) support, for the largest share that it carries."""
        reached = (support & self.allowed & (self.problem.channel != 0)).any(1)
        for share in _SHARES if reached[self.floors_mbps > 0].all() else ():
            problem = self.problem.at_rates(
                np.maximum(share * rates_mbps * reached, self.floors_mbps)
            )
            if not problem.served.size:
                break
            at = polish(problem, support[problem.served], native(), steps=3)
            if at is not None and at.feasible:
                return self.peak(at)
        return None

    def climbed(self, peak: Peak, steps: int, tolerance: float) -> Peak:
        """Until a step gains less than `tolerance` of the goal's size."""
        solver, stiffness, gap = None, 1.0, _ROUGH
        for _ in range(steps):
            if out_of_time() or not peak.at.problem.served.size or peak.value == -np.inf:
                break
            if solver is None:
                problem = peak.at.problem.within(peak.at.problem.support_of(peak.at.beams))
                solver = TangentSolver(problem.constraints)
            price = max(peak.value, 0) if self.goal.per_watt else self.goal.price
            demands = RateDemands(self.goal, peak.at, self.floors_mbps, price, stiffness)
            found = self._stepped(problem, solver, peak, demands, price, gap)
            size = demands.size / (peak.at.total_power_w if self.goal.per_watt else 1)
            if found is None or found.value < peak.value:
                if stiffness > _STIFFEST or (gap == _FINE and not self.goal.terms):
                    break
                stiffness, gap = (4 * stiffness if gap == _FINE else stiffness), _FINE
                continue
            gain = (found.value - peak.value) / size
            peak = found._replace(values=(*peak.values, found.value))
            if (fewer := self._without_faded(peak)) is not None:
                peak, solver = fewer, None
            elif gain <= tolerance and gap <= max(tolerance, _FINE):
                break
            gap = float(np.clip(gain / 20, _FINE, _ROUGH))
        return peak

    def exact(self, peak: Peak) -> Peak:
        """With no more power than carries just its rates."""
        problem = self.problem.at_rates(peak.rates_mbps)
        if problem.constraints.floors or not problem.served.size:
            return peak
        problem = problem.within(problem.support_of(peak.at.beams))
        at = Evaluation.at(problem, repair(problem.constraints, problem.point_of(peak.at.beams)))
        return self.peak(at)._replace(values=peak.values) if at.feasible else peak

    def _stepped(
        self,
        problem: LoweredProblem,
        solver: TangentSolver,
        peak: Peak,
        demands: RateDemands,
        price: float,
        gap: float,
    ) -> Peak | None:
        anchor = problem.constraints.point(
            peak.at.beams.beamformers[:, problem.served], peak.at.noise_w
        )
        costs = problem.majorize(anchor, Settled())[1] if price else _plain(problem, peak.at)
        cost = size_of(costs, anchor)
        costs = costs.scaled(max(price, _LEAST_PRICE * demands.size / cost))
        found = solver.optimum(costs, anchor, demands, demands.sinr_units, demands.size, gap)
        if found is None:
            return None
        rates = np.zeros(len(self.floors_mbps))
        rates[problem.served] = np.maximum(found.values * demands.per_nat, 1e-12)
        rates = np.maximum(rates, self.floors_mbps)
        at = Evaluation(replace(problem, target_mbps=rates), problem.beams_at(found.point))
        return self.peak(at) if at.feasible else None

    def _without_faded(self, peak: Peak) -> Peak | None:
        rates, problem = peak.rates_mbps, self.problem
        faded = (rates > 0) & (rates < _FADED * rates.max() + 1e-9) & (self.floors_mbps == 0)
        if not faded.any():
            return None
        beams = peak.at.beams._replace(beamformers=peak.at.beams.beamformers * ~faded, shared=None)
        at = Evaluation(problem.at_rates(rates * ~faded), beams)
        fewer = self.peak(at)
        is_free = rates[faded].max() <= 1e-6 * rates.max() + 1e-9
        if fewer.value == -np.inf or not at.feasible or not (is_free or fewer.value >= peak.value):
            return None
        return fewer._replace(value=max(fewer.value, peak.value), values=peak.values)


def _plain(problem: LoweredProblem, at: Evaluation) -> Subproblem:
    """Every watt alike, where the goal does not count them."""
    constraints = problem.constraints
    ones = np.ones(len(constraints.quantized))
    logs = ones * at.transmit_w.sum() / max(len(ones), 1)
    weights = np.ones(len(constraints.entry_user))
    return Subproblem(
        constraints,
        constraints.max_power_w,
        weights,
        constraints.by_antenna(ones),
        constraints.by_antenna(logs),
    )
