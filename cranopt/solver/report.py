"""Plans, checked and filled in from the beamformers with nothing but NumPy."""

import sys
from dataclasses import replace

from cranopt import majorizers
from cranopt._base.stop import Stop
from cranopt._version import __version__
from cranopt.ir import Evaluation, Problem
from cranopt.ir.quantities import PROMISE
from cranopt.solver import verifying
from cranopt.solver.bounds.proof import GAP_W
from cranopt.solver.infeasibility import blame
from cranopt.solver.plan import Plan, Status
from cranopt.solver.run import NoPlan, Run
from cranopt.solver.shadow_prices import shadow_prices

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
    blank = Plan(
        status=Status.FAILED,
        stop_reason=request.deadline.stop or run.stop,
        network=origin.network,
        target_mbps=origin.target_mbps,
        groups=origin.groups,
        strategy=problem.strategy,
        method=request.method.name,
        backend=request.backend.name,
        majorizer=majorizers.name_of(request.majorizer),
        versions=versions(request.backend.name),
        trace=run.trace and replace(run.trace, point=None),
        lower_bound_w=run.bound_w if request.method.proves else None,
    )
    if run.no_plan is not None or run.best is None or run.best.excess:
        return _without_plan(blank, problem, run.no_plan or _not_found(run))
    final = Evaluation(verifying.as_asked(problem), run.best.beams)
    if final.violations:
        return _without_plan(blank, problem, _unverified(problem, final))
    notes, status = list(run.notes), Status.FEASIBLE
    if run.bound_w is not None:
        blank = replace(blank, lower_bound_w=min(run.bound_w, final.total_power_w))
        proven = request.method.proves and run.best.total_power_w - run.bound_w <= GAP_W
        status = Status.OPTIMAL if proven else status
        claim = "'optimal' and the bound hold" if status == Status.OPTIMAL else "the bound holds"
        notes += verifying.scope(problem, claim)
    network = final.problem.network
    return replace(
        blank,
        status=status,
        message="; ".join(notes),
        beamformers=final.beamformers,
        quantization_w=final.quantization_w,
        combiners=None if network.combiners is None else network.unit_combiners(),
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
        shadow_prices=shadow_prices(run.problem, run.best),
        **run.problem.strategy.plan_fields(final),
    )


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
