"""How many subbands a delay spread needs: plans on a few, tried on a fine grid of the same drop.

    python benchmarks/subbands.py [--drops 3] [--effort 0.1] [--rate 20] [--fine 128]

The network is the paper's, with 2 users a cell on 10 MHz, under data sharing.

held:   the worst user's share of its rate, when the plan's beams are held over the fine grid.
afresh: the power with beams made on the fine grid for the plan's links, over that of planning on
        the fine grid. Both are counted above the sleep power, which no plan can avoid.
"""

import argparse

import numpy as np

import cranopt


def above_sleep_w(plan):
    return plan.total_power_w - plan.sleep_power_w if plan.found else np.nan


def one_drop(seed, spread_s, arguments):
    """(counts, 2) held and afresh, with NaN where no plan was found."""
    rate, effort = arguments.rate, arguments.effort
    fine = cranopt.scenarios.hexagonal(2, seed, subbands=arguments.fine, delay_spread_s=spread_s)
    best_w = above_sleep_w(cranopt.solve(fine, rate, effort=effort))
    found = np.full((len(arguments.subbands), 2), np.nan)
    for row, count in zip(found, arguments.subbands, strict=True):
        coarse = cranopt.scenarios.hexagonal(2, seed, subbands=count, delay_spread_s=spread_s)
        if (plan := cranopt.solve(coarse, rate, effort=effort)).found:
            held = cranopt.evaluate(fine, rate, plan.beamformers)
            linked = fine.replace(candidates=plan.clusters)
            afresh = cranopt.solve(linked, rate, method="mm", warm_start=plan)
            row[:] = held.rates_mbps.min() / rate, above_sleep_w(afresh) / best_w - 1
    return found


def summary(values, form):
    """The mean and the range over the drops that have a plan."""
    if not len(kept := values[np.isfinite(values)]):
        return "no plan"
    missing = f", no plan in {len(values) - len(kept)}" if len(kept) < len(values) else ""
    return f"{kept.mean():{form}} ({kept.min():{form}} to {kept.max():{form}}){missing}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=3)
    parser.add_argument("--effort", type=float, default=0.1)
    parser.add_argument("--rate", type=float, default=20, metavar="MBPS")
    parser.add_argument("--fine", type=int, default=128)
    parser.add_argument("--subbands", type=int, nargs="+", default=[1, 4, 8, 16, 64])
    parser.add_argument("--spreads-ns", type=float, nargs="+", default=[50, 200, 800])
    arguments = parser.parse_args()
    print("| Spread, ns | Subbands | Width × spread | Held | Afresh |\n|---|---|---|---|---|")
    for spread_ns in arguments.spreads_ns:
        drops = [one_drop(seed, spread_ns * 1e-9, arguments) for seed in range(arguments.drops)]
        for count, (held, afresh) in zip(arguments.subbands, np.stack(drops, -1), strict=True):
            cells = f"{spread_ns:g} | {count} | {10e6 / count * spread_ns * 1e-9:.2g}"
            print(f"| {cells} | {summary(held, '.1%')} | {summary(afresh, '+.1%')} |", flush=True)


if __name__ == "__main__":
    main()
