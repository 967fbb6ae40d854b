"""A goal, by way of least-power plans for fixed rates.

The stages pursue a goal as they do any objective, but only near where they start. Plans for fixed
rates, from the compiled searches, supply their starts: first for a few common rates, and then for
random changes of the best rates so far. Those plans also bring tuned precoders and RF chains.
A bare sum of rates needs none of them, since it has a compiled search of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats, Mask
from cranopt._base.deadline import Progress
from cranopt._base.errors import InputError, named
from cranopt._base.stop import Stop
from cranopt.ir import Evaluation, Problem
from cranopt.ir.beams import Beams
from cranopt.ir.budgets import has_negative_weight
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import POWERS
from cranopt.ir.radio import rates_for
from cranopt.model.network import Network
from cranopt.solver import pipeline
from cranopt.solver.infeasibility.scaling import diagnosing, largest_scale
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import native, polish
from cranopt.solver.reductions import attempts, crowds
from cranopt.solver.reductions.base import Planner, Starts, found, score
from cranopt.solver.request import MM, Request
from cranopt.solver.search import sum_rate
from cranopt.solver.search.rates import SCREENING, other_rates
from cranopt.solver.search.stations import attaching
from cranopt.solver.stages.feasibility import examine
from cranopt.strategies.formulating import from_origin, priced_at

_LEVELS = 0.1, 0.25, 0.45, 0.7, 0.95  # of the highest common rate
_CLUSTER_SIZES = 1, 2, 4
_HALVINGS = 4  # of the way from a common rate that works to one that does not
_TRIALS = 30  # of other rates at effort 1, for 14 users
_BRIEF = 0.1  # the effort of a plan for fixed rates
_ALTERNATIONS = 4  # between such a plan and the MM steps
_ROOM = 1e-4  # of the rates, which another backend needs to find beams at the limits
_SHARE = 0.6  # of the time left


def applies(problem: Problem, request: Request) -> bool:
    return problem.origin.goal is not None and not problem.origin.pursued


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    chosen = request.backend
    if "tangents" not in chosen.capabilities:  # it then solves only for the final rates
        request = replace(request, backend=native())
    starter = _Starter(inner, problem, request.aside(_SHARE).draft())
    least = starter.least()
    if least is not None and least.status == Status.INFEASIBLE and starter.is_proof(least):
        return replace(least, method=request.method.name, backend=chosen.name)
    starter.check_bounded()
    with starter.request.deadline.overtime():
        best = starter.best(found(least, *starts))
    if best is not None and starter.is_settled and request.is_draft:
        return best
    if starter.is_settled:
        request = replace(request, effort=0.0)
    plan = inner(starter.pursued(best.network if best else None), request.draft(), found(best))
    if plan.status == Status.INFEASIBLE and starter.is_tuned:
        message = f"{plan.message}; other precoders and arrays are not ruled out"
        return replace(plan, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    if not plan.found:
        return replace(plan, backend=chosen.name)
    better = starter.alternated(plan) if request.searches else plan
    plan = replace(better, trace=plan.trace, stop_reason=plan.stop_reason, message=plan.message)
    return _finished(problem, replace(request, backend=chosen), plan, starter.wastes_nothing)


def _finished(problem: Problem, request: Request, plan: Plan, wastes_nothing: bool) -> Plan:
    """Priced at the rates that it reached, and with no more power than those take."""
    origin = problem.origin._replace(network=plan.network)
    priced = priced_at(origin, plan.target_mbps)
    lowered, goal = priced.lowered, problem.origin.goal
    assert goal is not None
    beams = pipeline.beams_of(plan, lowered)
    for _ in range(_ALTERNATIONS):  # a cost that rises with the rates may take it past a limit
        if (at := Evaluation(lowered, beams)).feasible:
            break
        lower = polish(lowered, lowered.support_of(beams), diagnosing(request), beams)
        beams = (lower or at).beams
    is_other = request.backend.name != plan.backend
    spends_freely = not (wastes_nothing or goal.per_watt or goal.price or goal.field_names & POWERS)
    if plan.target_mbps.any() and (is_other or spends_freely):
        rates = np.maximum(at.rates_mbps * (1 - (_ROOM if is_other else 1e-7)), origin.target_mbps)
        fixed = from_origin(origin._replace(network=_as_received(plan), target_mbps=rates))
        exact = pipeline.solved_again(fixed, request.draft(), plan)
        if exact.found:
            other = Evaluation(lowered, pipeline.beams_of(exact, lowered))
            at = other if other.feasible else at
    run = pipeline.started(lowered, request, ())
    run = run._replace(best=at, stop=plan.stop_reason)
    final = pipeline.finished(priced, run, (), ())
    return replace(
        final, trace=plan.trace, message=final.message if not final.found else plan.message
    )


def _as_received(plan: Plan) -> Network:
    """With the plan's combiners, where each user has one."""
    if plan.combiners is None or plan.streams is not None:
        return plan.network
    return plan.network.replace(combiners=plan.combiners)


class _Starter:
    """The starts for one goal.

    Attributes:
        is_settled: whether no further search is worth its time, after the best start.
        wastes_nothing: whether that start sends no more power than its rates take.
    """

    def __init__(self, inner: Planner, problem: Problem, request: Request) -> None:
        origin = problem.origin
        assert origin.goal is not None
        self._inner = inner
        self._origin = origin
        self._goal = origin.goal
        self.request = request
        self._brief = replace(request, effort=_BRIEF * request.effort, backend=diagnosing(request))
        self._problem = from_origin(origin._replace(pursued=True))
        lowered, network = self._problem.lowered, origin.network
        assert lowered.streams is not None
        self._streams = lowered.streams
        links = lowered.streams.table.carries[:, lowered.served] @ lowered.constraints.links
        snr = np.sqrt(network.link_snr() * network.max_power_w * links).sum(1) ** 2
        self._alone_mbps = rates_for(network, snr)
        known = network.statistics
        self.is_tuned = known is not None and (known.adapts or lowered.counts_chains)
        self.is_settled = self.wastes_nothing = False

    def pursued(self, network: Network | None) -> Problem:
        """With the goal as its objective, on the precoders and the arrays of a plan's network."""
        if network is None or network.statistics is self._origin.network.statistics:
            return self._problem
        return from_origin(self._origin._replace(network=network, pursued=True))

    def least(self) -> Plan | None:
        """The plain plan for the least rates."""
        return self._planned(self._origin.target_mbps)

    def is_proof(self, least: Plan) -> bool:
        """Streams may do better than plain beams, and other users may meet a lower limit."""
        caps = self._problem.caps.values()
        on_counts = (cap.quantity for cap in caps if not cap.quantity.field_names & POWERS)
        has_lower_limits = any(map(has_negative_weight, on_counts))
        is_plain = self._streams.stated.listed is None or least.streams is not None
        return is_plain and (not has_lower_limits or bool(self._origin.target_mbps.all()))

    def check_bounded(self) -> None:
        goal, lowered = self._goal, self._problem.lowered
        for term in (term for term in goal.terms if term.function is not None):
            rates = term.matrix(len(self._alone_mbps)) @ self._alone_mbps + term.quantity.constant
            if -math.inf in term.each(rates):
                deaf = named(
                    "user", np.flatnonzero(self._alone_mbps == 0), lowered.network.user_names
                )
                raise InputError(
                    f"the objective {goal} is −∞ for every plan, since no station reaches {deaf}"
                )
        asleep = np.zeros(lowered.network.stations, bool)
        idle_w = lowered.objective.constant_w + lowered.objective.switching_w(asleep).min()
        if goal.per_watt and idle_w <= 0 and not self._origin.target_mbps.any():
            raise InputError(
                f"the objective {goal} has no maximum: with no power but that of sending, it rises "
                "as the rates fall to zero. Give floors on the rates, or a power model with a "
                "fixed part"
            )

    def best(self, plans: Starts) -> Plan | None:
        """The best of the starts, after a few steps from each."""
        if not (climbed := found(*self._starts(plans))):
            return None
        best = self.alternated(min(climbed, key=score))
        lowered, request = self._problem.lowered, self.request
        has_choice = self._has_choice(lowered) and (self._counts_power or bool(lowered.count_caps))
        users = len(self._alone_mbps)
        effort = min(request.effort, 1e6) * request.searches * has_choice
        count = math.ceil(_TRIALS * effort * min(users / 4, 1, (users / 14) ** -0.5))
        rng = np.random.default_rng([request.seed, 3])
        for done in range(count):
            if request.deadline.report(Progress("search", done / count)):
                break
            rates = other_rates(best, self._origin.target_mbps, self._alone_mbps > 0, rng)
            plans_at = (self._planned(share * rates) for share in (1, 0.8, 0.6))
            plan = next((plan for plan in plans_at if plan and plan.found), None)
            best = min(found(best, self._climbed(plan)), key=score)
        return best

    def alternated(self, best: Plan) -> Plan:
        """The least power for the best rates may have another support, where they rise again."""
        is_worthwhile = self.is_tuned or (self._counts_power and self._streams.free_rates)
        for _ in range(_ALTERNATIONS * is_worthwhile):
            other = self._climbed(self._planned(best.target_mbps * (1 - _ROOM), best))
            if other is None or score(other) >= score(best):
                break
            best = other
        return best

    @property
    def _counts_power(self) -> bool:
        limited = "total_power_w" in self._problem.lowered.field_names
        return self._goal.per_watt or self._goal.price > 0 or limited

    def _has_choice(self, lowered: LoweredProblem) -> bool:
        return lowered.support_matters and self._streams.free_rates and not lowered.strategy.fixed

    def _starts(self, plans: Starts) -> Iterator[Plan | None]:
        lowered = self._problem.lowered
        if (profile := self._goal.profile(len(self._alone_mbps))) is not None:
            yield (fairest := self._fairest(profile))
            self.is_settled &= fairest is not None
            if self.is_settled:
                return
        yield (searched := self._searched())
        if searched is not None and not self.request.deadline.stop:
            self.is_settled = self.wastes_nothing = True
            for plan in plans:
                if Evaluation(lowered, pipeline.beams_of(plan, lowered)).score < score(searched):
                    yield self._climbed(plan)
            return
        yield self._on(self._problem, lowered.constraints.allowed, None)
        yield self._best_user_alone()
        yield from map(self._climbed, plans)
        if not self._has_choice(lowered):
            return
        ranks = np.argsort(np.argsort(-lowered.link_snr() * lowered.links, 1, kind="stable"), 1)
        for size in (size for size in _CLUSTER_SIZES if size < lowered.network.stations):
            support = (ranks < size)[lowered.served][:, lowered.constraints.antenna_station]
            yield self._on(self._problem, support, None)
        yield from self._at_common_rates()

    def _searched(self) -> Plan | None:
        """By the compiled search, if that knows the goal."""
        lowered, request = self._problem.lowered, self.request
        if not (request.searches and sum_rate.applies(lowered)):
            return None
        rng = np.random.default_rng([request.seed, 4])
        if (point := sum_rate.search(lowered, rng, request.effort, request.deadline)) is None:
            return None
        return self._plan(self._problem, Evaluation.at(lowered, point))

    def _best_user_alone(self) -> Plan | None:
        """Beside those with a least rate. Users with like channels do worse together than apart."""
        lowered = self._problem.lowered
        worth = self._goal.slopes(len(self._alone_mbps)) * self._alone_mbps
        users = self._origin.target_mbps > 0
        users[worth.argmax()] = True
        if self._goal.terms or not worth.any() or users.all():
            return None
        table = self._streams.table
        is_sent = (users @ table.carries | table.is_probe)[lowered.served]
        return self._on(self._problem, lowered.constraints.allowed & is_sent[:, None], None)

    def _at_common_rates(self) -> Iterator[Plan | None]:
        heard = (self._alone_mbps > 0).astype(float)
        if not heard.any():
            return
        backend = self._brief.backend

        def works(rates_mbps: Floats) -> bool:
            """With every link, unless counting rules the rates out."""
            if self.request.deadline.has_passed():
                return False
            return examine(self._fixed(rates_mbps).lowered, backend, backend).convex is not None

        too_much = 1.1 * self._alone_mbps[heard > 0].min()
        common = heard * largest_scale(works, self._origin.network, heard, too_much, 0.1)
        worked, failed = 0.0, 0.0
        for level in _LEVELS:
            if (plan := self._planned(level * common)) is None or not plan.found:
                failed = level
                break
            worked = level
            yield self._climbed(plan)
        for _ in range(_HALVINGS * (failed > 0)):  # a limit on backhaul is best used to the full
            middle = (worked + failed) / 2
            plan = self._planned(middle * common)
            worked, failed = (middle, failed) if plan and plan.found else (worked, middle)
            yield self._climbed(plan)

    def _fairest(self, profile: Floats) -> Plan | None:
        """The highest least rate, by bisection as in `max_rate`. A convex problem has no better."""
        least_mbps, needy = self._origin.target_mbps, profile > 0
        if not self._alone_mbps[needy].all():
            return None
        origin = self._origin._replace(plain=True)
        brief = self._brief.aside(0.5)  # so that there is time to plan for the rate that it finds

        def works(rates_mbps: Floats) -> bool:
            rates_mbps = np.maximum(rates_mbps, least_mbps)
            return not brief.deadline.stop and attempts.attempt(origin, rates_mbps, brief).works

        too_much = 2 * (self._alone_mbps[needy] / profile[needy]).min()
        # Elsewhere each failure is slow to find, and the steps go on from there anyway.
        precision = 1e-3 if self._fixed(profile).constraints.is_convex else 3e-2
        if not (scale := largest_scale(works, origin.network, profile, too_much, precision)):
            return None
        fixed = self._fixed(rates_mbps := np.maximum(scale * profile, least_mbps))
        constraints = fixed.constraints
        if attempts.is_costly(fixed) or self.is_tuned or not constraints.is_convex:
            return self._climbed(self._planned(rates_mbps))
        pursued = self._problem.lowered
        is_bare = not (pursued.moving_caps or pursued.sum_rows or pursued.support_matters)
        self.is_settled = is_bare and not (constraints.band or self._streams.stated.listed)
        at = polish(fixed.lowered, constraints.allowed, self._brief.backend, steps=1)
        run = pipeline.started(fixed.lowered, self._brief, ())._replace(best=at)
        plan = pipeline.finished(fixed, run, (), ())
        return plan if self.is_settled and plan.found else self._climbed(plan)

    def _fixed(self, rates_mbps: Floats) -> Problem:
        return from_origin(self._origin._replace(target_mbps=rates_mbps, plain=True))

    def _planned(self, rates_mbps: Floats, near: Plan | None = None) -> Plan | None:
        """The least-power plan for these rates, or for the least ones where those are higher."""
        rates = np.maximum(rates_mbps * (self._alone_mbps > 0), self._origin.target_mbps)
        if not rates.any() or self.request.deadline.has_passed():
            return None
        fixed = self._fixed(rates)
        if (
            not self.is_tuned
            and crowds.is_cellular(fixed.lowered)
            and attaching.misfits(fixed.lowered)
        ):
            return None
        request = self._brief if fixed.constraints.is_convex else replace(self._brief, method=MM)
        is_start = near is not None and self.is_tuned and near.streams is None
        return self._inner(fixed, request, found(near) if is_start else ())

    def _climbed(self, plan: Plan | None) -> Plan | None:
        """From its beams, and with any stream that it lacks on the antennas that it uses."""
        if plan is None or not plan.found:
            return None
        problem = self.pursued(plan.network)
        lowered = problem.lowered
        beams = pipeline.beams_of(plan, lowered)
        support = lowered.support_near(beams)
        if plan.streams is None:
            is_private = np.isin(lowered.served, self._streams.stated.private)
            support[~is_private] = beams.beamformers.any(1) | (not lowered.support_matters)
        at = Evaluation(lowered, beams)
        return self._on(problem, support, beams, at if at.solves_its_problem else None)

    def _on(
        self, problem: Problem, support: Mask, start: Beams | None, known: Evaluation | None = None
    ) -> Plan | None:
        lowered = problem.lowered
        backend, steps = pipeline.first_backend(self.request), self.request.max_iterations
        at = polish(lowered, support, backend, start or lowered.silence(), steps, SCREENING)
        return self._plan(problem, at, known)

    def _plan(self, problem: Problem, *reached: Evaluation | None) -> Plan | None:
        run = pipeline.started(problem.lowered, self.request, ())
        plan = pipeline.finished(problem, run.offered(*reached), (), ())
        return plan if plan.found else None
