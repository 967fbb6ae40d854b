"""Seeded plans over every strategy and channel model, to hold a change against the code before it.

    python benchmarks/seeded_plans.py before.json           # on the old code
    python benchmarks/seeded_plans.py after.json before.json

It uses public names only, so it runs on any release from 0.2.0 on.
"""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cranopt
from cranopt import ir, power
from cranopt.scenarios import hexagonal, sites

Case = tuple[str, cranopt.Problem, dict[str, object]]


def cases(seed: int) -> Iterator[Case]:
    plain = hexagonal(2, seed=seed)
    few = hexagonal(1, seed=seed)
    places = np.random.default_rng(seed).uniform(0, 800, (6, 2))
    arrays = sites(places, users=5, antennas=2, seed=seed)
    for strategy in ("data-sharing", "compression", "hybrid", "multivariate-compression"):
        for method in ("mm", "search"):
            problem = cranopt.formulate(plain, 20, strategy=strategy)
            yield f"{strategy}, {method}", problem, {"method": method}
        limited = arrays.replace(backhaul_limit_mbps=60)
        yield f"{strategy}, limits", cranopt.formulate(limited, 15, strategy=strategy), {}
    for strategy in ("single-bs", "per-cell-comp"):
        yield strategy, cranopt.formulate(few, 5, strategy=strategy), {}
    networks = {
        "arrays": hexagonal(2, seed=seed, antennas=4),
        "error": hexagonal(1, seed=seed, antennas=2, channel_error_db=-20),
        "subbands": hexagonal(1, seed=seed, subbands=4, delay_spread_s=1e-7),
        "combiners": sites(places, users=4, receive_antennas=2, seed=seed),
    }
    for name, network in networks.items():
        for strategy in ("data-sharing", "compression"):
            yield f"{strategy}, {name}", cranopt.formulate(network, 20, strategy=strategy), {}
    gains = hexagonal(2, seed=seed, antennas=16, mean_gains=True)
    yield "mean gains", cranopt.formulate(gains, 10), {}
    base = cranopt.formulate(plain, 10)
    yield "few awake", base.subject_to(few=base.active.sum() <= 10), {}
    yield "small clusters", base.subject_to(two=base.clusters.sum(axis=1) <= 2), {}
    yield "steps", base.plus(cards=ir.cost(lambda n: 30 * -(-n // 4), base.active.sum())), {}
    curved = power.Station(56, 84, lambda watts: 8 * watts**0.5)
    yield "curved", cranopt.formulate(few, 20, power=curved), {}
    yield "admission", cranopt.formulate(arrays, 150), {"admit": True}
    yield "proof", cranopt.formulate(arrays, 20), {"method": "exact"}


def main() -> None:
    found = {}
    for seed in range(3):
        for name, problem, options in cases(seed):
            started = time.process_time()
            plan = cranopt.solve(problem, **options)
            above_sleep_w = plan.found and plan.total_power_w - plan.sleep_power_w
            found[f"{name}, seed {seed}"] = above_sleep_w or None, time.process_time() - started
    Path(sys.argv[1]).write_text(json.dumps(found, indent=1))
    if len(sys.argv) > 2:
        report(json.loads(Path(sys.argv[2]).read_text()), found)


def report(before: dict, after: dict) -> None:
    changes = []
    for name, (watts, _) in before.items():
        if watts is None or after[name][0] is None:
            if watts != after[name][0]:
                print(f"{name}: {watts} W before, {after[name][0]} W after")
            continue
        changes.append(after[name][0] / watts - 1)
        if abs(changes[-1]) > 1e-4:
            print(f"{name}: {changes[-1]:+.2%}")
    # The first seed's times include compiling.
    seconds = [
        sum(taken for name, (_, taken) in side.items() if not name.endswith("seed 0"))
        for side in (before, after)
    ]
    print(
        f"{len(changes)} plans: mean {np.mean(changes):+.2%}, worst {max(changes):+.2%}, "
        f"in {seconds[1] / seconds[0]:.2f} times the processor time"
    )


if __name__ == "__main__":
    main()
