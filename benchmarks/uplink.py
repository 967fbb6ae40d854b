"""A plan for both directions, beside one for the downlink and a simple rule.

python benchmarks/uplink.py

The rule keeps the downlink's stations, and wakes each user's strongest station too.
"""

import statistics
import time

import numpy as np
from threadpoolctl import threadpool_limits

import cranopt

CASES = {
    "data sharing": ({}, "data-sharing"),
    "cellular": ({}, "cellular"),
    "compression": ({}, "compression"),
    "mean gains": ({"antennas": 16, "mean_gains": True}, "data-sharing"),
}
UPLINK = cranopt.Uplink(2, max_power_w=0.002)
SEEDS = range(3)


def timed(problem):
    started = time.process_time()
    plan = cranopt.solve(problem)
    return time.process_time() - started, plan


def by_rule(both, down):
    awake = down.active.copy()
    awake[both.network.link_snr().argmax(1)] = True
    pinned = [both.active >= 1.0 * awake, both.active <= 1.0 * awake]
    return cranopt.solve(both.subject_to(rule=pinned), effort=0.2)


def main():
    print("time over the downlink's; awake for down, both and rule; further W of both and rule")
    for name, (layout, strategy) in CASES.items():
        rows = []
        for seed in SEEDS:
            network = cranopt.scenarios.hexagonal(seed=seed, **layout)
            down = cranopt.formulate(network, 5, strategy=strategy)
            both = cranopt.formulate(network, 5, strategy=strategy, uplink=UPLINK)
            cranopt.solve(both, effort=0.01)
            (down_s, alone), (both_s, joint) = timed(down), timed(both)
            if joint.found and (rule := by_rule(both, alone)).found:
                awake = [plan.active_stations for plan in (alone, joint, rule)]
                more_w = [plan.total_power_w - alone.total_power_w for plan in (joint, rule)]
                rows.append([both_s / down_s, *awake, *more_w])
        ratio = statistics.median(row[0] for row in rows)
        print(f"{name:14}{ratio:8.1f}  ", np.mean(rows, 0)[1:].round(1), f"on {len(rows)} networks")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
