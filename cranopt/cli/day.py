"""`cranopt day`: a network and its daily traffic in, a sleep schedule out."""

import argparse
import json
import sys
from contextlib import redirect_stdout

import cranopt
from cranopt._arrays import Floats
from cranopt.cli import inputs, options, summary, traffic_flags, wording
from cranopt.day_folder import check_day_folder
from cranopt.errors import counted
from cranopt.files import day_tables
from cranopt.files.python import load_strategy, split_spec
from cranopt.plan import Plan
from cranopt.planning import Day


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser, "NETWORK")
    group = parser.add_argument_group("day", "--rate is the peak, of which traffic gives shares.")
    group.add_argument(
        "--switch-wh",
        type=float,
        default=0.0,
        metavar="WH",
        help="energy for each time that a station wakes or falls asleep (default 0)",
    )
    group.add_argument(
        "--min-dwell-h",
        type=float,
        default=0.0,
        metavar="HOURS",
        help="least time for which a station then stays so (default 0)",
    )
    group.add_argument(
        "-o", "--output", metavar="DIR", help="save tables, plans and a figure in this folder"
    )
    traffic_flags.add_traffic_arguments(parser)
    parser.add_argument(
        "--strategy", default="data-sharing", help="as for solve (default data-sharing)"
    )
    options.add_solver_arguments(parser)
    parser.epilog = "--time-limit-s holds for each single solve, of which a day takes many."


def run(arguments: argparse.Namespace) -> int:
    table = traffic_flags.traffic_file(arguments)
    if arguments.output is not None:
        specs = filter(None, (arguments.power_model, arguments.strategy))
        scripts = [split_spec(spec)[0] for spec in specs]
        check_day_folder(arguments.output, [arguments.file, table, *scripts])
    network, rate_mbps, power = inputs.read_inputs(arguments)
    traffic = traffic_flags.read_traffic(arguments, network)
    strategy = load_strategy(arguments.strategy)
    with options.attended("Ctrl-C quits") as progress, redirect_stdout(sys.stderr):
        day = cranopt.day(
            network,
            rate_mbps,
            traffic,
            switch_wh=arguments.switch_wh,
            min_dwell_h=arguments.min_dwell_h,
            strategy=strategy,
            power=power,
            progress=progress,
            **options.solver_options(arguments),
        )
    try:  # a closed pipe must not cost the files, nor a full disk the summary
        if arguments.output is not None and day.found:
            cranopt.save_day(day, arguments.output)
        elif arguments.output is not None:
            print(f"nothing was written in {arguments.output}", file=sys.stderr)
    finally:
        print(json.dumps(day_tables.summary(day)) if arguments.json else _as_text(day))
    return summary.EXIT_STATUS[day.status]


def _as_text(day: Day) -> str:
    heading = f"{day.peak_plan.strategy}: {day.status} ({counted(len(day.plans), 'slot')})"
    if not day.found:
        admits = any(day.plans[slot].feasible_scale is not None for slot in day.unserved_slots)
        advice = ["--admit serves as many users as possible."] * admits
        return "\n".join([heading, f"{day.message}.", *advice])
    network, awake = day.peak_plan.network, day.active.sum(1)
    span = " to ".join(map(str, sorted({awake.min(), awake.max()})))
    cost = f", at {day.switch_wh:g} Wh each" if day.switch_wh else ""
    rows = [
        ("energy", f"{day.energy_kwh:10.3f} kWh"),
        ("peak plan all day", _against(day, day.peak_plan_kwh)),
        ("always on", _against(day, day.always_on_kwh)),
        ("power", f"{day.total_power_w.min():.2f} to {day.total_power_w.max():.2f} W"),
        ("active stations", f"{span} of {network.stations}"),
        ("switches", f"{day.switches}{cost}"),
        *wording.promise_rows(network),
    ]
    if overloaded := sum(
        plan.overloaded is not None and plan.overloaded.any() for plan in day.plans
    ):
        slots = counted(int(overloaded), "slot")
        rows.append(("overloaded", f"backhaul in {slots}; --backhaul-limit-mbps enforces a limit"))
    notes = [day.message] * bool(day.message)
    if any((_served_mbps(plan) > _served_mbps(day.peak_plan)).any() for plan in day.plans):
        notes.append("the peak plan would not meet every slot's rates, so it is only for scale")
    return wording.table(heading, rows + [("note", note) for note in notes])


def _served_mbps(plan: Plan) -> Floats:
    rates = plan.target_mbps.copy()
    rates[list(plan.rejected_users)] = 0
    return rates


def _against(day: Day, other_kwh: float) -> str:
    saved_kwh = round(other_kwh - day.energy_kwh, 9) + 0
    return f"{other_kwh:10.3f} kWh; saving {saved_kwh:.3f} kWh, {saved_kwh / (other_kwh or 1):.1%}"
