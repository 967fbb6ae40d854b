"""`cranopt sleep`: an area in, its sleep pattern out."""

import argparse
import json
import sys
from contextlib import redirect_stdout

import numpy as np

import cranopt
from cranopt import files
from cranopt._base.errors import counted
from cranopt._base.stop import Stop
from cranopt.cli import inputs, options, promise_flags, wording
from cranopt.files.atomic import check_outputs, check_writable
from cranopt.files.limits import as_path
from cranopt.files.python import load_strategy, split_spec
from cranopt.files.saved.records import check_record_path
from cranopt.operation.patterns.result import Pattern, save_pattern, summary
from cranopt.scenarios import Area

_MOST_NAMED = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="AREA", help="saved by `cranopt scenario area`")
    parser.add_argument(
        "--rate", type=inputs.number_list, metavar="MBPS", help="what each user needs, in Mbit/s"
    )
    parser.add_argument(
        "--strategy", default="data-sharing", help="as for solve (default data-sharing)"
    )
    parser.add_argument(
        "--power-model", metavar="MODEL", help="a built-in name, such as micro, or file.py:object"
    )
    promise_flags.add_arguments(parser)
    options.add_solver_arguments(parser, admit=False)
    parser.add_argument("-o", "--output", metavar="PATTERN", help="save it as .npz or .mat")
    parser.add_argument("--save-stations", metavar="GEOJSON", help="save the stations as points")
    parser.add_argument("--save-map", metavar="PICTURE", help="draw the coverage before and after")


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    area = files.load_area(arguments.file)
    rate_mbps = promise_flags.one_rate(arguments.rate)
    settings = promise_flags.options(arguments) | options.solver_options(arguments)
    settings |= {
        "strategy": load_strategy(arguments.strategy),
        "power": inputs.named_power(arguments),
    }
    with options.interruptibly("Ctrl-C ends the search") as progress, redirect_stdout(sys.stderr):
        pattern = cranopt.sleep_pattern(area, rate_mbps, progress=progress, **settings)
    try:  # a closed pipe must not cost the files, nor a full disk the summary
        _save(pattern, area, arguments)
    finally:
        print(json.dumps(summary(pattern)) if arguments.json else _as_text(pattern))
    return 0 if pattern.found else 4


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        check_record_path(arguments.output, "pattern")
    if arguments.save_stations is not None:
        check_writable(as_path(arguments.save_stations))
    if arguments.save_map is not None:
        cranopt.plots.canvas.check_picture_path(arguments.save_map)
    scripts = [split_spec(spec)[0] for spec in (arguments.power_model, arguments.strategy) if spec]
    outputs = [arguments.output, arguments.save_stations, arguments.save_map]
    check_outputs(outputs, [arguments.file, *scripts])


def _save(pattern: Pattern, area: Area, arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        save_pattern(pattern, arguments.output)
    if arguments.save_stations is not None:
        states = {
            "active": pattern.active,
            "pinned": pattern.pinned,
            "azimuth_deg": area.azimuth_deg,
        }
        files.save_stations(pattern, arguments.save_stations, states)
    if arguments.save_map is not None:
        figure = cranopt.plots.coverage_map(area, pattern.active, pattern.max_loss_db)
        cranopt.plots.canvas.save(figure, arguments.save_map)


def _as_text(pattern: Pattern) -> str:
    verdict = "promise kept" if pattern.found else "no promise"
    awake = [wording.literal(pattern.station_names[at]) for at in np.flatnonzero(pattern.active)]
    sites = len({pattern.site_names[at] for at in np.flatnonzero(pattern.active)})
    saved_w = pattern.all_awake_power_w - pattern.mean_power_w
    rows = [
        ("active stations", f"{len(awake)} of {len(pattern.active)}, on {counted(sites, 'site')}"),
        *([("", ", ".join(awake))] if len(awake) <= _MOST_NAMED else []),
        (
            "mean power",
            f"{pattern.mean_power_w:.1f} W, with an error of {pattern.mean_power_error_w:.1f} W",
        ),
        ("outage", f"{pattern.outage:.2%} of the users, on {pattern.draws:,} fresh draws"),
        ("outage bound", f"{pattern.outage_bound:.2%}, with 95% confidence"),
        (
            "all awake",
            f"{pattern.all_awake_power_w:.1f} W, and an outage of {pattern.all_awake_outage:.2%}",
        ),
        ("saving", f"{saved_w:.1f} W, {saved_w / (pattern.all_awake_power_w or 1):.1%}"),
    ]
    if np.isnan(saved_w + pattern.outage + pattern.all_awake_outage):  # the run was ended early
        rows = rows[:1]
    rows.append(("assumes", "; ".join(pattern.assumptions)))
    rows.append(wording.power_model_row(pattern.power_model))
    if pattern.message:
        rows.append(("note", pattern.message))
    if pattern.stop_reason in (Stop.TIME_LIMIT, Stop.INTERRUPTED):
        verdict += f" ({pattern.stop_reason})"
    return wording.table(f"{pattern.strategy}: {verdict}", rows)
