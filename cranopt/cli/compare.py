"""`cranopt compare`: strategies side by side."""

import argparse
import json
import sys
from contextlib import redirect_stdout

import cranopt
from cranopt._base.stop import Stop
from cranopt.cli import inputs, options, summary, wording
from cranopt.files.python import load_strategy
from cranopt.solver.plan import Plan, added_costs_w
from cranopt.solver.verbs.comparing import Strategies, left_out


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser)
    parser.add_argument(
        "--strategies",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="NAMES",
        help="all, or a list like compression,hybrid,file.py:name (default: the paper's four)",
    )
    options.add_solver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    (network, rate_mbps, power), hint = inputs.read_hinted_inputs(arguments)
    with options.interruptibly() as progress, redirect_stdout(sys.stderr):
        settings = options.solver_options(arguments)
        settings["strategies"] = chosen = _strategies(arguments.strategies)
        plans = cranopt.compare(network, rate_mbps, power=power, progress=progress, **settings)
    plans = {name: inputs.with_hint(plan, hint) for name, plan in plans.items()}
    if arguments.json:
        print(json.dumps({name: summary.as_json(plan) for name, plan in plans.items()}))
    else:
        print(_table(plans, left_out(network, chosen, arguments.backend)))
    return min(summary.EXIT_STATUS[plan.status] for plan in plans.values())


def _strategies(specs: list[str] | None) -> Strategies | None:
    if specs is None:
        return None
    if [spec.lower() for spec in specs] == ["all"]:
        return "all"
    return {spec: load_strategy(spec) for spec in specs}


def _table(plans: dict[str, Plan], absent: dict[str, str]) -> str:
    width = max(14, *(len(name) + 1 for name in plans))
    added = {name: added_costs_w(plan.costs_w) for name, plan in plans.items()}
    parts = ["total W", "stations W", "backhaul W", *["added W"] * any(added.values())]
    titles = *parts, "awake", "users", "overloaded", "kbit/J"
    lines = [f"{'strategy':<{width}}{'status':<10}" + "".join(f"{title:>11}" for title in titles)]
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
        lines.append(f"{name:<{width}}{plan.status:<10}" + "".join(f"{cell:>11}" for cell in cells))
    lines += [f"{name}: {plan.message}." for name, plan in plans.items() if plan.message]
    lines += [
        f"{name}: ended early ({plan.stop_reason}), with its best plan so far."
        for name, plan in plans.items()
        if plan.found and plan.stop_reason in (Stop.TIME_LIMIT, Stop.INTERRUPTED)
    ]
    lines += [f"{name}: left out, as {reason}." for name, reason in absent.items()]
    network = next(iter(plans.values())).network
    remarks = wording.subband_rows(network) + wording.promise_rows(network)
    lines += [f"{label}: {words}." for label, words in remarks]
    return "\n".join(lines)
