"""The first solve and sleep patterns, against another release on the same machine.

    mkdir old && git archive COMMIT cranopt | tar -x -C old
    python benchmarks/against_release.py old [first] [patterns] [--sites FILE] [--demand FILE]

first     `cranopt solve` on the paper's network with nothing compiled yet, in seconds of waiting.
patterns  A pattern for 80 users on 125 sites of three sectors, in seconds of one processor.
          The sites are made up, unless a list such as Melbourne's is given.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

TODAY = Path(__file__).parent.parent
AREA = "--users 80 --sectors 3 --antennas 32 --bandwidth-hz 100e6 -o area.npz"
PATTERN = """
import json, sys, time
import cranopt

area = cranopt.load_area("area.npz")
options = {"strategy": sys.argv[1], "effort": 0.01}
cranopt.solve(area(0).with_strongest(2), 20, **options)  # compiles
cranopt.solve(cranopt.scenarios.hexagonal(antennas=16, mean_gains=True), 10, **options)
started = time.process_time()
pattern = cranopt.sleep_pattern(area, 20, outage=0.02, strategy=sys.argv[1], workers=1)
print(json.dumps([time.process_time() - started, str(pattern).splitlines()[0]]))
"""


def python(source, folder, *arguments, **settings):
    """What an interpreter prints, with that source as cranopt."""
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"} | settings
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def first_solve_s(source, folder):
    python(source, folder, "-m", "cranopt", "scenario", "hexagonal", "-o", "network.npz")
    python(source, folder, "-m", "compileall", "-q", str(source / "cranopt"))  # as pip does
    solve = ["-m", "cranopt", "solve", "network.npz", "--rate", "10"]
    started = time.perf_counter()
    python(source, folder, *solve, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))
    return time.perf_counter() - started


def first(options, folder):
    old_s = first_solve_s(options.release, folder)
    new_s = first_solve_s(TODAY, folder)
    print(f"first solve: {new_s:.1f} s against {old_s:.1f} s, {new_s / old_s:.2f} of the time")


def pattern_s(name, source, strategy, area, folder):
    python(source, folder, "-m", "cranopt", "scenario", "area", *area, *AREA.split())
    seconds, pattern = json.loads(python(source, folder, "-c", PATTERN, strategy))
    print(f"{name}: {seconds:.1f} s, {pattern}", flush=True)
    return seconds


def made_up_sites(folder):
    places = np.random.default_rng(0).uniform([48.130, 11.550], [48.142, 11.577], (125, 2))
    path = Path(folder, "sites.csv")
    np.savetxt(path, places, "%.5f", ",", header="latitude,longitude", comments="")
    return path


def patterns(options, folder):
    area = [str(options.sites or made_up_sites(folder))]
    area += ["--demand", str(options.demand)] if options.demand else []
    old_s = pattern_s("the release", options.release, "data-sharing", area, folder)
    new_s = pattern_s("today", TODAY, "data-sharing", area, folder)
    cellular_s = pattern_s("today", TODAY, "cellular", area, folder)
    print(f"a pattern: {old_s / new_s:.1f} times as fast as the release")
    print(f"under cellular: {cellular_s / new_s:.2f} times the time under data sharing")


def whole_path(text):
    return Path(text).resolve(strict=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("release", type=whole_path, help="the folder that holds its cranopt/")
    parser.add_argument("parts", nargs="*", default=["first", "patterns"])
    parser.add_argument("--sites", type=whole_path)
    parser.add_argument("--demand", type=whole_path)
    options = parser.parse_args()
    if not (options.release / "cranopt" / "__init__.py").is_file():
        parser.error(f"{options.release} holds no cranopt/")
    with tempfile.TemporaryDirectory() as folder:
        for part in options.parts:
            {"first": first, "patterns": patterns}[part](options, folder)
