"""`cranopt shutdown`: a list of cells and their counters in, orders to sleep out."""

import argparse
import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cranopt._base.arrays import Ints, one_per
from cranopt._base.deadline import Deadline, Progress
from cranopt._base.errors import CranoptError, InputError
from cranopt._base.stop import Stop
from cranopt.cli import cell_lists, inputs, options, traffic_flags
from cranopt.files.foreign.traffic import Readings, load_readings
from cranopt.files.foreign.traffic.times import FIRST_MONDAY
from cranopt.files.limits import naming
from cranopt.files.python import split_spec
from cranopt.files.saved.records import saved_kind
from cranopt.model.cells import Cells
from cranopt.model.power.curves import Linear
from cranopt.model.power.model import Station
from cranopt.model.traffic import DAY_H, WEEK_H
from cranopt.operation.shutdown import Shutdown, load_shutdown, meters, replay, shutdown
from cranopt.operation.shutdown.counters import Log, matched
from cranopt.operation.shutdown.loads import LoadModel
from cranopt.operation.shutdown.period import TYPICAL, stations_of
from cranopt.reports import shutdown_folder, shutdown_summary

# Flags of `cranopt day`. The first say how to read every log, and the others that of the loads.
_FOR_LOGS = "time-column", "cell-column", "zone", "date-order", "time-format", "step-min"
_FOR_LOADS = "value-column", "gaps", "traffic-unit", "traffic-sheet", "traffic-encoding"
_OWN_HELP: dict[str, dict[str, Any]] = {
    "value-column": {"help": "of --load: the loads, as shares and not as counts"}
}
# The reader of logs advises these, but here the one is for the list and the other does not exist.
_ONLY_FOR_DAYS = ", keep some rows with --where, or add them up with --sum-repeats"
_FOR_PLANS = "percentile", "min_dwell_h", "effort"
_LIMITS = "max_load", "max_coverage_loss", "switch_wh"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.allow_negative_values(parser)
    cell_lists.add_arguments(parser)
    parser.add_argument(
        "--load",
        required=True,
        metavar="FILE",
        help="a log of the share of each cell's resource blocks in use, in per cent or from 0 to 1",
    )
    parser.add_argument("--week", action="store_true", help="plan 168 hours from Monday")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--pin", action="append", metavar="CELL", help="keep it awake; may repeat")
    prices = inputs.number_list
    for flag, convert, unit, words in (
        ("--output", str, "DIR", "save the orders, tables and figures in this folder"),
        ("--replay", str, "PLAN", "try this folder's schedule, or a table of 1 awake and 0 asleep"),
        ("--percentile", float, "P", "of each slot's days, to plan for (default 100)"),
        ("--max-load", float, "SHARE", "that a cell may reach (default 0.7)"),
        ("--max-coverage-loss", float, "SHARE", "of a cell's area (default 0.01)"),
        ("--min-dwell-h", float, "HOURS", "least time asleep or awake (default 0)"),
        ("--switch-wh", float, "WH", "energy of each waking or falling asleep (default 0)"),
        ("--slot-min", int, "MIN", "the slots' length (default 60)"),
        ("--meters", str, "FILE", "a log of each cell's energy or power, to fit its radio"),
        ("--power-model", str, "MODEL", "an EARTH type, or a Station as file.py:object"),
        ("--price-per-kwh", prices, "PRICE", "one, or a list for the slots of a day"),
        ("--co2-kg-per-kwh", prices, "KG", "likewise"),
        ("--effort", float, "N", "multiplies the search's budget"),
        ("--time-limit-s", float, "S", "stop with the best schedule so far"),
    ):
        short = ["-o"] * (flag == "--output")
        parser.add_argument(*short, flag, type=convert, metavar=unit, help=words)
    parser.add_argument("--seed", type=int, default=0, help="of the places and the search")
    parser.add_argument("--places-per-sector", type=int, default=50, metavar="N", help="default 50")
    logs = parser.add_argument_group("logs", "The flags on times and cells hold for every log.")
    for flag in (*_FOR_LOGS, *_FOR_LOADS):
        logs.add_argument(f"--{flag}", **(traffic_flags.FLAGS[flag] | _OWN_HELP.get(flag, {})))
    logs.add_argument("--asleep-column", metavar="TITLE", help="of --load: the share asleep")
    logs.add_argument("--meter-column", metavar="TITLE", help="of --meters: the readings")
    logs.add_argument("--meter-unit", type=str.lower, choices=meters.UNITS, help="of those")


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    source = None if arguments.replay is None else shutdown_folder.plan_in(arguments.replay)
    if arguments.output is not None:
        script = arguments.power_model and split_spec(arguments.power_model)[0]
        read = [arguments.sites, arguments.load, arguments.meters, source, script or None]
        shutdown_folder.check_shutdown_folder(arguments.output, read)
    saved = load_shutdown(source) if source is not None and saved_kind(source) else None
    if arguments.slot_min is None:
        arguments.slot_min = 60 if saved is None else round(60 * saved.slot_h)

    cells = cell_lists.read_cells(arguments)
    readings = _read(arguments, arguments.load, cells, _FOR_LOADS)
    log = Log.of(readings, readings.shares(), cells.names)
    if saved is not None:
        order = matched(str(source), saved.names, cells.names, whole=True)
        saved = replace(saved, active=saved.active[:, order], radio_w=saved.radio_w[order])
    with redirect_stdout(sys.stderr):
        radios, assumptions = _radios(arguments, cells, log, saved)
    cells = cells.replace(assumptions=[*cells.assumptions, *assumptions])
    settings = {name: getattr(saved, name) for name in _LIMITS if saved is not None}
    settings |= _given(arguments, _LIMITS)
    settings |= {"power": radios, "pinned": _pinned(arguments, cells), "slot_h": log.slot_h}

    held_out = None
    if source is None:
        with options.interruptibly() as progress:
            plan, held_out = _planned(arguments, cells, log, settings, progress)
    else:
        plan = _replayed(
            arguments, cells, log, _schedule(arguments, cells, source, saved), settings
        )
    summary = shutdown_summary.summary(plan, held_out)
    text = shutdown_summary.as_text(plan, held_out, "plan" if source is None else "replay")
    try:  # a closed pipe must not cost the files, nor a full disk the summary
        if arguments.output is not None:
            shutdown_folder.save_folder(plan, summary, text, arguments.output)
    finally:
        arrays = {"names": plan.names, "active": plan.active.tolist(), "load": plan.load.tolist()}
        arrays["has_counter"] = plan.has_counter.tolist()
        print(json.dumps(summary | arrays) if arguments.json else text)
    return 0


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _check_flags(arguments: argparse.Namespace) -> None:
    for names, is_of_use, use in (
        (_FOR_PLANS, arguments.replay is None, "making a plan, and not for --replay"),
        (("asleep_column", "meter_column", "meter_unit"), arguments.meters, "--meters"),
    ):
        if (given := _given(arguments, names)) and not is_of_use:
            raise InputError(f"--{next(iter(given)).replace('_', '-')} is for {use}")
    if arguments.percentile is not None and not 1 <= arguments.percentile <= 100:
        raise InputError(f"--percentile is {arguments.percentile:g}; it must be from 1 to 100")
    if arguments.time_limit_s is not None and not arguments.time_limit_s >= 0:
        raise InputError(f"--time-limit-s is {arguments.time_limit_s:g}; it must be 0 or more")


def _read(
    arguments: argparse.Namespace, path: Any, cells: Cells, own: tuple[str, ...] = (), **more: Any
) -> Readings:
    given = _given(arguments, tuple(flag.replace("-", "_") for flag in (*_FOR_LOGS, *own)))
    named = {name.removeprefix("traffic_"): value for name, value in given.items()}
    with _advising(_ONLY_FOR_DAYS, ""):
        return load_readings(path, cells.names, slot_min=arguments.slot_min, **(named | more))


@contextmanager
def _advising(theirs: str, ours: str) -> Iterator[None]:
    """Puts this command's flags into the errors of the shared reader."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(theirs, ours)) from error


def _radios(
    arguments: argparse.Namespace, cells: Cells, log: Log, saved: Shutdown | None
) -> tuple[list[Station], list[str]]:
    if saved is not None and arguments.power_model is None:
        assumption = "the plan's radios, whose power rises in a line with the load"
        radios = [
            Station(sleep_w, idle_w, Linear((full_w - idle_w) / limit_w))
            for (sleep_w, idle_w, full_w), limit_w in zip(
                saved.radio_w, cells.max_power_w, strict=True
            )
        ]
    else:
        radios = list(stations_of(inputs.named_power(arguments), cells))
        assumption = arguments.power_model and f"the power model {arguments.power_model}"
    if arguments.meters is None:
        return radios, [assumption or TYPICAL]

    asleep = np.zeros(log.values.shape)
    if (title := arguments.asleep_column) is not None:
        own = "traffic-sheet", "traffic-encoding"
        with _advising("--value-column", "--asleep-column"):
            slept = _read(arguments, arguments.load, cells, own, value_column=title)
            shares = slept.shares("a column whose title and values agree on")
        asleep = np.nan_to_num(Log.of(slept, shares, cells.names).values)
    with _advising("--value-column", "--meter-column"):
        readings = _read(arguments, arguments.meters, cells, value_column=arguments.meter_column)
    metered = Log.of(readings, meters.metered_w(readings, arguments.meter_unit), cells.names)
    with naming(arguments.meters):
        return meters.fitted(cells, log, asleep, metered, radios, assumption or TYPICAL)


def _pinned(arguments: argparse.Namespace, cells: Cells) -> list[str] | None:
    if arguments.pin is None:
        return None
    return [*arguments.pin, *np.array(cells.names)[LoadModel(cells).lowest_carriers()]]


def _factors(arguments: argparse.Namespace, log: Log, slots: Ints) -> dict[str, Any]:
    """The prices and the CO2 in these slots, which count from some midnight."""
    daily = log.values.shape[1]
    return {
        name: one_per(f"--{name.replace('_', '-')}", value, daily, "slot", "any")[slots % daily]
        for name, value in _given(arguments, ("price_per_kwh", "co2_kg_per_kwh")).items()
    }


def _planned(
    arguments: argparse.Namespace,
    cells: Cells,
    log: Log,
    settings: dict[str, Any],
    progress: Callable[[Progress], bool],
) -> tuple[Shutdown, Shutdown | None]:
    """The plan, and how one that is made without the last day does on that day."""
    percentile = arguments.percentile or 100
    deadline = Deadline(arguments.time_limit_s)
    split = log.held_out(arguments.week)

    def plan_for(days: Log, week: bool) -> Shutdown:
        load = days.folded(week, percentile)
        own = _given(arguments, ("min_dwell_h", "effort", "seed")) | settings
        own |= _factors(arguments, log, np.arange(len(load)))
        return shutdown(cells, load, time_limit_s=deadline.left_s(), progress=progress, **own)

    plan = plan_for(log, arguments.week)
    which = "highest load" if percentile == 100 else f"load at the percentile {percentile:g}"
    plan = replace(plan, assumptions=(f"each slot's {which} in {log.span()}", *plan.assumptions))
    if split is None or plan.stop_reason != Stop.BUDGET:
        return plan, None

    earlier, last = split
    notices = logging.getLogger("cranopt")
    notices.info("planning again without %s, to try it there", last.date(0))
    trial = plan_for(earlier, False)
    load, times = last.in_order(gaps_from=log)
    if trial.stop_reason == Stop.BUDGET:
        with suppress(CranoptError):  # it was stopped, and the plan stands without it
            limit_s = deadline.left_s()
            tried = replay(
                cells, load, trial.active, time_limit_s=limit_s, progress=progress, **settings
            )
            return plan, replace(tried, slot_names=times)
    notices.warning("that trial was stopped, so the summary leaves it out")
    return plan, None


def _schedule(
    arguments: argparse.Namespace, cells: Cells, source: Path, saved: Shutdown | None
) -> Log:
    if saved is None:
        readings = _read(arguments, source, cells)
        states = readings.values.round(9)  # the mean of several ones may miss 1
        table = Log.of(readings, states, cells.names, whole=True)
        is_wrong = ~np.isin(table.values, (0, 1)) & table.is_read[..., None]
        for day, slot, cell in np.argwhere(is_wrong)[:1]:
            raise InputError(
                f"{source}: {cells.names[cell]!r:.40} has {table.values[day, slot, cell]:g} at "
                f"{table.time(day, slot)}; it must be 1 awake or 0 asleep for a whole slot"
            )
        return table
    period_h = round(len(saved.active) * saved.slot_h, 6)
    if period_h not in (DAY_H, WEEK_H) or round(60 * saved.slot_h) != arguments.slot_min:
        raise InputError(
            f"{source} has {period_h:g} hours in slots of {60 * saved.slot_h:g} minutes; "
            f"a replay needs a day or a week, in the log's slots of {arguments.slot_min}"
        )
    days = np.arange(round(period_h / DAY_H))
    return Log(saved.active.reshape(len(days), -1, len(cells)).astype(float), FIRST_MONDAY + days)


def _replayed(
    arguments: argparse.Namespace, cells: Cells, log: Log, schedule: Log, settings: dict[str, Any]
) -> Shutdown:
    if arguments.week and len(schedule.day) == 1:
        raise InputError("--week is given, but the schedule is for one day; leave it out")
    load, times = log.in_order(gaps_from=log)
    active = schedule.laid_over(log)
    own = settings | _factors(arguments, log, np.flatnonzero(log.is_read))
    with options.interruptibly("Ctrl-C quits") as progress:

        def show(news: Progress) -> None:
            if progress(news):
                raise KeyboardInterrupt

        tried = replay(
            cells, load, active, time_limit_s=arguments.time_limit_s, progress=show, **own
        )
    assumption = f"the loads as counted in {log.span()}"
    if gaps := np.isnan(log.values[log.is_read]).sum() - np.isnan(load).sum():
        assumption += f", with the other days' median for {gaps:,} that are missing"
    return replace(tried, slot_names=times, assumptions=(assumption, *tried.assumptions))
