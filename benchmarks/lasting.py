"""Sleep patterns under fading, long traffic logs, and long studies.

    python benchmarks/lasting.py [patterns] [crossover] [logs] [labels]

patterns   The time of a pattern on the paper's network, as the promise takes more draws.
crossover  The paper's two strategies, with stations chosen for each draw and for all draws.
logs       The time to read logs of one and of ten million rows.
labels     The peak memory of a study of 100,000 proven plans, as it goes.
"""

import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cranopt

SLEEP_W = 28 * 56


def peak_mb():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def patterns():
    draw = partial(cranopt.scenarios.hexagonal, 2)
    cranopt.sleep_pattern(draw, 10, outage=0.2, effort=0.1)  # starts the workers
    for outage in (0.02, 0.01, 0.005, 0.0025):
        started = time.perf_counter()
        pattern = cranopt.sleep_pattern(draw, 10, outage=outage)
        seconds = time.perf_counter() - started
        print(f"outage {outage}: {pattern.draws} draws, {seconds:.1f} s, {pattern}", flush=True)


def crossover():
    print("Mbit/s, strategy: watts above sleep for each draw; for all draws, awake, outage")
    draw = partial(cranopt.scenarios.hexagonal, 2)
    for rate in (10, 20, 30, 40):
        for strategy in ("data-sharing", "compression"):
            plans = [cranopt.solve(draw(s), rate, strategy=strategy, effort=0.1) for s in range(20)]
            each_w = np.mean([plan.total_power_w for plan in plans]) - SLEEP_W
            pattern = cranopt.sleep_pattern(draw, rate, outage=0.02, strategy=strategy)
            lasting = f"{pattern.mean_power_w - SLEEP_W:.0f} ± {pattern.mean_power_error_w:.0f}"
            figures = f"{pattern.active_stations}, {pattern.outage:.2%}"
            print(f"{rate}, {strategy}: {each_w:.0f}; {lasting}, {figures}", flush=True)


def logs():
    times = pd.date_range("2024-05-13", periods=10_000, freq="5min").astype(str)
    volumes = np.random.default_rng(0).uniform(0, 90, len(times)).round(2)
    for cells in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "log.csv")).open("w") as file:
                file.write("time,cell,volume_mb\n")
                for cell in range(cells):
                    file.writelines(
                        f"{t},c{cell},{v}\n" for t, v in zip(times, volumes, strict=True)
                    )
            started = time.perf_counter()
            cranopt.load_traffic(path)
            seconds = time.perf_counter() - started
        print(f"{cells * len(times):,} rows: {seconds:.1f} s, {peak_mb():.0f} MB", flush=True)


def labels():
    settings = {"rings": 0, "rate_mbps": 20, "method": "exact", "effort": 0, "progress": False}
    settings["keep"] = ["channel", "active", "beamformers"]
    with tempfile.TemporaryDirectory() as folder:
        for drops in (1000, 10_000, 100_000):  # each run goes on from the last
            started = time.perf_counter()
            table = cranopt.studies.run(
                cranopt.scenarios.hexagonal, drops=drops, folder=folder, **settings
            )
            proven, seconds = (table["status"] == "optimal").sum(), time.perf_counter() - started
            print(
                f"{drops:,} drops, {proven:,} proven: {seconds:.0f} s, {peak_mb():.0f} MB",
                flush=True,
            )
            del table


if __name__ == "__main__":
    for name in sys.argv[1:] or ("labels", "logs", "patterns", "crossover"):
        globals()[name]()
