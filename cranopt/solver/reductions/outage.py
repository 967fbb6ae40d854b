"""An outage target: raise each user's own SINR until its percentile holds on draws of the fading.

The backhaul still carries the rate that was asked for. The plan is confirmed on fresh draws.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.deadline import OutOfTime, Progress
from cranopt._base.errors import InputError
from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.ir.radio import sinr_for
from cranopt.model.network import Network
from cranopt.model.statistics import SampleMoments
from cranopt.solver import pipeline
from cranopt.solver.fading import FadingRates, fade
from cranopt.solver.fading.local_precoders import kept_draws
from cranopt.solver.fading.measuring import MAX_RATES
from cranopt.solver.plan import Plan, Status
from cranopt.solver.reductions.base import Planner, Starts, found, watts
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin

_MISSES = 200  # that a user may have in the draws, as a rule
_FEWEST_MISSES = 10
_DEVIATIONS = 3.5  # of those, by which the percentile that is tuned for lies below the outage
_BRIEF = 0.2  # of the effort
_OFFERS = (1.0, 1.0), (0.85, _BRIEF), (0.7, _BRIEF), (1.0, _BRIEF)  # of the margins; the effort
_ROUNDS = 30  # of one settling
_TOLERANCE = 3e-3  # of the SINR
_STRICTER = 0.8  # times the percentile, after fresh draws have missed the outage
_STRIDE = 0.6  # of the way to the margins that the draws ask for
_MOST_STEP = 4.0  # times a margin, in one round
_PAST_LIMIT_S = 0.5  # for the draws, without which there is no plan


def applies(problem: Problem, request: Request) -> bool:
    return request.outage is not None and problem.constraints.users > 0


def draws_for(network: Network, outage: float) -> int:
    """How many tune the margins, and how many confirm them. It refuses too few."""
    known = network.statistics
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
    return most if isinstance(known, SampleMoments) else min(math.ceil(_MISSES / outage), most)


def solve(inner: Planner, problem: Problem, request: Request, starts: Starts) -> Plan:
    tuner = _Tuner(inner, problem.origin, request)
    first = tuner.planned(np.ones(problem.origin.network.users), _BRIEF, starts)
    if not first.plan.found:
        return first.plan
    best = sure = None
    with suppress(OutOfTime):
        best = tuner.planned(tuner.wanted(first, tuner.share), _BRIEF, (first.plan,))
        best = tuner.settled(best, tuner.share)
        sure = tuner.confirmed(best)  # so that there is a plan if the search below is cut short
        if (better := _with_other_links(tuner, best, request)) is not best:
            best = better
            sure = min(tuner.confirmed(best), sure, key=lambda each: each.watts)
    if sure is None or not sure.is_settled:
        return _not_found(sure or best or first, request)
    stop = request.deadline.stop or sure.plan.stop_reason
    return replace(sure.plan, lower_bound_w=first.plan.lower_bound_w, stop_reason=stop)


def _with_other_links(tuner: "_Tuner", best: "_Padded", request: Request) -> "_Padded":
    """Other links need other margins, so the search is also shown lower ones than these need."""
    for share, effort in _OFFERS if request.method.searches else _OFFERS[:1]:
        if request.deadline.stop and best.is_settled:
            break
        offer = tuner.planned(np.maximum(share * best.margins, 1), effort, found(best.plan))
        is_new = np.any(offer.plan.clusters != best.plan.clusters)
        if is_new and watts(offer.plan) < best.watts:
            best = min(best, tuner.settled(offer, tuner.share), key=lambda each: each.watts)
    return best


class _Padded(NamedTuple):
    plan: Plan
    margins: Floats
    is_settled: bool = False  # whether each user's percentile holds on the draws for tuning

    @property
    def watts(self) -> float:
        return watts(self.plan) if self.is_settled else math.inf


class _Tuner:
    """Its draws raise `OutOfTime` at an interrupt, and soon after a time limit.

    Attributes:
        share: (users,) the percentile that it first tunes for, which lies below the outage.
    """

    def __init__(self, inner: Planner, origin: Origin, request: Request) -> None:
        assert request.outage is not None
        self._inner = inner
        self._origin = origin
        self._request = request
        self._outage = request.outage
        self._draws = draws_for(origin.network, request.outage[origin.target_mbps > 0].min())
        self._overtime = request.deadline.overtime(past_limit_s=_PAST_LIMIT_S)
        deviation = 1 / np.sqrt(self._draws * request.outage)
        self.share = request.outage * np.maximum(1 - _DEVIATIONS * deviation, 0.3)

    def planned(self, margins: Floats, effort: float, starts: Starts) -> _Padded:
        """With the links chosen afresh."""
        request = self._request
        brief = replace(request.aside(0.4 * effort), effort=effort * request.effort)
        problem = from_origin(self._origin._replace(margins=margins))
        return _Padded(self._inner(problem, brief, starts), margins)

    def wanted(self, at: _Padded, share: Floats) -> Floats:
        """The margins with which each user's percentile would just be its rate. None is below 1."""
        faded = self._faded(at.plan, 0)
        needed = sinr_for(at.plan.network, faded.target_mbps)
        reached = sinr_for(at.plan.network, faded.percentile_mbps(100 * share))
        steps = np.clip(needed / (reached + 1e-300), 1 / _MOST_STEP, _MOST_STEP)
        return np.maximum(at.margins * steps, 1.0)

    def settled(self, at: _Padded, share: Floats) -> _Padded:
        """On the same links for as long as they carry the margins."""
        for done in range(_ROUNDS):
            if not at.plan.found:
                break
            steps = self.wanted(at, share) / at.margins
            is_late = 3 * done > _ROUNDS
            if steps.max() <= 1 and (is_late or steps.min() >= 1 - 10 * _TOLERANCE):
                return at._replace(is_settled=True)
            # Users' margins push on each other, so whole steps can swing without end.
            steps = steps**_STRIDE * (1 + _TOLERANCE)
            at = self._with(at, at.margins * np.maximum(steps, is_late))
        return at._replace(is_settled=False)

    def confirmed(self, at: _Padded) -> _Padded:
        """With its outage on fresh draws, and with larger margins if that was too high."""
        share = self.share
        for attempt in range(1, _ROUNDS):
            if not at.is_settled:
                break
            seen = self._faded(at.plan, attempt).outage
            if (seen <= self._outage).all():
                plan = replace(at.plan, outage=float(seen.max()), outage_draws=self._draws)
                return at._replace(plan=plan)
            share = share * _STRICTER
            at = self.settled(at, share)
        return at._replace(is_settled=False)

    def _with(self, at: _Padded, margins: Floats) -> _Padded:
        plan = at.plan
        with self._overtime:
            fixed = plan.network.replace(combiners=plan.combiners)
            padded = from_origin(self._origin._replace(network=fixed, margins=margins))
            again = pipeline.solved_again(padded, self._request, plan)
        if not again.found:
            self._overtime.check()
            return self.planned(margins, _BRIEF, (plan,))
        return _Padded(replace(again, network=plan.network, message=plan.message), margins)

    def _faded(self, plan: Plan, attempt: int) -> FadingRates:
        """Attempt 0 is for tuning. Half of a network's own samples tune, and half confirm."""
        known = plan.network.statistics
        if not isinstance(known, SampleMoments):
            seed = _ROUNDS * self._request.seed + attempt
            return fade(plan, self._draws, seed, progress=self._report)
        half = slice(bool(attempt), 2 * self._draws, 2)
        channels, precoders = kept_draws(plan, known)
        return fade(plan, channels=channels[half], precoders=precoders[half], progress=self._report)

    def _report(self, news: Progress) -> None:
        self._request.deadline.report(news)
        if self._request.deadline.stop == Stop.INTERRUPTED:
            raise OutOfTime
        self._overtime.check()


def _not_found(last_try: _Padded, request: Request) -> Plan:
    """The margins are only estimates, so whatever stopped them proves nothing."""
    last = last_try.plan
    if last.found and request.deadline.stop:
        cause = "The run ended before the draws had confirmed any"
    else:
        margin_db = 10 * np.log10(last_try.margins.max())
        cause = f"With margins of up to {margin_db:.1f} dB on the SINR, "
        cause += "they did not settle" if last.found else last.message
    assert request.outage is not None
    asked = " to ".join(dict.fromkeys(f"{share:g}" for share in np.sort(request.outage)[[0, -1]]))
    message = f"no plan was found for an outage of {asked}, and none is ruled out. {cause}"
    kept = "network", "target_mbps", "strategy", "method", "backend", "majorizer", "versions"
    return Plan(
        status=Status.FAILED,
        stop_reason=request.deadline.stop or Stop.NOT_FOUND,
        message=message,
        **{name: getattr(last, name) for name in (*kept, "blamed_users", "blamed_stations")},
    )
