"""`cranopt day`: an area or a network and its traffic in, a sleep schedule out."""

import argparse
import json
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

import cranopt
from cranopt._base.errors import counted
from cranopt.cli import inputs, options, promise_flags, summary, traffic_flags, wording
from cranopt.files.limits import as_path
from cranopt.files.python import load_strategy, split_spec
from cranopt.files.saved.records import saved_kind
from cranopt.model.network import Network
from cranopt.operation.days import resuming
from cranopt.operation.days.networks import served_mbps
from cranopt.operation.days.result import Day
from cranopt.operation.patterns.result import Pattern
from cranopt.reports import day_tables
from cranopt.reports.day_folder import check_day_folder
from cranopt.scenarios import Area
from cranopt.solver.plan import Plan, Status
from cranopt.strategies.power_choice import PowerChoice

_UNFINISHED = "unfinished"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network_arguments(parser, "AREA_OR_NETWORK")
    group = parser.add_argument_group(
        "day", "The traffic scales the number of an area's users, or the rates of a network's."
    )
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
        "--minimize",
        choices=("energy", "price", "co2"),
        help="by default the price or the CO2 if the traffic has a column for it, or else energy",
    )
    group.add_argument(
        "--levels",
        type=int,
        metavar="N",
        help="loads to which an area's slots are rounded up (default 6)",
    )
    group.add_argument(
        "-o", "--output", metavar="DIR", help="save tables, plans and a figure in this folder"
    )
    traffic_flags.add_traffic_arguments(parser)
    promise_flags.add_arguments(parser)
    parser.add_argument(
        "--strategy", default="data-sharing", help="as for solve (default data-sharing)"
    )
    options.add_solver_arguments(parser)
    parser.epilog = "With -o, the loads that were finished outlast Ctrl-C or a time limit."


def run(arguments: argparse.Namespace) -> int:
    table = traffic_flags.traffic_file(arguments)
    if arguments.output is not None:
        specs = filter(None, (arguments.power_model, arguments.strategy))
        scripts = [split_spec(spec)[0] for spec in specs]
        check_day_folder(arguments.output, [arguments.file, table, *scripts])
    resume = None if arguments.output is None else as_path(arguments.output) / _UNFINISHED
    was_there = resume is not None and resume.parent.exists()
    network, rate_mbps, power = _read(arguments)
    traffic = traffic_flags.read_traffic(arguments, network)
    strategy = load_strategy(arguments.strategy)
    with options.interruptibly("Ctrl-C quits") as progress, redirect_stdout(sys.stderr):
        day = cranopt.day(
            network,
            rate_mbps,
            traffic,
            switch_wh=arguments.switch_wh,
            min_dwell_h=arguments.min_dwell_h,
            minimize=arguments.minimize,
            levels=arguments.levels,
            resume=resume,
            **promise_flags.options(arguments),
            strategy=strategy,
            power=power,
            progress=progress,
            **options.solver_options(arguments),
        )
    try:  # a closed pipe must not cost the files, nor a full disk the summary
        if resume is not None:
            _save(day, resume, was_there, arguments.time_limit_s is not None)
    finally:
        print(json.dumps(day_tables.summary(day)) if arguments.json else _as_text(day))
    return summary.EXIT_STATUS[day.status]


def _read(arguments: argparse.Namespace) -> tuple[Network | Area, Any, PowerChoice]:
    if saved_kind(arguments.file) != "area":
        return inputs.read_inputs(arguments)
    inputs.refuse_network_flags(arguments)
    rate_mbps = promise_flags.one_rate(arguments.rate)
    return cranopt.load_area(arguments.file), rate_mbps, inputs.named_power(arguments)


def _save(day: Day, resume: Path, was_there: bool, is_limited: bool) -> None:
    """The finished loads stay for a second run if a time limit may have cost the schedule."""
    if day.found:
        cranopt.save_day(day, resume.parent)
        resuming.clear(resume)
        return
    print(f"no schedule was written in {resume.parent}", file=sys.stderr)
    if is_limited and day.status == Status.FAILED and resume.exists():
        print("the same command goes on from the loads that were finished", file=sys.stderr)
        return
    resuming.clear(resume)
    if not was_there:
        with suppress(OSError):
            resume.parent.rmdir()


def _as_text(day: Day) -> str:
    heading = f"{day.peak_plan.strategy}: {day.status} ({counted(len(day.slots), 'slot')})"
    if not day.found:
        admits = any(plan.feasible_scale is not None for plan in day.plans)
        advice = ["--admit serves as many users as possible."] * admits
        if day.assumptions:
            advice.append(f"It assumes: {'; '.join(day.assumptions)}.")
        return "\n".join([heading, f"{day.message}.", *advice])
    awake = day.active.sum(1)
    never = np.count_nonzero(~day.active.any(0))
    following = np.count_nonzero(day.active.any(0) & ~day.active.all(0))
    span = " to ".join(map(str, sorted({awake.min(), awake.max()})))
    cost = f", at {day.switch_wh:g} Wh each" if day.switch_wh else ""
    totals = [
        ("energy", day.energy_kwh, day.always_on_kwh, " kWh"),
        ("cost", day.cost, day.always_on_cost, ""),
        ("CO2", day.co2_kg, day.always_on_co2_kg, " kg"),
    ]
    rows = [
        *(
            (label, _total(day, value, always_on, unit))
            for label, value, always_on, unit in totals
            if value is not None and always_on is not None
        ),
        ("always on", _against(day, day.always_on_kwh)),
        ("  never awake", _part(day.never_awake_saving_kwh, int(never))),
        ("  follow traffic", _part(day.following_saving_kwh, int(following))),
        ("peak plan all day", _against(day, day.peak_plan_kwh)),
        ("power", f"{day.total_power_w.min():.2f} to {day.total_power_w.max():.2f} W"),
        ("active stations", f"{span} of {day.active.shape[1]}"),
        ("switches", f"{day.switches}{cost}"),
        *[("minimised", day.minimized)] * (day.minimized != "energy"),
    ]
    peak = day.peak_plan
    rows += _pattern_rows(day, peak) if isinstance(peak, Pattern) else _plan_rows(day, peak)
    return wording.table(heading, rows + [("note", day.message)] * bool(day.message))


def _total(day: Day, value: float, always_on: float, unit: str) -> str:
    year = value * day.periods_a_year
    always = always_on * day.periods_a_year
    return f"{value:10.3f}{unit}, or {year:,.0f}{unit} a year, against {always:,.0f} always on"


def _part(saved_kwh: float, stations: int) -> str:
    return f"{round(saved_kwh, 9) + 0:10.3f} kWh of the saving, from {counted(stations, 'station')}"


def _pattern_rows(day: Day, peak: Pattern) -> wording.Rows:
    outage = max(pattern.outage for pattern in day.patterns)
    bound = max(pattern.outage_bound for pattern in day.patterns)
    all_awake = max(pattern.all_awake_outage for pattern in day.patterns)
    return [
        ("worst outage", f"{outage:.2%}, and at most {bound:.2%} with 95% confidence in each slot"),
        ("  with all awake", f"{all_awake:.2%}"),
        ("assumes", "; ".join(day.assumptions)),
        wording.power_model_row(peak.power_model),
    ]


def _plan_rows(day: Day, peak: Plan) -> wording.Rows:
    rows = wording.promise_rows(peak.network)
    if overloaded := sum(
        plan.overloaded is not None and plan.overloaded.any() for plan in day.plans
    ):
        slots = counted(int(overloaded), "slot")
        rows.append(("overloaded", f"backhaul in {slots}; --backhaul-limit-mbps enforces a limit"))
    if any((served_mbps(plan) > served_mbps(peak)).any() for plan in day.plans):
        rows.append(
            ("note", "the peak plan would not meet every slot's rates, so it is only for scale")
        )
    return rows


def _against(day: Day, other_kwh: float) -> str:
    saved_kwh = round(other_kwh - day.energy_kwh, 9) + 0
    return f"{other_kwh:10.3f} kWh; saving {saved_kwh:.3f} kWh, {saved_kwh / (other_kwh or 1):.1%}"
