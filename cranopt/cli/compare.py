"""`cranopt compare`: every applicable strategy side by side."""

import argparse
import json
import sys
from contextlib import redirect_stdout

import cranopt
from cranopt.cli import inputs, options, summary, wording
from cranopt.mm.trace import Stop
from cranopt.plan import Plan, added_costs_w


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser)
    options.add_solver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    (network, rate_mbps, power), hint = inputs.read_hinted_inputs(arguments)
    with options.attended() as progress, redirect_stdout(sys.stderr):
        settings = options.solver_options(arguments)
        plans = cranopt.compare(network, rate_mbps, power=power, progress=progress, **settings)
    plans = {name: inputs.with_hint(plan, hint) for name, plan in plans.items()}
    if arguments.json:
        print(json.dumps({name: summary.as_json(plan) for name, plan in plans.items()}))
    else:
        print(_table(plans))
    return min(summary.EXIT_STATUS[plan.status] for plan in plans.values())


def _table(plans: dict[str, Plan]) -> str:
    added = {name: added_costs_w(plan.costs_w) for name, plan in plans.items()}
    parts = ["total W", "stations W", "backhaul W", *["added W"] * any(added.values())]
    titles = *parts, "awake", "users", "overloaded", "kbit/J"
    lines = [f"{'strategy':<14}{'status':<10}" + "".join(f"{title:>11}" for title in titles)]
    for name, plan in plans.items():
        cells = ["-"] * len(titles)
        if plan.total_power_w is not None and plan.backhaul_power_w is not None:
            assert plan.clusters is not None and plan.overloaded is not None
            added_w = sum(added[name].values())
            station_w = plan.total_power_w - plan.backhaul_power_w - added_w
            watts = (plan.total_power_w, station_w, plan.backhaul_power_w, added_w)[: len(parts)]
            counts = plan.active_stations, plan.clusters.any(1).sum(), plan.overloaded.sum()
            efficiency = (plan.bits_per_joule or 0) / 1e3
            cells = [*(f"{w:.1f}" for w in watts), *map(str, counts), f"{efficiency:.1f}"]
        lines.append(f"{name:<14}{plan.status:<10}" + "".join(f"{cell:>11}" for cell in cells))
    lines += [f"{name}: {plan.message}." for name, plan in plans.items() if plan.message]
    lines += [
        f"{name}: ended early ({plan.stop_reason}), with its best plan so far."
        for name, plan in plans.items()
        if plan.found and plan.stop_reason in (Stop.TIME_LIMIT, Stop.INTERRUPTED)
    ]
    if "per-cell-comp" not in plans:
        lines.append("per-cell-comp: left out, as the network has no cells.")
    network = plans["data-sharing"].network
    if "compression" not in plans:
        lines.append(f"compression: left out, as the network is {network.statistics}.")
    remarks = wording.subband_rows(network) + wording.promise_rows(network)
    lines += [f"{label}: {words}." for label, words in remarks]
    return "\n".join(lines)
