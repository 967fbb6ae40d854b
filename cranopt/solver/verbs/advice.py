"""Advice that takes further solves: what would work, and what holds stations awake."""

from dataclasses import replace

import numpy as np

from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.solver.pipeline import beams_of
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import native, polish
from cranopt.solver.reductions import attempts
from cranopt.solver.reductions.base import watts
from cranopt.solver.request import Request
from cranopt.strategies.formulating import from_origin

_TRIED_STATIONS = 3
_NOTABLE = 0.01  # of the power that a plan can change


def advised(plan: Plan, problem: Problem, request: Request) -> Plan:
    """With a note on its candidates, or without a plan, the share of the rates that works."""
    if plan.found:
        note = _on_candidates(plan, problem, request)
        return replace(plan, message="; ".join(filter(None, [plan.message, note])))
    if plan.stop_reason == Stop.SOLVER_FAILED and plan.trace is not None:  # the rates may be fine
        return plan
    if request.outage is not None:  # which the trials of lower rates would leave out
        return plan
    precision = 2e-2 if attempts.is_costly(problem) else 2e-3
    scale = attempts.feasible_scale(problem.origin, request, 1.0, precision)
    return plan if request.deadline.stop else _with_scale(plan, scale)


def _on_candidates(plan: Plan, problem: Problem, request: Request) -> str:
    """Says so if a station is awake only because it is some user's last candidate.

    The evidence is a better plan, in which that station's users take the strongest awake one.
    """
    assert plan.active is not None and plan.clusters is not None
    origin = problem.origin
    served = plan.clusters.any(1)
    listed = origin.network.candidates & plan.active
    held = listed[served & (listed.sum(1) == 1)].any(0)
    if not request.searches or request.deadline.stop or problem.lowered.strategy.fixed:
        return ""
    # The trial would ignore these.
    if request.outage is not None or origin.goal or plan.streams is not None:
        return ""
    if plan.active.sum() < 2 or not held.any() or origin.network.candidates.all():
        return ""
    network = plan.network.replace(candidates=None, combiners=plan.combiners)
    wider = from_origin(origin._replace(network=network, target_mbps=origin.target_mbps * served))
    lowered, beams = wider.lowered, beams_of(plan, wider.lowered)
    enough_w = watts(plan) - _NOTABLE * (watts(plan) - lowered.objective.constant_w)
    for station in sorted(np.flatnonzero(held), key=plan.clusters.sum(0).__getitem__)[
        :_TRIED_STATIONS
    ]:
        links, others = plan.clusters.copy(), plan.active.copy()
        links[:, station] = others[station] = False
        moved = np.flatnonzero(plan.clusters[:, station])
        links[moved, (network.link_snr()[moved] * others).argmax(1)] = True
        better = polish(lowered, links[served][:, network.column_station], native(), beams)
        if better is not None and better.feasible and better.total_power_w < enough_w:
            return (
                f"the lists of candidates, and not the rates, decide how many stations are awake: "
                f"{held.sum()} of the {plan.active.sum()} are some user's last candidate. Fewer "
                "would do with a larger cluster_size (--cluster-size)"
            )
    return ""


def _with_scale(plan: Plan, scale: float) -> Plan:
    if not scale:
        advice = "would help" if plan.status == Status.INFEASIBLE else "was found that works"
        return replace(plan, feasible_scale=0.0, message=f"{plan.message}. No lower rate {advice}")
    rates = plan.target_mbps[plan.target_mbps > 0]
    uniform = (rates == rates[0]).all()
    value = scale * rates[0] if uniform else 100 * scale
    step = 10.0 ** (np.floor(np.log10(value)) - 2)  # rounded down, so that it works as printed
    shown = f"{np.floor(value / step) * step:.3g}" + (" Mbit/s" if uniform else "% of the targets")
    return replace(plan, feasible_scale=scale, message=f"{plan.message}. Up to {shown} would work")
