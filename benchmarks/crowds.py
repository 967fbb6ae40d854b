"""The search beside the engineer's rule of thumb, for hundreds of users on 125 sites.

    python benchmarks/crowds.py [users]

Watts are those above sleep and above the backhaul of one link a user. Times are ratios in one run.
"""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cranopt
from cranopt import power
from cranopt.scenarios import Area

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.rule_of_thumb import rule_of_thumb

SITES = np.random.default_rng(0).uniform(0, 2000, (125, 2))


def cases(users: int) -> Iterator[tuple[str, cranopt.Network, object]]:
    radio = {"bandwidth_hz": 100e6, "pilots": 200, "coherence_length": 2000}
    town = Area(SITES, users=users, path_loss="umi", antennas=64, **radio)
    for size in (8, 14):
        yield f"{size} candidates", town(0).with_strongest(size), None
    yield "all candidates", town(0), None
    yield "three sectors", town.replace(sectors=3)(0), None
    large = np.arange(125) % 3 == 0
    mixed = town.replace(antennas=np.where(large, 64, 16), max_power_w=np.where(large, 20, 5))
    stations = [power.Station(56, 96 if each else 66) for each in large]
    yield "mixed sizes", mixed(0), power.PowerModel(stations)
    yield "curved loads", town(0), "square-root"


def main() -> None:
    users = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    rate_mbps = 2000 / users
    cranopt.solve(next(cases(40))[1], 1, effort=0.01)
    print("case, strategy: awake (rule's), watts and time against the rule's")
    for name, network, model in cases(users):
        started = time.perf_counter()
        amplitudes = rule_of_thumb(network, rate_mbps)
        rule_s = time.perf_counter() - started
        rule = cranopt.evaluate(network, rate_mbps, amplitudes, power=model)
        floor_w = rule.costs_w["sleep"] + rule.costs_w["backhaul"]
        for strategy in ("data-sharing", "cellular"):
            started = time.perf_counter()
            plan = cranopt.solve(network, rate_mbps, strategy=strategy, power=model)
            taken = (time.perf_counter() - started) / rule_s
            watts = (plan.total_power_w - floor_w) / (rule.total_power_w - floor_w)
            awake = f"{plan.active_stations} ({rule.active.sum()})"
            print(f"{name}, {strategy}: {awake}, {watts:.2f}, {taken:.1f}", flush=True)
        if name == "three sectors":
            tracemalloc.start()
            cranopt.solve(network, rate_mbps, effort=0.02)
            print(f"  peak memory {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
