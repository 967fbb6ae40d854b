"""Plans, checked and filled in from the beamformers with nothing but NumPy."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cranopt import majorizers
from cranopt._base.errors import named
from cranopt._base.stop import Stop
from cranopt._version import __version__
from cranopt.ir import Evaluation, Problem
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import PROMISE
from cranopt.mm.trace import Trace
from cranopt.model.network import Network
from cranopt.solver import multipliers, verifying
from cranopt.solver.bounds.proof import GAP_W
from cranopt.solver.infeasibility import blame
from cranopt.solver.plan import Plan, Slopes, Status
from cranopt.solver.run import NoPlan, Run

_LIBRARIES = {
    "cvxpy": ("cvxpy", "scs", "clarabel"),
    "mosek": ("mosek",),
    "pyomo": ("pyomo", "pyomo-pounce", "pyscipopt"),
}


def versions(backend: str) -> dict[str, str]:
    """Of cranopt, of the libraries under its kernels, and of the backend's."""
    found = {"cranopt": __version__, "python": sys.version.split()[0]}
    found |= {
        name: sys.modules[name].__version__ for name in ("numpy", "numba") if name in sys.modules
    }
    for name in _LIBRARIES.get(backend.partition(":")[0], ()):
        from importlib.metadata import distributions

        found.update((name, installed.version) for installed in distributions(name=name))
    return found


def plan_of(problem: Problem, run: Run) -> Plan:
    """What a finished run comes to. Its beams are checked once more, as the caller asked."""
    request, origin = run.request, problem.origin
    stated = None if problem.lowered.streams is None else problem.lowered.streams.stated
    plan = partial(
        Plan,
        stop_reason=request.deadline.stop or run.stop,
        network=origin.network,
        target_mbps=origin.target_mbps,
        groups=stated.groups if stated else None,
        streams=stated.listed if stated else None,
        strategy=problem.strategy,
        method=request.method.name,
        backend=request.backend.name,
        majorizer=majorizers.name_of(request.majorizer),
        versions=versions(request.backend.name),
        trace=run.trace and _reported(run.trace, run.problem),
        lower_bound_w=run.bound_w if request.method.proves else None,
    )
    if run.no_plan is not None or run.best is None or run.best.excess:
        return _without_plan(plan(status=Status.FAILED), problem, run.no_plan or _not_found(run))
    asked = verifying.as_asked(problem)
    final = run.best if run.best.problem is asked else Evaluation(asked, run.best.beams)
    if final.violations:
        return _without_plan(plan(status=Status.FAILED), problem, _unverified(problem, final))
    notes, status = list(run.notes), Status.FEASIBLE
    if run.bound_w is not None:
        plan = partial(plan, lower_bound_w=min(run.bound_w, final.total_power_w))
        proven = request.method.proves and run.best.total_power_w - run.bound_w <= GAP_W
        status = Status.OPTIMAL if proven else status
        claim = "'optimal' and the bound hold" if status == Status.OPTIMAL else "the bound holds"
        notes += verifying.scope(problem, claim)
    notes += _beyond_candidates(final, origin.network)
    if final.problem.streams and final.problem.streams.free_rates:
        plan = partial(plan, target_mbps=final.rates_mbps)
    prices = None if request.is_draft else multipliers.shadow_prices(run.problem, run.best)
    return plan(
        status=status,
        message="; ".join(notes),
        beamformers=final.beamformers,
        quantization_w=final.quantization_w,
        stream_rates_mbps=final.stream_rates_mbps if stated and stated.listed else None,
        objective=final.objective,
        slopes=Slopes(partial(multipliers.slopes, run.problem, run.best)),
        total_power_w=final.total_power_w,
        costs_w=final.costs_w,
        sleep_power_w=final.costs_w["sleep"],
        activation_power_w=final.costs_w["activation"],
        load_power_w=final.costs_w["load"],
        backhaul_power_w=final.costs_w["backhaul"],
        all_awake_power_w=final.all_awake_w,
        transmit_w=final.transmit_w,
        sinr=final.sinr,
        rates_mbps=final.rates_mbps,
        subband_rates_mbps=final.subband_rates_mbps,
        backhaul_mbps=final.backhaul_mbps,
        active=final.active,
        active_chains=final.active_chains,
        clusters=final.serving,
        overloaded=final.backhaul_mbps > problem.capacity_mbps * (1 + PROMISE),
        shadow_prices=prices,
        **_combiners(final),
        **run.problem.strategy.plan_fields(final),
    )


def _beyond_candidates(at: Evaluation, network: Network) -> list[str]:
    streams = at.problem.streams
    if streams is None or at.problem.strategy.fixed or (streams.stated.carries.sum(0) < 2).all():
        return []
    if not len(strays := np.flatnonzero((at.serving & ~network.candidates).any(1))):
        return []
    who = named("user", strays, network.user_names)
    return [f"a stream may use the candidates of any of its users, so others serve {who} too"]


def _reported(trace: Trace, problem: LoweredProblem) -> Trace:
    """The steps minimise minus a goal, without its constant."""
    if (goal := problem.goal) is None:
        return trace if trace.point is None else replace(trace, point=None)
    objectives = -trace.objectives - goal.price * problem.objective.constant_w
    return replace(trace, point=None, objectives=objectives)


def _combiners(at: Evaluation) -> dict[str, Any]:
    """A user who decodes several streams has an MMSE combiner for each."""
    network, streams = at.problem.network, at.problem.streams
    if network.combiners is None:
        return {}
    if streams is None or not streams.table.free_combiners:
        return {"combiners": network.unit_combiners()}
    receptions = streams.receptions
    best = np.moveaxis(at.decoded.combiners, 0, -1)
    best = best / (np.linalg.norm(best, axis=1, keepdims=True) + 1e-300)
    each = np.zeros((*streams.table.decodes.shape, *best.shape[1:]), complex)
    each[receptions.receiver, receptions.stream] = best
    each = each if network.subbands else each[..., 0]
    own = each.sum(1)
    own = np.where(own.any(1, keepdims=True), own, network.unit_combiners())
    return {
        "combiners": None if (streams.table.decodes.sum(1) > 1).any() else own,
        "stream_combiners": each if streams.stated.listed else None,
    }


def _without_plan(blank: Plan, problem: Problem, no_plan: NoPlan) -> Plan:
    notes = verifying.scope(problem, "that holds") if no_plan.status == Status.INFEASIBLE else []
    return replace(
        blank,
        status=no_plan.status,
        stop_reason=no_plan.stop,
        message="; ".join([no_plan.message, *notes]),
        blamed_users=no_plan.users,
        blamed_stations=no_plan.stations,
        blamed_constraints=no_plan.constraints,
    )


def _not_found(run: Run) -> NoPlan:
    stop, closest = run.request.deadline.stop or Stop.NOT_FOUND, run.best
    if closest is None:
        names = tuple(cap.name for cap in run.problem.rate_caps)
        message = (
            f"no sharing of {blame.caps_named(names)} over the antennas was found that meets the "
            "targets, and none is ruled out"
        )
        return NoPlan(Status.FAILED, stop, message, constraints=names)
    worst = ", ".join(f"{over.max():.4g}" for over in closest.overs.values())
    message = (
        f"no choice of stations and links within {blame.caps_named(list(closest.overs))} was "
        f"found, and none is ruled out; the closest misses by {worst}"
    )
    return NoPlan(Status.FAILED, stop, message, *blame.for_misses(run.problem, closest))


def _unverified(problem: Problem, final: Evaluation) -> NoPlan:
    missed = ", ".join(f"{name} by {over:.3g}" for name, over in final.violations.items())
    message = f"the best beams miss {missed} when recomputed"
    if changed := problem.origin.changed:
        message += f" as asked: the strategy solved with its own {', '.join(changed)}"
    stop = Stop.NOT_FOUND if changed else Stop.SOLVER_FAILED
    return NoPlan(Status.FAILED, stop, message, constraints=tuple(final.violations))
