"""Rates as variables, by way of plans for fixed rates.

On one support, MM steps raise the goal. Where power or a constraint makes the support matter, the
least-power plan for given rates supplies it: first for a few common rates, and then for random
changes of the best rates so far. A search then changes single users, links and stations.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.errors import InputError, named
from cranopt._base.stop import Stop
from cranopt.ir import Evaluation, Problem
from cranopt.ir.budgets import has_negative_weight
from cranopt.ir.radio import mbps_per_nat, rates_for
from cranopt.mm.trace import Trace
from cranopt.solver import pipeline
from cranopt.solver.infeasibility import blame, floors
from cranopt.solver.infeasibility.scaling import largest_scale
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import native, polish
from cranopt.solver.rates.climbing import Climber, Peak
from cranopt.solver.rates.moves import Moves
from cranopt.solver.reductions.base import Planner, Starts, found
from cranopt.solver.request import Request
from cranopt.solver.run import Run
from cranopt.solver.stages import final_solve
from cranopt.strategies.formulating import from_origin

_LEVELS = 0.1, 0.25, 0.45, 0.7, 0.95  # of the highest common rate
_CLUSTER_SIZES = 1, 2, 4
_HALVINGS = 4  # of the way from a common rate that works to one that does not
# How many changes are tried at effort 1, for up to 14 users.
_USER_TRIALS, _RATE_TRIALS, _SUPPORT_TRIALS = 10, 30, 40
_BRIEF = 0.1  # the effort of a plan for fixed rates
_ALTERNATIONS = 4  # between such a plan and the MM steps
_SCREENING, _TOLERANCE = 1e-3, 1e-6
_ROOM = 1e-4  # of the rates, which another backend needs to find beams at the limits


def applies(problem: Problem, request: Request) -> bool:
    return problem.origin.goal is not None


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    rates = _Rates(inner, problem, request)
    least = inner(rates.fixed(problem.origin.target_mbps), rates.brief, starts)
    needs_more_users = rates.may_need_more_users(least)
    if not least.found and problem.origin.target_mbps.any() and not needs_more_users:
        return least
    with request.deadline.part(0.9, least_s=0.05):
        best = rates.searched(rates.first(found(least, *starts)))
    if best is not None:
        return rates.plan(best)
    return rates.without_plan(least) if needs_more_users else least


class _Rates:
    def __init__(self, inner: Planner, problem: Problem, request: Request) -> None:
        origin, network = problem.origin, problem.network
        assert origin.goal is not None
        self._inner = inner
        self._origin = origin
        self._request = request
        self.brief = replace(request, effort=_BRIEF * request.effort, backend=native())
        tiny = np.maximum(origin.target_mbps, 1e-9 * mbps_per_nat(network))
        lowered = self.fixed(tiny).lowered
        heard = np.zeros(network.users, bool)
        heard[lowered.served] = lowered.constraints.reachable
        self._climber = Climber(lowered.at_rates(tiny * heard), origin.goal, origin.target_mbps)
        self._check_bounded(tiny * heard)
        matters = origin.goal.counts_power or bool(lowered.count_caps)
        self._on_support = matters and not lowered.strategy.fixed
        self._moves = Moves(self._climber, self._on_support, np.random.default_rng(request.seed))
        snr = np.sqrt(network.link_snr() * network.max_power_w * lowered.links).sum(1) ** 2
        self._alone_mbps = rates_for(network, snr) * heard

    def fixed(self, rates_mbps: Floats) -> Problem:
        return from_origin(self._origin._replace(target_mbps=rates_mbps))

    def may_need_more_users(self, least: Plan) -> bool:
        """Whether the least rates miss a lower limit, which a user left at zero could help meet."""
        problem = self._climber.problem
        lower_limits = {rows.name for rows in problem.floor_rows} | {
            name for name, cap in problem.caps.items() if has_negative_weight(cap.quantity)
        }
        is_blamed = bool(lower_limits & set(least.blamed_constraints))
        return is_blamed and not self._origin.target_mbps.all()

    def without_plan(self, least: Plan) -> Plan:
        """Only a floor that the beams of all users together would miss is a proof."""
        problem = self._climber.problem
        if problem.floor_rows and (proof := floors.out_of_reach(problem)):
            return replace(least, message=proof.message, blamed_constraints=proof.constraints)
        names = blame.caps_named(least.blamed_constraints)
        message = f"no rates were found that meet {names}, and none are ruled out"
        stop = self._request.deadline.stop or Stop.NOT_FOUND
        return replace(least, status=Status.FAILED, stop_reason=stop, message=message)

    def first(self, plans: Starts) -> Peak | None:
        """The best of the starts, after a few steps from each."""
        peaks = [self._screened(each) for each in self._starts(plans) if each is not None]
        return self._alternated(max(peaks, key=lambda peak: peak.value, default=None))

    def searched(self, best: Peak | None) -> Peak | None:
        request, climber = self._request, self._climber
        if best is None:
            return None
        trials = [self._on_other_support] * _USER_TRIALS * bool((climber.floors_mbps == 0).any())
        if self._on_support:
            trials = [self._at_other_rates] * _RATE_TRIALS + [
                self._on_other_support
            ] * _SUPPORT_TRIALS
        share = min(request.effort, 1e6) / max(len(climber.floors_mbps) / 14, 1) ** 0.5
        searches = request.method.searches and not climber.problem.strategy.fixed
        count = math.ceil(len(trials) * share * searches)
        for done in range(count):
            if request.deadline.report(Progress("search", done / count)):
                break
            if (start := trials[done * len(trials) // count](best)) is not None:
                best = max(best, self._screened(start), key=lambda peak: peak.value)
        best = self._alternated(best) if count else best
        assert best is not None
        return climber.exact(climber.climbed(best, request.max_iterations, _TOLERANCE))

    def plan(self, best: Peak) -> Plan:
        request, rates = self._request, best.rates_mbps
        if request.backend.name != "duality":
            rates = np.maximum(rates * (1 - _ROOM), self._origin.target_mbps)
        problem = self.fixed(rates)
        stop = Stop.BUDGET if request.searches else Stop.CONVERGED
        awake = np.full(len(best.values), best.at.active.sum())
        trace = Trace(np.array(best.values), awake, stop)
        at = Evaluation(problem.lowered, best.at.beams)
        run = Run(problem.lowered, request, native(), trace=trace, best=at, stop=stop)
        plan = pipeline.finished(problem, run, (final_solve,), ())
        if plan.total_power_w is None or plan.rates_mbps is None:
            return plan
        return replace(
            plan,
            # Beams that also light a floor could carry more than the backhaul brings them.
            rates_mbps=np.minimum(plan.rates_mbps, rates),
            objective=self._climber.goal.value(rates, plan.total_power_w),
            shadow_prices=None,
        )

    def _starts(self, plans: Starts) -> Iterator[Peak | None]:
        climber = self._climber
        yield climber.start(climber.allowed, self._alone_mbps)
        yield from map(self._of_plan, plans)
        if not self._on_support:
            return
        for size in _CLUSTER_SIZES:
            yield climber.start(self._moves.strongest(size), self._alone_mbps)
        common = self._highest_common_mbps()
        worked = 0.0
        for level in _LEVELS:
            if (peak := self._planned(level * common)) is None:
                break
            worked = level
            yield peak
        else:
            return
        for _ in range(_HALVINGS):  # a limit on backhaul is best used to the full
            middle = (worked + level) / 2
            yield (peak := self._planned(middle * common))
            worked, level = (middle, level) if peak else (worked, middle)

    def _planned(self, rates_mbps: Floats | float) -> Peak | None:
        """The least-power plan for these rates, or for the floors where those are higher."""
        rates = np.maximum(rates_mbps * (self._alone_mbps > 0), self._climber.floors_mbps)
        if not rates.any() or self._request.deadline.has_passed():
            return None
        plan = self._inner(self.fixed(rates), self.brief, ())
        return self._of_plan(plan) if plan.found else None

    def _at_other_rates(self, best: Peak) -> Peak | None:
        rates = self._moves.other_rates(best)
        return self._planned(rates) or self._planned(0.8 * rates) or self._planned(0.6 * rates)

    def _on_other_support(self, best: Peak) -> Peak | None:
        return self._climber.start(*self._moves.other_support(best))

    def _highest_common_mbps(self) -> float:
        """With every link, whatever the caps on counts say; to a tenth."""
        climber, heard = self._climber, self._alone_mbps > 0

        def works(rates_mbps: Floats) -> bool:
            problem = climber.problem.at_rates(rates_mbps)
            return polish(problem, climber.allowed[problem.served], native(), steps=1) is not None

        if not heard.any():
            return 0.0
        most_mbps = self._alone_mbps[heard].min()
        return largest_scale(works, climber.problem.network, heard.astype(float), most_mbps, 0.1)

    def _of_plan(self, plan: Plan) -> Peak | None:
        """Its beams, at the rates that they were made for."""
        rates = plan.target_mbps * (plan.rates_mbps is not None and plan.rates_mbps > 0)
        if (rates < self._climber.floors_mbps).any() or (
            (rates > 0) > (self._alone_mbps > 0)
        ).any():
            return None
        problem = self._climber.problem.at_rates(rates)
        at = Evaluation(problem, pipeline.beams_of(plan, problem))
        return self._climber.peak(at) if at.solves_its_problem else None

    def _screened(self, start: Peak) -> Peak:
        return self._climber.climbed(start, self._request.max_iterations, _SCREENING)

    def _alternated(self, best: Peak | None) -> Peak | None:
        """The least power for the best rates may have another support, where they rise again."""
        for _ in range(_ALTERNATIONS if self._climber.goal.counts_power else 0):
            start = best and self._planned(best.rates_mbps)
            if not (best and start) or (other := self._screened(start)).value <= best.value:
                break
            best = other
        return best

    def _check_bounded(self, tiny_mbps: Floats) -> None:
        goal, problem = self._climber.goal, self._climber.problem
        if goal.value(tiny_mbps, 1.0) == -math.inf:
            deaf = named("user", np.flatnonzero(tiny_mbps == 0), problem.network.user_names)
            raise InputError(
                f"the objective {goal} is −∞ for every plan, since no station reaches {deaf}"
            )
        idle_w = (
            problem.objective.constant_w
            + problem.objective.switching_w(np.zeros(problem.network.stations, bool)).min()
        )
        if goal.per_watt and idle_w <= 0 and not self._origin.target_mbps.any():
            raise InputError(
                f"the objective {goal} has no maximum: with no power but that of sending, it rises "
                "as the rates fall to zero. Give floors on the rates, or a power model with a "
                "fixed part"
            )
