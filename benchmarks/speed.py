"""Time MM steps and whole solves, each in a process of its own, with its peak memory.

    python benchmarks/speed.py [backends] [arrays] [crowd] [large] [fading] [subbands] [wider]
                               [cores] [options]

backends  20 steps on every backend and two baselines. One that passes the limit is left out of
          the larger networks.
arrays    20 steps and the default search on 28 stations and 28 users, from 1 to 256 antennas,
          and a time limit at 64.
crowd     Reweighting, the default search and a time limit for 816 users on 125 sites.
large     The default search on 1,084 stations.
fading    Whole solves with channel error and from mean gains, against a known channel.
subbands  Whole solves with 8 to 273 subbands, against a flat channel.
wider     The default solve of the hybrid and of multivariate compression.
cores     The default search on two threads, against one.

Exits 1 if the native steps fail or end 2% from a baseline's, or if a run with a time limit has no
plan within 1.3 times that limit, or if the default solve of 8 subbands takes 40 times a flat one,
or if a second thread changes a plan.
"""

import argparse
import sys

from timings import in_own_process, load_kernels, time_drops, time_solve, time_steps

RATE_MBPS, ARRAYS_MBPS, CROWD_MBPS = 20, 10, 1  # 28 single antennas cannot give 28 users 20
DELAY_SPREAD_S = 200e-9
STRATEGIES = ["data-sharing", "compression"]
CASES = {
    "28": {},
    "28-limits": {"max_power_w": 0.03},
    "28x4": {"antennas": 4},
    "76": {"rings": 2},
    "244": {"rings": 4},
    "1084": {"rings": 9},
}
CONTENDERS = ["duality", "duality-terms", "scs-direct", "cvxpy-script"]
CONTENDERS += ["cvxpy", "cvxpy:clarabel", "pyomo", "mosek"]


def race(contenders, layout, rate_mbps, strategy, options):
    """Print each one's 20 steps against the first's. Returns who failed, and if the rest agree."""
    failed, alike, own = set(), True, None
    case = {"layout": layout, "rate_mbps": rate_mbps, "strategy": strategy}
    for contender in contenders:
        result = in_own_process(
            time_steps, options.limit_s, contender=contender, repeat_s=options.repeat_s, **case
        )
        if line := result.get("note"):
            failed.add(contender)
        else:
            own = own or result
            apart, seconds = result["objective"] / own["objective"] - 1, result["seconds"]
            alike &= abs(apart) < 0.02
            line = (
                f"{1e3 * seconds:10.1f} ms {seconds / own['seconds']:8.1f}x"
                f" {result['mb']:6.0f} MB   objective {apart:+.1e}"
            )
        print(f"  {contender:15}{line}", flush=True)
    return failed, alike and contenders[0] not in failed


def solve(label, layout, rate_mbps, strategy, options, **settings):
    """Print one whole solve. Returns whether it kept its time limit, if it has one."""
    limit_s = settings.get("time_limit_s")
    case = {"layout": layout, "rate_mbps": rate_mbps, "strategy": strategy}
    patience_s = options.limit_s + (limit_s or 0)
    result = in_own_process(time_solve, patience_s, effort=options.effort, **case, **settings)
    line = result.get("note") or (
        f"{result['seconds']:10.2f} s  {result['watts']:7.1f} W {result['mb']:6.0f} MB"
        f"   silent for {result['silence_s']:.2f} s, {result['stop']}"
        + (f", {result['seconds'] / limit_s:.2f} of the limit" if limit_s else "")
    )
    print(f"  {label:15}{line}", flush=True)
    return not limit_s or result.get("seconds", float("inf")) <= 1.3 * limit_s


def backends(strategy, options):
    beaten, passed = set(), True
    for case in options.cases:
        print(f"\n{strategy}, case {case}")
        left = [name for name in CONTENDERS if name == "duality" or name not in beaten]
        failed, alike = race(left, CASES[case], RATE_MBPS, strategy, options)
        passed &= alike
        if not CASES[case].keys() & {"antennas", "max_power_w"}:
            beaten |= failed
    return passed


def arrays(strategy, options):
    passed, contenders = True, ["duality", "numpy"] if strategy == "data-sharing" else ["duality"]
    for antennas in options.antennas:
        print(
            f"\n{strategy}, 28 stations and 28 users at {ARRAYS_MBPS} Mbit/s, {antennas} antennas"
        )
        layout = {"users_per_cell": 4, "antennas": antennas}
        case = layout, ARRAYS_MBPS, strategy, options
        passed &= race(contenders, *case)[1]
        solve("search", *case)
        if antennas == 64:
            limit_s = options.time_limit_s or 2
            passed &= solve(f"limit of {limit_s:g} s", *case, time_limit_s=limit_s)
    return passed


def crowd(strategy, options):
    (sites, users), limit_s = options.crowd, options.time_limit_s or 10
    print(f"\n{strategy}, {sites} sites and {users} users at {CROWD_MBPS} Mbit/s")
    case = {"sites": sites, "users": users}, CROWD_MBPS, strategy, options
    solve("mm", *case, method="mm")
    solve("search", *case)
    return solve(f"limit of {limit_s:g} s", *case, time_limit_s=limit_s)


def large(strategy, options):
    print(f"\n{strategy}, {4 + 12 * options.rings * (options.rings + 1):,} stations")
    return solve("search", {"rings": options.rings}, RATE_MBPS, strategy, options)


def against(first, layouts, rate_mbps, strategy, options, **settings):
    """Print the median time of each layout's solves, and return them as multiples of the first."""
    seconds = {}
    for label, layout in ({"known, flat": first} | layouts).items():
        case = {"layout": layout, "rate_mbps": rate_mbps, "strategy": strategy, **settings}
        result = in_own_process(time_drops, 10 * options.limit_s, drops=options.drops, **case)
        if not (line := result.get("note")):
            seconds[label] = result["seconds"]
            multiple = seconds[label] / next(iter(seconds.values()))
            line = f"{result['seconds']:9.3f} s {multiple:6.1f}x {result['mb']:6.0f} MB"
        print(f"  {label:22}{line}", flush=True)
    return {label: each / seconds["known, flat"] for label, each in seconds.items()}


def fading(strategy, options):
    layouts = {"error of -20 dB": {"channel_error_db": -20}}
    for antennas in (8, 64, 256) if strategy == "data-sharing" else ():
        layouts[f"mean gains, {antennas}"] = {"mean_gains": True, "antennas": antennas, "pilots": 7}
    for method in ("mm", "search"):
        print(f"\n{strategy}, {method}, at {ARRAYS_MBPS} Mbit/s")
        against({}, layouts, ARRAYS_MBPS, strategy, options, method=method)
    return True


def subbands(strategy, options):
    layouts = {
        f"{count} subbands": {"subbands": count, "delay_spread_s": DELAY_SPREAD_S}
        for count in options.subbands
    }
    for method in ("mm", "search"):
        print(f"\n{strategy}, {method}, at {RATE_MBPS} Mbit/s")
        multiples = against({}, layouts, RATE_MBPS, strategy, options, method=method)
    return 8 not in options.subbands or multiples.get("8 subbands", float("inf")) <= 40


def wider(strategy, options):
    name = {"data-sharing": "hybrid", "compression": "multivariate-compression"}[strategy]
    for rate_mbps in (20, 40, 60):
        print(f"\n{name}, search, at {rate_mbps} Mbit/s")
        against({}, {}, rate_mbps, name, options)
    return True


def cores(strategy, options):
    print(f"\n{strategy}, search at {RATE_MBPS} Mbit/s, on one thread and on two")
    alike = True
    for layout in ({}, {"antennas": 4}, {"users_per_cell": 3}):
        case = {"layout": layout, "rate_mbps": RATE_MBPS, "strategy": strategy}
        one, two = (
            in_own_process(time_drops, 10 * options.limit_s, threads, drops=options.drops, **case)
            for threads in (1, 2)
        )
        if not (line := one.get("note") or two.get("note")):
            is_same = one["watts"] == two["watts"]
            alike &= is_same
            line = (
                f"{one['seconds']:7.3f} s {two['seconds']:7.3f} s"
                f" {one['seconds'] / two['seconds']:5.2f}x, {'same' if is_same else 'other'} plans"
            )
        print(f"  {layout!s:24}{line}", flush=True)
    return alike


SECTIONS = {
    section.__name__: section
    for section in (backends, arrays, crowd, large, fading, subbands, wider, cores)
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", help="default: all")
    add("--strategies", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    add("--limit-s", type=float, default=30, help="after which a process is given up")
    add("--repeat-s", type=float, default=2, help="how long to repeat 20 steps for their median")
    add("--effort", type=float, default=1, help="of the searches")
    add("--time-limit-s", type=float, help="default: 2 for arrays and 10 for the crowd")
    add("--cases", nargs="+", choices=CASES, default=list(CASES), help="for backends")
    add("--antennas", nargs="+", type=int, default=[1, 4, 16, 64, 256], help="for arrays")
    add("--crowd", nargs=2, type=int, default=[125, 816], metavar=("SITES", "USERS"))
    add("--drops", type=int, default=5, help="over which a median is taken, in the last four")
    add("--subbands", nargs="+", type=int, default=[8, 32, 273])
    add("--rings", type=int, default=9, help="of cells, for large")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {min(unknown)!r}; choose from {', '.join(SECTIONS)}")
    # Compile outside any limit, and not here: children inherit this process's peak memory.
    if note := in_own_process(load_kernels, None).get("note"):
        sys.exit(note)
    passed = True
    for name in options.sections or SECTIONS:
        for strategy in options.strategies:
            passed &= SECTIONS[name](strategy, options)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
