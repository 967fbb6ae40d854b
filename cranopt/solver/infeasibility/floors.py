"""Floors and members that even all the power, sent to one of them alone, would not reach."""

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt._base.errors import named
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.infeasibility import blame
from cranopt.solver.run import NoPlan


def out_of_reach(problem: LoweredProblem) -> NoPlan | None:
    constraints, floors = problem.constraints, problem.constraints.floors
    owners = constraints.antenna_station[:, None] == np.arange(constraints.stations)

    def most(channels: Complexes) -> Floats:
        gains = abs(channels) ** 2 @ owners
        return np.asarray(np.sqrt(gains * constraints.max_power_w).sum(1) ** 2)

    weights, receivers = floors.receivers()
    shares = np.dot(weights, most(receivers * constraints.allowed.any(0)))
    for name, rows, elements in problem.floor_rows:
        for at in np.flatnonzero(shares[rows] < 1)[:1]:
            floor = floors.powers.limits[rows[at]]
            message = (
                f"no power reaches constraint {name!r}: element {elements[at]} is at most "
                f"{shares[rows[at]] * floor:.3g} W within the stations' limits, and its floor is "
                f"{floor:.3g} W"
            )
            return blame.proven(message, constraints=[name])
    alone = most(floors.channel * constraints.allowed[floors.beam])
    if not (short := alone < floors.sinr_targets).any():
        return None
    users = np.setdiff1d(np.flatnonzero(problem.target_mbps), problem.served)[short]
    who = named("user", users, problem.network.user_names)
    return blame.proven(f"the rate of {who} is out of reach even with all the power", users)
