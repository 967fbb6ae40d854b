"""What a plan chooses beside its beams: solve with it fixed, remake it, and solve again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.stop import Stop
from cranopt.ir import Evaluation, Problem
from cranopt.ir.problem import Origin
from cranopt.model.network import Network
from cranopt.solver.bounds import counting
from cranopt.solver.bounds.counting import counted_w
from cranopt.solver.infeasibility import capacity
from cranopt.solver.infeasibility.scaling import diagnosing, largest_scale
from cranopt.solver.pipeline import beams_of
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions import combiners, precoders
from cranopt.solver.reductions.base import Planner, Starts, watts
from cranopt.solver.request import MM, Request
from cranopt.solver.stages.feasibility import Finding, examine
from cranopt.strategies.formulating import from_origin

_ROUNDS, _RISES = 12, 6
_LEAST_RISE = 4e-3  # of the rates, from one tuning to the next


class Tuner(Protocol):
    """A module for one such thing, which it keeps in the network.

    Attributes:
        WHAT: its name in messages.
        LEAST_GAIN: in a round, as a share of the watts that a plan can change.
    """

    WHAT: str
    LEAST_GAIN: float

    def is_free(self, network: Network, /) -> bool: ...

    def first(self, origin: Origin, /) -> Network: ...

    def remade(self, tuned: Network, at: Evaluation, /) -> Network:
        """With what suits these beams."""

    def of_plan(self, plan: Plan, network: Network, /) -> Network | None:
        """With what an earlier plan chose, if it did."""

    def reported(self, plan: Plan, asked: Network, /) -> Network:
        """The network that the plan holds."""

    def best_snr(self, network: Network, /) -> Floats:
        """A bound on `link_snr`, whatever is chosen."""


TUNERS: tuple[Tuner, ...] = (combiners, precoders)


def tuner_for(network: Network) -> Tuner | None:
    return next((tuner for tuner in TUNERS if tuner.is_free(network)), None)


def applies(problem: Problem, request: Request) -> bool:
    is_free = tuner_for(problem.origin.network) is not None and not _tunes_itself(problem)
    return is_free and problem.constraints.users > 0 and not problem.origin.pursued


def _tunes_itself(problem: Problem) -> bool:
    """Each step on streams takes the best combiners."""
    return (streams := problem.lowered.streams) is not None and streams.table.free_combiners


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    origin = problem.origin
    tuner = tuner_for(origin.network)
    assert tuner is not None
    hopeless = _hopeless(problem, tuner)
    tuned = problem.network if hopeless else _first(tuner, origin, request, starts)
    fixed = from_origin(origin._replace(network=tuned))
    best = inner(fixed, request, starts)
    may_fit = not (best.found or hopeless) and fixed.lowered.count_caps
    if may_fit and (within := _within_caps(inner, tuner, fixed.origin, request)):
        fixed = from_origin(origin._replace(network=within[0]))
        best = inner(fixed, request, within[1:])
    if best.status == Status.INFEASIBLE and not _hopeless(
        replace(fixed, origin=fixed.origin._replace(network=origin.network)), tuner
    ):
        message = f"with the best {tuner.WHAT} found, {best.message}; others are not ruled out"
        best = replace(best, status=Status.FAILED, stop_reason=Stop.NOT_FOUND, message=message)
    if request.method.searches and best.found and not request.deadline.stop:
        plain = solve(inner, problem, replace(request, method=MM), ())  # a search is never worse
        if watts(plain) < watts(best):
            best = replace(plain, method=best.method, stop_reason=best.stop_reason)
            fixed = from_origin(
                origin._replace(network=tuner.of_plan(best, origin.network) or tuned)
            )
    brief = replace(request, effort=request.effort / 4)
    for _ in range(_ROUNDS):
        if not best.found or request.deadline.stop:
            break
        at = Evaluation(fixed.lowered, beams_of(best, fixed.lowered))
        remade = from_origin(origin._replace(network=tuner.remade(fixed.origin.network, at)))
        plan = inner(remade, brief, (best,))
        gain_w = watts(best) - watts(plan)
        if gain_w > 0:
            best, fixed = replace(plan, trace=best.trace), remade
        if gain_w <= tuner.LEAST_GAIN * (watts(best) - fixed.lowered.objective.constant_w):
            break
    if best.lower_bound_w is not None and best.found:
        # What is transmitted was bounded for one tuning, which leaves the combinatorial bound.
        best = replace(best, lower_bound_w=min(counted_w(fixed.lowered, untuned=True), watts(best)))
    stop = request.deadline.stop or best.stop_reason
    return replace(best, network=tuner.reported(best, origin.network), stop_reason=stop)


def reach(origin: Origin, request: Request) -> Origin:
    """Tuned so that the rates are feasible, or come as close as was found."""
    if (tuner := tuner_for(origin.network)) is None or _tunes_itself(from_origin(origin)):
        return origin
    tuned, reached, rates_mbps = tuner.first(origin), 0.0, origin.target_mbps

    def works(rates: Floats) -> bool:
        return _examined(origin, tuned, rates, request).convex is not None

    for _ in range(3 * _ROUNDS):
        if works(rates_mbps) or request.deadline.report(Progress("diagnosis", 0.0)):
            break
        if not (scale := _higher_scale(works, tuned, rates_mbps, reached)):
            break
        found, reached = _examined(origin, tuned, scale * rates_mbps, request), scale
        if found.convex is None or found.point is None:  # time ran out
            break
        tuned = tuner.remade(tuned, Evaluation.at(found.convex, found.point))
    return origin._replace(network=tuned)


def _within_caps(
    inner: Planner, tuner: Tuner, origin: Origin, request: Request
) -> tuple[Network, Plan] | None:
    """Tuned for plans at rising rates. `reach` tunes for all links, which caps on counts forbid."""
    brief, reached, scale = replace(request, method=MM), 0.0, 0.6
    starts: Starts = ()
    for _ in range(_RISES):
        problem = from_origin(origin._replace(target_mbps=scale * origin.target_mbps))
        if not (plan := inner(problem, brief, starts)).found:
            if request.deadline.stop or scale < 1.1 * reached:
                break
            scale = (reached + scale) / 2
            continue
        if scale == 1:
            return origin.network, plan
        at = Evaluation(problem.lowered, beams_of(plan, problem.lowered))
        origin = origin._replace(network=tuner.remade(origin.network, at))
        reached, scale, starts = scale, min(1.7 * scale, 1), (plan,)
    return None


def _higher_scale(
    works: Callable[[Floats], bool], network: Network, rates_mbps: Floats, reached: float
) -> float:
    """A share of the rates that works and is clearly above `reached`, or else 0."""
    if not reached:
        return largest_scale(works, network, rates_mbps, 1.0, 2e-2)
    found = 0.0
    step = _LEAST_RISE
    while (scale := reached * (1 + step)) < 1 and works(scale * rates_mbps):
        found = scale
        step *= 3
    return found


def _examined(origin: Origin, network: Network, rates_mbps: Floats, request: Request) -> Finding:
    problem = from_origin(origin._replace(network=network, target_mbps=rates_mbps))
    first = diagnosing(request) if request.method.searches else request.backend
    return examine(problem.lowered, first, request.backend)


def _first(tuner: Tuner, origin: Origin, request: Request, starts: Starts) -> Network:
    """Tuned as the best start that solves the problem, or else as one that makes it feasible."""
    warm = []
    for plan in sorted(starts, key=watts):
        if (network := tuner.of_plan(plan, origin.network)) is not None:
            lowered = from_origin(origin._replace(network=network)).lowered
            if Evaluation(lowered, beams_of(plan, lowered)).solves_its_problem:
                return network
            warm.append(network)
    for network in warm:
        if _examined(origin, network, origin.target_mbps, request).convex is not None:
            return network
    return reach(origin, request).network


def _hopeless(problem: Problem, tuner: Tuner) -> bool:
    """Whether counting rules the targets out, or a user misses its own even alone at its best.

    A strategy may choose links by the combiners, so here each user has all its candidates.
    """
    lowered, free = problem.lowered.relaxation, problem.origin.network
    if not len(lowered.served):
        return False
    constraints = lowered.constraints
    links = free.candidates[lowered.users] | lowered.links[lowered.served]
    amplitudes = np.sqrt(tuner.best_snr(free)[lowered.users] * constraints.max_power_w) * links
    # No subband has more than the gain of them all.
    alone = amplitudes.sum(1) ** 2 * constraints.band.subbands
    if (alone < constraints.sinr_targets).any():
        return True
    chosen = problem.origin.changed or lowered.strategy.fixed
    if constraints.band and not chosen and capacity.by_counting(lowered):
        return True
    return not problem.origin.changed and any(
        counting.crowded(lowered, cap) or (counting.least_values(lowered, cap) > cap.allowed).any()
        for cap in lowered.count_caps
    )
