"""Stations that must stay awake for coverage, whether or not they have anything to send."""

import numpy as np

import cranopt

network = cranopt.scenarios.hexagonal(users_per_cell=1, seed=0)
problem = cranopt.formulate(network, 10)

by_cell = network.station_cells == np.unique(network.station_cells)[:, None]  # (cells, stations)
problems = {
    "no rule": problem,
    "stations 0 and 3": problem.subject_to(anchors=problem.active[[0, 3]] >= 1),
    "one in each cell": problem.subject_to(coverage=by_cell @ problem.active >= 1),
    "any nine": problem.subject_to(reserve=problem.active.sum() >= 9),
}

for name, stated in problems.items():
    plan = cranopt.solve(stated, effort=0.3)
    awake, silent = np.flatnonzero(plan.active), plan.active & (plan.transmit_w == 0)
    print(f"{name:17} {plan.total_power_w:.1f} W, awake {awake.tolist()}, {silent.sum()} silent")
    if name == "one in each cell":
        cranopt.plots.plan_map(plan).savefig("coverage.png")
