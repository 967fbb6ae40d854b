"""Who can be heard with every station awake that may be."""

from dataclasses import replace

import numpy as np

from cranopt._base.arrays import Ints, Mask
from cranopt._base.errors import named
from cranopt.ir.goals import weights_on
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.problem import Problem
from cranopt.ir.quantities import PROMISE
from cranopt.solver.infeasibility import blame
from cranopt.solver.plan import Status
from cranopt.solver.polishing import native
from cranopt.solver.request import Request
from cranopt.solver.run import NoPlan
from cranopt.solver.stages.feasibility import examine
from cranopt.solver.uplink.virtual import VirtualDownlink


def may_wake(problem: LoweredProblem) -> Mask:
    """(stations,) all but those that a constraint on `active` keeps asleep in any case."""
    stations = problem.network.stations
    usable = np.ones(stations, bool)
    for cap in problem.caps.values():
        if cap.quantity.field_names == {"active"}:
            weights = weights_on(cap.quantity, "active", stations)
            least = cap.quantity.constant + weights.clip(None, 0).sum(1)
            usable &= (least[:, None] + weights.clip(0) <= cap.allowed[:, None]).all(0)
    return usable


def disproof(virtual: VirtualDownlink, usable: Mask) -> NoPlan | None:
    """A proof that these stations cannot hear all users, with those most to blame first."""
    if (virtual.reach @ usable < 1).any():
        return _too_weak(virtual, usable)
    names = virtual.problem.network.user_names
    if (best := virtual.at_best(usable)) is not None and best.load.max() > 1 + PROMISE:
        users = np.argsort(-best.load, kind="stable")[: np.count_nonzero(best.load > 1)]
        message = (
            f"{named('user', users, names)} cannot be heard over the others: with every station "
            f"awake, {named('user', users[:1], names)} needs {best.transmit_w[users[0]]:.3g} W and "
            f"may send {virtual.uplink.max_power_w[users[0]]:g} W"
        )
        return blame.proven(message, users)
    if best is not None and not virtual.is_limited:
        return None
    problem = virtual.relaxed if best is None else virtual.problem
    narrow = problem.within(usable[problem.constraints.antenna_station])
    no_plan = examine(narrow, native(), native()).no_plan
    if no_plan is None or no_plan.status != Status.INFEASIBLE:
        return None
    who = named("user", no_plan.users, names) if no_plan.users else "the users"
    limits = "their power limits" + " and the limits on links" * (best is not None)
    return blame.proven(f"the uplink rates of {who} cannot be met within {limits}", no_plan.users)


def blamed(problem: Problem, request: Request) -> Ints:
    """Who should give up the uplink first; nobody if all are heard."""
    assert problem.origin.uplink is not None
    if not problem.origin.uplink.rate_mbps.any():
        return np.zeros(0, np.int64)
    virtual = VirtualDownlink(problem, request)
    usable = may_wake(problem.lowered)
    served, reach = virtual.problem.served, virtual.reach @ usable
    if (reach < 1).any():
        return np.asarray(served[reach < 1])
    no_plan = disproof(virtual, usable)
    if no_plan is None and (not virtual.is_limited or virtual.on(usable) is not None):
        return np.zeros(0, np.int64)
    return np.array(no_plan.users[:1] if no_plan and no_plan.users else [served[reach.argmin()]])


def heard_users(problem: Problem, request: Request) -> Mask:
    """(users,) those who are left once the rest can all be heard."""
    kept = np.ones(problem.network.users, bool)
    while len(lost := blamed(replace(problem, origin=problem.origin.among(kept)), request)):
        kept[lost] = False
    return kept


def _too_weak(virtual: VirtualDownlink, usable: Mask) -> NoPlan:
    """With the link budget of the weakest."""
    reach, names = virtual.reach @ usable, virtual.problem.network.user_names
    users = virtual.problem.served[np.argsort(reach, kind="stable")[: np.count_nonzero(reach < 1)]]
    needed = virtual.channel.sinr_targets[users[0]]
    with np.errstate(divide="ignore"):
        reached_db, needed_db = 10 * np.log10([reach.min() * needed, needed])
    message = (
        f"{named('user', users, names)} cannot be heard even alone: "
        f"{named('user', users[:1], names)} sends at most {virtual.uplink.max_power_w[users[0]]:g} "
        f"W, which its stations together hear at an SNR of {reached_db:.1f} dB, and "
        f"{virtual.uplink.rate_mbps[users[0]]:g} Mbit/s needs {needed_db:.1f} dB"
    )
    return blame.proven(message, users)
