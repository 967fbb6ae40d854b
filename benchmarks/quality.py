"""How good the plans are: against reweighting, by majorizer, and against long runs.

    python benchmarks/quality.py [savings] [gaps] [options]

savings  What the search saves over reweighting, what more effort buys, and how the majorizers
         compare, "scaled" among them.
gaps     How far the default search, and one with a short time limit, end above the best of long
         runs. No setting was tuned on these drops; `--first-drop` gives others.

Percentages are of controllable power: the total less what the network draws asleep.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits
from timings import load_kernels

import cranopt
from cranopt.majorizers import BUILT_IN

POINTS = [(1, 10), (1, 40), (2, 10), (2, 20), (2, 40), (2, 60), (3, 20)]
STRATEGIES = ("data-sharing", "compression")
KINDS = {  # Mbit/s, antennas, equal subbands
    "low": (5, 1, None),
    "middle": (20, 1, None),
    "high": (50, 1, None),
    "2-antennas": (20, 2, None),
    "4-antennas": (20, 4, None),
    "8-antennas": (20, 8, None),
    "4-subbands": (20, 1, 4),
    "8-subbands": (10, 1, 8),
}
SHORT_S = 0.1


def timed(network, rate, **options):
    """Controllable watts, NaN without a plan, and seconds."""
    started = time.perf_counter()
    plan = cranopt.solve(network, rate, **options)
    seconds = time.perf_counter() - started
    return plan.total_power_w - plan.sleep_power_w if plan.found else np.nan, seconds


def watts(drops, **options):
    """(points, drops) controllable watts, NaN where infeasible, and mean seconds per point."""
    runs = [
        [timed(cranopt.scenarios.hexagonal(users, drop), rate, **options) for drop in range(drops)]
        for users, rate in POINTS
    ]
    found, seconds = np.moveaxis(runs, -1, 0)
    return found, seconds.mean(1)


def savings(strategy, options):
    drops = options.drops or 10
    plain, plain_s = watts(drops, strategy=strategy, method="mm")
    searched, search_s = watts(drops, strategy=strategy)
    saved = 1 - searched / plain
    print(f"\n{strategy}: {np.isfinite(plain).sum()} of {plain.size} drops feasible")
    for (users, rate), row, *seconds in zip(POINTS, saved, plain_s, search_s, strict=True):
        print(
            f"  {users} a cell, {rate} Mbit/s: saves {np.nanmean(row):.1%}, at most "
            f"{np.nanmax(row):.1%}; mm {seconds[0]:.3f} s, search {seconds[1]:.2f} s"
        )
    for effort in (0.1, 1, 4):
        found, seconds = watts(drops, strategy=strategy, effort=effort)
        saving = np.nanmean(1 - found / plain)
        print(f"  effort {effort}: saves {saving:.1%} in {seconds.mean():.2f} s")
    for name in BUILT_IN:
        ratio = watts(drops, strategy=strategy, method="mm", majorizer=name)[0] / plain
        print(f"  mm with {name}: {np.nanmean(ratio) - 1:+.1%} against log", flush=True)


def against_long_runs(network, rate, strategy, options):
    """The gap and seconds of the default search, and those of one with a short limit."""
    usual = timed(network, rate, strategy=strategy)
    if np.isnan(usual[0]):
        return None
    short = timed(network, rate, strategy=strategy, time_limit_s=SHORT_S)
    long = [
        timed(network, rate, strategy=strategy, effort=options.effort, seed=1 + run)[0]
        for run in range(options.long_runs)
    ]
    best_w = np.nanmin([usual[0], short[0], *long])
    return usual[0] / best_w - 1, usual[1], short[0] / best_w - 1, short[1]


def summary(label, rows):
    if not rows:
        return f"  {label:12}no feasible drop"
    usual, usual_s, short, short_s = np.transpose(rows)
    return (
        f"  {label:12}{len(rows):5}{usual.mean():9.2%}{usual.max():8.2%}{usual_s.mean():7.2f} s"
        f"{short.mean():11.2%}{short.max():8.2%}{short_s.mean():7.2f} s"
    )


def gaps(strategy, options):
    drops, every = range(options.first_drop, options.first_drop + (options.drops or 3)), []
    print(f"\n{strategy}, above the best of {options.long_runs} runs at effort {options.effort:g}")
    print(f"{'default search':>45}{f'limit of {SHORT_S} s':>28}")
    print(f"{'drops':>19}{'mean':>9}{'worst':>8}{'time':>9}{'mean':>11}{'worst':>8}{'time':>9}")
    for kind in options.kinds:
        rate, antennas, subbands = KINDS[kind]
        networks = (
            cranopt.scenarios.hexagonal(2, drop, antennas=antennas).with_subbands(subbands)
            for drop in drops
        )
        rows = [row for one in networks if (row := against_long_runs(one, rate, strategy, options))]
        every += rows
        print(summary(kind, rows), flush=True)
    print(summary("all", every))


SECTIONS = {"savings": savings, "gaps": gaps}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", help="default: both")
    add("--strategies", nargs="+", choices=STRATEGIES, default=STRATEGIES)
    add("--drops", type=int, help="default: 10 for savings and 3 for gaps")
    add("--first-drop", type=int, default=7000, help="the first seed, for gaps")
    add("--kinds", nargs="+", choices=KINDS, default=list(KINDS)[:6], help="for gaps")
    add("--effort", type=float, default=4, help="of each long run")
    add("--long-runs", type=int, default=2, help="each with a seed of its own")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {min(unknown)!r}; choose from {', '.join(SECTIONS)}")
    load_kernels()
    with threadpool_limits(1):
        for name in options.sections or SECTIONS:
            for strategy in options.strategies:
                SECTIONS[name](strategy, options)


if __name__ == "__main__":
    main()
