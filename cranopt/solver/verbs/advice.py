"""Advice that takes further solves: what would work, and what holds stations awake."""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Floats
from cranopt._base.stop import Stop
from cranopt.ir import Problem
from cranopt.ir.problem import Origin
from cranopt.solver.infeasibility.scaling import largest_scale
from cranopt.solver.pipeline import beams_of
from cranopt.solver.plan import Plan, Status
from cranopt.solver.polishing import native, polish
from cranopt.solver.reductions import attempts, chain
from cranopt.solver.reductions.base import watts
from cranopt.solver.request import Request
from cranopt.solver.uplink import reach
from cranopt.strategies.formulating import from_origin

_TRIED_STATIONS = 3
_NOTABLE = 0.01  # of the power that a plan can change


def advised(plan: Plan, problem: Problem, request: Request) -> Plan:
    """With a note on its candidates, or without a plan, the share of the rates that works."""
    if plan.found:
        if not (note := _on_candidates(plan, problem, request)):
            return plan
        return replace(plan, message="; ".join(filter(None, [plan.message, note])))
    if plan.stop_reason == Stop.SOLVER_FAILED and plan.trace is not None:  # the rates may be fine
        return plan
    if request.outage is not None:  # which the trials of lower rates would leave out
        return plan
    precision = 2e-2 if attempts.is_costly(problem) else 2e-3
    scale = feasible_scale(problem.origin, request, 1.0, precision)
    return (
        plan if request.deadline.stop else _with_scale(plan, scale, problem.origin.all_rates_mbps)
    )


def feasible_scale(origin: Origin, request: Request, too_much: float, precision: float) -> float:
    """The largest multiple of the rates, below `too_much`, for which a plan was found."""

    def works(rates: Floats) -> bool:
        down, up = np.split(rates, [origin.network.users])
        if request.deadline.stop or (
            down.any() and not attempts.attempt(origin, down, request).works
        ):
            return False
        if origin.uplink is None:
            return True
        both = from_origin(origin._replace(target_mbps=down, uplink=origin.uplink.at(up)))
        if len(reach.blamed(both, request)):
            return False
        is_coupled = any("active" in cap.quantity.field_names for cap in both.caps.values())
        return not is_coupled or chain.plan_of(both, replace(request.aside(), effort=0.1)).found

    return largest_scale(works, origin.network, origin.all_rates_mbps, too_much, precision)


def _on_candidates(plan: Plan, problem: Problem, request: Request) -> str:
    """Says so if a station is awake only because it is some user's last candidate.

    The evidence is a better plan, in which that station's users take the strongest awake one.
    """
    assert plan.active is not None and plan.clusters is not None
    origin = problem.origin
    if not request.searches or request.deadline.stop or problem.lowered.strategy.fixed:
        return ""
    # The trial would ignore these.
    if request.outage is not None or origin.goal or origin.uplink or plan.streams:
        return ""
    if np.count_nonzero(plan.active) < 2 or origin.network.candidates.all():
        return ""
    served = plan.clusters.any(1)
    listed = origin.network.candidates & plan.active
    if not (held := listed[served & (listed.sum(1) == 1)].any(0)).any():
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


def _with_scale(plan: Plan, scale: float, rates_mbps: Floats) -> Plan:
    if not scale:
        advice = "would help" if plan.status == Status.INFEASIBLE else "was found that works"
        return replace(plan, feasible_scale=0.0, message=f"{plan.message}. No lower rate {advice}")
    rates = rates_mbps[rates_mbps > 0]
    uniform = (rates == rates[0]).all()
    value = scale * rates[0] if uniform else 100 * scale
    step = 10.0 ** (np.floor(np.log10(value)) - 2)  # rounded down, so that it works as printed
    shown = f"{np.floor(value / step) * step:.3g}" + (" Mbit/s" if uniform else "% of the targets")
    return replace(plan, feasible_scale=scale, message=f"{plan.message}. Up to {shown} would work")
