"""Cell-free operation against small cells, under the end-to-end O-RAN power model.

There are 16 stations of 4 antennas and 8 users. In small cells each user has one station.
"""

import numpy as np

import cranopt

grid_m = np.linspace(125, 875, 4)
sites_m = [(east, north) for east in grid_m for north in grid_m]
network = cranopt.scenarios.sites(
    sites_m, 8, antennas=4, mean_gains=True, pilots=8, cluster_size=None, max_power_w=1
)


def shown(plan: cranopt.Plan) -> str:
    return (
        f"{plan.total_power_w:5.0f} W, {plan.active_stations:2} awake" if plan.found else "no plan"
    )


print(f"{'split':6}{'Mbit/s':>7}{'cell-free':>20}{'small cells':>20}")
for split in (8, 7.2):
    for rate_mbps in (10, 15):
        free = cranopt.formulate(network, rate_mbps, power=cranopt.oran.power_model(split))
        small = free.subject_to(alone=free.clusters.sum(axis=1) <= 1)
        cells = cranopt.solve(small, effort=0.2)
        joint = cranopt.solve(free, warm_start=cells if cells.found else None)
        print(f"{split:<6}{rate_mbps:7}{shown(joint):>20}{shown(cells):>20}")
