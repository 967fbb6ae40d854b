"""What method="exact" proves in a minute: small networks, and the paper's at every load.

    python benchmarks/proofs.py [small] [paper] [--limit-s 60] [--drops 3] [--workers 1]

Small networks are one square kilometre with two stations per user, all of them candidates. Gaps
are shares of controllable power.
"""

import argparse
import itertools
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cranopt

LOADS = (1, 10), (1, 20), (1, 40), (2, 10), (2, 20), (2, 40), (2, 60), (3, 20)


def square(users, seed):
    rng = np.random.default_rng(seed)
    stations, people = rng.uniform(0, 1000, (2 * users, 2)), rng.uniform(0, 1000, (users, 2))
    return cranopt.scenarios.sites(stations, people, seed=seed, cluster_size=None)


def attempt(network, rate_mbps, limit_s):
    """The gap of the bound that any plan reports, and how the proof ends."""
    cheap_w = cranopt.solve(network, rate_mbps, method="mm").lower_bound_w
    started = time.perf_counter()
    plan = cranopt.solve(network, rate_mbps, method="exact", time_limit_s=limit_s)
    seconds, controllable_w = time.perf_counter() - started, plan.total_power_w - plan.sleep_power_w
    cheap, left = ((plan.total_power_w - w) / controllable_w for w in (cheap_w, plan.lower_bound_w))
    return (
        f"{cheap:.1%}",
        f"proven in {seconds:.1f} s" if plan.status == "optimal" else f"{left:.1%}",
    )


def small(pool, options):
    for users in itertools.count(5):
        networks = [square(users, drop) for drop in range(options.drops)]
        jobs = [pool.submit(attempt, network, 20, options.limit_s) for network in networks]
        ends = [job.result()[1] for job in jobs]
        print(f"| {2 * users}, {users} | {', '.join(ends)} |", flush=True)
        if not all(end.startswith("proven") for end in ends):
            break


def paper(pool, options):
    jobs = {
        (users, rate): [
            pool.submit(attempt, cranopt.scenarios.hexagonal(users, drop), rate, options.limit_s)
            for drop in range(options.drops)
        ]
        for users, rate in LOADS
    }
    for (users, rate), drops in jobs.items():
        cheap, ends = (
            ", ".join(each) for each in zip(*(job.result() for job in drops), strict=True)
        )
        print(f"| {users} | {rate} | {cheap} | {ends} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help="small, paper; default: both")
    parser.add_argument("--limit-s", type=float, default=60)
    parser.add_argument("--drops", type=int, default=3)
    parser.add_argument("--workers", type=int, default=1)
    options, sections = parser.parse_args(), {"small": small, "paper": paper}
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section {min(unknown)!r}; choose from {', '.join(sections)}")
    cranopt.solve(cranopt.scenarios.hexagonal(1), 20, method="exact")  # compiles both trees
    with ProcessPoolExecutor(options.workers) as pool:
        for name in options.sections or sections:
            sections[name](pool, options)


if __name__ == "__main__":
    main()
