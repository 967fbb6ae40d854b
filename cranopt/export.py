"""The exact data-sharing problem as a model for mixed-integer solvers."""

from typing import Any

import numpy as np

from cranopt._arrays import Floats
from cranopt.errors import InputError, import_extra
from cranopt.ir import Problem, terms
from cranopt.power.costs import Group

__all__ = ["pyomo_model"]


def pyomo_model(problem: Problem) -> Any:
    """A data-sharing problem as a Pyomo mixed-integer second-order cone model, unsmoothed.

    The objective `total_power_w` is on the scale of `Plan.total_power_w`. Read a solution from
    the binaries `awake[station]` and `serves[user, station]`, and from the expressions
    `beam_real[antenna, user]` and `beam_imag[antenna, user]`, all numbered as in the network.

    Raises `InputError` for another strategy, or a load curve that is not a line above zero.
    """
    _refuse_others(problem)
    costs, constraints = problem.costs, problem.constraints
    w_per_w = _slopes(costs.station_loads, "station", constraints.stations)
    w_per_mbps = _slopes(costs.backhaul_loads, "backhaul link", constraints.stations)
    pyo = import_extra("pyomo.environ", "pyomo")

    model = pyo.ConcreteModel("cranopt data sharing")
    users, stations = problem.served.tolist(), range(constraints.stations)
    links = list(
        zip(
            problem.served[constraints.link_user].tolist(),
            constraints.link_station.tolist(),
            strict=True,
        )
    )
    model.awake = pyo.Var(stations, domain=pyo.Binary)
    model.serves = pyo.Var(links, domain=pyo.Binary)
    model.hop_awake = pyo.Var(range(len(costs.hop_wake_w)), domain=pyo.Binary)
    link_w = _add_beams(pyo, model, problem, links)
    _add_sinr_cones(pyo, model, problem)

    total = costs.asleep_w
    limits = problem.network.backhaul_limit_mbps
    model.logic, model.budgets = pyo.ConstraintList(), pyo.ConstraintList()
    for station in stations:
        awake, own = model.awake[station], [link for link in links if link[1] == station]
        transmit_w = sum(link_w[link] for link in own)
        mbps = sum(problem.target_mbps[link[0]] * model.serves[link] for link in own)
        total += costs.wake_w[station] * awake
        total += w_per_w[station] * transmit_w + w_per_mbps[station] * mbps
        for link in own:
            model.logic.add(model.serves[link] <= awake)
        model.logic.add(awake <= sum(model.serves[link] for link in own))
        model.budgets.add(transmit_w / constraints.max_power_w[station] <= awake)
        if limits is not None and np.isfinite(limits[station]):
            model.budgets.add(mbps <= limits[station] * awake)
    for user in users:  # implied by the cones, but not by their relaxation
        if own := [link for link in links if link[0] == user]:
            model.logic.add(sum(model.serves[link] for link in own) >= 1)
    for hop, behind in enumerate(costs.hop_stations):
        total += costs.hop_wake_w[hop] * model.hop_awake[hop]
        for station in np.flatnonzero(behind).tolist():
            model.logic.add(model.awake[station] <= model.hop_awake[hop])
    model.total_power_w = pyo.Objective(expr=total)
    return model


def _refuse_others(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from cranopt.formulate, not {type(problem).__name__}")
    if problem.constraints.compressed or problem.fixed_links or problem.always_awake:
        raise InputError(
            f"strategy {problem.strategy!r} has no mixed-integer model; 'data-sharing' has"
        )
    for term in problem.terms:
        if type(term) not in (terms.TransmitPower, terms.Activation, terms.SharedData):
            raise InputError(f"the mixed-integer model cannot express the term {term}")


def _slopes(groups: tuple[Group, ...], owner: str, count: int) -> Floats:
    slopes = np.zeros(count)
    for curve, profile, stations in groups:
        if not profile.is_line:
            raise InputError(
                f"the mixed-integer model cannot express {owner} {stations[0]}'s load curve "
                f"{curve!r}; it takes lines, with or without a step at zero"
            )
        slopes[stations] = profile.rise_w[-1] / profile.loads[-1]
    return slopes


def _add_beams(
    pyo: Any, model: Any, problem: Problem, links: list[tuple[int, int]]
) -> dict[tuple[int, int], Any]:
    """Beams that are zero on unused links. Returns each link's transmit watts."""
    constraints = problem.constraints
    # A user's variables count in the least power that could serve it, whatever the units are.
    reach = (abs(constraints.channel) ** 2 * constraints.allowed).sum(1)
    units_w = np.minimum(
        constraints.sinr_targets / np.maximum(reach, 1e-200), constraints.max_power_w.max()
    )
    users = problem.served[constraints.entry_user].tolist()
    entries = list(zip(constraints.entry_antenna.tolist(), users, strict=True))
    model.real, model.imag = pyo.Var(entries), pyo.Var(entries)
    roots = dict(zip(entries, np.sqrt(units_w)[constraints.entry_user].tolist(), strict=True))
    model.beam_real = pyo.Expression(
        entries, initialize={e: roots[e] * model.real[e] for e in entries}
    )
    model.beam_imag = pyo.Expression(
        entries, initialize={e: roots[e] * model.imag[e] for e in entries}
    )

    model.power = pyo.Var(links, domain=pyo.NonNegativeReals)
    model.switches, link_w = pyo.ConstraintList(), {}
    for index, link in enumerate(links):
        unit_w, on = float(units_w[constraints.link_user[index]]), model.serves[link]
        most = float(constraints.max_power_w[link[1]]) / unit_w
        own = [entries[i] for i in np.flatnonzero(constraints.entry_link == index)]
        parts = [variable[entry] for entry in own for variable in (model.real, model.imag)]
        model.power[link].setub(most)
        model.switches.add(sum(part**2 for part in parts) <= model.power[link] * on)
        for part in parts:  # within its tolerance, the cone alone would let an off link whisper
            model.switches.add(part <= most**0.5 * on)
            model.switches.add(-part <= most**0.5 * on)
        link_w[link] = unit_w * model.power[link]
    return link_w


def _add_sinr_cones(pyo: Any, model: Any, problem: Problem) -> None:
    constraints, users = problem.constraints, problem.served.tolist()
    model.heard_real, model.heard_imag = pyo.Var(users, users), pyo.Var(users, users)
    model.noise = pyo.Var(bounds=(1, 1))  # a variable, so that solvers recognise the cones
    model.hearing, model.sinr = pyo.ConstraintList(), pyo.ConstraintList()
    for row, target, user in zip(constraints.channel, constraints.sinr_targets, users, strict=True):
        for antennas, beam in zip(constraints.allowed, users, strict=True):
            taps = row / np.sqrt(target) if beam == user else row
            real = imag = 0.0
            for antenna in np.flatnonzero(antennas).tolist():
                tap = complex(taps[antenna])
                x, y = model.beam_real[antenna, beam], model.beam_imag[antenna, beam]
                real, imag = real + tap.real * x - tap.imag * y, imag + tap.imag * x + tap.real * y
            model.hearing.add(model.heard_real[user, beam] == real)
            model.hearing.add(model.heard_imag[user, beam] == imag)
        wanted = model.heard_real[user, user]
        wanted.setlb(0)
        model.heard_imag[user, user].fix(0)  # a beam's phase is free
        unwanted = sum(
            model.heard_real[user, beam] ** 2 + model.heard_imag[user, beam] ** 2
            for beam in users
            if beam != user
        )
        model.sinr.add(unwanted + model.noise**2 <= wanted**2)
