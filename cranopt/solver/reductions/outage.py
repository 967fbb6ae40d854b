"""An outage target: raise each user's own SINR until its percentile holds on draws of the fading.

The backhaul still carries the rate that was asked for. The plan is confirmed on fresh draws.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import Progress
from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.ir.radio import sinr_for
from cranopt.model.network import Network
from cranopt.model.statistics import SampleMoments
from cranopt.solver import pipeline
from cranopt.solver.fading import FadingRates, fade
from cranopt.solver.fading.measuring import MAX_RATES
from cranopt.solver.fading.samples import kept_draws
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions.base import Planner, Starts, found, watts
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin

_MISSES, _FEWEST_MISSES = 200, 10  # that a user may have in the draws: as a rule, and at least
_DEVIATIONS = 3.5  # of those, by which the percentile that is tuned for lies below the outage
_BRIEF = 0.2  # of the effort
_OFFERS = (1.0, 1.0), (0.85, _BRIEF), (0.7, _BRIEF), (1.0, _BRIEF)  # of the margins; the effort
_ROUNDS, _TOLERANCE = 30, 3e-3  # of one settling; and of the SINR
_STRICTER = 0.8  # times the percentile, after fresh draws have missed the outage
_STRIDE = 0.6  # of the way to the margins that the draws ask for
_MOST_STEP = 4.0  # times a margin, in one round


def applies(problem: Problem, request: Request) -> bool:
    return request.outage is not None and problem.constraints.users > 0


def draws_for(network: Network, outage: float) -> int:
    """How many tune the margins, and how many confirm them. It refuses too few."""
    known, count = network.statistics, math.ceil(_MISSES / outage)
    if known is None and network.error_variance is None:
        raise InputError(
            "outage is for mean gains, samples and channel error; a known channel does not fade. "
            "For beams that follow each fade, use sleep_pattern"
        )
    most = MAX_RATES // network.users
    if isinstance(known, SampleMoments):
        most = 0 if known.channels is None else len(known.channels) // 2
    if most * outage < _FEWEST_MISSES:
        raise InputError(
            f"{2 * most:,} draws are too few for an outage of {outage:g}, which takes at least "
            f"{math.ceil(2 * _FEWEST_MISSES / outage):,}; the network {network.knowledge} has no "
            "more"
        )
    return most if isinstance(known, SampleMoments) else min(count, most)


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    outage, origin = request.outage, problem.origin
    assert outage is not None
    tuner = _Tuner(inner, origin, request, draws_for(origin.network, outage), outage)
    first = tuner.planned(np.ones(origin.network.users), _BRIEF, starts)
    if not first.plan.found:
        return first.plan
    best = tuner.settled(tuner.planned(tuner.wanted(first), _BRIEF, (first.plan,)))
    # Other links need other margins, so the search is also shown lower ones than these need.
    for share, effort in _OFFERS if request.method.searches else _OFFERS[:1]:
        if request.deadline.stop and best.is_settled:
            break
        offer = tuner.planned(np.maximum(share * best.margins, 1), effort, found(best.plan))
        is_new = np.any(offer.plan.clusters != best.plan.clusters)
        if is_new and watts(offer.plan) < best.watts:
            best = min(best, tuner.settled(offer), key=lambda each: each.watts)
    for attempt in range(1, _ROUNDS):
        if not best.is_settled:
            break
        measured = float(_faded(best.plan, tuner.draws, request.seed, attempt).outage.max())
        if measured <= outage:
            stop = request.deadline.stop or best.plan.stop_reason
            plan = replace(best.plan, lower_bound_w=first.plan.lower_bound_w, stop_reason=stop)
            return replace(plan, outage=measured, outage_draws=tuner.draws)
        tuner.share *= _STRICTER
        best = tuner.settled(best)
    return _not_found(best.plan, request, best.margins)


class _Padded(NamedTuple):
    plan: Plan
    margins: Floats
    is_settled: bool = False  # whether each user's percentile holds on the draws for tuning

    @property
    def watts(self) -> float:
        return watts(self.plan) if self.is_settled else math.inf


class _Tuner:
    """Attributes: `share` is the percentile that it tunes for, which lies below the outage."""

    def __init__(
        self, inner: Planner, origin: Origin, request: Request, draws: int, outage: float
    ) -> None:
        self._inner = inner
        self._origin = origin
        self._request = request
        self.draws = draws
        self.share = outage * max(1 - _DEVIATIONS / math.sqrt(draws * outage), 0.3)

    def planned(self, margins: Floats, effort: float, starts: Starts) -> _Padded:
        """With the links chosen afresh."""
        request = self._request
        brief = replace(request.aside(0.4 * effort), effort=effort * request.effort)
        problem = from_origin(self._origin._replace(margins=margins))
        return _Padded(self._inner(problem, brief, starts), margins)

    def wanted(self, at: _Padded) -> Floats:
        """The margins with which each user's percentile would just be its rate. None is below 1."""
        faded = _faded(at.plan, self.draws, self._request.seed, 0)
        needed = sinr_for(at.plan.network, faded.target_mbps)
        reached = sinr_for(at.plan.network, faded.percentile_mbps(100 * self.share))
        steps = np.clip(needed / (reached + 1e-300), 1 / _MOST_STEP, _MOST_STEP)
        return np.maximum(at.margins * steps, 1.0)

    def settled(self, at: _Padded) -> _Padded:
        """On the same links for as long as they carry the margins."""
        deadline = self._request.deadline
        for done in range(_ROUNDS):
            # Without the draws there is no plan, so they outlast a time limit but not an interrupt.
            deadline.report(Progress("fading", 0.0))
            if not at.plan.found or deadline.stop == Stop.INTERRUPTED:
                break
            steps, is_late = self.wanted(at) / at.margins, 3 * done > _ROUNDS
            if steps.max() <= 1 and (is_late or steps.min() >= 1 - 10 * _TOLERANCE):
                return at._replace(is_settled=True)
            # Users' margins push on each other, so whole steps can swing without end.
            steps = steps**_STRIDE * (1 + _TOLERANCE)
            at = self._with(at, at.margins * np.maximum(steps, is_late))
        return at._replace(is_settled=False)

    def _with(self, at: _Padded, margins: Floats) -> _Padded:
        plan, request = at.plan, self._request
        with request.deadline.overtime(math.inf):
            fixed = plan.network.replace(combiners=plan.combiners)
            padded = from_origin(self._origin._replace(network=fixed, margins=margins))
            again = pipeline.solved_again(padded, request, plan)
        if not again.found:
            return self.planned(margins, _BRIEF, (plan,))
        return _Padded(replace(again, network=plan.network, message=plan.message), margins)


def _faded(plan: Plan, count: int, seed: int, attempt: int) -> FadingRates:
    """Attempt 0 is for tuning. Half of a network's own samples tune, and half confirm."""
    known = plan.network.statistics
    if not isinstance(known, SampleMoments):
        return fade(plan, count, _ROUNDS * seed + attempt)
    half = slice(bool(attempt), 2 * count, 2)
    channels, precoders = kept_draws(plan, known)
    return fade(plan, channels=channels[half], precoders=precoders[half])


def _not_found(last: Plan, request: Request, margins: Floats) -> Plan:
    """The margins are only estimates, so whatever stopped them proves nothing."""
    cause = "they did not settle" if last.found else last.message
    message = (
        f"no plan was found for an outage of {request.outage:g}, and none is ruled out. With "
        f"margins of up to {10 * np.log10(margins.max()):.1f} dB on the SINR, {cause}"
    )
    kept = "network", "target_mbps", "strategy", "method", "backend", "majorizer", "versions"
    return Plan(
        status=Status.FAILED,
        stop_reason=request.deadline.stop or Stop.NOT_FOUND,
        message=message,
        **{name: getattr(last, name) for name in (*kept, "blamed_users", "blamed_stations")},
    )
