"""The exact data-sharing problem as a model for mixed-integer solvers."""

from typing import Any

import numpy as np

from cranopt._base.arrays import Complexes
from cranopt._base.errors import InputError, import_extra
from cranopt.ir import Problem
from cranopt.ir.costs import Term
from cranopt.ir.quantities import POWERS, Matrix

__all__ = ["pyomo_model"]

Link = tuple[int, int]  # (user, station), numbered as in the network
Switches = dict[str, dict[int, Any]]  # by field and flat index; what is missing is zero


def pyomo_model(problem: Problem) -> Any:
    """A data-sharing problem as a Pyomo mixed-integer second-order cone model, unsmoothed.

    The objective `total_power_w` is on the scale of `Plan.total_power_w`. Read a solution from
    the binaries `awake[station]` and `serves[user, station]`, and from the expressions
    `beam_real[antenna, user]` and `beam_imag[antenna, user]`, all numbered as in the network.

    Every cap and cost is in the model. Raises `InputError` for another strategy, for subbands,
    for an `ir.maximum`, and for a curve of a power or a rate that is not a line above zero.
    """
    _refuse_others(problem)
    pyo, constraints = import_extra("pyomo.environ", "pyomo"), problem.constraints
    users = problem.served[constraints.link_user].tolist()
    links = list(zip(users, constraints.link_station.tolist(), strict=True))

    model = pyo.ConcreteModel("cranopt data sharing")
    model.budgets = pyo.ConstraintList()
    # A variable, so that solvers recognise the cones, and a row of constants is still a row.
    model.one = pyo.Var(bounds=(1, 1))
    switches = _add_switches(pyo, model, problem, links)
    link_w = _add_beams(pyo, model, problem, links)
    _add_sinr_cones(pyo, model, problem)
    _add_count_caps(model, problem, switches)
    total = _add_powers(pyo, model, problem, link_w)
    model.steps = pyo.VarList(domain=pyo.Binary)
    for term in (term for terms in problem.costs.values() for term in terms):
        total += float(term.curves.idle_w.sum()) + _jumps_w(model, term, switches)
        if not term.quantity.field_names & POWERS:
            total += _counted_w(model, term, switches)
    model.total_power_w = pyo.Objective(expr=total)
    return model


def _refuse_others(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from cranopt.formulate, not {type(problem).__name__}")
    if problem.lowered.strategy.quantizes or problem.lowered.strategy.fixed:
        raise InputError(
            f"strategy {problem.strategy!r} has no mixed-integer model; 'data-sharing' has"
        )
    if problem.constraints.band:
        raise InputError(
            "the mixed-integer model takes no subbands, over which the rate allocation is not "
            "convex; network.with_subbands(None) is the flat channel at the band's centre"
        )
    if (
        problem.lowered.counts_chains
        or problem.needs & {"floors", "tangents", "nonnegative"}
        or problem.lowered.streams
        or problem.origin.goal
        or problem.origin.uplink
    ):
        raise InputError(
            "the mixed-integer model takes no active_chains, nonnegative, floors, groups, "
            "streams, uplink or maximize"
        )
    owners = {"load": "station", "backhaul": "backhaul link"}
    for name, terms in problem.costs.items():
        for quantity, curves, dearest in terms:
            if dearest:
                raise InputError(f"the mixed-integer model takes no maximum, as in cost {name!r}")
            for curve, profile, rows, _ in curves.bent:
                if profile.is_complete:  # a count, of which every value is known
                    continue
                what = f"the curve {curve!r} of {quantity}"
                if name in owners:
                    what = f"{owners[name]} {rows[0]}'s load curve {curve!r}"
                raise InputError(
                    f"the mixed-integer model cannot express {what} in cost {name!r}; it takes "
                    "lines, with or without a step at zero, and any curve of a whole count"
                )


def _add_switches(pyo: Any, model: Any, problem: Problem, links: list[Link]) -> Switches:
    """The binaries, and the plan's fields in terms of them. `transmit_w` is only on or off."""
    lowered, stations = problem.lowered, range(problem.constraints.stations)
    model.awake, model.sends = (pyo.Var(stations, domain=pyo.Binary) for _ in range(2))
    model.serves, model.logic = pyo.Var(links, domain=pyo.Binary), pyo.ConstraintList()
    called_for = set()  # by a lower limit, which may keep them awake though silent
    for cap in lowered.count_caps:
        cells = cap.counts.stations.tocoo()
        called_for.update(cells.col[cells.data < 0].tolist())
    mbps, limits = {}, problem.network.backhaul_limit_mbps
    for station in stations:
        awake, sends = model.awake[station], model.sends[station]
        own = [link for link in links if link[1] == station]
        for link in own:
            model.logic.add(model.serves[link] <= sends)
        model.logic.add(sends <= sum(model.serves[link] for link in own))
        if lowered.settled.anchored[station]:
            model.logic.add(awake == 1)
        else:
            model.logic.add(awake >= sends if station in called_for else awake == sends)
        mbps[station] = sum(problem.target_mbps[link[0]] * model.serves[link] for link in own)
        if limits is not None and np.isfinite(limits[station]):  # tightens its cap's relaxation
            model.budgets.add(mbps[station] <= limits[station] * sends)
    for user in problem.served.tolist():  # implied by the cones, but not by their relaxation
        if own := [link for link in links if link[0] == user]:
            model.logic.add(sum(model.serves[link] for link in own) >= 1)
    return {
        "active": dict(model.awake.items()),
        "transmit_w": dict(model.sends.items()),
        "clusters": {user * len(stations) + at: model.serves[user, at] for user, at in links},
        "backhaul_mbps": mbps,
    }


def _cells(matrix: Matrix, row: int, values: dict[int, Any]) -> list[tuple[float, Any]]:
    """A row's non-zero weights, each with the value that it weighs."""
    span = slice(*matrix.indptr[row : row + 2])
    pairs = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
    return [(weight, values[column]) for weight, column in pairs if weight and column in values]


def _sum(weights: dict[str, Matrix], row: int, switches: Switches) -> Any:
    cells = (cell for name in weights for cell in _cells(weights[name], row, switches[name]))
    return sum(weight * value for weight, value in cells)


def _add_count_caps(model: Any, problem: Problem, switches: Switches) -> None:
    for cap in problem.lowered.count_caps:
        counts = cap.counts
        weights = {
            "active": counts.stations,
            "clusters": counts.links,
            "backhaul_mbps": counts.backhaul,
        }
        for row, room in enumerate((cap.limit - counts.offset).tolist()):
            used = _sum(weights, row, switches)
            if room == -np.inf or (isinstance(used, int | float) and used > room):
                model.budgets.add(model.one <= 0)
            elif not isinstance(used, int | float):
                model.budgets.add(used <= room)


def _jumps_w(model: Any, term: Term, switches: Switches) -> Any:
    """The steps at zero. Each is paid as soon as any station or link in its sum is on."""
    total, on = 0.0, switches | {"backhaul_mbps": switches["transmit_w"]}
    weights = {field.name: matrix for field, matrix in term.quantity.weights().items()}
    # Sampling leaves a continuous curve a jump too small to need a binary.
    for row in np.flatnonzero(term.curves.jump_w > 1e-12).tolist():
        members = [each for name in weights for _, each in _cells(weights[name], row, on[name])]
        if len(members) > 1:
            gate = model.steps.add()
            for member in members:
                model.logic.add(member <= gate)
            members = [gate]
        total += float(term.curves.jump_w[row]) * sum(members)
    return total


def _counted_w(model: Any, term: Term, switches: Switches) -> Any:
    """The rise of a cost on switches and rates. A curved one picks one value of its count."""
    curves, total = term.curves, 0.0
    weights = {field.name: matrix for field, matrix in term.quantity.weights().items()}
    for row in np.flatnonzero(curves.slope).tolist():
        total += float(curves.slope[row]) * _sum(weights, row, switches)
    for _, profile, rows, _ in curves.bent:
        for row in rows.tolist():
            picks = [model.steps.add() for _ in profile.loads]
            count = sum(value * pick for value, pick in enumerate(picks))
            model.logic.add(sum(picks) == 1)
            model.logic.add(count == _sum(weights, row, switches))
            total += sum(w * pick for w, pick in zip(profile.rise_w.tolist(), picks, strict=True))
    return total


def _add_powers(pyo: Any, model: Any, problem: Problem, link_w: dict[Link, Any]) -> Any:
    """The limits of the stations and of other sums of power. Returns what those sums cost."""
    constraints, slopes = problem.constraints, problem.lowered.objective.loads.slope.tolist()
    total = 0.0
    for station, most_w in enumerate(constraints.max_power_w.tolist()):
        transmit_w = sum(watts for link, watts in link_w.items() if link[1] == station)
        model.budgets.add(transmit_w / most_w <= model.sends[station])
        total += slopes[station] * transmit_w
    model.leaked, model.sum_costs_w = pyo.VarList(), pyo.VarList(domain=pyo.NonNegativeReals)
    for row, limit in enumerate(constraints.caps.limits.tolist()):
        # Each row is in shares of its limit or in the watts that it costs, to suit tolerances.
        if price := slopes[constraints.stations + row]:
            bound = model.sum_costs_w.add()
            bound.setub(price * limit)
            total += bound
        else:
            bound = model.one
        model.budgets.add(_scaled_sum(model, problem, row, price or 1 / limit) <= bound)
    return total


def _scaled_sum(model: Any, problem: Problem, row: int, scale: float) -> Any:
    """One sum of `constraints.caps`, times `scale`, as a sum of squares."""
    constraints, users = problem.constraints, problem.served.tolist()
    caps, total = constraints.caps, 0.0
    cells = caps.rows == row
    for column, weight in zip(caps.columns[cells].tolist(), caps.weights[cells], strict=True):
        factor = float(scale * weight)
        for allowed, user in zip(constraints.allowed, users, strict=True):
            if column >= constraints.antennas:
                channel = caps.receivers[column - constraints.antennas] * factor**0.5
                for part in _heard(model, channel * allowed, user):
                    leaked = model.leaked.add()
                    model.hearing.add(leaked == part)
                    total += leaked**2
            elif allowed[column]:
                entry = column, user
                total += factor * (model.beam_real[entry] ** 2 + model.beam_imag[entry] ** 2)
    return total


def _heard(model: Any, channel: Complexes, user: int) -> tuple[Any, Any]:
    """The real and imaginary parts of what `channel` collect from a user's beam."""
    real = imag = 0.0
    for antenna in np.flatnonzero(channel).tolist():
        gain = complex(channel[antenna])
        x, y = model.beam_real[antenna, user], model.beam_imag[antenna, user]
        real, imag = real + gain.real * x - gain.imag * y, imag + gain.imag * x + gain.real * y
    return real, imag


def _add_beams(pyo: Any, model: Any, problem: Problem, links: list[Link]) -> dict[Link, Any]:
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
    model.hearing, model.sinr = pyo.ConstraintList(), pyo.ConstraintList()
    owners = problem.served[constraints.entry_user].tolist()
    entries = list(zip(constraints.entry_antenna.tolist(), owners, strict=True))
    moments = constraints.entry_means, constraints.entry_variances
    for means, variances, target, user in zip(
        *moments, constraints.sinr_targets, users, strict=True
    ):
        gains = np.zeros(constraints.allowed.shape, complex)
        gains[constraints.allowed] = means
        for row, beam in zip(gains, users, strict=True):
            real, imag = _heard(model, row / np.sqrt(target) if beam == user else row, beam)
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
        for entry, variance in zip(entries, variances.tolist(), strict=True):
            if variance:
                unwanted += variance * (model.beam_real[entry] ** 2 + model.beam_imag[entry] ** 2)
        model.sinr.add(unwanted + model.one**2 <= wanted**2)
