"""An outage target: raise each user's own SINR until its percentile holds on draws of the fading.

The backhaul still carries the rate that was asked for. The plan is confirmed on fresh draws.
"""

import math
from dataclasses import replace

import numpy as np

from cranopt._arrays import Floats
from cranopt.deadline import Deadline, Progress
from cranopt.errors import InputError
from cranopt.fading import FadingRates, fade
from cranopt.fading.measuring import MAX_RATES
from cranopt.fading.samples import kept_draws
from cranopt.ir import Problem
from cranopt.ir.radio import sinr_for
from cranopt.methods import pipeline
from cranopt.methods.request import Request
from cranopt.model.network import Network
from cranopt.model.statistics import SampleMoments
from cranopt.plan import Plan, Status
from cranopt.reductions.base import Planner, Starts
from cranopt.stop import Stop
from cranopt.strategies.formulating import from_origin

_MISSES, _FEWEST_MISSES = 200, 10  # that a user may have in the draws: as a rule, and at least
_DEVIATIONS = 3.5  # of those, by which the percentile that is tuned for lies below the outage
_EFFORTS = 0.2, 0.2, 1.0  # of the rounds that choose the links afresh
_ROUNDS, _TOLERANCE = 30, 3e-3  # in all; and of the SINR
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
    count = draws_for(origin.network, outage)
    share = outage * max(1 - _DEVIATIONS / math.sqrt(count * outage), 0.3)
    margins = np.ones(origin.network.users)

    def afresh(effort: float, starts: Starts) -> Plan:
        brief = replace(request.aside(0.4 * effort), effort=effort * request.effort)
        return inner(from_origin(origin._replace(margins=margins)), brief, starts)

    plan = first = afresh(_EFFORTS[0], starts)
    if not first.found:
        return first
    # Without the draws there is no plan, so they outlast a time limit, but not an interrupt.
    for done in range(1, _ROUNDS):
        if request.deadline.report(Progress("fading", 0.0)) and _is_interrupted(request.deadline):
            break
        wanted = _margins(_faded(plan, count, request.seed, 0), share, margins)
        is_late = 3 * done > _ROUNDS
        if done >= len(_EFFORTS) and _has_settled(margins, wanted, is_late=is_late):
            measured = float(_faded(plan, count, request.seed, done).outage.max())
            if measured <= outage:
                stop = request.deadline.stop or plan.stop_reason
                plan = replace(plan, lower_bound_w=first.lower_bound_w, stop_reason=stop)
                return replace(plan, outage=measured, outage_draws=count)
            share *= _STRICTER
            continue
        # Users' margins push on each other, so whole steps can swing without end.
        stride = 1.0 if done == 1 else _STRIDE
        moved = margins * (wanted / margins) ** stride * (1 + _TOLERANCE)
        margins = np.maximum(moved, margins) if is_late else moved
        with request.deadline.overtime(math.inf):
            fixed = plan.network.replace(combiners=plan.combiners)
            padded = from_origin(origin._replace(network=fixed, margins=margins))
            again = None if done < len(_EFFORTS) else pipeline.solved_again(padded, request, plan)
        if again is not None and again.found:
            plan = replace(again, network=plan.network, message=plan.message)
        elif not (plan := afresh(_EFFORTS[min(done, len(_EFFORTS) - 1)], (plan,))).found:
            break
    return _not_found(plan, request, margins)


def _faded(plan: Plan, count: int, seed: int, attempt: int) -> FadingRates:
    """Attempt 0 is for tuning. Half of a network's own samples tune, and half confirm."""
    known = plan.network.statistics
    if not isinstance(known, SampleMoments):
        return fade(plan, count, _ROUNDS * seed + attempt)
    half = slice(bool(attempt), 2 * count, 2)
    channels, precoders = kept_draws(plan, known)
    return fade(plan, channels=channels[half], precoders=precoders[half])


def _margins(faded: FadingRates, share: float, margins: Floats) -> Floats:
    """Those with which each user's percentile would just be its rate. None is below 1."""
    network = faded.plan.network
    needed = sinr_for(network, faded.target_mbps)
    short = needed / (sinr_for(network, faded.percentile_mbps(100 * share)) + 1e-300)
    return np.maximum(margins * np.clip(short, 1 / _MOST_STEP, _MOST_STEP), 1.0)


def _has_settled(margins: Floats, wanted: Floats, *, is_late: bool) -> bool:
    """Whether no user needs more, and none could do with much less."""
    ratios = wanted / margins
    return bool(ratios.max() <= 1 and (is_late or ratios.min() >= 1 - 10 * _TOLERANCE))


def _is_interrupted(deadline: Deadline) -> bool:
    return deadline.stop == Stop.INTERRUPTED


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
