"""Carrier shutdown beside greedy closing and the threshold rule, and its time and memory by size.

    python benchmarks/shutdown.py [quality] [sizes] [week]

By default it runs the first two. Each size has a process of its own, and two threads.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cranopt
from cranopt.operation.shutdown.period import Period

CARRIERS_HZ = 0.8e9, 1.8e9, 2.6e9
BANDWIDTHS_HZ = 10e6, 20e6, 20e6
SITE_DISTANCE_M = 500


def town(sites, seed=0):
    """Sites on a disturbed grid, with three sectors on three carriers."""
    rng = np.random.default_rng(seed)
    grid = np.c_[np.divmod(np.arange(sites), int(np.ceil(sites**0.5)))]
    places_m = SITE_DISTANCE_M * (grid + rng.uniform(-0.3, 0.3, grid.shape))
    bandwidth_hz = np.tile(BANDWIDTHS_HZ, sites)
    return cranopt.scenarios.Area(
        places_m.repeat(3, 0),
        users=1,
        sectors=3,
        azimuth_deg=rng.uniform(0, 120, sites).repeat(3),
        carrier_hz=np.tile(CARRIERS_HZ, sites),
        bandwidth_hz=bandwidth_hz,
        max_power_w=4e-6 * bandwidth_hz,
        tilt_deg=6,
        vertical_beamwidth_deg=10,
        indoor_share=0.8,
    ).cells(seed)


def counters(cells, hours, seed=0):
    """EARTH's daily profile, with a peak for each sector and noise for each cell and hour."""
    rng = np.random.default_rng(seed)
    peak = rng.uniform(0.1, 0.7, len(cells))[cells.sector]
    profile = cranopt.Traffic.earth().overall[np.asarray(hours) % 24, None]
    return np.minimum(profile * peak * rng.lognormal(0, 0.25, (len(profile), len(cells))), 0.95)


def greedy_kwh(cells, load):
    """In each slot, each cell sleeps in turn from the least used, if that holds and saves."""
    period = Period(cells, load, None, 0.7, 0.01, None)
    total_w = 0
    for slot, counted in enumerate(load):
        awake = np.ones(len(cells), bool)
        least_w = period.watts(counted[None], awake).sum()
        for cell in np.argsort(counted * cells.bandwidth_hz):
            if period.pinned[slot, cell]:
                continue
            verdict = period.judge(slot, awake & (np.arange(len(cells)) != cell))
            watts = period.watts(verdict.flow.load[None], verdict.awake).sum()
            if verdict.holds and watts < least_w:
                awake = verdict.awake
                least_w = watts
        total_w += least_w
    return total_w / 1000


def quality():
    print("| Seed | Saving | Over the rule's | Over greedy closing's | CPU s | Greedy CPU s |")
    for seed in range(3):
        cells = town(12, seed)
        load = counters(cells, range(0, 24, 2), seed)
        cranopt.shutdown(cells, load[:1], effort=0)  # which compiles
        began = time.process_time()
        plan = cranopt.shutdown(cells, load)
        planned = time.process_time()
        greedy = plan.always_on_kwh - greedy_kwh(cells, load)
        saved = plan.always_on_kwh - plan.energy_kwh
        print(
            f"| {seed} | {saved / plan.always_on_kwh:.1%} "
            f"| {saved / (plan.always_on_kwh - plan.rule_kwh):.2f} | {saved / greedy:.3f} "
            f"| {planned - began:.1f} | {time.process_time() - planned:.1f} |"
        )


def measured(sites, hours):
    began = time.monotonic()
    began_cpu = time.process_time()
    cells = town(sites)
    plan = cranopt.shutdown(cells, counters(cells, hours), workers=2)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts it
    return (
        f"| {len(cells):,} | {len(hours)} | {plan.holds.sum()} "
        f"| {1 - plan.energy_kwh / plan.always_on_kwh:.1%} | {time.monotonic() - began:.0f} "
        f"| {time.process_time() - began_cpu:.0f} | {peak_mb:.0f} |"
    )


def sizes(cases=((125, [4, 20]), (375, [4, 20]), (1112, [4, 20]))):
    print("| Cells | Slots | Hold | Saving | Seconds | CPU s | MB |")
    for sites, hours in cases:
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            print(pool.submit(measured, sites, hours).result(), flush=True)


def week():
    sizes([(125, range(168))])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, sizes, week)}
    for name in sys.argv[1:] or ["quality", "sizes"]:
        parts[name]()
