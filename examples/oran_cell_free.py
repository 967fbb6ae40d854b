"""Cell-free operation against small cells, under the end-to-end O-RAN power model.

The setting is that of Demir, Masoudi, Björnson and Cavdar, without its wrap-around: 16 stations of
4 antennas and 8 users in a square kilometre. Small cells are the strategy "cellular".
"""

import numpy as np

import cranopt

sites_m, users_m = np.split(np.random.default_rng(1).uniform(0, 1000, (24, 2)), [16])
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

for strategy, split, bits in (("cellular", 8, 1), ("data-sharing", 8, 1), ("data-sharing", 7.2, 2)):
    plan = cranopt.solve(network, 20 * bits, strategy=strategy, power=f"oran-{split}", effort=0.1)
    print(f"split {split}, {bits} bit/s/Hz: {plan}")
