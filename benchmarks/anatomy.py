"""Where the time goes: start-up, the parts of an MM run, arithmetic, and whole solves by size.

python benchmarks/anatomy.py
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import cranopt
from cranopt.backends import DualityBackend
from cranopt.majorizers import Log


def timed(job, budget_s=2.0):
    """The fastest run, since differences of medians drown in a shared machine's noise."""
    seconds = []
    while sum(seconds) < budget_s:
        started = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        cranopt.save_network(cranopt.scenarios.hexagonal(2, 0), f"{folder}/net.npz", 20)
        fresh = os.environ | {"NUMBA_CACHE_DIR": folder}
        solve = ["-m", "cranopt", "solve", "net.npz"]
        for label, words in (
            ("python alone", ["-c", "pass"]),
            ("import cranopt", ["-c", "import cranopt"]),
            ("cranopt --help", ["-m", "cranopt", "--help"]),
            ("first solve, compiling", solve),
            ("later solve", solve),
            ("first compression", [*solve, "--strategy", "compression"]),
        ):
            options = {"cwd": folder, "env": fresh, "capture_output": True, "check": True}
            budget_s = 1e-9 if label.startswith("first") else 4  # a second run finds the cache
            seconds = timed(partial(subprocess.run, [sys.executable, *words], **options), budget_s)
            print(f"{label:26}{seconds:6.2f} s", flush=True)


def parts(network, strategy):
    def run(steps, **options):
        problem = cranopt.formulate(network, 20, strategy=strategy)
        return cranopt.mm.minimize(problem, max_iterations=steps, tolerance=0, **options)

    problem = cranopt.formulate(network, 20, strategy=strategy)
    bounds, solver = [problem.first_subproblem()], DualityBackend().prepare(problem.constraints)
    run(19, callback=lambda step: bounds.append(problem.majorize(step.point, Log())[1]))

    def solves(count):
        fresh = DualityBackend().prepare(problem.constraints)
        for bound in bounds[:count]:
            fresh(bound)

    whole, first = timed(lambda: run(20)), timed(lambda: run(1))
    solving = (timed(lambda: solves(20)) - timed(lambda: solves(1))) / 19
    print(
        f"  {strategy}: 20 steps {whole * 1e3:.2f} ms; set-up and first step {first * 1e6:.0f} µs; "
        f"a later step {(whole - first) / 19 * 1e6:.0f} µs, "
        f"of which the solver {solving * 1e6:.0f} µs"
    )
    if strategy == "data-sharing":
        # Solving the same subproblem again is exactly one Newton pass over full clusters.
        users, slots = network.users, 14
        products = users * (users * slots * (slots + 3) / 2 + slots**3 / 6 + slots**2)
        flops, seconds = 8 * products + 2 / 3 * users**3, timed(lambda: solver(bounds[0]))
        print(
            f"  one pass: {flops / 1e6:.2f} Mflop in {seconds * 1e6:.0f} µs, "
            f"{flops / seconds / 1e9:.0f} Gflop/s"
        )
    for method in ("mm", "search") if network.stations < 1000 else ("mm",):
        plans = []
        options = {"strategy": strategy, "method": method}
        seconds = timed(lambda o=options, p=plans: p.append(cranopt.solve(network, 20, **o)))
        controllable = plans[0].total_power_w - plans[0].sleep_power_w
        print(
            f"    solve, {method}: {seconds:.3f} s, {controllable:.0f} W controllable", flush=True
        )


def main():
    start_up()
    cranopt.solve(cranopt.Network([[1]], noise_w=1), 1)
    with threadpool_limits(1):
        matrix = np.ones((600, 600), complex)
        print(
            "BLAS on a large complex product: "
            f"{8 * 600**3 / timed(lambda: matrix @ matrix) / 1e9:.0f} Gflop/s"
        )
        for rings in (1, 4, 9):
            network = cranopt.scenarios.hexagonal(2, 0, rings=rings)
            print(network)
            for strategy in ("data-sharing", "compression"):
                parts(network, strategy)


if __name__ == "__main__":
    main()
