"""One timing in a process of its own, which also gives its peak memory. One thread is usual."""

import json
import os
import resource
import statistics
import subprocess
import sys
import time

import baselines
import numpy as np
from threadpoolctl import threadpool_limits

import cranopt
from cranopt.majorizers import Log

STEPS = 20
BASELINES = {
    "scs-direct": baselines.scs_direct,
    "cvxpy-script": baselines.cvxpy_script,
    "numpy": baselines.numpy_user_space,
}


class ByTerms(Log):
    """The same surrogate, by the route that any other majorizer takes."""


def network_of(layout):
    """`hexagonal` with these options, or with "sites" that many at random in 2 km by 1.5 km."""
    if "sites" not in layout:
        return cranopt.scenarios.hexagonal(**layout)
    rng = np.random.default_rng(0)
    places = (rng.uniform(0, (2000, 1500), (layout[kind], 2)) for kind in ("sites", "users"))
    return cranopt.scenarios.sites(*places)


def load_kernels():
    """Those of every route, so that no timing includes compiling or loading them."""
    small = [{"rings": 0, "cluster_size": 3, "antennas": count} for count in (1, 8)]
    for layout in (*small, {"sites": 16, "users": 96}):
        for strategy in ("data-sharing", "compression"):
            options = {"strategy": strategy, "effort": 1e-3, "max_iterations": 2}
            cranopt.solve(network_of(layout), 0.1, **options)
    return {}


def _steps(contender, network, rate_mbps, strategy, count):
    if contender in BASELINES:
        return BASELINES[contender](network, rate_mbps, strategy == "compression", count)
    choice = {"majorizer": ByTerms()} if contender == "duality-terms" else {"backend": contender}
    problem = cranopt.formulate(network, rate_mbps, strategy=strategy)
    return cranopt.mm.minimize(problem, max_iterations=count, tolerance=0, **choice).objectives


def time_steps(contender, layout, rate_mbps, strategy, repeat_s):
    """The median of the runs that fit in `repeat_s`, after imports and compilation."""
    network, seconds = network_of(layout), []
    small = {"rings": 0, "cluster_size": 3, "antennas": min(layout.get("antennas", 1), 8)}
    try:
        _steps(contender, network_of(small), rate_mbps, strategy, 1)
    except cranopt.UnavailableError:
        return {"note": "not available"}
    while sum(seconds) <= repeat_s:
        started = time.perf_counter()
        objectives = _steps(contender, network, rate_mbps, strategy, STEPS)
        seconds.append(time.perf_counter() - started)
    if len(objectives) < STEPS:
        return {"note": f"stopped after {len(objectives)} steps"}
    return {"seconds": statistics.median(seconds), "objective": objectives[-1]}


def time_solve(layout, rate_mbps, **options):
    """One whole solve, and the longest that its progress callback went without a call."""
    load_kernels()
    network = network_of(layout)
    times = [time.perf_counter()]
    plan = cranopt.solve(
        network, rate_mbps, progress=lambda _: times.append(time.perf_counter()), **options
    )
    times.append(time.perf_counter())
    if not plan.found:
        return {"note": f"{plan.status} after {times[-1] - times[0]:.1f} s: {plan.message}"}
    return {
        "seconds": times[-1] - times[0],
        "silence_s": np.diff(times).max(),
        "watts": plan.total_power_w - plan.sleep_power_w,
        "stop": plan.stop_reason,
    }


def time_drops(layout, rate_mbps, drops, **options):
    """The median time of a whole solve over some drops, after one that loads the kernels."""
    seconds = []
    watts = []
    for seed in (0, *range(drops)):
        network, started = network_of(layout | {"seed": seed}), time.perf_counter()
        plan = cranopt.solve(network, rate_mbps, **options)
        seconds.append(time.perf_counter() - started)
        if not plan.found:
            return {"note": f"drop {seed} is {plan.status}: {plan.message}"}
        watts.append(plan.total_power_w)
    return {"seconds": statistics.median(seconds[1:]), "watts": watts}


def in_own_process(job, limit_s, threads=1, **arguments):
    """What `job` returns, with its peak memory as "mb"; or only a "note" on why it did not."""
    command = [sys.executable, __file__, job.__name__, json.dumps(arguments)]
    env = os.environ | {"NUMBA_NUM_THREADS": str(threads)}
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit_s, env=env)
    except subprocess.TimeoutExpired:
        return {"note": f"over {limit_s:g} s"}
    if done.returncode:
        return {"note": " ".join(["failed:", *done.stderr.splitlines()[-1:]])}
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    with threadpool_limits(1):
        result = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(result | {"mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}))
