"""Cell-free operation against small cells, under the end-to-end O-RAN power model.

The setting is that of Demir, Masoudi, Björnson and Cavdar, without its wrap-around: 16 stations of
4 antennas and 8 users in a square kilometre. In small cells each user has one station.
"""

import numpy as np

import cranopt

sites_m, users_m = np.split(np.random.default_rng(0).uniform(0, 1000, (24, 2)), [16])
network = cranopt.scenarios.sites(
    sites_m,
    users_m,
    antennas=4,
    cluster_size=None,
    max_power_w=1,
    bandwidth_hz=20e6,
    noise_dbm_per_hz=-174 + 7,
    antenna_gain_dbi=0,
    path_loss_at_1km_db=140.6,
    path_loss_db_per_decade=36.7,
    shadowing_db=4,
    mean_gains=True,
    angular_spread_deg=15,
    pilots=8,
    pilot_power_w=0.1,
    coherence_length=192,
    precoder="mmse",
    nonnegative=True,
)


def shown(plan: cranopt.Plan) -> str:
    if not plan.found:
        return "no plan"
    return f"{plan.total_power_w:5.0f} W, {plan.active_stations:2} awake"


print(f"{'split':6}{'bit/s/Hz':>8}{'cell-free':>20}{'small cells':>20}")
for split, bits in ((8, 1), (8, 1.75), (7.2, 1.75)):
    options = {"rate_mbps": 20 * bits, "power": f"oran-{split}", "effort": 0.1}
    cells = cranopt.solve(network, strategy="cellular", **options)
    joint = cranopt.solve(network, warm_start=cells if cells.found else None, **options)
    print(f"{split:<6}{bits:8}{shown(joint):>20}{shown(cells):>20}")
